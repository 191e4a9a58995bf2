import math

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from recon.errors import ReconError
from recon.estimation.psfs.beads import average_beads
from recon.estimation.psfs.measures import half_widths
from recon.physics.operators.psf import Psf

TO_HALF_WIDTH = math.sqrt(8 * math.log(2))
SIGMAS = np.array([2.0, 1.3, 1.1])
PLACES = [(12, 14 + 24 * row, 14 + 24 * column) for row in range(2) for column in range(3)]


def spots(places, heights=800, sigmas=SIGMAS, shape=(25, 80, 80)):
    grid = np.moveaxis(np.indices(shape[-len(sigmas) :]), 0, -1)
    parts = (np.exp(-(((grid - place[-len(sigmas) :]) / sigmas) ** 2).sum(-1) / 2) for place in np.array(places))
    return sum(height * part for height, part in zip(np.broadcast_to(heights, len(places)), parts, strict=True))


def seen(light, rng, top=65535):
    return np.rint(rng.poisson(light) + rng.normal(100, 3, light.shape)).clip(0, top).astype(np.uint16)


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(1.0, 1.4), st.sampled_from([2, 3]))
def test_widths_of_beads_between_voxels_come_back(seed, scale, axes):
    rng, sigmas = np.random.default_rng(seed), scale * SIGMAS[-axes:]
    light = spots(PLACES + rng.uniform(-0.5, 0.5, (6, 3)), rng.uniform(600, 1000, 6), sigmas)
    psf, used, _ = average_beads(seen(light, rng), 65535)
    assert used >= 5 and psf.min() >= 0 and psf.sum() == pytest.approx(1)
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(n // 2 for n in psf.shape)
    np.testing.assert_allclose(half_widths(psf), TO_HALF_WIDTH * sigmas, rtol=0.05)
    # A leftover background would hold much of the light.
    assert psf.max() == pytest.approx(1 / np.prod(math.sqrt(2 * math.pi) * sigmas), rel=0.08)


def test_each_bad_bead_is_rejected_for_its_reason():
    bad = {(12, 64, 12): 800, (12, 64, 14.3): 800, (12, 64, 38): 9000, (12, 78, 58): 800, (12, 62, 62): 800}
    light = spots(PLACES) + spots([*bad, (12, 62, 68)], [*bad.values(), 800])
    stack = seen(light, np.random.default_rng(0), top=4095)
    stack[3, 26, 26] = 3000
    psf, used, rejected = average_beads(stack, 65535)
    assert used == 6
    assert rejected == {"clumps": 1, "saturated": 1, "at the edge": 1, "too near another": 2, "hot pixels": 1}
    np.testing.assert_allclose(half_widths(psf), TO_HALF_WIDTH * SIGMAS, rtol=0.04)


@pytest.mark.parametrize(
    ("light", "message"),
    [(np.zeros((25, 40, 40)), "No beads were found"), (spots([(12, 3, 40)]), r"No bead can be used \(1 at the edge")],
)
def test_a_stack_without_good_beads_is_refused(light, message):
    with pytest.raises(ReconError, match=message):
        average_beads(seen(light, np.random.default_rng(0)), 65535)


def test_the_command_reports_and_writes_a_psf_for_each_channel(cli, tmp_path):
    rng = np.random.default_rng(0)
    stack = np.stack([seen(spots(PLACES, sigmas=sigmas), rng) for sigmas in (SIGMAS, [0.7, 1.5, 1.5])], 1)
    about = {"axes": "ZCYX", "unit": "um", "spacing": 0.2}
    tifffile.imwrite(tmp_path / "beads.tif", stack, imagej=True, resolution=(10, 10), metadata=about)
    printed = cli("psf output=psf.tif beads=beads.tif")
    assert "channel 0: 6 beads used; rejected: none" in printed and "width at half maximum: z 9" in printed
    psf = Psf.read(tmp_path / "psf.tif")
    assert len(psf.weights) == 2 and psf.voxel == pytest.approx({"Z": 0.2, "Y": 0.1, "X": 0.1})
    assert not psf.kernel().notes and (tmp_path / "psf.preview.png").exists()
    assert "exists" in cli("psf output=psf.tif beads=beads.tif", fails=True)
    assert "never replaced" in cli("psf output=beads.tif beads=beads.tif overwrite=true", fails=True)
