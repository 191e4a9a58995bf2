"""Learned ISTA (Gregor and LeCun 2010)."""

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor, nn

from recon.errors import ReconError, require_count
from recon.methods.base import Method, Result
from recon.physics import Fidelity
from recon.priors import L1
from recon.solvers import Function, Picard, batch

LARGEST_SIZE = 48


class LISTA(Method):
    """c ← soft(W_t c + W_e y, λₖ) for the code c of a `size` × `size` image x = Dc.

    W_t = I − τDᵀAᵀAD + S and W_e = τ(Dᵀ + E)Aᵀ, with D, S, E and each λₖ learned. Training starts from
    S = E = 0 and the DCT for D, which is ISTA itself. The matrices are dense, so images must be small.

    Source: Gregor and LeCun 2010.

    Args:
        size: The image's side, up to 48 pixels.
        depth: The number of layers.
        threshold: Where each λₖ starts.
    """

    gaussian_only = True

    def __init__(self, size: int = 16, depth: int = 8, threshold: float = 0.05) -> None:
        super().__init__()
        self.size, self.depth = require_count("method.size", size), require_count("method.depth", depth)
        if size > LARGEST_SIZE:
            raise ReconError(f"LISTA's dense matrices are too large for size {size}. Use {LARGEST_SIZE} or less.")
        cosines = dct(np.eye(size), norm="ortho", axis=0)
        self.network = nn.ParameterDict(
            {
                "dictionary": torch.tensor(np.kron(cosines, cosines), dtype=torch.float32),
                "lateral": torch.zeros(size**2, size**2),
                "encoder": torch.zeros(size**2, size**2),
            }
        )
        self.log_thresholds = nn.Parameter(torch.full((depth,), threshold).log())

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        # Its matrices are the solver, not a network beside one.
        with torch.autocast(fidelity.y.device.type, enabled=False):
            return self._reconstruct(fidelity)

    def _reconstruct(self, fidelity: Fidelity) -> Result:
        like = fidelity.first_guess
        if like.shape[2:] != (self.size, self.size) or fidelity.name != "gaussian":
            raise ReconError(
                f"This LISTA serves {self.size}×{self.size} images with Gaussian noise, "
                f"not {tuple(like.shape[2:])} with {fidelity.name}. Use the method unrolled."
            )
        dictionary, lateral, encoder = (
            self.network[name].to(like.dtype) for name in ("dictionary", "lateral", "encoder")
        )
        bias = batch.scaled(1 / fidelity.squared_norm, fidelity.operator.adjoint(fidelity.y)).flatten(2) @ encoder
        thresholds = iter(self.log_thresholds.exp())

        def layer(code: Tensor, fidelity: Fidelity, bias: Tensor) -> Tensor:
            x = (code @ dictionary).unflatten(2, like.shape[2:])
            descent = batch.scaled(1 / fidelity.curvature, fidelity.grad(x)).flatten(2) @ dictionary.T
            return L1().prox(code - descent + code @ lateral + bias, next(thresholds))

        solution = Picard(self.depth, tolerance=None).solve(Function(layer, (fidelity, bias)), torch.zeros_like(bias))
        return Result.of(solution, (solution.state @ dictionary).reshape(like.shape).to(like.dtype))
