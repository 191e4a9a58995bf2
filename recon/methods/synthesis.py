"""Sparsity in the synthesis form: the unknowns are the coefficients of a redundant wavelet frame."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from recon.bayes import SAPG
from recon.errors import ReconError, require_number
from recon.methods.base import Result
from recon.methods.variational import Variational
from recon.physics import Fidelity
from recon.physics.operators.base import Physics
from recon.physics.operators.operator import Operator
from recon.priors import L1, Prior, Wavelets
from recon.solvers import Solver, batch
from recon.steps import ADMM, Objective

THRESHOLD = 0.03


class WaveletSynthesis(Variational):
    """Minimises D(Ψc) + weight · ‖c‖₁ by ADMM and returns Ψc, for an undecimated Parseval frame Ψ.

    Args:
        wavelet: An orthogonal one of PyWavelets'.
        levels: How often the image is split.
        decay: Each level's details count this many times those of the finer one, and the approximation in full. At 0.5
            every wavelet of a 2-D frame costs its own norm; 1 is the plain ℓ1 norm.
        weight: A number; "auto" for empirical Bayes; or "discrepancy", "hierarchical" or "sure".
        sapg: The schedule of empirical Bayes.
        solver: For ADMM.
    """

    def __init__(
        self,
        wavelet: str = "haar",
        levels: int = 3,
        *,
        decay: float = 0.5,
        weight: float | str = "auto",
        sapg: SAPG | None = None,
        solver: Solver | None = None,
    ) -> None:
        super().__init__(
            ADMM,
            _LevelledL1(levels, require_number("method.decay", decay)),
            weight=weight,
            sapg=sapg,
            solver=solver,
        )
        self.gaussian_only, self.takes_init = True, False
        self.wavelets = Wavelets(wavelet=wavelet, levels=levels)

    def latent(self, fidelity: Fidelity) -> Fidelity:
        if fidelity.name != "gaussian":
            raise ReconError("The synthesis form serves only Gaussian noise. Use the method wavelet.")
        return replace(fidelity, operator=Operator(_Synthesis(fidelity.operator, self.wavelets), len(fidelity.y)))

    def bind(self, objective: Objective) -> ADMM:
        # ADMM is quickest when its threshold, weight times step, is a fixed share of a typical coefficient.
        typical = objective.fidelity.first_guess.flatten(1).std(1).clamp_min(objective.fidelity.noise_level)
        return ADMM(objective, THRESHOLD * typical / objective.weight.clamp_min(1e-3 / typical))

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        result = super().reconstruct(fidelity, record_energy)
        return replace(result, image=_Synthesis(fidelity.operator, self.wavelets).compose(result.image))

    @property
    def has_posterior(self) -> bool:
        return False

    def posterior(self, fidelity: Fidelity, result: Result) -> Objective:
        raise ReconError("The synthesis form gives no uncertainty. Use the method wavelet.")


@dataclass(frozen=True)
class _LevelledL1(Prior):
    levels: int
    decay: float

    degree = 1

    def value(self, x: Tensor) -> Tensor:
        return L1().value(self._weights(x) * x)

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        reach = batch.spread(step, x) * self._weights(x)
        return x - x.clamp(-reach, reach)

    def _weights(self, x: Tensor) -> Tensor:
        details = 2 ** (x.ndim - 2) - 1
        bands = torch.arange(x.shape[1], device=x.device) * (details * self.levels + 1) // x.shape[1]
        return batch.spread(self.decay ** (bands // details % self.levels).to(x.dtype), x[0])


class _Synthesis(Physics):
    """AΨ. The bands are stacked as channels."""

    nonnegative = False

    def __init__(self, operator: Operator, wavelets: Wavelets) -> None:
        super().__init__()
        self.operator, self.wavelets = operator, wavelets
        self.has_exact_resolvent = True  # as exact as the operator's own

    def compose(self, c: Tensor) -> Tensor:
        return self.wavelets.compose(list(c.chunk((2 ** (c.ndim - 2) - 1) * self.wavelets.levels + 1, dim=1)))

    def decompose(self, x: Tensor) -> Tensor:
        return torch.cat(self.wavelets.decompose(x), dim=1)

    def A(self, c: Tensor) -> Tensor:
        return self.operator.forward(self.compose(c))

    def A_adjoint(self, y: Tensor) -> Tensor:
        return self.decompose(self.operator.adjoint(y))

    def A_adjoint_A(self, c: Tensor) -> Tensor:
        return self.decompose(self.operator.normal(self.compose(c)))

    def squared_norm(self, x: Tensor) -> Tensor:
        return self.operator.squared_norm(self.compose(x))

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        x = self.compose(v)  # since ΨΨᵀ = I
        return v + self.decompose(self.operator.resolvent(x, gamma.flatten()) - x)

    def first_guess(self, y: Tensor) -> Tensor:
        return self.decompose(self.operator.first_guess(y))

    def masked(self, y: Tensor) -> Tensor:
        return self.operator.masked(y)

    def take_samples(self, index: Tensor) -> Self:
        return type(self)(self.operator.take_samples(index), self.wavelets)
