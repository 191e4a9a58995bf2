"""The data term that belongs to a physics and its noise model."""

import torch
from deepinv import physics as deepinv_physics
from deepinv.utils import TensorList
from torch import Tensor

from recon.errors import ReconError
from recon.physics.fidelity.base import Fidelity
from recon.physics.fidelity.data_terms import ComplexPoissonFidelity, GaussianFidelity, LaplaceFidelity, PoissonFidelity
from recon.physics.fidelity.stacked import stacked_fidelity
from recon.physics.operators.base import Physics
from recon.physics.operators.complex import InChannels, as_channels, in_channels, needs_complex
from recon.physics.operators.foreign import adopted
from recon.physics.operators.nonlinear import NonlinearOperator, is_linear
from recon.physics.operators.operator import Operator
from recon.solvers import batch

LEAST_SIGMA = 1e-5  # of the measurement's RMS: noiseless data still needs a finite likelihood


def fidelity_for(y: Tensor | TensorList, physics: deepinv_physics.Physics, start: Tensor | None = None) -> Fidelity:
    """The negative log-likelihood that `physics.noise_model` gives to `y`.

    A complex image or measurement has twice the channels in it: the real parts, and then the imaginary ones.

    Args:
        y: The measurement, as (batch, channel, *space); for a stack of operators, a list of those.
        physics: Any deepinv `Physics`. Each operator of a stack has its own noise model.
        start: For a physics that is not linear, the images at which its norm is taken. By default it finds some.
    """
    if not isinstance(physics, deepinv_physics.Physics):
        raise ReconError(f"{type(physics).__name__} is not a deepinv Physics, which every method needs.")
    if isinstance(physics, deepinv_physics.StackedPhysics):
        if isinstance(y, Tensor) or len(y) != len(physics):
            raise ReconError(f"A stack of {len(physics)} operators needs a list of as many measurements.")
        return stacked_fidelity([fidelity_for(y[i], part, start) for i, part in enumerate(physics.physics_list)])
    if not isinstance(y, Tensor) or y.ndim < 2 or not (y.is_floating_point() or y.is_complex()):
        raise ReconError("The measurement must be a float tensor of shape (batch, channel, *space).")
    y, operator = real_problem(y, physics, start)
    noise, complex_image = operator.physics.noise_model, getattr(operator.physics, "complex_image", False)
    gain_of_sensor = operator.sensor_gain() if isinstance(operator, NonlinearOperator) else 1

    def level(name: str) -> Tensor:
        values = torch.as_tensor(getattr(noise, name, 0.0), dtype=y.dtype, device=y.device).flatten()
        if len(values) not in (1, len(y)):
            raise ReconError(f"The noise model has {len(values)} values of {name} for {len(y)} samples.")
        return values.expand(len(y))

    if isinstance(noise, deepinv_physics.PoissonNoise | deepinv_physics.PoissonGaussianNoise):
        if operator.is_linear and not operator.nonnegative:
            raise ReconError(
                f"Poisson noise needs a non-negative operator, and this {type(physics).__name__} has "
                "negative entries. Use noise=gaussian."
            )
        gain = level("gain")
        if not getattr(noise, "normalize", True):
            y = batch.scaled(gain, y)
        background = level("sigma") ** 2 / gain
        counts = (operator.masked(y - batch.spread(level("offset"), y)) + batch.spread(background, y)).clamp_min(0)
        return (ComplexPoissonFidelity if complex_image else PoissonFidelity)(counts, operator, gain, background)
    if isinstance(noise, deepinv_physics.LaplaceNoise):
        return LaplaceFidelity(operator.masked(y), operator, gain_of_sensor * level("b"))
    if isinstance(noise, deepinv_physics.GaussianNoise | deepinv_physics.ZeroNoise):
        y = operator.masked(y)
        rms = batch.norm(y.detach()) / y[0].numel() ** 0.5
        sigma = gain_of_sensor * level("white_sigma" if hasattr(noise, "white_sigma") else "sigma")
        return GaussianFidelity(y, operator, torch.maximum(sigma, LEAST_SIGMA * rms).clamp_min(1e-15))
    raise ReconError(
        f"The noise model {type(noise).__name__} has no likelihood here. "
        "Give the physics a GaussianNoise or a PoissonNoise as its noise_model."
    )


def real_problem(y: Tensor, physics: deepinv_physics.Physics, start: Tensor | None = None) -> tuple[Tensor, Operator]:
    """The measurement and its operator, with channels in the place of complex numbers."""
    linear = is_linear(physics, y)
    physics = adopted(physics) if linear else physics
    if isinstance(physics, InChannels) or (isinstance(physics, Physics) and not y.is_complex()):
        complex_image = False
    elif needs_complex(physics) or (not linear and start is not None and start.is_complex()):
        complex_image = True
    elif isinstance(physics, deepinv_physics.LinearPhysics) and not isinstance(physics, Physics):
        with torch.no_grad():
            complex_image = physics.A_adjoint(y).is_complex()
    else:
        complex_image = y.is_complex() and (linear or start is None)
    physics, y = in_channels(physics, complex_image, y.is_complex()), as_channels(y)
    if complex_image:
        physics.has_complex_caller = True
    if not linear:
        start = None if start is None else as_channels(start + 0j if complex_image else start)
        return y, NonlinearOperator.of(physics, y, start)
    operator = Operator(physics, len(y))
    operator.require_linear(y)
    return y, operator
