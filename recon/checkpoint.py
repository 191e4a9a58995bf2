"""The checkpoint format, and `recon.load`.

Format 1 is a dictionary that `torch.load(weights_only=True)` opens:

    format_version  1
    config          the run's resolved config, as plain data; `config["method"]` builds the model
    state_dict      the model's weights, each name prefixed with "model."

A checkpoint that can resume training holds Lightning's optimiser and loop state beside these.
"""

import importlib
import inspect
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from recon import config as configs
from recon.config import CHECKPOINTS, Config
from recon.errors import ReconError, unknown_name
from recon.methods import Method

FORMAT_VERSION = 1
PREFIX = "model."
OWN_PACKAGES = ("recon.methods", "recon.steps", "recon.priors", "recon.networks", "recon.solvers", "recon.bayes")
# deepinv's plain networks. Its other models may fetch or load files when they are built.
DEEPINV_NETWORKS = (
    "DnCNN",
    "DRUNet",
    "UNet",
    "SCUNet",
    "SwinIR",
    "Restormer",
    "FFDNet",
    "DScCP",
    "MedianFilter",
)
TRUST_REMEDY = "If you trust its source, pass trust=true."


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    config: Config
    weights: dict[str, Tensor]

    @property
    def method(self) -> Config:
        return self.config["method"]


def shipped_names() -> list[str]:
    return sorted(path.stem for path in CHECKPOINTS.glob("*.ckpt"))


def read_content(path: Path, *, trust: bool = False) -> dict[str, Any]:
    """Everything in a checkpoint file. Unless trusted, it is read as data alone."""
    try:
        content = torch.load(path, map_location="cpu", weights_only=not trust)
    except OSError as error:
        if not path.is_file():
            raise ReconError(f"Cannot read the checkpoint {path}: {error.strerror}. Check the path.") from error
        raise ReconError(f"The checkpoint {path} is truncated or damaged. Copy it again.") from error
    except Exception as error:  # a damaged archive fails in many ways
        if isinstance(error, pickle.UnpicklingError) and "GLOBAL" in str(error):
            raise ReconError(
                f"The checkpoint {path} holds pickled objects, which could run code. {TRUST_REMEDY}"
            ) from error
        raise ReconError(f"{path} is not a checkpoint, or is truncated. Copy it again.") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ReconError(f"The checkpoint {path} has format {version}, from a newer recon. Upgrade recon.")
    if version != FORMAT_VERSION or not _is_whole(content):
        raise ReconError(f"{path} is not a recon checkpoint. Give one that `recon train` wrote.")
    return content


def _is_whole(content: dict[str, Any]) -> bool:
    config, weights = content.get("config"), content.get("state_dict")
    method = config.get("method") if isinstance(config, dict) else None
    return isinstance(weights, dict) and isinstance(method, dict) and "_target_" in method


def read_checkpoint(source: str | Path, *, trust: bool = False) -> Checkpoint:
    """A shipped name, a checkpoint file, or a run folder (whose best checkpoint is taken)."""
    path = CHECKPOINTS / f"{source}.ckpt" if source in shipped_names() else Path(source).expanduser()
    if path.is_dir():
        path = path / "checkpoints" / "best.ckpt"
    content = read_content(path, trust=trust)
    if not trust:
        _vet(content["config"]["method"], path)
    weights = {k.removeprefix(PREFIX): v for k, v in content["state_dict"].items() if k.startswith(PREFIX)}
    return Checkpoint(path, content["config"], weights)


def _vet(node: object, path: Path) -> None:
    """Refuse a stored config that could do more than build one of the known models."""
    problem = None
    if isinstance(node, dict):
        special = [
            k for k in node if not isinstance(k, str) or (k.startswith("_") and k not in ("_target_", "_partial_"))
        ]
        if special:
            problem = f"uses the key {special[0]!r}"
        elif "_target_" in node and not _is_known_class(node["_target_"]):
            problem = f"would call {str(node['_target_'])[:80]!r}"
    elif isinstance(node, str) and "${" in node:
        problem = "holds an interpolation"
    elif not isinstance(node, list | tuple | str | int | float | None):
        problem = f"holds a {type(node).__name__}"
    if problem:
        raise ReconError(f"The config in the checkpoint {path} {problem}. {TRUST_REMEDY}")
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list | tuple) else ():
        _vet(child, path)


