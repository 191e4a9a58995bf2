"""A step, run until it stops moving: without gradients, or as an equilibrium layer."""

from dataclasses import replace

import torch
from torch import nn
from torch.nn.utils import parametrize

from recon.methods.base import Result
from recon.methods.settings import Setting
from recon.methods.stepped import StepFactory, Stepped
from recon.physics import Fidelity
from recon.priors import Prior
from recon.solvers import Anderson, Backward, Implicit, Picard, Solution, Solver
from recon.steps import Step


class Iterative(Stepped):
    """Runs a step to convergence: variational with a prior, plug-and-play or RED with a network."""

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

    In training mode it uses `training_solver`, if given: a looser solve usually trains faster.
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

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        solver = (self.training and self.training_solver) or self.solver
        # The solve gets its own fidelity and weights, so that nothing cached without a graph is differentiated.
        with torch.no_grad(), parametrize.cached():
            step = self.bind(self.objective(replace(fidelity), self.network))
            solution = run(solver, step, record_energy)
        if not torch.is_grad_enabled():
            return Result.of(solution, step.image(solution.state))
        with parametrize.cached():
            step = self.bind(self.objective(fidelity, self.network))
            variables, report = self.backward.attach(step, solution)
        return Result.of(solution, step.image_from(solution.state, variables), backward=report)


def run(solver: Solver, step: Step, record_energy: bool) -> Solution:
    return solver.solve(step, step.init(step.objective.fidelity.first_guess), record_energy=record_energy)
