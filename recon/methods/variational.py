"""A hand-made prior whose weight is chosen from the measurement."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import geometric_mean
from typing import Any

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon import bayes
from recon.bayes.evidence import Fit, fit
from recon.bayes.weights import Solve, as_gaussian
from recon.errors import ReconError, unknown_name
from recon.methods.base import Method, Result
from recon.methods.iterative import Iterative, run
from recon.methods.stepped import StepFactory
from recon.physics import Fidelity, fidelity_for
from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.priors import Prior, TotalVariation
from recon.solvers import Backward, Solution, Solver, batch
from recon.steps import Objective, Step

SEARCHES: dict[str, Callable[[Fidelity, Prior, Solve], float]] = {
    "discrepancy": bayes.discrepancy,
    "hierarchical": bayes.hierarchical,
    "sure": bayes.sure,
    "sugar": lambda fidelity, prior, _: bayes.sugar(fidelity, prior),  # it differentiates a solver of its own
}


class Variational(Iterative):
    """Minimises D(x) + weight · R(x). A weight that it picks is each sample's own, and is in `Result.chosen`.

    Source: for empirical Bayes, Vidal, De Bortoli, Pereyra and Durmus 2020.

    Args:
        step: A `Step` class, or a partial of one.
        prior: R.
        weight: A number; "auto" for empirical Bayes; or "discrepancy", "hierarchical", "sure" or "sugar".
        estimate_noise: Whether empirical Bayes also finds a Gaussian σ.
        sapg: The schedule of empirical Bayes.
        step_size: τ, in place of the step's own, which comes from the operator's norm.
        step_scale: A factor on τ.
        solver: By default plain iteration, to 1e-5 within 1,000 steps.
        backward: How the result is differentiated, with the weight held fixed; by default it has no gradient.
    """

    def __init__(
        self,
        step: StepFactory,
        prior: Prior,
        *,
        weight: float | str = "auto",
        estimate_noise: bool = False,
        sapg: bayes.SAPG | None = None,
        step_size: float | None = None,
        step_scale: float = 1.0,
        solver: Solver | None = None,
        backward: Backward | None = None,
    ) -> None:
        if isinstance(weight, str) and weight not in ("auto", *SEARCHES):
            raise unknown_name("method.weight (or give a number)", weight, ("auto", *SEARCHES))
        if estimate_noise and weight != "auto":
            raise ReconError("method.estimate_noise goes with method.weight=auto. Leave one of them out.")
        self.selection: str | None = weight if isinstance(weight, str) else None
        number = 1.0 if isinstance(weight, str) else weight
        super().__init__(
            step, prior, weight=number, step_size=step_size, step_scale=step_scale, solver=solver, backward=backward
        )
        self.estimate_noise, self.sapg = estimate_noise, sapg
        self.noise_factor = 1.0  # by how much a calibration found σ to be off

    def latent(self, fidelity: Fidelity) -> Fidelity:
        """The data term in the variable that the prior sees.

        Args:
            fidelity: That in the image.
        """
        return fidelity

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        with torch.no_grad():
            latent = self.latent(fidelity)
            chosen = self.choose(latent if latent.callback is None else replace(latent, callback=None))
            solution, image = self.minimise(self.assumed(latent, chosen), record_energy)
        result = self._result(
            solution, lambda: image, lambda: self.bind(self.assumed(self.latent(replace(fidelity)), chosen))
        )
        return replace(result, chosen=chosen)

    def _step_for(self, fidelity: Fidelity) -> Step:
        with torch.no_grad():
            chosen = self.choose(self.latent(replace(fidelity)))
        return self.bind(self.assumed(self.latent(fidelity), chosen))

    def _fault_of_gradient(self, result: Result) -> str | None:
        fixed = "takes the weight that was chosen for a constant. Set method.weight to a number."
        return super()._fault_of_gradient(result) or (self.selection and fixed)

    def posterior(self, fidelity: Fidelity, result: Result) -> Objective:
        return self.assumed(fidelity, result.chosen)

    def assumed(self, fidelity: Fidelity, chosen: dict[str, list[float]]) -> Objective:
        """The objective under some choices.

        Args:
            fidelity: The data term.
            chosen: What `choose` gave.
        """
        if "sigma" in chosen and isinstance(fidelity, GaussianFidelity):
            fidelity = fidelity.with_sigma(fidelity.y.new_tensor(chosen["sigma"]))
        return replace(self.objective(fidelity, None), weight=fidelity.y.new_tensor(chosen["weight"]))

    def minimise(self, objective: Objective, record_energy: bool = False) -> tuple[Solution, Tensor]:
        """The solver's solution, and its image.

        Args:
            objective: What is minimised.
            record_energy: Whether the history holds the objective.
        """
        step = self.bind(objective)
        solution = run(self.solver, step, record_energy)
        return solution, step.image(solution.state)

    def choose(self, fidelity: Fidelity) -> dict[str, list[float]]:
        """The weight, and perhaps σ, of each sample.

        Args:
            fidelity: The data term.
        """
        objective = self.objective(fidelity, None)
        self.bind(objective)  # a step that cannot serve says so before the long part
        if self.selection is None:
            sigma = {"sigma": (self.noise_factor * fidelity.noise_level).tolist()} if self.estimate_noise else {}
            return {"weight": objective.weight.tolist(), **sigma}
        indices = torch.arange(len(fidelity.y), device=fidelity.y.device)[:, None]
        rows = [self._choose_one(batch.take(fidelity, index), objective.prior) for index in indices]
        return {key: [row[key] for row in rows] for key in rows[0]}

    def _choose_one(self, fidelity: Fidelity, prior: Prior) -> dict[str, float]:
        if self.selection in SEARCHES:
            return {"weight": SEARCHES[self.selection](fidelity, prior, lambda o: self.minimise(o)[1])}
        noise = {}
        if self.estimate_noise:
            sigma = bayes.weight_and_precision(fidelity, prior).theta[:, 1].rsqrt()
            noise, fidelity = {"sigma": float(sigma)}, as_gaussian(fidelity).with_sigma(sigma)
        return {"weight": float(bayes.empirical_bayes(as_gaussian(fidelity), prior, self.sapg).theta), **noise}

    @torch.no_grad()
    def calibrated(self, problems: Iterable[tuple[Tensor, LinearPhysics]]) -> tuple[Method, dict[str, Any]]:
        if self.selection is None:
            return self, {"weight": self.weight}
        fidelities = [self.latent(fidelity_for(*problem)) for problem in problems]
        rows = [self.choose(fidelity) for fidelity in fidelities]
        fixed = copy.copy(self)
        # A weight is the inverse of a mean roughness, and it is roughness that averages over an image.
        fixed.selection, fixed.weight = None, len(rows) / sum(1 / row["weight"][0] for row in rows)
        if not self.estimate_noise:
            return fixed, {"weight": fixed.weight}
        fixed.noise_factor = geometric_mean(row["sigma"][0] for row in rows) / float(fidelities[0].noise_level)
        return fixed, {"weight": fixed.weight, "noise_factor": fixed.noise_factor}

    @torch.no_grad()
    def fits(self, y: Tensor, candidates: Iterable[LinearPhysics]) -> list[Fit]:
        """How well each operator explains `y`, under its own weight.

        Args:
            y: The measurement, as (1, channel, *space).
            candidates: The operators, each with its noise model.

        Returns:
            For each, its misfit and its negative log-evidence. Less is better.
        """
        if not isinstance(self.prior, TotalVariation):
            raise ReconError("Operators are compared under total variation. Use the method tv.")
        fidelities = (fidelity_for(y, physics) for physics in candidates)
        objectives = (self.assumed(fidelity, self.choose(fidelity)) for fidelity in fidelities)
        return [fit(objective, self.minimise(objective)[1]) for objective in objectives]
