"""A blur kernel of any shape, such as a camera's shake, from the blurred image alone."""

import numpy as np
import torch
from scipy import fft, ndimage, signal, special
from torch.nn import functional

from recon.errors import ReconError
from recon.estimation.psfs.fitting import fitted, gradients, pruned, recentred
from recon.estimation.psfs.found import SHARP, Found
from recon.estimation.psfs.measures import standard_deviation
from recon.estimation.psfs.rough import rough_kernel
from recon.methods import Method
from recon.notes import Note
from recon.physics import Blur, GaussianNoise, Inpainting
from recon.physics.operators.psf import trimmed

SMALLEST_IMAGE = 64
ROUNDS, AVERAGED = 12, 4
ADDED_NOISE = (0.08, 0.02)  # in the first round and the last, for white at 1
DAMPING, RIDGE = 0.02, 0.002  # of the gradients' power
HAZE = 0.02  # of the kernel's usual weight, taken off in each round: a network's small biases add up to a haze
LEAST_DEVIATION = 0.8  # pixels; sharp photographs show nearly as much
LEAST_AGREEMENT, MOST_AT_RIM = 0.72, 0.01
USUAL_ERROR = 0.2
LEAST_DETAIL = 0.3  # of the noise's gradients


def usual_size(shape: tuple[int, ...]) -> int:
    return int(np.clip(min(shape) // 8, 15, 55)) | 1


def find_shake(image: np.ndarray, size: int, sigma: float, method: Method, device: torch.device) -> Found:
    """The kernel of a grey image, on a grid of `size` × `size`.

    White is near 1, missing pixels are NaN, and `sigma` is the noise. `method` gives the posterior mean of a scene.
    """
    if min(image.shape) < max(SMALLEST_IMAGE, 2 * size) or np.isnan(image).mean() > 0.5:
        side = max(SMALLEST_IMAGE, 2 * size)
        raise ReconError(f"A shake cannot be found in it: that takes {side} × {side} pixels, most of them known.")
    if _detail(image) <= (1 + LEAST_DETAIL) * sigma:
        return SHARP._replace(doubts=(Note("shake.no_detail"),))
    rough = rough_kernel(image, size)
    kernel = recentred(pruned(_refined(image, rough, sigma, method, device)))
    if standard_deviation(kernel) < LEAST_DEVIATION:
        return SHARP
    doubts = []
    if 1 - kernel[2:-2, 2:-2].sum() > MOST_AT_RIM:
        doubts.append(Note("shake.too_long", {"size": size, "larger": size + 20}))
    elif _agreement(rough, kernel) < LEAST_AGREEMENT:
        doubts.append(Note("shake.unsure"))
    return Found(trimmed(kernel, 1e-9), "shake", tuple(doubts), USUAL_ERROR)


def _detail(image: np.ndarray) -> float:
    """As the deviation of a white noise that would leave as much in means of 4 × 4 pixels."""
    coarse = functional.avg_pool2d(torch.from_numpy(image)[None], 4)[0]
    return float(4 * (gradients(coarse).square().nanmean() / 2).sqrt())


@torch.no_grad()
def _refined(image: np.ndarray, kernel: np.ndarray, sigma: float, method: Method, device: torch.device) -> np.ndarray:
    """Towards the maximum of the evidence under the method's prior.

    With a white noise b, y + s b and y − (σ² / s) b have independent noises (Pang et al. 2021). So the true kernel
    takes the posterior mean given the first to the expectation of the second, and least squares has no pull towards
    no blur. A large s leaves only the strong edges, which a wrong kernel does not mislead.
    """
    y, rng, kernels = torch.from_numpy(image).float(), torch.Generator().manual_seed(0), []
    is_known, reach = y.isfinite(), len(kernel) // 2
    grid = [fft.next_fast_len(n + 3 * reach, real=True) for n in y.shape]
    for added in np.maximum(np.geomspace(*ADDED_NOISE, ROUNDS), sigma).tolist():
        noise, blur = torch.randn(y.shape, generator=rng), Blur(kernel, "unknown")
        physics = blur if is_known.all() else Inpainting(is_known.numpy(), blur)
        physics.noise_model = GaussianNoise(float(np.hypot(added, sigma)))
        noisier = (y + added * noise).nan_to_num()[None, None].to(device)
        scene = method.solve(noisier, physics.to(device), record_energy=False).scene
        assert scene is not None
        residual = gradients(y - sigma**2 / added * noise - blur.A(scene)[0, 0].cpu()).nan_to_num()
        x = gradients(scene[0, 0].cpu())
        x, residual = (
            functional.pad(part, (start, grid[1] - part.shape[2] - start, start, grid[0] - part.shape[1] - start))
            for part, start in ((x, 0), (residual, reach))
        )
        power = float(x.square().sum())
        kernel = fitted(x, residual, kernel, ridge=RIDGE * power, damping=DAMPING * power)
        usual = np.exp(special.xlogy(kernel, kernel).sum())  # geometric, since a hand may dwell on one spot
        kernel = pruned((kernel - HAZE * usual).clip(0))
        kernels.append(kernel)
    return np.mean(kernels[-AVERAGED:], 0)


def _agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between them, at the best shift."""
    first, second = (ndimage.gaussian_filter(kernel, 1.0) for kernel in (first, second))
    return float(signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second))
