"""Your own operator and network, named by `_target_`. With this folder on PYTHONPATH:

    recon train experiment=unrolled init=null physics=identity physics._target_=own_parts.Vignette \\
        physics.strength=0.7 method.network._target_=own_parts.SmallDenoiser method.network.width=16

Running this file does that for a few steps, and evaluates the result.
"""

import sys

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor, nn

from recon.cli import main


class Vignette(LinearPhysics):
    """Light falls off towards the corners."""

    def __init__(self, strength: float = 0.5) -> None:
        super().__init__()
        self.strength = strength

    def A(self, x: Tensor) -> Tensor:
        rows, columns = (torch.linspace(-1, 1, size, device=x.device) for size in x.shape[-2:])
        return x * (1 - self.strength * (rows[:, None] ** 2 + columns**2) / 2)

    def A_adjoint(self, y: Tensor) -> Tensor:
        return self.A(y)


class SmallDenoiser(nn.Module):
    """Any module that is called as `network(x, sigma)`, with a σ for each sample."""

    def __init__(self, width: int = 8) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Conv2d(1, width, 3, padding=1), nn.SiLU(), nn.Conv2d(width, 1, 3, padding=1))

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        return x - sigma[:, None, None, None] * self.layers(x)


if __name__ == "__main__":
    physics = "physics=identity physics._target_=own_parts.Vignette physics.strength=0.7 noise=gaussian"
    network = "method.network._target_=own_parts.SmallDenoiser method.network.width=16"
    train = f"train experiment=unrolled init=null {physics} {network} trainer.max_steps=3 output_dir=outputs/own"
    # The checkpoint names a class that is not recon's, so opening it takes trust.
    evaluate = f"evaluate checkpoint=outputs/own trust=true {physics} data.test_size=64"
    sys.exit(main(train.split()) or main(evaluate.split()))
