"""Joint recovery and segmentation of textures that are alike in brightness."""

from dataclasses import replace
from itertools import combinations

import torch
from torch import Tensor

from recon.errors import require_count, require_number
from recon.methods.base import Result, plain_iteration
from recon.methods.relabelling import clustered, relabelled
from recon.methods.segmentation import Segmenter
from recon.methods.wiener import smooth_wiener
from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.priors.differences import difference, difference_adjoint
from recon.priors.ggd import GeneralisedGaussian
from recon.solvers import Picard, Solver
from recon.steps.ggd import JointRecovery

PRIOR = GeneralisedGaussian(delta=(5.0, 0.0))
PRIMAL_STEP, IMAGE_ROUNDS = 0.02, 4
START_WIDTH = 12.0  # pixels
DETAIL_SPREAD = 15.0  # of the scaled Laplacian, under the smooth prior


class GGDTexture(Segmenter):
    """`GGD` with its prior on the image's Laplacian, so that the shape p follows texture and not brightness.

    The maps are fitted to a Wiener estimate, and the image is then restored under them. Were the two alternated, a
    region that is taken for smooth would grow smoother.

    Otsu's thresholds on p give the first labels. Each class is then fitted a generalised Gaussian for each second
    difference of that estimate, and the pixels are labelled again by those, under a Potts prior. The same is done
    from clusters of those differences, since p cannot part two textures that are equally rough, and the labels of least
    energy are kept. `maps` holds "labels", and the Laplacian's "shape".

    Args:
        classes: The number of regions, from 2 to 6.
        shape_weight: λ, of the total variation of p.
        scale_weight: ζ, of the total variation of the log-scale β.
        relabellings: How often the classes are fitted and the pixels labelled again.
        border_weight: The cost of a pixel of a class's border, beside the mean negative log-likelihood of a pixel.
        solver: A `Picard`, for the limit on the rounds and their tolerance.
    """

    def __init__(
        self,
        classes: int = 2,
        *,
        shape_weight: float = 14.0,
        scale_weight: float = 10.0,
        relabellings: int = 4,
        border_weight: float = 1.0,
        solver: Solver | None = None,
    ) -> None:
        super().__init__(classes)
        self.weights = (
            require_number("method.shape_weight", shape_weight),
            require_number("method.scale_weight", scale_weight),
        )
        self.relabellings = relabellings and require_count("method.relabellings", relabellings)
        self.border_weight = require_number("method.border_weight", border_weight)
        self.solver = plain_iteration(solver, Picard(300, 1e-4))

    def recover(self, fidelity: GaussianFidelity, record_energy: bool) -> tuple[Result, Tensor]:
        x, alpha, _ = smooth_wiener(fidelity)
        detail = DETAIL_SPREAD * (alpha / (2 * (x.ndim - 2))).sqrt()
        step = JointRecovery(fidelity, PRIOR, *self.weights, 0, 40, detail=detail, primal_step=PRIMAL_STEP)
        solution = self.solver.solve(step, step.init(x, torch.zeros_like(x)), record_energy=record_energy)
        state, restore = solution.state, replace(step, image_steps=8, map_steps=0)
        for _ in range(IMAGE_ROUNDS):
            state = restore(state)
        return Result.of(solution, state.x, maps={"shape": state.shape}, state=x), state.shape

    def _labelled(self, fidelity: GaussianFidelity, result: Result, labels: Tensor) -> Result:
        frame, labels = fidelity.operator.frame, labels.clone()
        for x, own in zip(frame(result.state), frame(labels), strict=True):
            features = _second_differences(x)
            starts = [own, clustered(features, self.classes, START_WIDTH)] if self.relabellings else [own]
            own.copy_(relabelled(features, starts, self.relabellings, self.border_weight))
        return super()._labelled(fidelity, replace(result, state=None), labels)


def _second_differences(x: Tensor) -> Tensor:
    axes = range(1 - x.ndim, 0)
    pure = [difference_adjoint(difference(x, axis), axis) for axis in axes]
    return torch.stack(pure + [difference(difference(x, first), second) for first, second in combinations(axes, 2)])
