"""Image quality, for each sample.

Images are clipped to [0, 1], whose top is the peak. With `clipped=False`, for signals without a fixed
range, nothing is clipped and the peak is the truth's largest magnitude.
"""

import math

import torch
from skimage.metrics import structural_similarity
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError
from recon.solvers import batch

SSIM_WINDOW = 11
PERFECT_PSNR = 120.0  # for an exact result, so that means stay finite
SMALLEST_FOR_LPIPS = 64


def visible(image: Tensor) -> Tensor:
    """What is scored and shown. Two channels are a complex image, as in MRI, and give its magnitude."""
    image = image.detach().double()
    return (image.norm(dim=1, keepdim=True) if image.shape[1] == 2 else image).clamp(0, 1)


def _with_unit_peak(image: Tensor, truth: Tensor, clipped: bool) -> tuple[Tensor, Tensor]:
    if clipped:
        return visible(image), visible(truth)
    inverse_peak = 1 / truth.double().abs().flatten(1).amax(1)
    return batch.scaled(inverse_peak, image.detach().double()), batch.scaled(inverse_peak, truth.double())


def psnr(image: Tensor, truth: Tensor, *, clipped: bool = True) -> Tensor:
    """The peak signal-to-noise ratio of each sample, in dB. An exact result gets 120.

    Args:
        image: The result, as (batch, channel, *space).
        truth: Of the same shape.
        clipped: Whether both are clipped to [0, 1], whose top is the peak. Otherwise the peak is the truth's largest
            magnitude.
    """
    error = torch.sub(*_with_unit_peak(image, truth, clipped)).square().flatten(1).mean(1)
    return (-10 * torch.log10(error)).clamp_max(PERFECT_PSNR)


def ssim(image: Tensor, truth: Tensor, *, clipped: bool = True) -> list[float]:
    """The structural similarity of each sample, with a Gaussian window; NaN for an image under 11 pixels a side.

    Source: Wang et al. 2004.

    Args:
        image: The result, as (batch, channel, *space).
        truth: Of the same shape.
        clipped: Whether both are clipped to [0, 1], whose top is the peak. Otherwise the peak is the truth's largest
            magnitude.
    """
    if min(image.shape[2:]) < SSIM_WINDOW:
        return [math.nan] * len(image)
    pairs = zip(*(tensor.cpu().numpy() for tensor in _with_unit_peak(image, truth, clipped)), strict=True)
    options = {"data_range": 1, "channel_axis": 0, "gaussian_weights": True, "use_sample_covariance": False}
    return [float(structural_similarity(a, b, **options)) for a, b in pairs]


class LPIPS:
    """The learned perceptual distance of Zhang et al. (2018), on AlexNet, for one pair of images."""

    def __init__(self) -> None:
        from torchmetrics.image import LearnedPerceptualImagePatchSimilarity

        try:
            self.metric = LearnedPerceptualImagePatchSimilarity(net_type="alex", normalize=True)
        except (OSError, RuntimeError) as error:
            raise ReconError(
                f"LPIPS needs torchvision's AlexNet weights, which could not be had ({str(error)[:80]}). "
                f"Copy them into {torch.hub.get_dir()}/checkpoints, or leave lpips out."
            ) from error

    def __call__(self, image: Tensor, truth: Tensor) -> float:
        size = [max(side, SMALLEST_FOR_LPIPS) for side in image.shape[2:]]
        pair = (functional.interpolate(visible(x).float().cpu(), size).expand(-1, 3, -1, -1) for x in (image, truth))
        self.metric.reset()
        return math.nan if image.isnan().any() else float(self.metric(*pair))
