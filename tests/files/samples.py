"""Small files, as each format's own library writes them."""

from pathlib import Path

import numpy as np
import pydicom
import tifffile
from PIL import Image

from recon.files import read_picture, write_picture
from recon.files.picture import from_array

STACK = np.random.default_rng(0).integers(0, 4096, (5, 24, 40), np.uint16)
WRITTEN = ".png .tif .ome.tif .jpg .pgm .npy .npz .mat .h5 .fits .fits.gz .fits.fz .nii .nii.gz .mrc .zarr"
ENDINGS = [*WRITTEN.split(), ".bmp", ".webp", ".dcm", ".dng"]


def copied(name, to=None):
    """Reads a file and writes it again; gives the picture and the copy's path."""
    picture, path = read_picture(name), Path(to or f"copy_{name}")
    write_picture(path, picture)
    return picture, path


def save(path, plane):
    """In any of `ENDINGS`."""
    if path.suffix in (".bmp", ".webp"):
        Image.fromarray(plane).save(path, lossless=True)
    elif path.suffix == ".dcm":
        save_dicom(path, plane)
    elif path.suffix == ".dng":
        save_dng(path, plane.astype(np.uint16))
    else:
        write_picture(path, from_array(plane))


def save_dicom(path, plane, **tags):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    dataset.SOPInstanceUID = "1.2.3.4"
    dataset.set_pixel_data(plane, "MONOCHROME2", 8 * plane.itemsize, generate_instance_uid=False)
    dataset.update(tags)
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)


def save_dng(path, plane):
    """Its active area leaves out two columns, so it takes LibRaw to read."""
    tags = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (1, 0, 2, 1)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (271, "s", 0, "Maker"),
    ]
    tags += [(50829, "I", 4, (0, 2, plane.shape[0], plane.shape[1] + 2)), (50714, "H", 1, 7), (50717, "H", 1, 4095)]
    tifffile.imwrite(path, np.pad(plane, ((0, 0), (2, 0))), photometric="cfa", extratags=tags, metadata=None)
