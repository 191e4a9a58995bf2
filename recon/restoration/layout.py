"""Which parts of a file's array are restored together: colours, channels, slices and volumes."""

from dataclasses import dataclass

import numpy as np

from recon.errors import ReconError

FEW_SLICES = 8  # so few slices on an unnamed axis may well be bands, each with its own noise
COLOUR_RATIO, COLOUR_CORRELATION = 3.0, 0.5


@dataclass(frozen=True)
class Layout:
    """The array as (channel, item, sample, *space).

    Each channel has its own noise, scale and perhaps kernel. Its items (slices, frames) share those, and
    are solved one by one. The samples of an item are the three colours of a photograph, or just one.
    """

    order: tuple[int, ...]
    shape: tuple[int, ...]
    counts: tuple[int, int, int]
    space_axes: int

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.order[-self.space_axes :])

    def arrange(self, pixels: np.ndarray) -> np.ndarray:
        moved = pixels.transpose(self.order)
        return moved.reshape(*self.counts, *moved.shape[-self.space_axes :])

    def restore_order(self, arranged: np.ndarray) -> np.ndarray:
        """The inverse of `arrange`. The size in space may have changed."""
        leading = [self.shape[axis] for axis in self.order[: -self.space_axes]]
        return arranged.reshape(*leading, *arranged.shape[3:]).transpose(np.argsort(self.order))

    def describe(self) -> str:
        channels, items, samples = self.counts
        kind = "3-D volume" if self.space_axes == 3 else "colour image" if samples == 3 else "2-D image"
        return (f"{items} {kind}s" if items > 1 else f"one {kind}") + f" in each of {channels} channels" * (
            channels > 1
        )


def checked_axes(axes: str, shape: tuple[int, ...]) -> str:
    axes = str(axes).upper()
    if len(axes) != len(shape) or not axes.isalpha() or any(axes.count(a) != 1 for a in "YX") or axes.count("S") > 1:
        raise ReconError(
            f"axes={axes} does not fit the shape {shape}. Give a letter for each axis, as in ZYX, CYX or YXS."
        )
    return axes


def layout_for(pixels: np.ndarray, axes: str, kernel: np.ndarray | None) -> tuple[Layout, list[np.ndarray | None]]:
    """The layout, and the kernel of each channel. A 3-D kernel is a volume's, or holds one for each channel."""
    others = [i for i, axis in enumerate(axes) if axis not in "YX" and pixels.shape[i] > 1]
    depth = bands = None
    if kernel is not None and kernel.ndim == 3:
        depth, bands = _kernel_axis(pixels.shape, axes, others, kernel)
    colour = [i for i in others if axes[i] == "S" and depth is None and bands is None and _is_photograph(pixels, i)]
    rest = [i for i in others if i != depth and i not in colour]
    few = [i for i in rest if axes[i] in "QI" and pixels.shape[i] <= FEW_SLICES]
    channels = [bands] if bands is not None else [i for i in rest if axes[i] in "CS" or i in few]
    items = [i for i in range(len(axes)) if axes[i] not in "YX" and i not in (depth, *channels, *colour)]
    space = [i for i in (depth, axes.index("Y"), axes.index("X")) if i is not None]
    counts = tuple(int(np.prod([pixels.shape[i] for i in group])) for group in (channels, items, colour))
    layout = Layout((*channels, *items, *colour, *space), pixels.shape, (counts[0], counts[1], counts[2]), len(space))
    if kernel is not None and bands is not None:
        return layout, [band / band.sum() for band in kernel]
    return layout, [kernel] * counts[0]


def _kernel_axis(
    shape: tuple[int, ...], axes: str, others: list[int], kernel: np.ndarray
) -> tuple[int | None, int | None]:
    """The axis that the kernel's first one runs along: as depth, or else as a list of channels."""
    sums = kernel.sum((1, 2))
    matching = [i for i in others if shape[i] == len(kernel) and sums.min() > 0]
    depths = [i for name in "ZQIT" for i in others if axes[i] == name]
    # The slices of a volume's PSF fade away from its focus, whereas separate PSFs have one sum.
    separate = [
        i for i in matching if axes[i] in "QI" and len(kernel) <= FEW_SLICES and np.ptp(sums) < 0.02 * sums.max()
    ]
    if depths and depths[0] not in separate:
        return depths[0], None
    if matching:
        return None, matching[0]
    raise ReconError(
        f"The kernel is 3-D {kernel.shape}, but the image {shape} has no depth (its axes are {axes}). "
        "Give a 2-D kernel, or name the axes with axes=ZYX."
    )


def _is_photograph(pixels: np.ndarray, axis: int) -> bool:
    """Red, green and blue of one scene are alike, and gain from being restored together. Stains are not."""
    if pixels.shape[axis] != 3:
        return False
    colours = np.moveaxis(pixels, axis, 0).reshape(3, -1)
    # Means of short runs of pixels, so that noise does not hide the likeness.
    run = min(8, colours.shape[1])
    colours = colours[:, : colours.shape[1] // run * run].reshape(3, -1, run)[:, :: max(1, colours.shape[1] // 400_000)]
    colours = np.nan_to_num(colours.mean(2, dtype=np.float64), posinf=0, neginf=0)
    sizes = np.sqrt((colours**2).mean(1))
    if colours.std(1).min() == 0 or sizes.max() > COLOUR_RATIO * sizes.min():
        return False
    return bool(np.corrcoef(colours)[np.triu_indices(3, 1)].mean() > COLOUR_CORRELATION)
