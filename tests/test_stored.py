"""What users stored with a release still opens. Never write the files in stored/ again: add a folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import recon
from recon.physics import Blur, PoissonNoise
from tests.cli.runs import TINY, rows, stored
from tests.problems import KERNEL

FORMAT_1 = Path(__file__).parent / "stored" / "format_1"
COMMAND = f"train {TINY} method.network.denoiser.widths=[4,4] output_dir=format_1"


@pytest.mark.parametrize("source", ["", "checkpoints/best.ckpt", "checkpoints/last.ckpt"])
def test_a_checkpoint_of_format_1_gives_the_result_that_it_gave(source):
    y, expected = torch.from_numpy(np.load(FORMAT_1 / "measurement_and_result.npy"))
    model = recon.load(FORMAT_1 / source, **{"solver.tolerance": 1e-4})
    with torch.no_grad():
        torch.testing.assert_close(model(y, Blur(KERNEL, noise_model=PoissonNoise(0.02))), expected, atol=2e-3, rtol=0)


def test_a_run_of_format_1_goes_on_and_is_compared(cli):
    shutil.copytree(FORMAT_1, "format_1")
    assert stored("format_1")["format_version"] == 1
    assert "deq_md" in cli("compare format_1")
    assert "Resuming from step 2" in cli(f"{COMMAND} trainer.max_steps=4")
    assert [row["step"] for row in rows("format_1")] == ["0", "1", "2", "3"]
