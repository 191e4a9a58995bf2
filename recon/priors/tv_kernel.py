"""Fast gradient projection for 2-D total variation, fused and threaded by Numba.

In eager PyTorch each iteration makes a dozen passes over memory. Here one pass makes many iterations.
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from recon.priors.analysis import ProxState, next_momentum
from recon.threads import one_at_a_time

# Not "nnan" or "ninf": a NaN in the image must reach the caller.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
}
_threaded = numba.njit(parallel=True, **_OPTIONS)
_UNCOUNTED: dict[str, Any] = {"_nrt": False}  # the reference counts of row views cost more than the arithmetic
_serial = numba.njit(**_OPTIONS, **_UNCOUNTED)

LINE = 16  # values in a cache line; scratch rows start on one, after a line of zeros
STEPS_PER_PASS = 16  # the rows in flight must fit the cache


def refine(x: Tensor, step: Tensor, state: ProxState, steps: int) -> ProxState:
    """The same steps as `Analysis.refine_prox`."""
    image, radius = _array(x), _array(step.to(x.dtype))
    dual, ahead, momentum = _array(state.dual), _array(state.extra), state.momentum
    strips = -(-_match_threads() // (x.shape[0] * x.shape[1]))
    constants = _constants(1 / 8, image)
    buffers = np.empty((1 + (steps > STEPS_PER_PASS), 2, *dual.shape), dual.dtype)
    for done in range(0, steps, STEPS_PER_PASS):
        inertias = np.empty(min(STEPS_PER_PASS, steps - done), image.dtype)
        for k in range(len(inertias)):
            inertias[k], momentum = next_momentum(momentum)
        both = buffers[done // STEPS_PER_PASS % 2]
        _pass(image, radius, dual, ahead, inertias, constants, strips, both)
        dual, ahead = both
    return ProxState(torch.from_numpy(_primal(image, dual)), torch.from_numpy(dual), torch.from_numpy(ahead), momentum)


def descend(x: Tensor, dual: Tensor) -> Tensor:
    _match_threads()
    return torch.from_numpy(_primal(_array(x), _array(dual)))


def ascend(dual: Tensor, x: Tensor, rate: float, radius: Tensor) -> Tensor:
    image = _array(x)
    return torch.from_numpy(_dual(image, _array(dual), _array(radius.to(x.dtype)), _constants(rate, image)))


def error(x: Tensor, step: Tensor, state: ProxState) -> tuple[Tensor, Tensor]:
    """The same figures as `Analysis.prox_error`."""
    sums = _row_sums(_array(x), _array(state.x), _array(state.dual))
    pairing, distance = torch.from_numpy(sums.reshape(2, len(x), -1).sum(2))
    penalty = step * value(state.x)
    return penalty - pairing, penalty + distance / 2


def value(x: Tensor) -> Tensor:
    _match_threads()
    return torch.from_numpy(_row_variations(_array(x)).reshape(len(x), -1).sum(1))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


def _constants(rate: float, like: np.ndarray) -> np.ndarray:
    """In an array, or Numba would compute in float64."""
    return np.array([rate, np.finfo(like.dtype).tiny], like.dtype)


def _match_threads() -> int:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    if torch.get_num_threads() != threads:  # Numba's start-up resets the OpenMP that it shares with torch
        torch.set_num_threads(threads)
    return threads


@_serial
def _primal_row(row: np.ndarray, down: np.ndarray, up: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = row + div(dual). `right` leads with a zero, so that no loop has a scalar remainder."""
    for j in range(len(row)):
        out[j] = row[j] + down[j] - up[j] + right[j + 1] - right[j]
    out[len(row)] = out[len(row) - 1]  # the border's zero derivative


@_serial
def _ascend_row(
    row: np.ndarray, below: np.ndarray, duals: np.ndarray, radius: float, inertia: float, constants: np.ndarray
) -> None:
    """`duals` holds the downward and rightward dual, and then their extrapolations."""
    down, right, ahead_down, ahead_right = duals[0, LINE:], duals[1, LINE:], duals[2, LINE:], duals[3, LINE:]
    rate, least = constants[0], max(radius * radius, constants[1])
    for j in range(len(below)):
        a = ahead_down[j] + rate * (below[j] - row[j])
        b = ahead_right[j] + rate * (row[j + 1] - row[j])
        shrink = radius / np.sqrt(max(a * a + b * b, least))
        a, b = a * shrink, b * shrink
        ahead_down[j], ahead_right[j] = a + inertia * (a - down[j]), b + inertia * (b - right[j])
        down[j], right[j] = a, b


@_serial
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(len(source)):  # Numba's slice assignment is not vectorised
        target[j] = source[j]


