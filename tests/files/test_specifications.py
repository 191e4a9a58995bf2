"""Metadata, as each format's specification or its own library has it."""

import gzip
import io
import shutil
import struct
from dataclasses import replace
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import h5py
import mrcfile
import nd2
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pydicom.data import get_testdata_file
from scipy.io import savemat

from recon import ReconError
from recon.files import Picture, read_picture, write_picture
from recon.files.metadata import Metadata
from recon.files.picture import upright
from recon.files.trial import try_format
from recon.threads import caught_warnings
from tests.files.samples import STACK, copied


def lost(name, to):
    return " ".join(try_format(Path(to), read_picture(name)))


def micro_manager(path, has_xml):
    """Three frames at two positions, with its header, its index and a resolution for a centimetre."""
    summary = b'{"MicroManagerVersion": "2.0", "Frames": 3, "Positions": 2, "Slices": 1, "Channels": 1, '
    summary += b'"Interval_ms": 5000, "ChNames": ["GFP"], "PixelType": "GRAY16", "Height": 24, "Width": 40}'
    images = "".join(
        f'<Image ID="Image:{p}"><Pixels ID="Pixels:{p}" DimensionOrder="XYCZT" Type="uint16" SizeX="40" SizeY="24" '
        'SizeZ="1" SizeC="1" SizeT="3" PhysicalSizeX="5" PhysicalSizeY="5" TimeIncrement="5000" TimeIncrementUnit="ms">'
        f'<Channel ID="Channel:{p}:0" Name="GFP" SamplesPerPixel="1"/>'
        + "".join(f'<TiffData FirstT="{t}" IFD="{2 * t + p}" PlaneCount="1"/>' for t in range(3))
        + "</Pixels></Image>"
        for p in range(2)
    )
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2015-01">{images}</OME>'
    planes = np.stack([STACK[t] + p for t in range(3) for p in range(2)])
    with tifffile.TiffWriter(path) as file:
        file.filehandle.write(bytes(32) + summary + b" " * (len(summary) % 2))
        for number, plane in enumerate(planes):
            imagej = "ImageJ=1.51\nframes=3\nunit=um\n"
            tags = [(51123, "s", 0, '{"Binning": 1}', False)] + [(269, "s", 0, xml, False)] * (has_xml and number == 0)
            options = {"metadata": None, "resolution": (2000, 2000), "resolutionunit": 3}
            file.write(plane, extratags=tags, description=imagej, **options)
    with tifffile.TiffFile(path, is_mmstack=False, is_ome=False) as file:
        # Micro-Manager puts a later page's pixels 162 bytes after the place that its index gives.
        places = [page.dataoffsets[0] - 162 if n else page.offset for n, page in enumerate(file.pages)]
        rows = [(0, 0, n // 2, n % 2, place) for n, place in enumerate(places)]
        first = file.pages.first.tags.get(269)
    with path.open("rb+") as stream:
        if first:  # there are two descriptions, which tifffile will not write
            stream.seek(first.offset)
            stream.write(struct.pack("<H", 270))
        end = stream.seek(0, 2)
        stream.write(struct.pack("<II", 3453623, len(rows)) + np.array(rows, "<u4").tobytes())
        stream.seek(8)
        stream.write(struct.pack("<8I", 54773648, end, 483765892, 0, 99384722, 0, 2355492, len(summary)))
    with tifffile.TiffFile(path) as file:
        assert file.series[0].axes == "TRYX"
    return planes


@pytest.mark.parametrize("has_xml", [True, False])
def test_micro_managers_positions_are_series_and_its_pixels_have_their_size(has_xml):
    planes = micro_manager(Path("a_MMStack.ome.tif"), has_xml)
    first, second = read_picture("a_MMStack.ome.tif"), read_picture("a_MMStack.ome.tif:1")
    assert first.axes == "TYX" and "holds 2 images" in first.notes[0]
    assert np.array_equal(first.pixels, planes[::2]) and np.array_equal(second.pixels, planes[1::2])
    assert second.metadata.voxel == pytest.approx({"Y": 5, "X": 5})
    assert (second.metadata.interval, second.metadata.channels) == (5, ("GFP",))


@pytest.mark.parametrize(("axes", "unit", "depth"), [("ZYX", "um", 1), ("ZYX", "nm", 1e-3), ("TYX", "um", None)])
def test_imagej_leaves_out_a_step_of_one(axes, unit, depth):
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(4, 4), metadata={"axes": axes, "unit": unit})
    assert read_picture("a.tif").metadata.voxel.get("Z") == depth


def test_a_step_that_is_unknown_does_not_become_one():
    write_picture(Path("a.tif"), Picture(STACK, "ZYX", metadata=Metadata({"Y": 0.5, "X": 0.5}, interval=2)))
    assert read_picture("a.tif").metadata.voxel == {"Y": 0.5, "X": 0.5}


def test_a_colour_nd2_is_stored_blue_first(monkeypatch):
    class File(SimpleNamespace):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    stored = np.broadcast_to(np.uint8([10, 20, 30]), (8, 8, 3))
    file = File(sizes={"Y": 8, "X": 8, "S": 3}, is_legacy=True, metadata=None, experiment=[])
    file.asarray, file.voxel_size = lambda _: stored, lambda: (1, 1, 1)
    monkeypatch.setattr(nd2, "ND2File", lambda _: file)
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    assert read_picture("a.nd2").pixels[0, 0].tolist() == [30, 20, 10]


@pytest.mark.parametrize(
    ("shape", "dtype", "axes"),
    [((8, 9, 5, 3), "f", "YXQQ"), ((8, 9, 6, 2), "F", "YXQQ"), ((8, 9, 3), "F", "YXQ"), ((8, 9, 3), "B", "YXS")],
)
def test_matlab_has_rows_and_columns_first(shape, dtype, axes):
    savemat("a.mat", {"a": np.ones(shape, dtype)})
    assert read_picture("a.mat").axes == read_picture(copied("a.mat")[1]).axes == axes
    write_picture(Path("b.mat"), Picture(np.ones((5, 8, 9, 3)), "QYXS"))
    assert read_picture("b.mat").axes == "QYXS"


def test_a_siemens_mosaic_is_the_volume_that_nibabel_reads():
    with caught_warnings():
        from nibabel.nicom.dicomwrappers import wrapper_from_data
    shutil.copy(Path(nibabel.__file__).parent / "nicom/tests/data/siemens_dwi_0.dcm.gz", "a.dcm.gz")
    dataset = pydicom.dcmread(io.BytesIO(gzip.decompress(Path("a.dcm.gz").read_bytes())))
    dataset.PixelData = np.random.default_rng(0).integers(0, 4096, (896, 896), np.uint16).tobytes()
    Path("series").mkdir()
    for number in (1, 2):
        dataset.InstanceNumber = number
        dataset.save_as(f"series/{number}.dcm")
    theirs, ours = wrapper_from_data(dataset), read_picture("series/1.dcm")
    assert ours.axes == "ZYX" and np.array_equal(ours.pixels, np.moveaxis(theirs.get_data(), -1, 0))
    assert ours.metadata.affine == pytest.approx(np.diag([-1, -1, 1, 1]) @ theirs.affine[:, [1, 0, 2, 3]], abs=1e-4)
    assert read_picture("series").pixels.shape == (2, 48, 128, 128)
    assert read_picture("a.dcm.gz").pixels.shape == (48, 128, 128)


def test_a_dose_is_a_volume_in_its_own_units():
    dataset = pydicom.dcmread(path := get_testdata_file("rtdose.dcm", download=False))
    picture = read_picture(path)
    assert picture.axes == "ZYX" and picture.metadata.voxel == pytest.approx({"Z": 5e3, "Y": 1e4, "X": 1e4})
    assert picture.pixels == pytest.approx(dataset.pixel_array * float(dataset.DoseGridScaling))


@given(st.integers(1, 8), st.integers(4, 7), st.integers(4, 7))
def test_a_mosaics_pattern_and_black_levels_turn_with_its_pixels(orientation, height, width):
    places = np.tile([[0, 1], [2, 3]], (4, 4))[:height, :width]
    turned = upright(Picture(places, "YX", metadata=Metadata(mosaic="RGgB", black=(0, 1, 2, 3))), orientation)
    assert turned.metadata.black == tuple(turned.pixels[:2, :2].ravel())
    assert turned.metadata.mosaic == "".join("RGgB"[i] for i in turned.pixels[:2, :2].ravel())


def test_a_plain_dng_keeps_its_levels():
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0)), (274, "H", 1, 3)]
    tags += [(50713, "H", 2, (2, 2)), (50714, "2I", 4, (129, 2, 65, 1, 66, 1, 67, 1)), (50717, "H", 1, 4095)]
    tifffile.imwrite("a.dng", STACK[0], photometric="cfa", extratags=tags, metadata=None)
    picture, copy = copied("a.dng", "b.ome.tif")
    for metadata in (picture.metadata, read_picture(copy).metadata):
        assert (metadata.mosaic, metadata.black, metadata.saturated) == ("BGGR", (67, 66, 65, 64.5), 4095)
    assert "is 64.5, and its white level is 4095" in picture.notes[0]
    assert "black and white levels" in lost("a.dng", "b.npy")


