"""Image quality, for each sample, on the range [0, 1] after clipping."""

import math

import torch
from skimage.metrics import structural_similarity
from torch import Tensor

SSIM_WINDOW = 11
PERFECT_PSNR = 120.0  # for an exact result, so that means stay finite


def visible(image: Tensor) -> Tensor:
    """What is scored and shown. Two channels are a complex image, as in MRI, and give its magnitude."""
    image = image.detach().double()
    return (image.norm(dim=1, keepdim=True) if image.shape[1] == 2 else image).clamp(0, 1)


def psnr(image: Tensor, truth: Tensor) -> Tensor:
    """The peak signal-to-noise ratio, in dB."""
    error = (visible(image) - visible(truth)).square().flatten(1).mean(1)
    return (-10 * torch.log10(error)).clamp_max(PERFECT_PSNR)


def ssim(image: Tensor, truth: Tensor) -> list[float]:
    """The structural similarity of Wang et al. (2004), with their Gaussian window; NaN for a smaller image."""
    if min(image.shape[2:]) < SSIM_WINDOW:
        return [math.nan] * len(image)
    pairs = zip(visible(image).cpu().numpy(), visible(truth).cpu().numpy(), strict=True)
    options = {"data_range": 1, "channel_axis": 0, "gaussian_weights": True, "use_sample_covariance": False}
    return [float(structural_similarity(a, b, **options)) for a, b in pairs]
