"""Everything in `tests/released/` still holds. `tests/surface.py` says how a release is recorded."""

import json
import shutil
from collections import defaultdict
from pathlib import Path

import griffe
import pytest

from recon.cli.help import COMMANDS
from recon.models.config import CONFIGS
from tests import surface

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
# The griffe that made the records listed inherited fields that `init=False` takes away. No release accepted them.
ERRATA = {"recon.solvers.JacobianFree.__init__": [["self", "positional_or_keyword", None]]}
# Settings that a method has gained on purpose. Checkpoints that lack them keep their results, and their runs resume.
ADDED = {"method.warm_steps", "method.weight.bandwidth_exponent"}


def recorded(name):
    return [item for release in RELEASES for item in json.loads((release / name).read_text("utf-8")).items()]


def broken_signatures(now):
    def as_module(parameters):
        module = griffe.Module("recon", filepath=Path("recon"))
        made = [
            griffe.Parameter(name, kind=griffe.ParameterKind[kind], default=value) for name, kind, value in parameters
        ]
        module.set_member("function", griffe.Function("function", parameters=griffe.Parameters(*made)))
        module.exports = ["function"]
        return module

    found = []
    for path, parameters in recorded("signatures.json"):
        if path not in now or (parameters is not None and now[path] is None):
            found.append(f"{path} was removed")
        elif parameters is not None:
            changes = griffe.find_breaking_changes(as_module(ERRATA.get(path, parameters)), as_module(now[path]))
            found += [f"{path}: {change.kind.value} ({change.old_value or change.new_value})" for change in changes]
    return found


def current_signatures(root=surface.ROOT):
    return surface.signatures(root) | {f"recon {command}": None for command in COMMANDS}


def lost_keys(line, keys):
    return sorted(set(keys) - set(surface.keys(line)))


def test_released_signatures_still_hold():
    assert broken_signatures(current_signatures()) == []
    assert (surface.ROOT / "recon/py.typed").exists()


@pytest.mark.slow
def test_released_choices_keep_their_keys():
    promised = defaultdict(list)
    for line, keys in recorded("keys.json"):
        promised[line] += keys
    assert {line: lost for line, keys in promised.items() if (lost := lost_keys(line, keys))} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "jobs"), recorded("meanings.json"), ids=lambda value: str(value)[:70] * (type(value) is str)
)
def test_released_command_lines_keep_their_meaning(line, jobs):
    for released, now in zip(jobs, surface.meaning(line), strict=True):
        if released.get("uncertainty") and "method=" not in line:  # it changed the picture, by choosing tv
            released = {key: v for key, v in released.items() if not key.startswith("method.")} | {
                "method.name": "auto"
            }
        assert {key: now.get(key, "missing") for key in released} == released
        # A new setting may be added beside a part, but a part is built from just what it was.
        assert [key for key in now if key.startswith("method.") and key not in released.keys() | ADDED] == []


def test_the_guard_catches_a_renamed_argument_a_new_default_and_a_lost_name(tmp_path):
    shutil.copytree(surface.ROOT / "recon", tmp_path / "recon", ignore=shutil.ignore_patterns("__pycache__"))
    for name, old, new in (
        ("networks/dncnn.py", "width: int = 48", "features: int = 48"),
        ("networks/dncnn.py", "depth: int = 8", "depth: int = 9"),
        ("methods/__init__.py", '"LISTA",', ""),
    ):
        path = tmp_path / "recon" / name
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    found = "\n".join(broken_signatures(current_signatures(tmp_path)))
    assert "DnCNN.__init__: Parameter was removed" in found and "DnCNN.__init__: Parameter default was changed" in found
    assert "recon.methods.LISTA was removed" in found


def test_the_guard_catches_a_removed_key(tmp_path, monkeypatch):
    shutil.copytree(CONFIGS, tmp_path / "configs")
    path = tmp_path / "configs/physics/blur.yaml"
    path.write_text(path.read_text("utf-8").replace("recenter", "centre"), "utf-8")
    monkeypatch.setattr("recon.models.config.CONFIGS", tmp_path / "configs")
    line = "restore physics=blur"
    assert lost_keys(line, dict(recorded("keys.json"))[line]) == ["physics.recenter"]


@pytest.mark.slow
def test_every_class_that_a_config_names_is_public():
    named = {word.strip(",}") for path in CONFIGS.rglob("*.yaml") for word in path.read_text("utf-8").split()}
    assert {word for word in named if word.startswith("recon.")} <= set(surface.signatures())
