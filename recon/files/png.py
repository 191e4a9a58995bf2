"""PNG at 1 to 16 bits. libpng decodes; PyPNG encodes, since it alone writes every depth."""

import io
import logging
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import png
from PIL import ExifTags, Image

from recon.files.picture import Picture, Request, from_samples, upright

KEPT_CHUNKS = (b"pHYs", b"gAMA", b"cHRM", b"sRGB", b"iCCP")


def read(path: Path, request: Request) -> Picture:
    with path.open("rb") as stream:
        width, height, bits, colour_type = struct.unpack(">IIBB", stream.read(26)[16:])
    request.admit((height, width, 3) if colour_type & 2 else (height, width))
    content = path.read_bytes()
    chunks = dict(png.Reader(bytes=content).chunks())  # also checks each chunk's length and checksum
    logging.getLogger("imagecodecs").setLevel(logging.ERROR)  # libpng remarks on every interlaced file
    pixels = imagecodecs.png_decode(content)
    header = {"png_chunks": [(name, chunks[name]) for name in KEPT_CHUNKS if name in chunks]}
    if colour_type == 0 and bits < 8:
        header["png_bits"] = bits
    alpha = pixels.ndim == 3 and pixels.shape[2] in (2, 4)
    exif = Image.Exif()
    exif.load(chunks.get(b"eXIf", b""))
    picture = from_samples(pixels, "YXS"[: pixels.ndim], alpha=alpha, header=header)
    return upright(picture, exif.get(ExifTags.Base.Orientation, 1))


def write(path: Path, picture: Picture) -> None:
    pixels = np.atleast_3d(picture.flat_image("PNG", ("uint8", "uint16")))
    height, width, samples = pixels.shape
    bits = 8 * pixels.itemsize
    if samples == 1 and bits == 8:
        bits = picture.header.get("png_bits", 8)
    writer = png.Writer(width, height, greyscale=samples < 3, alpha=samples in (2, 4), bitdepth=bits)
    rows, encoded = pixels.reshape(height, -1), io.BytesIO()
    if bits < 8:
        writer.write(encoded, np.rint(rows / 255 * (2**bits - 1)).astype(np.uint8))
    else:
        writer.write_packed(encoded, (row.astype(f">u{rows.itemsize}").tobytes() for row in rows))
    first, *rest = png.Reader(bytes=encoded.getvalue()).chunks()
    with path.open("wb") as stream:
        png.write_chunks(stream, [first, *picture.header.get("png_chunks", []), *rest])
