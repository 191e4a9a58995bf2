"""Each format is written by its own library, and our copy is read by that library again."""

import sys
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy import wcs
from astropy.io import fits
from PIL import ExifTags, Image, ImageCms
from scipy.io import loadmat, savemat

from recon import ReconError
from recon.files import Picture, find_images, read_picture, write_picture
from recon.files.metadata import Metadata
from recon.files.stacks import open_stack, open_volumes
from recon.files.trial import try_format
from tests.files.samples import STACK, copied, save_dicom, save_dng

VOXEL = {"Z": 0.5, "Y": 0.2, "X": 0.1}
CELLS = Picture(np.stack([STACK, STACK // 2], 1), "ZCYX", metadata=Metadata(VOXEL, channels=("DAPI", "α-GFP <2>")))
OBLIQUE = np.array([[0, -0.8, 0.6, 10], [2, 0, 0, -20], [0, 0.6, 0.8, 5], [0, 0, 0, 1.0]])


def doubled(name, to):
    picture = read_picture(name)
    pixels = picture.pixels.repeat(2, -1).repeat(2, -2)
    write_picture(Path(to), replace(picture, pixels=pixels, metadata=picture.metadata.finer(2), zoom=2))


def test_hdf5_is_as_h5py_shows_it_and_keeps_its_place_and_attributes():
    with h5py.File("a.h5", "w") as file:
        file["entry/raw"], file["entry/alias"], file.attrs["site"] = STACK, h5py.SoftLink("raw"), "north"
        file["entry/raw"].attrs.update({"element_size_um": [0.5, 0.2, 0.1], "exposure": 3})
    picture, copy = copied("a.h5")
    assert picture.metadata.voxel == VOXEL and np.array_equal(read_picture("a.h5:/entry/alias").pixels, STACK)
    with h5py.File(copy) as file:
        assert np.array_equal(file["entry/raw"], STACK) and file.attrs["site"] == "north"
        assert file["entry/raw"].attrs["exposure"] == 3


def test_mat_structs_version_4_and_axes():
    savemat("a.mat", {"scan": {"image": STACK[0], "gain": 2.0, "name": "cells"}}, do_compression=True)
    savemat("old.mat", {"image": STACK[0] / 1}, format="4")
    for source in ("a.mat", "a.mat:scan.image", "old.mat"):
        assert np.array_equal(read_picture(source).pixels, STACK[0])
    with pytest.raises(ReconError, match="over the limit"):
        read_picture("a.mat", max_pixels=100)
    for axes in ("ZYX", "QYX", "YXQ"):
        write_picture(Path("b.mat"), Picture(STACK, axes))
        assert read_picture("b.mat").axes == axes and np.array_equal(loadmat("b.mat")["image"], STACK)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_its_place_in_the_patient(kind):
    image = kind(STACK.T.astype(np.int16), OBLIQUE)
    image.header.set_slope_inter(0.5, -10)
    image.to_filename("a.nii.gz")
    picture, copy = copied("a.nii.gz")
    assert picture.axes == "ZYX" and picture.metadata.voxel == pytest.approx({"Z": 1e3, "Y": 1e3, "X": 2e3})
    assert np.array_equal(nibabel.load(copy).get_fdata(), STACK.T * 0.5 - 10)
    assert np.allclose(nibabel.load(copy).affine, OBLIQUE)
    doubled("a.nii.gz", "b.nii")
    assert np.allclose(nibabel.load("b.nii").affine @ [6.5, 8.5, 2, 1], OBLIQUE @ [3, 4, 2, 1])


def test_a_dicom_series_is_sorted_rescaled_and_placed():
    tags = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "PixelSpacing": [0.7, 0.4], "RescaleIntercept": -1024}
    for name, z in zip("DBEAC", range(5), strict=True):
        save_dicom(f"ct/{name}", STACK[z], ImagePositionPatient=[3 - 2 * z, 4, 5], RescaleSlope=z + 1, **tags)
    assert np.array_equal(read_picture("ct/B").pixels, STACK[1] * 2.0 - 1024)
    for source in ("ct", "ct/B:series"):
        image = nibabel.load(copied(source, "ct.nii.gz")[1])
        assert np.array_equal(image.get_fdata().T, STACK * np.arange(1.0, 6)[:, None, None] - 1024)
        assert np.allclose(image.affine @ [10, 20, 3, 1], [-(3 - 6), -(4 + 10 * 0.4), 5 - 20 * 0.7, 1])
    Path("ct/E").unlink()
    assert "some may be missing" in read_picture("ct").notes[0]


def test_mrc_keeps_its_cell_origin_and_labels():
    with mrcfile.new("a.mrc", STACK.astype(np.float32)) as file:
        file.voxel_size, file.header.origin = (1.0, 2.0, 3.0), (4, 5, 6)
        file.add_label("a map")
    picture, copy = copied("a.mrc", "b.mrc.gz")
    assert picture.metadata.voxel == pytest.approx({"Z": 3e-4, "Y": 2e-4, "X": 1e-4})
    with mrcfile.open(copy) as file:
        assert np.array_equal(file.data, STACK) and file.voxel_size.tolist() == (1, 2, 3)
        assert file.header.origin.tolist() == (4, 5, 6) and "a map" in file.get_labels()


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.h5", "a.zarr"])
def test_axes_voxel_and_names_pass_between_formats(name):
    write_picture(Path(name), CELLS)
    assert try_format(Path(name), CELLS) == []
    with tifffile.TiffFile(copied(name, "b.ome.tif")[1]) as file:
        axes, pixels = file.series[0].axes, tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert np.array_equal(file.asarray().transpose([axes.index(a) for a in "ZCYX"]), CELLS.pixels)
    assert {axis: pixels[f"PhysicalSize{axis}"] for axis in "ZYX"} == VOXEL and pixels["Channel"][1][
        "Name"
    ] == "α-GFP <2>"
    assert open_stack(name).count == 10 and np.array_equal(open_volumes(name).read(1)[0], STACK // 2)


def test_what_a_format_cannot_hold_is_named():
    (note,) = try_format(Path("a.npy"), CELLS)
    assert "axes (ZCYX)" in note and "voxel size along Z, Y, X" in note and "channel names" in note
    assert try_format(Path("a.nii"), CELLS) == ["Not kept in a.nii: the channel names."]


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_and_plain_zarr(version):
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    steps = [{"type": "scale", "scale": [500, 200, 100]}, {"type": "translation", "translation": [0, 0, 3000]}]
    ome = {"multiscales": [{"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}]}
    group = zarr.create_group("a.zarr", zarr_format=version, attributes=ome if version == 2 else {"ome": ome})
    group.create_array("s0", data=STACK)
    for _ in range(2):  # the second replaces the first
        copy = zarr.open(copied("a.zarr")[1], mode="r")
    (level,) = (copy.attrs if version == 2 else copy.attrs["ome"])["multiscales"][0]["datasets"]
    scale, shift = level["coordinateTransformations"]
    assert scale["scale"] == pytest.approx([0.5, 0.2, 0.1]) and shift["translation"] == [0, 0, 3]
    assert np.array_equal(copy[level["path"]], STACK)
    zarr.create_array("b.zarr", data=STACK, zarr_format=version, attributes={"site": "north"})
    copy = zarr.open_array(copied("b.zarr")[1], mode="r")
    assert np.array_equal(copy, STACK) and copy.attrs["site"] == "north"
    assert [path.name for path in find_images(Path())] == ["a.zarr", "b.zarr", "copy_a.zarr", "copy_b.zarr"]


def test_a_look_up_table_only_tints():
    table = np.stack([np.arange(2**16, dtype=np.uint16), *np.zeros((2, 2**16), np.uint16)])
    tifffile.imwrite("a.tif", STACK[0], photometric="palette", colormap=table)
    tifffile.imwrite("b.tif", STACK[0], imagej=True, photometric="miniswhite")
    tifffile.imwrite("c.tif", STACK[0].astype(np.uint8), imagej=True, colormap=table[:, ::256])
    for name in ("a.tif", "b.tif", "c.tif"):
        picture, copy = copied(name)
        with tifffile.TiffFile(name) as given, tifffile.TiffFile(copy) as file:
            assert np.array_equal(picture.pixels, given.asarray()) and np.array_equal(file.asarray(), given.asarray())
            assert file.pages[0].photometric == given.pages[0].photometric
            assert np.array_equal(file.pages[0].colormap, given.pages[0].colormap)


def test_a_tiff_states_a_voxel_only_where_it_is_meant():
    for resolution, unit, voxel in (((1e5, 5e4), 3, {"X": 0.1, "Y": 0.2}), ((300, 300), 2, {}), ((1, 1), 1, {})):
        tifffile.imwrite("a.tif", STACK[0], resolution=resolution, resolutionunit=unit)
        assert read_picture("a.tif").metadata.voxel == pytest.approx(voxel)


def test_a_unit_beyond_ascii_is_written_as_imagej_writes_it():
    tifffile.imwrite(
        "a.tif", STACK[0], description="ImageJ=1.54f\nunit=µm\n".encode("cp1252"), metadata=None, resolution=(4, 4)
    )
    assert read_picture(copied("a.tif")[1]).metadata.voxel == {"Y": 0.25, "X": 0.25}


def save_ome_set(names):
    links = (
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{n}">urn:uuid:{z}</UUID></TiffData>'
        for z, n in enumerate(names)
    )
    sizes = f'DimensionOrder="XYZCT" Type="uint16" SizeX="40" SizeY="24" SizeZ="{len(names)}" SizeC="1" SizeT="1"'
    bodies = [f'<Image ID="Image:0"><Pixels {sizes}><Channel SamplesPerPixel="1"/>{"".join(links)}</Pixels></Image>']
    bodies += [f'<BinaryOnly MetadataFile="{names[0]}" UUID="urn:uuid:0"/>'] * len(names)
    Path("set").mkdir(exist_ok=True)
    for z, name in enumerate(names):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
        )
        tifffile.imwrite(Path("set", name), STACK[z], description=f"{xml}{bodies[z]}</OME>", metadata=None)


def test_a_set_of_ome_files_is_one_stack_and_stays_in_its_folder():
    save_ome_set([f"z{z}.ome.tif" for z in range(5)])
    assert np.array_equal(read_picture("set/z3.ome.tif").pixels, STACK) and len(find_images(Path("set"))) == 1
    Path("set/z2.ome.tif").unlink()
    with pytest.raises(ReconError, match=r"z2\.ome\.tif is missing"):
        read_picture("set/z0.ome.tif")
    save_ome_set(["a.ome.tif", "../elsewhere.ome.tif"])
    with pytest.raises(ReconError, match="outside its own folder"):
        read_picture("set/a.ome.tif")


@pytest.mark.parametrize("name", ["b.jpg", "b.png", "b.tif"])
@pytest.mark.parametrize("source", ["a.jpg", "a.webp", "a.tif"])
def test_a_photograph_keeps_its_profile_and_exif(source, name):
    profile, exif = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), Image.Exif()
    exif.update({ExifTags.Base.Model: "Pinhole", ExifTags.Base.Orientation: 6, ExifTags.IFD.Exif: {34855: 800}})
    Image.fromarray(STACK[:3].T.astype(np.uint8)).save(source, icc_profile=profile, exif=exif.tobytes())
    with Image.open(copied(source, name)[1]) as image:
        kept = image.getexif()
        assert image.size == (40, 24) and image.info["icc_profile"] == profile and kept.get(274, 1) == 1
        assert kept[ExifTags.Base.Model] == "Pinhole" and kept.get_ifd(ExifTags.IFD.Exif)[34855] == 800


def test_camera_raw_is_the_sensors_own_mosaic():
    save_dng("a.dng", STACK[0])
    picture, copy = copied("a.dng", "a.ome.tif")
    assert np.array_equal(picture.pixels, STACK[0]) and "black level is 7" in picture.notes[0]
    assert picture.metadata.mosaic == read_picture(copy).metadata.mosaic == "GRBG"


SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30.0, "CRVAL2": 40.0, "CRPIX1": 11.0, "CRPIX2": 7.5}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 2, "A_2_1": 1e-4, "B_0_2": 3e-3}


@pytest.mark.parametrize("name", ["b.fits", "b.fits.gz", "b.fits.fz"])
@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -1e-3, "CDELT2": 1e-3, "CROTA2": 20.0},
        {"PC1_1": -1e-3, "PC1_2": 2e-4, "PC2_1": 3e-4, "PC2_2": 1e-3} | SIP,
        {"CD1_1": -1e-3, "CD1_2": 2e-4, "CD2_2": 1e-3} | SIP,
    ],
)
def test_a_star_keeps_its_place_on_a_finer_grid(cards, name):
    given, pixels = fits.Header(SKY | cards), STACK[0] / np.float32(7)
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"TELESCOP": "small"})), fits.ImageHDU(pixels, given)]).writeto(
        "a.fits"
    )
    doubled("a.fits", name)
    found, header = fits.getdata(name, header=True)
    assert np.array_equal(found[::2, ::2], pixels) and fits.getheader(name)["TELESCOP"] == "small"
    assert np.allclose(wcs.WCS(header).all_pix2world(70.5, 40.5, 0), wcs.WCS(given).all_pix2world(35, 20, 0), 0, 1e-9)


