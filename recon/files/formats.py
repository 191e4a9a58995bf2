"""The table of formats: a file is read by what it holds, and written by its name.

A format's module has `read(path, request)`, which gives `request.admit` the header's shape before it decodes, or
`open_on_disk(path, request)`, which decodes nothing. If one image can span several files, it also has
`files_of(path, key)`. Neither it nor its library is imported until it is met.
"""

import gzip
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from recon.errors import ReconError
from recon.files.atomic import atomic
from recon.files.lazy import LazyImage
from recon.files.paths import is_gzipped, is_zarr, split_key, unzipped
from recon.files.picture import Picture
from recon.files.request import MAX_PIXELS, Request
from recon.notes import Note
from recon.threads import caught_warnings


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    mark: bytes | None  # a pattern for the start of its files
    endings: str  # between spaces; those with .gz are gzipped around the format
    saved_as: str | None = None  # where it is only read, the ending of a result
    needs: str | None = None  # what pip installs for it
    unmarked: bool = False  # some of its files lack the mark, and are known by their ending
    in_pieces: bool = False  # it is read and written as a `LazyImage`
    companion: str | None = None  # the ending of a second file, which its writer is also called for

    def load(self) -> ModuleType:
        return import_module(f"recon.files.{self.module}")


OME = ".ome.tif"
RAW_ENDINGS = ".dng .cr2 .cr3 .nef .nrw .arw .orf .rw2 .raf .pef .srw"
FORMATS = (
    Format("camera raw", "raw", None, RAW_ENDINGS, OME, "rawpy", unmarked=True),
    Format("DICOM", "dicom", rb".{128}DICM", ".dcm .dicom .ima .dcm.gz", ".nii.gz", "pydicom", unmarked=True),
    Format("PNG", "png", rb"\x89PNG", ".png"),
    Format("TIFF", "tiff", rb"II[*+]\0|MM\0[*+]", ".tif .tiff .btf .ome.tif .ome.tiff .ome.btf"),
    Format("LSM", "tiff", rb"II\*\0", ".lsm", OME),
    Format("STK", "tiff", rb"II\*\0", ".stk", OME),
    Format("JPEG", "pillow", rb"\xff\xd8\xff", ".jpg .jpeg"),
    Format("BMP", "pillow", rb"BM.{12}[\x0c-\x7c]\0\0\0", ".bmp", OME),
    Format("WebP", "pillow", rb"RIFF.{4}WEBP", ".webp", OME),
    Format("PNM", "pnm", rb"P[1-7][ \t\r\n#]", ".pgm .ppm .pnm .pbm"),
    Format("NPY", "arrays", rb"\x93NUMPY", ".npy"),
    Format("NPZ", "arrays", rb"PK\x03\x04", ".npz"),
    Format("HDF5", "hdf5", rb"\x89HDF", ".h5 .hdf5 .hdf .he5 .nxs", unmarked=True, in_pieces=True),
    Format("ISMRMRD", "hdf5", rb"\x89HDF", ".mrd .ismrmrd", ".h5", in_pieces=True),
    Format("BART", "bart", None, ".cfl", unmarked=True, companion=".hdr"),
    Format("MAT", "mat", rb"MATLAB|\x89HDF", ".mat", unmarked=True),
    Format("FITS", "fits", rb"SIMPLE  =", ".fits .fit .fts .fits.gz .fit.gz .fz .fits.fz", needs="astropy"),
    Format("NIfTI", "nifti", rb".{344}n\+1\0|.{4}n\+2\0", ".nii .nii.gz", needs="nibabel"),
    Format("MRC", "mrc", rb".{208}MAP", ".mrc .mrcs .map .rec .st .mrc.gz .map.gz", needs="mrcfile", unmarked=True),
    Format("CZI", "czi", rb"ZISRAWFILE", ".czi", OME, '"czifile<2020"'),
    Format("ND2", "nd2", rb"\xda\xce\xbe\x0a", ".nd2", OME, "nd2", unmarked=True),
    Format("LIF", "lif", rb"\x70\0\0\0.{4}\x2a", ".lif", OME, "liffile"),
    Format("Zarr", "zarr", None, ".zarr .ome.zarr", needs='"zarr>=3"', in_pieces=True),
)
TEXT = Format("text", "text", None, ".txt .csv .tsv .dat")
BY_NAME = {kind.name: kind for kind in FORMATS}
BY_ENDING = {ending: kind for kind in FORMATS for ending in kind.endings.split()}
MARKED_BYTES, MOST_REMARKS = 352, 3


