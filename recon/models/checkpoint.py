"""The checkpoint format.

Format 1 is a dictionary that `torch.load(weights_only=True)` opens:

    format_version  1
    config          the run's resolved config, as plain data; `config["method"]` builds the model
    state_dict      the model's weights, each name prefixed with "model."
    arrays          optional: the kernel or mask that a run on measured data read from a file
    learned_physics optional: the operator's learned values by name; `state_dict` has its weights under that prefix
    deviation_factor optional: the conformal factor on the model's deviations

A checkpoint that can resume training holds Lightning's optimiser and loop state beside these.
"""

import base64
import copy
import io
import math
import pickle
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from recon.errors import ReconError
from recon.files import read_picture
from recon.files.atomic import atomic
from recon.files.held import as_held
from recon.files.paths import split_key, user_path
from recon.models.config import CHECKPOINTS, FILE_KEYS, Config
from recon.models.trust import TRUST_REMEDY, held, names_file, vet, without_downloads

FORMAT_VERSION = 1
PREFIX, PHYSICS_PREFIX = "model.", "learned_physics."
UNPICKLED, FORMERLY_UNPICKLED = f"{__name__}.unpickled", "recon.checkpoint.unpickled"


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    config: Config
    weights: dict[str, Tensor]
    is_trusted: bool = False
    arrays: frozenset[str] = frozenset()
    physics_weights: dict[str, Tensor] = field(default_factory=dict)
    learned_physics: dict[str, Tensor] = field(default_factory=dict)
    deviation_factor: float | None = None

    @property
    def method(self) -> Config:
        return self.config["method"]

    @property
    def is_of_measured_data(self) -> bool:
        return self.config.get("data", {}).get("_target_") == "recon.training.Measured"

    @property
    def trained_scale(self) -> float | None:
        """The white level in the measurements that it was trained on."""
        scale = self.config["data"].get("scale") if self.is_of_measured_data else None
        return scale if isinstance(scale, int | float) else None

    def vetted(self, group: str) -> Config:
        """A copy of its "physics" or its "noise", which builds and reads nothing else unless it is trusted."""
        node = copy.deepcopy(self.config[group])
        for key in (key for key in FILE_KEYS if names_file(key, node.get(key))):
            if f"physics.{key}" in self.arrays or not self.is_trusted:
                node[key] = held(self.path, key)  # if it is not there, that is said unless the user replaces it
        if not self.is_trusted:
            vet(node, self.path, ("recon.physics",))
        return node


def arrays_to_hold(physics: Config) -> dict[str, Config]:
    """Copies of the files that `physics` names, so that its checkpoint needs none."""
    named = {key: str(physics[key]) for key in FILE_KEYS if names_file(key, physics.get(key))}
    files = {key: name for key, name in named.items() if split_key(name)[0].exists()}
    return {f"physics.{key}": as_held(read_picture(name, allow_text=True)) for key, name in files.items()}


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


def write_checkpoint(checkpoint: dict[str, Any], path: Path) -> None:
    content = io.BytesIO()  # torch reports a full disk as an archive error, so it does not see the disk
    torch.save(checkpoint, content)
    with atomic(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def _is_whole(content: dict[str, Any]) -> bool:
    config, weights = content.get("config"), content.get("state_dict")
    method = config.get("method") if isinstance(config, dict) else None
    if not (isinstance(weights, dict) and isinstance(method, dict) and "_target_" in method):
        return False
    parts = [
        content.get("arrays", {}),
        content.get("learned_physics", {}),
        *(content["config"].get(group, {}) for group in ("data", "physics", "noise")),
    ]
    if not isinstance(factor := content.get("deviation_factor", 1.0), float) or not 0 < factor < math.inf:
        return False
    return all(isinstance(part, dict) for part in parts) and all(isinstance(name, str) for name in weights)


def read_checkpoint(source: str | Path, *, trust: bool = False) -> Checkpoint:
    """A shipped name, a checkpoint file, or a run folder (whose best checkpoint is taken)."""
    path = CHECKPOINTS / f"{source}.ckpt" if source in shipped_names() else user_path(source)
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
    weights, physics = (
        {k.removeprefix(prefix): v for k, v in content["state_dict"].items() if k.startswith(prefix)}
        for prefix in (PREFIX, PHYSICS_PREFIX)
    )
    config = content["config"] | {"method": without_downloads(_migrated(content["config"]["method"]))}
    arrays, learned = frozenset(content.get("arrays", ())), content.get("learned_physics", {})
    return Checkpoint(path, config, weights, trust, arrays, physics, learned, content.get("deviation_factor"))


def unpickled(text: str) -> Any:
    """What a trusted checkpoint's config calls for a part that could only be stored as a pickle."""
    return _Unpickler(io.BytesIO(base64.b64decode(text))).load()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """A pickle names the file of a class, which may have moved since. Its public name has not."""
        if module.startswith("recon.") and name in getattr(
            package := import_module(".".join(module.split(".")[:2])), "__all__", ()
        ):
            return getattr(package, name)
        return super().find_class(module, name)


def _migrated(node: Any) -> Any:
    """With the names that release 0.2.0 stored brought up to date."""
    if isinstance(node, dict):
        return {key: _migrated(child) for key, child in node.items()}
    return list(map(_migrated, node)) if isinstance(node, list) else UNPICKLED if node == FORMERLY_UNPICKLED else node
