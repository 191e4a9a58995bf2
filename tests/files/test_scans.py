"""Scanners' own files: BART, ISMRMRD, fastMRI, Data Exchange and NXtomo."""

from pathlib import Path

import h5py
import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import transform

import recon
from recon import ReconError
from recon.files import Picture, read_picture, write_picture
from recon.files.folders import contents
from recon.measurement.instruments.mri import kspace_slices
from tests.measurement.test_scanners import HEAD

RNG = np.random.default_rng(0)


def noise(*shape):
    return (RNG.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def centred_fft(image, axes):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def save_cfl(name, array):
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))} \n# Command\nphantom\n")
    array.astype(np.complex64).T.tofile(f"{name}.cfl")


@given(st.sampled_from([(6, 7, 1), (1, 6, 7), (6, 1, 7), (5, 6, 7)]), st.lists(st.integers(1, 2), max_size=13))
def test_barts_files_are_written_as_they_were_read(space, more):
    save_cfl("a", array := noise(*space, *more))
    picture = read_picture("a.cfl")
    write_picture(Path("b.cfl"), picture)
    assert picture.pixels.shape[-2:] == (6, 7) and Path("b.cfl").read_bytes() == Path("a.cfl").read_bytes()
    assert tuple(map(int, Path("b.hdr").read_text().split()[2:])) == (*array.shape, *[1] * (16 - array.ndim))


def test_barts_dimensions_have_their_meanings():
    save_cfl("a", array := noise(1, 6, 7, 3, *[1] * 9, 2))
    assert np.array_equal(kspace_slices(read_picture("a.hdr")), array.squeeze().transpose(3, 2, 0, 1))
    save_cfl("a", centred_fft(volume := noise(4, 6, 7, 2), (0, 1, 2)))
    assert kspace_slices(read_picture("a.cfl")) == pytest.approx(
        np.moveaxis(centred_fft(volume, (1, 2)), 3, 1), abs=1e-5
    )
    write_picture(Path("b.cfl"), Picture(HEAD[:30].astype(np.float32), "YX"))
    assert np.array_equal(np.fromfile("b.cfl", np.complex64).reshape(40, 30).T, read_picture("b.cfl").pixels)
    assert contents(Path()) == ([Path("a.cfl"), Path("b.cfl")], [])


@pytest.mark.parametrize(
    ("header", "cause"), [("6 8", "too short"), ("6 6", "more values"), (None, "b.hdr is missing")]
)
def test_a_cfl_needs_its_own_header(header, cause):
    noise(6, 7).tofile("b.cfl")
    if header:
        Path("b.hdr").write_text(f"# Dimensions\n{header}\n")
    with pytest.raises(ReconError, match=cause):
        read_picture("b.cfl")


def header(encoded, shown, centre=0, trajectory="cartesian"):
    """Pixels of 2 mm."""
    xsd = ismrmrd.xsd

    def space(x, y, z=1):
        field = xsd.fieldOfViewMm(x=2.0 * x, y=2.0 * y, z=2.0 * z)
        return xsd.encodingSpaceType(matrixSize=xsd.matrixSizeType(x=x, y=y, z=z), fieldOfView_mm=field)

    encoding = xsd.encodingType(
        encodedSpace=space(*encoded),
        reconSpace=space(*shown),
        encodingLimits=xsd.encodingLimitsType(kspace_encoding_step_1=xsd.limitType(center=centre)),
        trajectory=xsd.trajectoryType(trajectory),
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=128_000_000)
    return xsd.ToXML(xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding]))


def save_lines(name, xml, lines):
    with ismrmrd.Dataset(name) as file:
        file.write_xml_header(xml)
        scan = ismrmrd.Acquisition.from_array(noise(2, 99))
        scan.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
        file.append_acquisition(scan)
        for values, centre, counters in lines:
            line = ismrmrd.Acquisition.from_array(values.astype(np.complex64), center_sample=centre)
            for counter, value in counters.items():
                setattr(line.idx, counter, value)
            file.append_acquisition(line)


