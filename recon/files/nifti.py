"""NIfTI 1 and 2, through NiBabel. Its x runs fastest, so our axes are those of NiBabel's array, reversed."""

import logging
from io import IOBase
from pathlib import Path
from typing import cast

import nibabel
import numpy as np
from numpy.lib import recfunctions

from recon.errors import ReconError
from recon.files.metadata import MICROMETRES, SECONDS, Metadata, finer_grid, stated, voxel_of
from recon.files.paths import unzipped
from recon.files.picture import Picture, from_samples, renamed_axes
from recon.files.request import Request, require_stored

AXES = "XYZTCQQ"
UNITS = MICROMETRES | {"unknown": 1e3}  # as every viewer takes it
LONGEST_IN_VERSION_1 = 2**15 - 1


def read(path: Path, request: Request) -> Picture:
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # it logs each field that it mends, then raises
    with unzipped(path) as stream:
        kind = nibabel.Nifti2Image if stream.read(8)[4:] == b"n+2\0" else nibabel.Nifti1Image
        stream.seek(0)
        image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=cast(IOBase, stream))}, mmap=False)
        request.admit(image.shape)
        require_stored(path, image.shape, image.get_data_dtype().itemsize)
        pixels, axes = np.asarray(image.dataobj).T, AXES[: image.ndim][::-1]
    if image.ndim < 2:
        raise ReconError("it holds one row of values. Choose an image.")
    if pixels.dtype.names:
        pixels, axes = recfunctions.structured_to_unstructured(pixels), axes + "S"
    elif pixels.dtype.kind == "f" and image.get_data_dtype().itemsize <= 2:  # scaled integers
        pixels = pixels.astype(np.float32)
    header = image.header
    (space, time), steps = header.get_xyzt_units(), dict(zip(AXES, header["pixdim"][1:], strict=True))
    is_placed = bool(header["sform_code"] or header["qform_code"])
    is_sized = space != "unknown" or any(steps[axis] != 1 for axis in "XYZ")
    metadata = Metadata(
        voxel=voxel_of(steps, UNITS[space]) if is_sized else {},
        interval=stated(steps["T"], SECONDS.get(time, 0)) if "T" in axes else None,
        affine=np.diag([UNITS[space] / 1e3] * 3 + [1]) @ image.affine if is_placed else None,
    )
    alpha = "S" in axes and pixels.shape[-1] == 4
    return from_samples(pixels, axes, alpha=alpha, header={"nifti": header}, metadata=metadata)


def write(path: Path, picture: Picture, ending: str) -> None:
    (pixels, axes), own = picture.interleaved(), picture.header.get("nifti")
    if "S" in axes and pixels.dtype == np.uint8 and pixels.shape[-1] in (3, 4):
        colour = np.dtype([(name, "u1") for name in "RGBA"[: pixels.shape[-1]]])
        pixels, axes = recfunctions.unstructured_to_structured(pixels, colour), axes[:-1]
    axes = renamed_axes(axes if "C" in axes else axes.replace("S", "C"), "NIfTI")
    count = max(*(AXES.index(axis) + 1 for axis in axes), 3 * (own is None and picture.metadata.affine is not None))
    axes += "".join(axis for axis in AXES[:count] if axis not in axes)
    pixels = pixels.reshape(pixels.shape + (1,) * (count - pixels.ndim)).transpose(
        [axes.index(a) for a in AXES[:count]]
    )
    pixels = pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels
    is_long = isinstance(own, nibabel.Nifti2Header) or max(pixels.shape) > LONGEST_IN_VERSION_1
    image = (nibabel.Nifti2Image if is_long else nibabel.Nifti1Image)(pixels, None, own, dtype=pixels.dtype)
    if own is None:
        _describe(image.header, picture.metadata)
    elif picture.zoom > 1:
        image.header["pixdim"][1:3] /= picture.zoom
        for form in ("qform", "sform"):
            affine, code = getattr(own, f"get_{form}")(coded=True)
            getattr(image.header, f"set_{form}")(affine @ finer_grid(picture.zoom) if code else None, code)
    path.write_bytes(image.to_bytes())


def _describe(header: nibabel.Nifti1Header, metadata: Metadata) -> None:
    if metadata.affine is not None:
        header.set_sform(metadata.affine, "scanner")
        directions = metadata.affine[:3, :3] / np.linalg.norm(metadata.affine[:3, :3], axis=0)
        is_square = np.allclose(directions.T @ directions, np.eye(3), atol=1e-3)  # a tilted gantry's is not
        header.set_qform(metadata.affine, "scanner" if is_square else "unknown")
    elif metadata.voxel:
        header["pixdim"][1:4] = [metadata.voxel.get(axis, min(metadata.voxel.values())) / 1e3 for axis in "XYZ"]
    header["pixdim"][4] = metadata.interval or 1
    has_sizes = metadata.voxel or metadata.affine is not None
    header.set_xyzt_units("mm" if has_sizes else "unknown", "sec" if metadata.interval else "unknown")
