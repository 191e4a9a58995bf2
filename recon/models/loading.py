"""From a method's config and a checkpoint to a model: `recon.load`."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from omegaconf import OmegaConf
from torch import nn
from torch.overrides import TorchFunctionMode

from recon.errors import ReconError, unknown_name
from recon.methods import Method
from recon.models.checkpoint import Checkpoint, read_checkpoint
from recon.models.config import (
    CHECKPOINTS,
    NAMED_PARTS,
    Config,
    build_method,
    choices,
    composed,
    groups_in,
    read_choice,
    refuse_label,
)
from recon.models.weights import load_weights

DRAWING = ("rand", "randn", "randint", "randperm", "uniform_", "normal_")
# Released untrained. Their configs still name that start, which they keep with settings that their weights do not fit.
TRAINED_SINCE = ("du_prox", "de_admm", "learned_tv")
TRAINED_WITH = ("step", "network", "prior", "depth", "learn_steps", "weight", "step_scale")
COLOUR_TWINS = {CHECKPOINTS / "denoiser.ckpt": "denoiser_colour"}

DEVIATION_NETWORKS = dict.fromkeys(("deq", "general", "denoiser"), "deq_deviation") | {
    name: f"{name}_deviation" for name in ("blind", "blind_colour")
}


class Origin(NamedTuple):
    """Of a model whose checkpoint the user gave."""

    path: Path
    trained_scale: float | None


def origin_of(model: Method | None) -> Origin | None:
    return getattr(model, "origin", None)


class _PrivateRandomness(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.generator = torch.Generator("cpu").manual_seed(0)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if kwargs.get("generator") is None and ("generator" in kwargs or getattr(func, "__name__", "") in DRAWING):
            kwargs = kwargs | {"generator": self.generator}
        return func(*args, **kwargs)


@contextmanager
def private_randomness() -> Iterator[None]:
    """Networks built within it, by this thread, take their first weights on the CPU from a generator of their own."""
    with torch.device("cpu"), _PrivateRandomness():
        yield


def load_method(method: Config, source: str | Path | None = None, *, trust: bool = False) -> Method:
    """The model that `method` describes, in evaluation mode, with the weights of `source` or else its shipped ones."""
    if "_target_" not in method:
        raise ReconError(f"method={method.get('name')} only has a meaning in the commands. Name a method.")
    checkpoint = _shipped_for(method, trust) if source is None else read_checkpoint(source, trust=trust)
    with torch.inference_mode(False):
        model = build_method(method)
        if checkpoint is None:
            _refuse_blank_network(model, method)
        else:
            load_weights(model, method, checkpoint, remedy="Leave the model's shape as it was trained.")
            _refuse_learned_settings(method, checkpoint.method)
            if checkpoint.path in COLOUR_TWINS or checkpoint.config.get("colour_twin") in COLOUR_TWINS.values():
                model.network._colour_twin = _Twin(
                    COLOUR_TWINS.get(checkpoint.path) or checkpoint.config["colour_twin"]
                )
            if method.get("name") == checkpoint.method.get("name"):
                model.deviation_factor = checkpoint.deviation_factor
                if teller := DEVIATION_NETWORKS.get(str(method.get("name"))):
                    model.learned_deviation = partial(shipped, teller)
    if source is not None and checkpoint is not None:
        model.origin = Origin(checkpoint.path, checkpoint.trained_scale)
        model.learned_physics = dict(checkpoint.learned_physics)
    return model.eval()


def shipped_weights(method: Config) -> str | None:
    """The name of those that the config starts from."""
    if (name := method.get("name")) in TRAINED_SINCE:
        if all(method.get(key) == read_choice("method", name).get(key) for key in TRAINED_WITH):
            return name
        warnings.warn(f"The shipped {name} was trained with other settings, so this one is untrained.", stacklevel=1)
    return method.get("weights")


def _shipped_for(method: Config, trust: bool) -> Checkpoint | None:
    """The weights that the config names, unless it was given another kind of network."""
    network = method.get("network", {})
    if not (isinstance(network, dict) and (name := shipped_weights(method))):
        return None
    stored = read_checkpoint(name, trust=trust)
    return stored if stored.method.get("network", {}).get("_target_") == network.get("_target_") else None


@dataclass
class _Twin:
    """Shipped weights that are read when they are first needed."""

    name: str
    network: nn.Module | None = None

    def __call__(self) -> nn.Module:
        if self.network is None:
            with private_randomness():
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


def lends_network(checkpoint: Checkpoint, method: Mapping[str, Any]) -> bool:
    """Whether `method` is another than the checkpoint's, and takes only its network."""
    stored, name = checkpoint.method, method.get("name")
    if name in ("auto", stored.get("name")):
        return False
    if method.get("weights") in (None, name) or not stored.get("network"):
        raise ReconError(f"The checkpoint {checkpoint.path} holds {stored.get('name')}, not {name}. Leave method= out.")
    return True


def method_config(name: str | None, checkpoint: Checkpoint | None, settings: Mapping[str, Any]) -> Config:
    """The config of a named method, of a checkpoint's, or of both, with dotted keys set."""
    named = {key: value for key, value in settings.items() if isinstance(value, str) and key in NAMED_PARTS}
    parts = {key: read_choice(NAMED_PARTS[key].partition("@")[0], value) for key, value in named.items()}
    if name is None or (checkpoint and not lends_network(checkpoint, read_choice("method", name))):
        assert checkpoint is not None
        method, settings = copy.deepcopy(checkpoint.method), {**settings, **parts}  # each replaces a part whole
    else:
        listed = groups_in(f"+method={name}")
        chosen = (f"{'+' * (NAMED_PARTS[key] not in listed)}{NAMED_PARTS[key]}={part}" for key, part in named.items())
        method = composed(None, f"+method={name}", *chosen)["method"]
        if checkpoint and "network" not in named:
            method["network"] = copy.deepcopy(checkpoint.method["network"])
        settings = {key: value for key, value in settings.items() if key not in named}
    # A part is chosen before its own keys are set. Values may be objects, which OmegaConf would not take.
    for path in sorted(settings, key=lambda key: (key.count("."), not key.endswith("_target_"))):
        refuse_label(path)
        *parents, key = path.split(".")
        node = method
        for depth, parent in enumerate(parents, 1):
            if not isinstance(node.get(parent), dict) or (key == "_target_" and depth == len(parents)):
                node[parent] = {}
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


@cache
def shipped(name: str, device: torch.device) -> Method:
    """One model serves every file, call and thread, so nothing may change it."""
    with private_randomness():
        return load(CHECKPOINTS / f"{name}.ckpt" if name in DEVIATION_NETWORKS.values() else name).to(device)
