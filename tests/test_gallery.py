"""The gallery's scripts and notebooks run, and improve on their inputs."""

import json
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
GALLERY = ROOT / "gallery"
pytestmark = pytest.mark.slow


def decibels(capsys):
    return [float(value) for value in re.findall(r"([\d.]+) dB$", capsys.readouterr().out, re.MULTILINE)]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(GALLERY)


@pytest.mark.parametrize("name", sorted(path.stem for path in GALLERY.glob("*.py") if path.stem != "pictures"))
def test_each_script_draws_its_picture_of_the_manual(name, capsys):
    names = runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
    (picture,) = Path().glob(f"{name}.*")
    assert (ROOT / "docs/images" / picture.name).exists()
    if name == "fixed_point":
        (unrolled, equilibrium), memory = names["quality"].lines, names["memory"].lines
        assert equilibrium.get_ydata()[-1] > unrolled.get_ydata()[-1] + 1
        assert memory[0].get_ydata()[-1] > 10 * memory[1].get_ydata()[-1]
    else:
        given, *_, best = decibels(capsys)
        assert best > given + 2


@pytest.mark.parametrize("path", sorted(GALLERY.glob("*.ipynb")), ids=lambda path: path.stem)
def test_each_notebook_runs(path, capsys):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
    given, *_, best = decibels(capsys)
    assert best > given + 2
