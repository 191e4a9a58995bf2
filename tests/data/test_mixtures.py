from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import recon
from recon.training import Ingredient, Sketches
from tests.problems import photograph

FOLDERS = {
    "blind": (False, ["bsd400", "w2s/clean_only", "w2s/train/clean", "w2s/train/noisy"]),
    "general": (True, ["cbsd432", "w2s/clean_only"]),
    "deq_graphics": (True, ["cbsd432", "w2s/clean_only"]),
    "denoiser_colour_graphics": (True, ["cbsd432"]),
    "blind_colour": (True, ["cbsd432", "polyu/clean", "polyu/noisy"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("experiment", FOLDERS)
def test_a_mixture_trains_and_its_checkpoint_restores(cli, experiment):
    colour, folders = FOLDERS[experiment]
    x, rng = 255 * photograph(192, colour)[16:64, 56:104], np.random.default_rng(0)
    for folder in folders:
        Path("data", folder).mkdir(parents=True)
        for number in range(14):
            pixels = rng.normal(x, 8 * folder.endswith("noisy")).clip(0, 255)
            Image.fromarray(pixels.astype(np.uint8)).save(f"data/{folder}/{number}.png")
    short = "trainer.max_steps=2 data.steps_per_epoch=2 data.patch_size=32 data.val_size=32 trainer.precision=32"
    short += " data=scenes" * (experiment == "general")
    assert "val/psnr" in cli(f"train experiment={experiment} output_dir=run {short}")
    y = rng.normal(x, 25)  # the colour layers start at zero, so only the brightness gains as yet
    result = recon.restore(y, checkpoint="run")
    assert experiment.startswith(result.record["method"]) and np.std(result.image - x) < 0.95 * np.std(y - x)


def test_grain_is_a_factor_of_that_deviation_on_each_pixel():
    part, flat = Ingredient(Sketches(), grain=0.05), torch.full((1, 64, 64), 0.4)
    scene = part.scene(flat, 64, np.zeros(2), np.random.default_rng(0))
    assert [float(scene.mean()), float(scene.std())] == pytest.approx([0.4, 0.02], rel=0.05)
