"""Forward differences with Neumann borders, and their adjoints, on any number of axes."""

import torch
from torch import Tensor
from torch.nn import functional


def difference(x: Tensor, axis: int) -> Tensor:
    """x[i + 1] − x[i], and 0 at the end. `axis` counts from the last, as -1."""
    return functional.pad(x.diff(dim=axis), _padding(axis, 0, 1))


def difference_adjoint(p: Tensor, axis: int) -> Tensor:
    return -functional.pad(p.narrow(axis, 0, p.shape[axis] - 1), _padding(axis, 1, 1)).diff(dim=axis)


def gradient(x: Tensor) -> Tensor:
    """(batch, channel, *space) to (batch, direction, channel, *space)."""
    return torch.stack([difference(x, axis) for axis in range(2 - x.ndim, 0)], dim=1)


def gradient_adjoint(field: Tensor) -> Tensor:
    """Minus the divergence."""
    first, *rest = (difference_adjoint(part, axis) for axis, part in enumerate(field.unbind(1), -field.shape[1]))
    return sum(rest, first)


def _padding(axis: int, before: int, after: int) -> list[int]:
    return [0, 0] * (-axis - 1) + [before, after]
