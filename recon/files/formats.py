"""Reading any supported file, by what it holds, and writing one, by its name."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from recon.errors import ReconError
from recon.files import arrays, fits, hdf5, jpeg, png, pnm, text, tiff
from recon.files.atomic import atomic
from recon.files.picture import MAX_PIXELS, Picture, Request

_READERS: dict[tuple[bytes, ...], Callable[[Path, Request], Picture]] = {
    (b"\x89PNG",): png.read,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): tiff.read,
    (b"\xff\xd8\xff",): jpeg.read,
    (b"\x93NUMPY",): arrays.read_npy,
    (b"PK\x03\x04",): arrays.read_npz,
    (b"MATLAB",): arrays.read_mat,
    (b"\x89HDF",): hdf5.read,
    (b"SIMPLE  =",): fits.read,
    tuple(b"P%d%c" % (n, space) for n in range(1, 8) for space in b" \t\r\n#"): pnm.read,
}
_WRITERS: dict[str, Callable[[Path, Picture], None]] = {
    ".png": png.write,
    **dict.fromkeys((".tif", ".tiff", ".btf"), tiff.write),
    **dict.fromkeys((".jpg", ".jpeg"), jpeg.write),
    **dict.fromkeys((".pgm", ".ppm", ".pnm"), pnm.write),
    ".pbm": pnm.write_bitmap,
    ".npy": arrays.write_npy,
    ".npz": arrays.write_npz,
    ".mat": arrays.write_mat,
    **dict.fromkeys((".fits", ".fit", ".fts"), fits.write),
}
TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", "")
FORMATS = "PNG, TIFF, JPEG, PNM, NPY, NPZ, MAT, HDF5 or FITS"


def split_key(source: str | Path) -> tuple[Path, str | None]:
    """`scan.mat:image` as the file and the key of one of its arrays."""
    path = Path(source).expanduser()
    stem, colon, key = str(path).rpartition(":")
    return (Path(stem), key) if colon and not path.exists() and Path(stem).exists() else (path, None)


def read_picture(source: str | Path, *, max_pixels: int = MAX_PIXELS, allow_text: bool = False) -> Picture:
    """Read a file, or one array of it (`FILE:KEY`), as a viewer would show it."""
    path, key = split_key(source)
    try:
        with path.open("rb") as stream:
            start = stream.read(16)
    except OSError as error:
        raise ReconError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    reader = next((reader for marks, reader in _READERS.items() if start.startswith(marks)), None)
    if reader is hdf5.read and path.suffix.lower() == ".mat":  # without MATLAB's own first block
        reader = arrays.read_mat
    if reader is None and allow_text and path.suffix.lower() in TEXT_SUFFIXES:
        reader = text.read
    try:
        if not start:
            raise ReconError("the file is empty. Save or copy it again.")
        if reader is None:
            raise ReconError(f"it is not a {FORMATS} file. Convert it to one of those.")
        picture = reader(path, Request(key, max_pixels))
        if picture.pixels.size == 0:
            raise ReconError("its array is empty. Save it again.")
    except ReconError as error:
        raise ReconError(f"Cannot read {path}: {error}") from error
    except Exception as error:  # each decoder has its own kinds of error for damaged data
        detail = str(error).partition("\n")[0][:100].rstrip(".") or type(error).__name__
        raise ReconError(f"Cannot read {path}: it is truncated or damaged ({detail}). Copy it again.") from error
    return replace(picture, pixels=picture.pixels.astype(picture.pixels.dtype.newbyteorder("="), copy=False))


def is_writable(path: Path) -> bool:
    return path.suffix.lower() in _WRITERS


def encode_picture(destination: Path, picture: Picture, name: Path) -> None:
    """Write to `destination` in the format that `name` ends in."""
    writer = _WRITERS.get(name.suffix.lower())
    try:
        if writer is None:
            raise ReconError(f"its ending names no format. Use one of {' '.join(_WRITERS)}")
        writer(destination, picture)
    except ReconError as error:
        raise ReconError(f"Cannot write {name}: {error}") from error


def write_picture(path: Path, picture: Picture) -> None:
    """Write atomically, in the format that the name ends in."""
    with atomic(path) as temporary:
        encode_picture(temporary, picture, path)


def find_images(folder: Path) -> list[Path]:
    """The image files in and below `folder`, in name order, none hidden."""
    if not folder.is_dir():
        raise ReconError(f"{folder} is not a folder. Check the path.")
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (*_WRITERS, *hdf5.SUFFIXES)
        and not path.is_dir()
        and not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
    )
    if not found:
        raise ReconError(f"{folder} holds no {FORMATS} files. Check the path.")
    return found
