"""Fast gradient projection for 2-D total variation, fused and threaded by Numba.

In eager PyTorch each iteration makes a dozen passes over memory. Here it makes two.
"""

import numba
import numpy as np
import torch
from torch import Tensor

from recon.priors.analysis import ProxState, next_momentum

# Not "nnan" or "ninf": a NaN in the image must reach the caller.
_compiled = numba.njit(parallel=True, cache=True, fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy")


def refine(x: Tensor, step: Tensor, state: ProxState, steps: int) -> ProxState:
    """The same steps as `Analysis.refine_prox`."""
    image, radius = _array(x), _array(step.to(x.dtype))
    dual, ahead, momentum = _array(state.dual).copy(), _array(state.extra).copy(), state.momentum
    result = np.empty_like(image)
    _match_threads()
    for _ in range(steps):
        inertia, momentum = next_momentum(momentum)
        _primal(image, ahead, result)
        _ascend(result, radius, dual, ahead, np.array([inertia, 1 / 8, np.finfo(image.dtype).tiny], image.dtype))
    _primal(image, dual, result)
    return ProxState(torch.from_numpy(result), torch.from_numpy(dual), torch.from_numpy(ahead), momentum)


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


def _match_threads() -> None:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    if torch.get_num_threads() != threads:  # Numba's start-up resets the OpenMP that it shares with torch
        torch.set_num_threads(threads)


@_compiled
def _primal(image: np.ndarray, dual: np.ndarray, out: np.ndarray) -> None:
    """out = image + div(dual). The dual is zero on the last row and column, as a gradient is."""
    count, channels, height, width = image.shape
    for index in numba.prange(count * channels * height):
        n, c, i = index // (channels * height), index // height % channels, index % height
        row, result, down, right = image[n, c, i], out[n, c, i], dual[n, 0, c, i], dual[n, 1, c, i]
        up = dual[n, 0, c, i - 1 if i > 0 else height - 1]
        result[0] = row[0] + down[0] - up[0] + right[0]
        for j in range(width - 1):
            result[j + 1] = row[j + 1] + down[j + 1] - up[j + 1] + right[j + 1] - right[j]


@_compiled
def _ascend(u: np.ndarray, radii: np.ndarray, dual: np.ndarray, ahead: np.ndarray, constants: np.ndarray) -> None:
    count, channels, height, width = u.shape
    inertia, rate, tiny = (
        constants[0],
        constants[1],
        constants[2],
    )  # in an array, to keep the image's precision
    for index in numba.prange(count * channels * height):
        n, c, i = index // (channels * height), index // height % channels, index % height
        row, below, radius = u[n, c, i], u[n, c, i + 1 if i + 1 < height else i], radii[n]
        down, right, ahead_down, ahead_right = (
            dual[n, 0, c, i],
            dual[n, 1, c, i],
            ahead[n, 0, c, i],
            ahead[n, 1, c, i],
        )
        least = max(radius * radius, tiny)
        for j in range(width - 1):
            a = ahead_down[j] + rate * (below[j] - row[j])
            b = ahead_right[j] + rate * (row[j + 1] - row[j])
            shrink = radius / np.sqrt(max(a * a + b * b, least))
            a, b = a * shrink, b * shrink
            ahead_down[j], ahead_right[j] = a + inertia * (a - down[j]), b + inertia * (b - right[j])
            down[j], right[j] = a, b
        a = min(max(ahead_down[-1] + rate * (below[-1] - row[-1]), -radius), radius)
        ahead_down[-1] = a + inertia * (a - down[-1])
        down[-1] = a


@_compiled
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


@_compiled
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