@pytest.mark.parametrize(("unit", "voxel"), [(None, {}), ("picometer", {"Y": 2e-4, "X": 3e-4}), ("parsec", {})])
def test_ome_zarr_keeps_a_scale_in_any_unit_or_none(unit, voxel):
    axes = [{"name": name, "type": "space"} | ({"unit": unit} if unit else {}) for name in "yx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [200, 300]}]}
    group = zarr.create_group(
        "a.zarr", zarr_format=2, attributes={"multiscales": [{"axes": axes, "datasets": [level]}]}
    )
    group.create_array("0", data=STACK[0])
    picture, copy = copied("a.zarr")
    assert picture.metadata.voxel == pytest.approx(voxel) and not lost("a.zarr", "b.zarr")
    if not voxel:
        written = zarr.open(copy).attrs["multiscales"][0]
        assert (written["axes"], written["datasets"]) == (axes, [level]) and "scale along Y, X" in lost(
            "a.zarr", "b.h5"
        )


def test_mrc_keeps_the_layout_of_its_extended_header():
    with mrcfile.new("a.mrc", STACK) as file:
        file.set_extended_header(np.arange(40, dtype=np.uint8).view("V1"))
        file.header.exttyp = b"SERI"
    with Path("a.mrc").open("rb+") as stream:
        stream.seek(128)  # nint and nreal
        stream.write(struct.pack("<hh", 8, 33))
    assert struct.unpack_from("<hh", copied("a.mrc")[1].read_bytes(), 128) == (8, 33)


@pytest.mark.parametrize(("kind", "corner"), [(1, 0), (2, 0.5)])
def test_a_geotiff_stays_in_its_place_on_a_finer_grid_too(kind, corner):
    tags = [(33550, "d", 3, (30, 20, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)), (34737, "s", 0, "WGS 84|")]
    tifffile.imwrite("a.tif", STACK[0], extratags=[*tags, (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, kind))])
    picture, copy = copied("a.tif")
    write_picture(Path("fine.tif"), replace(picture, pixels=picture.pixels.repeat(2, 0).repeat(2, 1), zoom=2))
    with tifffile.TiffFile("a.tif") as source, tifffile.TiffFile(copy) as same, tifffile.TiffFile("fine.tif") as fine:
        assert same.geotiff_metadata == source.geotiff_metadata
        assert fine.geotiff_metadata["ModelPixelScale"] == [15, 10, 0]
        assert fine.geotiff_metadata["ModelTiepoint"] == [corner, corner, 0, 5e5, 4e6, 0]
    assert not lost("a.tif", "b.tif") and "the georeferencing" in lost("a.tif", "b.png")


