"""How well a map of deviations tells the errors, and the factor that makes its intervals hold."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from torch import Tensor

from recon.errors import ReconError

SHARE, REACH = 0.9, 1.645  # of the pixels, within so many deviations
PROMISED = np.linspace(0.05, 0.99, 48)
QUANTILES = np.linspace(0, 1, 1001)

Ratios = list[list[float]]
"""An image's quantiles of its errors over their deviations, and of its errors as they are."""


def interval_scores(error: Tensor, deviation: Tensor) -> tuple[dict[str, float], Ratios]:
    from scipy import stats  # slow to import

    errors, deviations = (x.detach().double().cpu().numpy().ravel() for x in (error.abs(), deviation))
    ratios = errors / np.maximum(deviations, 1e-30)
    is_ranked = np.ptp(errors) > 0 and np.ptp(deviations) > 0
    figures = {
        "coverage": float(np.mean(ratios <= REACH)),
        "width": float(2 * REACH * deviations.mean()),
        "rank_correlation": float(stats.spearmanr(errors, deviations).statistic) if is_ranked else 0.0,
    }
    return figures, np.quantile([ratios, errors], QUANTILES, axis=1).T.tolist()


def conformal_factor(images: Sequence[Ratios]) -> float:
    """The least factor on the deviations under which `SHARE` of the pixels are covered, with each image alike."""
    factor = float(np.quantile([ratios for ratios, _ in images], SHARE)) / REACH
    if not 0 < factor < 1e6:
        raise ReconError("No factor fits: the errors or their deviations are mostly 0. Check the pairs and the noise.")
    return factor


def constant_width(images: Sequence[Ratios]) -> float:
    """That of the one interval for all pixels which covers `SHARE` of them. It is chosen with the truth."""
    return 2 * float(np.quantile([errors for _, errors in images], SHARE))


def reliability(images: Sequence[Ratios]) -> tuple[np.ndarray, np.ndarray]:
    """For each share in `PROMISED`, that of each image which is covered: by the map, and by `constant_width`."""
    reaches = np.array([NormalDist().inv_cdf((1 + share) / 2) for share in PROMISED])
    constant = constant_width(images) / (2 * REACH)
    return (
        np.array([np.interp(reaches, ratios, QUANTILES) for ratios, _ in images]),
        np.array([np.interp(reaches * constant, errors, QUANTILES) for _, errors in images]),
    )
