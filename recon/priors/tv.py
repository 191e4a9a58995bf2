"""Total variation, exact and smoothed."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

import torch
from torch import Tensor

from recon.errors import require_number
from recon.priors.analysis import Analysis, ProxState
from recon.priors.base import Prior
from recon.priors.differences import gradient, gradient_adjoint
from recon.solvers import batch


@dataclass(frozen=True)
class TotalVariation(Analysis):
    """R(x) = Σ‖∇x‖₂, isotropic, for each channel (Rudin, Osher and Fatemi 1992).

    On a CPU it runs in fused kernels, unless gradients are wanted.

    Args:
        tolerance: Of the iterative prox, relatively.
        max_steps: The most steps that the prox takes.
    """

    def analyse(self, x: Tensor, auxiliary: Tensor | None = None) -> Tensor:
        return gradient(x)

    def synthesise(self, coefficients: Tensor, like: Tensor) -> tuple[Tensor, None]:
        return gradient_adjoint(coefficients), None

    def squared_norm(self, x: Tensor) -> float:
        return 4.0 * (x.ndim - 2)

    def descend(self, x: Tensor, auxiliary: Tensor | None, dual: Tensor) -> tuple[Tensor, Tensor | None]:
        kernel = _fused(x, dual=dual, volumes=True)
        return (kernel.descend(x, dual), None) if kernel else super().descend(x, auxiliary, dual)

    def ascend(self, dual: Tensor, x: Tensor, auxiliary: Tensor | None, rate: float, radius: Tensor) -> Tensor:
        kernel = _fused(x, radius, dual, volumes=True)
        return kernel.ascend(dual, x, rate, radius) if kernel else super().ascend(dual, x, auxiliary, rate, radius)

    def value(self, x: Tensor) -> Tensor:
        kernel = _fused(x)
        return kernel.value(x) if kernel else super().value(x)

    def dimension(self, x: Tensor) -> int:
        return x[0].numel() - x.shape[1]

    def start_prox(self, x: Tensor) -> ProxState:
        zeros = x.new_zeros(len(x), x.ndim - 2, *x.shape[1:])
        return ProxState(x, zeros, zeros)

    def refine_prox(self, x: Tensor, step: Tensor, state: ProxState, steps: int) -> ProxState:
        kernel = _fused(x, step, state.dual)
        return kernel.refine(x, step, state, steps) if kernel else super().refine_prox(x, step, state, steps)

    def prox_error(self, x: Tensor, step: Tensor, state: ProxState) -> tuple[Tensor, Tensor]:
        kernel = _fused(x, step, state.dual) if state.x.shape == x.shape else None
        return kernel.error(x, step, state) if kernel else super().prox_error(x, step, state)


def _fused(
    x: Tensor, factor: Tensor | None = None, dual: Tensor | None = None, *, volumes: bool = False
) -> ModuleType | None:
    """The fused kernels, where they can serve. They are imported late, since Numba takes a while to load."""
    # They check no index, so any other shape is left to PyTorch.
    if dual is not None and dual.shape != (len(x), x.ndim - 2, *x.shape[1:]):
        return None
    if factor is not None and factor.numel() != len(x):
        return None
    others = [tensor for tensor in (factor, dual) if tensor is not None]
    differentiated = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (x, *others))
    plain = x.device.type == "cpu" and x.dtype in (torch.float32, torch.float64)
    usable = plain and (x.ndim == 4 or (volumes and x.ndim == 5)) and x.shape[-1] > 1 and not differentiated
    return (
        import_module("recon.priors.tv_kernel" if x.ndim == 4 else "recon.priors.tv_volume_kernel") if usable else None
    )


@dataclass(frozen=True)
class SmoothedTV(Prior):
    """R(x) = Σ √(‖∇x‖² + ε²) − ε.

    Args:
        epsilon: ε, in the image's units. Differences below it are charged quadratically.
    """

    epsilon: float = 0.01

    def __post_init__(self) -> None:
        require_number("epsilon", self.epsilon)

    def value(self, x: Tensor) -> Tensor:
        return batch.total(self._lengths(gradient(x)) - self.epsilon)

    def grad(self, x: Tensor) -> Tensor:
        field = gradient(x)
        return gradient_adjoint(field / self._lengths(field))

    def curvature(self, x: Tensor) -> float:
        return 4 * (x.ndim - 2) / self.epsilon

    def _lengths(self, field: Tensor) -> Tensor:
        return (field.square().sum(1, keepdim=True) + self.epsilon**2).sqrt()
