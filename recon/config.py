"""Method configs as plain dictionaries: finding, changing and building them."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from omegaconf import OmegaConf

from recon.errors import ReconError, unknown_name

Config = dict[str, Any]

# A wheel carries these folders inside the package; a clone has them beside it.
_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent
CONFIGS, CHECKPOINTS = _ROOT / "configs", _ROOT / "checkpoints"

# The keys of a method that may name a file of a config group in place of spelling it out.
PART_GROUPS = {part: part for part in ("step", "prior", "network", "solver", "backward")} | {
    "training_solver": "solver"
}
LABELS = ("name", "weights")  # what a method is called, and whose shipped weights it uses


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIGS / group).glob("*.yaml") if not path.stem.startswith("_"))


def read_choice(group: str, name: str) -> Config:
    if name not in choices(group):
        raise unknown_name(group, name, choices(group))
    return plain(OmegaConf.load(CONFIGS / group / f"{name}.yaml"))


def choice_for(group: str, target: object) -> str | None:
    """The choice whose file names this `_target_`."""
    files = {name: OmegaConf.load(CONFIGS / group / f"{name}.yaml") for name in choices(group)}
    return next((name for name, file in files.items() if target and OmegaConf.select(file, "_target_") == target), None)


def plain(config: Any) -> Config:
    return OmegaConf.to_container(config, resolve=True)  # type: ignore[return-value]


def expanded(node: Mapping[str, Any]) -> Config:
    """A copy of a method config, with each part that is only named spelt out."""
    whole = {}
    for key, value in node.items():
        if key in PART_GROUPS and isinstance(value, str):
            value = read_choice(PART_GROUPS[key], value)
        whole[key] = expanded(value) if isinstance(value, Mapping) else value
    return whole


def overridden(method: Config, overrides: Mapping[str, Any]) -> Config:
    """A method config with dotted keys set. A key may be any argument of its `_target_`."""
    method = expanded(method)
    # A part is chosen before its own keys are set.
    for path in sorted(overrides, key=lambda key: (key.count("."), not key.endswith("_target_"))):
        *parents, key = path.split(".")
        if path in LABELS:
            raise ReconError(f"method.{path} cannot be set. Use method=, method.weight or checkpoint=.")
        node = method
        for depth, parent in enumerate(parents):
            if key == "_target_" and depth == len(parents) - 1:
                node[parent] = {"_partial_": True} if parent == "step" else {}
            if not isinstance(node.get(parent), dict):
                raise _unknown_key(parents[:depth], parent, node, [k for k in node if isinstance(node[k], dict)])
            node = node[parent]
        arguments, takes_any = arguments_of(node["_target_"]) if "_target_" in node else ([], True)
        if not (key in node or key in arguments or takes_any or key == "_target_"):
            raise _unknown_key(parents, key, node, arguments)
        node |= expanded({key: overrides[path]})
    return method


def _unknown_key(parents: list[str], key: str, node: Config, known: list[str]) -> ReconError:
    prefix = ".".join(["method", *parents, ""])
    return unknown_name("key", prefix + key, [prefix + name for name in known] or [prefix + name for name in node])


def arguments_of(target: str) -> tuple[list[str], bool]:
    """The keys that a `_target_` names, and whether it takes others too."""
    try:
        parameters = inspect.signature(get_object(target)).parameters.values()
    except ImportError as error:
        raise ReconError(f"Cannot import {target}. Check its spelling, and that it is on PYTHONPATH.") from error
    return [p.name for p in parameters], any(p.kind is p.VAR_KEYWORD for p in parameters)


def build(node: Mapping[str, Any], **arguments: Any) -> Any:
    """The object that a config describes."""
    # The config is resolved already, so a "${" that is left belongs to a file's name.
    literal = {key: value.replace("${", "\\${") if isinstance(value, str) else value for key, value in node.items()}
    try:
        return instantiate(literal, _partial_=True, _convert_="all")(**arguments)
    except InstantiationException as error:
        cause: BaseException = error
        while isinstance(cause, InstantiationException) and cause.__cause__:
            cause = cause.__cause__
        if isinstance(cause, ReconError):
            raise cause from None
        where = str(error).partition("\n")[0].rstrip(":,")
        raise ReconError(f"{where}: {str(cause).splitlines()[0]}. Check that part of the config.") from error
    except TypeError as error:
        raise ReconError(f"Cannot build {node['_target_']}: {error}. Check that part of the config.") from error


def build_method(method: Config) -> Any:
    return build({key: value for key, value in method.items() if key not in LABELS})
