import numpy as np
import pytest
import tifffile
from scipy import special

from recon.cli import main
from recon.estimation.psfs.measures import half_widths
from recon.estimation.psfs.microscope import Microscope
from recon.physics.operators.psf import Psf


def debye(lens, wavelength, z, radius):
    """The scalar integral over a uniform pupil, by quadrature."""
    rho, k = (np.arange(400) + 0.5) / 400, 2e3 * np.pi / wavelength
    phase = np.exp(1j * k * z[..., None] * np.sqrt(lens.immersion**2 - (lens.na * rho) ** 2))
    return np.abs((special.j0(k * lens.na * radius[..., None] * rho) * phase * rho).sum(-1)) ** 2


def section(psf, voxel):
    plane = psf[:, psf.shape[1] // 2] / psf.max()
    z, x = (step * (np.arange(n) - n // 2) for step, n in zip((voxel["Z"], voxel["X"]), plane.shape, strict=True))
    return plane, *np.meshgrid(z, np.abs(x), indexing="ij")


@pytest.mark.slow
@pytest.mark.parametrize(("na", "immersion", "pixel", "step"), [(1.4, 1.515, 0.05, 0.15), (0.5, 1.0, 0.25, 1.0)])
def test_a_widefield_psf_is_the_diffraction_integral(na, immersion, pixel, step):
    lens, voxel = Microscope("widefield", na, 520, immersion), {"Z": step, "Y": pixel, "X": pixel}
    psf = lens.psf(voxel, (9, 33, 33))
    plane, z, radius = section(psf, voxel)
    expected = debye(lens, 520, z, radius)
    np.testing.assert_allclose(plane, expected / expected.max(), atol=0.01)
    assert half_widths(psf)[2] * pixel == pytest.approx(0.514 * 0.52 / na, rel=0.03)  # Airy's


@pytest.mark.slow
def test_a_closed_pinhole_gives_the_product_of_the_two_beams_and_an_open_one_less():
    voxel = {"Z": 0.15, "Y": 0.04, "X": 0.04}
    closed, wide = (Microscope("confocal", 1.2, 520, 1.333, 488, pinhole) for pinhole in (0.05, 1.0))
    psf = closed.psf(voxel, (7, 21, 21))
    plane, z, radius = section(psf, voxel)
    expected = debye(closed, 520, z, radius) * debye(closed, 488, z, radius)
    np.testing.assert_allclose(plane, expected / expected.max(), atol=0.015)
    assert (half_widths(wide.psf(voxel, (7, 21, 21))) > 1.1 * half_widths(psf)).all()


def test_the_command_keeps_the_voxel_size_and_warns_of_undersampling(tmp_path, capsys):
    about = {"axes": "ZYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((4, 20, 20), "u2"), imagej=True, resolution=(5, 5), metadata=about)
    keys = ["microscope=widefield", "na=1.3", "wavelength=520", "immersion=oil"]
    assert main(["psf", f"output={tmp_path / 'p.tif'}", f"like={tmp_path / 'a.tif'}", *keys]) == 0
    assert "undersampled" in capsys.readouterr().err
    psf = Psf.read(tmp_path / "p.tif")
    assert psf.voxel == pytest.approx({"Z": 0.5, "Y": 0.2, "X": 0.2}) and psf.weights.sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("na=1.4 wavelength=520 immersion=water voxel=0.1", "na=1.4 is impossible"),
        ("na=1.4 wavelength=520", "does not state its voxel size"),
        ("na=1.4 wavelength=0.52 voxel=0.1", "nanometres"),
        ("na=1.4 wavelength=520 voxel=65", "do not fit"),
        ("na=1.4", "needs wavelength"),
    ],
)
def test_impossible_optics_are_refused(cli, tmp_path, keys, message):
    np.save(tmp_path / "a.npy", np.zeros((20, 20)))
    assert message in cli(f"psf output=p.tif like=a.npy microscope=widefield {keys}", fails=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
