"""Joint posterior maximisation with a VAE prior (González, Almansa and Tan 2022)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from recon.errors import require_number, unknown_name
from recon.methods.base import Result, plain_iteration
from recon.methods.latent import LatentMethod, descend
from recon.networks.vae import VAE
from recon.physics import Fidelity
from recon.priors.generative import Generator
from recon.solvers import LBFGS, Picard, Solver, batch
from recon.solvers.loop import Progress

ALGORITHMS = ("1.1", "2.1", "2.2", "2.3", "2.4")
ENCODER, FROM_ENCODER, FROM_LAST = 1, 2, 3  # the branches of the z-step
LEAST_GROWTH = 3.0


class JPMAP(LatentMethod):
    """Minimises J(x, z) = D(x) + (β/2)‖x − G(z)‖² + ½‖z‖² by turns in z and in x.

    The z-step has three branches: the encoder's mean μ(x), descent from μ(x), and descent from the last z.
    Of the paper's algorithms, "2.1" takes the first alone and "2.2" the best of the three. "2.3" takes the
    first that lowers J, trying the first for `encoder_steps` and the second for `guided_steps`. These keep
    β = 1/γ², or `beta` if given. "2.4" starts from a tenth of that, and raises β each time 2.3 settles, until x
    is within `gap` (RMS) of G(z). "1.1" is splitting: a random z, the last branch alone, and β doubled.

    With `eliminate`, descent from the last z takes x at its optimum for each z. That has the same stationary
    points, and does not crawl when β is large. `history.details` has β and the branch (0 for none) at each step.
    """

    def __init__(
        self,
        network: VAE,
        *,
        algorithm: str | float = "2.4",
        beta: float | None = None,
        gap: float = 3 / 255,
        encoder_steps: int = 25,
        guided_steps: int = 150,
        eliminate: bool = True,
        descent_steps: int = 6,
        solver: Solver | None = None,
        stride: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(network, stride, seed)
        if str(algorithm) not in ALGORITHMS:
            raise unknown_name("method.algorithm", str(algorithm), ALGORITHMS)
        self.beta = None if beta is None else require_number("method.beta", beta)
        limits = plain_iteration(solver, Picard(1000, 5e-3))
        self.solver = _Alternation(
            limits.max_steps,
            limits.tolerance,
            str(algorithm),
            require_number("method.gap", gap),
            encoder_steps,
            guided_steps,
            eliminate,
            LBFGS(descent_steps, limits.tolerance and limits.tolerance / 10),
        )

    def search(self, fidelity: Fidelity, generator: Generator) -> Result:
        x = fidelity.first_guess
        beta = x.new_full((len(x),), self.beta or float((-2 * self.network.log_gamma).exp()))
        beta = beta / 10 if self.solver.continues and self.beta is None else beta
        z = self.random_codes(generator, x)[0] if self.solver.algorithm == "1.1" else generator.encode(x)
        start = _Point(x, z, torch.full_like(beta, torch.inf, dtype=torch.float64), beta, torch.zeros_like(beta))
        solution = self.solver.solve(_Joint(fidelity, generator), start, record_energy=True)
        return Result.of(solution, solution.state.x, chosen={"beta": solution.state.beta.tolist()})


class _Point(NamedTuple):
    x: Tensor
    z: Tensor
    value: Tensor  # J
    beta: Tensor
    gap: Tensor  # the mean of (x − G(z))²


@dataclass(frozen=True)
class _Joint:
    fidelity: Fidelity
    generator: Generator

    def energy(self, point: _Point) -> Tensor:
        return point.value

    def coupling(self, z: Tensor, x: Tensor, beta: Tensor) -> Tensor:
        """The terms of J that depend on z."""
        image, discord = self.generator.decode(z)
        return beta / 2 * (batch.total((x - image) ** 2) + discord) + self.generator.code_energy(z)

    def completed(self, z: Tensor, beta: Tensor) -> _Point:
        """The x-step. J at the optimal x has the gradient in z that it has with x held fixed."""
        image, discord = self.generator.decode(z)
        with torch.no_grad():
            x = self.fidelity.prox(image, 1 / beta)
        distance = batch.total((x - image) ** 2)
        value = self.fidelity.value(x) + beta / 2 * (distance + discord) + self.generator.code_energy(z)
        return _Point(x, z, value, beta, (distance / x[0].numel()).to(x.dtype))


class _Carry(NamedTuple):
    state: _Point
    continuing: Tensor  # whether β has been raised; the encoder is then left out
    settled: Tensor  # whether J has stopped falling at this β
    number: int  # of this step


@dataclass(frozen=True)
class _Alternation(Solver):
    algorithm: str = "2.4"
    gap: float = 0.0
    encoder_steps: int = 0
    guided_steps: int = 0
    eliminate: bool = True
    descent: Solver = field(default_factory=LBFGS)

    @property
    def continues(self) -> bool:
        return self.algorithm in ("1.1", "2.4")

    def init(self, problem: _Joint, start: _Point) -> _Carry:
        no = torch.zeros_like(start.beta, dtype=torch.bool)
        return _Carry(start, no, no, 0)

    def step(self, problem: _Joint, carry: _Carry) -> tuple[_Carry, Progress]:
        start = self._raise_beta(problem, carry.state, carry.settled) if self.continues else carry.state
        continuing, tolerance = carry.continuing | carry.settled, self.tolerance or 0.0
        best, taken = start, torch.zeros_like(start.beta)
        for branch in self._branches(carry.number):
            # A gain too small to count must not keep the later branches from their turn.
            wanted = (_fall(start, best) <= tolerance) | (self.algorithm == "2.2")
            (index,) = (wanted & ~(continuing & (branch != FROM_LAST))).nonzero(as_tuple=True)
            if len(index):
                tried = batch.put(best, index, self._try(branch, *batch.take((problem, start), index)))
                better = ~(tried.value >= best.value)  # true for NaN too, which the loop then reports
                best, taken = batch.choose(better, tried, best), torch.where(better, branch, taken)
        fall = _fall(start, best)
        unmet = (best.gap > self.gap**2) & self.continues
        change = torch.where(unmet, fall.clamp_min(2 * tolerance + 1e-12), fall)
        details = {"beta": best.beta, "branch": taken}
        return _Carry(best, continuing, fall <= tolerance, carry.number + 1), Progress(
            change, torch.ones_like(fall), details=details
        )

    def _branches(self, number: int) -> list[int]:
        fixed = {"1.1": [FROM_LAST], "2.1": [ENCODER], "2.2": [ENCODER, FROM_ENCODER, FROM_LAST]}
        timed = [ENCODER] * (number < self.encoder_steps) + [FROM_ENCODER] * (number < self.guided_steps)
        return fixed.get(self.algorithm, [*timed, FROM_LAST])

    def _try(self, branch: int, problem: _Joint, point: _Point) -> _Point:
        z = point.z if branch == FROM_LAST else problem.generator.encode(point.x)
        if branch == FROM_LAST and self.eliminate:
            stiffness = torch.minimum(point.beta, problem.fidelity.curvature)
            z = descend(
                self.descent, lambda z, p, b: p.completed(z, b).value, z, stiffness, problem, point.beta
            ).state.x
        elif branch != ENCODER:
            z = descend(self.descent, problem.coupling, z, point.beta, point.x, point.beta).state.x
        return problem.completed(z, point.beta)

    def _raise_beta(self, problem: _Joint, point: _Point, settled: Tensor) -> _Point:
        # The paper's factor, exp(100 (gap − ε)), tends to 1 before the gap is met, so it has a floor here.
        factor = (100 * (point.gap - self.gap**2)).exp().clamp(LEAST_GROWTH, 100) if self.algorithm == "2.4" else 2
        return batch.choose(settled, problem.completed(point.z, factor * point.beta), point)


def _fall(before: _Point, after: _Point) -> Tensor:
    """The relative fall of J: 1 from the start, where J is infinite, and NaN if J is."""
    return (1 - after.value / before.value).masked_fill(after.value == before.value, 0)
