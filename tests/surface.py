"""The public surface of the code as it stands, in the form in which releases are recorded.

At a release, list its new spellings in `commands.txt`, in a new folder of `tests/released/`,
and run `python -m tests.surface FOLDER`. A folder that has been written is never changed.
"""

import json
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import griffe
from omegaconf import OmegaConf

import recon
from recon.cli import evaluate, restore, runs
from recon.cli.help import COMMANDS
from recon.evaluation.runs import flattened
from recon.models.config import PARTS, Composer, choices, plain, read_choice

ROOT = Path(__file__).parents[1]
TRAINING_PARTS = ("loss", "optimizer", "scheduler", "callbacks")
GROUPS = {
    "train": ("experiment", "data", "physics", "noise", "trainer", "logger", "cluster", "search", *TRAINING_PARTS),
    "evaluate": ("data", "physics", "noise", "method", "metrics"),
    "restore": ("physics", "noise", "method"),
}


def signatures(root=ROOT):
    """Each public name and each public member of a class, with its parameters if it is a function."""
    package = griffe.load("recon", search_paths=[root], try_relative_path=False, allow_inspection=False)
    found = {f"recon.{name}": _parameters(package[f"{home}.{name}"]) for name, home in recon._HOMES.items()}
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


def meaning(line):
    """The settings of each job that a command line starts, by dotted key. Nothing is run."""
    command, *words = line.split()
    jobs = []

    def note(config):
        jobs.append(flattened({key: value for key, value in config.items() if key not in ("output_dir", "sweep")}))

    defaults = {"evaluate": [evaluate.defaults], "restore": [restore.defaults]}.get(command, [])
    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "tests/stored/format_1", "format_1")
        runs.launch(command, words, note, *defaults)
    return jobs


def keys(line):
    """The keys of a choice, without their values: a recipe may be improved."""
    command, word = line.split()
    group, _, name = word.partition("=")
    if group.startswith("method"):
        return sorted(flattened(read_choice(_folder(group), name), f"{group}."))
    config = Composer(command)([word])
    job = {key: config[key] for key in config if key != "hydra"}
    found = flattened({key: plain(value) if OmegaConf.is_dict(value) else value for key, value in job.items()})
    return sorted(key for key in found if group == "experiment" or key.startswith(f"{group}."))


def _folder(group):
    return PARTS.get(group.removeprefix("method."), group).partition("@")[0]


def every_choice():
    lines = [f"{command} {group}={name}" for command in GROUPS for group in GROUPS[command] for name in choices(group)]
    parts = [f"method.{part}" for part in PARTS]
    return lines + [f"train {part}={name}" for part in parts for name in choices(_folder(part))]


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
