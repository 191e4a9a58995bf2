"""The thin front of Hydra's overrides: it quotes paths, suggests spellings, and maps the released ones."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

from recon.errors import ReconError
from recon.files.paths import in_natural_order, user_path
from recon.models.config import (
    CHECKPOINTS,
    NAMED_PARTS,
    PATH_KEYS,
    Composer,
    arguments_of,
    literal,
    node_at,
    refuse_label,
    require_key,
)

SPELLINGS = (
    {f"method.{part}": group for part, group in NAMED_PARTS.items()}
    | {f"fallback.{key}": f"physics.{key}" for key in ("kernel", "boundary", "mask")}
    | {f"fallback.{key}": f"noise.{key}" for key in ("sigma", "gain", "offset", "uniform")}
    | {"fallback.read_noise": "noise.sigma", "fallback.batch_size": "data.batch_size"}
    | {"fallback.precision": "trainer.precision"}
)
# Where a class of the user's own starts from, so that it does not meet the default's arguments.
BLANK_CHOICES = {"optimizer._target_": "optimizer=adam", "loss._target_": "loss=rmse"}
DECIDING = re.compile(
    r"checkpoint|trust|output(_dir)?|method\.weight|cluster\.(gpus|cpus|check)|data\.workers|dry_run|trainer\.accelerator|hydra\..*"
)  # they change the defaults
LAUNCHING, OF_EACH_JOB = ("cluster", "search"), ("method", "as_restore")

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
    groups = [word for word in typed if _is_choice(word, compose)]
    parts = [word for word in groups if word.key.startswith("method/")]
    values = [word for word in typed if word not in groups]
    listed = compose([]).hydra.runtime.choices if any(w.prefix or w.key in LAUNCHING for w in groups) else None
    placed = {word: word if listed is None else _placed(word, listed) for word in groups if word not in parts}
    deciding = [word._replace(prefix="++") for word in values if word.prefix != "~" and DECIDING.fullmatch(word.key)]
    first = [_first(word, compose) for word in (*placed.values(), *deciding)]
    base = compose(first)
    # Each job of a sweep over methods finds its own.
    following = [w for w in defaults(base, keys) if not (sweep and "method" in keys and w.startswith(OF_EACH_JOB))]
    base = compose([*first, *following]) if following else base
    placed |= {word: _placed(word, base.hydra.runtime.choices) for word in parts}
    base = compose([*first, *following, *(_first(placed[word], compose) for word in parts)]) if parts else base

    tree: Any = OmegaConf.to_container(base)
    replaced = [w.key.removesuffix("._target_") for w in values if "_target_" in str(w)]
    # Another class does not take this one's arguments.
    cleared = [f"~{key}" for key in replaced if key.startswith("method.") and node_at(tree, key)]
    if foreign := next((w.value for w in values if w.key == "method._target_" and _is_foreign(w.value)), None):
        cleared = ["~method", f"++method.name={foreign.rpartition('.')[2]}"]
    cleared += ["++method.step._partial_=true"] * ("method.step._target_" in keys)
    placed |= {word: _setting(word, tree, replaced, forced=sweep) for word in values}
    # A sweep numbers its runs by the order of the words.
    return [
        *cleared,
        *(str(placed[word]) for word in sorted(typed, key=lambda w: w.key not in replaced)),
        *following,
    ], base


def _is_foreign(target: str | None) -> bool:
    """Whether it names someone else's model, which takes none of the keys of the method that it replaces."""
    if not target or "," in target or target.startswith("recon."):
        return False
    arguments_of(target)
    return not any(base.__module__.startswith("recon.") for base in getattr(get_object(target), "__mro__", ()))


def _is_choice(word: Word, compose: Composer) -> bool:
    group, value = word.key.partition("@")[0], word.value or ""
    if value.startswith("{") or not compose.loader.repository.group_exists(group):
        return False
    for name in re.findall(r"[\w./-]+", value) if "(" not in value else ():  # a glob names no file
        compose.require_choice(group, name)
    return True


def _spelled(text: str, sweep: bool) -> Word:
    match = re.fullmatch(r"(\+{0,2}|~)([\w./@-]+)(?:=(.*))?", text, re.DOTALL)
    if match is None or (match[3] is None and match[1] != "~"):
        raise ReconError(f"'{text}' is not of the form key=value. Put quotes around a value with spaces.")
    prefix, key, value = match.groups()
    if value is None:
        return Word(prefix, key, None)
    if not key.startswith("method.") or not (value == "null" or value.startswith("{")):
        key = SPELLINGS.get(key, key)
    if PATH_KEYS.fullmatch(key) and value != "null":
        for part in value.strip("'\"").split(","):
            user_path(part)
        several = sweep and key != "output_dir" and not Path(value).exists()
        parts = value.split(",") if several else [value]
        parts = [run for part in parts for run in runs_in(part) or [part]] if sweep and key == "checkpoint" else parts
        value = ",".join(map(quoted, parts))
    word = Word(prefix, key, value)
    if _parsed(word, text).is_sweep_override() and not sweep:
        raise ReconError(f"{text} has several values. Write decimals with a point, and add -m for a sweep.")
    return word


def runs_in(text: str) -> list[str]:
    """The training runs under a folder that is itself none."""
    folder = user_path(text.strip("'\"") if not Path(text).exists() else text)
    if not folder.is_dir() or (folder / "checkpoints").is_dir() or (CHECKPOINTS / f"{text}.ckpt").exists():
        return []
    runs = {path.parents[1] for name in ("best", "last") for path in folder.glob(f"**/checkpoints/{name}.ckpt")}
    return list(map(str, in_natural_order(runs)))


def quoted(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" and not Path(text).exists():
        text = text[1:-1]  # already quoted for Hydra
    text = literal(text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def _parsed(word: Word, shown: str = "") -> Any:
    try:
        return OverridesParser.create().parse_override(str(word))
    except HydraException as error:
        raise ReconError(
            f"Cannot parse {shown}. Put the value in quotes, inside the shell's: \"key='value'\"."
        ) from error


def _first(word: Word, compose: Composer) -> str:
    parsed = _parsed(word)
    if "glob(" in str(word.value):
        return str(word._replace(value=parsed.value().filter(compose.loader.get_group_options(word.key))[0]))
    if parsed.is_sweep_override():
        return str(word._replace(value=next(parsed.sweep_string_iterator()) if parsed.is_discrete_sweep() else "1"))
    return str(word)


def _placed(word: Word, listed: Any) -> Word:
    """A group needs a + only where the defaults list lacks it."""
    is_hydras = word.key.startswith("hydra/sweeper/")  # it joins the list with the sweeper that has it
    return word if word.prefix == "~" else word._replace(prefix="+" * (word.key not in listed and not is_hydras))


def _setting(word: Word, tree: dict[str, Any], replaced: list[str], *, forced: bool) -> Word:
    """With `forced`, for a sweep, whose other choices may lack the key."""
    if word.key.startswith("method.") and word.prefix != "~":
        refuse_label(word.key.removeprefix("method."))
        return word._replace(prefix="++")  # checked against the class, when that is built
    if word.prefix or word.key.startswith("hydra"):
        return word
    parent, _, name = word.key.rpartition(".")
    exists = name in (node_at(tree, parent) or ())
    if not exists and not any(f"{word.key}.".startswith(f"{key}.") for key in replaced):
        require_key(tree, word.key)
    return word._replace(prefix="++" * (forced or not exists))
