"""How strongly a denoiser can amplify a small change of its input."""

from collections.abc import Callable

import torch
from torch import Tensor

from recon.errors import unknown_name
from recon.solvers import batch

# Each map as a · D(x) + b · x.
MAPS = {"denoiser": (1, 0), "residual": (-1, 1), "reflection": (2, -1)}


def lipschitz_constant(
    denoiser: Callable[[Tensor, Tensor], Tensor],
    x: Tensor,
    sigma: float | Tensor,
    *,
    of: str = "denoiser",
    iterations: int = 50,
    differentiable: bool = False,
) -> Tensor:
    """The Jacobian's spectral norm at each sample, by power iteration: a lower bound on the global constant.

    Args:
        denoiser: D, called as `denoiser(x, sigma)`.
        x: Images like the iterates, as (batch, channel, *space).
        sigma: The noise level, for all samples or as (batch,).
        of: The map: the "denoiser" D, its "residual" I − D, or its "reflection" 2D − I. D is firmly non-expansive if
            the last has at most 1.
        iterations: Of the power method.
        differentiable: Whether the result has a gradient in the weights.

    Returns:
        As (batch,).
    """
    if of not in MAPS:
        raise unknown_name("map", of, MAPS)
    with torch.inference_mode(False), torch.enable_grad():
        x = x.detach().clone().requires_grad_()
        level = torch.as_tensor(sigma, dtype=x.dtype, device=x.device).flatten().expand(len(x)).clone()
        output = MAPS[of][0] * denoiser(x, level) + MAPS[of][1] * x
        generator = torch.Generator(x.device).manual_seed(0)
        u = torch.randn(x.shape[1:], generator=generator, dtype=x.dtype, device=x.device).expand_as(x)
        probe = torch.zeros_like(x, requires_grad=True)
        (transposed,) = torch.autograd.grad(output, x, probe, create_graph=True)

        def normal(u: Tensor) -> Tensor:
            (v,) = torch.autograd.grad(output, x, u, retain_graph=True)
            return torch.autograd.grad(transposed, probe, v, retain_graph=True)[0]

        leading = batch.unit(batch.power_iteration(normal, u, iterations))
        return batch.norm(torch.autograd.grad(output, x, leading, create_graph=differentiable)[0])
