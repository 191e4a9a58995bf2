"""From a PSF as it was saved to a kernel: cleaned, brought to the image's sampling, and normalised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from recon.errors import ReconError
from recon.files.formats import read_picture
from recon.files.picture import Picture
from recon.notes import Note
from recon.physics.operators.psf_background import without_background

SLIGHTLY_NEGATIVE = 0.2  # of the peak: a measured PSF's noise, as opposed to a wave's troughs
SMOOTH = 0.06  # of the weight: how far a well-sampled PSF's samples are from its sums
RESAMPLED_TAIL = 1e-3  # of the weight: less than interpolation is good for
LARGEST_RESAMPLED = 2**26

Background = Literal["auto"] | float | None


class Kernel(NamedTuple):
    """A kernel, and what was found or changed on the way to it."""

    weights: np.ndarray
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Psf:
    """Weights as they came: 2-D, 3-D, or as (channel, depth, height, width)."""

    weights: np.ndarray
    subject: str = "The kernel"
    voxel: dict[str, float] = field(default_factory=dict)  # in micrometres, by axis, where its file says
    is_exact: bool = False  # computed, so there is nothing to mend

    @classmethod
    def read(cls, source: str | Path | np.ndarray) -> "Psf":
        weights, _, subject, voxel = read_weights(source)
        if weights.ndim > 4:
            raise ReconError(f"{subject} has shape {weights.shape}. Give a 2-D or 3-D one, or one for each channel.")
        return cls(weights, subject, voxel)

    def kernel(
        self, *, recenter: bool = False, background: Background = "auto", ratios: Sequence[float] = (1, 1, 1)
    ) -> Kernel:
        """`ratios` are the PSF's depth, height and width of a voxel, over the image's."""
        if self.weights.ndim == 4:
            parts = [
                Psf(weights, f"{self.subject}, channel {i},").kernel(
                    recenter=recenter, background=background, ratios=ratios
                )
                for i, weights in enumerate(self.weights)
            ]
            shape = tuple(np.max([part.weights.shape for part in parts], 0))
            notes = tuple(note for part in parts for note in part.notes)
            return Kernel(np.stack([centred(part.weights, shape) for part in parts]), notes)
        if self.is_exact:
            return Kernel(_resampled(self.weights, ratios))
        weights, cleaning = _cleaned(self.weights, self.subject, background)
        weights, centring = _centring(_resampled(weights, ratios), self.subject, recenter)
        return Kernel(weights, (*cleaning, *centring))


def read_weights(source: str | Path | np.ndarray, grey: bool = True) -> tuple[np.ndarray, str, str, dict[str, float]]:
    """With any channels first, and no other axis of length 1; their axes; what to call them; and their voxel."""
    if isinstance(source, np.ndarray):
        if source.dtype.kind not in "biuf" or source.ndim < 2 or not source.size:
            raise ReconError(f"The kernel is a {source.dtype} array of shape {source.shape}. Give a real image.")
        picture, subject = Picture(source, "YX".rjust(source.ndim, "Q")), "The kernel"
    else:
        picture, subject = read_picture(source, allow_text=True), f"The kernel {source}"
    pixels, axes = (picture.pixels, picture.axes) if grey else picture.interleaved()
    weights = pixels.real.astype(np.float64)
    if grey and "S" in axes:
        weights, axes = weights.mean(axes.index("S")), axes.replace("S", "")
    others = [i for i, axis in enumerate(axes) if axis not in "YX" and weights.shape[i] > 1]
    order = [*sorted(others, key=lambda i: axes[i] != "C"), axes.index("Y"), axes.index("X")]
    weights = np.moveaxis(weights, order, range(len(order))).reshape([weights.shape[i] for i in order])
    return weights, "".join(axes[i] for i in order), subject, picture.metadata.voxel


def centred(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same kernel on a larger grid."""
    before = [n // 2 - k // 2 for n, k in zip(shape, kernel.shape, strict=True)]
    return np.pad(kernel, [(b, n - k - b) for b, n, k in zip(before, shape, kernel.shape, strict=True)])


def trimmed(kernel: np.ndarray, tail: float) -> np.ndarray:
    """Without a rim of at most the share `tail` of its weight, which unknown borders would have to solve for."""
    for axis, size in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(size, -1).sum(1)
        rims = (profile + profile[::-1]).cumsum()[: (size - 1) // 2]
        cut = int((rims <= tail * profile.sum()).sum())
        kernel = kernel.take(range(cut, size - cut), axis)
    return kernel


def _cleaned(weights: np.ndarray, subject: str, background: Background) -> tuple[np.ndarray, list[Note]]:
    if not np.isfinite(weights).all():
        extent = "is all NaN" if np.isnan(weights).all() else "holds NaN or infinite values"
        raise ReconError(f"{subject} {extent}. Measure or export it again.")
    if weights.max() <= 0:
        raise ReconError(
            f"{subject} {'has no positive value' if weights.any() else 'is all zero'}. Measure or export it again."
        )
    notes: list[Note] = []
    if background is not None:
        weights, notes = without_background(weights, subject, None if background == "auto" else background)
    depth = -weights.min() / weights.max()
    if 0 < depth <= SLIGHTLY_NEGATIVE:
        weights = weights.clip(0)
        if depth >= 1e-3:
            notes.append(Note("psf.negative", {"subject": subject, "depth": depth}))
    if abs(weights.sum()) < 0.05 * np.abs(weights).sum():
        return weights, [*notes, Note("psf.oscillates", {"subject": subject})]
    if abs(weights.sum() - 1) > 1e-4:
        notes.append(Note("psf.normalised", {"subject": subject, "total": weights.sum()}))
    return weights / weights.sum(), notes


def _resampled(weights: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """The sum and the centre stay as they are."""
    ratios = ratios[-weights.ndim :]
    if max(ratios) > 1 and weights.size * math.prod(ratios) > LARGEST_RESAMPLED:
        raise ReconError("At the image's sampling the kernel would be huge. Check its pixel size, or psf_sampling.")
    resampled = weights
    for axis, ratio in enumerate(ratios):
        if ratio != 1:
            resampled = np.moveaxis(_along_first_axis(np.moveaxis(resampled, axis, 0), ratio), 0, axis)
    if resampled is weights or weights.min() < 0:
        return resampled
    kept = trimmed(resampled.clip(0), RESAMPLED_TAIL)
    return kept / kept.sum()


def _along_first_axis(weights: np.ndarray, ratio: float) -> np.ndarray:
    """Samples of the PSF, since scene and image share one pixel's own blur; or sums, if samples would miss parts."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    size = len(weights)
    edges, reach = (np.arange(size + 1) - size // 2 - 0.5) * ratio, math.ceil((size // 2 + 0.5) * ratio - 0.5)
    wanted, totals = np.arange(-reach, reach + 2) - 0.5, np.insert(weights.cumsum(0), 0, 0, 0)
    sums = np.diff(PchipInterpolator(edges, totals)(wanted.clip(edges[0], edges[-1])), axis=0)
    if size < 4:
        return sums
    curve = CubicSpline(edges[1:] - ratio / 2, weights, extrapolate=False)
    samples = np.nan_to_num(curve(wanted[1:] - 0.5)) / ratio
    return samples if np.abs(samples - sums).sum() < SMOOTH * np.abs(sums).sum() else sums


def _centring(weights: np.ndarray, subject: str, recenter: bool) -> tuple[np.ndarray, list[Note]]:
    offset = np.rint(np.array(ndimage.center_of_mass(weights**2)) - np.array(weights.shape) // 2).astype(int)
    if recenter and offset.any():
        moved = np.pad(weights, [(max(-2 * shift, 0), max(2 * shift, 0)) for shift in offset])
        return moved, [Note("psf.recentred", {"subject": subject, "offset": offset})]
    note = Note("psf.off_centre", {"subject": subject, "offset": offset})
    return weights, [note] * int(np.abs(offset).max() >= 2)
