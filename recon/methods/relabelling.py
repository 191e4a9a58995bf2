"""Better labels from rough ones: fit each class a law, and label the pixels again under a Potts prior."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import scipy
import torch
from scipy import ndimage
from torch import Tensor

from recon.priors import TotalVariation

TV = TotalVariation()
SHAPES = tuple(np.geomspace(0.3, 3, 24))
MOST_FITTED, MOST_CLUSTERED = 20_000, 2_000  # values of a class, and pixels
POTTS_STEPS = 150
LEAST_LOGIT = -8.0  # a class that is all but ruled out at a pixel can still come back


def relabelled(features: Tensor, starts: Sequence[Tensor], rounds: int, border_weight: float) -> Tensor:
    """For one sample, the labels of least energy that any start leads to. `features` has one more axis, first."""
    if not (rounds and features.isfinite().all()):
        return starts[0]
    return min((_refined(features, labels, rounds, border_weight) for labels in starts), key=itemgetter(1))[0]


def clustered(features: Tensor, classes: int, width: float) -> Tensor:
    """Rough labels, by k-means on how strong and how peaked each feature is within about `width` pixels."""
    sizes, axes = features.abs().nan_to_num().cpu().double().numpy(), range(2, features.ndim)
    mean, power = (np.log(ndimage.gaussian_filter(sizes**n, width, axes=axes) + 1e-12) / n for n in (1, 2))
    points = np.concatenate([mean, power - mean]).reshape(2 * len(features), -1).T
    sample = points[:: len(points) // MOST_CLUSTERED + 1]
    centres = scipy.cluster.vq.kmeans(sample, min(classes, len(sample)), iter=10, rng=0)[0]
    return torch.from_numpy(scipy.cluster.vq.vq(points, centres)[0]).to(features).view_as(features[0])


def _refined(features: Tensor, labels: Tensor, rounds: int, border_weight: float) -> tuple[Tensor, float]:
    names = labels.unique()
    shares = regions = torch.stack([labels == name for name in names]).to(features)
    dual = TV.start_prox(shares).dual
    for _ in range(rounds):
        costs = torch.stack([_cost(features, region > 0) for region in regions]) / border_weight
        shares, dual = _potts(costs, shares, dual)
        labels = names[shares.argmax(0)]
        regions = torch.stack([labels == name for name in names]).to(features)
        if not regions.flatten(1).any(1).all():
            break  # an empty class has no law
    return labels, float((costs * regions).sum() + TV.value(regions).sum())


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