def test_whatever_else_a_file_holds_is_named_when_it_is_dropped():
    tifffile.imwrite("a.tif", STACK[0], description="Mouse 7", extratags=[(65001, "s", 0, "gain=3")], metadata=None)
    assert "its description" in lost("a.tif", "b.tif") and "65001" in lost("a.tif", "b.tif")
    with h5py.File("a.h5", "w") as file:
        file["entry/image"], file["remark"] = STACK, "text"
        file["entry"].attrs["operator"] = "night shift"
    assert "remark" in lost("a.h5", "b.h5") and "attributes of its groups" in lost("a.h5", "b.h5")
    stated = Metadata(interval=2, affine=np.eye(4), mosaic="RGGB", dpi=(300, 300))
    assert len(stated.lacking_in(Metadata(interval=1, affine=2 * np.eye(4), mosaic="BGGR"))) == 4


KERNEL = np.arange(1.0, 16).reshape(3, 5) ** 2
LISTED = [(x - 2, y - 1, KERNEL[y, x]) for x, y in product(range(5), range(3))]


@pytest.mark.parametrize(
    "text",
    [
        "x,y,value\n" + "".join(f"{x},{y},{value}\n" for x, y, value in LISTED),
        "value,y,x\n" + "".join(f"{value},{y},{x}\n" for x, y, value in LISTED),
        "row\tcol\tI\n" + "".join(f"{y}\t{x}\t{value}\n" + "\n" * (y == 1) for x, y, value in LISTED),
        ",X (um),Y (um),psf\n" + "".join(f"{i},{x / 10},{y / 10},{value}\n" for i, (x, y, value) in enumerate(LISTED)),
    ],
)
def test_a_table_of_places_is_its_grid(text):
    Path("a.txt").write_text(text)
    assert np.array_equal(read_picture("a.txt", allow_text=True).pixels, KERNEL)


