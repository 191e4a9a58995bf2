"""What every reconstruction method is."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import torch
from deepinv.models import Reconstructor
from deepinv.physics import LinearPhysics, Physics
from torch import Tensor

from recon.arguments import RemembersArguments
from recon.errors import ConvergenceWarning, ReconError
from recon.networks.planes import channel_error
from recon.physics import Fidelity, fidelity_for
from recon.physics.operators.base import widened
from recon.physics.operators.complex import as_channels, as_complex, gives_complex
from recon.physics.operators.foreign import with_parameters
from recon.solvers import History, Picard, Report, Solver, Status
from recon.solvers.derivatives import refuse_forward_mode
from recon.solvers.precision import without_tf32
from recon.steps import Objective, Step

Callback = Callable[[int, Tensor], object]


class KeptStates(dict[int, Any]):
    """A `callback` that is shown no images, but keeps the whole states after some steps, by their numbers."""

    def __init__(self, numbers: Iterable[int]) -> None:
        super().__init__()
        self.numbers = set(numbers)

    def __call__(self, number: int, *step_and_state: Any) -> None:
        if number in self.numbers:
            self[number] = step_and_state[-1]


@dataclass(kw_only=True)
class Result(Report):
    """The image, with how each sample's solve went.

    Args:
        status: Why each sample stopped.
        steps: The steps that each took.
        evaluations: Its steps and its rejected trials.
        residual: Its last relative residual.
        history: Its figures after each step.
        image: As (batch, channel, *space), in the measurement's units.
        backward: The report of the gradient's own solve, which the backward pass fills in.
        chosen: What the method picked for each sample, by name, such as "weight".
        maps: Further images by name, such as "uncertainty" or "labels".
        scene: The image with any margin outside the frame: what the operator takes.
        outliers: The measured values that a robust method left out.
        offsets: What it subtracted from the measurement.
        state: The solver's last state, where the method runs a step: what `model.map` takes.
    """

    image: Tensor
    backward: Report | None = None
    chosen: dict[str, list[float]] = field(default_factory=dict)
    maps: dict[str, Tensor] = field(default_factory=dict)
    scene: Tensor | None = None
    outliers: Tensor | None = None
    offsets: Tensor | None = None
    state: Any = field(default=None, repr=False)

    @classmethod
    def of(cls, report: Report, image: Tensor, **extras: Any) -> Self:
        """The result of a method that ran a solver.

        Args:
            report: The solver's.
            image: Its answer.
            extras: Other fields of the result.
        """
        return cls(image=image, **vars(report.as_report()), **extras)

    @classmethod
    def direct(cls, image: Tensor) -> Self:
        """The result of a method that does not iterate.

        Args:
            image: Its answer. A sample that is not finite counts as diverged.
        """
        finite = image.isfinite().flatten(1).all(1).tolist()
        return cls(
            image=image,
            status=[Status.FINISHED if sound else Status.DIVERGED for sound in finite],
            steps=[1] * len(image),
            evaluations=[1] * len(image),
            residual=[0.0] * len(image),
            history=[History() for _ in finite],
        )


class Method(RemembersArguments, Reconstructor, ABC):
    """Called as `model(y, physics)`, with any deepinv `Physics` that has a noise model."""

    tileable = True  # whether a window of an image can be restored on its own
    gaussian_only = False
    takes_init = False  # whether it starts from `fidelity.start` and calls `fidelity.callback`, where it has them
    stops_by_values = False  # whether it reads residuals on the host, which torch.func cannot follow
    has_mean = True  # whether its result is an intensity that a file's mean brightness can be held to
    blind = False  # whether it finds the noise for itself
    most_noise = 0.2  # the noise level, relative to the white level, that an automatic scale stays under
    learned_deviation: Callable[[torch.device], "Method"] | None = None  # gives what tells its errors
    deviation_factor: float | None = None  # on its deviations, once they are calibrated

    @property
    def has_posterior(self) -> bool:
        """Whether `posterior` gives one."""
        return type(self).posterior is not Method.posterior

    @property
    def tolerates_bfloat16(self) -> bool:
        """Whether its network can run under autocast with no loss of quality."""
        return False

    def forward(
        self,
        y: Tensor,
        physics: Physics,
        update_parameters: bool = False,
        *,
        init: Tensor | None = None,
        callback: Callback | None = None,
        **parameters: Any,
    ) -> Tensor:
        """The image alone. It warns if a sample did not converge.

        Args:
            y: The measurement, as (batch, channel, *space); for a stack of operators, a list of those.
            physics: The operator, with its noise model.
            update_parameters: deepinv's `Trainer` passes it to every model. It changes nothing here.
            init: As for `solve`.
            callback: As for `solve`.
            parameters: Of the physics or its noise, for this call alone, as in `filter=`, `mask=` or `sigma=`.
        """
        options: dict[str, Any] = {key: v for key, v in (("init", init), ("callback", callback)) if v is not None}
        result = self.solve(y, with_parameters(physics, parameters), record_energy=False, **options)
        if not result.converged:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=4)
        return result.image

    @without_tf32()
    def solve(
        self,
        y: Tensor,
        physics: Physics,
        *,
        record_energy: bool = True,
        init: Tensor | None = None,
        callback: Callback | None = None,
    ) -> Result:
        """The image with its report. It does not warn: read the result's `converged`.

        Args:
            y: The measurement, as (batch, channel, *space).
            physics: The operator, with its noise model.
            record_energy: Whether the history holds the objective too, which costs some methods as much as a step.
            init: The images to start from, in place of the method's own start: a result's `image` or its `scene`.
            callback: Called as `callback(step, image)` after each step, from 1, with the whole batch's images.
        """
        fidelity = self._fidelity(y, physics, init)
        if callback is not None:
            if not self.takes_init:
                raise ReconError(f"{type(self).__name__} has no iterates to show. Leave callback out.")
            watch = callback if isinstance(callback, KeptStates) else partial(_show, callback, fidelity)
            fidelity = replace(fidelity, callback=watch)
        try:
            result = self.reconstruct(fidelity, record_energy)
        except RuntimeError as error:  # from a network that is not ours
            if counts := re.search(r"to have (\d+) channels, but got (\d+)", str(error)):
                raise channel_error(*map(int, counts.groups())) from error
            raise
        if fidelity.requires_grad and (fault := self._fault_of_gradient(result)):
            warnings.warn(f"The gradient in the measurement and the physics {fault}", stacklevel=3)
        frame = fidelity.operator.frame
        maps = {key: frame(value) for key, value in result.maps.items()}
        image, scene = (as_given(x, fidelity) for x in (frame(result.image), result.image))
        return replace(result, image=image, maps=maps, scene=scene)

    def map(self, y: Tensor, physics: Physics) -> Callable[[Any], Any]:
        """The map whose fixed point the result is, with its gradients.

        Args:
            y: The measurement, as (batch, channel, *space).
            physics: The operator, with its noise model.

        Returns:
            f, which takes and gives an image, a `scene`, or a result's `state`. From an image, a step's other
            variables, such as ADMM's dual, start afresh: then only the `state` is a fixed point.
        """
        raise ReconError(f"{type(self).__name__} does not repeat one map. Use an equilibrium, such as deq, or tv.")

    def _fault_of_gradient(self, result: Result) -> str | None:
        if result.image.requires_grad:
            return None
        return f"is lost: {type(self).__name__} keeps none. Use another method, or call it under torch.no_grad()."

    def _fidelity(self, y: Tensor, physics: Physics, init: Tensor | None) -> Fidelity:
        if self.stops_by_values:
            refuse_forward_mode(*(value for value in (y, init) if isinstance(value, Tensor)))
        if init is None:
            return fidelity_for(y, physics)
        if not isinstance(init, Tensor) or not init.isfinite().all():
            raise ReconError("init must be a finite tensor of the result's shape. Give one.")
        fidelity = fidelity_for(y, physics, init)
        if not self.takes_init:
            raise ReconError(f"{type(self).__name__} cannot start from a given image. Leave init out.")
        return replace(fidelity, start=as_scene(init, fidelity, "init"))

    def calibrated(self, problems: Iterable[tuple[Tensor, LinearPhysics]]) -> tuple["Method", dict[str, Any]]:
        """This method with its automatic settings fixed from some measurements, and those settings.

        Args:
            problems: Pairs of a measurement and its physics, such as some tiles of one image.
        """
        return self, {}

    def posterior(self, fidelity: Fidelity, result: Result) -> Objective:
        """The negative log-posterior that `result` stands for.

        Args:
            fidelity: The data term.
            result: What this method made of it.
        """
        raise ReconError("This method has no posterior to sample. Use tv, tgv, wavelet, deq_md, pnp, red or denoiser.")

    @abstractmethod
    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        """What a subclass writes: the whole scene, with any margin outside the frame.

        Args:
            fidelity: The measurement with its operator and likelihood.
            record_energy: Whether the history is to hold the objective.
        """


def as_scene(image: Tensor, fidelity: Fidelity, name: str) -> Tensor:
    """A user's image or scene, as the steps take it."""
    scene = fidelity.first_guess
    frame, is_complex = fidelity.operator.frame(scene), gives_complex(fidelity.operator.physics)
    if image.is_complex() and not is_complex:
        raise ReconError(f"{name} is complex, and this physics takes real images. Give a real one.")
    if is_complex and image.shape[1:2] != scene.shape[1:2]:
        image = as_channels(image + 0j)
    if image.shape not in (scene.shape, frame.shape):
        shape = tuple(as_given(frame, fidelity).shape)
        raise ReconError(f"{name} must be a finite tensor of the result's shape, {shape}. Give one.")
    return widened(image.to(scene), scene)


def as_given(image: Tensor, fidelity: Fidelity) -> Tensor:
    """Complex again, if the user's physics takes it so."""
    return as_complex(image) if gives_complex(fidelity.operator.physics) else image


def _show(callback: Callback, fidelity: Fidelity, number: int, step: Step, state: Any) -> None:
    with torch.no_grad():
        image = as_given(fidelity.operator.frame(step.image(state)), fidelity).clone()
    callback(number, image)


def plain_iteration(solver: Solver | None, default: Picard) -> Picard:
    """The step limit and tolerance of a method whose steps cannot be extrapolated."""
    if not isinstance(solver, Picard | None):
        raise ReconError("This method's steps cannot be extrapolated. Use the solver picard.")
    return solver or default
