"""A camera's EXIF block, through Pillow."""

from pathlib import Path

from PIL import ExifTags, Image

Tag, Directory = ExifTags.Base, ExifTags.IFD
PREFIX = b"Exif\0\0"
# Of a TIFF's own tags, those that are about the photograph and not about how it is stored.
DESCRIPTIVE = (Tag.Make, Tag.Model, Tag.DateTime, Tag.Artist, Tag.Copyright)


def parsed(block: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(block or b"")
    return exif


def upright_block(block: bytes | None) -> tuple[bytes | None, int]:
    """The block for the image once it has been turned, and its orientation."""
    exif = parsed(block)
    orientation = exif.get(Tag.Orientation, 1)
    if not block or not exif:
        return None, 1
    if orientation not in range(2, 9):  # untouched, since makers' notes hold offsets into it
        return PREFIX + block.removeprefix(PREFIX), 1
    exif[Tag.Orientation] = 1
    return exif.tobytes(), orientation


def portable(source: Image.Exif) -> Image.Exif:
    exif = Image.Exif()
    exif.update({tag: source[tag] for tag in DESCRIPTIVE if tag in source})
    for directory in (Directory.Exif, Directory.GPSInfo):
        if tags := {tag: value for tag, value in source.get_ifd(directory).items() if tag != Directory.Interop}:
            exif[directory] = tags
    return exif


def block_of_tiff(path: Path) -> bytes | None:
    """Of a file that is laid out as a TIFF. None unless it has an EXIF directory, or names a camera."""
    with path.open("rb") as stream:
        if stream.read(4) not in (b"II*\0", b"MM\0*"):
            return None
        stream.seek(0)
        source = Image.Exif()
        source.load_from_fp(stream)
        exif = portable(source)
    return exif.tobytes() if exif else None
