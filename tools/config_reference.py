"""Writes docs/keys.md. A key's meaning is its comment in a config file, or else its line in its class's docstring."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
import yaml
from hydra.utils import get_object

from recon.models.config import CONFIGS, LABELS, PARTS, choices, read_choice

PAGE = Path(__file__).parents[1] / "docs/keys.md"
COMMANDS = ("restore", "psf", "segment", "train", "evaluate")
# Keys that a group has whatever its choice, by the class that reads them.
SHARED = {"data": "recon.training.ImageData", "optimizer": "recon.training.Optimisation"}
GROUPS = (
    "physics",
    "noise",
    "data",
    "loss",
    "optimizer",
    "scheduler",
    "callbacks",
    "metrics",
    "logger",
    "trainer",
    "cluster",
    "search",
)
GIVEN_BY_RECON = {"objective", "source", "optimizer", "scheduler", "interval", "groups", "common", "noise_model"}
UNKNOWN = "**Undocumented**"
HEAD = """\
# Every config key

`make docs` writes this page from the configs and the docstrings. [Configs](config.md) says how keys are given, and
`--cfg` shows the values of any command line.
"""
Rows = dict[str, tuple[str, str]]  # by key: its default and its meaning


def comments(path: Path) -> dict[str, str]:
    return dict(re.findall(r"^ *(\w+):.*?  # (.*)$", path.read_text("utf-8"), re.MULTILINE))


def stated(path: Path) -> dict[str, Any]:
    content = yaml.safe_load(path.read_text("utf-8")) or {}
    return {key: value for key, value in content.items() if key not in ("defaults", "hydra")}


def shown(value: object) -> str:
    if value is inspect.Parameter.empty or not isinstance(value, bool | int | float | str | list | tuple | None):
        return ""
    value = float(f"{value:.4g}") if isinstance(value, float) else value
    text = yaml.safe_dump(list(value) if isinstance(value, tuple) else value, default_flow_style=True)
    return f"`{text.splitlines()[0]}`"


def arguments(target: str) -> Rows:
    made = get_object(target)
    sections = griffe.Docstring(made.__doc__ or "").parse("google", warnings=False)
    meanings = {item.name: item.description for s in sections if s.kind.value == "parameters" for item in s.value}
    parameters = inspect.signature(made).parameters.values()
    named = (p for p in parameters if p.name not in GIVEN_BY_RECON and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    return {p.name: (shown(p.default), meanings.get(p.name, UNKNOWN)) for p in named}


def commented(path: Path, node: dict[str, Any], prefix: str = "") -> Rows:
    rows, notes = {}, comments(path)
    for key, value in node.items():
        if isinstance(value, dict):
            rows |= commented(path, value, f"{prefix}{key}.")
        elif not key.startswith("_"):
            rows[prefix + key] = (shown(value), notes.get(key, UNKNOWN))
    return rows


def table(rows: Rows) -> Iterator[str]:
    if rows:
        yield "| Key | Default | Meaning |\n|---|---|---|"
        for key, (default, meaning) in rows.items():
            line = " ".join(meaning.split()).replace("|", "\\|").removesuffix(".")
            yield f"| `{key}` | {default} | {line[0].upper() + line[1:] if line[0].isascii() else line} |"
        yield ""


def group_section(group: str) -> Iterator[str]:
    """Choices that build one class share a table."""
    yield f"## `{group}`\n"
    shared = arguments(SHARED[group]) if group in SHARED else {}
    if group == "physics":
        shared = {"learn": ("`null`", "The names of what to [train of it](extending.md#learning-it)")}
    yield from table(shared)
    by_class: dict[str, dict[str, Any]] = {}
    for name in choices(group):
        path = CONFIGS / group / f"{name}.yaml"
        is_global = path.read_text("utf-8").startswith("# @package _global_")
        node = stated(path).get(group, {}) if is_global else stated(path)
        if group.startswith("method") or group in ("physics", "noise"):
            node = read_choice(group, name)
        elif "_target_" not in node and group == "data":
            node = stated(CONFIGS / "data/textures.yaml")["data"] | node
        if str(node.get("_target_")).startswith("recon."):
            by_class.setdefault(node["_target_"], {})[name] = node
        elif rows := {k: v for k, v in commented(path, node).items() if k not in (*shared, *LABELS)}:
            yield f"### `{name}`\n"
            yield from table(rows)
    for target, nodes in by_class.items():
        made = get_object(target)
        yield f"### {', '.join(f'`{name}`' for name in nodes)}\n"
        yield f"`{made.__name__}`: {inspect.cleandoc(made.__doc__).splitlines()[0]}\n"
        rows = {key: row for key, row in arguments(target).items() if key not in shared}
        for key, (default, meaning) in rows.items():
            values = {shown(node[key]) if key in node else default for node in nodes.values()}
            rows[key] = (values.pop() if len(values) == 1 else "by choice", meaning)
        yield from table(rows)


def page() -> str:
    lines = [HEAD]
    for command in COMMANDS:
        path = CONFIGS / f"{command}.yaml"
        own = {key: value for key, value in stated(path).items() if not isinstance(value, dict)}
        lines += [f"## `recon {command}`\n", *table(commented(path, own))]
    own = arguments("recon.training.ReconstructionModule")
    lines += [
        "## `module`\n",
        *table({key: row for key, row in own.items() if key.startswith(("jacobian", "intermediate"))}),
    ]
    lines += ["For the experiments that train a denoiser, and a VAE:\n"]
    lines += table(arguments("recon.training.DenoiserModule") | arguments("recon.training.VAEModule"))
    for group in (*GROUPS, "method", *(group for group in PARTS.values() if "@" not in group)):
        lines += group_section(group)
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
