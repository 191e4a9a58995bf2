"""The public surface is the one in public_api.json, which only ever grows.

After a deliberate addition, `python -m tests.test_api` writes the file again.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import recon
from recon.cli.help import COMMANDS
from recon.config import CONFIGS, choices

RECORD = Path(__file__).with_name("public_api.json")
ROOT = Path(recon.__file__).parent


def surface():
    found = {"commands": " ".join(COMMANDS)}
    for package in ["recon", *sorted(f"recon.{path.parent.name}" for path in ROOT.glob("*/__init__.py"))]:
        module = import_module(package)
        for name in getattr(module, "__all__", ()):
            member = getattr(module, name)
            maker = member.__init__ if inspect.isclass(member) else member
            inherited = not getattr(maker, "__module__", "").startswith("recon") and not issubclass(member, tuple)
            parameters = () if inherited else inspect.signature(member).parameters.values()
            found[f"{package}.{name}"] = " ".join(p.name + "=" * (p.default is not p.empty) for p in parameters)
    groups = sorted(path.name for path in CONFIGS.iterdir() if path.is_dir())
    return found | {f"{group}=": " ".join(choices(group)) for group in groups}


def test_the_public_surface_is_the_recorded_one():
    assert surface() == json.loads(RECORD.read_text("utf-8"))
    assert (ROOT / "py.typed").exists()


def test_every_class_that_a_config_names_is_public():
    named = {word.strip(",}") for path in CONFIGS.rglob("*.yaml") for word in path.read_text("utf-8").split()}
    assert {word for word in named if word.startswith("recon.")} <= set(surface())


if __name__ == "__main__":
    RECORD.write_text(json.dumps(surface(), indent=1) + "\n", "utf-8")
