"""A blur kernel of any shape, such as a camera's shake, from the blurred image alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
import torch
from scipy import fft, ndimage, special
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError
from recon.estimation.psfs.fitting import fitted, gradients, pruned, recentred, rescaled
from recon.estimation.psfs.found import SHARP, Found
from recon.estimation.psfs.measures import standard_deviation
from recon.estimation.psfs.rough import rough_kernel
from recon.methods import Method
from recon.notes import Note
from recon.physics import Blur, GaussianNoise, Inpainting
from recon.physics.operators.psf import trimmed

SMALLEST_IMAGE = 64
# The noise that is added in each round, for white at 1: at half the resolution, and then at the full one.
COARSE_NOISES, FINE_NOISES = np.geomspace(0.2, 0.05, 14).tolist(), np.geomspace(0.14, 0.02, 12).tolist()
JUDGING_NOISE, HALVED_NOISE = 0.06, 0.4  # the second is what halving leaves of white noise
AVERAGED, FURTHER_ROUNDS, SETTLED = 4, 12, 0.995  # the last is a cosine, between kernels that are so many rounds apart
DAMPING, RIDGE = 0.02, 0.01  # of the gradients' power
HAZE = 0.02  # of the kernel's usual weight, taken off in each round: a network's small biases add up to a haze
LEAST_DEVIATION = 0.8  # pixels; sharp photographs show nearly as much
LEAST_AGREEMENT, LEAST_JOINED, MOST_AT_RIM = 0.85, 0.7, 0.01
WIDEST_WINGS = 1.5  # times its core; on validation scenes right kernels had under 1.35, and blends over 1.6
USUAL_ERROR = 0.15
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
        return SHARP._replace(notes=(Note("shake.no_detail"),))
    # At half the resolution a wrong path is fewer pixels from the right one, and a round costs a quarter.
    half = _Search(_halved(image), HALVED_NOISE * sigma, method, device)
    rough = rescaled(ndimage.gaussian_filter(rough_kernel(image, size), 0.7), 0.5, size // 2 | 1)
    best, *others = sorted((half.refined(start, COARSE_NOISES) for start in _starts(rough)), key=half.risk)
    best = half.refined(best, COARSE_NOISES[2:])
    start = recentred(rescaled(best, 2, size))
    kernel, is_settled = _Search(image, sigma, method, device).settled(start, FINE_NOISES)
    kernel = recentred(pruned(kernel))
    agreement = min(max(_agreement(best, other, 0.5) for other in others), _agreement(start, kernel))
    doubts = [Note("shake.unsure")] * (agreement < LEAST_AGREEMENT or not _is_a_path(kernel))
    if standard_deviation(kernel) < LEAST_DEVIATION:
        return SHARP._replace(notes=tuple(doubts))
    if 1 - kernel[2:-2, 2:-2].sum() > MOST_AT_RIM:
        doubts = [Note("shake.too_long", {"size": size, "larger": size + 20})]
    remarks = [Note("shake.unsettled")] * (not is_settled)
    return Found(trimmed(kernel, 1e-9), "shake", (*doubts, *remarks), USUAL_ERROR)


def _starts(rough: np.ndarray) -> list[np.ndarray]:
    """A kernel and its half turn pass the same power, so the first stage may have either, or a blend of both."""
    places = np.indices(rough.shape) - len(rough) // 2
    spread = 0.6 * np.cov(places.reshape(2, -1), aweights=rough.ravel(), ddof=0) + 0.3 * np.eye(2)
    blob = np.exp(-np.einsum("ihw,ij,jhw->hw", places, np.linalg.inv(spread), places) / 2)
    return [rough, rough[::-1, ::-1].copy(), blob / blob.sum()]


def _is_a_path(kernel: np.ndarray) -> bool:
    """A camera's is all of one piece. A blend of one with its half turn is a bright core with faint wings."""
    parts, _ = ndimage.label(ndimage.maximum_filter(kernel, 2) > 0.03 * kernel.max(), np.ones((3, 3)))
    core = max(standard_deviation(ndimage.gaussian_filter(kernel, 0.7) ** 2), 1.0)
    is_joined = np.bincount(parts.ravel(), kernel.ravel())[1:].max() > LEAST_JOINED
    return bool(is_joined and standard_deviation(kernel) < WIDEST_WINGS * core)


