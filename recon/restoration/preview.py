"""A before-and-after picture."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from recon.files import Picture
from recon.files.picture import from_array

LARGEST, SMALLEST = 1024, 384
TRIED_PLANES = 17
CAPTION_HEIGHT, GAP = 28, 6


def before_and_after(before: Picture, after: Picture, residual: np.ndarray | None = None) -> Picture:
    """One slice of each on one scale of brightness, and of the residual on its own, around mid-grey."""
    index = _telling_plane(before)
    left, right = _shown(before, index), _shown(after, index)
    low, high = np.quantile(left, [0.001, 0.995])
    shades = {"before": (left - low) / (high - low or 1), "after": (right - low) / (high - low or 1)}
    if residual is not None:
        removed = _shown(Picture(residual, before.axes), index)
        reach = float(np.quantile(np.abs(removed), 0.995)) or 1.0
        shades[f"residual, ±{reach:.3g}"] = 0.5 + removed / (2 * reach)
    zoom = np.clip(max(right.shape[:2]), SMALLEST, LARGEST) / max(right.shape[:2])
    size = (max(round(right.shape[1] * zoom), 1), max(round(right.shape[0] * zoom), 1))
    resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
    images = {caption: Image.fromarray((255 * x.clip(0, 1)).round().astype(np.uint8)) for caption, x in shades.items()}
    return side_by_side({caption: np.asarray(image.resize(size, resampling)) for caption, image in images.items()})


def side_by_side(panels: dict[str, np.ndarray]) -> Picture:
    """8-bit images of one size, each under its caption."""
    height, width = next(iter(panels.values())).shape[:2]
    sheet = Image.new("RGB", (len(panels) * (width + GAP) - GAP, height + CAPTION_HEIGHT), "white")
    for i, (caption, pixels) in enumerate(panels.items()):
        sheet.paste(Image.fromarray(pixels), (i * (width + GAP), CAPTION_HEIGHT))
        ImageDraw.Draw(sheet).text((i * (width + GAP) + 4, 5), caption, "black", ImageFont.load_default(15))
    return from_array(np.asarray(sheet))


def _telling_plane(picture: Picture) -> int:
    """Of a few that are spread over the stack, the one with the most contrast."""
    planes = picture.planes()
    tried = np.unique(np.linspace(0, len(planes) - 1, TRIED_PLANES).round().astype(int)).tolist()
    return max(tried, key=lambda index: np.nan_to_num(planes[index], posinf=0, neginf=0).std())


def _shown(picture: Picture, index: int) -> np.ndarray:
    plane = picture.planes()[index]
    plane = np.nan_to_num(np.abs(plane) if plane.dtype.kind == "c" else plane.astype(np.float64), posinf=0, neginf=0)
    return plane.transpose(1, 2, 0) if len(plane) == 3 else plane[0]
