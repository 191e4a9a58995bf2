"""The three ways to the deviation of a result's error: a network, simulation, and a Langevin chain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, cycle, islice
from typing import Any

import torch
from deepinv.physics import NoiseModel, Physics
from torch import Tensor

from recon.bayes import posterior_moments
from recon.bayes.bands import with_bands
from recon.errors import ReconError, unknown_name
from recon.methods.base import Method, Result, as_scene
from recon.networks.deviation import PROBLEM, DeviationUNet
from recon.networks.filters import BINOMIAL, BOX, filtered
from recon.physics import Fidelity, fidelity_for
from recon.physics.fidelity.data_terms import MID_GREY, PoissonFidelity
from recon.physics.operators.base import Physics as OwnPhysics
from recon.physics.operators.claims import signs
from recon.physics.operators.complex import as_channels
from recon.physics.operators.foreign import detached_copy
from recon.solvers import Function, LinearSystem, batch
from recon.solvers.cg import ConjugateGradient

TOLD = ("deq", "blind", "blind_colour")
CONFORMAL = {"deq": 1.09}  # covers 90% of the validation photographs, which err more than the training mixture
DRAWS = 8
FLIPS = ((), (-1,), (-2,), (-2, -1))
USUAL_DETAIL = 0.3  # of the white level, as coarse detail has it
SMOOTHINGS = (0, 2, 10)  # passes of the binomial filter, for fine, middling and coarse detail
PROBE_SOLVER = ConjugateGradient(6, tolerance=1e-4, lookahead=6)


@dataclass(frozen=True)
class Estimator:
    """Gives each pixel's deviation, and but for a chain the bands' levels, along a new first axis."""

    steps: int | None = None  # of a chain
    learned: Callable[[torch.device], Method] | None = None  # gives a `LearnedDeviation`
    factor: float | None = None

    @classmethod
    def of(cls, method: Method, steps: int | None) -> "Estimator":
        """With `steps`, a chain where the method has a posterior."""
        return cls(steps if method.has_posterior else None, method.learned_deviation, method.deviation_factor)

    @property
    def kind(self) -> str:
        return "chain" if self.steps else "network" if self.learned else "bootstrap"

    @torch.no_grad()
    def __call__(self, method: Method, y: Any, physics: Physics, result: Result) -> Tensor:
        return (self.factor or 1.0) * self._unscaled(method, y, physics, result)

    def _unscaled(self, method: Method, y: Any, physics: Physics, result: Result) -> Tensor:
        if self.kind == "bootstrap":
            return bootstrap(method, physics, result)
        assert result.scene is not None
        fidelity = fidelity_for(y, physics, result.scene)
        scene = as_scene(result.scene, fidelity, "The result")
        if self.steps:
            return fidelity.operator.frame(along_chain(method, fidelity, replace(result, image=scene), self.steps))[
                None
            ]
        learned = self.learned and self.learned(scene.device)
        assert isinstance(learned, LearnedDeviation)
        return CONFORMAL.get(learned.of, 1.0) * learned.deviations(fidelity, scene)


def along_chain(method: Method, fidelity: Fidelity, result: Result, steps: int) -> Tensor:
    """Of the whole scene, for what `method.reconstruct` gave."""
    return posterior_moments(method.posterior(fidelity, result), result.image, steps=steps).std


def bootstrap(method: Method, physics: Physics, result: Result) -> Tensor:
    """The errors of restoring simulated measurements of the result (Tachella and Pereyra 2024).

    It is mirrored for some, so that detail comes to lie where the operator does not see it.
    """
    physics, scene, squares = detached_copy(physics), result.scene, torch.zeros(())
    assert scene is not None
    generator = torch.Generator(scene.device).manual_seed(0)
    for part in (m for p in (physics, *getattr(physics, "physics_list", ())) for m in p.modules()):
        if isinstance(part, NoiseModel):
            part.rng = generator
    for axes in islice(cycle(FLIPS), DRAWS):
        again = method.solve(physics(scene.flip(axes)), physics, record_energy=False).scene
        assert again is not None
        error = as_channels(again.flip(axes) - scene)
        squares = squares + with_bands(physics.frame(error) if isinstance(physics, OwnPhysics) else error).square()
    return torch.stack([filtered(part, BINOMIAL) for part in squares / DRAWS]).sqrt()


class LearnedDeviation(Method):
    """Holds a network that tells the errors of a shipped method, for `DeviationModule` to train. It restores nothing.

    Args:
        network: Finds the deviation.
        of: "deq", "blind" or "blind_colour".
    """

    def __init__(self, network: DeviationUNet, of: str) -> None:
        super().__init__()
        if of not in TOLD:
            raise unknown_name("method to tell the errors of", str(of), TOLD)
        self.network, self.of = network, of

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        raise ReconError(f"These weights only tell the errors of {self.of}. Use method={self.of} uncertainty=true.")

    def deviations(self, fidelity: Fidelity, scene: Tensor) -> Tensor:
        """That of each pixel and then the bands' levels, as (1 + band, batch, channel, *frame).

        Args:
            fidelity: The data term.
            scene: What the method made of it.
        """
        is_blind, frame = self.of.startswith("blind"), fidelity.operator.frame
        with torch.no_grad(), torch.autocast(scene.device.type, enabled=False):
            local = fidelity.at(scene)
            back = local.operator.adjoint(local.signal - local.operator.forward(scene))
            images = [scene, batch.scaled(1 / fidelity.squared_norm, back), fidelity.coverage]
            images += [] if is_blind else [_noise(fidelity, scene)]
            problem = scene.new_zeros(len(scene), PROBLEM) if is_blind else _problem(fidelity, local, scene)
            # A volume's planes become samples.
            x, residual, coverage, *noise = (frame(image).float().movedim(1, -3).flatten(0, -4) for image in images)
            problem = problem.float().repeat_interleave(len(x) // len(scene), dim=0)
        found = self.network.deviations(x, residual, noise[0] if noise else None, coverage, problem).to(scene.dtype)
        return found.unflatten(1, (len(scene), -1)).movedim(2, 3) if scene.ndim == 5 else found


def _noise(fidelity: Fidelity, scene: Tensor) -> Tensor:
    level = batch.spread(fidelity.image_noise, scene).expand_as(scene)
    if not isinstance(fidelity, PoissonFidelity):
        return level
    floor = batch.spread(fidelity.background + fidelity.gain / 3, scene)
    return level * ((filtered(scene, BOX).clamp_min(0) + floor) / (MID_GREY + floor)).sqrt()


def _problem(fidelity: Fidelity, local: Fidelity, scene: Tensor) -> Tensor:
    """The signature, and the shares of fine, middling and coarse detail that the measurement loses to the noise."""
    operator, probe, frame = local.operator, signs(scene), fidelity.operator.frame
    gamma = ((USUAL_DETAIL / fidelity.image_noise) ** 2 / fidelity.squared_norm).to(scene.dtype)
    matrix = Function(lambda v, a, g: v + batch.scaled(g, a.normal(v)), (operator, gamma))
    lost = frame(PROBE_SOLVER.solve(LinearSystem(matrix, probe, operator.preconditioner(gamma)), None).state)
    probes = list(accumulate(range(max(SMOOTHINGS)), lambda p, _: filtered(p, BINOMIAL), initial=frame(probe)))
    shares = [batch.ratio(batch.dot(probes[n], lost), batch.dot(probes[n], probes[0])) for n in SMOOTHINGS]
    return torch.cat([fidelity.signature.to(scene), torch.stack(shares, 1).to(scene).logit(0.003) / 2], 1)
