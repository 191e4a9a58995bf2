"""A step, run until it stops moving: without gradients, or as an equilibrium layer."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from deepinv.physics import Physics
from torch import Tensor, nn
from torch.nn.utils import parametrize

from recon.errors import ReconError, require_count
from recon.methods.base import Result, as_given, as_scene
from recon.methods.layers import warm_start
from recon.methods.settings import Setting
from recon.methods.stepped import StepFactory, Stepped, watching
from recon.networks import SquaredResidual, UNet
from recon.physics import Fidelity
from recon.priors import EnergyPrior, Prior
from recon.solvers import (
    LBFGS,
    Anderson,
    Backward,
    Hessian,
    Implicit,
    JacobianFree,
    Picard,
    Solution,
    Solver,
    Status,
    batch,
)
from recon.solvers.maps import State
from recon.steps import Step


class Repeated(Stepped):
    """One map, run to its fixed point."""

    stops_by_values = True
    solver: Solver
    backward: Backward | None = None

    def map(self, y: Tensor, physics: Physics) -> "BoundMap":
        if not self.takes_init:
            raise ReconError(
                f"{type(self).__name__} does not iterate on the image. Use another method, such as wavelet."
            )
        return BoundMap(self._step_for(self._fidelity(y, physics, None)))

    def _step_for(self, fidelity: Fidelity) -> Step:
        return self.bind(self.objective(fidelity, self.network))

    def _fault_of_gradient(self, result: Result) -> str | None:
        exact = "hessian_tight" if isinstance(self.backward, Hessian) else "implicit"
        remedy = f'Set method.backward={exact}, as in recon.load(name, backward="{exact}").'
        if self.backward is None:
            return f"is lost: this method keeps none by default. {remedy}"
        return None if self.training or self.backward.is_exact else f"is only a rough one, as for training. {remedy}"

    def _result(self, solution: Solution, image: Callable[[], Tensor], again: Callable[[], Step]) -> Result:
        """`again` makes the step with its graph, from a fidelity that has cached nothing without one."""
        if self.backward is None or not torch.is_grad_enabled():
            with torch.no_grad():
                return Result.of(solution, image(), state=solution.state)
        with parametrize.cached():
            step = again()
            variables, report = self.backward.attach(step, solution)
        return Result.of(solution, step.image_from(solution.state, variables), backward=report, state=solution.state)


@dataclass(frozen=True)
class BoundMap:
    """A step for one measurement, which takes the user's images as well as its own states."""

    step: Step

    def __call__(self, x: State) -> State:
        step, fidelity = self.step, self.step.objective.fidelity
        if not isinstance(x, Tensor):
            return step.with_variables(x, step.advance(x, step.variables(x)))
        scene = as_scene(x, fidelity, "The map's argument")
        state = step.init(scene)
        moved = step.advance(state, step.variables(state))
        image = moved[0] if isinstance(state, Tensor) else step.image_from(state, moved)
        return as_given(image if x.shape[2:] == scene.shape[2:] else fidelity.operator.frame(image), fidelity)


class Iterative(Repeated):
    """Runs a step to convergence: variational with a prior, plug-and-play or RED with a network.

    Args:
        step: A `Step` class, or a partial of one.
        prior: A hand-made prior R. Give either this or `network`.
        network: A denoiser that is called as `network(x, sigma)`, or an `Energy`.
        weight: Multiplies R beside the negative log-likelihood. A `PowerLaw` follows the noise, and can be learned.
        sigma: The noise level at which a network's gradient is taken, for a white level of 1. By default the
            measurement's.
        step_size: τ, in place of the step's own, which comes from the operator's norm.
        step_scale: A factor on τ.
        solver: By default plain iteration, to 1e-5 within 1,000 steps.
        backward: How the result is differentiated; by default it has no gradient.
    """

    def __init__(
        self,
        step: StepFactory,
        prior: Prior | None = None,
        network: nn.Module | None = None,
        *,
        weight: Setting = 1.0,
        sigma: Setting | None = None,
        step_size: float | None = None,
        step_scale: Setting = 1.0,
        solver: Solver | None = None,
        backward: Backward | None = None,
    ) -> None:
        super().__init__(step, prior, network, weight, sigma, step_size, step_scale)
        self.solver, self.backward = solver or Picard(max_steps=1000, tolerance=1e-5), backward

    @property
    def has_plain_denoiser(self) -> bool:
        return True

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        with torch.no_grad(), parametrize.cached():
            step = self._step_for(fidelity)
            solution = run(self.solver, step, record_energy)
        return self._result(solution, lambda: step.image(solution.state), lambda: self._step_for(replace(fidelity)))


