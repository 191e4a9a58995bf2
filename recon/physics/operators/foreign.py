"""What deepinv's operators need before our solvers can trust them."""

import copy
from pathlib import Path
from typing import Any, TypeVar

import torch
from deepinv import physics as deepinv_physics
from deepinv.physics import LinearPhysics
from torch import Tensor, nn

from recon.errors import ReconError
from recon.physics.operators.base import Identity, Physics
from recon.physics.operators.blur import Blur
from recon.physics.operators.inpainting import Inpainting

M = TypeVar("M", bound=nn.Module)


def adopted(physics: LinearPhysics) -> LinearPhysics:
    """Our own operator where that is the same one, since it knows which values were not measured."""
    if isinstance(physics, deepinv_physics.SequentialMRI):
        raise ReconError("SequentialMRI's A_adjoint is no adjoint. Use physics.to_static(), with physics.average(y).")
    if type(physics) not in (deepinv_physics.Inpainting, deepinv_physics.Demosaicing):
        return physics
    if physics.mask is None:
        raise ReconError("This Inpainting has no mask yet. Give it one, as in model(y, physics, mask=mask).")
    is_binary = not physics.mask.requires_grad and bool(((physics.mask == 0) | (physics.mask == 1)).all())
    return Inpainting(physics.mask, noise_model=physics.noise_model) if is_binary else physics


def as_deepinvs(physics: Any, y: Tensor) -> Any:
    """The reverse, where deepinv has the same operator: some of its models test the class, or need its SVD."""
    twin = physics
    if type(physics) is Identity:
        twin = deepinv_physics.Denoising(device=y.device)
    elif type(physics) is Inpainting and type(physics.inner) is Identity:
        twin = deepinv_physics.Inpainting(y.shape[1:], physics.masked(torch.ones_like(y)), device=y.device)
    elif type(physics) is Blur and physics.boundary == "circular" and y.ndim == 4:
        kernel = physics.kernel.to(y) if physics.kernel.ndim == 4 else physics.kernel.to(y)[None, None]
        if all(k <= n for k, n in zip(kernel.shape[2:], y.shape[2:], strict=True)):
            twin = deepinv_physics.BlurFFT(y.shape[1:], kernel, device=y.device)
    if twin is not physics:
        twin.noise_model, twin.sensor_model = physics.noise_model, physics.sensor_model
    return twin


def detached_copy(module: M) -> M:
    """A copy whose parameters can be replaced without touching the original's. It shares their values."""
    twin = copy.copy(module)
    twin._buffers, twin._parameters = dict(module._buffers), dict(module._parameters)
    twin._modules = {name: None if part is None else detached_copy(part) for name, part in module._modules.items()}
    if isinstance(module, deepinv_physics.StackedPhysics):
        vars(twin)["physics_list"] = [detached_copy(part) for part in module.physics_list]
    return twin


def with_parameters(physics: LinearPhysics, parameters: dict[str, Any]) -> LinearPhysics:
    """As after `physics.update(**parameters)`, which would ignore a misspelt name and change `physics` for good."""
    if not parameters:
        return physics
    physics = detached_copy(physics)
    parts = [module for part in getattr(physics, "physics_list", []) for module in part.modules()]
    for name in parameters:
        if not any(hasattr(module, name) for module in (*physics.modules(), *parts)):
            raise ReconError(f"This {type(physics).__name__} has no parameter '{name}'. Leave it out.")
    physics.update(**parameters)
    return physics


def load_saved_state(physics: object, path: Path) -> None:
    """Give a deepinv operator the random mask or matrix that `generate_dataset` saved beside its data."""
    if not isinstance(physics, LinearPhysics) or isinstance(physics, Physics):
        return
    buffers = dict(physics.named_buffers())
    for key, value in torch.load(path, map_location="cpu", weights_only=True).items():
        if key in buffers:
            owner, _, name = key.rpartition(".")
            setattr(physics.get_submodule(owner), name, value)
