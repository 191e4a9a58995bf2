"""Configs: composing them with Hydra, and building what they describe."""

import copy
import inspect
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, InstantiationException
from hydra.types import RunMode
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from recon.errors import ReconError, unknown_name
from recon.threads import HYDRA

Config = dict[str, Any]

# A wheel carries these folders inside the package; a clone has them beside it.
_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent
CONFIGS, CHECKPOINTS = _ROOT / "configs", _ROOT / "checkpoints"

# The keys of a method that are config groups, each with Hydra's name for it.
PARTS = {part: f"method/{part}" for part in ("step", "prior", "network", "solver", "backward")} | {
    "training_solver": "method/solver@method.training_solver"
}
NAMED_PARTS = PARTS | {"backward.solver": "method/solver@method.backward.solver"}
LABELS = ("name", "weights")  # what a method is called, and whose shipped weights it uses
# Their values are taken as typed, whatever Hydra's grammar would make of them.
PATH_KEYS = re.compile(
    r"input|output(_dir)?|checkpoint|calibrate|init|resume|beads|like|physics\.(kernel|mask)|data\.(root|truth|mask)"
)
LEARN = "learn"  # a key of any physics, which training reads
FILE_KEYS = ("kernel", "mask")  # those of a physics that may name a file
COMPOSITION_ERRORS = (HydraException, OmegaConfBaseException, YAMLError)


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIGS / group).glob("*.yaml") if not path.stem.startswith("_"))


class Composer:
    """Hydra's composition of the config `name`, without its global state, which may be a user's program's."""

    def __init__(self, name: str | None = None, folder: str | None = None, main: str | None = None) -> None:
        with HYDRA:
            path = create_config_search_path(main or str(CONFIGS))
        if folder is not None:
            path.prepend("command-line", f"file://{Path(folder).resolve()}", SearchPathQuery("schema"))
        self.name, self.loader = name, ConfigLoaderImpl(path)

    def __call__(self, overrides: Sequence[str]) -> DictConfig:
        try:
            with HYDRA:
                return self.loader.load_configuration(self.name, list(overrides), RunMode.RUN)
        except (*COMPOSITION_ERRORS, ValueError) as error:
            raise composition_error(error) from error

    def require_choice(self, group: str, name: str) -> None:
        known = [option for option in self.loader.get_group_options(group) if not option.startswith("_")]
        if name not in known and not self.loader.repository.config_exists(f"{group}/{name}"):
            raise unknown_name(group.rpartition("/")[2], name, known)


def composition_error(error: BaseException) -> ReconError:
    if isinstance(error, UnicodeDecodeError):
        return ReconError("A config file is not in UTF-8. Save it in that encoding.")
    text = str(error) or str(error.__cause__)
    return ReconError(" ".join(text.partition("Config search path:")[0].partition("    full_key")[0].split()))


def composed(name: str | None, *overrides: str) -> Config:
    """A config of recon's own, as plain data. Hydra composes each only once."""
    return copy.deepcopy(_composed(name, overrides)[0])


def groups_in(*overrides: str) -> set[str]:
    """The groups that have a place in the defaults list that these overrides make."""
    return _composed(None, overrides)[1]


@cache
def _composed(name: str | None, overrides: tuple[str, ...]) -> tuple[Config, set[str]]:
    config = Composer(name)(overrides)
    keys = [str(key) for key in config if key != "hydra"]
    return plain(OmegaConf.masked_copy(config, keys)), set(config.hydra.runtime.choices)


def require_choice(group: str, name: str) -> str:
    if name not in choices(group):
        Composer().require_choice(group, str(name))  # a program may have registered it with Hydra
    return name


def read_choice(group: str, name: str) -> Config:
    return node_at(composed(None, f"+{group}={require_choice(group, name)}"), group.replace("/", "."))


@cache
def choice_for(group: str, target: object) -> str | None:
    """The choice whose file names this `_target_`."""
    group = PARTS.get(group, group).partition("@")[0]
    files = {name: OmegaConf.load(CONFIGS / group / f"{name}.yaml") for name in choices(group)}
    return next((name for name, file in files.items() if target and OmegaConf.select(file, "_target_") == target), None)


def plain(config: Any) -> Config:
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        raise ReconError(f"The config cannot be resolved: {str(error).splitlines()[0]}") from error


def literal(node: Any) -> Any:
    """A resolved config, for Hydra to read again: a "${" that is left belongs to a file's name."""
    return _with_dollars(node, lambda text: re.sub(r"(\\*)\$\{", r"\1\1\\${", text))


def _spelled_out(text: str) -> Config:
    """A node that builds this text. `instantiate` resolves twice, and so sees through an escape."""
    return {"_target_": "urllib.parse.unquote", "string": quote(text)}


class _Kept:
    """Hides a dataclass from Hydra, which would take it for a config and hand on a dictionary."""

    def __init__(self, value: object) -> None:
        self.value = value


def _unwrapped(kept: _Kept) -> object:
    return kept.value


