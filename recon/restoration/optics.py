"""The operator of a restoration, for the whole image or for a window of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from deepinv.physics import NoiseModel
from scipy.fft import next_fast_len

from recon.errors import unknown_name
from recon.physics import Blur, BlurFamily, Downsampling, DownsamplingFamily, Identity, Inpainting, MaskFamily
from recon.physics.base import Physics
from recon.physics.blur import BOUNDARIES
from recon.physics.psf import Psf, trimmed

NEGLIGIBLE_TAIL = 1e-4  # of a kernel's weight
PRIOR_REACH = 20  # pixels over which a prior feels a border
# Margins cost far more in a volume, whose PSF may be as large as itself.
VOLUME_PRIOR_REACH, VOLUME_KERNEL_REACH = 8, 16
VOLUME_EXTRA = (16, 24, 24)  # by how much its scene may be larger than its frame


@dataclass(frozen=True)
class Optics:
    """An operator that acts locally, so that an image can be cut into tiles: blur, then binning."""

    kernel: np.ndarray | None = None
    boundary: str = "unknown"
    factor: int = 1
    mask: np.ndarray | None = None
    psf: Psf | None = None  # what the kernel was made from, to make it again for an image's own sampling
    recenter: bool = False
    spacing: tuple[float, ...] | None = None  # of a volume's voxels

    @classmethod
    def of(cls, physics: object) -> Self | None:
        """What a `physics` config built, or None if that is not local, or is drawn at random."""
        if isinstance(physics, cls):
            return physics
        if isinstance(physics, MaskFamily):
            return cls(mask=physics.fixed) if isinstance(physics.fixed, np.ndarray) else None
        if not isinstance(physics, BlurFamily | DownsamplingFamily):
            return cls() if isinstance(physics, Identity) else None
        holes = cls.of(physics.masks or Identity())
        if holes is None:
            return None
        if isinstance(physics, DownsamplingFamily):
            return replace(cls.of(physics.blurs) or holes, factor=physics.factor, mask=holes.mask)
        if physics.boundary not in BOUNDARIES:
            raise unknown_name("physics.boundary", str(physics.boundary), BOUNDARIES)
        kernel = physics.psf.kernel(recenter=physics.recenter).weights
        return cls(kernel, physics.boundary, mask=holes.mask, psf=physics.psf, recenter=physics.recenter)

    @property
    def has_depth(self) -> bool:
        return self.kernel is not None and self.kernel.ndim > 2

    @property
    def is_identity(self) -> bool:
        return self.kernel is None and self.factor == 1 and self.mask is None

    @property
    def wraps(self) -> bool:
        return self.kernel is not None and self.boundary == "circular"

    @property
    def keeps_constants(self) -> bool:
        return self.kernel is None or bool(abs(self.kernel.sum() - 1) < 1e-3)

    @property
    def reach(self) -> int:
        """The kernel's side, in measured pixels."""
        return 0 if self.kernel is None else -(-max(self.kernel.shape[-2:]) // self.factor)

    @property
    def margin(self) -> int:
        """How far a tile reaches past its share, in measured pixels."""
        return PRIOR_REACH + self.reach

    @property
    def volume_margins(self) -> list[int]:
        sizes = (1, 1, 1) if self.kernel is None else self.kernel.shape
        return [VOLUME_PRIOR_REACH + min(size // 2, VOLUME_KERNEL_REACH) for size in sizes]

    def scene_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """The unknowns behind a window of that shape, with unknown borders."""
        sizes = (1,) * len(shape) if self.kernel is None else self.kernel.shape
        axes = zip(self.result_shape(tuple(shape)), sizes, VOLUME_EXTRA if self.has_depth else sizes, strict=True)
        return tuple(min(n + size - 1, next_fast_len(n + most, real=True)) for n, size, most in axes)

    def result_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-2], *(n * self.factor for n in shape[-2:]))

    def with_kernel(self, kernel: np.ndarray | None) -> Self:
        return replace(self, kernel=None if kernel is None else trimmed(kernel, NEGLIGIBLE_TAIL))

    def physics(self, known: np.ndarray, noise: NoiseModel, *, whole: bool) -> Physics:
        """The scene always goes on outside a window that is not the `whole` image."""
        space = known.shape[2:]
        margin = [n - m for n, m in zip(self.scene_shape(space), space, strict=True)] if self.has_depth else None
        blur = None if self.kernel is None else Blur(self.kernel, self.boundary if whole else "unknown", margin=margin)
        physics = Downsampling(self.factor, blur) if self.factor > 1 else blur or Identity()
        physics = physics if known.all() else Inpainting(known, physics)
        physics.noise_model, physics.spacing = noise, self.spacing
        return physics
