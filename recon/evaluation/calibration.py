"""`recon.calibrate`: a conformal factor on any model's deviations."""

import copy
from collections.abc import Iterable
from typing import Any

from deepinv.physics import Physics
from torch import Tensor

from recon.errors import ReconError
from recon.evaluation.intervals import conformal_factor, interval_scores
from recon.methods import Method, WithUncertainty
from recon.physics.operators.complex import as_channels


def calibrate(model: Any, problems: Iterable[tuple[Tensor, Physics, Tensor]]) -> Method:
    """The model, sharing its weights, with deviations that are scaled so that 90% of its errors lie within 1.645.

    That share is of the pixels, over images like these. `recon.save` keeps the factor, and `WithUncertainty` and
    `uncertainty=true` apply it.

    Args:
        model: One of ours, or any model that is called as `model(y, physics)`.
        problems: Measurements, each as `(y, physics, truth)`, that the model was not trained on.
    """
    wrapped, images = model if isinstance(model, WithUncertainty) else WithUncertainty(model), []
    for problem in problems:
        if not isinstance(problem, tuple | list) or len(problem) != 3 or not isinstance(problem[2], Tensor):
            raise ReconError("Each problem is (y, physics, truth), with a tensor as its truth. Give a list of those.")
        y, physics, truth = problem
        result = wrapped.solve(y, physics, record_energy=False)
        if result.image.shape != truth.shape or not truth.isfinite().all():
            raise ReconError(
                f"A truth must be finite, and of the result's shape, {tuple(result.image.shape)}. Mend it."
            )
        samples = zip(as_channels(result.image - truth), result.maps["uncertainty"], strict=True)
        images += [interval_scores(*sample)[1] for sample in samples]
    if not images:
        raise ReconError("There is nothing to calibrate on. Give some problems.")
    calibrated = copy.copy(wrapped.method)
    calibrated.deviation_factor = (calibrated.deviation_factor or 1.0) * conformal_factor(images)
    return calibrated
