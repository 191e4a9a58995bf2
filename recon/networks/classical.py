"""Denoisers without weights, from other libraries. They run on the CPU and pass no gradient."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from recon.arguments import RemembersArguments
from recon.errors import ReconError
from recon.networks.planes import noise_levels


class _PlaneByPlane(RemembersArguments, nn.Module, ABC):
    @abstractmethod
    def denoise(self, plane: np.ndarray, sigma: float) -> np.ndarray: ...

    def forward(self, x: Tensor, sigma: float | Tensor) -> Tensor:
        samples = zip(x.detach().cpu().numpy(), noise_levels(sigma, x).flatten().tolist(), strict=True)
        denoised = [[self.denoise(plane, level).reshape(plane.shape) for plane in sample] for sample, level in samples]
        return torch.from_numpy(np.array(denoised)).to(x)


class NonLocalMeans(_PlaneByPlane):
    """Non-local means (Buades, Coll and Morel 2005), from scikit-image.

    Args:
        patch_size: The side of a patch, in pixels.
        patch_distance: How far similar patches are sought, in pixels.
        strength: The cut-off distance between patches, over σ.
    """

    def __init__(self, patch_size: int = 5, patch_distance: int = 6, strength: float = 0.8) -> None:
        super().__init__()
        self.patch_size, self.patch_distance, self.strength = patch_size, patch_distance, strength

    def denoise(self, plane: np.ndarray, sigma: float) -> np.ndarray:
        from skimage.restoration import denoise_nl_means

        return denoise_nl_means(plane, self.patch_size, self.patch_distance, self.strength * sigma, sigma=sigma)


class BM3D(_PlaneByPlane):
    """BM3D (Dabov et al. 2007), from the `bm3d` package, whose licence is for non-commercial use."""

    def __init__(self) -> None:
        super().__init__()
        try:
            from bm3d import bm3d
        except ImportError as error:
            raise ReconError("BM3D needs its package. Install it with: pip install bm3d") from error
        self.bm3d = bm3d

    def denoise(self, plane: np.ndarray, sigma: float) -> np.ndarray:
        return self.bm3d(plane, sigma)
