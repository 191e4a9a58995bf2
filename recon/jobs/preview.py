"""Pictures to look at: before and after, and the sections of a PSF."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from recon.estimation.psfs.measures import half_widths
from recon.files import Picture
from recon.files.picture import from_array
from recon.physics.operators.psf import centred
from recon.regions import central, evenly_spaced
from recon.restoration.checking import Restoration

LARGEST, SMALLEST = 1024, 384  # pixels a side of a panel
TRIED_PLANES = 17  # in search of one that shows something
SMALLEST_KERNEL, SHOWN = 15, 8  # pixels; a PSF's widths at half maximum
CAPTION_HEIGHT, GAP = 28, 6  # pixels


def before_and_after(before: Picture, restored: Restoration) -> Picture:
    """One slice of each on one scale of brightness, and of the residual and any uncertainty on their own."""
    index, after, residual, kernel = _telling_plane(before), restored.picture, restored.residual, restored.kernel
    left, right = _shown(before, index), _shown(after, index)
    low, high = np.quantile(left, [0.001, 0.995])
    shades = {"before": (left - low) / (high - low or 1), "after": (right - low) / (high - low or 1)}
    if residual is not None:
        removed = _shown(Picture(residual, before.axes), index)
        reach = float(np.quantile(np.abs(removed), 0.995)) or 1.0
        shades[f"residual, ±{reach:.3g}"] = 0.5 + removed / (2 * reach)
    if "uncertainty" in restored.maps:
        deviation = _shown(Picture(restored.maps["uncertainty"], after.axes), index)
        reach = float(np.quantile(deviation, 0.995)) or 1.0
        shades[f"uncertainty, 0 to {reach:.3g}"] = deviation / reach
    zoom = np.clip(max(right.shape[:2]), SMALLEST, LARGEST) / max(right.shape[:2])
    size = (max(round(right.shape[1] * zoom), 1), max(round(right.shape[0] * zoom), 1))
    resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
    images = {caption: Image.fromarray((255 * x.clip(0, 1)).round().astype(np.uint8)) for caption, x in shades.items()}
    panels = {caption: np.asarray(image.resize(size, resampling)) for caption, image in images.items()}
    if kernel is not None:
        wide = centred(kernel, (max(*kernel.shape, SMALLEST_KERNEL),) * 2)
        panels[f"kernel found, {len(wide)} pixels a side"] = _lights(wide, wide.max(), (size[1], size[1]))
    return side_by_side(panels)


def sections(psfs: list[np.ndarray], voxel: dict[str, float]) -> Picture:
    """A row for each PSF: its three central sections, or its one plane, to one scale of length."""
    rows = []
    for psf in psfs:
        axes = "ZYX"[-psf.ndim :]
        steps = {axis: voxel[axis] if len(voxel) == psf.ndim else 1 for axis in axes}
        # The core is what there is to see, so a wide cone is cropped.
        widths = np.nan_to_num(half_widths(psf), nan=max(psf.shape))
        span = min(
            max(n * steps[a] for n, a in zip(psf.shape, axes, strict=True)), SHOWN * max(widths * [*steps.values()])
        )
        panels = {}
        for down, across in (("Y", "X"), ("Z", "X"), ("Z", "Y"))[: 2 * psf.ndim - 3]:
            plane = psf[
                tuple(slice(None) if a in (down, across) else n // 2 for a, n in zip(axes, psf.shape, strict=True))
            ]
            shape = [round(span / steps[axis]) | 1 for axis in (down, across)]
            plane = central(plane.shape, shape).cut(plane)
            caption = (
                f"{across}{down}".lower() + f", {span:.3g} {'microns' if len(voxel) == psf.ndim else 'voxels'} a side"
            )
            panels[caption] = _lights(centred(plane, tuple(shape)), psf.max(), (SMALLEST, SMALLEST))
        rows.append(side_by_side(panels).pixels)
    return from_array(np.concatenate(rows))


def field_of(grids: list[np.ndarray], grid: tuple[int, ...]) -> Picture:
    """The (cell, *space) PSFs of each channel, laid out as in the field. A volume's are in xy, and below in xz."""
    size = np.max([cells.shape[1:] for cells in grids], 0)
    widest = np.nanmax([half_widths(psf) for cells in grids for psf in cells], (0, 1), initial=1)
    side, shown = max(2 * SMALLEST // grid[-1], 48), min(round(SHOWN / 2 * widest) | 1, int(size.max()))
    rows = []
    for channel, cells in enumerate(grids):
        for row in cells.reshape(-1, grid[-1], *cells.shape[1:]):
            views = [row] if row.ndim == 3 else [row[:, row.shape[1] // 2], row[:, :, row.shape[2] // 2]]
            for planes, axes in zip(views, ((-2, -1), (-3, -1)), strict=False):
                panels = {}
                for number, (psf, plane) in enumerate(zip(row, planes, strict=True)):
                    widths = " x ".join(f"{width:.1f}" for width in half_widths(psf)[list(axes)])
                    caption = f"c{channel} " * (len(grids) > 1) + "xz " * (axes[0] == -3) + widths
                    plane = centred(central(plane.shape, shown).cut(plane), (shown, shown))
                    panels[caption + " " * number] = _lights(plane, psf.max(), (side, side))  # captions may be equal
                rows.append(side_by_side(panels).pixels)
    return from_array(np.concatenate(rows))


def _lights(plane: np.ndarray, peak: float, size: tuple[int, int]) -> np.ndarray:
    """As a square root, which shows the faint parts."""
    shades = (255 * np.sqrt((plane / peak).clip(0, 1))).round().astype(np.uint8)
    return np.asarray(Image.fromarray(shades).resize(size, Image.Resampling.NEAREST))


def side_by_side(panels: dict[str, np.ndarray]) -> Picture:
    """8-bit images of one height, each under its caption."""
    lefts = np.cumsum([0, *(pixels.shape[1] + GAP for pixels in panels.values())]).tolist()
    sheet = Image.new("RGB", (lefts.pop() - GAP, len(next(iter(panels.values()))) + CAPTION_HEIGHT), "white")
    for left, (caption, pixels) in zip(lefts, panels.items(), strict=True):
        sheet.paste(Image.fromarray(pixels), (left, CAPTION_HEIGHT))
        ImageDraw.Draw(sheet).text((left + 4, 5), caption, "black", ImageFont.load_default(15))
    return from_array(np.asarray(sheet))


def _telling_plane(picture: Picture) -> int:
    """Of a few from all over the stack, the one with the most contrast."""
    planes = picture.planes()
    tried = evenly_spaced(range(len(planes)), TRIED_PLANES, with_ends=True)
    return max(tried, key=lambda index: np.nan_to_num(planes[index], posinf=0, neginf=0).std())


def _shown(picture: Picture, index: int) -> np.ndarray:
    plane = picture.planes()[index]
    plane = np.nan_to_num(np.abs(plane) if plane.dtype.kind == "c" else plane.astype(np.float64), posinf=0, neginf=0)
    return plane.transpose(1, 2, 0) if len(plane) == 3 else plane[0]
