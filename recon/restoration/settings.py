"""What the user has said about a restoration."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from deepinv.physics import LinearPhysics

from recon.errors import ReconError, require_count, require_number, unknown_name
from recon.physics import BlurFamily, DownsamplingFamily, MaskFamily, PhysicsFamily
from recon.restoration.noise import NoiseRequest
from recon.restoration.optics import Optics
from recon.restoration.units import require_dtype

Switch = Literal["auto"] | bool
LARGEST_FACTOR = 32
PRECISIONS = ("float32", "bfloat16")

# The words that each takes besides "auto", and whether it takes a number.
FINDING_KEYS: dict[str, tuple[tuple[Any, ...], bool]] = {
    "bad_pixels": ((True, False), False),
    "zero_fill": ((True, False), False),
    "saturation": ((False,), True),
    "mosaic": ((True, False), False),
    "neighbours": ((True, False), False),
    "voxel": ((), True),
    "transfer": (("linear", "srgb"), True),
    "psf_background": ((False,), True),
    "psf_sampling": ((False,), True),
    "psf_error": ((), True),
}


@dataclass(frozen=True)
class Settings:
    """The keys of `recon restore`. None leaves a choice to the plan."""

    physics: LinearPhysics | PhysicsFamily | Optics
    noise: NoiseRequest = field(default_factory=NoiseRequest)
    method: str | None = None
    scale: float | None = None
    trained_scale: float | None = None  # white in the measurements that the method was trained on
    axes: str | None = None
    dtype: str = "same"
    strength: float = 1.0
    keep_brightness: bool = True
    tile: int = 640
    precision: str = "float32"
    needs_volumes: bool = False  # the method's network is 3-D
    may_be_float: bool = True  # the output's format can hold floats
    # Each of these overrides a finding.
    bad_pixels: Switch = "auto"
    zero_fill: Switch = "auto"
    saturation: Literal["auto", False] | float = "auto"
    mosaic: Switch = "auto"
    neighbours: Switch = "auto"
    voxel: Literal["auto"] | float | list[float] = "auto"
    transfer: Literal["auto", "linear", "srgb"] | float = "auto"
    psf_background: Literal["auto", False] | float = "auto"
    psf_sampling: Literal["auto", False] | float | list[float] = "auto"
    psf_error: Literal["auto"] | float = "auto"

    def __post_init__(self) -> None:
        require_dtype(self.dtype)
        require_count("tile", self.tile)
        if self.precision not in PRECISIONS:
            raise unknown_name("precision", str(self.precision), ("auto", *PRECISIONS))
        require_number("strength", self.strength)
        require_number("scale", 1 if self.scale is None else self.scale)
        for key, (words, takes_number) in FINDING_KEYS.items():
            _require_choice(key, getattr(self, key), words, takes_number)
        if self.optics and self.optics.factor > LARGEST_FACTOR:
            raise ReconError(
                f"physics.factor={self.optics.factor} leaves nothing to go by. Use {LARGEST_FACTOR} at most."
            )
        if self.optics is None and isinstance(self.physics, MaskFamily | BlurFamily | DownsamplingFamily):
            raise ReconError("To restore a file, physics.mask must be a file that is non-zero where pixels are known.")

    @cached_property
    def optics(self) -> Optics | None:
        """None for MRI, tomography and users' operators, whose measurement is no image and cannot be tiled."""
        return Optics.of(self.physics)

    @property
    def psf_ratios(self) -> tuple[float, ...] | None:
        """The PSF's voxel over the image's along Z, Y and X, or None to take it from their files."""
        sampling = self.psf_sampling
        if sampling == "auto":
            return None
        return (1, 1, *sampling)[-3:] if isinstance(sampling, list) else (1, sampling or 1, sampling or 1)


def _require_choice(key: str, value: Any, words: tuple[Any, ...], takes_number: bool) -> None:
    if isinstance(value, str | bool) and value in ("auto", *words):
        return
    numbers = (
        value if key in ("psf_sampling", "voxel") and isinstance(value, list) and len(value) in (2, 3) else [value]
    )
    if not takes_number or not all(type(number) in (int, float) for number in numbers):
        choices = ", ".join(str(word).lower() for word in ("auto", *words))
        raise ReconError(f"{key} takes {choices}{' or a number' * takes_number}, not {value!r}.")
    for number in numbers:
        require_number(key, number, zero=key in ("psf_background", "psf_error"))
