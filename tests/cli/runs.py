"""Tiny runs, for the tests of the commands."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import torch

TINY = (
    "data.batch_size=2 data.patch_size=24 data.val_size=24 data.steps_per_epoch=2 "
    "trainer.log_every_n_steps=1 trainer.enable_progress_bar=false"
)
DENOISER = f"train experiment=denoiser {TINY} method.network.widths=[16,16] trainer.precision=32-true"
SMALL_TESTS = "data.test_size=32 trainer.enable_progress_bar=false"


def start(command, **options):
    return subprocess.Popen([sys.executable, "-m", "recon", *command.split()], **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return outcome


def stored(folder, name="last"):
    return torch.load(Path(folder) / "checkpoints" / f"{name}.ckpt", weights_only=True)


def rows(folder, name="metrics.csv"):
    with (Path(folder) / name).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


class Signalling(torch.nn.Module):
    """A denoiser that sends its own process a signal in mid-training, once for each `marker` file."""

    def __init__(self, marker, number=15, after=4, whom="self"):
        super().__init__()
        self.marker, self.number, self.calls_left = Path(marker), number, after
        self.whom = whom
        self.layer = torch.nn.Conv2d(1, 1, 3, padding=1)

    def forward(self, x, sigma):
        self.calls_left -= 1
        is_chosen = self.whom != "second" or "1" in (os.environ.get("LOCAL_RANK"), os.environ.get("SLURM_PROCID"))
        if self.calls_left == 0 and is_chosen and not self.marker.exists():
            self.marker.touch()
            if self.number == 0:
                raise ArithmeticError("a rank fails")
            if self.whom == "group":  # as a queue does it: from outside, to every process
                both = "; ".join(f"kill -{name} -- -{os.getpgid(0)}" for name in ("USR1", "TERM"))
                subprocess.run(["bash", "-c", both], start_new_session=True)
            else:
                os.kill(os.getpid(), self.number)
        return x - torch.nn.functional.dropout(self.layer(x), 0.1, self.training)
