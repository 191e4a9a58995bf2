"""A before-and-after picture."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from recon.files import Picture
from recon.files.picture import from_array

LARGEST, SMALLEST = 1024, 384
CAPTION_HEIGHT, GAP = 28, 6


def before_and_after(before: Picture, after: Picture) -> Picture:
    """The middle slice of each, on one scale of brightness."""
    left, right = _shown(before), _shown(after)
    low, high = np.quantile(left, [0.001, 0.995])
    zoom = np.clip(max(right.shape[:2]), SMALLEST, LARGEST) / max(right.shape[:2])
    size = (max(round(right.shape[1] * zoom), 1), max(round(right.shape[0] * zoom), 1))
    panels = {}
    for caption, pixels in (("before", left), ("after", right)):
        image = Image.fromarray((255 * ((pixels - low) / (high - low or 1)).clip(0, 1)).round().astype(np.uint8))
        panels[caption] = np.asarray(
            image.resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX)
        )
    return side_by_side(panels)


def side_by_side(panels: dict[str, np.ndarray]) -> Picture:
    """8-bit images of one size, each under its caption."""
    height, width = next(iter(panels.values())).shape[:2]
    sheet = Image.new("RGB", (len(panels) * (width + GAP) - GAP, height + CAPTION_HEIGHT), "white")
    for i, (caption, pixels) in enumerate(panels.items()):
        sheet.paste(Image.fromarray(pixels), (i * (width + GAP), CAPTION_HEIGHT))
        ImageDraw.Draw(sheet).text((i * (width + GAP) + 4, 5), caption, "black", ImageFont.load_default(15))
    return from_array(np.asarray(sheet))


def _shown(picture: Picture) -> np.ndarray:
    planes = picture.planes()
    plane = planes[len(planes) // 2]
    plane = np.nan_to_num(np.abs(plane) if plane.dtype.kind == "c" else plane.astype(np.float64), posinf=0, neginf=0)
    return plane.transpose(1, 2, 0) if len(plane) == 3 else plane[0]
