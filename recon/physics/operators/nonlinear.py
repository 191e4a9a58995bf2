"""Any deepinv `Physics`, with its `sensor_model`, through its Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from statistics import NormalDist
from typing import Self

import torch
from deepinv.physics import GaussianNoise, LinearPhysics, PhaseRetrieval, Physics
from torch import Tensor

from recon.errors import ReconError
from recon.physics.operators.base import Physics as OwnPhysics
from recon.physics.operators.base import plain_sensor, widened
from recon.physics.operators.claims import signs
from recon.physics.operators.complex import InChannels, as_channels, as_complex
from recon.physics.operators.operator import Operator
from recon.solvers import batch

FLAT_LEVELS = (0.5, 0.01, 0.03, 0.1, 0.2, 0.35, 0.7, 0.9)
DESCENT_STEPS, SHORTENINGS = 10, (1.0, 0.5, 0.1)
QUANTILES = tuple(NormalDist().inv_cdf((i + 0.5) / 12) for i in range(12))
SPECTRAL_STEPS, LEAST_SPECTRAL_WEIGHT = 200, -2.0


def is_linear(physics: Physics, y: Tensor) -> bool:
    return isinstance(physics, LinearPhysics) and not _has_sensor(physics, y)


def _has_sensor(physics: Physics, y: Tensor) -> bool:
    """Whether it changes values like those of `y`. Not y itself, which one that clips would leave as it is."""
    probes = (1.618 * y.detach() + shift for shift in (-0.3, 0.3))
    return physics.sensor_model is not plain_sensor and not all(
        torch.equal(physics.sensor(p.clone()), p) for p in probes
    )


class Jacobian(LinearPhysics):
    """Of `function` at `x`, from one recorded call. With gradients on, it is itself differentiable."""

    def __init__(self, function: Callable[[Tensor], Tensor], x: Tensor) -> None:
        super().__init__(A=None)
        with torch.inference_mode(False), torch.enable_grad():
            self.point = x.clone() if x.requires_grad else x.clone().requires_grad_()
            self.value = function(self.point)
        if not self.value.requires_grad:
            raise ReconError("Autograd cannot follow this physics, and its Jacobian is needed. Write it in torch.")

    def A(self, x: Tensor) -> Tensor:
        return self._product(*self._transposed, x)

    def A_adjoint(self, y: Tensor) -> Tensor:
        return self._product(self.value, self.point, y)

    @cached_property
    def _transposed(self) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False), torch.enable_grad():
            probe = torch.zeros_like(self.value, requires_grad=True)
            return self.A_adjoint(probe), probe

    def _product(self, output: Tensor, source: Tensor, v: Tensor) -> Tensor:
        if not output.requires_grad:
            return torch.zeros_like(source)
        options = {"retain_graph": True, "create_graph": torch.is_grad_enabled(), "materialize_grads": True}
        with torch.inference_mode(False):
            return torch.autograd.grad(output, source, v.clone() if v.is_inference() else v, **options)[0]


@dataclass(frozen=True)
class NonlinearOperator(Operator):
    """x → sensor(A(x)). Its norm, and all else that a linear operator has, is that of the Jacobian at `start`.

    deepinv adds the noise before the sensor. So under Gaussian noise this is the sensor's mean over that noise, which
    also rounds the corner of one that clips.
    """

    sensor_noise: Tensor | None = field(default=None, kw_only=True)  # of the whole batch
    start: Tensor = field(kw_only=True)
    has_nonnegative_jacobian: bool = field(default=False, kw_only=True)

    is_linear = False

    @classmethod
    @torch.no_grad()
    def of(cls, physics: Physics, y: Tensor, start: Tensor | None = None) -> Self:
        """Without a `start`, it finds one."""
        is_averaged = isinstance(physics.noise_model, GaussianNoise) and _has_sensor(physics, y)
        noise = torch.as_tensor(physics.noise_model.sigma).to(y) if is_averaged else None
        operator = cls(physics, len(y), start=y, sensor_noise=noise)
        start = _first_guess(operator, y) if start is None else _as_scene(physics, start.detach().to(y), y)
        if (shape := operator.forward(start).shape) != y.shape:
            raise ReconError(
                f"This physics measures init as {tuple(shape)}, and y is {tuple(y.shape)}. Check its size."
            )
        local, probe = operator.at(start), signs(start)
        if not (batch.norm(local.forward(probe)) > 0).all():
            raise ReconError(
                "This physics has no slope at the start, so no step can move. Give an init= at which it responds, "
                "and leave any rounding out of its sensor_model."
            )
        # Only where no entry is negative does |J s| never exceed J 1.
        excess = local.forward(probe).abs() - local.forward(torch.ones_like(start))
        is_nonnegative = bool(excess.max() <= 1e-4 * excess.abs().max())
        return replace(operator, start=start, has_nonnegative_jacobian=is_nonnegative)

    def take_samples(self, index: Tensor) -> Self:
        return replace(self, rows=index if self.rows is None else self.rows[index], start=self.start[index])

    def forward(self, x: Tensor) -> Tensor:
        with torch.autocast(x.device.type, enabled=False):
            if self.rows is None:
                return self._sensed(self.physics.A(x))
            # Not zeros for the samples that have stopped, at which a logarithm or a root has no slope.
            rows = self.rows.clone()  # autograd keeps it, which it cannot if that was made in inference mode
            whole = x[:1].detach().expand(self.count, *x.shape[1:]).index_copy(0, rows, x)
            return self._sensed(self.physics.A(whole))[rows]

    def _sensed(self, z: Tensor) -> Tensor:
        if self.sensor_noise is None:
            return self.physics.sensor(z)
        noise = batch.spread(self.sensor_noise, z)
        return reduce(torch.add, (self.physics.sensor(z + q * noise) for q in QUANTILES)) / len(QUANTILES)

    def at(self, x: Tensor) -> Operator:
        return Operator(Jacobian(self.forward, x), len(x))

    def adjoint(self, y: Tensor) -> Tensor:
        raise ReconError(
            "This method or step needs a linear operator, and this physics is not linear. Use deq, general, pnp or tv; "
            "in a step of your own, use fidelity.grad, fidelity.prox or fidelity.at(x)."
        )

    def normal(self, x: Tensor) -> Tensor:
        return self.adjoint(x)

    def first_guess(self, y: Tensor) -> Tensor:
        return self.start

    @torch.no_grad()
    def squared_norm(self, like: Tensor) -> Tensor:
        return self.at(like).squared_norm(like)

    @torch.no_grad()
    def bandwidth(self, like: Tensor) -> Tensor:
        return self.at(like).bandwidth(like)

    def moments(self, like: Tensor, squared_norm: Tensor) -> tuple[Tensor, Tensor]:
        return self.at(like).moments(like, squared_norm)

    def coverage(self, like: Tensor) -> Tensor:
        return self.at(like).coverage(like) if self.nonnegative else torch.ones_like(like)

    @property
    def nonnegative(self) -> bool:
        return self.has_nonnegative_jacobian

    @property
    def has_exact_resolvent(self) -> bool:
        return False

    @torch.no_grad()
    def sensor_gain(self) -> Tensor:
        """The factor by which the sensor scales weak noise, where the measurement tells most about the image."""
        z = self.physics.A(self.start)
        slopes = Jacobian(self.physics.sensor, z).A(signs(z)).square()
        return batch.ratio(batch.dot(slopes, slopes), slopes.flatten(1).sum(1)).sqrt()


def _as_scene(physics: Physics, init: Tensor, y: Tensor) -> Tensor:
    """With the margins that one of our operators may have around its frame."""
    return widened(init, physics.A_adjoint(y)) if isinstance(physics, OwnPhysics) else init


def _first_guess(operator: NonlinearOperator, y: Tensor) -> Tensor:
    """The flat image that fits best, after a few steps of steepest descent."""
    physics = operator.physics
    if isinstance(physics, InChannels) and isinstance(physics.inner, PhaseRetrieval):
        return _spectral_start(physics.inner, y)

    def best(images: list[Tensor]) -> Tensor:
        misfits = torch.stack([batch.norm(operator.forward(image) - y) for image in images]).nan_to_num(torch.inf)
        return torch.stack(images)[misfits.argmin(0), torch.arange(len(y), device=y.device)]

    like = _image_like(operator, y)
    x = best([torch.full_like(like, level) for level in FLAT_LEVELS])
    for _ in range(DESCENT_STEPS):
        local = operator.at(x)
        move = local.first_guess(y - operator.forward(x))
        x = best([x, *(x + share * move for share in SHORTENINGS)])
    return x


def _image_like(operator: NonlinearOperator, y: Tensor) -> Tensor:
    physics = operator.physics
    if hasattr(physics, "A_adjoint"):
        return physics.A_adjoint(y)
    size = getattr(physics.inner if isinstance(physics, InChannels) else physics, "img_size", None)
    like = y if size is None else y.new_zeros(len(y), *size)
    remedy = "This physics does not tell its images' size. Give init=, or set physics.img_size = (channels, *space)."
    try:
        shape = operator.forward(like).shape
    except (RuntimeError, IndexError, ValueError) as error:
        raise ReconError(remedy) from error
    if shape != y.shape:
        raise ReconError(remedy)
    return like


def _spectral_start(physics: PhaseRetrieval, y: Tensor) -> Tensor:
    """The leading eigenvector of Bᴴ diag(1 − 1/y) B (Luo, Alghamdi and Lu 2019), at the scale that fits.

    deepinv's own mixes the samples of a batch, and takes B to have unit norm.
    """
    y = y.clamp_min(1e-12)
    weights = (1 - batch.scaled(y.flatten(1).mean(1), 1 / y)).clamp_min(LEAST_SPECTRAL_WEIGHT)

    def weighted(x: Tensor, by: Tensor | float) -> Tensor:
        return as_channels(physics.B.A_adjoint(by * physics.B.A(as_complex(x))))

    x = signs(as_channels(physics.B.A_adjoint(y + 0j)))
    norm = batch.norm(batch.power_iteration(lambda u: weighted(u, 1.0), x, DESCENT_STEPS))
    # The shift leaves no negative eigenvalue, which could be the largest in size.
    x = batch.power_iteration(
        lambda u: weighted(u, weights) - LEAST_SPECTRAL_WEIGHT * batch.scaled(norm, u), x, SPECTRAL_STEPS
    )
    image = as_complex(x)
    scale = (y.flatten(1).sum(1) / physics.A(image).flatten(1).sum(1)).sqrt()
    # No measurement tells the overall phase. This one makes the mean real and positive, as a prior expects.
    return as_channels(batch.spread(torch.polar(scale, -image.flatten(1).sum(1).angle()), image) * image)
