"""What every reconstruction method is."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from deepinv.models import Reconstructor
from deepinv.physics import LinearPhysics
from torch import Tensor
from torch.nn import functional

from recon.arguments import RemembersArguments
from recon.errors import ConvergenceWarning, ReconError
from recon.networks.planes import channel_error
from recon.physics import Fidelity, fidelity_for
from recon.physics.operators.base import frame_padding
from recon.physics.operators.foreign import with_parameters
from recon.solvers import History, Picard, Report, Solver, Status
from recon.solvers.precision import without_tf32
from recon.steps import Objective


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
    """

    image: Tensor
    backward: Report | None = None
    chosen: dict[str, list[float]] = field(default_factory=dict)
    maps: dict[str, Tensor] = field(default_factory=dict)
    scene: Tensor | None = None
    outliers: Tensor | None = None
    offsets: Tensor | None = None

    @classmethod
    def of(cls, report: Report, image: Tensor, **extras: Any) -> Self:
        """The result of a method that ran a solver.

        Args:
            report: The solver's.
            image: Its answer.
            extras: Other fields of the result.
        """
        return cls(image=image, **{item.name: getattr(report, item.name) for item in fields(Report)}, **extras)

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
    """Called as `model(y, physics)`, with any deepinv `LinearPhysics` that has a noise model."""

    tileable = True  # whether a window of an image can be restored on its own
    gaussian_only = False
    takes_init = False  # whether it starts from `fidelity.start`, where there is one
    has_mean = True  # whether its result is an intensity that a file's mean brightness can be held to
    blind = False  # whether it finds the noise for itself
    most_noise = 0.2  # the noise level, relative to white, that an automatic scale stays under

    @property
    def tolerates_bfloat16(self) -> bool:
        """Whether its network can run under autocast with no loss of quality."""
        return False

    def forward(self, y: Tensor, physics: LinearPhysics, update_parameters: bool = False, **parameters: Any) -> Tensor:
        """The image alone. It warns if a sample did not converge.

        Args:
            y: The measurement, as (batch, channel, *space); for a stack of operators, a list of those.
            physics: The operator, with its noise model.
            update_parameters: deepinv's `Trainer` passes it to every model. It changes nothing here.
            parameters: Of the physics or its noise, for this call alone, as in `filter=`, `mask=` or `sigma=`.
        """
        result = self.solve(y, with_parameters(physics, parameters), record_energy=False)
        if not result.converged:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=4)
        return result.image

    @without_tf32()
    def solve(
        self, y: Tensor, physics: LinearPhysics, *, record_energy: bool = True, init: Tensor | None = None
    ) -> Result:
        """The image with its report. It does not warn: read the result's `converged`.

        Args:
            y: The measurement, as (batch, channel, *space).
            physics: The operator, with its noise model.
            record_energy: Whether the history holds the objective too, which costs some methods as much as a step.
            init: The images to start from, in place of the method's own start: a result's `image` or its `scene`.
        """
        fidelity = fidelity_for(y, physics)
        if init is not None:
            fidelity = replace(fidelity, start=self._as_scene(init, fidelity))
        try:
            result = self.reconstruct(fidelity, record_energy)
        except RuntimeError as error:  # from a network that is not ours
            if counts := re.search(r"to have (\d+) channels, but got (\d+)", str(error)):
                raise channel_error(*map(int, counts.groups())) from error
            raise
        frame = fidelity.operator.frame
        maps = {key: frame(value) for key, value in result.maps.items()}
        return replace(result, image=frame(result.image), maps=maps, scene=result.image)

    def _as_scene(self, init: Tensor, fidelity: Fidelity) -> Tensor:
        if not self.takes_init:
            raise ReconError(f"{type(self).__name__} cannot start from a given image. Leave init out.")
        scene = fidelity.first_guess
        frame = fidelity.operator.frame(scene)
        if not isinstance(init, Tensor) or init.shape not in (scene.shape, frame.shape) or not init.isfinite().all():
            raise ReconError(f"init must be a finite tensor of the result's shape, {tuple(frame.shape)}. Give one.")
        init = init.to(scene)
        return init if init.shape == scene.shape else functional.pad(init, frame_padding(scene, init), mode="replicate")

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


def plain_iteration(solver: Solver | None, default: Picard) -> Picard:
    """The step limit and tolerance of a method whose steps cannot be extrapolated."""
    if not isinstance(solver, Picard | None):
        raise ReconError("This method's steps cannot be extrapolated. Use the solver picard.")
    return solver or default
