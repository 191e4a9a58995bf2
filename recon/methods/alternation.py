"""JPMAP's loop: turns in z and in x, and the rules by which β rises between them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

from recon.methods.latent import descend, in_codes
from recon.networks import PatchVAE
from recon.physics import Fidelity
from recon.priors.generative import Generator
from recon.solvers import LBFGS, Solver, batch
from recon.solvers.loop import Progress

LARGEST_GROWTH = 100.0
X_TURNS = 3  # between the clean patches and x, which cost far less than a descent in z
SLACK = 1.1  # the exponential rule nears its constraint from outside, and never crosses it


class Branch(IntEnum):
    """Of the z-step."""

    ENCODER = 1
    FROM_ENCODER = 2
    FROM_LAST = 3


class Point(NamedTuple):
    x: Tensor
    z: Tensor
    value: Tensor  # J
    beta: Tensor
    gap: Tensor  # the mean of (x − G(z))²


@dataclass(frozen=True)
class Joint:
    """The objective J."""

    fidelity: Fidelity
    generator: Generator

    def energy(self, point: Point) -> Tensor:
        return point.value

    def encoded(self, point: Point) -> Tensor:
        return self.generator.encode(point.x)

    def image(self, point: Point) -> Tensor:
        return point.x

    def curvature(self, stiffness: Tensor) -> Tensor:
        return in_codes(stiffness)

    def coupling(self, z: Tensor, x: Tensor, beta: Tensor) -> Tensor:
        """The terms of J that depend on z."""
        image, discord = self.generator.decode(z)
        return beta / 2 * (batch.total((x - image) ** 2) + discord) + self.generator.code_energy(z)

    def completed(self, z: Tensor, x: Tensor, beta: Tensor) -> Point:
        """The x-step, from `x`. J at the optimal x has the gradient in z that it has with x held fixed."""
        image, discord = self.generator.decode(z)
        with torch.no_grad():
            x = self.fidelity.prox(image, 1 / beta)
        distance = batch.total((x - image) ** 2)
        value = self.fidelity.value(x) + beta / 2 * (distance + discord) + self.generator.code_energy(z)
        return Point(x, z, value, beta, (distance / x[0].numel()).to(x.dtype))


@dataclass(frozen=True)
class PatchJoint(Joint):
    """J = D(x) + λ Σ [−log N(xₚ; μ(zₚ), Σ(zₚ) + I/β) + ½‖zₚ‖²] over the patches p of a `PatchVAE`.

    Overlaps count once. Σ ties the pixels of a patch together, so the x-step has no closed form, and takes a few turns
    between the clean patches and x.
    """

    vae: PatchVAE
    weight: float

    def encoded(self, point: Point) -> Tensor:
        mean = self.vae.encode(*self._noisy(point.x, point.beta))[0]
        return mean.reshape(len(point.x), *self.generator.code_shape)

    def image(self, point: Point) -> Tensor:
        """The clean patches' mean, since x still holds noise of variance 1/β."""
        return self._clean(point.z, point.x, point.beta)

    def curvature(self, stiffness: Tensor) -> Tensor:
        return torch.ones_like(stiffness) * 10 * self.weight * self.generator.share.mean()

    def coupling(self, z: Tensor, x: Tensor, beta: Tensor) -> Tensor:
        misfits = self.vae.misfit(z.flatten(0, 1), *self._noisy(x, beta)).reshape(len(z), -1)
        # The first latent, the brightness, is free.
        return self.weight * (
            batch.total(self.generator.share.mean(1) * misfits) + self.generator.code_energy(z[..., 1:])
        )

    def completed(self, z: Tensor, x: Tensor, beta: Tensor) -> Point:
        with torch.no_grad():
            for _ in range(X_TURNS):
                x = self.fidelity.prox(clean := self._clean(z, x, beta), 1 / (self.weight * beta))
        gap = (batch.total((x - clean) ** 2) / x[0].numel()).to(x.dtype)
        return Point(x, z, self.fidelity.value(x) + self.coupling(z, x, beta), beta, gap)

    def _noisy(self, x: Tensor, beta: Tensor) -> tuple[Tensor, Tensor]:
        return self.generator.patches(x), beta.rsqrt().repeat_interleave(len(self.generator.index))[:, None]

    def _clean(self, z: Tensor, x: Tensor, beta: Tensor) -> Tensor:
        return self.generator.merged(self.vae.denoised(*self._noisy(x, beta), z.flatten(0, 1)))