@pytest.mark.parametrize(
    ("title", "rows", "cause"), [("", LISTED, "Name its columns"), ("x,y,v\n", LISTED[1:], "even")]
)
def test_a_doubtful_table_is_refused(title, rows, cause):
    Path("a.txt").write_text(title + "".join(f"{x},{y},{value}\n" for x, y, value in rows))
    with pytest.raises(ReconError, match=cause):
        read_picture("a.txt", allow_text=True)


@pytest.mark.parametrize("between", ["\n", "# next plane\n", ",,\n\n"])
def test_blocks_between_blank_lines_are_planes(between):
    volume = np.random.default_rng(0).random((3, 3, 3)).round(3)
    blocks = ["".join(",".join(map(str, row)) + "\n" for row in plane) for plane in volume]
    Path("a.txt").write_text(between.join(blocks))
    assert np.array_equal(read_picture("a.txt", allow_text=True).pixels, volume)
    Path("a.txt").write_text(blocks[0] + between + blocks[1] + blocks[2])
    with pytest.raises(ReconError, match="blocks of 3, 6 rows"):
        read_picture("a.txt", allow_text=True)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"optimize": True}])
@pytest.mark.parametrize("side", [40, 256, 16000])
def test_a_jpeg_that_states_more_than_it_holds_is_refused(options, side):
    stream = io.BytesIO()
    Image.fromarray(np.uint8(STACK[0] >> 4)).save(stream, "JPEG", **options)
    Path("whole.jpg").write_bytes(content := stream.getvalue())
    Path("a.jpg").write_bytes(content.replace(struct.pack(">BHH", 8, 24, 40), struct.pack(">BHH", 8, side, side)))
    assert read_picture("whole.jpg").pixels.shape == (24, 40)
    with pytest.raises(ReconError, match=f"ends before the {side}×{side}"):
        read_picture("a.jpg")


def test_a_jpeg_of_one_grey_is_not_too_short():
    for options in ({"progressive": True}, {"optimize": True}):
        Image.new("RGB", (1000, 1000)).save("a.jpg", **options)
        assert not read_picture("a.jpg").pixels.any()
