import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from recon import ReconError
from recon.physics import load_kernel


@given(
    name=st.sampled_from(["gaussian", "box", "disc", "shake", "random"]),
    size=st.integers(1, 31),
    seed=st.integers(0, 999),
)
def test_named_kernels_are_centred_distributions(name, size, seed):
    kernel = load_kernel(f"{name}:{size}", rng=np.random.default_rng(seed)).weights
    assert kernel.min() >= 0 and kernel.sum() == pytest.approx(1)
    assert np.allclose(ndimage.center_of_mass(kernel), np.array(kernel.shape) // 2, atol=0.51)


def test_the_gaussian_is_that_of_scipy():
    impulse = np.pad([[1.0]], 4)
    assert np.allclose(
        load_kernel("gaussian:1.2").weights, ndimage.gaussian_filter(impulse, 1.2, radius=4, mode="constant")
    )


def test_a_rough_psf_is_tidied_and_says_how(tmp_path):
    psf = np.roll(7 * np.pad(load_kernel("gaussian:1").weights, 5), (3, -4), (0, 1))
    psf[0, 0] = -0.01
    np.save(tmp_path / "psf.npy", psf)
    kernel, notes = load_kernel(tmp_path / "psf.npy")
    assert kernel.min() == 0 and kernel.sum() == pytest.approx(1)
    assert all(said in " ".join(notes) for said in ("negative values", "summed to 7", "off centre by [3, -4]"))
    moved = load_kernel(tmp_path / "psf.npy", recenter=True).weights
    assert np.allclose(ndimage.center_of_mass(moved), np.array(moved.shape) // 2)


def test_the_background_of_a_bead_is_subtracted(tmp_path):
    bead = np.pad(load_kernel("gaussian:1").weights, 12)
    np.save(tmp_path / "psf.npy", np.random.default_rng(0).normal(bead + 0.002, 1e-4))
    kernel, notes = load_kernel(tmp_path / "psf.npy")
    assert np.abs(kernel - bead).sum() < 0.02 and "flat background" in notes[0]


@pytest.mark.parametrize(("value", "cause"), [(0.0, "all zero"), (np.nan, "all NaN")])
def test_an_empty_psf_is_refused_by_name(tmp_path, value, cause):
    np.save(tmp_path / "psf.npy", np.full((5, 5), value))
    with pytest.raises(ReconError, match=f"psf.npy is {cause}"):
        load_kernel(tmp_path / "psf.npy")


@pytest.mark.parametrize(
    ("name", "message"),
    [("gausian:2", "Did you mean 'gaussian'"), ("box:-3", "needs a size"), ("disc:x", "needs a size")],
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(ReconError, match=message):
        load_kernel(name)
