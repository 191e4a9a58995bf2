"""DICOM, through pydicom: one file, a series' folder, or with `FILE:series` the series that a file is of."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom import pixels as decoding

from recon.errors import ReconError, unknown_name
from recon.files.metadata import Metadata, voxel_of
from recon.files.paths import unzipped
from recon.files.picture import Picture
from recon.files.request import Request, require_stored
from recon.notes import Note
from recon.threads import caught_warnings

SERIES = "series"
SLICES_IN_MOSAIC = (0x0019, 0x100A)
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
SAME_PLACE, UNEVEN = 1e-3, 0.05  # millimetres; of the usual gap


class Frame(NamedTuple):
    """One plane of a file."""

    header: pydicom.Dataset
    number: int
    place: np.ndarray | None = None  # where that follows from other tags than its position's

    def get(self, group: str, name: str, default: Any = None) -> Any:
        """An enhanced file keeps in groups, for each frame or for all, what others have at the top."""
        own = self.header.get("PerFrameFunctionalGroupsSequence", ())[self.number : self.number + 1]
        holders = [
            part[group][0] for part in (*own, *self.header.get("SharedFunctionalGroupsSequence", ())) if part.get(group)
        ]
        return next((value for holder in (*holders, self.header) if (value := holder.get(name)) is not None), default)


def read(path: Path, request: Request) -> Picture:
    if request.key not in (None, SERIES) and not path.is_dir():
        raise unknown_name("key", str(request.key), [SERIES])
    paths, notes = _series(path, request) if path.is_dir() or request.key else ([path], ())
    headers = [_header(file) for file in paths]
    first = headers[0]
    if "Rows" not in first:
        raise ReconError("it is DICOM without an image, such as a report or an index. Choose another file.")
    colour = (3,) * (first.get("SamplesPerPixel", 1) > 1 or first.get("PhotometricInterpretation") == "PALETTE COLOR")
    shape = (sum(map(_count, headers)), first.Rows, first.Columns, *colour)
    request.admit(shape[shape[0] == 1 :])
    parts = [
        _framed(_planes(file, header).reshape(-1, *shape[1:]), header)
        for file, header in zip(paths, headers, strict=True)
    ]
    planes, frames = np.concatenate([its for its, _ in parts]), [frame for _, its in parts for frame in its]
    order, affine, remarks = _arranged(frames)
    pixels = _rescaled(planes, frames)[order]
    is_timed = affine is None and ("FrameTime" in first or "FrameTimeVector" in first)
    axes = ("T"[: order.ndim] if is_timed else "TZ"[2 - order.ndim :]) + "YXS"[: len(shape) - 1]
    rows, columns = frames[0].get("PixelMeasuresSequence", "PixelSpacing", first.get("ImagerPixelSpacing")) or (0, 0)
    depth = float(first.get("SpacingBetweenSlices") or 0) if affine is None else np.linalg.norm(affine[:3, 2])
    metadata = Metadata(
        voxel=voxel_of({"Z": depth, "Y": float(rows), "X": float(columns)}, 1e3),
        interval=float(first.get("FrameTime") or 0) / 1e3 or None,
        affine=affine,
        inverted=first.get("PhotometricInterpretation") == "MONOCHROME1",
        others=("the DICOM tags of patient and study",),
        no_data=_padding(frames[0]),
    )
    return Picture(pixels, axes, notes=(*notes, *remarks), metadata=metadata)


def files_of(path: Path, key: str | None) -> list[Path]:
    return _series(path, Request(key))[0] if key else [path]


def _header(path: Path) -> pydicom.Dataset:
    with unzipped(path) as stream:
        return pydicom.dcmread(stream, stop_before_pixels=True, force=True)  # old files have no preamble


def _count(header: pydicom.Dataset) -> int:
    return int(header.get("NumberOfFrames") or 1)


def grouped(paths: list[Path]) -> list[list[Path]]:
    """The files that form one stack each. One that is no slice of a volume, or cannot be read, stands alone."""
    groups: dict[object, list[Path]] = {}
    for path in paths:
        key: object = path
        with suppress(Exception):  # it is named when it is read
            header = _header(path)
            if "ImagePositionPatient" in header and _count(header) == 1:
                facing = tuple(np.round(np.array(header.ImageOrientationPatient, float), 3).tolist())
                key = (path.parent, header.get("SeriesInstanceUID"), header.Rows, header.Columns, facing)
        groups.setdefault(key, []).append(path)
    return list(groups.values())


def _series(path: Path, request: Request) -> tuple[list[Path], tuple[Note, ...]]:
    def is_slice(file: Path) -> bool:
        with file.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM" or file.name.lower().endswith((".dcm", ".dcm.gz"))

    beside = sorted((path if path.is_dir() else path.parent).iterdir())
    files = [f for f in beside if f.is_file() and f.name[0] != "." and f.name != "DICOMDIR" and is_slice(f)]
    groups = grouped(files)
    if not path.is_dir():
        return next((group for group in groups if path in group), [path]), ()
    if not groups:
        raise ReconError("it is a folder, and no Zarr store or DICOM series. Name a file.")
    number, notes = request.choose_series([group[0].name for group in groups])
    return groups[number], notes


def _planes(path: Path, header: pydicom.Dataset) -> np.ndarray:
    with unzipped(path) as stream:
        dataset = pydicom.dcmread(stream, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    syntax = dataset.file_meta.TransferSyntaxUID
    if not syntax.is_compressed and not syntax.is_deflated:
        require_stored(path, (_count(header), header.Rows, header.Columns), header.BitsAllocated / 8)
    try:
        is_decodable = decoding.get_decoder(syntax).is_available
    except NotImplementedError as error:
        raise ReconError(f"its pixels are stored as {syntax.name}. Export it uncompressed.") from error
    if not is_decodable:
        raise ReconError(f"{syntax.name} needs a library. Install it with: pip install python-gdcm")
    try:
        planes = dataset.pixel_array
    except RuntimeError as error:  # Pillow decodes only some of what these standards allow
        raise ReconError(f"its {syntax.name} is damaged, or needs a library. Try: pip install python-gdcm") from error
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        return decoding.apply_color_lut(planes, dataset)
    return decoding.apply_modality_lut(planes, dataset) if dataset.get("ModalityLUTSequence") else planes


def _framed(planes: np.ndarray, header: pydicom.Dataset) -> tuple[np.ndarray, list[Frame]]:
    """A file's planes, with a frame for each."""
    if "MOSAIC" in header.get("ImageType", ()):
        return _from_mosaic(planes[0], header)
    offsets = header.get("GridFrameOffsetVector")  # of a dose: from the first plane, or along the patient
    if offsets is None or len(planes) == 1 or "ImagePositionPatient" not in header:
        return planes, [Frame(header, number) for number in range(len(planes))]
    normal = np.cross(*np.array(header.ImageOrientationPatient, float).reshape(2, 3))
    places = np.array(header.ImagePositionPatient, float) + np.outer(np.array(offsets, float) - offsets[0], normal)
    return planes, [Frame(header, number, places[number]) for number in range(len(planes))]