def _is_known_class(target: object) -> bool:
    package, _, name = str(target).rpartition(".")
    if package in OWN_PACKAGES:
        module = importlib.import_module(package)
        return name in module.__all__ and inspect.isclass(getattr(module, name))
    return (
        package.split(".")[:2] == ["deepinv", "models"]
        and name in DEEPINV_NETWORKS
        and package in ("deepinv.models", f"deepinv.models.{name.lower()}")
    )


def _without_downloads(node: Any) -> Any:
    """A stored config whose deepinv networks fetch nothing: the checkpoint has their weights."""
    if isinstance(node, list | tuple):
        return [_without_downloads(child) for child in node]
    if not isinstance(node, dict):
        return node
    node = {key: _without_downloads(value) for key, value in node.items()}
    target = str(node.get("_target_"))
    if target.startswith("deepinv.") and "pretrained" in configs.arguments_of(target)[0]:
        node["pretrained"] = None
    return node


def load_weights(model: nn.Module, checkpoint: Checkpoint, *, network_only: bool, remedy: str) -> None:
    """Fill the model, or only its network, from a checkpoint."""
    wanted = {k: v for k, v in model.state_dict().items() if k.startswith("network.") or not network_only}
    stored = checkpoint.weights
    unfit = [k for k, v in wanted.items() if not isinstance(stored.get(k), Tensor) or stored[k].shape != v.shape]
    unfit += [k for k in stored if k.startswith("network.") and k not in wanted]
    if unfit:
        raise ReconError(f"The weights in {checkpoint.path} do not fit this model (at {unfit[0]}). {remedy}")
    model.load_state_dict({key: stored[key] for key in wanted}, strict=False)


def load_method(
    name: str | None, source: str | Path | None, overrides: Mapping[str, Any], *, trust: bool = False
) -> tuple[Method, Config]:
    """A model in evaluation mode and its config, from a method's name, a checkpoint, or both."""
    own_network = "network" in overrides or "network._target_" in overrides
    method = {} if name is None else configs.read_choice("method", name)
    if name is not None and "_target_" not in method:
        raise ReconError(f"method={name} only has a meaning in `recon restore`. Name a method.")
    if source is None and not own_network:
        source = method.get("weights")
        # With shipped weights, the method's own config says how tightly to solve.
        overrides = {"solver": method["solver"], **overrides} if "solver" in method else overrides
    checkpoint = None if source is None else read_checkpoint(source, trust=trust)
    borrows = False
    if checkpoint is not None:
        stored = _without_downloads(checkpoint.method)
        borrows = name not in (None, stored.get("name"))
        if borrows and (method.get("weights") in (None, name) or not stored.get("network")):
            raise ReconError(
                f"The checkpoint {checkpoint.path} holds {stored.get('name')}, not {name}. Leave method= out."
            )
        method = method | {"network": stored["network"]} if borrows else stored
    method = configs.overridden(method, overrides)
    with torch.inference_mode(False):
        model = configs.build_method(method)
        if not isinstance(model, Method):
            raise ReconError(f"{method['_target_']} is not a recon.methods.Method. Name one that is.")
        if checkpoint is not None:
            load_weights(model, checkpoint, network_only=borrows, remedy="Leave the model's shape as it was trained.")
            if learned := [key for key in overrides if key.endswith((".value", "exponent"))]:
                raise ReconError(
                    f"method.{learned[0]} is learned. Set method.{learned[0].split('.')[0]} to a number instead."
                )
    network = getattr(model, "network", None)
    if checkpoint is None and type(network).__module__.startswith("recon.") and list(model.network.parameters()):
        raise ReconError(f"This {type(network).__name__} has no trained weights. Train it, and pass checkpoint=.")
    return model.eval(), method


def load(source: str | Path, *, trust: bool = False, **overrides: Any) -> Method:
    """A model, ready to call as `model(y, physics)`.

    `source` is a method's name (a learned one comes with its shipped weights), a checkpoint file or a
    run folder. Keywords change its config: `load("tv", weight=5)`, `load("deq_md", solver="anderson")`.
    A checkpoint may only build recon's and deepinv's model classes unless `trust` is set.
    """
    names = configs.choices("method")
    if isinstance(source, str) and source in names:
        return load_method(source, None, overrides, trust=trust)[0]
    if isinstance(source, str) and source.isidentifier() and not Path(source).exists():
        raise unknown_name("method (and no such file)", source, names)
    return load_method(None, source, overrides, trust=trust)[0]
