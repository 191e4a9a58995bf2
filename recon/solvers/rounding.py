"""Differences of energy that stay meaningful below the energy's own rounding error."""

import torch
from torch import Tensor

from recon.solvers import batch


def energy_rise(before: Tensor, after: Tensor, move: Tensor, slope_before: Tensor, slope_after: Tensor) -> Tensor:
    """`after − before` or, where rounding would swamp that, the trapezoid rule along the move.

    Without this a line search rejects good steps at random as it nears the minimum.
    """
    # Rounding errors of float32 terms largely cancel in their float64 sum; those of a float64 sum do not.
    resolution = 1e-13 if move.dtype == torch.float64 else 2e-7
    rise = after - before
    return torch.where(rise.abs() <= resolution * before.abs(), batch.dot(slope_before + slope_after, move) / 2, rise)