def test_ismrmrds_lines_are_placed_by_their_counters():
    """A partial echo, partial Fourier, two slices and two averages."""
    full = noise(2, 2, 12, 10)
    lines = [
        (full[z, :, 2:, y] + error, 4, {"kspace_encode_step_1": y - 3, "slice": z, "average": int(error > 0)})
        for z in (1, 0)
        for y in range(3, 10)
        for error in (-1, 1)
    ]
    save_lines("a.mrd", header((12, 10), (6, 10), centre=2), lines)
    picture, full[:, :, :2], full[..., :3] = read_picture("a.mrd"), 0, 0
    assert picture.axes == "ZCYX" and picture.pixels == pytest.approx(full, abs=1e-6) and "1 of its" in picture.notes[0]
    save_lines("b.h5", header((12, 10), (6, 10), trajectory="spiral"), lines)
    with pytest.raises(ReconError, match="trajectory is spiral"):
        read_picture("b.h5")


@pytest.mark.parametrize("depth", [1, 4])
def test_ismrmrd_gives_the_image_without_its_oversampling(depth):
    scene = np.pad(transform.resize(HEAD, (8, 16))[..., None] * np.arange(1, depth + 1), ((4, 4), (0, 0), (0, 0)))
    scene = scene + 0.1
    kspace = centred_fft(scene, (0, 1, 2))
    steps = [{"kspace_encode_step_1": y, "kspace_encode_step_2": z} for y in range(16) for z in range(depth)]
    lines = [(kspace[None, :, *step.values()], 8, step) for step in steps]
    save_lines("a.h5", header((16, 16, depth), (8, 16, depth), centre=8), lines)
    result = recon.restore("a.h5", physics="mri", method="pseudo_inverse", noise_sigma=1e-5, output="b.nii")
    assert result.image == pytest.approx(scene[4:12].squeeze(), abs=1e-3)
    assert read_picture("b.nii").metadata.voxel["X"] == 2000 and "ISMRMRD header" in result.notes[-1]


def test_fastmris_header_gives_the_field_of_view_and_the_voxel():
    with h5py.File("a.h5", "w") as file:
        file["kspace"] = centred_fft(np.pad(HEAD, ((20, 20), (0, 0))), (0, 1))[None].astype(np.complex64)
        file["ismrmrd_header"] = header((80, 40), (40, 40))
    result = recon.restore("a.h5", physics="mri", method="pseudo_inverse", noise_sigma=1e-5, output="b.h5")
    assert result.image == pytest.approx(HEAD, abs=1e-3) and "ismrmrd_header" in result.notes[-1]
    assert read_picture("b.h5").metadata.voxel == {"Z": 2000, "Y": 2000, "X": 2000}


ANGLES = np.linspace(0, 360, 60, endpoint=False)
DARK, FLAT = RNG.uniform(90, 110, (2, 40)), RNG.uniform(900, 1100, (2, 40))
SUMS = transform.radon(HEAD * (np.hypot(*np.ogrid[-20:20, -20:20]) < 19), ANGLES).T[:, None] * [[0.02], [0.04]]
COUNTS = DARK + (FLAT - DARK) * np.exp(-SUMS)


def slices(name):
    return recon.restore(name, physics="tomography", method="pseudo_inverse", stripes=False, bad_pixels=False).image


def save_exchange(name, axes="theta:y:x"):
    order = [["theta", "y", "x"].index(axis) for axis in axes.split(":")]
    with h5py.File(name, "w") as file:
        for key, frames in {"data": COUNTS, "data_white": [FLAT] * 3, "data_dark": [DARK]}.items():
            file[f"exchange/{key}"] = np.transpose(frames, order)
        file["exchange/theta"], file["exchange/data"].attrs["axes"] = ANGLES, axes


@pytest.mark.slow
def test_projections_are_the_same_in_any_order_of_axes_and_as_nxtomo():
    save_exchange("usual.h5")
    expected = slices("usual.h5")
    assert np.corrcoef(expected[1].ravel(), HEAD.ravel())[0, 1] > 0.8
    for axes in ("y:theta:x", "x:y:theta"):
        save_exchange("other.h5", axes)
        assert slices("other.h5") == pytest.approx(expected, abs=1e-6)
    with h5py.File("a.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.stack([DARK, FLAT + 5, *COUNTS[:9], 0 * DARK, *COUNTS[9:], FLAT - 5])
        detector["image_key"] = [2, 1, *[0] * 9, 3, *[0] * 51, 1]
        file["entry/sample/rotation_angle"] = np.radians([0, 0, *ANGLES[:9], 0, *ANGLES[9:], 0])
        file["entry/sample/rotation_angle"].attrs["units"] = "rad"
        file["entry/data/data"], file["entry/preview"] = h5py.SoftLink("/entry/instrument/detector/data"), HEAD
    assert slices("a.nxs") == pytest.approx(expected, abs=1e-5)
