"""PNG at 1 to 16 bits. libpng decodes; PyPNG encodes, since it alone writes every depth."""

import io
import logging
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import png

from recon.files.exif import PREFIX, upright_block
from recon.files.metadata import Metadata, density, from_density
from recon.files.picture import Picture, from_samples, upright
from recon.files.request import Request

KEPT_CHUNKS = (b"gAMA", b"cHRM", b"sRGB")
INCHES_A_METRE, LARGEST_PROFILE = 1 / 0.0254, 2**24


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
    exif, orientation = upright_block(chunks.get(b"eXIf"))
    across, down, is_metric = struct.unpack(">IIB", chunks.get(b"pHYs", bytes(9)))
    across, down = (down, across) if orientation > 4 else (across, down)
    if across and not is_metric:  # only the pixels' proportions
        header["png_chunks"].append((b"pHYs", struct.pack(">IIB", across, down, 0)))
    profile = zlib.decompressobj().decompress(chunks.get(b"iCCP", b"").partition(b"\0")[2][1:], LARGEST_PROFILE)
    sizes = from_density(across / INCHES_A_METRE, down / INCHES_A_METRE) if is_metric else {}
    metadata = Metadata(icc=profile or None, exif=exif, **sizes)
    picture = from_samples(pixels, "YXS"[: pixels.ndim], alpha=alpha, header=header, metadata=metadata)
    return upright(picture, orientation)


def write(path: Path, picture: Picture, ending: str) -> None:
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
        png.write_chunks(stream, [first, *picture.header.get("png_chunks", []), *_chunks(picture.metadata), *rest])


def _chunks(metadata: Metadata) -> list[tuple[bytes, bytes]]:
    chunks = []
    if (dpi := density(metadata)) and max(dpi) * INCHES_A_METRE < 2**31:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(n * INCHES_A_METRE) for n in dpi), 1)))
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif.removeprefix(PREFIX)))
    return chunks