def test_a_missing_library_is_named(monkeypatch):
    write_picture(Path("a.nii"), CELLS)
    monkeypatch.delitem(sys.modules, "recon.files.nifti")
    monkeypatch.setitem(sys.modules, "nibabel", None)
    for work in (lambda: read_picture("a.nii"), lambda: write_picture(Path("b.nii"), CELLS)):
        with pytest.raises(ReconError, match=r"pip install nibabel$"):
            work()


def test_dicoms_padding_is_a_fill_value_in_the_modalitys_units(tmp_path):
    plane = np.array([[-2000, 5], [7, 9]], np.int16)
    save_dicom(tmp_path / "a.dcm", plane, RescaleSlope=1, RescaleIntercept=-1024)
    dataset = pydicom.dcmread(tmp_path / "a.dcm")
    dataset.add_new("PixelPaddingValue", "SS", -2000)
    dataset.save_as(tmp_path / "a.dcm")
    picture = read_picture(tmp_path / "a.dcm")
    assert picture.metadata.no_data == picture.pixels[0, 0] == -3024


def test_a_fax_is_read():
    ink = np.random.default_rng(0).random((24, 40)) < 0.3
    Image.fromarray(ink).save("fax.tif", compression="group4")
    assert np.array_equal(read_picture("fax.tif").pixels > 0, ink)
