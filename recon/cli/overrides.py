"""The thin front of Hydra's overrides: it quotes paths, suggests spellings, and maps the released ones."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from recon.config import CONFIGS, NAMED_PARTS, Composer, arguments_of, choices, refuse_label
from recon.errors import ReconError, unknown_name

# Their values are taken as typed, whatever Hydra's grammar would make of them.
PATH_KEYS = ("input", "output", "output_dir", "checkpoint", "init", "resume", "physics.kernel", "physics.mask")
PATH_KEYS += ("data.root", "data.truth", "data.mask")  # type: ignore[assignment]
SPELLINGS = (
    {f"method.{part}": group for part, group in NAMED_PARTS.items()}
    | {f"fallback.{key}": f"physics.{key}" for key in ("kernel", "boundary", "mask")}
    | {f"fallback.{key}": f"noise.{key}" for key in ("sigma", "gain", "offset", "uniform")}
    | {"fallback.read_noise": "noise.sigma", "fallback.batch_size": "data.batch_size"}
    | {"fallback.precision": "trainer.precision"}
)
# Where a class of the user's own starts from, so that it does not meet the default's arguments.
BLANK_CHOICES = {"optimizer._target_": "optimizer=adam", "loss._target_": "loss=rmse"}
DECIDING_KEYS = ("checkpoint", "trust", "uncertainty", "output", "output_dir", "method.weight", "hydra.")

Defaults = Callable[[DictConfig, set[str]], list[str]]
"""The choices that follow from a config, such as a checkpoint's method, given the keys that were typed."""


class Word(NamedTuple):
    prefix: str
    key: str
    value: str | None

    def __str__(self) -> str:
        return f"{self.prefix}{self.key}" + ("" if self.value is None else f"={self.value}")


def translate(words: list[str], compose: Composer, defaults: Defaults, *, sweep: bool) -> tuple[list[str], DictConfig]:
    """The typed words as Hydra overrides, and the first job's config as far as its groups decide it."""
    typed = [_spelled(word, sweep) for word in words]
    keys = {word.key for word in typed}
    typed = [_spelled(v, sweep) for k, v in BLANK_CHOICES.items() if k in keys and k.split(".")[0] not in keys] + typed
    is_group = compose.loader.repository.group_exists
    groups = [word for word in typed if is_group(word.key.partition("@")[0]) and not (word.value or "").startswith("{")]
    parts, values = [word for word in groups if word.key.startswith("method/")], [w for w in typed if w not in groups]
    for word in groups:
        for name in _names(word) if word.prefix != "~" else ():
            compose.require_choice(word.key.partition("@")[0], name)

    listed = (
        compose([]).hydra.runtime.choices if any(w.prefix or w.key in ("cluster", "search") for w in groups) else None
    )
    chosen = [word if listed is None else _placed(word, listed) for word in groups if word not in parts]
    deciding = [
        w._replace(prefix="++") for w in values if w.prefix != "~" and re.match("|".join(DECIDING_KEYS) + r"\b", w.key)
    ]
    first = [_first(word) for word in (*chosen, *deciding)]
    base = compose(first)
    # Each job of a sweep over methods finds its own.
    following = [
        w for w in defaults(base, keys) if not (sweep and "method" in keys and w.startswith(("method", "as_")))
    ]
    base = compose([*first, *following]) if following else base
    parts = [_placed(word, base.hydra.runtime.choices) for word in parts]
    base = compose([*first, *following, *map(_first, parts)]) if parts else base
    overrides = [*map(str, chosen), *following, *map(str, parts), *_settings(values, base, forced=sweep)]
    return overrides, base