def _with_objects_kept(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {key: _with_objects_kept(value) for key, value in node.items()}
    if type(node) in (list, tuple):
        return list(map(_with_objects_kept, node))
    is_plain = isinstance(node, str | int | float | None)
    return node if is_plain else {"_target_": f"{__name__}._unwrapped", "kept": _Kept(node)}


def _with_dollars(node: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(node, Mapping):
        return {key: _with_dollars(value, change) for key, value in node.items()}
    if isinstance(node, list):
        return [_with_dollars(value, change) for value in node]
    return change(node) if isinstance(node, str) and "${" in node else node


def arguments_of(target: str) -> tuple[list[str], bool]:
    """The keys that a `_target_` names, and whether it takes others too."""
    try:
        parameters = inspect.signature(get_object(target)).parameters.values()
    except ImportError as error:
        raise ReconError(f"Cannot import {target}. Check its spelling, and that it is on PYTHONPATH.") from error
    return [p.name for p in parameters], any(p.kind is p.VAR_KEYWORD for p in parameters)


def build(node: Mapping[str, Any], **arguments: Any) -> Any:
    """The object that a config describes."""
    try:
        if (plain_class := _plain_class(node)) is not None:
            return plain_class(**{key: value for key, value in node.items() if key != "_target_"} | arguments)
        return instantiate(_with_objects_kept(_with_dollars(node, _spelled_out)), _partial_=True, _convert_="all")(
            **arguments
        )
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


def _plain_class(node: Mapping[str, Any]) -> Any:
    """Our own class, if the node gives it only single values. Hydra would take longer than a small solve."""
    target = node.get("_target_")
    is_flat = all(isinstance(value, str | int | float | None) for value in node.values())
    if not (is_flat and str(target).startswith("recon.") and sum(key.startswith("_") for key in node) == 1):
        return None
    module, _, name = str(target).rpartition(".")
    return getattr(sys.modules.get(module), name, None)


def build_physics(node: Config, **arguments: Any) -> Any:
    return build({key: value for key, value in node.items() if key != LEARN}, **arguments)


def refuse_label(key: str) -> None:
    if key in LABELS:
        raise ReconError(f"method.{key} cannot be set. Use method=, method.weight or checkpoint=.")


def build_method(method: Config) -> Any:
    node: Config = {key: value for key, value in method.items() if key not in LABELS}
    _require_arguments(node, "method")
    if isinstance(step := node.get("step"), dict) and _is_step(step.get("_target_")):
        node["step"] = {"_partial_": True} | step  # it is made anew for each measurement
    from recon.methods.foreign import as_method  # here, since the commands compose their configs without torch

    model = as_method(build(node))
    model.labels = {key: method[key] for key in LABELS if key in method}
    return model


def _is_step(target: str | None) -> bool:
    return target is not None and "objective" in arguments_of(target)[0][:1]


def _require_arguments(node: Config, path: str) -> None:
    arguments, takes_any = arguments_of(node["_target_"])
    for key, value in node.items():
        if key not in arguments and not takes_any and not key.startswith("_"):
            raise unknown_name("key", f"{path}.{key}", [f"{path}.{name}" for name in arguments])
        if isinstance(value, dict) and "_target_" in value:
            _require_arguments(value, f"{path}.{key}")
        elif path == "method" and key in PARTS and isinstance(value, str | dict):
            raise ReconError(
                f"method.{key} names no class. Choose one: `override /{PARTS[key]}: NAME` in a defaults list."
            )


def node_at(tree: Any, path: str) -> Any:
    for key in filter(None, path.split(".")):
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, dict) else None


def require_key(tree: dict[str, Any], key: str) -> None:
    """A key that the config lacks may be any argument of its node's class."""
    (parent, _, name), group = key.rpartition("."), key.partition(".")[0]
    node = node_at(tree, parent) or {}
    target = "lightning.Trainer" if parent == "trainer" else node.get("_target_")
    known = [*node, *(arguments_of(target)[0] if target else ()), *[LEARN] * (parent == "physics")]
    if name in known:
        return
    files: dict[str, Any] = {choice: OmegaConf.load(CONFIGS / group / f"{choice}.yaml") for choice in choices(group)}
    inner = key.removeprefix(f"{group}.").partition(".")[0]
    if inner not in (node_at(tree, group) or ()) and (
        owners := [c for c, f in files.items() if inner in f.get(group, f)]
    ):
        raise ReconError(f"{key} needs another {group}. Add {' or '.join(f'{group}={owner}' for owner in owners)}.")
    near = [f"{parent}.{other}".lstrip(".") for other in known if not other.startswith(("_", "hydra"))]
    raise unknown_name("key", key, near or [other for other in tree if other != "hydra"])


def set_key(tree: Config, key: str, value: Any, replaced: Sequence[str] = ()) -> None:
    """As `key=value` does on the command line. Below the nodes whose class is `replaced`, any key is taken."""
    *parents, name = key.split(".")
    if name not in (node_at(tree, ".".join(parents)) or ()) and not key.startswith(tuple(f"{k}." for k in replaced)):
        require_key(tree, key)
    for parent in parents:
        tree = tree.setdefault(parent, {})
    tree[name] = value


def parsed_value(key: str, text: str) -> Any:
    """What Hydra makes of a value that is typed."""
    if not re.match(r"[-+.\d[{'\"]|(?i:true|false|null|inf|nan)$", text):
        return text
    try:
        with HYDRA:
            override = OverridesParser.create().parse_override(f"key={text}")
    except HydraException as error:
        raise ReconError(f"Cannot parse {key}={text}. Give a number, a word or a list.") from error
    if override.is_sweep_override():
        raise ReconError(f"{key}={text} has several values. Write decimals with a point.")
    return getattr(value := override.value(), "text", value)
