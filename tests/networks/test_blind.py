from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import recon
from recon.physics import BandingLevels, CameraLevels, CorrelatedLevels, Identity, Simulator
from tests.scenes import counted, psnr, stars

GREY, COLOUR = data.camera()[80:208, 180:308] / 255, data.astronaut()[40:168, 150:278] / 255


@cache
def network(name):
    return recon.load(name).network


@given(
    name=st.sampled_from(["blind", "blind_colour"]),
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    unit=st.sampled_from([1e-6, 3.0, 4e4]),
    offset=st.floats(-50, 50),
)
@torch.no_grad()
def test_units_and_offsets_do_not_matter(name, shape, unit, offset):
    y = torch.rand(2, 3 if name == "blind_colour" else 1, *shape, generator=torch.Generator().manual_seed(0))
    expected = network(name)(y, 0.0)
    assert (network(name)(unit * (y + offset), 0.3) / unit - offset - expected).abs().max() < 2e-3
    assert (network(name)(y[:1], 0.0) - expected[:1]).abs().max() < 1e-4


@pytest.mark.parametrize(
    ("x", "noise"),
    [
        (GREY, CorrelatedLevels(0.05, 0.7)),
        (GREY, CorrelatedLevels(0.01, 0.0, gain=0.02)),
        (GREY, BandingLevels(0.05, 0.8)),
        (COLOUR, CameraLevels(0.03)),
    ],
)
def test_the_default_beats_the_best_gaussian_filter(x, noise):
    y = Simulator(Identity(), noise)(torch.tensor(np.atleast_3d(x)).permute(2, 0, 1)[None], [0]).y[0]
    y = y.permute(1, 2, 0).numpy().reshape(x.shape)
    best_filter = max(psnr(ndimage.gaussian_filter(y, width, axes=(0, 1)), x) for width in np.arange(0, 2, 0.1))
    assert psnr(recon.restore(y).image, x) > best_filter + (1 if x.ndim == 2 else 0.2)


@pytest.mark.parametrize("x", [GREY, COLOUR])
def test_a_clean_image_is_nearly_untouched(x):
    assert psnr(recon.restore(x).image, x) > 39


def test_stars_and_text_come_through():
    sky = 5 + stars(1.0, 96)
    y = counted(sky)
    image, is_star = recon.restore(y).image, sky > 30
    assert image[is_star].sum() == pytest.approx(sky[is_star].sum(), rel=0.03) and image[sky < 5.1].std() < 0.7
    page = Image.new("L", (160, 96), 220)
    ImageDraw.Draw(page).multiline_text((3, 3), "Thin strokes, 0.5 mm\n" * 5, 30, ImageFont.load_default(13))
    x = np.asarray(page, float)
    y = np.random.default_rng(0).normal(x, 12)
    assert psnr(recon.restore(y).image, x) > psnr(y, x) + 3


def test_more_strength_removes_more():
    y = counted(60 * GREY)
    removed = [np.std(y - recon.restore(y, method="blind", strength=strength).image) for strength in (0.5, 1, 2)]
    assert removed[0] == pytest.approx(removed[1] / 2, rel=0.01) and removed[2] > 1.03 * removed[1]
