import io
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import png
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps
from scipy.io import loadmat, savemat

from recon import ReconError
from recon.files import find_images, read_picture, write_picture
from recon.files.picture import from_array
from tests.files.samples import copied

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (32, 48), np.uint8)
COLOUR = RNG.integers(0, 256, (32, 48, 3), np.uint8)
DEEP = RNG.integers(0, 65536, (32, 48, 3), np.uint16)


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    ("bits", "samples"), [(1, 1), (2, 1), (4, 1), (8, 1), (16, 1), (8, 2), (16, 2), (8, 3), (16, 3), (16, 4)]
)
def test_png_keeps_every_bit(bits, samples, interlace):
    values = RNG.integers(0, 2**bits, (9, 11, samples))
    writer = png.Writer(
        11,
        9,
        greyscale=samples < 3,
        alpha=samples % 2 == 0,
        bitdepth=bits,
        interlace=interlace,
        x_pixels_per_unit=5,
        y_pixels_per_unit=7,
    )
    with Path("a.png").open("wb") as stream:
        writer.write(stream, values.reshape(9, -1).tolist())
    picture, copy = copied("a.png")
    assert np.array_equal(np.atleast_3d(picture.interleaved()[0]), values * max(255 // (2**bits - 1), 1))
    *_, rows, info = png.Reader(bytes=copy.read_bytes()).read()
    assert (info["bitdepth"], info["physical"].y) == (bits, 7)
    assert np.array_equal(list(rows), values.reshape(9, -1))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_palette_gives_its_colours(name):
    image = Image.fromarray(COLOUR).quantize(17)
    image.save(name)
    assert np.array_equal(read_picture(name).pixels, image.convert("RGB"))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_an_image_is_turned_as_a_viewer_turns_it(name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(COLOUR).save(name, exif=exif)
    with Image.open(io.BytesIO(Path(name).read_bytes())) as image:
        assert np.array_equal(read_picture(name).pixels, ImageOps.exif_transpose(image))


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"compression": "lzw", "predictor": True},
        {"tile": (16, 16)},
        {"bigtiff": True},
        {"compression": "zstd"},
    ],
)
@pytest.mark.parametrize("pixels", [DEEP, DEEP[..., 0].astype(np.float32) / 7, DEEP[..., 0].astype(np.int16)])
def test_tiff_storage_does_not_matter(options, pixels):
    tifffile.imwrite("a.tif", pixels, **options)
    picture, copy = copied("a.tif")
    assert picture.pixels.dtype == tifffile.imread(copy).dtype == pixels.dtype
    assert np.array_equal(picture.pixels, pixels) and np.array_equal(tifffile.imread(copy), pixels)


def test_min_is_white_is_inverted():
    tifffile.imwrite("a.tif", GREY, photometric="miniswhite")
    tifffile.imwrite("b.tif", GREY > 99, photometric="miniswhite")
    assert np.array_equal(read_picture("a.tif").pixels, 255 - GREY)
    assert np.array_equal(tifffile.imread(copied("b.tif")[1]), GREY <= 99)


def test_planar_colour_with_alpha_becomes_a_png():
    planes = np.concatenate([COLOUR, GREY[..., None]], 2).transpose(2, 0, 1)
    tifffile.imwrite("a.tif", planes, photometric="rgb", planarconfig="separate", extrasamples=["unassalpha"])
    for name in ("b.png", "b.tif"):
        assert np.array_equal(Image.open(copied("a.tif", name)[1]), planes.transpose(1, 2, 0))


def test_imagej_axes_and_pixel_sizes_survive():
    stack = RNG.integers(0, 4096, (2, 4, 3, 8, 9), np.uint16)
    tifffile.imwrite(
        "a.tif", stack, imagej=True, resolution=(4.0, 5.0), metadata={"axes": "TZCYX", "spacing": 0.7, "unit": "um"}
    )
    with tifffile.TiffFile(copied("a.tif")[1]) as file:
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (4.0, 5.0))
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.7, "um")
        assert np.array_equal(file.asarray(), stack)


