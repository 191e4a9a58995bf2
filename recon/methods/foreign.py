"""Someone else's model as a `Method`."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from deepinv.models import Denoiser
from deepinv.physics import LinearPhysics, Physics
from torch import Tensor, nn

from recon.errors import ReconError
from recon.methods.base import Method, Result
from recon.methods.direct import Denoise
from recon.physics import Fidelity
from recon.physics.operators.base import Physics as OwnPhysics
from recon.physics.operators.base import widened
from recon.physics.operators.foreign import as_deepinvs


class Foreign(Method):
    """Anything that is called as `model(y, physics)`, as deepinv's reconstructors are, or as `model(y)`.

    It is given the measurement and the physics as they are; one of deepinv's gets its own operator, where it has one.
    """

    def __init__(self, model: Callable[..., Tensor]) -> None:
        super().__init__()
        self.model, self.takes_physics = model, _takes(model, 2)

    def solve(self, y: Tensor, physics: Physics, *, record_energy: bool = True, **options: Any) -> Result:
        for key in (key for key, value in options.items() if value is not None):
            raise ReconError(f"{type(self.model).__name__} takes no {key}. Leave it out.")
        is_deepinvs = (
            type(self.model).__module__.startswith("deepinv.") and isinstance(y, Tensor) and not y.is_complex()
        )
        image = self.model(y, *[as_deepinvs(physics, y) if is_deepinvs else physics] * self.takes_physics)
        scene = physics.A_adjoint(y) if isinstance(physics, LinearPhysics) else image
        frame = physics.frame(scene) if isinstance(physics, OwnPhysics) else scene
        if not isinstance(image, Tensor) or image.shape not in (scene.shape, frame.shape):
            given = tuple(image.shape) if isinstance(image, Tensor) else f"a {type(image).__name__}"
            wanted = f" of the shape {tuple(frame.shape)}" if isinstance(frame, Tensor) else ""
            raise ReconError(f"The model gave {given}. It must give a tensor{wanted}.")
        scene = widened(image, scene)
        return replace(Result.direct(physics.frame(scene) if isinstance(physics, OwnPhysics) else scene), scene=scene)

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        result = self.solve(fidelity.y, fidelity.operator.physics)
        return replace(result, image=result.scene)  # type: ignore[arg-type]


def as_method(model: Any) -> Method:
    if isinstance(model, Method):
        return model
    if isinstance(model, type) or not callable(model) or not (_takes(model, 1) or _takes(model, 2)):
        raise ReconError(f"method takes a name, or a model that is called as model(y, physics), not {model!r:.60}.")
    return Denoise(model) if isinstance(model, Denoiser) or _second_argument(model) == "sigma" else Foreign(model)


def _second_argument(model: Callable[..., object]) -> str | None:
    names = list(inspect.signature(getattr(model, "forward", model)).parameters)
    return names[1] if isinstance(model, nn.Module) and len(names) > 1 else None


def _takes(model: Callable[..., object], count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(getattr(model, "forward", model)).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
