"""JPEG, BMP and WebP, through Pillow. Only JPEG is written."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, ImageFile, ImageSequence, JpegImagePlugin, WebPImagePlugin

from recon.errors import ReconError
from recon.files.exif import Tag, parsed, upright_block
from recon.files.metadata import Metadata, density, from_density
from recon.files.picture import Picture, from_samples, upright
from recon.files.request import Request

# Not Image.open, whose own size limit would overrule ours.
OPENERS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"RI": WebPImagePlugin.WebPImageFile,
}
END_OF_IMAGE, ARITHMETIC = b"\xff\xd9", re.compile(rb"\xff[\xc9-\xcb]\0[\x0b\x11\x14]\x08")
LARGEST_DENSITY, LARGEST_EXIF = 2**16 - 1, 2**16 - 3


def read(path: Path, request: Request) -> Picture:
    with path.open("rb") as stream:
        opener = OPENERS[stream.read(2)]
    with opener(path) as image:
        mode, count = "L" if image.mode in ("L", "1") else "RGBA" if image.mode == "RGBA" else "RGB", _frames(image)
        request.admit([n for n in (count, image.height, image.width, min(len(mode), 3)) if n != 1])
        if isinstance(image, JpegImagePlugin.JpegImageFile):
            _require_whole_scan(path.read_bytes(), image)
        exif, orientation = upright_block(image.info.get("exif"))
        sizes = from_density(*image.info.get("dpi", (0, 0))[:: -1 if orientation > 4 else 1])
        metadata = Metadata(icc=None if image.mode == "CMYK" else image.info.get("icc_profile"), exif=exif, **sizes)
        camera = parsed(exif).get(Tag.Model) or parsed(exif).get(Tag.Make)
        orientation = orientation if exif else image.getexif().get(Tag.Orientation, 1)  # XMP can state it too
        tables = getattr(image, "quantization", {})
        frames = np.stack([np.asarray(frame.convert(mode)) for frame in ImageSequence.Iterator(image)])
    axes = "TYX" + "S" * (mode != "L")
    header: dict[str, str | int] = {"camera": str(camera)} if camera else {}
    header |= {"jpeg_step": tables[min(tables)][0]} if tables else {}
    pixels, axes = (frames, axes) if count > 1 else (frames[0], axes[1:])
    return upright(from_samples(pixels, axes, alpha=mode == "RGBA", header=header, metadata=metadata), orientation)


def _require_whole_scan(content: bytes, image: JpegImagePlugin.JpegImageFile) -> None:
    """libjpeg paints grey whatever lies beyond the end of its data, and Pillow passes over its warning."""
    start = image.fp.tell()  # type: ignore[union-attr]
    end = content.find(END_OF_IMAGE, start)
    if ARITHMETIC.search(content, 0, start):  # that coding has no least size, and may end early
        return
    # A block of 8 × 8 takes a bit at least. And a whole scan is the same whatever is put after it.
    is_whole = 8 * ((len(content) if end < 0 else end) - start) >= image.width * image.height / 64
    if is_whole and end > 0:
        endings = (content[:end] + filler * 64 + END_OF_IMAGE for filler in (b"\0", b"\xa5"))
        is_whole = len({JpegImagePlugin.JpegImageFile(io.BytesIO(other)).tobytes() for other in endings}) == 1
    if not is_whole:
        raise EOFError(f"its data ends before the {image.height}×{image.width} pixels that its header states")


def _frames(image: Image.Image) -> int:
    return getattr(image, "n_frames", 1)


def write(path: Path, picture: Picture, ending: str) -> None:
    if picture.alpha is not None:
        raise ReconError("JPEG cannot hold transparency. Write a .png or .tif.")
    metadata, dpi = picture.metadata, density(picture.metadata)
    options: dict[str, Any] = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif if len(metadata.exif or b"") <= LARGEST_EXIF else None,
        "dpi": dpi if dpi and max(dpi) <= LARGEST_DENSITY else None,
    }
    image = Image.fromarray(picture.flat_image("JPEG", ("uint8",)))
    image.save(path, "JPEG", quality=100, subsampling=0, **{key: value for key, value in options.items() if value})
