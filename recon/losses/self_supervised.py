"""Losses that need no truth.

deepinv computes them. Its own classes take one noise level when they are made, and build operators that our
solvers know nothing of; these take the levels, masks and borders from each batch's physics.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import torch
from deepinv import loss as deepinv_loss
from deepinv import physics as deepinv_physics
from deepinv.loss import Loss
from deepinv.loss.r2r import set_binomial_corruptor, set_gaussian_corruptor
from deepinv.physics import LinearPhysics, NoiseModel
from torch import Tensor

from recon.errors import ReconError, require_number
from recon.losses.supervised import mean_square
from recon.physics import GaussianNoise, Identity, Inpainting, PoissonNoise
from recon.physics.operators.base import Physics
from recon.physics.operators.coils import Coils
from recon.physics.operators.foreign import detached_copy
from recon.solvers import batch

Model = Callable[[Tensor, LinearPhysics], Tensor]
Seeds = Sequence[int] | None
PROBE = 0.1  # SURE's finite difference, in standard deviations of the noise


class SelfSupervised(Loss, ABC):
    """A loss that runs the model itself, on measurements that it makes from `y`."""

    @abstractmethod
    def forward(self, y: Tensor, physics: LinearPhysics, model: Model, seeds: Seeds = None, **_: object) -> Tensor:
        """The loss, as one value a sample.

        Args:
            y: The measurement, as (batch, channel, *space).
            physics: The operator, with its noise model.
            model: `model(y, physics)` gives the whole scene, with any margin outside the frame.
            seeds: One for each sample, so that its draws do not depend on the rest of the batch.
            _: deepinv passes every loss the same keywords.
        """


class R2R(SelfSupervised):
    """Recorrupted to recorrupted (Pang et al. 2021; for photons, Monroy, Bacca and Tachella 2025).

    The noise must be white, and of the stated kind and level.

    Args:
        alpha: The share of the measurement's information that goes to the target, in (0, 1).
    """

    def __init__(self, alpha: float = 0.2) -> None:
        super().__init__()
        self.alpha = _require_share("loss.alpha", alpha)

    def forward(self, y: Tensor, physics: LinearPhysics, model: Model, seeds: Seeds = None, **_: object) -> Tensor:
        sigma, gain, offset = _levels(physics, y)
        kept = 1 - self.alpha
        if gain is None:
            noise, shift = GaussianNoise(sigma), torch.zeros_like(sigma)
            louder: NoiseModel = GaussianNoise(sigma.flatten() / math.sqrt(kept))
        else:  # read noise counts as so many more photons
            noise, shift = PoissonNoise(gain), sigma**2 / gain - offset
            louder = PoissonNoise(gain.flatten() / kept, offset.flatten(), sigma.flatten() / math.sqrt(kept))
            y = torch.maximum(y, -shift)
        loss = deepinv_loss.R2RLoss(lambda z, target: _misfit(physics, z + offset + shift, target), noise, self.alpha)
        corrupting = loss.adapt_model(lambda y1, _: model(y1 - shift, _with_noise(physics, louder)))

        def corrupted(i: int) -> Tensor:
            one = (y + shift)[i : i + 1]
            if gain is None:
                return set_gaussian_corruptor(one, self.alpha, sigma[i : i + 1])()
            return set_binomial_corruptor(one, self.alpha, gain[i : i + 1])()

        corrupting.get_corruptor = lambda _: lambda: torch.cat(_by_sample(corrupted, y, seeds))
        x_net = corrupting(y + shift, physics, update_parameters=True)
        return loss(x_net=x_net, y=y + shift, physics=physics, model=corrupting)


class SURE(SelfSupervised):
    """Stein's unbiased estimate of the error in Ax, for white Gaussian or photon noise of the stated level."""

    def forward(self, y: Tensor, physics: LinearPhysics, model: Model, seeds: Seeds = None, **_: object) -> Tensor:
        sigma, gain, offset = _levels(physics, y)
        y, physics = y - offset, physics if gain is None else _with_noise(physics, PoissonNoise(gain, 0.0, sigma))
        variance = sigma**2 + (0 if gain is None else gain * y.mean().clamp_min(0))
        step = PROBE * float(variance.mean().sqrt())
        # The difference of two runs would drown in the rounding of 16 bits.
        with torch.autocast(y.device.type, enabled=False):
            x_net = model(y, physics)
            if gain is None:
                return deepinv_loss.SureGaussianLoss(sigma.flatten(), step)(
                    y=y, x_net=x_net, physics=physics, model=model
                )
            loss = deepinv_loss.SurePGLoss(sigma, gain, step)
            # deepinv broadcasts its constant term against the samples, so each has a row of its own there.
            return loss(y=y, x_net=x_net, physics=physics, model=model).reshape(len(y), len(y)).diagonal()