@one_at_a_time
@_threaded
def _primal(image: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """image + div(dual). The dual is zero on the last row and column, as a gradient is."""
    count, channels, height, width = image.shape
    out = np.empty_like(image)
    for index in numba.prange(count * channels * height):
        n, c, i = index // (channels * height), index // height % channels, index % height
        up = dual[n, 0, c, i - 1 if i > 0 else height - 1]
        row, result, down, right = image[n, c, i], out[n, c, i], dual[n, 0, c, i], dual[n, 1, c, i]
        result[0] = row[0] + down[0] - up[0] + right[0]
        for j in range(width - 1):
            result[j + 1] = row[j + 1] + down[j + 1] - up[j + 1] + right[j + 1] - right[j]
    return out


@one_at_a_time
@_threaded
def _dual(u: np.ndarray, dual: np.ndarray, radii: np.ndarray, constants: np.ndarray) -> np.ndarray:
    count, channels, height, width = u.shape
    out = np.empty_like(dual)
    for index in numba.prange(count * channels * height):
        n, c, i = index // (channels * height), index // height % channels, index % height
        row, below, radius = u[n, c, i], u[n, c, i + 1 if i + 1 < height else i], radii[n]
        down, right, new_down, new_right = dual[n, 0, c, i], dual[n, 1, c, i], out[n, 0, c, i], out[n, 1, c, i]
        rate, least = constants[0], max(radius * radius, constants[1])
        for j in range(width - 1):
            a, b = down[j] + rate * (below[j] - row[j]), right[j] + rate * (row[j + 1] - row[j])
            shrink = radius / np.sqrt(max(a * a + b * b, least))
            new_down[j], new_right[j] = a * shrink, b * shrink
        new_down[-1], new_right[-1] = min(max(down[-1] + rate * (below[-1] - row[-1]), -radius), radius), 0
    return out


@numba.njit(**_OPTIONS)
def _scratch(groups: int, rows: int, width: int, like: np.ndarray) -> np.ndarray:
    stride = (width // LINE + 3) * LINE
    flat = np.zeros(groups * rows * stride + LINE, like.dtype)
    start = (LINE - int(flat.ctypes.data) // like.itemsize % LINE) % LINE
    return flat[start : start + groups * rows * stride].reshape(groups, rows, stride)


@one_at_a_time
@_threaded
def _pass(
    image: np.ndarray,
    radii: np.ndarray,
    dual: np.ndarray,
    ahead: np.ndarray,
    inertias: np.ndarray,
    constants: np.ndarray,
    strips: int,
    both: np.ndarray,
) -> None:
    """An iteration for each inertia. Each thread takes a strip of rows."""
    count, channels, height, width = image.shape
    new_dual, new_ahead = both[0], both[1]
    for index in numba.prange(count * channels * strips):
        n, c, strip = index // (channels * strips), index // strips % channels, index % strips
        old = (dual[n, 0, c], dual[n, 1, c], ahead[n, 0, c], ahead[n, 1, c])
        new = (new_dual[n, 0, c], new_dual[n, 1, c], new_ahead[n, 0, c], new_ahead[n, 1, c])
        first, stop = int(strip * height // strips), int((strip + 1) * height // strips)
        duals = _scratch(len(inertias) + 1, 4, width, image)  # a ring of the rows in flight
        primals = _scratch(len(inertias) + 1, 2, width, image)
        _sweep(image[n, c], old, new, (duals, primals), first, stop, radii[n], inertias, constants)


@_serial
def _sweep(
    image: np.ndarray,
    old: tuple[np.ndarray, ...],
    new: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, np.ndarray],
    first: int,
    stop: int,
    radius: float,
    inertias: np.ndarray,
    constants: np.ndarray,
) -> None:
    """Goes down the rows once, with each iteration one row behind the one before.

    An iteration reaches one row further, so a margin of as many rows makes [first, stop) exact.
    """
    steps, (height, width), (duals, primals) = len(inertias), image.shape, scratch
    top, bottom, slots = max(first - steps, 0), min(stop + steps, height), steps + 1
    zeros = primals[steps, 0]
    for front in range(top, bottom + steps):
        if front < bottom:
            for part in range(4):
                _copy(old[part][front], duals[front % slots, part, LINE:])
        for step in range(min(steps, front - top + 1)):
            i = front - step  # this iteration finds the primal of row i, and then the dual of the row above
            above, here = duals[(i - 1) % slots], duals[i % slots]
            if i < bottom:
                _primal_row(
                    image[i],
                    here[2, LINE:],
                    above[2, LINE:] if i > top else zeros,
                    here[3, LINE - 1 :],
                    primals[step, i % 2],
                )
            if top < i <= bottom:
                below = primals[step, min(i, bottom - 1) % 2, :width]
                _ascend_row(primals[step, (i - 1) % 2], below, above, radius, inertias[step], constants)
        if first <= front - steps < stop:
            for part in range(4):
                _copy(duals[(front - steps) % slots, part, LINE : LINE + width], new[part][front - steps])


@one_at_a_time
@_threaded
def _row_variations(u: np.ndarray) -> np.ndarray:
    count, channels, height, width = u.shape
    sums = np.empty(count * channels * height)
    for index in numba.prange(count * channels * height):
        n, c, i = index // (channels * height), index // height % channels, index % height
        row, below = u[n, c, i], u[n, c, i + 1 if i + 1 < height else i]
        variation = abs(below[-1] - row[-1])
        for j in range(width - 1):
            a, b = below[j] - row[j], row[j + 1] - row[j]
            variation += np.sqrt(a * a + b * b)
        sums[index] = variation
    return sums


@one_at_a_time
@_threaded
def _row_sums(image: np.ndarray, u: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """For each row: Σ ∇u · dual and Σ(u − image)²."""
    count, channels, height, width = u.shape
    sums = np.empty((2, count * channels * height))
    for index in numba.prange(count * channels * height):
        n, c, i = index // (channels * height), index // height % channels, index % height
        row, below, given = u[n, c, i], u[n, c, i + 1 if i + 1 < height else i], image[n, c, i]
        down, right = dual[n, 0, c, i], dual[n, 1, c, i]
        last = below[-1] - row[-1]
        pairing, distance = last * down[-1], (row[-1] - given[-1]) * (row[-1] - given[-1])
        for j in range(width - 1):
            a, b, moved = below[j] - row[j], row[j + 1] - row[j], row[j] - given[j]
            pairing += a * down[j] + b * right[j]
            distance += moved * moved
        sums[0, index], sums[1, index] = pairing, distance
    return sums
