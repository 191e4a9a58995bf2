"""Methods that search a VAE's latent space: what they share, and the baselines of JPMAP."""

import math
import warnings
import zlib
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from recon.errors import ReconError, require_count
from recon.methods.base import Method, Result
from recon.networks.vae import VAE
from recon.physics import Fidelity
from recon.priors.generative import Generator
from recon.solvers import LBFGS, Function, Picard, Solution, Solver, batch
from recon.solvers.minimisation import Minimisation


class LatentMethod(Method):
    """`stride` applies the VAE to overlapping patches of an image of any size; None, to the whole image."""

    most_noise = math.inf
    has_mean = False

    def __init__(self, network: VAE, stride: int | None, seed: int) -> None:
        super().__init__()
        if not isinstance(network, VAE):
            raise ReconError(
                f"This method needs a VAE, not a {type(network).__name__}. Give a checkpoint of experiment=vae."
            )
        self.network, self.stride, self.seed = network, stride, seed
        self.tileable = stride is not None

    def solve(
        self, y: Tensor, physics: Any, *, record_energy: bool = True, init: Tensor | None = None, callback: Any = None
    ) -> Result:
        # The search takes gradients in z, whatever the caller's mode. Batch statistics would mix the samples.
        training = self.network.training
        if torch.is_grad_enabled() and y.requires_grad:
            warnings.warn(f"The gradient in the measurement is lost: {type(self).__name__} keeps none.", stacklevel=2)
        self.network.eval()
        try:
            with torch.inference_mode(False), torch.no_grad(), torch.autocast(y.device.type, enabled=False):
                return super().solve(y.clone(), physics, record_energy=record_energy, init=init, callback=callback)
        finally:
            self.network.train(training)

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        scene = fidelity.first_guess
        return self.search(fidelity, Generator(self.network, scene, fidelity.operator.frame(scene), self.stride))

    @abstractmethod
    def search(self, fidelity: Fidelity, generator: Generator) -> Result: ...

    def random_codes(self, generator: Generator, like: Tensor, count: int = 1) -> Tensor:
        """`count` draws from the prior for each sample of `like`: (count, batch, patch, latent).

        A sample's draws follow from the seed and its own values, so they do not depend on its batch.
        """
        draws = []
        for sample in like.detach().cpu():
            checksum = zlib.crc32(sample.float().numpy().tobytes())
            draws.append(np.random.default_rng([self.seed, checksum]).standard_normal((count, *generator.code_shape)))
        return torch.from_numpy(np.stack(draws, axis=1)).to(like)


def in_codes(stiffness: Tensor) -> Tensor:
    """The rough curvature in z of an energy that has this one in the image."""
    return 1 + 10 * stiffness


def descend(solver: Solver, energy: Callable[..., Tensor], z: Tensor, curvature: Tensor, *args: Any) -> Solution:
    """Minimise `energy(z, *args)`, whose rough curvature in z sets the first step."""
    problem = Minimisation(energy, args, 1 / curvature)
    return solver.solve(problem, problem.at(z), record_energy=True)


class CSGM(LatentMethod):
    """Minimises D(G(z)) + ½‖z‖² from random starts.

    Source: Bora et al. 2017.

    Args:
        network: The VAE, whose decoder is G.
        restarts: The best of this many starts is kept.
        sphere: Holds z at the norm √latent in place of that prior, which is PULSE (Menon et al. 2020).
        solver: By default L-BFGS, to 1e-4 within 500 steps.
        stride: For a VAE of patches, the pixels between them; None takes the image whole.
        seed: Of the starts, which differ between samples.
    """

    def __init__(
        self,
        network: VAE,
        *,
        restarts: int = 1,
        sphere: bool = False,
        solver: Solver | None = None,
        stride: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(network, stride, seed)
        self.restarts, self.sphere = require_count("method.restarts", restarts), sphere
        self.solver = solver or LBFGS(500, 1e-4)

    def search(self, fidelity: Fidelity, generator: Generator) -> Result:
        def code(z: Tensor) -> Tensor:
            return z * z.square().mean(2, keepdim=True).rsqrt() if self.sphere else z

        def energy(z: Tensor, fidelity: Fidelity) -> Tensor:
            return fidelity.value(generator.decode(code(z))[0]) + (0 if self.sphere else generator.code_energy(z))

        starts = self.random_codes(generator, fidelity.y, self.restarts)
        tries = [descend(self.solver, energy, z, in_codes(fidelity.curvature), fidelity) for z in starts]
        best = torch.stack([solution.state.energy for solution in tries]).argmin(0).tolist()
        z = torch.stack([tries[k].state.x[i] for i, k in enumerate(best)])
        report: dict[str, Any] = {
            key: [getattr(tries[k], key)[i] for i, k in enumerate(best)]
            for key in ("status", "steps", "residual", "history")
        }
        evaluations = [sum(counts) for counts in zip(*(solution.evaluations for solution in tries), strict=True)]
        return Result(image=generator.decode(code(z))[0], evaluations=evaluations, **report)


class ProjectedGAN(LatentMethod):
    """PGD-GAN (Shah and Hegde 2018): x ← G(argmin ‖G(z) − (x − τ∇D(x))‖).

    Args:
        network: The VAE, whose decoder is G.
        solver: For the outer iteration. By default it is plain, to 1e-3 within 300 steps.
        stride: For a VAE of patches, the pixels between them; None takes the image whole.
        seed: Of the starts, which differ between samples.
    """

    def __init__(self, network: VAE, *, solver: Solver | None = None, stride: int | None = None, seed: int = 0) -> None:
        super().__init__(network, stride, seed)
        self.solver = solver or Picard(300, 1e-3)

    def search(self, fidelity: Fidelity, generator: Generator) -> Result:
        def distance(z: Tensor, target: Tensor) -> Tensor:
            image, discord = generator.decode(z)
            return (batch.total((image - target) ** 2) + discord) / 2

        def step(z: Tensor, fidelity: Fidelity) -> Tensor:
            x = generator.decode(z)[0]
            target = x - batch.scaled(1 / fidelity.curvature, fidelity.grad(x))
            return descend(LBFGS(10, 1e-3), distance, z, in_codes(z.new_ones(len(z))), target).state.x

        solution = self.solver.solve(Function(step, (fidelity,)), self.random_codes(generator, fidelity.y)[0])
        return Result.of(solution, generator.decode(solution.state)[0])