class Neighbor2Neighbor(SelfSupervised):
    """Predicts one half-size sub-image from its neighbour (Huang et al. 2021).

    It is for denoising, and needs no model of the noise but that it is independent between pixels.

    Args:
        gamma: The weight of the term that allows for the difference between the neighbours' true values.
            Validation leaves it out.
    """

    def __init__(self, gamma: float = 2.0) -> None:
        super().__init__()
        self.gamma = require_number("loss.gamma", gamma, zero=True)

    def forward(self, y: Tensor, physics: LinearPhysics, model: Model, seeds: Seeds = None, **_: object) -> Tensor:
        if not isinstance(physics, Identity | deepinv_physics.Denoising):
            raise ReconError(
                "loss=neighbor2neighbor only denoises whole images. Use loss=r2r, splitting or equivariant."
            )
        even = y[..., : y.shape[-2] // 2 * 2, : y.shape[-1] // 2 * 2]

        planes = even.flatten(1, -3)  # deepinv takes a volume's planes for channels

        def run(part: Tensor, physics: LinearPhysics) -> Tensor:
            with torch.set_grad_enabled(torch.is_grad_enabled() and part is not planes):  # deepinv detaches that one
                return model(part.unflatten(1, y.shape[1:-2]), physics).flatten(1, -3)

        # The second term is least for a model that keeps the noise, so it cannot rank two models.
        loss = deepinv_loss.Neighbor2Neighbor(mean_square, self.gamma if self.training else 0.0)
        pairs = _by_sample(lambda i: loss.generate_mask_pair(planes[i : i + 1]), y, seeds)
        loss.generate_mask_pair = lambda _: [torch.cat(masks) for masks in zip(*pairs, strict=True)]
        return loss(y=planes, physics=physics, model=run)


class Splitting(SelfSupervised):
    """Predicts some measured values from the others (Yaman et al. 2020): for masks that differ between images.

    Args:
        keep: The share of the measured values that the model sees, in (0, 1).
    """

    def __init__(self, keep: float = 0.8) -> None:
        super().__init__()
        self.keep = _require_share("loss.keep", keep)

    def forward(self, y: Tensor, physics: LinearPhysics, model: Model, seeds: Seeds = None, **_: object) -> Tensor:
        shown = torch.stack(_by_sample(lambda _: torch.rand(1, *y.shape[2:], device=y.device), y, seeds)) < self.keep
        part: LinearPhysics
        if isinstance(physics, Coils):  # coils see the same samples; the very middle holds the brightness, and stays
            shown = shown[:, :, :1].clone()
            rows, columns = (slice(n // 2 - 2, n // 2 + 2) for n in y.shape[-2:])
            shown[..., rows, columns] = True
            part = physics.thinned(shown[:, 0, 0])
        elif isinstance(physics, Inpainting):
            part = Inpainting(physics.masked(shown.expand_as(y).to(y.dtype)), physics.inner, physics.noise_model)
        elif isinstance(physics, Physics):
            part = Inpainting(shown, physics, physics.noise_model)
        else:
            part = deepinv_loss.SplittingLoss.split(shown.expand_as(y).to(y.dtype), y, physics)[1]
        z = physics.A(model(y * shown, part)) + _levels(physics, y)[2]
        return _misfit(physics, z * ~shown, y * ~shown) / (1 - self.keep)


class Equivariant(SelfSupervised):
    """Equivariant imaging (Chen, Tachella and Davies 2021; with noise, 2022): for one operator that loses information.

    A result that is shifted, turned and measured again must be found again. R2R fits the data.

    Args:
        weight: Of that demand, beside the fit to the data.
        alpha: As in `R2R`.
    """

    def __init__(self, weight: float = 1.0, alpha: float = 0.2) -> None:
        super().__init__()
        self.fit = R2R(alpha)
        self.inner = deepinv_loss.EILoss(_moved, mean_square, weight=require_number("loss.weight", weight))

    def forward(self, y: Tensor, physics: LinearPhysics, model: Model, seeds: Seeds = None, **_: object) -> Tensor:
        scenes = []

        def run(y: Tensor, physics: LinearPhysics) -> Tensor:
            scenes.append(model(y, physics))
            return scenes[-1]

        return self.fit(y, physics, run, seeds) + self.inner(x_net=scenes[0], physics=physics, model=model)


def _by_sample(draw: Callable[[int], Any], y: Tensor, seeds: Seeds) -> list[Any]:
    """A sample's random numbers follow from its seed, whichever samples share its batch and its process."""
    drawn = []
    for i in range(len(y)):
        with torch.random.fork_rng([y.device] * y.is_cuda, enabled=seeds is not None):
            if seeds is not None:
                torch.manual_seed(seeds[i] + 1)  # the seed itself may start a network's own draws
            drawn.append(draw(i))
    return drawn


def _moved(x: Tensor) -> Tensor:
    """deepinv's transforms keep a generator of their own, which a resumed run would start again."""
    rows, columns, turns = (int(torch.randint(n, ())) for n in (*x.shape[-2:], 4))
    turns = turns if x.shape[-2] == x.shape[-1] else turns // 2 * 2
    return x.roll((rows, columns), (-2, -1)).rot90(turns, (-2, -1))


def _levels(physics: LinearPhysics, y: Tensor) -> tuple[Tensor, Tensor | None, Tensor]:
    """σ, the gain if there are photons, and the offset, each shaped to broadcast against `y`."""
    noise = physics.noise_model
    if isinstance(noise, deepinv_physics.LaplaceNoise):
        raise ReconError("This loss needs Gaussian or photon noise. Use loss=neighbor2neighbor.")

    def level(name: str) -> Tensor:
        values = torch.as_tensor(getattr(noise, name, 0.0)).to(y).flatten()
        return batch.spread(values.expand(len(y)), y)

    return level("sigma").clamp_min(1e-6), level("gain") if hasattr(noise, "gain") else None, level("offset")


def _with_noise(physics: LinearPhysics, noise: NoiseModel) -> LinearPhysics:
    other = detached_copy(physics)
    other.noise_model = noise
    return other


def _misfit(physics: LinearPhysics, z: Tensor, target: Tensor) -> Tensor:
    difference = physics.masked(z - target) if isinstance(physics, Physics) else z - target
    return difference.square().flatten(1).mean(1)


def _require_share(key: str, value: float) -> float:
    if require_number(key, value) >= 1:
        raise ReconError(f"{key} must be between 0 and 1, not {value}.")
    return value
