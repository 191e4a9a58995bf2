"""A tune from 2% of its samples: notes are sparse in a dictionary, and the ℓ1 weight comes from the data."""

import math

import torch
from deepinv.physics import LinearPhysics

from recon.bayes import MYULA, SAPG, Chain, LogJoint, Target
from recon.methods import Iterative
from recon.physics import GaussianNoise, fidelity_for
from recon.priors import L1
from recon.solvers import Picard
from recon.steps import FISTA

RATE, BEAT, SIGMA = 8000, 2000, 0.015
TUNE = (16, 14, 12, 14, 16, 16, 16, 14, 14, 14, 16, 19, 19)  # semitones above 130.8 Hz

if __name__ == "__main__":
    torch.manual_seed(0)
    time, pitches = torch.arange(BEAT)[:, None] / RATE, 130.8 * 2 ** (torch.arange(48) / 12)
    notes = (-6 * time).exp() * sum(torch.sin(2 * math.pi * k * pitches * time) / k**2 for k in (1, 2))
    dictionary = torch.block_diag(*[notes] * len(TUNE))
    sound = dictionary[:, [48 * beat + pitch for beat, pitch in enumerate(TUNE)]].sum(1)
    heard = torch.randperm(len(sound))[: len(sound) // 50]
    matrix = dictionary[heard]
    physics = LinearPhysics(lambda x: x @ matrix.T, lambda y: y @ matrix, noise_model=GaussianNoise(SIGMA))
    y = physics.noise_model(sound[heard][None])
    fidelity = fidelity_for(y, physics)

    def solve(weight: float) -> torch.Tensor:
        return Iterative(FISTA, L1(), weight=weight, solver=Picard(20_000, 1e-6))(y, physics)

    heuristic = 0.1 * float(fidelity.grad(torch.zeros(1, matrix.shape[1])).abs().max())
    width = 5 / fidelity.curvature
    kernel = MYULA(step=0.98 / (fidelity.curvature + 1 / width), smoothing=width)
    # θ is the logarithm of the weight, and the prior is (weight / 2)ᵈ exp(−weight ‖x‖₁).
    chain = Chain(
        lambda theta: (kernel, Target(fidelity.grad, lambda x, step, _: (L1().prox(x, step * theta.exp()), None))),
        solve(heuristic),
    )
    rule = LogJoint(lambda x, theta: theta - theta.exp() * x.abs().mean())
    chosen = float(SAPG(burn_in=100, rate=2).run([chain], rule, torch.zeros(1, 1), (-5, 10)).theta.exp())
    for name, weight in (("the usual heuristic", heuristic), ("empirical Bayes", chosen)):
        print(
            f"{name}: weight {weight:.0f}, error "
            f"{10 * (dictionary @ solve(weight)[0] - sound).square().mean().log10():.1f} dB"
        )