class Equilibrium(Repeated):
    """The step's fixed point as a differentiable layer, whose memory does not grow with the solve.

    Source: Gilton, Ongie and Willett 2021; with `MirrorDescent`, Daniele, Villa, Vaiter and Calatroni 2025.

    Args:
        step: A `Step` class, or a partial of one.
        prior: A hand-made prior R. Give either this or `network`.
        network: A denoiser that is called as `network(x, sigma)`, or an `Energy`.
        weight: Multiplies R beside the negative log-likelihood. A `PowerLaw` follows the noise, and can be learned.
        sigma: The noise level at which a network's gradient is taken, for a white level of 1. By default the
            measurement's.
        step_size: τ, in place of the step's own, which comes from the operator's norm.
        step_scale: A factor on τ.
        solver: By default Anderson, to 1e-4 within 200 steps.
        training_solver: Takes its place in training mode: a looser solve usually trains faster.
        backward: How the fixed point is differentiated; by default `Implicit`.
        warm_steps: With a network, so many steps of half-quadratic splitting give the start, with σ falling from 0.15.
            The start decides which fixed point is reached, so train with the number that you solve with.
    """

    def __init__(
        self,
        step: StepFactory,
        prior: Prior | None = None,
        network: nn.Module | None = None,
        *,
        weight: Setting = 1.0,
        sigma: Setting | None = None,
        step_size: float | None = None,
        step_scale: Setting = 1.0,
        solver: Solver | None = None,
        training_solver: Solver | None = None,
        backward: Backward | None = None,
        warm_steps: int = 0,
    ) -> None:
        super().__init__(step, prior, network, weight, sigma, step_size, step_scale)
        self.solver = solver or Anderson(max_steps=200, tolerance=1e-4)
        self.training_solver = training_solver
        self.backward: Backward = backward or Implicit()
        self.warm_steps = warm_steps and require_count("method.warm_steps", warm_steps)

    @property
    def tolerates_bfloat16(self) -> bool:
        return self._has_rough_energy

    @property
    def _has_rough_energy(self) -> bool:
        is_ours = isinstance(self.network, SquaredResidual) and isinstance(self.network.denoiser, UNet)
        return is_ours and isinstance(self._solver, LBFGS)

    @property
    def _solver(self) -> Solver:
        return (self.training and self.training_solver) or self.solver

    @property
    def _repeats_an_untried_step(self) -> bool:
        """L-BFGS never shortens the step, and a backward pass that iterates it would then blow up."""
        return isinstance(self._solver, LBFGS) and not isinstance(self.backward, Hessian | JacobianFree)

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        is_rough = self._has_rough_energy and torch.is_autocast_enabled(fidelity.y.device.type)
        rough = _rough if is_rough else lambda step: step
        with torch.no_grad(), parametrize.cached():
            step = self._step_for(replace(fidelity))
            spent = self.warm_steps if fidelity.start is None and self.network is not None else 0
            start = warm_start(step.objective, spent) if spent else None
            solution = run(self._solver, rough(step), record_energy, start)
            solution.evaluations = [count + spent for count in solution.evaluations]
            if is_rough:
                solution = _finished(solution, self._solver, step, record_energy)
        if torch.is_grad_enabled() and self._repeats_an_untried_step:
            with torch.no_grad():
                solution = replace(solution, state=step.repeatable(solution.state))
        return self._result(
            solution, lambda: step.image(solution.state), lambda: rough(self._step_for(replace(fidelity)))
        )


def run(solver: Solver, step: Step, record_energy: bool, start: Tensor | None = None) -> Solution:
    start = step.objective.fidelity.start if start is None else start
    solution = solver.solve(
        step, step.init(step.first_image() if start is None else start), record_energy=record_energy, **watching(step)
    )
    step.check_result(solution.state)
    return solution


def _rough(step: Step) -> Step:
    prior = step.objective.prior
    assert isinstance(prior, EnergyPrior)
    return replace(step, objective=replace(step.objective, prior=replace(prior, rough=True)))


def _finished(rough: Solution, solver: Solver, step: Step, record_energy: bool) -> Solution:
    """The samples that stalled on the rounding of 16 bits go on in full precision."""
    stalled = [i for i, status in enumerate(rough.status) if status is Status.STALLED]
    if not stalled:
        return rough
    index = torch.tensor(stalled, device=step.step_size.device)
    step, state = batch.take((step, rough.state), index)
    solver = replace(solver, max_steps=max(solver.max_steps - max(rough.steps[i] for i in stalled), 1))
    exact = solver.solve(step, step.init(step.image(state)), record_energy=record_energy)
    for place, i in enumerate(stalled):
        rough.status[i], rough.residual[i] = exact.status[place], exact.residual[place]
        rough.steps[i] += exact.steps[place]
        rough.evaluations[i] += exact.evaluations[place]
        rough.history[i].residual += exact.history[place].residual
        rough.history[i].energy += exact.history[place].energy
    return replace(rough, state=batch.put(rough.state, index, exact.state))