@dataclass(frozen=True)
class Continuation(ABC):
    """Raises β whenever J has settled or has had `rounds` turns, until the gap is down to `target`."""

    target: float

    @abstractmethod
    def growth(self, gap: Tensor) -> Tensor: ...

    def is_due(self, turns: Tensor) -> Tensor:
        return torch.zeros_like(turns, dtype=torch.bool)


@dataclass(frozen=True)
class Doubling(Continuation):
    """Algorithm 1.1, with βₖ = 2ᵏβ₀."""

    rounds: int

    def growth(self, gap: Tensor) -> Tensor:
        return torch.full_like(gap, 2)

    def is_due(self, turns: Tensor) -> Tensor:
        return turns >= self.rounds


@dataclass(frozen=True)
class ExponentialMultiplier(Continuation):
    """Algorithm 2.4."""

    rate: float
    least_growth: float

    def growth(self, gap: Tensor) -> Tensor:
        exponent = self.rate * (gap / self.target - 1)
        return exponent.clamp(math.log(self.least_growth), math.log(LARGEST_GROWTH)).exp()


class _Carry(NamedTuple):
    state: Point
    continuing: Tensor  # whether β has been raised; the encoder is then left out
    due: Tensor  # whether β is to be raised now
    turns: Tensor  # taken at this β
    number: int  # of this step


@dataclass(frozen=True)
class Alternation(Solver):
    """`branches` says for how many steps each is tried. The first that lowers J is taken, unless `tries_all`."""

    branches: Mapping[Branch, float] = field(default_factory=dict)
    descent: Solver = field(default_factory=LBFGS)
    eliminate: bool = True
    tries_all: bool = False
    continuation: Continuation | None = None

    def init(self, problem: Joint, start: Point) -> _Carry:
        no = torch.zeros_like(start.beta, dtype=torch.bool)
        return _Carry(start, no, no, no.long(), 0)

    def step(self, problem: Joint, carry: _Carry) -> tuple[_Carry, Progress]:
        start, rule, tolerance = carry.state, self.continuation, self.tolerance or 0.0
        if rule is not None and carry.due.any():
            start = batch.choose(
                carry.due, problem.completed(start.z, start.x, rule.growth(start.gap) * start.beta), start
            )
        continuing, turns = carry.continuing | carry.due, torch.where(carry.due, 1, carry.turns + 1)
        best, taken = start, torch.zeros_like(start.beta)
        for branch in (branch for branch, steps in self.branches.items() if carry.number < steps):
            # A gain too small to count must not keep the later branches from their turn.
            wanted = (_fall(start, best) <= tolerance) | self.tries_all
            (index,) = (wanted & ~(continuing & (branch is not Branch.FROM_LAST))).nonzero(as_tuple=True)
            if len(index):
                tried = batch.put(best, index, self._try(branch, *batch.take((problem, start), index)))
                better = ~(tried.value >= best.value)  # true for NaN too, which the loop then reports
                best, taken = batch.choose(better, tried, best), torch.where(better, branch.value, taken)
        change, due = _fall(start, best), carry.due
        if rule is not None:
            unmet = best.gap > SLACK * rule.target
            due = unmet & ((change <= tolerance) | rule.is_due(turns))
            change = torch.where(unmet, change.clamp_min(2 * tolerance + 1e-12), change)
        progress = Progress(change, torch.ones_like(change), details={"beta": best.beta, "branch": taken})
        return _Carry(best, continuing, due, turns, carry.number + 1), progress

    def _try(self, branch: Branch, problem: Joint, point: Point) -> Point:
        z = point.z if branch is Branch.FROM_LAST else problem.encoded(point)
        if branch is Branch.FROM_LAST and self.eliminate:
            curvature = problem.curvature(torch.minimum(point.beta, problem.fidelity.curvature))
            z = descend(
                self.descent, lambda z, p, x, b: p.completed(z, x, b).value, z, curvature, problem, point.x, point.beta
            ).state.x
        elif branch is not Branch.ENCODER:
            z = descend(self.descent, problem.coupling, z, problem.curvature(point.beta), point.x, point.beta).state.x
        return problem.completed(z, point.x, point.beta)


def _fall(before: Point, after: Point) -> Tensor:
    """The relative fall of J: 1 from the start, where J is infinite, and NaN if J is."""
    return (1 - after.value / before.value).masked_fill(after.value == before.value, 0)
