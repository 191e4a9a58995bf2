"""Someone else's model as a `Method`."""

import inspect
from collections.abc import Callable

from deepinv.models import Denoiser
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError
from recon.methods.base import Method, Result
from recon.methods.direct import Denoise
from recon.physics import Fidelity
from recon.physics.operators.base import frame_padding


class Foreign(Method):
    """Anything that is called as `model(y, physics)`, as deepinv's reconstructors are, or as `model(y)`."""

    def __init__(self, model: Callable[..., Tensor]) -> None:
        super().__init__()
        self.model, self.takes_physics = model, _takes(model, 2)

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        image, scene = self.model(fidelity.y, *[fidelity.operator.physics] * self.takes_physics), fidelity.first_guess
        frame = fidelity.operator.frame(scene)
        if not isinstance(image, Tensor) or image.shape not in (scene.shape, frame.shape):
            given = tuple(image.shape) if isinstance(image, Tensor) else f"a {type(image).__name__}"
            raise ReconError(f"The model gave {given}. It must give a tensor of the shape {tuple(frame.shape)}.")
        is_scene = image.shape == scene.shape
        return Result.direct(image if is_scene else functional.pad(image, frame_padding(scene, image), "replicate"))


def as_method(model: object) -> Method:
    if isinstance(model, Method):
        return model
    if isinstance(model, type) or not callable(model) or not (_takes(model, 1) or _takes(model, 2)):
        raise ReconError(f"method takes a name, or a model that is called as model(y, physics), not {model!r:.60}.")
    return Denoise(model) if isinstance(model, Denoiser) else Foreign(model)


def _takes(model: Callable[..., object], count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(getattr(model, "forward", model)).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
