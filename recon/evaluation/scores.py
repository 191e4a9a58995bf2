"""What is kept of each reconstructed image."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from recon.errors import ReconError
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


def score(
    names: list[str],
    measurement: MeasuredBatch,
    result: Result,
    seconds: float,
    pictures: int,
    regions: Callable[[str], Regions | None] = lambda _: None,
    lpips: Callable[[Tensor, Tensor], float] | None = None,
) -> list[Score]:
    """A score for each sample of a batch that took `seconds`. The first `pictures` keep their images."""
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
        if lpips is not None and residual is None:
            figures["lpips"] = lpips(*images[1:])
        maps = {key: _stretched(value[i]) for key, value in result.maps.items()}
        if known is not None:
            true_labels = operator.frame(torch.from_numpy(known.labels)[None, None])[0]
            maps["true labels"] = _stretched(true_labels)
            if "labels" in result.maps:
                figures["accuracy"] = overall_accuracy(result.maps["labels"][i].cpu().numpy(), true_labels.numpy())
            images = [b_mode(image) if known.ultrasound else image / images[2].max() for image in images]
        else:
            images = _on_one_scale(images)
        captions = ("measurement" if is_image else "first guess", "result", "truth")
        shown = {caption: image[0] for caption, image in zip(captions, images, strict=False)}
        if residual is not None and residual.ndim >= 4:
            shown["residual, ±4σ"] = 0.5 + residual[i, : 3 if residual.shape[1] == 3 else 1].nan_to_num() / 8
        kept = {caption: as_bytes(image) for caption, image in (shown | maps).items() if i < pictures}
        scores.append(Score(name, result.status[i], figures, result.history[i], kept))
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


def _on_one_scale(images: list[Tensor]) -> list[Tensor]:
    low, high = _range(images[-1])
    return [(image - low) / (high - low) for image in images]


def _quality(*images: Tensor, regions: Regions | None) -> dict[str, float]:
    """Where the truth leaves [0, 1], images are clipped to its range, and the peak stays 1."""
    clipped, (low, high) = regions is None, _range(images[-1])
    given, image, truth = _on_one_scale(list(images)) if clipped else images
    wider = 20 * math.log10(high - low) if clipped else 0.0
    return {
        "psnr": float(psnr(image, truth, clipped=clipped)) - wider,
        "ssim": ssim(image, truth, clipped=clipped)[0],
        "input_psnr": float(psnr(given, truth, clipped=clipped)) - wider,
    }


def _stretched(image: Tensor) -> Tensor:
    return (image - image.min()) / float(image.max() - image.min() or 1)


def as_bytes(image: Tensor) -> np.ndarray:
    """A (channel, height, width) image in [0, 1] as 8-bit grey or RGB. A volume gives its middle plane."""
    image = image[:, image.shape[1] // 2] if image.ndim == 4 else image
    pixels = (255 * visible(image[None])[0].nan_to_num()).round().byte().cpu().numpy()
    return pixels.transpose(1, 2, 0) if len(pixels) == 3 else pixels[0]
