"""What is kept of each reconstructed image."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from recon.evaluation.metrics import psnr, ssim, visible
from recon.evaluation.regions import Regions, b_mode, overall_accuracy
from recon.methods import Result
from recon.physics.base import Physics
from recon.physics.operator import Operator
from recon.physics.simulation import Measurement
from recon.solvers import History, Status


@dataclass(frozen=True)
class Score:
    name: str
    status: Status
    figures: dict[str, float]
    history: History
    pictures: dict[str, np.ndarray] = field(default_factory=dict)  # 8-bit, by caption


def score(
    names: list[str],
    measurement: Measurement,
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
    operator = Operator(physics, len(y))
    given = y if is_image else operator.frame(operator.first_guess(y))
    scores = []
    for i, name in enumerate(names):
        images = [tensor[i : i + 1].detach() for tensor in (given, result.image, truth)]
        known = regions(name)
        figures = _quality(images[0], images[1], images[2], known) | {
            "steps": result.steps[i],
            "residual": result.residual[i],
            "seconds": seconds / len(y),
        }
        figures |= {key: values[i] for key, values in result.chosen.items()}
        if lpips is not None:
            figures["lpips"] = lpips(*images[1:])
        maps = {key: _stretched(value[i]) for key, value in result.maps.items()}
        if known is not None:
            true_labels = operator.frame(torch.from_numpy(known.labels)[None, None])[0]
            maps["true labels"] = _stretched(true_labels)
            if "labels" in result.maps:
                figures["accuracy"] = overall_accuracy(result.maps["labels"][i].cpu().numpy(), true_labels.numpy())
            images = [b_mode(image) if known.ultrasound else image / images[2].max() for image in images]
        shown = dict(
            zip(
                ("measurement" if is_image else "first guess", "result", "truth"),
                (image[0] for image in images),
                strict=True,
            )
        )
        kept = {caption: as_bytes(image) for caption, image in (shown | maps).items() if i < pictures}
        scores.append(Score(name, result.status[i], figures, result.history[i], kept))
    return scores


def _quality(given: Tensor, image: Tensor, truth: Tensor, regions: Regions | None) -> dict[str, float]:
    clipped = regions is None
    return {
        "psnr": float(psnr(image, truth, clipped=clipped)),
        "ssim": ssim(image, truth, clipped=clipped)[0],
        "input_psnr": float(psnr(given, truth, clipped=clipped)),
    }


def _stretched(image: Tensor) -> Tensor:
    return (image - image.min()) / float(image.max() - image.min() or 1)


def as_bytes(image: Tensor) -> np.ndarray:
    """A (channel, height, width) image in [0, 1] as 8-bit grey or RGB."""
    pixels = (255 * visible(image[None])[0].nan_to_num()).round().byte().cpu().numpy()
    return pixels.transpose(1, 2, 0) if len(pixels) == 3 else pixels[0]
