"""Joint recovery and segmentation of textures that are alike in brightness."""

from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from recon.errors import require_count, require_number
from recon.methods.base import Result, plain_iteration
from recon.methods.segmentation import Segmenter
from recon.methods.wiener import smooth_wiener
from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.priors.differences import difference, difference_adjoint
from recon.priors.ggd import GeneralisedGaussian
from recon.solvers import Picard, Solver
from recon.steps.ggd import TV, JointRecovery

PRIOR = GeneralisedGaussian(delta=(5.0, 0.0))
DETAIL_SPREAD = 15.0  # of the scaled Laplacian, under the smooth prior
SHAPES = tuple(np.geomspace(0.3, 3, 24))
MOST_FITTED = 20_000  # values of a class
POTTS_STEPS = 150
LEAST_LOGIT = -8.0  # a class that is all but ruled out at a pixel can still come back


class GGDTexture(Segmenter):
    """`GGD` with its prior on the image's Laplacian, so that the shape p follows texture and not brightness.

    Otsu's thresholds on p give the first labels. Each class is then fitted a generalised Gaussian for each second
    difference of the result, and the pixels are labelled again by those, under a Potts prior. `maps` holds "labels",
    and the Laplacian's "shape".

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
        step = JointRecovery(fidelity, PRIOR, *self.weights, image_steps=8, map_steps=40, detail=detail)
        solution = self.solver.solve(step, step.init(x, torch.zeros_like(x)), record_energy=record_energy)
        x, shape = solution.state[:2]
        return Result.of(solution, x, maps={"shape": shape}), shape

    def _labelled(self, fidelity: GaussianFidelity, result: Result, labels: Tensor) -> Result:
        frame, labels = fidelity.operator.frame, labels.clone()
        for x, own in zip(frame(result.image), frame(labels), strict=True):
            if x.isfinite().all():
                own.copy_(_relabelled(x, own, self.relabellings, self.border_weight))
        return super()._labelled(fidelity, result, labels)


def _relabelled(x: Tensor, labels: Tensor, rounds: int, weight: float) -> Tensor:
    """For one sample, as (channel, *space)."""
    axes = range(1 - x.ndim, 0)
    pure = [difference_adjoint(difference(x, axis), axis) for axis in axes]
    mixed = [difference(difference(x, first), second) for first, second in combinations(axes, 2)]
    features, names = torch.stack(pure + mixed).abs().clamp_min(1e-6), labels.unique()
    shares = torch.stack([labels == name for name in names]).to(x)
    dual = TV.start_prox(shares).dual
    for _ in range(rounds):
        if not all((labels == name).any() for name in names):
            break  # an empty class has no law
        costs = torch.stack([_cost(features, labels == name) for name in names])
        shares, dual = _potts(costs / weight, shares, dual)
        labels = names[shares.argmax(0)]
    return labels


def _cost(features: Tensor, region: Tensor) -> Tensor:
    """The mean negative log-likelihood of each pixel's features, under the laws that fit the region's best."""
    shapes, costs = features.new_tensor(SHAPES), []
    for feature in features:
        values = feature[region][:: int(region.sum()) // MOST_FITTED + 1]
        log_scales = (shapes * (values ** shapes[:, None]).mean(1)).log() / shapes
        normalisers = log_scales + torch.lgamma(1 + 1 / shapes)
        best = (normalisers + 1 / shapes).argmin()
        costs.append((feature / log_scales[best].exp()) ** shapes[best] + normalisers[best])
    return torch.stack(costs).mean(0)


def _potts(costs: Tensor, shares: Tensor, dual: Tensor) -> tuple[Tensor, Tensor]:
    """Steps towards min ⟨costs, u⟩ + Σ TV(uₖ) on the simplex, by entropic primal-dual (Chambolle and Pock 2016)."""
    logits, ahead, radius = (shares + 1e-3).log(), shares, shares.new_ones(len(shares))
    for _ in range(POTTS_STEPS):
        dual = TV.ascend(dual, ahead, None, 2 / TV.squared_norm(shares), radius)
        logits = TV.descend(logits - costs, None, dual)[0].log_softmax(0).clamp_min(LEAST_LOGIT)
        shares, ahead = logits.exp(), 2 * logits.exp() - shares
    return shares, dual
