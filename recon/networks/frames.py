"""A denoiser that is the prox of a convex or a weakly convex prior by construction, whatever its weights."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.errors import ReconError, require_count, require_number
from recon.networks.planes import Denoiser

USUAL_SIGMA = 0.05


class FrameShrinkage(Denoiser):
    """D(x) = x − Wᵀ P(Wx), for learned filters W with ‖W‖ ≤ 1 and a projection P on a product of balls.

    I − D is the gradient of a convex function, and 1-Lipschitz. So D is the prox of a convex prior (Moreau),
    and 2D − I is non-expansive on all images: every plug-and-play step converges with it.

    A convex prior shrinks strong edges as much as weak ones. With a `concavity` a, P is (1 + a) P₁ − a P₂, for
    projections on smaller and on larger balls. D's Jacobian is then symmetric, with eigenvalues from 0 to 1 + a, so D
    is the prox of a prior that is a / (1 + a)-weakly convex (Gribonval and Nikolova 2020). Proximal gradient lowers
    its objective at every step as long as τL < 2 − a / (1 + a) (Hurault, Chambolle, Leclaire and Papadakis 2023).

    Args:
        size: The side of each filter, in pixels; odd.
        redundancy: The number of filters, over the size² − 1 that a basis has.
        group: How many filters share one ball. It must divide their number.
        concavity: a. At 0 the prior is convex.
    """

    basis: Tensor

    def __init__(self, size: int = 7, redundancy: int = 2, group: int = 4, concavity: float = 0.0) -> None:
        super().__init__(channels=1)
        count = require_count("redundancy", redundancy) * (require_count("size", size) ** 2 - 1)
        if size % 2 == 0 or size < 3 or count % require_count("group", group):
            raise ReconError(f"size must be odd and at least 3, and group must divide the {count} filters.")
        self.size, self.group = size, group
        self.concavity = require_number("concavity", concavity, zero=True)
        places = torch.arange(size)
        cosines = functional.normalize(torch.cos(math.pi / size * places[:, None] * (places + 0.5)), dim=1)
        order = sorted(range(1, size**2), key=lambda k: sum(index**2 for index in divmod(k, size)))
        # Without the constant filter, so that brightness is left alone.
        self.register_buffer("basis", torch.kron(cosines, cosines)[order], persistent=False)
        self.mixing = nn.Parameter(
            torch.eye(size**2 - 1).repeat(redundancy, 1) + 0.05 * torch.randn(count, size**2 - 1)
        )
        self.log_radius = nn.Parameter(torch.zeros(count // group, 1, 1))
        self.exponent = nn.Parameter(torch.ones(count // group, 1, 1))
        # Of the share of the shrinkage that the strongest edges are spared. Above 1 they would be rewarded.
        self.relief_logit = nn.Parameter(torch.full_like(self.log_radius, 0.5)) if concavity else None

    def filters(self) -> Tensor:
        """Orthonormal columns make the filters a tight frame of each patch, and a pixel is in size² patches."""
        orthonormal, triangle = torch.linalg.qr(self.mixing)
        return ((orthonormal * triangle.diagonal().sign()) @ self.basis / self.size).view(-1, 1, self.size, self.size)

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        with torch.autocast(x.device.type, enabled=False):  # rounding would break the bound
            filters, (height, width) = self.filters(), x.shape[2:]
            rows, columns = (torch.arange(n + self.size - 1, device=x.device) % n for n in (height, width))
            groups = functional.conv2d(x[:, :, rows][..., columns], filters).unflatten(1, (-1, self.group))
            level = (sigma / USUAL_SIGMA).clamp_min(1e-6) ** self.exponent
            radius = USUAL_SIGMA / self.size * self.log_radius.exp() * level
            squares = groups.square().sum(2)
            share = radius * squares.maximum(radius**2).rsqrt()
            if self.relief_logit is not None:
                radius = radius * (1 + self.relief_logit.sigmoid() / self.concavity)
                share = share + self.concavity * (share - radius * squares.maximum(radius**2).rsqrt())
            spread = functional.conv_transpose2d((groups * share[:, :, None]).flatten(1, 2), filters)
            # The adjoint of the periodic extension above.
            spread = spread.new_zeros(x.shape[0], 1, height, columns.shape[0]).index_add(2, rows, spread)
            return torch.zeros_like(x).index_add(3, columns, spread)