def ending(path: Path) -> str:
    """As it is typed, such as `.tif` or `.nii.gz`."""
    return path.name[-len(double) :] if (double := "".join(path.suffixes[-2:]).lower()) in BY_ENDING else path.suffix


def named_format(path: Path) -> Format | None:
    return BY_ENDING.get(ending(path).lower())


def format_of(path: Path) -> Format | None:
    """By its content. Where that fits several formats or none, its ending decides."""
    if path.is_dir():
        return BY_NAME["Zarr" if is_zarr(path) else "DICOM"]
    if path.exists() and not path.is_file():  # a pipe would wait for ever
        return None
    if path.suffix == ".hdr" and path.with_suffix(".cfl").is_file():
        return BY_NAME["BART"]
    start, named, is_zipped = b"", named_format(path), is_gzipped(path)
    with suppress(EOFError, gzip.BadGzipFile, zlib.error), unzipped(path) as stream:
        start = stream.read(MARKED_BYTES)
    possible = [kind for kind in FORMATS if ".gz" in kind.endings or not is_zipped]
    fitting = [kind for kind in possible if kind.mark and re.match(kind.mark, start, re.DOTALL)]
    is_tiff_or_nothing = not fitting or fitting[0].name == "TIFF"  # most camera raw is built on TIFF
    if named in fitting or (named and named.unmarked and (not fitting if named.mark else is_tiff_or_nothing)):
        return named
    return next(iter(fitting), None)


def read_picture(source: str | Path, *, max_pixels: int = MAX_PIXELS, allow_text: bool = False) -> Picture:
    """Read a file, as its own program would show it.

    Args:
        source: A file, one array or series of it (`FILE:KEY`), a Zarr store, or the folder of a DICOM series.
        max_pixels: A file of more values is refused before any is decoded.
        allow_text: Whether a matrix that is typed as text is read too.
    """
    path, key = split_key(source)
    request = Request(key, max_pixels)
    found = look_at(path, request, allow_text=allow_text)
    if isinstance(found, Picture):
        return found
    with _reading(path):
        request.admit(found.shape)
    return found.picture()


def open_on_disk(source: str | Path, max_pixels: int = MAX_PIXELS) -> LazyImage | None:
    """None for a format that is only read whole."""
    path, key = split_key(source)
    with _reading(path):
        kind = format_of(path)
    found = look_at(path, Request(key, max_pixels)) if kind and kind.in_pieces else None
    return found if isinstance(found, LazyImage) else None


def look_at(path: Path, request: Request, *, allow_text: bool = False) -> Picture | LazyImage:
    """The picture, or for a format that is read in pieces, what gives them."""
    with _reading(path):
        kind = format_of(path)
        if path.is_file() and not path.stat().st_size:
            raise ReconError("the file is empty. Save or copy it again.")
        if kind is None and allow_text and path.suffix.lower() in ("", *TEXT.endings.split()):
            kind = TEXT
        if kind is None:
            raise ReconError("it is not a PNG, TIFF or other file that `recon info --help` lists. Convert it to one.")
    with _reading(path), _needing(kind), caught_warnings() as remarks:
        found = (kind.load().open_on_disk if kind.in_pieces else kind.load().read)(path, request)
        picture = found.like if kind.in_pieces else found
        if picture.pixels.size == 0:
            raise ReconError("its array is empty. Save it again.")
        if picture.pixels.dtype.kind not in "iufc" or picture.pixels.ndim != len(picture.axes):
            raise ReconError(f"it holds {picture.pixels.dtype} values that form no image. Save a numeric array.")
    notes = [*dict.fromkeys(Note("reader_remark", {"format": kind.name, "remark": _brief(r.message)}) for r in remarks)]
    native = picture.pixels.astype(picture.pixels.dtype.newbyteorder("="), copy=False)
    picture = replace(picture, pixels=native, notes=(*picture.notes, *notes[:MOST_REMARKS]))
    return (
        LazyImage.described_by(picture, partial(_read_part, path, found.read, native.dtype))
        if kind.in_pieces
        else picture
    )


