"""A PSF from a microscope's optics, by deepinv's scalar model of diffraction, with no aberrations."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
import torch
from deepinv.physics.generator import DiffractionBlurGenerator3D
from scipy import fft

from recon.errors import ReconError, require_number, unknown_name
from recon.physics.operators.kernels import disc
from recon.physics.operators.psf import Psf

KINDS = ("widefield", "confocal")
IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
WAVELENGTHS = (150, 2500)  # in nanometres
STOKES = 0.94  # the usual excitation's wavelength, over the emission's
FINEST_CUTOFF = 0.2  # of the pupil, in cycles a pixel; intensities alias above 0.25
CONFOCAL_REACH, PLANE_REACH = 4, 10  # in radii of the Airy disc, and along the axis in depths to the first zero
GRID_REACH = 80  # Airy radii, so that the pupil has a hundred samples to its rim, which deepinv softens
LARGEST_SIDE, LARGEST_GRID, MOST_FINER = 257, 2048, 15


@dataclass(frozen=True)
class Microscope:
    """An objective, and the light that it is used with.

    Args:
        kind: "widefield" or "confocal".
        na: The numerical aperture.
        wavelength: Of the emission, in nanometres.
        immersion: The refractive index of the immersion and the sample.
        excitation: A confocal's laser, in nanometres; None for a little below the emission.
        pinhole: A confocal's, as a diameter in Airy units.
    """

    kind: str
    na: float
    wavelength: float
    immersion: float
    excitation: float | None = None
    pinhole: float = 1.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown_name("microscope", str(self.kind), KINDS)
        for key in ("na", "immersion", "pinhole"):
            require_number(key, getattr(self, key))
        for key, value in (("wavelength", self.wavelength), ("excitation", self.excitation or self.wavelength)):
            if not WAVELENGTHS[0] <= require_number(key, value) <= WAVELENGTHS[1]:
                raise ReconError(f"{key}={value} is no light that a lens can focus. Give nanometres, as in {key}=520.")
        if not 1 <= self.immersion < 2:
            raise ReconError(f"immersion={self.immersion} is no refractive index. Give one such as 1.515, or oil.")
        if self.na >= self.immersion:
            raise ReconError(
                f"na={self.na} is impossible at an immersion index of {self.immersion}: it must be below that. "
                "Read both from the objective."
            )

    @property
    def airy_radius(self) -> float:
        """In micrometres, as are all lengths below."""
        return 0.61e-3 * self.wavelength / self.na

    @property
    def depth(self) -> float:
        """From the focus to the first zero along the axis."""
        return 1e-3 * self.wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.na**2))

    @property
    def nyquist(self) -> dict[str, float]:
        """The largest voxel that loses nothing of a widefield image. A confocal adds little at an open pinhole."""
        finer = 1.0 if self.kind == "widefield" or self.pinhole >= 0.5 else 0.5
        lateral = finer * 1e-3 * self.wavelength / (4 * self.na)
        return {"Z": finer * self.depth / 2, "Y": lateral, "X": lateral}

    def psf(self, voxel: dict[str, float], shape: tuple[int, ...], *, whole: bool = False) -> np.ndarray:
        """For a 2-D or 3-D image of that `shape`; or, with `whole`, on a grid of that shape, made odd."""
        pixel = min(voxel["Y"], voxel["X"])
        shortest = 1e-3 * min(self.wavelength, self._excitation if self.kind == "confocal" else math.inf)
        finer = math.ceil(self.na / shortest * pixel / FINEST_CUTOFF) | 1
        if finer > MOST_FINER or self.airy_radius / pixel > LARGEST_SIDE / 4:
            raise ReconError(
                f"Pixels of {pixel:.3g} µm do not fit optics that resolve {self.airy_radius:.3g} µm. "
                "Give their size in the sample, in micrometres, with voxel=[z,y,x]."
            )
        planes, side = (shape[0] // 2 if len(shape) == 3 else 0), max(shape[-2:]) // 2
        if not whole:
            depth, radius = self._extent(planes * voxel.get("Z", 0))
            planes = min(planes, math.ceil(depth / voxel.get("Z", 1)))
            side = min(side, math.ceil(radius / pixel), LARGEST_SIDE // 2)
        step, reach = pixel / finer, side * finer + finer // 2
        half = np.stack([self._plane(i * voxel.get("Z", 0), step, reach) for i in range(planes + 1)])
        ratios = (1, step / voxel["Y"], step / voxel["X"])
        psf = Psf(np.concatenate([half[:0:-1], half]), is_exact=True).kernel(ratios=ratios).weights
        return (psf if len(shape) == 3 else psf[0]) / psf.sum()

    @property
    def _excitation(self) -> float:
        return self.excitation or STOKES * self.wavelength

    @property
    def _slope(self) -> float:
        """Of the cone of light, as far as it is bright."""
        return min(self.na / math.sqrt(self.immersion**2 - self.na**2), 2.5)

    def _extent(self, depth: float) -> tuple[float, float]:
        """The depth and the radius that hold the light."""
        if self.kind == "confocal":
            return CONFOCAL_REACH * self.depth, (CONFOCAL_REACH + self.pinhole) * self.airy_radius
        return depth, PLANE_REACH * self.airy_radius + self._slope * depth

    def _plane(self, z: float, step: float, reach: int) -> np.ndarray:
        if self.kind == "widefield":
            return self._intensity(self.wavelength, z, step, reach)
        hole = disc(max(self.pinhole * self.airy_radius / step, 0.51))
        seen = scipy.signal.fftconvolve(
            self._intensity(self.wavelength, z, step, reach + len(hole) // 2), hole, "valid"
        )
        return seen.clip(0) * self._intensity(self._excitation, z, step, reach)

    def _intensity(self, wavelength: float, z: float, step: float, reach: int) -> np.ndarray:
        """Each plane has a grid of its own, wide enough for its light not to wrap round, and sums to 1 on that."""
        lit = min(max(GRID_REACH * self.airy_radius, 1.5 * self._slope * z) / step, LARGEST_GRID / 2)
        side = 2 * fft.next_fast_len(math.ceil(max(lit, reach + 1)))
        # deepinv spaces N frequencies by 1 / (N − 1), and puts two planes at ± one step.
        step *= side / (side - 1)
        generator = DiffractionBlurGenerator3D(
            (2, side, side),
            zernike_index=(4,),
            fc=1e3 * self.na / wavelength * step,
            kb=1e3 * self.immersion / wavelength * step,
            pupil_size=(side, side),
            stepz_pixel=z / step,
        )
        plane = 2 * generator.step(coeff=torch.zeros(1, 1))["filter"][0, 0, 0].double().numpy()
        middle = slice(side // 2 - reach, side // 2 + reach + 1)
        return plane[middle, middle]
