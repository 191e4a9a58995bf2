"""A step, run until it stops moving: without gradients, or as an equilibrium layer."""

from dataclasses import replace

import torch
from torch import nn
from torch.nn.utils import parametrize

from recon.methods.base import Result
from recon.methods.settings import Setting
from recon.methods.stepped import StepFactory, Stepped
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
from recon.steps import Step


class Iterative(Stepped):
    """Runs a step to convergence: variational with a prior, plug-and-play or RED with a network.

    Args:
        step: A `Step` class, or a partial of one.
        prior: A hand-made prior R. Give either this or `network`.
        network: A denoiser that is called as `network(x, sigma)`, or an `Energy`.
        weight: Multiplies R beside the negative log-likelihood. A `PowerLaw` follows the noise, and can be learned.
        sigma: The noise level at which a network's gradient is taken, with white at 1. By default the measurement's.
        step_size: τ, in place of the step's own, which comes from the operator's norm.
        step_scale: A factor on τ.
        solver: By default plain iteration, to 1e-5 within 1,000 steps.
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
    ) -> None:
        super().__init__(step, prior, network, weight, sigma, step_size, step_scale)
        self.solver = solver or Picard(max_steps=1000, tolerance=1e-5)

    @property
    def has_plain_denoiser(self) -> bool:
        return True

    @torch.no_grad()
    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        with parametrize.cached():
            step = self.bind(self.objective(fidelity, self.network))
            solution = run(self.solver, step, record_energy)
        return Result.of(solution, step.image(solution.state))


class Equilibrium(Stepped):
    """The step's fixed point as a differentiable layer, whose memory does not grow with the solve.

    Source: Gilton, Ongie and Willett 2021; with `MirrorDescent`, Daniele, Villa, Vaiter and Calatroni 2025.

    Args:
        step: A `Step` class, or a partial of one.
        prior: A hand-made prior R. Give either this or `network`.
        network: A denoiser that is called as `network(x, sigma)`, or an `Energy`.
        weight: Multiplies R beside the negative log-likelihood. A `PowerLaw` follows the noise, and can be learned.
        sigma: The noise level at which a network's gradient is taken, with white at 1. By default the measurement's.
        step_size: τ, in place of the step's own, which comes from the operator's norm.
        step_scale: A factor on τ.
        solver: By default Anderson, to 1e-4 within 200 steps.
        training_solver: Takes its place in training mode: a looser solve usually trains faster.
        backward: How the fixed point is differentiated; by default `Implicit`.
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
    ) -> None:
        super().__init__(step, prior, network, weight, sigma, step_size, step_scale)
        self.solver = solver or Anderson(max_steps=200, tolerance=1e-4)
        self.training_solver = training_solver
        self.backward = backward or Implicit()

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
        # The solve gets its own fidelity and weights, so that nothing cached without a graph is differentiated.
        with torch.no_grad(), parametrize.cached():
            step = self.bind(self.objective(replace(fidelity), self.network))
            solution = run(self._solver, _rough(step) if is_rough else step, record_energy)
            if is_rough:
                solution = _finished(solution, self._solver, step, record_energy)
        if not torch.is_grad_enabled():
            return Result.of(solution, step.image(solution.state))
        if self._repeats_an_untried_step:
            with torch.no_grad():
                solution = replace(solution, state=step.repeatable(solution.state))
        with parametrize.cached():
            step = self.bind(self.objective(fidelity, self.network))
            variables, report = self.backward.attach(_rough(step) if is_rough else step, solution)
        return Result.of(solution, step.image_from(solution.state, variables), backward=report)


def run(solver: Solver, step: Step, record_energy: bool) -> Solution:
    start = step.objective.fidelity.start
    solution = solver.solve(
        step, step.init(step.first_image() if start is None else start), record_energy=record_energy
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
