"""Hyperspectral unmixing with TV, ℓ1 and positivity, and both weights from the data.

Give it the path of USGS_1995_Library.mat, or nothing for made-up spectra.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.bayes import MYULA, SAPG, Chain, ChainState, Homogeneous, Target, search_weight
from recon.files import read_picture
from recon.priors import TotalVariation
from recon.solvers import Function, Picard

BACKGROUND = (0.1149, 0.0741, 0.2003, 0.2055, 0.4051)
TV = TotalVariation()


def usgs_dictionary(path: Path) -> Tensor:
    """(band, material): each spectrum of the library that is at least 20° from those kept before it."""
    kept: list[np.ndarray] = []
    for spectrum in read_picture(f"{path}:datalib").pixels[:, 3:].T:
        if all(
            spectrum @ other <= np.cos(np.radians(20)) * np.linalg.norm(spectrum) * np.linalg.norm(other)
            for other in kept
        ):
            kept.append(spectrum)
    spectra = torch.tensor(np.stack(kept, axis=1))
    # As in Iordache et al. 2012, those most like another come first: the scene mixes the five hardest.
    unit = spectra / spectra.norm(dim=0)
    likeness = (unit.T @ unit).fill_diagonal_(0).amax(1).round(decimals=9)
    return spectra[:, likeness.argsort(descending=True, stable=True)]


def abundances(materials: int) -> Tensor:
    """75×75 pixels: a grid of squares, whose row r mixes r of five materials equally, on a background."""
    x = torch.zeros(1, materials, 75, 75, dtype=torch.float64)
    x[0, :5] = torch.tensor(BACKGROUND)[:, None, None]
    for row in range(5):
        for column in range(5):
            square = x[0, :, 15 * row + 5 : 15 * row + 10, 15 * column + 5 : 15 * column + 10].zero_()
            square[(column + torch.arange(row + 1)) % 5] = 1 / (row + 1)
    return x


def mix(matrix: Tensor, x: Tensor) -> Tensor:
    return torch.einsum("ij,bjhw->bihw", matrix, x)


def prox(x: Tensor, step: Tensor, theta: Tensor, memory: object) -> tuple[Tensor, object]:
    """On x ≥ 0 the ℓ1 norm is linear, so it shifts the prox of TV."""
    smooth, memory = TV.warm_prox(x, step * theta[:, 0], memory)
    return (smooth - step * theta[:, 1]).clamp_min(0), memory


@dataclass(frozen=True)
class Unmixing:
    hessian: Tensor  # AᵀA / σ²
    pull: Tensor  # Aᵀy / σ²

    def least_squares(self) -> Tensor:
        return mix(self.hessian.inverse(), self.pull)

    def weights(self, step: float = 0.05) -> Tensor:
        """As in the thesis, each of the two terms is treated as homogeneous on all of x."""
        values, vectors = torch.linalg.eigh(self.hessian)
        root = vectors * values.rsqrt() @ vectors.T
        # Whitened as in the thesis, so no curvature exceeds 2. The step was chosen on another scene and draw.
        kernel = MYULA(step=step, smoothing=1 / float(values[0]), preconditioner=lambda v: mix(root, v))

        def at(theta: Tensor) -> tuple[MYULA, Target]:
            return kernel, Target(
                lambda x: mix(self.hessian, x) - self.pull, lambda x, step, memory: prox(x, step, theta, memory)
            )

        def statistics(state: ChainState) -> Tensor:
            x = state.x.clamp_min(0)  # the envelope lets the chain stray below 0, where the prior has no value
            return torch.stack([TV.value(x), x.flatten(1).sum(1)], dim=1)

        start, theta = self.least_squares().clamp_min(0), torch.full((1, 2), 10.0, dtype=torch.float64)
        return (
            SAPG(warm_up=50, burn_in=300)
            .run([Chain(at, start)], Homogeneous(statistics, start.numel(), exact=True), theta)
            .theta
        )

    def solve(self, theta: Tensor) -> Tensor:
        """ADMM. Its state is the point that the prior's prox is taken at."""
        values = torch.linalg.eigvalsh(self.hessian)
        step = (0.3 / (values[0] * values[len(values) // 2]).sqrt())[None]
        resolvent, memory = (torch.eye(len(values)) + step * self.hessian).inverse(), None

        def iterate(s: Tensor) -> Tensor:
            nonlocal memory
            x, memory = prox(s, step, theta, memory)
            return s + mix(resolvent, 2 * x - s + step * self.pull) - x

        solution = Picard(5000, 1e-5).solve(Function(iterate), self.least_squares())
        assert solution.converged, solution.message
        return prox(solution.state, step, theta, memory)[0]


def run(dictionary: Tensor, snr: float, *, oracle: bool = False) -> tuple[float, ...]:
    """The signal-to-reconstruction error in dB and, with `oracle`, that of the best weights."""
    truth = abundances(dictionary.shape[1])
    clean = mix(dictionary, truth)
    variance = clean.var() * 10 ** (-snr / 10)
    y = clean + variance.sqrt() * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    problem = Unmixing(dictionary.T @ dictionary / variance, mix(dictionary.T, y) / variance)

    def quality(*theta: float) -> float:
        return float(
            10 * (truth.square().sum() / (problem.solve(truth.new_tensor([theta])) - truth).square().sum()).log10()
        )

    tv, sparsity = problem.weights()[0].tolist()
    scores = [quality(tv, sparsity)]
    if oracle:
        tv = search_weight(lambda weight, other=sparsity: -quality(weight, other), tv)
        sparsity = max(
            (sparsity * factor for factor in (0.1, 1, 3)), key=lambda weight, other=tv: quality(other, weight)
        )
    return (*scores, quality(tv, sparsity)) if oracle else tuple(scores)


if __name__ == "__main__":
    bumps = ndimage.gaussian_filter1d(np.random.default_rng(0).random((224, 12)) ** 8, 5, axis=0)
    library = usgs_dictionary(Path(sys.argv[1])) if sys.argv[1:] else torch.tensor(bumps)
    print(f"{library.shape[1]} materials, SNR 30 dB: the abundances have an SRE of {run(library, 30)[0]:.1f} dB")
