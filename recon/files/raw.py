"""A camera's raw file, through rawpy: the sensor's own values, as they lie on the sensor, with nothing developed."""

from dataclasses import replace
from pathlib import Path

import tifffile

from recon.errors import ReconError
from recon.files import tiff
from recon.files.exif import block_of_tiff
from recon.files.metadata import Metadata
from recon.files.picture import Picture
from recon.files.request import Request
from recon.notes import Note


def read(path: Path, request: Request) -> Picture:
    if _is_plain_tiff(path):
        return _undeveloped(tiff.read(path, request))
    import rawpy

    with rawpy.RawPy() as raw:
        try:
            raw.open_file(str(path))
        except rawpy.LibRawFileUnsupportedError as error:
            raise ReconError("it is no raw file that LibRaw knows. Convert it to DNG.") from error
        request.admit((raw.sizes.raw_height, raw.sizes.raw_width))
        raw.unpack()
        pixels, filters = raw.raw_image_visible.copy(), raw.color_desc.decode()
        pattern, black, white = raw.raw_pattern, raw.black_level_per_channel, int(raw.white_level)
        if pixels.ndim == 2 and pattern is not None and len(pattern) > 2:
            raise ReconError(
                f"its mosaic repeats every {len(pattern)} pixels, not every 2. Develop it to a TIFF first."
            )
        is_mosaic = pixels.ndim == 2 and pattern is not None and len(pattern) == 2
        cell = raw.raw_colors_visible[:2, :2].ravel().tolist() if is_mosaic else None
    metadata = Metadata(
        exif=block_of_tiff(path),
        mosaic="".join(filters[i] for i in cell) if cell else None,
        others=("the camera's white balance, colour matrix and orientation",),
        black=tuple(float(black[i]) for i in cell) if cell else (float(min(black)),),
        saturated=white,
    )
    return _undeveloped(
        Picture(pixels[..., :3] if pixels.ndim == 3 else pixels, "YXS"[: pixels.ndim], metadata=metadata)
    )


def _undeveloped(picture: Picture) -> Picture:
    levels = min(picture.metadata.black, default=0), picture.metadata.saturated or picture.full_scale
    black, white = (int(level) if level == int(level) else level for level in levels)
    return replace(picture, notes=(*picture.notes, Note("undeveloped", {"black": black, "white": white})))


def _is_plain_tiff(path: Path) -> bool:
    """A DNG whose first image is the sensor's, with nothing to look up or to crop, needs no more than TIFF."""
    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            is_mended = any(name in page.tags for name in ("LinearizationTable", "ActiveArea"))
            return page.photometric == tifffile.PHOTOMETRIC.CFA and page.compression == 1 and not is_mended
    except tifffile.TiffFileError:
        return False
