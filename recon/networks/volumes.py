"""A 2-D network on a volume: the weighted mean over its xy, xz and yz planes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from recon.networks.energies import Energy
from recon.networks.guided import ForVolumes, Guide, GuidedUNet, Memory

CHUNK = 2**17  # pixels that a network is shown at once
BOLDNESS_POWER = 0.2  # fitted on validation volumes
LEAST_WEIGHT = 0.04  # a family of planes that would count for less is not worth its time
THICK = 8  # voxels: planes that are narrower count for less


def for_images(
    network: nn.Module, shape: Sequence[int], spacing: Sequence[float] | None, *, mixes_planes: bool = False
) -> nn.Module:
    """`network` itself, unless it is 2-D and the images of `shape` are volumes, whose voxels measure `spacing`."""
    if len(shape) != 5 or not is_flat(network):
        return network
    own = getattr(network.added, "volumes", None) if isinstance(network, GuidedUNet) and mixes_planes else None
    network = own if isinstance(own, ForVolumes) and own.is_usable else network
    weights = plane_weights(shape[2:], spacing or (1, 1, 1))
    if isinstance(network, GuidedUNet):
        return PlanewiseGuided(network, weights)
    return PlanewiseEnergy(network, weights) if isinstance(network, Energy) else Planewise(network, weights)


def is_flat(network: nn.Module) -> bool:
    """Whether it is known to take only 2-D images."""
    layers = list(network.modules())
    is_known = type(network).__module__.startswith("recon.") or any(isinstance(m, nn.Conv2d) for m in layers)
    return is_known and not any(isinstance(layer, nn.Conv3d) for layer in layers)


def plane_weights(space: Sequence[int], spacing: Sequence[float]) -> tuple[float, ...]:
    """Of the planes across each axis. Those that cut through coarse voxels look rougher than any image."""
    widths = [min(min(n for other, n in enumerate(space) if other != axis) / THICK, 1) for axis in range(3)]
    weights = [size * width**2 for size, width in zip(spacing, widths, strict=True)]
    kept = [weight * (weight >= LEAST_WEIGHT * sum(weights)) for weight in weights]
    return tuple(weight / sum(kept) for weight in kept)


class _Slab(NamedTuple):
    """Some neighbouring planes of one family."""

    axis: int
    start: int
    thickness: int
    weight: float

    def planes(self, volume: Tensor) -> Tensor:
        """As (batch · thickness, channel, height, width). An axis of length 1 is one that broadcasts."""
        part = volume if volume.shape[self.axis] == 1 else volume.narrow(self.axis, self.start, self.thickness)
        return part.movedim(self.axis, 1).expand(-1, self.thickness, -1, -1, -1).flatten(0, 1)

    def add(self, total: Tensor, planes: Tensor) -> None:
        part = planes.unflatten(0, (-1, self.thickness)).movedim(1, self.axis)
        total.narrow(self.axis, self.start, self.thickness).add_(part, alpha=self.weight)


def _slabs(x: Tensor, weights: Sequence[float]) -> Iterator[_Slab]:
    for axis, weight in ((axis, weight) for axis, weight in enumerate(weights, 2) if weight):
        length = x.shape[axis]
        count = max(CHUNK * length // x.numel(), 1)
        yield from (_Slab(axis, start, min(count, length - start), weight) for start in range(0, length, count))


def _levels(sigma: float | Tensor, x: Tensor, slab: _Slab) -> Tensor:
    return torch.as_tensor(sigma).to(x).flatten().expand(len(x)).repeat_interleave(slab.thickness)


class Planewise(nn.Module):
    """D(x, σ) = Σ wₐ D₂(planes across a, σ)."""

    def __init__(self, network: nn.Module, weights: Sequence[float]) -> None:
        super().__init__()
        self.network, self.weights = network, weights

    def forward(self, x: Tensor, sigma: float | Tensor) -> Tensor:
        mean = torch.zeros_like(x)
        for slab in _slabs(x, self.weights):
            slab.add(mean, self.network(slab.planes(x), _levels(sigma, x, slab)))
        return mean


class PlanewiseEnergy(Energy):
    """E(x, σ) = Σ wₐ E₂(planes across a, σ)."""

    def __init__(self, network: Energy, weights: Sequence[float]) -> None:
        super().__init__()
        self.network, self.weights = network, weights

    def energy(self, x: Tensor, sigma: Tensor) -> Tensor:
        parts = (
            slab.weight * self.network.energy(slab.planes(x), _levels(sigma, x, slab)).reshape(len(x), -1).sum(1)
            for slab in _slabs(x, self.weights)
        )
        return torch.stack(list(parts)).sum(0)

    def energy_and_gradient(self, x: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        """Slab by slab, since the graph of a whole volume would not fit."""
        energy, gradient = x.new_zeros(len(x), dtype=torch.float64), torch.zeros_like(x)
        for slab in _slabs(x, self.weights):
            values, slopes = self.network.energy_and_gradient(slab.planes(x), _levels(sigma, x, slab))
            energy = energy + slab.weight * values.reshape(len(x), -1).sum(1)
            slab.add(gradient, slopes)
        return energy, gradient


@dataclass(frozen=True)
class _Memories(Memory):
    slabs: tuple[Memory, ...] = ()


class PlanewiseGuided(nn.Module):
    """`GuidedUNet.guided` for volumes. Each plane has its own memory."""

    def __init__(self, network: GuidedUNet, weights: Sequence[float]) -> None:
        super().__init__()
        self.network, self.weights = network, weights

    def boldness(self, memory: Memory) -> float | Tensor:
        """A factor on the next data step. Several views remove more noise than one, so it can leave them more."""
        learned = self.network.boldness(memory) if isinstance(self.network, ForVolumes) else 1
        return learned * sum(weight**2 for weight in self.weights) ** -BOLDNESS_POWER

    def guided(self, x: Tensor, sigma: Tensor, guide: Guide, memory: Memory) -> tuple[Tensor, Memory]:
        total, shares, memories = torch.zeros_like(x), torch.zeros_like(x), []
        for number, slab in enumerate(_slabs(x, self.weights)):
            signature = guide.signature.repeat_interleave(slab.thickness, dim=0)
            own = Guide(slab.planes(guide.move), slab.planes(guide.coverage), signature)
            earlier = memory.slabs[number] if isinstance(memory, _Memories) else Memory()
            planes, later = self.network.guided(slab.planes(x), slab.planes(sigma), own, earlier)
            share = torch.ones_like(planes)
            if isinstance(self.network, ForVolumes):
                share = self.network.share(later, planes, cuts_depth=slab.axis > 2)
            slab.add(total, share * planes)
            slab.add(shares, share)
            memories.append(later)
        return total / shares, _Memories(calls=memory.calls + 1, slabs=tuple(memories))
