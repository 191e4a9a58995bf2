"""What a checkpoint's config may do unless the user trusts it: build the listed classes from plain values."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

from recon.errors import ReconError
from recon.models.config import FILE_KEYS, LABELS, LEARN, arguments_of
from recon.physics.operators.families import PATTERNS
from recon.physics.operators.kernels import NAMED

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


def vet(node: object, path: Path, packages: tuple[str, ...] = OWN_PACKAGES) -> None:
    """Refuse a stored config that could do more than build one of the known models."""
    problem = None
    if isinstance(node, dict):
        if "_target_" in node and not _is_known_class(node["_target_"], packages):
            problem = f"would call {str(node['_target_'])[:80]!r}"
        elif unknown := _unknown_keys(node):
            problem = f"uses the key {unknown[0]!r}"
        elif files := [
            node[key] for key in FILE_KEYS if names_file(key, node.get(key)) and node[key] != held(path, key)
        ]:
            problem = f"would read the file {str(files[0])[:80]!r}"
    elif isinstance(node, str) and "${" in node and node not in (held(path, key) for key in FILE_KEYS):
        problem = "holds an interpolation"
    elif not isinstance(node, list | tuple | str | int | float | None):
        problem = f"holds a {type(node).__name__}"
    if problem:
        raise ReconError(f"The config in the checkpoint {path} {problem}. {TRUST_REMEDY}")
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list | tuple) else ():
        vet(child, path, packages)


def names_file(key: str, value: object) -> bool:
    """Whether a kernel or a mask is anything but one of those that are computed."""
    if key == "mask":
        return not (isinstance(value, int | float | None) or (isinstance(value, str) and value in PATTERNS))
    return value is not None and not re.fullmatch(rf"auto|({'|'.join(NAMED)})(:([\d.x]+|auto))?", str(value))


def held(path: Path, key: str) -> str:
    """The name by which a checkpoint's own copy of its kernel or mask is read."""
    return f"{path}:physics.{key}"


def _unknown_keys(node: dict[Any, Any]) -> list[Any]:
    """All but the arguments of its class. Where any name is an argument, those that Hydra would act on."""
    arguments, takes_any = arguments_of(node["_target_"]) if "_target_" in node else ([], True)

    def is_plain(key: object) -> bool:
        return isinstance(key, str) and not key.startswith("_") and key != "defaults"

    known = ("_target_", "_partial_", *LABELS, LEARN, *arguments)
    return [key for key in node if key not in known and not (takes_any and is_plain(key))]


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


def without_downloads(node: Any) -> Any:
    """A stored config whose deepinv networks fetch nothing: the checkpoint has their weights."""
    if isinstance(node, list | tuple):
        return [without_downloads(child) for child in node]
    if not isinstance(node, dict):
        return node
    node = {key: without_downloads(value) for key, value in node.items()}
    target = str(node.get("_target_"))
    if target.startswith("deepinv.") and "pretrained" in arguments_of(target)[0]:
        node["pretrained"] = None
    return node
