import contextlib
import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
EXPECTED = {
    "audio_sensing": r"heuristic: .* error -2\d\.\d dB\nempirical Bayes: .* error -3\d\.\d dB",
    "fixed_point": r"couplings are 0\.\d\d% off",
    "learned_physics": r"σ is 1\.[3-9]\d pixels.* has (2[7-9]|[3-9]\d)% sampled",
    "nonlinear_physics": r"inverted, 2[45]\.\d dB; deq, 3\d.*\n.*start, 1\d\.\d dB; deq, 3[5-9]",
    "hyperspectral_unmixing": r"SRE of [34]\d\.\d dB",
    "laplace_coefficients": r"(θ = (0\.99|1\.00)\d\n.*){2}",
    "logistic_regression": r"θ = 1\.0\d+ by SAPG, and 1\.0\d+ by",
    "new_step": r"convergence: 2[5-9].*\nunrolled: 2[5-9].*\nequilibrium: 2[5-9].* 2 gradients",
    "own_parts": r"unrolled: PSNR \d\d",
    "random_effects": r", 1\d of them among the true 20",
    "tgv_two_chains": r"PSNR from 24\.\d+ to (29|3\d)\.",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_each_example_runs_and_gets_its_result(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr("sys.argv", [name, *["6"] * (name == "learned_physics")])
    with contextlib.suppress(SystemExit):
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(EXPECTED[name], printed), printed
