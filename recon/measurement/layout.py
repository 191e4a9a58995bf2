"""Which parts of a file's array are restored together: colours, channels, slices and volumes."""

from dataclasses import dataclass

import numpy as np

from recon.errors import ReconError

FEW_SLICES = 8  # so few slices on an unnamed axis may well be bands, each with its own noise
# A photograph's colours are so alike in size and in pattern, and stains are not.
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
    mosaic: bool = False  # whether each image is four items, one for each pixel of a 2×2 cell
    run: int = 1  # so many items in a row are the planes of one stack or time series

    @property
    def space(self) -> tuple[int, ...]:
        """Of an item."""
        return tuple(-(-n // 2) if self.mosaic else n for n in self._space)

    @property
    def _space(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.order[-self.space_axes :])

    def arrange(self, pixels: np.ndarray) -> np.ndarray:
        arranged = pixels.transpose(self.order).reshape(*self.counts, *self._space)
        if not self.mosaic:
            return arranged
        (rows, columns), channels = self.space, self.counts[0]
        even = np.pad(arranged, [(0, 0)] * 3 + [(0, n % 2) for n in self._space], mode="reflect")
        cells = even.reshape(channels, -1, rows, 2, columns, 2)
        return cells.transpose(0, 1, 3, 5, 2, 4).reshape(channels, -1, 1, rows, columns)

    def restore_order(self, arranged: np.ndarray) -> np.ndarray:
        """The inverse of `arrange`. The size in space may have changed."""
        if self.mosaic:
            (rows, columns), (height, width) = self.space, self._space
            cells = arranged.reshape(*self.counts[:2], 2, 2, rows, columns).transpose(0, 1, 4, 2, 5, 3)
            arranged = cells.reshape(*self.counts, 2 * rows, 2 * columns)[..., :height, :width]
        leading = [self.shape[axis] for axis in self.order[: -self.space_axes]]
        return arranged.reshape(*leading, *arranged.shape[3:]).transpose(np.argsort(self.order))

    def describe(self) -> str:
        channels, items, samples = self.counts
        flat = "mosaic" if self.mosaic else "colour image" if samples == 3 else "2-D image"
        kind = "3-D volume" if self.space_axes == 3 else flat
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


def layout_for(
    pixels: np.ndarray, axes: str, kernel: np.ndarray | None, *, mosaic: bool = False, are_stated: bool = False
) -> tuple[Layout, list[np.ndarray | None]]:
    """The layout, and the kernel of each channel.

    A 3-D kernel is a volume's, or holds one for each channel. A 4-D one holds a volume's for each channel.
    Three samples that are unlike are taken for stains, unless the axes `are_stated` by the user.
    """
    others = [i for i, axis in enumerate(axes) if axis not in "YX" and pixels.shape[i] > 1]
    depth = bands = None
    if kernel is not None and kernel.ndim == 3:
        depth, bands = _kernel_axis(pixels.shape, axes, others, kernel)
    if kernel is not None and kernel.ndim == 4:
        bands = _channel_axis(pixels.shape, axes, others, len(kernel))
        depth = next((i for name in "ZQIT" for i in others if axes[i] == name and i != bands), None)
        if depth is None:
            raise ReconError(f"The kernels are 3-D, but the image's axes are {axes}. Name its depth, as in axes=CZYX.")
    colour = [i for i in others if axes[i] == "S" and pixels.shape[i] == 3 and depth is None and bands is None]
    colour = [i for i in colour if are_stated or _is_photograph(pixels, i)]
    rest = [i for i in others if i != depth and i not in colour]
    few = [i for i in rest if axes[i] in "QI" and pixels.shape[i] <= FEW_SLICES]
    channels = [bands] if bands is not None else [i for i in rest if axes[i] in "CS" or i in few]
    items = [i for i in range(len(axes)) if axes[i] not in "YX" and i not in (depth, *channels, *colour)]
    space = [i for i in (depth, axes.index("Y"), axes.index("X")) if i is not None]
    counts = tuple(int(np.prod([pixels.shape[i] for i in group])) for group in (channels, items, colour))
    stacked = [i for i in items if pixels.shape[i] > 1][-1:]
    run = pixels.shape[stacked[0]] if stacked and axes[stacked[0]] in "ZTQI" and len(space) == 2 and not mosaic else 1
    order = (*channels, *items, *colour, *space)
    layout = Layout(order, pixels.shape, (counts[0], counts[1], counts[2]), len(space), mosaic, run)
    if kernel is not None and bands is not None:
        return layout, [band / band.sum() for band in kernel]
    return layout, [kernel] * counts[0]


def _channel_axis(shape: tuple[int, ...], axes: str, others: list[int], count: int) -> int:
    for axis in (i for name in "CSQI" for i in others if axes[i] == name and shape[i] == count):
        return axis
    raise ReconError(
        f"The kernel holds PSFs for {count} channels, but the image {shape} has the axes {axes}. "
        "Give one PSF for each channel, or name the axes, as in axes=CZYX."
    )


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
        "Give a 2-D kernel, name the axes with axes=ZYX, or for a PSF that varies give psf_grid."
    )


def _is_photograph(pixels: np.ndarray, axis: int) -> bool:
    """Red, green and blue of one scene are alike, and gain from being restored together. Stains are not."""
    colours = np.moveaxis(pixels, axis, 0).reshape(3, -1)
    # Means of short runs of pixels, so that noise does not hide the likeness.
    run = min(8, colours.shape[1])
    colours = colours[:, : colours.shape[1] // run * run].reshape(3, -1, run)[:, :: max(1, colours.shape[1] // 400_000)]
    runs = np.nan_to_num(colours.astype(np.float64), posinf=0, neginf=0)
    # A vivid photograph's colours differ, but they still share their edges, and a camera's grain.
    return any(map(_are_alike, (runs.mean(2), np.diff(runs.mean(2)), np.diff(runs).reshape(3, -1))))


def _are_alike(colours: np.ndarray) -> bool:
    if colours.shape[1] < 2:
        return False
    sizes = np.sqrt((colours**2).mean(1))
    if colours.std(1).min() == 0 or sizes.max() > COLOUR_RATIO * sizes.min():
        return False
    return bool(np.corrcoef(colours)[np.triu_indices(3, 1)].mean() > COLOUR_CORRELATION)
