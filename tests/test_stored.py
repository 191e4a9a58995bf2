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
HALF_DONE = (
    f"train experiment=denoiser {TINY} method.network.widths=[16] trainer.precision=32-true trainer.max_steps=6 "
    "optimizer.warmup_steps=3"
)


@pytest.mark.parametrize("source", ["", "checkpoints/best.ckpt", "checkpoints/last.ckpt"])
def test_a_checkpoint_of_format_1_gives_the_result_that_it_gave(source):
    y, expected = torch.from_numpy(np.load(FORMAT_1 / "measurement_and_result.npy"))
    model = recon.load(FORMAT_1 / source, **{"solver.tolerance": 1e-4})
    with torch.no_grad():
        torch.testing.assert_close(model(y, Blur(KERNEL, noise_model=PoissonNoise(0.02))), expected, atol=2e-3, rtol=0)


@pytest.mark.slow
def test_a_run_of_format_1_goes_on_and_is_compared(cli):
    shutil.copytree(FORMAT_1, "format_1")
    assert stored("format_1")["format_version"] == 1
    assert "deq_md" in cli("compare format_1")
    assert "Resuming from step 2" in cli(f"{COMMAND} trainer.max_steps=4")
    assert [row["step"] for row in rows("format_1")] == ["0", "1", "2", "3"]


def test_a_run_that_the_release_left_half_done_ends_where_the_release_would_have(cli):
    shutil.copytree(FORMAT_1.with_name("format_1_half_done"), "half_done")
    assert "Resuming from step 2" in cli(f"{HALF_DONE} output_dir=half_done")
    finished = torch.load("half_done/finished.ckpt", weights_only=True)["state_dict"]
    torch.testing.assert_close(stored("half_done", "best")["state_dict"], finished, atol=1e-4, rtol=0)
    assert [row["train/lr"] for row in rows("half_done")][1:4] == ["0.00133333", "0.00190476", "0.00142857"]