def _from_mosaic(sheet: np.ndarray, header: pydicom.Dataset) -> tuple[np.ndarray, list[Frame]]:
    """Siemens lays a volume's slices side by side, and says so in a private header, which NiBabel reads."""
    with caught_warnings():  # that its DICOM readers are experimental
        from nibabel.nicom import dicomwrappers
    try:
        mosaic = dicomwrappers.MosaicWrapper(header)
    except dicomwrappers.WrapperError as error:
        if not isinstance(count := getattr(header.get(SLICES_IN_MOSAIC), "value", None), int):
            raise ReconError(
                "it is a mosaic that has lost its count of slices. Export it with its private tags."
            ) from error
        mosaic = dicomwrappers.MosaicWrapper(header, n_mosaic=count)
    (height, width, count), side = mosaic.image_shape, mosaic.mosaic_size
    planes = sheet.reshape(side, height, side, width).swapaxes(1, 2).reshape(-1, height, width)[:count]
    return planes, [Frame(header, 0, (mosaic.affine @ [0, 0, number, 1])[:3]) for number in range(count)]


def _rescaled(planes: np.ndarray, frames: list[Frame]) -> np.ndarray:
    """In the modality's units, such as Hounsfield's. Each slice may have its own scale."""
    slope, intercept = (
        np.array([float(frame.get("PixelValueTransformationSequence", name, usual)) for frame in frames], np.float32)
        for name, usual in (("RescaleSlope", 1), ("RescaleIntercept", 0))
    )
    slope *= [float(frame.header.get("DoseGridScaling") or 1) for frame in frames]
    if (slope == 1).all() and not intercept.any():
        return planes
    return (planes.T * slope + intercept).T


def _padding(frame: Frame) -> float | None:
    """In the modality's units."""
    value, header = frame.header.get("PixelPaddingValue"), frame.header
    if not isinstance(value, int) or header.get("ModalityLUTSequence"):
        return None
    # Files of signed pixels often store it as unsigned.
    stored = np.array([value]).astype(np.int16 if header.get("PixelRepresentation") else np.uint16)
    return float(_rescaled(stored, [frame])[0])


def _arranged(frames: list[Frame]) -> tuple[np.ndarray, np.ndarray | None, tuple[Note, ...]]:
    """The frames' numbers as (time, depth), (depth) or (); the affine; and notes."""
    places = [f.get("PlanePositionSequence", "ImagePositionPatient") if f.place is None else f.place for f in frames]
    facing = frames[0].get("PlaneOrientationSequence", "ImageOrientationPatient")
    in_turn = np.argsort([int(frame.header.get("InstanceNumber") or 0) for frame in frames], kind="stable")
    if facing is None or any(place is None for place in places):
        return in_turn.squeeze(), None, ()
    positions, (across, down) = np.array(places, float), np.array(facing, float).reshape(2, 3)
    normal = np.cross(across, down)
    depths = np.rint(positions[in_turn] @ normal / SAME_PLACE)
    levels, repeats = np.unique(depths, return_counts=True)
    if np.ptp(repeats):
        raise ReconError(
            "its series has more images at some places than at others. Remove copies, or add those missing."
        )
    order = in_turn[np.argsort(depths, kind="stable")].reshape(len(levels), -1).T
    first, last, gaps = positions[order[0, 0]], positions[order[0, -1]], np.diff(levels) * SAME_PLACE
    thickness = float(frames[0].get("PixelMeasuresSequence", "SliceThickness") or 1)
    step = (last - first) / len(gaps) if len(gaps) else normal * thickness
    rows, columns = map(float, frames[0].get("PixelMeasuresSequence", "PixelSpacing") or (1, 1))
    affine = np.vstack([np.column_stack([across * columns, down * rows, step, first]), [0, 0, 0, 1]])
    notes = []
    if len(gaps) and np.ptp(gaps) > UNEVEN * np.median(gaps):
        notes.append(Note("uneven_slices", {"least": gaps.min(), "most": gaps.max()}))
    return order if len(order) > 1 else order.squeeze(), LPS_TO_RAS @ affine, tuple(notes)
