"""The two halves of a primal-dual step of 3-D total variation, each fused into one threaded pass by Numba."""

import numba
import numpy as np
import torch
from torch import Tensor

from recon.priors.tv_kernel import _array, _constants, _match_threads, _threaded
from recon.threads import one_at_a_time


def descend(x: Tensor, dual: Tensor) -> Tensor:
    _match_threads()
    return torch.from_numpy(_primal(_array(x), _array(dual)))


def ascend(dual: Tensor, x: Tensor, rate: float, radius: Tensor) -> Tensor:
    image = _array(x)
    return torch.from_numpy(_dual(image, _array(dual), _array(radius.to(x.dtype)), _constants(rate, image)))


@one_at_a_time
@_threaded
def _primal(image: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """image + div(dual). Each component of the dual is zero at the end of its axis, so index −1 serves as a border."""
    count, channels, depth, height, width = image.shape
    out = np.empty_like(image)
    for index in numba.prange(count * channels * depth):
        n, c, k = index // (channels * depth), index // depth % channels, index % depth
        for i in range(height):
            row, result, right = image[n, c, k, i], out[n, c, k, i], dual[n, 2, c, k, i]
            deeper, nearer = dual[n, 0, c, k, i], dual[n, 0, c, k - 1 if k > 0 else depth - 1, i]
            down, up = dual[n, 1, c, k, i], dual[n, 1, c, k, i - 1]
            for j in range(width):
                result[j] = row[j] + deeper[j] - nearer[j] + down[j] - up[j] + right[j]
            later = result[1:]
            for j in range(width - 1):
                later[j] -= right[j]
    return out


@one_at_a_time
@_threaded
def _dual(image: np.ndarray, dual: np.ndarray, radii: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """The projection of dual + rate · ∇image."""
    count, channels, depth, height, width = image.shape
    out, rate = np.empty_like(dual), constants[0]
    for index in numba.prange(count * channels * depth):
        n, c, k = index // (channels * depth), index // depth % channels, index % depth
        radius, beside = radii[n], np.empty(width, image.dtype)
        least = max(radius * radius, constants[1])
        for i in range(height):
            row, behind = image[n, c, k, i], image[n, c, k + 1 if k + 1 < depth else k, i]
            below, later = image[n, c, k, min(i + 1, height - 1)], image[n, c, k, i, 1:]
            for j in range(width - 1):
                beside[j] = later[j]
            beside[width - 1] = row[width - 1]
            deeper, down, right = dual[n, 0, c, k, i], dual[n, 1, c, k, i], dual[n, 2, c, k, i]
            first, second, third = out[n, 0, c, k, i], out[n, 1, c, k, i], out[n, 2, c, k, i]
            for j in range(width):
                p = deeper[j] + rate * (behind[j] - row[j])
                q = down[j] + rate * (below[j] - row[j])
                r = right[j] + rate * (beside[j] - row[j])
                shrink = radius / np.sqrt(max(p * p + q * q + r * r, least))
                first[j], second[j], third[j] = p * shrink, q * shrink, r * shrink
    return out
