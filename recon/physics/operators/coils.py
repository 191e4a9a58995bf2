"""Cartesian MRI with one or several receiver coils, as it is measured."""

import math
from typing import Any, Self

import torch
from deepinv.physics import MultiCoilMRI, NoiseModel
from torch import Tensor

from recon.errors import ReconError
from recon.physics.operators.base import Physics
from recon.solvers import ConjugateGradient, LinearSystem

FEWEST_CALIBRATION, MOST_CALIBRATION = 8, 24  # samples a side
EMPTY_SHARE, FEWEST_VALUES = 0.05, 64  # of the field of view; for each place in it
FILLING_STEPS = 12
NOISE_MARGIN = 1.2  # its estimate may be so much too low, in power
OUTER_SHARE = 0.1  # of the samples: those that are farthest out hold little but noise


class Coils(Physics):
    """deepinv's `MultiCoilMRI`, with what our solvers can use of it.

    Images are (batch, 2, height, width) and k-space is (batch, 2, coil, height, width), centred, with real and
    imaginary parts as the two channels.

    Args:
        mask: (batch or 1, height, width), non-zero where k-space was sampled.
        maps: Each coil's complex sensitivity, as (batch or 1, coil, height, width).
        shown: The height and width of the result, which is cut from the middle; None for all of it.
        noise_model: Of the real and of the imaginary parts.
    """

    nonnegative = False

    def __init__(
        self, mask: Tensor, maps: Tensor, shown: tuple[int, ...] | None = None, noise_model: NoiseModel | None = None
    ) -> None:
        super().__init__(noise_model)
        self.shown, self.has_exact_resolvent = shown, maps.shape[1] == 1 and bool((maps.abs() - 1).abs().max() < 1e-5)
        self.inner = MultiCoilMRI((mask != 0).float()[:, None], maps, tuple(mask.shape[1:]), device=mask.device)

    @property
    def mask(self) -> Tensor:
        return self.inner.mask[:, 0]

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        return self.inner.A(x, **parameters)

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        return self.inner.A_adjoint(y, **parameters)

    def masked(self, y: Tensor) -> Tensor:
        return self.inner.mask[:, :, None] * y

    def squared_norm(self, x: Tensor) -> Tensor:
        return self.inner.coil_maps.abs().square().sum(1).flatten(1).amax(1).to(x.dtype)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        return v - gamma / (1 + gamma) * self.A_adjoint(self.A(v)) if self.has_exact_resolvent else v

    def frame(self, x: Tensor) -> Tensor:
        for axis, side in zip((-2, -1), self.shown or (), strict=False):
            x = x.narrow(axis, (x.shape[axis] - side) // 2, side)
        return x

    def magnitude(self, image: Tensor, residual: Tensor, sigma: float) -> Tensor:
        """The root sum of squares of the coils' images, for a framed `image` and its y − Ax.

        Maps never explain all that the coils saw, so the residual is put back, as far as it stands above the noise.
        """
        power = float(residual.square().sum() / self.masked(torch.ones_like(residual)).sum())
        missed = self.inner.ifft(self.inner.to_torch_complex(residual), dim=(-2, -1))
        share = max(1 - NOISE_MARGIN * sigma**2 / power, 0) if power and residual.shape[2] > 1 else 0
        explained = self.frame(self.inner.coil_maps) * self.inner.to_torch_complex(image)[:, None]
        return torch.linalg.vector_norm(explained + share * self.frame(missed), dim=1, keepdim=True)

    def thinned(self, kept: Tensor) -> Self:
        """With only the samples that are also in `kept`, which is like the mask."""
        return type(self)(self.mask * kept, self.inner.coil_maps, self.shown, self.noise_model)

    def take_samples(self, index: Tensor) -> Self:
        mask, maps = (t if len(t) == 1 else t[index.to(t.device)] for t in (self.mask, self.inner.coil_maps))
        return type(self)(mask, maps, self.shown, self.noise_model)


def sampled(kspace: Tensor) -> Tensor:
    """Where (2, coil, height, width) k-space was measured: wherever any coil is not zero."""
    return (kspace != 0).any(0).any(0)


def noise_of(kspace: Tensor) -> float:
    """The standard deviation of the real or imaginary part. Each measure of it can only be too high, so the lowest."""
    return min(_outer_level(kspace), _empty_level(kspace), _empty_level(kspace.mT))


def _empty_level(kspace: Tensor) -> float:
    """Beside the object, along rows that were read out whole. Nothing folds over in that direction."""
    rows = kspace[:, :, sampled(kspace).all(1)]
    if rows[..., 0].numel() < FEWEST_VALUES:
        return math.inf
    powers = torch.fft.ifft(torch.complex(*rows), norm="ortho").abs().square()
    # The median, since the brightest rows ring across the whole field.
    return float((powers.median(1).values.mean(0).quantile(EMPTY_SHARE) / (2 * math.log(2))).sqrt())


def _outer_level(kspace: Tensor) -> float:
    mask = sampled(kspace)
    axes = (torch.linspace(-1, 1, n, device=mask.device) for n in mask.shape)
    radius = torch.hypot(*torch.meshgrid(*axes, indexing="ij"))[mask]
    outer = kspace[..., mask][..., radius >= radius.quantile(1 - OUTER_SHARE)]
    return float((outer.abs().movedim(1, 0).flatten(1).median(1).values / 0.6745).square().mean().sqrt())


def coil_maps(kspace: Tensor) -> Tensor:
    """By ESPIRiT (Uecker et al. 2014), from the fully sampled middle. They take up the image's smooth phase too."""
    mask, count = sampled(kspace), kspace.shape[1]
    kspace = kspace / kspace.abs().max()  # deepinv's floors are absolute
    maps = torch.ones(1, 1, *mask.shape, dtype=torch.complex64, device=mask.device)
    if count > 1:
        maps = _espirit(kspace, side := _calibration_side(mask))
        if side < min(MOST_CALIBRATION, *mask.shape):  # those maps fill in a larger middle, which gives finer ones
            seen = Coils(mask[None], maps)
            system = LinearSystem(seen.A_adjoint_A, seen.A_adjoint(kspace[None]))
            image = ConjugateGradient(FILLING_STEPS, tolerance=None).solve(system, None).state
            filled = torch.where(mask, kspace, Coils(torch.ones_like(mask)[None], maps).A(image)[0])
            maps = _espirit(filled, min(MOST_CALIBRATION, *mask.shape))
    physics = Coils(mask[None], maps).inner
    return physics.phase_correct_maps(physics.A_adjoint(kspace[None]))[0]


def _espirit(kspace: Tensor, side: int) -> Tensor:
    try:
        # Nothing is cropped: faint tissue would go with the air.
        maps = MultiCoilMRI.estimate_coil_maps(kspace[None], side, espirit_crop=0.0)
    except ImportError as error:
        raise ReconError('Coil maps need SigPy. Run: pip install "recon-imaging[mri]"') from error
    return maps.nan_to_num().to(kspace.device)


def _calibration_side(mask: Tensor) -> int:
    for side in range(min(MOST_CALIBRATION, *mask.shape), FEWEST_CALIBRATION - 1, -1):
        top, left = (n // 2 - side // 2 for n in mask.shape)
        if mask[top : top + side, left : left + side].all():
            return side
    raise ReconError(
        f"Coil maps need the middle {FEWEST_CALIBRATION} × {FEWEST_CALIBRATION} of k-space to be fully sampled. "
        "Merge the calibration lines into it, and check that it is centred."
    )
