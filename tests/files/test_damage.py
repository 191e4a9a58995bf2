"""Files that are cut short, changed, too large, or that point elsewhere."""

import json
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from recon import ReconError
from recon.files import read_picture
from recon.files.hdf5 import read_hdf5
from tests.files.samples import ENDINGS, STACK, save, save_dicom

PLANE = np.random.default_rng(0).integers(0, 256, (96, 144), np.uint8)


@pytest.mark.parametrize("ending", ENDINGS)
def test_truncated_and_oversized_files_are_refused_by_name(ending):
    save(path := Path(f"a{ending}"), PLANE)
    assert read_picture(path).pixels.shape[:2] == PLANE.shape
    with pytest.raises(ReconError, match=f"{path}: its (96×14|144×96).* values are over the limit.*max_pixels"):
        read_picture(path, max_pixels=10_000)
    victim = path / "0/0/0" if path.is_dir() else path
    victim.write_bytes(victim.read_bytes()[: victim.stat().st_size * 6 // 10])
    with pytest.raises(ReconError, match=f"{path}: it is truncated or damaged"):
        read_picture(path)


@pytest.fixture(scope="module", params=ENDINGS)
def valid(request, tmp_path_factory):
    save(path := tmp_path_factory.mktemp("valid") / f"a{request.param}", PLANE[:24, :32])
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
    return path, {file: file.read_bytes() for file in files}


@pytest.mark.slow
@settings(max_examples=30)
@given(changes=st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_changed_file_gives_pixels_or_one_line(valid, changes):
    path, contents = valid
    for number, (file, content) in enumerate(contents.items()):
        content = bytearray(content)
        for place, value in changes if number == changes[0][1] % len(contents) else ():
            content[int(place**2 * len(content))] = value  # mostly in the header
        file.write_bytes(content)
    try:
        picture = read_picture(path, max_pixels=10**6)
    except ReconError as error:
        assert str(error).startswith(f"Cannot read {path}") and "\n" not in str(error)
    else:
        assert picture.pixels.ndim == len(picture.axes) and picture.pixels.size <= 4 * 10**6


def test_a_mat_file_that_crashes_scipy_is_an_error():
    savemat("a.mat", {"a": PLANE})
    content = bytearray(Path("a.mat").read_bytes())
    content[content.index(struct.pack("<II", 2, PLANE.size)) + 1] = 255  # the type of its numbers
    Path("a.mat").write_bytes(content)
    with pytest.raises(ReconError, match="damaged"):
        read_picture("a.mat")


def lie(name, offset, content):
    save(Path(name), PLANE)
    with Path(name).open("r+b") as stream:
        stream.seek(offset)
        stream.write(content)


def test_a_header_that_lies_takes_no_memory():
    lie("a.nii", 42, struct.pack("<2h", 16_000, 16_000))
    lie("a.mrc", 0, struct.pack("<2i", 16_000, 16_000))
    lie("a.fits", 3 * 80, b"".join(f"NAXIS{n}  = {16_000:20}".ljust(80).encode() for n in (1, 2)))
    save_dicom("a.dcm", PLANE, Rows=16_000, Columns=16_000)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("image", (16_000, 16_000), "u1", chunks=(64, 64))[0, 0] = 1
    zarr.create_array("a.zarr", shape=(16_000, 16_000), chunks=(64, 64), dtype="u1")
    tracemalloc.start()
    try:
        for path in Path().iterdir():
            with pytest.raises(ReconError, match="16000×16000 values that"):
                read_picture(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_no_file_makes_us_read_another_folder():
    Path("own").mkdir()
    STACK.tofile("secret.bin")
    with h5py.File("secret.h5", "w") as file:
        file["data"] = STACK
    with h5py.File("own/a.h5", "w") as file:
        file["link"], file["alias"] = h5py.ExternalLink("../secret.h5", "/"), h5py.SoftLink("/link/data")
        file.create_dataset("stored", STACK.shape, STACK.dtype, external=[("secret.bin", 0, STACK.nbytes)])
        layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
        layout[:] = h5py.VirtualSource("../secret.h5", "data", STACK.shape)
        file.create_virtual_dataset("virtual", layout)
    for key in ("", ":link/data", ":stored", ":virtual", ":alias"):
        with pytest.raises(ReconError, match=r"not followed|Unknown array"):
            read_picture(f"own/a.h5{key}")
    zarr.create_array("own/a.zarr", shape=STACK.shape, dtype="u2", compressors=None, zarr_format=2)
    Path("own/a.zarr/0.0.0").symlink_to("../../secret.bin")
    with pytest.raises(ReconError, match="not followed"):
        read_picture("own/a.zarr")


def test_a_zarr_of_pickles_is_not_opened():
    zarr.create_array("a.zarr", data=STACK, zarr_format=2)
    described = json.loads(Path("a.zarr/.zarray").read_text())
    Path("a.zarr/.zarray").write_text(json.dumps(described | {"compressor": {"id": "pickle"}}))
    with pytest.raises(ReconError, match="pickle"):
        read_picture("a.zarr")


def test_a_missing_hdf5_filter_is_not_called_damage():
    with h5py.File("a.h5", "w") as file:
        item = file.create_dataset(
            "image", PLANE.shape, "u1", chunks=PLANE.shape, compression=256, allow_unknown_filter=True
        )
        item.id.write_direct_chunk((0, 0), PLANE.tobytes())
    for read in (lambda: read_picture("a.h5"), lambda: read_hdf5(Path("a.h5"), "image", ())):
        with pytest.raises(ReconError, match=r"a\.h5.*pip install hdf5plugin"):
            read()
