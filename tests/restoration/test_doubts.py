import numpy as np
import pytest
from scipy import ndimage

import recon
from recon.physics.operators.kernels import shake
from tests.problems import photograph
from tests.scenes import blurred, counted, discs

pytestmark = pytest.mark.filterwarnings("ignore:.*(PSF|noise|light):UserWarning")
X = photograph(96)


def noisy(x):
    return np.random.default_rng(0).normal(x, 0.02)


@pytest.mark.slow
def test_the_right_psf_raises_no_doubt():
    assert recon.restore(noisy(blurred(X, 1.2)), "gaussian:1.2", strict=True).doubts == []
    assert recon.restore(noisy(ndimage.convolve(X, shake(15))), shake(15), strict=True).doubts == []
    assert recon.restore(counted(blurred(discs())), "gaussian:1.5", strict=True).doubts == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")  # no scene fits, so deq need not settle
@pytest.mark.parametrize(("image", "psf"), [(blurred(X, 1.2), "gaussian:3.6"), (X, "shake:15")])
def test_a_wrong_psf_raises_one(image, psf):
    with pytest.warns(UserWarning, match="PSF"):
        result = recon.restore(noisy(image), psf)
    assert "psf" in result.doubts[0] and result.record["doubts"] == result.doubts


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "cause"), [(0.004, "understated"), (0.1, "likely too high")])
def test_a_wrong_noise_level_raises_one(sigma, cause):
    assert cause in " ".join(recon.restore(noisy(blurred(X, 1.2)), "gaussian:1.2", noise_sigma=sigma).doubts)


def test_lost_light_raises_one():
    y = counted(discs(64) / 25)
    assert "less light" in recon.restore(y, method="tv", keep_brightness=False).doubts[0]


@pytest.mark.slow
def test_strict_makes_it_an_error_and_writes_nothing(cli, tmp_path):
    np.save("in.npy", noisy(X))
    assert "strict=false" in cli("restore in.npy psf=shake:15 strict=true", fails=True)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_the_advice_for_a_stopped_solver_names_a_key_that_exists():
    keys = {"method": "tv", "method_weight": 5, "method.solver.max_steps": 2}
    with pytest.warns(recon.ConvergenceWarning, match=r"method\.solver\.max_steps \(with method=tv\)"):
        recon.restore(noisy(X), **keys)
    with pytest.raises(recon.ReconError, match="Not converged"):
        recon.restore(noisy(X), strict=True, **keys)


def test_a_result_that_is_mostly_amplified_rounding_raises_one():
    x = 30 + 4 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 1.5) + np.linspace(0, 6, 64)
    y = np.uint8(np.rint(blurred(x, 1.0)))
    with pytest.warns(UserWarning, match="no better than the input"):
        result = recon.restore(y, "gaussian:1")
    assert [doubt.code for doubt in result.doubts] == ["unstable"]
    assert np.std(result.image - x) > 0.8 * np.std(y - x)  # so the doubt was due


@pytest.mark.parametrize("part", [np.s_[:2], np.s_[:, :5]])
def test_a_strip_thinner_than_a_block_is_restored(part):
    y = np.stack([noisy(X)[part], noisy(X.T)[part]])
    assert np.abs(recon.restore(y, axes="TYX").image - y).max() < 0.2
