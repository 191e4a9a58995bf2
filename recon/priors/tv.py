"""Total variation, exact and smoothed."""

from dataclasses import dataclass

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

    The prox of 2-D images on a CPU runs in a fused kernel, unless gradients are wanted.
    """

    def analyse(self, x: Tensor, auxiliary: Tensor | None = None) -> Tensor:
        return gradient(x)

    def synthesise(self, coefficients: Tensor, like: Tensor) -> tuple[Tensor, None]:
        return gradient_adjoint(coefficients), None

    def squared_norm(self, x: Tensor) -> float:
        return 4.0 * (x.ndim - 2)

    def value(self, x: Tensor) -> Tensor:
        if not _can_fuse(x):
            return super().value(x)
        from recon.priors import tv_kernel

        return tv_kernel.value(x)

    def dimension(self, x: Tensor) -> int:
        return x[0].numel() - x.shape[1]

    def start_prox(self, x: Tensor) -> ProxState:
        zeros = x.new_zeros(len(x), x.ndim - 2, *x.shape[1:])
        return ProxState(x, zeros, zeros)

    def refine_prox(self, x: Tensor, step: Tensor, state: ProxState, steps: int) -> ProxState:
        if not _can_fuse(x, step, state.dual):
            return super().refine_prox(x, step, state, steps)
        from recon.priors import tv_kernel  # Numba takes a while to load

        return tv_kernel.refine(x, step, state, steps)

    def prox_error(self, x: Tensor, step: Tensor, state: ProxState) -> tuple[Tensor, Tensor]:
        if not _can_fuse(x):
            return super().prox_error(x, step, state)
        from recon.priors import tv_kernel

        return tv_kernel.error(x, step, state)


def _can_fuse(x: Tensor, *others: Tensor) -> bool:
    differentiated = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (x, *others))
    plain = x.device.type == "cpu" and x.dtype in (torch.float32, torch.float64)
    return plain and x.ndim == 4 and x.shape[-1] > 1 and not differentiated


@dataclass(frozen=True)
class SmoothedTV(Prior):
    """R(x) = Σ √(‖∇x‖² + ε²) − ε."""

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
