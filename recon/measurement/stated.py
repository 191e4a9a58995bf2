"""What the user has stated of a measurement."""

from dataclasses import dataclass, field
from typing import Any, Literal

from recon.errors import ReconError, require_number
from recon.estimation.noise import NoiseRequest

Switch = Literal["auto"] | bool

# The words that each key takes besides "auto", and whether it takes a number.
CHOICES: dict[str, tuple[tuple[Any, ...], bool]] = {
    "bad_pixels": ((True, False), False),
    "stripes": ((True, False), False),
    "scan_shift": ((False,), True),
    "bright_objects": ((True, False), False),
    "no_data": ((False,), True),
    "flat": ((False,), True),
    "truncated": ((True, False), False),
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
SIGNED, MAY_BE_ZERO = ("no_data", "scan_shift"), ("psf_background", "psf_error")


@dataclass(frozen=True, kw_only=True)
class Stated:
    """Each is a key of `recon restore`, and overrides what the file would show. None and "auto" state nothing."""

    noise: NoiseRequest = field(default_factory=NoiseRequest)
    scale: float | None = None
    axes: str | None = None
    bad_pixels: Switch = "auto"
    stripes: Switch = "auto"
    scan_shift: Literal["auto", False] | float = "auto"
    bright_objects: Switch = "auto"
    no_data: Literal["auto", False] | float = "auto"
    flat: Literal["auto", False] | float = "auto"
    truncated: Switch = "auto"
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
        require_number("scale", 1 if self.scale is None else self.scale)
        for key, (words, takes_number) in CHOICES.items():
            _require_choice(key, getattr(self, key), words, takes_number)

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
        require_number(key, abs(number) if key in SIGNED else number, zero=key in (*SIGNED, *MAY_BE_ZERO))