def _detail(image: np.ndarray) -> float:
    """As the deviation of a white noise that would leave as much in means of 4 × 4 pixels."""
    coarse = functional.avg_pool2d(torch.from_numpy(image)[None], 4)[0]
    return float(4 * (gradients(coarse).square().nanmean() / 2).sqrt())


def _halved(image: np.ndarray) -> np.ndarray:
    both = torch.from_numpy(np.stack([np.nan_to_num(image), np.isfinite(image)]))[None]
    total, known = functional.interpolate(both, scale_factor=0.5, mode="bicubic", antialias=True)[0]
    return torch.where(known > 0.5, total / known, torch.nan).numpy()


@dataclass(frozen=True)
class _Search:
    """Towards the maximum of the evidence under the method's prior.

    With a white noise b, y + s b and y − (σ² / s) b have independent noises (Pang et al. 2021). So the true kernel
    takes the posterior mean given the first to the expectation of the second, and least squares has no pull towards
    no blur. A large s leaves only the strong edges, which a wrong kernel does not mislead.
    """

    image: np.ndarray
    sigma: float
    method: Method
    device: torch.device

    def refined(self, kernel: np.ndarray, noises: list[float]) -> np.ndarray:
        """After a round for each added noise."""
        return list(self._rounds(kernel, noises))[-1]

    def settled(self, kernel: np.ndarray, noises: list[float]) -> tuple[np.ndarray, bool]:
        """With further rounds at the last noise while the kernel still moves; and whether it came to rest."""
        means: list[np.ndarray] = []
        for mean in self._rounds(kernel, noises + noises[-1:] * FURTHER_ROUNDS):
            means.append(mean)
            if len(means) >= len(noises) and _agreement(means[-AVERAGED - 1 :][0], mean) > SETTLED:
                return mean, True
        return means[-1], False

    def risk(self, kernel: np.ndarray) -> float:
        """How badly the one copy predicts the other."""
        return float(self._solved(kernel, JUDGING_NOISE, torch.Generator().manual_seed(1))[1].square().nanmean())

    def _rounds(self, kernel: np.ndarray, noises: list[float]) -> Iterator[np.ndarray]:
        """Each gives the mean of the last few kernels."""
        rng, kernels, reach = torch.Generator().manual_seed(0), [], len(kernel) // 2
        grid = [fft.next_fast_len(n + 3 * reach, real=True) for n in self.image.shape]
        for added in noises:
            x, residual = (gradients(part).nan_to_num() for part in self._solved(kernel, added, rng))
            x, residual = (
                functional.pad(part, (first, grid[1] - part.shape[2] - first, first, grid[0] - part.shape[1] - first))
                for part, first in ((x, 0), (residual, reach))
            )
            power = float(x.square().sum())
            kernel = fitted(x, residual, kernel, ridge=RIDGE * power, damping=DAMPING * power)
            usual = np.exp(special.xlogy(kernel, kernel).sum())  # geometric, since a hand may dwell on one spot
            kernel = pruned((kernel - HAZE * usual).clip(0))
            kernels.append(kernel)
            yield np.mean(kernels[-AVERAGED:], 0)

    @torch.no_grad()
    def _solved(self, kernel: np.ndarray, added: float, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """The scene from the noisier copy, and what it leaves of the other."""
        y, added = torch.from_numpy(self.image).float(), max(added, self.sigma)
        noise, blur, is_known = torch.randn(y.shape, generator=rng), Blur(kernel, "unknown"), y.isfinite()
        physics = blur if is_known.all() else Inpainting(is_known.numpy(), blur)
        physics.noise_model = GaussianNoise(float(np.hypot(added, self.sigma)))
        noisier = (y + added * noise).nan_to_num()[None, None].to(self.device)
        scene = self.method.solve(noisier, physics.to(self.device), record_energy=False).scene
        assert scene is not None
        return scene[0, 0].cpu(), y - self.sigma**2 / added * noise - blur.A(scene)[0, 0].cpu()


def _agreement(first: np.ndarray, second: np.ndarray, smoothing: float = 1.0) -> float:
    """The cosine between them, at the best shift."""
    first, second = (ndimage.gaussian_filter(kernel, smoothing) for kernel in (first, second))
    return float(scipy.signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second))
