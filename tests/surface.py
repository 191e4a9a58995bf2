"""The public surface of the code as it stands, in the form in which releases are recorded.

At a release, copy the last `commands.txt` into a new folder of `tests/released/`, add the new spellings,
and run `python -m tests.surface FOLDER`. A folder that has been written is never changed.
"""

import json
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import griffe

from recon.checkpoint import load_method
from recon.cli import runs
from recon.cli.evaluate import _problem_of_checkpoint
from recon.cli.help import COMMANDS
from recon.cli.overrides import composed, resolved, translate
from recon.config import PART_GROUPS, choices, expanded, overridden, read_choice

ROOT = Path(__file__).parents[1]
GROUPS = {
    "train": ("experiment", "data", "physics", "noise", "trainer", "logger"),
    "evaluate": ("data", "physics", "noise", "method"),
    "restore": ("physics", "noise", "method"),
}
LAUNCHING = ("cluster", "search")


def signatures(root=ROOT):
    """Each public name and each public member of a class, with its parameters if it is a function."""
    package = griffe.load("recon", search_paths=[root], allow_inspection=False)
    found = {"recon.load": _parameters(package["checkpoint.load"])}
    for module in [package, *(module for module in package.modules.values() if not module.is_alias)]:
        for name in (name for name in module.exports or () if name in module.members):
            member, path = module[name], f"{module.path}.{name}"
            found[path] = _parameters(member)
            for key, inner in member.all_members.items() if member.is_class else ():
                if _is_public(key):
                    found[f"{path}.{key}"] = _parameters(inner)
    return found


def _is_public(key):
    """Lightning calls its own hooks, and which of them a class overrides is no promise."""
    return key in ("__init__", "__call__") or not key.startswith(("_", "on_"))


def _parameters(member):
    return (
        [[p.name, p.kind.name, p.default and str(p.default)] for p in member.parameters] if member.is_function else None
    )


def flat(tree, prefix=""):
    found = {}
    for key, value in tree.items():
        found |= flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return found


def meaning(line):
    """The settings of each job that a command line starts, by dotted key. Nothing is run."""
    command, *words = line.split()
    jobs = []

    def note(config, overrides):
        name, source = config.get("method", {}).get("name"), config.get("checkpoint")
        if command == "train":
            config["method"] = overridden(config["method"], overrides)
        elif command != "segment" and name != "none":
            name = None if name == "auto" else name
            if not name and not source:
                tv = command == "restore" and (config["uncertainty"] or "weight" in overrides)
                name = "tv" if tv else "deq_md" if "method" not in config else None
            if name or source:
                config["method"] = load_method(name, source, overrides)[1]
        jobs.append(flat({key: value for key, value in config.items() if key not in ("output_dir", "sweep")}))
        return 0.0

    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "tests/stored/format_1", "format_1")
        if command in ("train", "evaluate"):
            runs.launch(command, [*_problem_of_checkpoint(words), *words] if command == "evaluate" else words, note)
        else:
            note(*resolved(composed(command, translate(command, words))))
    return jobs


def keys(line):
    """The keys of a choice, without their values: a recipe may be improved."""
    command, word = line.split()
    group, _, name = word.partition("=")
    if group in LAUNCHING:
        return sorted(flat(composed(command, [word])[group], f"{group}."))
    if group.startswith("method."):
        return sorted(flat(read_choice(PART_GROUPS[group.partition(".")[2]], name), f"{group}."))
    if group == "method":
        return sorted(flat(expanded(read_choice(group, name)), "method."))
    return sorted(key for key in meaning(line)[0] if group == "experiment" or key.startswith(f"{group}."))


def every_choice():
    lines = [f"{command} {group}={name}" for command in GROUPS for group in GROUPS[command] for name in choices(group)]
    lines += [f"train {group}={name}" for group in LAUNCHING for name in choices(group)]
    lines += [f"train method.{part}={name}" for part, group in PART_GROUPS.items() for name in choices(group)]
    return [line for line in lines if line not in ("train data=textures", "train data=ultrasound")]


def _write(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    with path.open("x", encoding="utf-8") as stream:
        stream.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    _write(release / "signatures.json", signatures() | {f"recon {command}": None for command in COMMANDS})
    _write(release / "keys.json", {line: keys(line) for line in every_choice()})
    _write(
        release / "meanings.json", {line: meaning(line) for line in (release / "commands.txt").read_text().splitlines()}
    )
