"""Better labels from rough ones: fit each class a law, and label the pixels again under a Potts prior."""

import numpy as np
import torch
from torch import Tensor

from recon.priors import TotalVariation

TV = TotalVariation()
SHAPES = tuple(np.geomspace(0.3, 3, 24))
MOST_FITTED = 20_000  # values of a class
POTTS_STEPS = 150
LEAST_LOGIT = -8.0  # a class that is all but ruled out at a pixel can still come back


def relabelled(features: Tensor, labels: Tensor, rounds: int, border_weight: float) -> Tensor:
    """For one sample, whose labels are (channel, *space). `features` has one more axis, first."""
    names = labels.unique()
    shares = torch.stack([labels == name for name in names]).to(features)
    dual = TV.start_prox(shares).dual
    for _ in range(rounds if features.isfinite().all() else 0):
        if not all((labels == name).any() for name in names):
            break  # an empty class has no law
        costs = torch.stack([_cost(features, labels == name) for name in names])
        shares, dual = _potts(costs / border_weight, shares, dual)
        labels = names[shares.argmax(0)]
    return labels


def _cost(features: Tensor, region: Tensor) -> Tensor:
    """The mean negative log-likelihood of each pixel's features, under the region's generalised Gaussians."""
    shapes, costs = features.new_tensor(SHAPES), []
    for feature in features:
        feature = (feature - feature[region].median()).abs().clamp_min(1e-6)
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
