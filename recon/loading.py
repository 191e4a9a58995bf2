"""From a method's config and a checkpoint to a model: `recon.load`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from torch import nn

from recon.checkpoint import Checkpoint, read_checkpoint
from recon.config import (
    CHECKPOINTS,
    NAMED_PARTS,
    PARTS,
    Composer,
    Config,
    build_method,
    choices,
    literal,
    plain,
    refuse_label,
)
from recon.errors import ReconError, unknown_name
from recon.methods import Method
from recon.trust import OWN_PACKAGES, vet
from recon.weights import load_weights

STORED = "_checkpoint"  # the choice, in any group, of what the checkpoint holds
COLOUR_TWINS = {CHECKPOINTS / "denoiser.ckpt": "denoiser_colour"}


def offer(group: str, node: Config) -> str:
    """Let Hydra choose `node` in `group`, and return the override that does."""
    ConfigStore.instance().store(STORED, literal(node), group.partition("@")[0])
    return f"{group}={STORED}"


def vet_composed(checkpoint: Checkpoint, choice: str, packages: tuple[str, ...] = OWN_PACKAGES) -> None:
    """Refuse a choice that `offer` gave, if what Hydra makes of it could do more than its text showed."""
    if not checkpoint.is_trusted:
        composed = OmegaConf.to_container(Composer()([f"+{choice}"]))
        assert isinstance(composed, dict)
        vet({key: node for key, node in composed.items() if key != "hydra"}, checkpoint.path, packages)


def stored_method(checkpoint: Checkpoint, method: Mapping[str, Any] | None) -> list[str]:
    """The overrides that compose a checkpoint's method, or that give its network to another `method`."""
    choice = _offered_method(checkpoint, method)
    vet_composed(checkpoint, choice)
    return [choice]


def _offered_method(checkpoint: Checkpoint, method: Mapping[str, Any] | None) -> str:
    stored, name = checkpoint.method, (method or {}).get("name")
    if method is not None and name not in ("auto", stored.get("name")):
        if method.get("weights") in (None, name) or not stored.get("network"):
            raise ReconError(
                f"The checkpoint {checkpoint.path} holds {stored.get('name')}, not {name}. Leave method= out."
            )
        return offer(PARTS["network"], stored["network"])
    # Each part is a choice of its own, so that another can replace it whole.
    present = {part: stored[part] for part in PARTS if isinstance(stored.get(part), dict)}
    defaults: list[Any] = ["_self_"]
    for part, group in PARTS.items():
        if part in present:
            ConfigStore.instance().store(f"_{part}", literal(present[part]), group.partition("@")[0])
        defaults.append({group.replace("method/", "").replace("method.", ""): f"_{part}" if part in present else None})
    return offer("method", {k: v for k, v in stored.items() if k not in present} | {"defaults": defaults})


def load_method(method: Config, source: str | Path | None = None, *, trust: bool = False) -> Method:
    """The model that `method` describes, in evaluation mode, with the weights of `source` or else its shipped ones."""
    if "_target_" not in method:
        raise ReconError(f"method={method.get('name')} only has a meaning in the commands. Name a method.")
    checkpoint = _shipped_for(method, trust) if source is None else read_checkpoint(source, trust=trust)
    with torch.inference_mode(False):
        model = build_method(method)
        if not isinstance(model, Method):
            raise ReconError(f"{method['_target_']} is not a recon.methods.Method. Name one that is.")
        if checkpoint is None:
            _refuse_blank_network(model, method)
        else:
            load_weights(model, method, checkpoint, remedy="Leave the model's shape as it was trained.")
            _refuse_learned_settings(method, checkpoint.method)
            if checkpoint.path in COLOUR_TWINS:
                model.network._colour_twin = _Twin(COLOUR_TWINS[checkpoint.path])
    return model.eval()


def _shipped_for(method: Config, trust: bool) -> Checkpoint | None:
    """The weights that the config names, unless it was given another kind of network."""
    if not (method.get("weights") and isinstance(method.get("network"), dict)):
        return None
    shipped = read_checkpoint(method["weights"], trust=trust)
    return shipped if shipped.method["network"]["_target_"] == method["network"].get("_target_") else None


@dataclass
class _Twin:
    """Shipped weights that are read when they are first needed."""

    name: str
    network: nn.Module | None = None

    def __call__(self) -> nn.Module:
        if self.network is None:
            with torch.device("cpu"), torch.random.fork_rng(devices=[]):
                self.network = load(self.name).network.requires_grad_(False)
        return self.network


def _refuse_blank_network(model: Method, method: Config) -> None:
    kind = type(model.network) if isinstance(method.get("network"), dict) else None
    if kind and kind.__module__.startswith("recon.") and list(model.network.parameters()):
        raise ReconError(f"This {kind.__name__} has no trained weights. Train it, and pass checkpoint=.")


def _refuse_learned_settings(method: Config, stored: Config) -> None:
    """The weights would silently replace them."""
    for key, node in method.items() if method.get("name") == stored.get("name") else ():
        if isinstance(node, dict) and isinstance(stored.get(key), dict):
            for inner in (k for k in node if k.endswith(("value", "exponent")) and node[k] != stored[key].get(k)):
                raise ReconError(f"method.{key}.{inner} is learned. Set method.{key} to a number instead.")


def method_config(name: str | None, checkpoint: Checkpoint | None, settings: Mapping[str, Any]) -> Config:
    """The config of a named method, of a checkpoint's, or of both, with dotted keys set."""
    compose, chosen = Composer(), [f"+method={name or STORED}"]
    if checkpoint is not None:
        chosen += stored_method(checkpoint, compose(chosen).method if name else None)
    base = compose(chosen)
    named = {key: value for key, value in settings.items() if isinstance(value, str) and key in NAMED_PARTS}
    for key, value in named.items():
        compose.require_choice(NAMED_PARTS[key].partition("@")[0], value)
        chosen.append(f"{'+' * (NAMED_PARTS[key] not in base.hydra.runtime.choices)}{NAMED_PARTS[key]}={value}")
    method = plain((compose(chosen) if named else base).method)
    # A part is chosen before its own keys are set. Values may be objects, which OmegaConf would not take.
    for path in sorted(settings.keys() - named, key=lambda key: (key.count("."), not key.endswith("_target_"))):
        refuse_label(path)
        *parents, key = path.split(".")
        node = method
        for depth, parent in enumerate(parents, 1):
            if not isinstance(node.get(parent), dict) or (key == "_target_" and depth == len(parents)):
                node[parent] = {"_partial_": True} if parent == "step" else {}
            node = node[parent]
        node[key] = OmegaConf.to_object(settings[path]) if OmegaConf.is_config(settings[path]) else settings[path]
    return method


def load(source: str | Path, *, trust: bool = False, **overrides: Any) -> Method:
    """A model, ready to call as `model(y, physics)`.

    Args:
        source: A method's name (a learned one comes with its shipped weights), a checkpoint file or a run folder.
        trust: Lets a checkpoint build other classes than recon's and deepinv's models.
        overrides: Changes to its config: `load("tv", weight=5)`, `load("deq_md", solver="anderson")`.
    """
    names = choices("method")
    if isinstance(source, str) and source in names:
        return load_method(method_config(source, None, overrides), trust=trust)
    if isinstance(source, str) and source.isidentifier() and not Path(source).exists():
        raise unknown_name("method (and no such file)", source, names)
    return load_method(method_config(None, read_checkpoint(source, trust=trust), overrides), source, trust=trust)
