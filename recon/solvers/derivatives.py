"""What autograd may and may not ask of a fixed point."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from recon.errors import ReconError


def uncompiled() -> AbstractContextManager[Any]:
    """For a graph that is walked more than once, or twice over. A compiled one can do neither."""
    is_possible = "torch._dynamo" in sys.modules and not torch.compiler.is_compiling()
    return torch.compiler.set_stance("force_eager") if is_possible else nullcontext()


def refuse_forward_mode(*tensors: Tensor) -> None:
    if any(
        torch._C._functorch.is_functorch_wrapped_tensor(t) or forward_ad.unpack_dual(t).tangent is not None
        for t in tensors
    ):
        raise ReconError(
            "A solve that stops by its values serves neither forward-mode autograd nor torch.func. "
            "Use torch.autograd.grad, or finite differences."
        )


def first_order_only(x: Tensor) -> Tensor:
    """`x`, whose gradient cannot be differentiated again. Its graph holds one call of the map, and not the solve."""
    return _FirstOrder.apply(x) if x.requires_grad else x


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        return x.clone()

    @staticmethod
    def backward(ctx: Any, v: Tensor) -> Tensor:
        return undifferentiable(v, *ctx.saved_tensors)


def undifferentiable(gradient: Tensor, *sources: Tensor) -> Tensor:
    """`gradient`, which says so if it is differentiated in itself or in anything that `sources` depend on."""
    return _Refusal.apply(gradient, *sources) if torch.is_grad_enabled() else gradient


class _Refusal(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *_: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, v: Tensor) -> None:
        raise ReconError(
            "A fixed point has first derivatives only, so no double backward, and no jvp that is built on one. "
            "Use finite differences, or run the step in recon.methods.Unrolled."
        )
