"""What the user has said about a restoration."""

from dataclasses import dataclass, field

from deepinv.physics import LinearPhysics

from recon.errors import ReconError, require_count, require_number
from recon.physics import Masks, PhysicsFamily
from recon.restoration.noise import NoiseRequest
from recon.restoration.optics import Optics
from recon.restoration.units import require_dtype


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

    def __post_init__(self) -> None:
        require_dtype(self.dtype)
        require_count("tile", self.tile)
        require_number("strength", self.strength)
        require_number("scale", 1 if self.scale is None else self.scale)
        if self.optics is None and isinstance(self.physics, Masks):
            raise ReconError("To restore a file, physics.mask must be a file that is non-zero where pixels are known.")

    @property
    def optics(self) -> Optics | None:
        """None for MRI, tomography and users' operators, whose measurement is no image and cannot be tiled."""
        return Optics.of(self.physics)
