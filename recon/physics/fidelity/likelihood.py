"""The data term that belongs to a physics and its noise model."""

import torch
from deepinv import physics as deepinv_physics
from deepinv.utils import TensorList
from torch import Tensor

from recon.errors import ReconError
from recon.physics.fidelity.base import Fidelity
from recon.physics.fidelity.data_terms import GaussianFidelity, LaplaceFidelity, PoissonFidelity
from recon.physics.fidelity.stacked import stacked_fidelity
from recon.physics.operators.foreign import adopted
from recon.physics.operators.operator import Operator
from recon.solvers import batch

LEAST_SIGMA = 1e-5  # of the measurement's RMS: noiseless data still needs a finite likelihood


def fidelity_for(y: Tensor | TensorList, physics: deepinv_physics.LinearPhysics) -> Fidelity:
    """The negative log-likelihood that `physics.noise_model` gives to `y`.

    Args:
        y: The measurement, as (batch, channel, *space); for a stack of operators, a list of those.
        physics: Any deepinv `LinearPhysics`. Each operator of a stack has its own noise model.
    """
    if not isinstance(physics, deepinv_physics.LinearPhysics):
        raise ReconError(f"{type(physics).__name__} is not a deepinv LinearPhysics, which every method needs.")
    if isinstance(physics, deepinv_physics.StackedLinearPhysics):
        if isinstance(y, Tensor) or len(y) != len(physics):
            raise ReconError(f"A stack of {len(physics)} operators needs a list of as many measurements.")
        return stacked_fidelity([fidelity_for(y[i], part) for i, part in enumerate(physics.physics_list)])
    if isinstance(y, Tensor) and y.is_complex():
        raise ReconError(
            "The measurement is complex. Give the operator real and imaginary channels, as deepinv's MRI has them."
        )
    if not isinstance(y, Tensor) or y.ndim < 2 or not y.is_floating_point():
        raise ReconError("The measurement must be a float tensor of shape (batch, channel, *space).")
    noise, operator = physics.noise_model, Operator(adopted(physics, y), len(y))

    def level(name: str) -> Tensor:
        values = torch.as_tensor(getattr(noise, name, 0.0), dtype=y.dtype, device=y.device).flatten()
        if len(values) not in (1, len(y)):
            raise ReconError(f"The noise model has {len(values)} values of {name} for {len(y)} samples.")
        return values.expand(len(y))

    if isinstance(noise, deepinv_physics.PoissonNoise | deepinv_physics.PoissonGaussianNoise):
        if not operator.nonnegative:
            raise ReconError(
                f"Poisson noise needs a non-negative operator, and this {type(physics).__name__} has "
                "negative entries. Use noise=gaussian."
            )
        gain = level("gain")
        if not getattr(noise, "normalize", True):
            y = batch.scaled(gain, y)
        background = level("sigma") ** 2 / gain
        counts = (operator.masked(y - batch.spread(level("offset"), y)) + batch.spread(background, y)).clamp_min(0)
        return PoissonFidelity(counts, operator, gain, background)
    if isinstance(noise, deepinv_physics.LaplaceNoise):
        return LaplaceFidelity(operator.masked(y), operator, level("b"))
    if isinstance(noise, deepinv_physics.GaussianNoise | deepinv_physics.ZeroNoise):
        y = operator.masked(y)
        rms = batch.norm(y.detach()) / y[0].numel() ** 0.5
        sigma = level("white_sigma" if hasattr(noise, "white_sigma") else "sigma")
        return GaussianFidelity(y, operator, torch.maximum(sigma, LEAST_SIGMA * rms).clamp_min(1e-15))
    raise ReconError(
        f"The noise model {type(noise).__name__} has no likelihood here. "
        "Give the physics a GaussianNoise or a PoissonNoise as its noise_model."
    )