def test_ome_axes_pixel_sizes_and_names_survive():
    sizes = {"PhysicalSizeX": 0.11, "PhysicalSizeZ": 0.5, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(
        "a.ome.tif",
        np.ones((2, 5, 8, 9), np.float32),
        metadata={"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes},
    )
    with tifffile.TiffFile(copied("a.ome.tif")[1]) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (
            file.series[0].axes == "CZYX" and sizes.items() <= pixels.items() and pixels["Channel"][1]["Name"] == "GFP"
        )


def test_a_stack_saved_page_by_page_is_one_stack():
    for page in COLOUR.transpose(2, 0, 1):
        tifffile.imwrite("a.tif", page, append=True)
    assert np.array_equal(tifffile.imread(copied("a.tif")[1]), COLOUR.transpose(2, 0, 1))


def test_pnm_keeps_its_depth():
    Path("a.ppm").write_bytes(b"P6\n# by hand\n48 32\n4095\n" + (DEEP >> 4).astype(">u2").tobytes())
    picture, copy = copied("a.ppm")
    assert np.array_equal(picture.pixels, DEEP >> 4) and read_picture(copy).white == 4095
    Image.fromarray(GREY > 99).save("a.pbm")
    picture, copy = copied("a.pbm")
    assert np.array_equal(picture.pixels, 255 * (GREY > 99)) and np.array_equal(Image.open(copy), GREY > 99)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_several_arrays_need_a_key(name):
    save = (lambda arrays: np.savez(name, **arrays)) if name == "a.npz" else (lambda arrays: savemat(name, arrays))
    save({"image": GREY, "exposure": 2.0, "title": "cells"})
    assert np.array_equal(read_picture(name).pixels, GREY)
    save({"image": GREY, "psf": np.eye(3)})
    with pytest.raises(ReconError, match=r"several arrays \(image, psf\)"):
        read_picture(name)
    with pytest.raises(ReconError, match="Did you mean 'psf'"):
        read_picture(f"{name}:pfs")
    copy = copied(f"{name}:psf", f"b{name[1:]}")[1]
    assert np.array_equal((np.load if name == "a.npz" else loadmat)(copy)["psf"], np.eye(3))


def test_mat_7_3_has_its_axes_turned_back():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["image"] = GREY.T
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/image")
    with Path("a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(read_picture("a.mat").pixels, GREY)


def test_fits_keeps_its_type_and_header():
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(DEEP[..., 0], fits.Header({"CDELT1": 0.25}), "SCI")]).writeto(
        "a.fits"
    )
    pixels, header = fits.getdata(copied("a.fits")[1], header=True)
    assert np.array_equal(pixels, DEEP[..., 0]) and pixels.dtype == np.uint16 and header["CDELT1"] == 0.25


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"compression": "zlib"}, {"metadata": None, "compression": "lzw"}]
)
def test_a_truncated_stack_is_not_read_as_a_shorter_one(options):
    tifffile.imwrite("a.tif", RNG.integers(0, 256, (9, 32, 32), np.uint8), **options)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:6000])
    with pytest.raises(ReconError, match="truncated"):
        read_picture("a.tif")


def test_a_huge_image_is_refused_from_its_header():
    header = b"IHDR" + struct.pack(">IIBBBBB", 200_000, 200_000, 8, 0, 0, 0, 0)
    Path("a.png").write_bytes(png.signature + struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header)))
    with pytest.raises(ReconError, match="over the limit"):
        read_picture("a.png")


def test_a_file_is_known_by_its_content():
    Image.fromarray(GREY).save("a.png", "TIFF")
    assert np.array_equal(read_picture("a.png").pixels, GREY)
    np.save("objects.npy", np.array([{}, {}]))
    Path("page.png").write_text("<html>")
    Path("empty.tif").touch()
    for name, cause in {
        "objects.npy": "not numbers",
        "page.png": "not a PNG",
        "empty.tif": "empty",
        "no.png": "No such file",
    }.items():
        with pytest.raises(ReconError, match=f"{name}.*{cause}"):
            read_picture(name)


def test_a_failed_write_leaves_what_was_there():
    write_picture(Path("a.png"), from_array(GREY))
    with pytest.raises(ReconError, match="PNG cannot hold float64"):
        write_picture(Path("a.png"), from_array(GREY / 2))
    assert [path.name for path in Path().iterdir()] == ["a.png"] and np.array_equal(read_picture("a.png").pixels, GREY)


def test_a_folder_gives_its_images_and_nothing_else():
    for name in (".DS_Store", "._a.png", "notes.txt", "B.PNG", "é a.tif", "deep/c.npy", ".git/d.png"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert [str(path) for path in find_images(Path())] == ["B.PNG", "deep/c.npy", "é a.tif"]


@given(
    shape=st.lists(st.integers(1, 6), min_size=2, max_size=4),
    dtype=st.sampled_from("BHhifd"),
    suffix=st.sampled_from([".tif", ".npy", ".npz"]),
)
def test_any_array_comes_back_as_it_went(tmp_path_factory, shape, dtype, suffix):
    array, path = (100 * RNG.random(shape)).astype(dtype), tmp_path_factory.mktemp("trip") / f"a{suffix}"
    write_picture(path, from_array(array))
    back = read_picture(path).pixels
    assert back.dtype == array.dtype and np.array_equal(back.squeeze(), array.squeeze())
