"""From a command line to a resolved config."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from recon.config import CONFIGS, Config, arguments_of, choices, plain
from recon.errors import ReconError, unknown_name

# Their values are taken as typed, whatever Hydra's grammar would make of them.
PATH_KEYS = (
    "input",
    "output",
    "output_dir",
    "checkpoint",
    "init",
    "resume",
    "data.root",
    "physics.kernel",
    "physics.mask",
    "data.mask",
)
GROUPS = ("data", "physics", "noise", "method", "trainer", "logger", "experiment", "cluster", "search")
# A checkpoint brings its own method config, so `method.` keys are set aside here and applied to that.
METHOD_OVERRIDES = "method_overrides"


def translate(command: str, words: list[str], *, sweep: bool = False) -> list[str]:
    """The user's `key=value` words as Hydra overrides, with misspelt names refused."""
    pairs = [_pair(word) for word in words]
    groups = [f"{key}={_first_choice(key, value, sweep)}" for _, key, value in pairs if key in GROUPS]
    base = composed(command, groups)
    own_target = {key.partition(".")[0] for _, key, _ in pairs if key.endswith("._target_")}
    translated = []
    for prefix, key, value in pairs:
        if key in PATH_KEYS and value != "null":
            several = sweep and key != "output_dir" and not Path(value).exists()
            value = ",".join(_quoted(part) for part in (value.split(",") if several else [value]))
        if key.startswith("method."):
            prefix, key = "++", f"{METHOD_OVERRIDES}.{key.removeprefix('method.').replace('.', '__')}"
        elif key in GROUPS:
            prefix = ""
        elif not prefix and not key.startswith("hydra"):
            prefix = "++"
            if key.partition(".")[0] not in own_target:
                _require_key(base, key)
        translated.append(f"{prefix}{key}={value}")
        _require_grammar(translated[-1], sweep)
    return translated


def _pair(word: str) -> tuple[str, str, str]:
    match = re.fullmatch(r"(\+{0,2}|~)([\w./@]+)=(.*)", word, re.DOTALL)
    if match is None:
        raise ReconError(f"'{word}' is not of the form key=value. Put quotes around a value with spaces.")
    return match[1], match[2], match[3]


def _first_choice(group: str, value: str, sweep: bool) -> str:
    for name in value.split(","):
        if name not in choices(group) and name != "null":
            raise unknown_name(group, name, choices(group))
    if "," in value and not sweep:
        raise ReconError(f"{group}={value} has several values. Give one, or add -m to train or evaluate each.")
    return value.split(",")[0]


def _quoted(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" and not Path(text).exists():
        text = text[1:-1]  # already quoted for Hydra
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def _require_grammar(override: str, sweep: bool) -> None:
    shown = override.lstrip("+").replace(METHOD_OVERRIDES, "method").replace("__", ".")
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException as error:
        raise ReconError(
            f"Cannot parse {shown}. Put the value in quotes, inside the shell's: \"key='value'\"."
        ) from error
    if parsed.is_sweep_override() and not sweep:
        raise ReconError(f"{shown} has several values. Write decimals with a point, and add -m for a sweep.")


def _require_key(base: DictConfig, key: str) -> None:
    tree: Any = OmegaConf.to_container(base)
    known = set(_keys(tree))
    group = key.partition(".")[0]
    if key not in known and isinstance(tree.get(group), dict):
        # Any argument of the group's class will do.
        target = {"trainer": "lightning.Trainer"}.get(group, tree[group].get("_target_"))
        known |= {f"{group}.{name}" for name in (arguments_of(target)[0] if target else ())}
    if key not in known:
        # It may belong to another choice of its group.
        name = key.partition(".")[2]
        owners = [choice for choice in choices(group) if name in OmegaConf.load(CONFIGS / group / f"{choice}.yaml")]
        if owners and group in GROUPS:
            raise ReconError(f"{key} needs another {group}. Add {' or '.join(f'{group}={owner}' for owner in owners)}.")
        same_group = [name for name in known if name.startswith(f"{group}.") and "._" not in name]
        raise unknown_name("key", key, same_group or [name for name in known if "." not in name])


def _keys(tree: dict[str, Any]) -> Iterator[str]:
    for key, value in tree.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in _keys(value))


def composed(command: str, overrides: list[str]) -> DictConfig:
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            return compose(command, overrides)
    except (HydraException, OmegaConfBaseException) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise ReconError(f"{reason}. See `recon {command} --help` for its keys.") from error


def resolved(config: DictConfig) -> tuple[Config, dict[str, Any]]:
    """The config as plain data, and the `method.` keys that were set aside."""
    try:
        tree = plain(config)
    except OmegaConfBaseException as error:
        raise ReconError(f"The config cannot be resolved: {str(error).splitlines()[0]}") from error
    for key in ("fallback", "cluster", "search"):  # they have done their work in the other keys
        tree.pop(key, None)
    return tree, {key.replace("__", "."): value for key, value in tree.pop(METHOD_OVERRIDES, {}).items()}
