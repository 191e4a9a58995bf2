"""From solves to scores, and from the scores of all processes to the figures that are logged."""

import inspect
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import torch

from recon.evaluation.added import AddedMetric
from recon.evaluation.curves import Curves
from recon.evaluation.scores import Score
from recon.methods import Method, Result
from recon.physics.simulation import MeasuredBatch

VALIDATION_FIGURES = (
    "psnr",
    "input_psnr",
    "ssim",
    "loss",
    "coverage",
    "rank_correlation",
    "misfit",
    "steps",
    "residual",
)


def watched_solve(model: Method, measurement: MeasuredBatch, curves: Curves, *, is_test: bool) -> Result:
    """In full precision. Only a test pays for the curves and the energy."""
    shows_iterates = model.takes_init and "callback" in inspect.signature(model.solve).parameters
    options: dict[str, Any] = {"callback": curves} if is_test and shows_iterates else {}
    with torch.autocast(measurement.y.device.type, enabled=False):
        return model.solve(measurement.y, measurement.physics, record_energy=is_test, **options)


def gathered(scores: list[Score], unreadable: dict[str, str], processes: int) -> tuple[list[Score], dict[str, str]]:
    """The scores of all processes, in name order, and the images that any of them could not read."""
    shares: list[Any] = [(scores, unreadable)] * processes
    if processes > 1:
        torch.distributed.all_gather_object(shares, (scores, unreadable))
    ordered = sorted((item for own, _ in shares for item in own), key=lambda item: item.name)
    return ordered, {name: error for _, errors in shares for name, error in errors.items()}


def mean_figures(scores: Sequence[Score], metrics: Sequence[AddedMetric]) -> dict[str, float]:
    logged = [key for key in (*VALIDATION_FIGURES, *(m.name for m in metrics)) if key in scores[0].figures]
    figures = {key: sum(item.figures[key] for item in scores) / len(scores) for key in logged}
    return figures | {"unconverged": fmean(not item.status.ok for item in scores)}