def _read_part(path: Path, read: Callable[[Any], np.ndarray], dtype: np.dtype, index: Any) -> np.ndarray:
    with _reading(path):
        return np.asarray(read(index)).astype(dtype, copy=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ReconError as error:
        raise ReconError(f"Cannot read {path}: {' '.join(str(error).splitlines())}") from error
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise ReconError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except MemoryError as error:
        raise ReconError(f"Cannot read {path}: it asks for more memory than there is. Crop it.") from error
    except Exception as error:  # each decoder has its own kinds of error for damaged data
        raise ReconError(f"Cannot read {path}: it is truncated or damaged ({_brief(error)}). Copy it again.") from error


@contextmanager
def _needing(kind: Format) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        if kind.needs is None:
            raise
        raise ReconError(f"{kind.name} needs a library. Install it with: pip install {kind.needs}") from error


def _brief(message: object) -> str:
    return "".join(str(message).strip().splitlines()[:1])[:100].rstrip(".") or type(message).__name__


def result_ending(path: Path) -> str:
    """The file's own ending if that is written too, and else the usual one for its format."""
    if (kind := named_format(path)) and not kind.saved_as:
        return ending(path)
    with suppress(OSError):
        kind = kind or format_of(path)
    return (kind.saved_as or kind.endings.split()[0]) if kind else ".tif"


def written_files(name: Path) -> list[Path]:
    kind = named_format(name)
    return [name, name.with_suffix(kind.companion)] if kind and kind.companion else [name]


def stage_picture(stack: ExitStack, path: Path, picture: Picture | LazyImage, name: Path | None = None) -> None:
    """Write it under hidden names, which become `path` when `stack` closes. Errors speak of `name`, if it is given."""
    for part in written_files(path):
        _encode(stack.enter_context(atomic(part)), picture, name or path, ending(part).lower())


def _encode(destination: Path, picture: Picture | LazyImage, name: Path, own: str) -> None:
    kind = named_format(name)
    try:
        if kind is None or kind.saved_as:
            written = " ".join(kind.endings.split()[0] for kind in FORMATS if not kind.saved_as)
            raise ReconError(f"its ending names no format{' that is written' * bool(kind)}. Use one of {written} {OME}")
        if isinstance(picture, Picture) == kind.in_pieces:
            picture = LazyImage.of(picture) if isinstance(picture, Picture) else picture.picture()
        with _needing(kind), caught_warnings():  # of oddities that reading has remarked on
            kind.load().write(destination, picture, own)
    except ReconError as error:
        raise ReconError(f"Cannot write {name}: {error}") from error
    except OSError:
        raise
    except Exception as error:  # each encoder has its own kinds of error for a header that it cannot take
        raise ReconError(f"Cannot write {name}: its library refused it ({_brief(error)}). Write a .npy.") from error
    if own.endswith(".gz"):
        with (
            atomic(destination) as zipped,
            destination.open("rb") as plain,
            zipped.open("wb") as stream,
            gzip.GzipFile("", "wb", 6, stream) as packed,
        ):
            shutil.copyfileobj(plain, packed)


def write_picture(path: Path, picture: Picture) -> None:
    """Write a picture, or else leave no trace.

    Args:
        path: Its ending sets the format.
        picture: Its metadata is written too, as far as that format can hold it.
    """
    with ExitStack() as stack:
        stage_picture(stack, path, picture)