def _spelled(text: str, sweep: bool) -> Word:
    match = re.fullmatch(r"(\+{0,2}|~)([\w./@-]+)(?:=(.*))?", text, re.DOTALL)
    if match is None or (match[3] is None and match[1] != "~"):
        raise ReconError(f"'{text}' is not of the form key=value. Put quotes around a value with spaces.")
    prefix, key, value = match.groups()
    if value is None:
        return Word(prefix, key, None)
    if not key.startswith("method.") or not (value == "null" or value.startswith("{")):
        key = SPELLINGS.get(key, key)
    if key in PATH_KEYS and value != "null":
        several = sweep and key != "output_dir" and not Path(value).exists()
        value = ",".join(map(quoted, value.split(",") if several else [value]))
    word = Word(prefix, key, value)
    if _parsed(word, text).is_sweep_override() and not sweep:
        raise ReconError(f"{text} has several values. Write decimals with a point, and add -m for a sweep.")
    return word


def quoted(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" and not Path(text).exists():
        text = text[1:-1]  # already quoted for Hydra
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def _parsed(word: Word, shown: str = "") -> Any:
    try:
        return OverridesParser.create().parse_override(str(word))
    except HydraException as error:
        raise ReconError(
            f"Cannot parse {shown}. Put the value in quotes, inside the shell's: \"key='value'\"."
        ) from error


def _names(word: Word) -> list[str]:
    """The files that a group's value names. A glob names none that could be misspelt."""
    return [] if "(" in str(word.value) else [n for n in re.findall(r"[\w./-]+", str(word.value)) if n != "null"]


def _first(word: Word) -> str:
    parsed = _parsed(word)
    if not parsed.is_sweep_override():
        return str(word)
    if parsed.is_choice_sweep() and "glob(" in str(word.value):
        return str(word._replace(value=parsed.value().filter(choices(word.key))[0]))
    return str(word._replace(value=next(parsed.sweep_string_iterator()) if parsed.is_discrete_sweep() else "1"))


def _placed(word: Word, listed: Any) -> Word:
    """A group needs a + only where the defaults list lacks it."""
    return word if word.prefix == "~" else word._replace(prefix="+" * (word.key not in listed))


def _settings(words: list[Word], base: DictConfig, *, forced: bool) -> Iterator[str]:
    tree: Any = OmegaConf.to_container(base)
    replaced = [
        w.key.removesuffix("._target_") for w in words if w.key.endswith("_target_") or "_target_:" in str(w.value)
    ]
    for key in (key for key in replaced if key.startswith("method.")):
        if isinstance(_node(tree, key), dict):
            yield f"~{key}"  # another class does not take this one's arguments
        if key == "method.step":
            yield f"++{key}._partial_=true"
    for word in sorted(words, key=lambda word: word.key not in replaced):
        if word.key.startswith("method.") and word.prefix != "~":
            refuse_label(word.key.removeprefix("method."))
            word = word._replace(prefix="++")  # checked against the class, when that is built
        elif not word.prefix and not word.key.startswith("hydra"):
            parent, _, name = word.key.rpartition(".")
            exists = name in (_node(tree, parent) or ())
            if not exists and not any(word.key.startswith(f"{key}.") for key in replaced):
                _require_argument(tree, word.key)
            word = word._replace(prefix="++" * (forced or not exists))
        yield str(word)


def _node(tree: Any, path: str) -> Any:
    for key in filter(None, path.split(".")):
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, dict) else None


def _require_argument(tree: dict[str, Any], key: str) -> None:
    """A key that the config lacks may be any argument of its node's class."""
    (parent, _, name), group = key.rpartition("."), key.partition(".")[0]
    node = _node(tree, parent) or {}
    target = "lightning.Trainer" if parent == "trainer" else node.get("_target_")
    known = [*node, *(arguments_of(target)[0] if target else ())]
    if name in known:
        return
    files = {choice: OmegaConf.load(CONFIGS / group / f"{choice}.yaml") for choice in choices(group)}
    inner = key.removeprefix(f"{group}.").partition(".")[0]
    if inner not in (_node(tree, group) or ()) and (
        owners := [c for c, f in files.items() if inner in f.get(group, f)]
    ):
        raise ReconError(f"{key} needs another {group}. Add {' or '.join(f'{group}={owner}' for owner in owners)}.")
    near = [f"{parent}.{other}".lstrip(".") for other in known if not other.startswith(("_", "hydra"))]
    raise unknown_name("key", key, near or [other for other in tree if other != "hydra"])
