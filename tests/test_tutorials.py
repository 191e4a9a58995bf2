import re
import runpy
import sys
from pathlib import Path

import pytest

TUTORIALS = Path(__file__).parents[1] / "tutorials"
# The picture, and the result that must beat the input in it. Training is too short here to show a gain of its own.
EXPECTED = {
    "microscope_stack": ("microscope_stack.png", "recon"),
    "adapt": ("adapt.png", "adapted"),
    "new_equilibrium": ("new_equilibrium.png", "trained"),
    "sweep_to_table": ("scores/reconstructions.pdf", None),
    "laptop_to_slurm": ("sweep/comparison.png", None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in TUTORIALS.glob("*.py") if path.stem != "common"))
def test_each_tutorial_runs_and_draws_its_picture(name, cli, monkeypatch, capsys):
    monkeypatch.syspath_prepend(TUTORIALS)
    monkeypatch.setattr("sys.argv", [name, "work", "--quick"])
    monkeypatch.setattr("logging.root.handlers", [])
    runpy.run_path(str(TUTORIALS / f"{name}.py"), run_name="__main__")
    del sys.modules["common"]
    picture, best = EXPECTED[name]
    quality = {k: float(v) for k, v in re.findall(r"^(\w+): ([\d.]+) dB$", capsys.readouterr().out, re.MULTILINE)}
    assert Path(picture).exists() and (best is None or quality[best] > quality["input"] + 0.5)
