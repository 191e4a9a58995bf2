"""What is kept of each reconstructed image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from recon.errors import ReconError
from recon.evaluation.added import AddedMetric
from recon.evaluation.images import FOLDERS, image_path, write_image
from recon.evaluation.intervals import Ratios, interval_scores
from recon.evaluation.metrics import psnr, ssim, visible
from recon.evaluation.regions import Regions, b_mode, overall_accuracy
from recon.methods import Result
from recon.physics.fidelity.data_terms import PoissonFidelity
from recon.physics.fidelity.likelihood import fidelity_for
from recon.physics.operators.base import Physics
from recon.physics.operators.nonlinear import NonlinearOperator, is_linear
from recon.physics.operators.operator import Operator
from recon.physics.simulation import MeasuredBatch
from recon.solvers import History, Status, batch

ROUNDING = 1e-3


@dataclass(frozen=True)
class Score:
    name: str
    status: Status
    figures: dict[str, float]
    history: History
    pictures: dict[str, np.ndarray] = field(default_factory=dict)  # 8-bit, by caption
    curve: list[list[float]] = field(default_factory=list)  # the step, the seconds and the PSNR, at some steps
    ratios: Ratios = field(default_factory=list)


def score(
    names: list[str],
    measurement: MeasuredBatch,
    result: Result,
    seconds: float,
    pictures: int,
    regions: Callable[[str], Regions | None] = lambda _: None,
    lpips: Callable[[Tensor, Tensor], float] | None = None,
    metrics: Sequence[AddedMetric] = (),
    folder: Path | None = None,
) -> list[Score]:
    """A score for each sample of a batch that took `seconds`. The first `pictures` keep them; `folder` gets all."""
    y, physics, truth = measurement
    # A sinogram or k-space cannot be set beside the truth, but its back-projection can.
    is_image = isinstance(physics, Physics) and y.shape == truth.shape
    operator = Operator(physics, len(y)) if is_linear(physics, y) else NonlinearOperator.of(physics, y)
    given = y if is_image else operator.frame(operator.first_guess(y))
    residual = None if truth.numel() else _residual(measurement, result)
    misfits = [] if residual is None else residual.square().flatten(1).nanmean(1).sqrt().tolist()
    if residual is None and result.image.shape != truth.shape:
        raise ReconError(
            f"{names[0]}: the result is {tuple(result.image.shape[1:])} and the truth {tuple(truth.shape[1:])}. "
            "Check the physics."
        )
    scores = []
    for i, name in enumerate(names):
        images = [tensor[i : i + 1].detach() for tensor in (given, result.image, truth) if tensor.numel()]
        known = regions(name)
        figures = ({"misfit": misfits[i]} if residual is not None else _quality(*images, regions=known)) | {
            "steps": result.steps[i],
            "residual": result.residual[i],
            "seconds": seconds / len(y),
        }
        figures |= {key: values[i] for key, values in result.chosen.items()}
        ratios: Ratios = []
        if "uncertainty" in result.maps and residual is None:
            intervals, ratios = interval_scores(images[1] - images[2], result.maps["uncertainty"][i])
            figures |= intervals
        if lpips is not None and residual is None:
            figures["lpips"] = lpips(*images[1:])
        figures |= {metric.name: metric(*images[1:]) for metric in metrics}
        for kind, image in zip(FOLDERS, images, strict=False) if folder else ():
            write_image(image_path(folder, kind, name), image[0])  # type: ignore[arg-type]
        maps = {key: _stretched(value[i]) for key, value in result.maps.items()}
        if known is not None:
            true_labels = operator.frame(torch.from_numpy(known.labels)[None, None])[0]
            maps["true labels"] = _stretched(true_labels)
            if "labels" in result.maps:
                figures["accuracy"] = overall_accuracy(result.maps["labels"][i].cpu().numpy(), true_labels.numpy())
            images = [b_mode(image) if known.ultrasound else image / images[2].max() for image in images]
        else:
            images = on_one_scale(images)
        captions = ("measurement" if is_image else "first guess", "result", "truth")
        shown = {caption: image[0] for caption, image in zip(captions, images, strict=False)}
        if residual is not None and residual.ndim >= 4:
            shown["residual, ±4σ"] = 0.5 + residual[i, : 3 if residual.shape[1] == 3 else 1].nan_to_num() / 8
        kept = {caption: as_bytes(image) for caption, image in (shown | maps).items() if i < pictures}
        scores.append(Score(name, result.status[i], figures, result.history[i], kept, ratios=ratios))
    return scores


def _residual(measurement: MeasuredBatch, result: Result) -> Tensor:
    """y − Ax in standard deviations of the noise, with NaN where nothing was measured."""
    fidelity = fidelity_for(measurement.y, measurement.physics)
    z = fidelity.operator.forward((result.image if result.scene is None else result.scene).detach())
    variance = batch.spread(fidelity.variance, z)
    if isinstance(fidelity, PoissonFidelity):
        z = fidelity.intensity(z)
        variance = batch.spread(fidelity.gain, z) * torch.maximum(z, batch.spread(0.1 * fidelity.gain, z))
    return torch.where(fidelity.operator.observed(z) > 0, (fidelity.y - z) / variance.sqrt(), torch.nan)


def _range(image: Tensor) -> tuple[float, float]:
    """[0, 1], widened to hold the image. Two channels are a complex image."""
    values = image.norm(dim=1) if image.shape[1] == 2 else image
    low, high = float(values.min()), float(values.max())
    return low if low < -ROUNDING else 0.0, high if high > 1 + ROUNDING else 1.0


def on_one_scale(images: list[Tensor]) -> list[Tensor]:
    low, high = _range(images[-1])
    return [(image - low) / (high - low) for image in images]


def _quality(given: Tensor, image: Tensor, truth: Tensor, *, regions: Regions | None) -> dict[str, float]:
    clipped = regions is None
    return {
        "psnr": quality_in_db(image, truth, clipped),
        "ssim": ssim(*(on_one_scale([image, truth]) if clipped else (image, truth)), clipped=clipped)[0],
        "input_psnr": quality_in_db(given, truth, clipped),
    }


def quality_in_db(image: Tensor, truth: Tensor, clipped: bool) -> float:
    """Where the truth leaves [0, 1], images are clipped to its range, and the peak stays 1."""
    if not clipped:
        return float(psnr(image, truth, clipped=False))
    low, high = _range(truth)
    return float(psnr(*on_one_scale([image, truth]))) - 20 * math.log10(high - low)


def _stretched(image: Tensor) -> Tensor:
    return (image - image.min()) / float(image.max() - image.min() or 1)


def as_bytes(image: Tensor) -> np.ndarray:
    """A (channel, height, width) image in [0, 1] as 8-bit grey or RGB. A volume gives its middle plane."""
    image = image[:, image.shape[1] // 2] if image.ndim == 4 else image
    pixels = (255 * visible(image[None])[0].nan_to_num()).round().byte().cpu().numpy()
    return pixels.transpose(1, 2, 0) if len(pixels) == 3 else pixels[0]
