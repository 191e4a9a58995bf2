"""All that decides a restoration but the file itself. The command and the Python call each build one."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import nn

from recon.errors import require_count, require_number, unknown_name
from recon.estimation.psfs.found import Search
from recon.measurement.instruments.base import Instrument
from recon.measurement.instruments.optics import Optics
from recon.measurement.stated import Stated
from recon.methods import Method
from recon.restoration.rounding import require_dtype

Shipped = Callable[[str, torch.device], Method]
"""Gives the model of a name, with its shipped weights."""

PRECISIONS = ("float32", "bfloat16")


@dataclass(frozen=True, kw_only=True)
class Settings(Stated):
    """Most are keys of `recon restore`. None leaves a choice to the plan."""

    instrument: Instrument = field(default_factory=Optics)
    search: Search | None = None  # for a kernel, in the place of the instrument's
    candidates: dict[str, Optics] = field(default_factory=dict)  # kernels to choose among, likewise
    method: str | None = None
    model: Method | None = None  # of that name, where it is not simply the shipped one
    trained_scale: float | None = None  # white in the measurements that it was trained on
    uncertainty_steps: int | None = None  # of any chain; None for no uncertainty of any kind
    keeps_bands: bool = False  # for the errors of sums
    strength: float = 1.0
    keep_brightness: bool = True
    fault_maps: bool = False
    dtype: str = "same"
    tile: int = 640
    precision: str = "float32"
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_dtype(self.dtype)
        require_count("tile", self.tile)
        require_number("strength", self.strength)
        if self.precision not in PRECISIONS:
            raise unknown_name("precision", str(self.precision), ("auto", *PRECISIONS))
        self.instrument.check_can_read()

    @property
    def needs_volumes(self) -> bool:
        return self.model is not None and any(isinstance(layer, nn.Conv3d) for layer in self.model.modules())
