"""The checkpoint format.

Format 1 is a dictionary that `torch.load(weights_only=True)` opens:

    format_version  1
    config          the run's resolved config, as plain data; `config["method"]` builds the model
    state_dict      the model's weights, each name prefixed with "model."

A checkpoint that can resume training holds Lightning's optimiser and loop state beside these.
"""

import base64
import importlib
import inspect
import pickle
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from recon import config as configs
from recon.config import CHECKPOINTS, Config
from recon.errors import ReconError

FORMAT_VERSION = 1
PREFIX = "model."
OWN_PACKAGES = tuple(f"recon.{name}" for name in ("methods", "steps", "priors", "networks", "solvers", "bayes"))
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

    @property
    def is_of_measured_data(self) -> bool:
        return self.config.get("data", {}).get("_target_") == "recon.training.Measured"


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
        saved = [path / "checkpoints" / f"{name}.ckpt" for name in ("best", "last")]
        path = next((file for file in saved if file.exists()), saved[0])
    # A command asks once for the config and once for the weights.
    status = path.stat() if path.is_file() else None
    return _checkpoint(path, trust, status and (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _checkpoint(path: Path, trust: bool, _version: object) -> Checkpoint:
    content = read_content(path, trust=trust)
    if not trust:
        vet(content["config"]["method"], path)
    weights = {k.removeprefix(PREFIX): v for k, v in content["state_dict"].items() if k.startswith(PREFIX)}
    return Checkpoint(path, content["config"] | {"method": _without_downloads(content["config"]["method"])}, weights)


def vet(node: object, path: Path, packages: tuple[str, ...] = OWN_PACKAGES) -> None:
    """Refuse a stored config that could do more than build one of the known models."""
    problem = None
    if isinstance(node, dict):
        special = [
            k for k in node if not isinstance(k, str) or (k.startswith("_") and k not in ("_target_", "_partial_"))
        ]
        if special:
            problem = f"uses the key {special[0]!r}"
        elif "_target_" in node and not _is_known_class(node["_target_"], packages):
            problem = f"would call {str(node['_target_'])[:80]!r}"
    elif isinstance(node, str) and "${" in node:
        problem = "holds an interpolation"
    elif not isinstance(node, list | tuple | str | int | float | None):
        problem = f"holds a {type(node).__name__}"
    if problem:
        raise ReconError(f"The config in the checkpoint {path} {problem}. {TRUST_REMEDY}")
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list | tuple) else ():
        vet(child, path, packages)


def _is_known_class(target: object, packages: tuple[str, ...]) -> bool:
    package, _, name = str(target).rpartition(".")
    if package in packages:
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


def unpickled(text: str) -> Any:
    """What a trusted checkpoint's config calls for a part that could only be stored as a pickle."""
    return pickle.loads(base64.b64decode(text))


def load_weights(
    model: nn.Module, method: Config, checkpoint: Checkpoint, *, remedy: str, to_train: bool = False
) -> None:
    """Fill the model that `method` describes from a checkpoint: only its network, if that holds another method.

    `to_train` lets the layers under `network.added` keep their starting values.
    """
    stored, own = checkpoint.weights, model.state_dict()
    renamed = (
        all(method.get(k) == checkpoint.method.get(k) for k in ("_target_", "step")) and own.keys() == stored.keys()
    )
    whole = renamed or method.get("name") == checkpoint.method.get("name")
    wanted = {k: v for k, v in own.items() if k.startswith("network.") or whole}
    wanted = {k: v for k, v in wanted.items() if k in stored or not (to_train and k.startswith("network.added."))}
    unfit = [k for k, v in wanted.items() if not isinstance(stored.get(k), Tensor) or stored[k].shape != v.shape]
    unfit += [k for k in stored if k.startswith("network.") and k not in wanted]
    if unfit:
        theirs, ours = (_channels(config.get("network")) for config in (checkpoint.method, method))
        cause = f"at {unfit[0]}" if None in (theirs, ours) or theirs == ours else f"{theirs} channels, not {ours}"
        raise ReconError(f"The weights in {checkpoint.path} do not fit this model ({cause}). {remedy}")
    model.load_state_dict({key: stored[key] for key in wanted}, strict=False)


def _channels(network: Any) -> int | None:
    if not isinstance(network, dict):
        return None
    return network.get("channels") or network.get("in_channels") or _channels(network.get("denoiser"))
