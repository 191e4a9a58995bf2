"""An operator's parameters, which train with the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import torch
from deepinv import physics as deepinv_physics
from torch import Tensor, nn
from torch.nn import functional

from recon.errors import ReconError
from recon.learnables import Parts, learnables
from recon.physics.mixtures import PhysicsMixture
from recon.physics.operators.blur import Blur
from recon.physics.operators.downsampling import Downsampling
from recon.physics.operators.families import BlurFamily, DownsamplingFamily, MaskFamily, MRIFamily
from recon.physics.operators.foreign import detached_copy
from recon.physics.operators.inpainting import Inpainting

LANCZOS = 3
LINES, TILE = 128, 16  # the chances that are learned: across k-space, and along each side of a pattern that repeats
CHANCE_SLOPE, DRAW_SLOPE = 10.0, 25.0


class LearnedPhysics(nn.Module):
    """Holds what is learned of a physics, and puts it into each operator that the physics draws.

    Args:
        physics: An operator, a family or a mixture. Its own parameters are held as they are.
        names: What to learn: "width", "kernel" or "mask" of recon's families, or any number or tensor of another
            physics, which becomes a parameter. By default, every parameter that it has.
    """

    def __init__(self, physics: object, names: Sequence[str] | str | None = None) -> None:
        super().__init__()
        names = [names] if isinstance(names, str) else names
        if names is not None and not (isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)):
            raise ReconError(f"physics.learn takes a list of names, such as [width], not {names!r}.")
        self.changes = nn.ModuleDict({name: change for name in names or () if (change := _change_for(physics, name))})
        if {"kernel", "width"} <= set(self.changes):
            raise ReconError("A kernel that is learned has its own width. Leave one out of physics.learn.")
        chosen = [p for name in names or () if name not in self.changes for p in _promoted(physics, name)]
        self.own = Parts(learnables(physics, "operator"))
        for parameter in self.own.parameters() if names is not None else ():
            parameter.requires_grad_(any(parameter is other for other in chosen))

    def forward(self, physics: deepinv_physics.Physics, like: Tensor) -> deepinv_physics.Physics:
        """`physics`, for images `like` these, with the learned values."""
        for change in self.changes.values():
            physics = change(physics, like)
        return physics

    @torch.no_grad()
    def values(self) -> dict[str, Tensor]:
        """Each in its own units, by the name that the physics has for it."""
        own = {name.removeprefix("operator")[1:]: p for name, p in self.own.named_parameters()}
        built_in = {name: change.value() for name, change in self.changes.items()}  # type: ignore[operator]
        return {name: value.detach().cpu().clone() for name, value in (own | built_in).items()}

    @torch.no_grad()
    def fixed(self, physics: Any) -> Any:
        """A family whose one kernel is the learned one; any other physics as it is."""
        blurs = physics.blurs if isinstance(physics, DownsamplingFamily) else physics
        if not (self.changes and isinstance(blurs, BlurFamily)):
            return physics
        blur = self(Blur(blurs.fixed.weights), torch.empty(0))
        return replace(
            physics, kernel=blur.kernel.double().numpy(force=True), **{"recenter": False} if blurs is physics else {}
        )


class _Width(nn.Module):
    """A factor on the PSF's size, which starts at 1."""

    def __init__(self) -> None:
        super().__init__()
        self.logarithm = nn.Parameter(torch.zeros(()))

    def value(self) -> Tensor:
        return self.logarithm.exp()

    def forward(self, physics: deepinv_physics.Physics, like: Tensor) -> deepinv_physics.Physics:
        return _with_kernel(physics, self._stretched)

    def _stretched(self, blur: Blur) -> Tensor:
        kernel = stretched = blur.kernel.to(self.logarithm)
        factor = self.value()
        for axis in blur.axes:
            size = kernel.shape[axis]
            more = math.ceil(size / 2 * max(factor.item() - 1, 0))
            old, new = (torch.arange(-pad, size + pad, device=kernel.device) - size // 2 for pad in (0, more))
            distance = new[:, None] / factor - old
            weights = torch.sinc(distance) * torch.sinc(distance / LANCZOS) * (distance.abs() < LANCZOS) / factor
            stretched = (stretched.movedim(axis, -1) @ weights.T).movedim(-1, axis)
        if not blur.nonnegative:
            return stretched
        stretched = stretched.clamp_min(0)
        return stretched * kernel.sum(blur.axes, keepdim=True) / stretched.sum(blur.axes, keepdim=True)


class _Kernel(nn.Module):
    """Every entry, kept non-negative and of unit sum."""

    def __init__(self, start: Tensor) -> None:
        super().__init__()
        self.root = nn.Parameter((start.clamp_min(0) + 1e-4 * start.max()).sqrt().float())  # a zero could not move

    def value(self) -> Tensor:
        return self.root**2 / self.root.square().sum()

    def forward(self, physics: deepinv_physics.Physics, like: Tensor) -> deepinv_physics.Physics:
        return _with_kernel(physics, lambda _: self.value())


class _Mask(nn.Module):
    """Each line's or pixel's chance of being measured, with their mean fixed (Bahadir et al. 2020).

    Training draws soft masks from the chances. Otherwise there is one mask, of zeros and ones, with just that share.
    """

    def __init__(self, share: float, of_lines: bool) -> None:
        super().__init__()
        self.share, self.of_lines = share, of_lines
        self.scores = nn.Parameter(torch.zeros(LINES) if of_lines else torch.zeros(TILE, TILE))

    def value(self) -> Tensor:
        chances = (CHANCE_SLOPE * self.scores).sigmoid()
        mean = chances.mean()
        return chances * self.share / mean if mean >= self.share else 1 - (1 - chances) * (1 - self.share) / (1 - mean)

    def forward(self, physics: deepinv_physics.Physics, like: Tensor) -> deepinv_physics.Physics:
        height, width = like.shape[-2:]
        if self.of_lines:
            chances = functional.interpolate(self.value()[None, None], width, mode="area")[0]
        else:
            chances = self.value().tile(-(-height // TILE), -(-width // TILE))[:height, :width]
        if self.training:
            mask = (DRAW_SLOPE * (chances - torch.rand(len(like), 1, *chances.shape, device=chances.device))).sigmoid()
        else:
            luck = torch.rand(chances.shape, generator=torch.Generator("cpu").manual_seed(0), device="cpu")
            ranks = (luck.to(chances) - chances).flatten().argsort().argsort().reshape(chances.shape)
            mask = (ranks < round(self.share * chances.numel())).to(chances)[None, None]
        mask = mask.to(like).expand(-1, like.shape[1], height, width)
        if self.of_lines:
            return deepinv_physics.MRI(mask=mask, device=like.device)
        return (
            deepinv_physics.Inpainting(like.shape[1:], mask, device=like.device)
            if self.training
            else Inpainting(mask[:, :1])
        )


def _members(physics: object) -> list[Any]:
    is_mixture = isinstance(physics, PhysicsMixture)
    return [kind for kind in physics.kinds.values() if kind is not None] if is_mixture else [physics]  # type: ignore[attr-defined]


def _change_for(physics: object, name: str) -> nn.Module | None:
    """For recon's own physics, whose kernels and masks are made from text."""
    blurs = [member.blurs if isinstance(member, DownsamplingFamily) else member for member in _members(physics)]
    if name in ("width", "kernel") and any(isinstance(blur, BlurFamily) and blur.grid for blur in blurs):
        raise ReconError(f"The {name} of a grid of kernels cannot be learned. Leave out physics.grid or physics.learn.")
    if name == "width" and any(isinstance(blur, BlurFamily | Blur) for blur in blurs):
        return _Width()
    if name == "kernel" and len(blurs) == 1 and isinstance(blurs[0], BlurFamily):
        return _Kernel(torch.from_numpy(blurs[0].fixed.weights))
    if name == "mask" and isinstance(physics, MRIFamily):
        return _Mask(1 / physics.acceleration, of_lines=True)
    if name == "mask" and isinstance(physics, MaskFamily) and isinstance(physics.fixed, float):
        return _Mask(physics.fixed, of_lines=False)
    return None


def _promoted(physics: object, name: str) -> list[Tensor]:
    """The parameters that the attribute `name` holds, or else the one that it becomes."""
    found: list[Tensor] = []
    *path, last = name.split(".")
    for member in _members(physics):
        owner = reduce(lambda parent, key: getattr(parent, key, None), path, member)
        value = getattr(owner, last, None)
        is_number = isinstance(value, float | int) and not isinstance(value, bool)
        is_ours = type(owner).__module__.startswith("recon.")
        if isinstance(value, nn.Module | nn.Parameter):
            found += value.parameters() if isinstance(value, nn.Module) else [value]
        elif (is_number and not is_ours) or (
            isinstance(value, Tensor) and (value.is_floating_point() or value.is_complex())
        ):
            found.append(nn.Parameter(torch.tensor(float(value)) if is_number else value.detach().clone()))  # type: ignore[arg-type,union-attr]
            (setattr if isinstance(owner, nn.Module) else object.__setattr__)(owner, last, found[-1])
    if not found:
        raise ReconError(
            f"physics.learn names '{name}', which this physics cannot learn. A blur has a width and a kernel, "
            "physics=mri and a random share of pixels have a mask, and your own has its numbers and float tensors."
        )
    return found


def _with_kernel(physics: Any, kernel_for: Callable[[Blur], Tensor]) -> Any:
    """With another kernel in its blur, if it has one, and with the margins that it had."""
    if not isinstance(physics, Blur | Downsampling | Inpainting):
        return physics
    physics = detached_copy(physics)
    if isinstance(physics, Blur):
        physics.margin = [sum(margin) for margin in physics.margins]
        with torch.autocast(physics.kernel.device.type, enabled=False):
            physics.update_parameters(kernel=kernel_for(physics))
    else:
        physics.inner = _with_kernel(physics.inner, kernel_for)
    return physics
