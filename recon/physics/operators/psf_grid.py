"""From the file of a PSF that varies to its grid of kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from recon.errors import ReconError
from recon.files.paths import split_key
from recon.physics.operators.kernels import is_named, load_psf
from recon.physics.operators.psf import Kernel, Psf, centred, read_weights


def checked_grid(grid: Any) -> tuple[int, int, int]:
    """As layers, rows and columns."""
    is_list = isinstance(grid, Sequence) and len(grid) in (2, 3)
    if not (is_list and all(type(n) is int and n > 0 for n in grid)):
        raise ReconError(f"psf_grid takes [rows,columns] or [layers,rows,columns], as in [3,3], not {grid!r}.")
    layers, rows, columns = (1, *grid)[-3:]
    return layers, rows, columns


def listed_kernels(kernel: object) -> list[str]:
    """Their names, if `kernel` lists several and is not itself a file."""
    if not isinstance(kernel, str) or "," not in kernel or split_key(kernel)[0].exists():
        return []
    return [name.strip(" '\"") for name in kernel.strip("[]").split(",")]


@dataclass(frozen=True)
class PsfGrid:
    """A PSF for each cell of the field, in reading order."""

    cells: tuple[Psf, ...]
    shape: tuple[int, int, int]

    @classmethod
    def read(cls, source: str | Path | np.ndarray, grid: Any) -> Self:
        """From a list of kernels, a stack of them, or one image that has them side by side."""
        shape, key = checked_grid(grid), f"psf_grid={list(grid)}".replace(" ", "")
        count = math.prod(shape)
        if (names := listed_kernels(source)) or (isinstance(source, str) and is_named(source)):
            cells = tuple(map(load_psf, names or [str(source)]))
            if len(cells) != count or len({cell.weights.ndim for cell in cells}) > 1:
                raise ReconError(f"{key} needs {count} kernels of one kind. List so many, or give a file of them.")
            return cls(cells, shape)
        weights, axes, subject, voxel = read_weights(source)
        if (stack := _as_stack(weights, axes, shape)) is None:
            planes, axes, *_ = read_weights(source, grey=False)  # a stack of three or four is often saved as colours
            stack = planes if axes == "SYX" and len(planes) == count and np.ptp(planes, 0).any() else None
        if stack is None:
            raise ReconError(
                f"{subject} has shape {planes.shape}, which is not the {count} kernels of {key}. "
                f"Give a stack of {count}, or one image with them side by side."
            )
        return cls(tuple(Psf(cell, f"{subject}, cell {i + 1},", voxel) for i, cell in enumerate(stack)), shape)

    @property
    def voxel(self) -> dict[str, float]:
        return self.cells[0].voxel

    @property
    def is_exact(self) -> bool:
        return all(cell.is_exact for cell in self.cells)

    def kernels(self, **options: Any) -> Kernel:
        """As (layers, rows, columns, ...), each as `Psf.kernel` makes it, with the first note of each kind."""
        parts = [cell.kernel(**options) for cell in self.cells]
        size = tuple(np.max([part.weights.shape for part in parts], 0))
        notes = {note.code: note for part in reversed(parts) for note in part.notes}
        weights = np.stack([centred(part.weights, size) for part in parts])
        return Kernel(weights.reshape(*self.shape, *size), tuple(notes.values()))


def sharpest(cells: np.ndarray) -> np.ndarray:
    """Of (layers, rows, columns, ...) kernels. It stands for all, since no detail is too fine to have passed it."""
    return max(cells.reshape(-1, *cells.shape[3:]), key=lambda kernel: np.square(kernel).sum())


def for_operator(cells: np.ndarray) -> np.ndarray:
    """(layers, rows, columns, *space) kernels, as `VaryingBlur` takes them."""
    if cells.ndim == 5 and len(cells) > 1:
        raise ReconError("A PSF that varies with depth needs 3-D kernels. Give those, or psf_grid=[rows,columns].")
    return cells[0] if cells.ndim == 5 else cells


def _as_stack(weights: np.ndarray, axes: str, shape: tuple[int, int, int]) -> np.ndarray | None:
    count, (_, rows, columns) = math.prod(shape), shape
    stacks = [
        np.moveaxis(weights.reshape(*weights.shape[:channels], count, *weights.shape[end:]), channels, 0)
        for channels in ((1, 0) if axes[0] == "C" else (0,))
        for end in range(channels, weights.ndim - 1)
        if math.prod(weights.shape[channels:end]) == count and weights.ndim - end <= 3
    ][:1]
    if axes == "QYX" and weights.shape[-1] == count:  # as MATLAB stacks them; nine kernels of 9 × 9 fit either way
        stacks.append(np.moveaxis(weights, -1, 0))
    if stacks:
        return max(stacks, key=lambda stack: np.abs(stack[..., 1:-1, 1:-1]).sum())  # the least light at the rims
    *leading, height, width = weights.shape
    if count != rows * columns or height % rows or width % columns or len(leading) > 2:
        return None
    tiled = weights.reshape(*leading, rows, height // rows, columns, width // columns)
    stack = np.moveaxis(tiled, (-4, -2), (0, 1)).reshape(count, *leading, height // rows, width // columns)
    # Pieces of a single kernel would have their light at their rims.
    peaks = np.array([np.unravel_index(cell.argmax(), cell.shape)[-2:] for cell in stack])
    return stack if ((peaks > 0) & (peaks < np.array(stack.shape[-2:]) - 1)).all() else None
