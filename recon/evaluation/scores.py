"""What is kept of each reconstructed image."""

from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from recon.evaluation.metrics import psnr, ssim, visible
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


def score(names: list[str], measurement: Measurement, result: Result, seconds: float, pictures: int) -> list[Score]:
    """A score for each sample of a batch that took `seconds`. The first `pictures` keep their images."""
    y, physics, truth = measurement
    # A sinogram or k-space cannot be set beside the truth, but its back-projection can.
    is_image = isinstance(physics, Physics) and y.shape == truth.shape
    if not is_image:
        operator = Operator(physics, len(y))
        y = operator.frame(operator.first_guess(y))
    columns: dict[str, list[float]] = {
        "psnr": psnr(result.image, truth).tolist(),
        "ssim": ssim(result.image, truth),
        "input_psnr": psnr(y, truth).tolist(),
        "steps": list(result.steps),
        "residual": result.residual,
        "seconds": [seconds / len(y)] * len(y),
        **result.chosen,
    }
    shown = {"measurement" if is_image else "first guess": y, "result": result.image, "truth": truth}
    return [
        Score(
            name,
            result.status[i],
            {key: values[i] for key, values in columns.items()},
            result.history[i],
            {caption: as_bytes(images[i]) for caption, images in shown.items() if i < pictures},
        )
        for i, name in enumerate(names)
    ]


def as_bytes(image: Tensor) -> np.ndarray:
    """A (channel, height, width) image in [0, 1] as 8-bit grey or RGB."""
    pixels = (255 * visible(image[None])[0].nan_to_num()).round().byte().cpu().numpy()
    return pixels.transpose(1, 2, 0) if len(pixels) == 3 else pixels[0]
