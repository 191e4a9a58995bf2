"""Empirical Bayes where the answer is known: Laplace coefficients with θ = 1, under Gaussian or Laplace noise.

In an orthogonal basis, denoising an image under Gaussian noise is denoising its coefficients, so these
are measured directly.
"""

import torch

from recon.bayes import SAPG, empirical_bayes
from recon.physics import GaussianNoise, Identity, LaplaceNoise, fidelity_for
from recon.priors import L1


def estimate(snr: float, noise: str, seed: int = 0) -> float:
    torch.manual_seed(seed)
    x = LaplaceNoise(1.0)(torch.zeros(1, 1, 256, 256))
    sigma = float(x.std()) * 10 ** (-snr / 20)
    physics = Identity(GaussianNoise(sigma) if noise == "gaussian" else LaplaceNoise(sigma / 2**0.5))
    return float(empirical_bayes(fidelity_for(physics(x), physics), L1(), SAPG(warm_up=50, burn_in=50)).theta)


if __name__ == "__main__":
    for kind in ("gaussian", "laplace"):
        print(f"{kind} noise at 20 dB: θ = {estimate(20, kind):.3f}")
