"""A new step, written once, then run to convergence, unrolled, and as an equilibrium layer."""

from dataclasses import dataclass

import torch
from skimage import data
from torch import Tensor

import recon
from recon.methods import Equilibrium, Iterative, PowerLaw, Unrolled
from recon.physics import Blur, GaussianNoise, load_kernel
from recon.priors import Wavelets
from recon.solvers import Anderson, Implicit
from recon.steps import Step


@dataclass(frozen=True)
class DouglasRachford(Step):
    """s ← s + prox_τR(2u − s) − u, with u = prox_τD(s). The image is u."""

    prior_needs = ("prox",)

    def __call__(self, state: Tensor) -> Tensor:
        u = self.image(state)
        return state + self.objective.prior_prox(2 * u - state, self.step_size) - u

    def image(self, state: Tensor) -> Tensor:
        return self.objective.fidelity.prox(state, self.step_size)


if __name__ == "__main__":
    torch.manual_seed(0)
    x = torch.tensor(data.camera()[100:164, 200:264] / 255).float()[None, None]
    physics = Blur(load_kernel("gaussian:1").weights, noise_model=GaussianNoise(0.03))
    y, denoiser, weight = physics(x), recon.load("denoiser").network, PowerLaw(10.0)
    models = {
        "to convergence": Iterative(DouglasRachford, Wavelets(redundant=False), weight=10),
        "unrolled": Unrolled(DouglasRachford, network=denoiser, depth=5, weight=0.4, step_scale=4),
        "equilibrium": Equilibrium(
            DouglasRachford, Wavelets(redundant=False), weight=weight, backward=Implicit(Anderson(500, 1e-3))
        ),
    }
    for name, model in models.items():
        loss = (model(y, physics) - x).square().mean()
        if loss.requires_grad:
            loss.backward()
        print(
            f"{name}: {-10 * loss.detach().log10():.2f} dB, "
            f"{sum(p.grad is not None for p in model.parameters())} gradients"
        )
