"""A DE-Prox training step beside deepinv's and torchdeq's, with one network, one residual and one gradient error.

Each solver takes the fewest forward steps that bring every sample within the residual, and then the fewest
backward steps that bring the gradient within its error.
"""

import warnings
from collections.abc import Callable
from functools import partial

import torch
import torchdeq
from common import fewest, header, image_set, parser, row, seconds
from deepinv.optim import L2, PGD, PnP
from deepinv.optim.optimizers import AndersonAccelerationConfig, DEQConfig
from deepinv.physics import BlurFFT
from torch import Tensor
from torchdeq.solver import anderson_solver

import recon
from recon.methods import Equilibrium
from recon.physics import BlurFamily, GaussianLevels, Simulator
from recon.solvers import Anderson, Implicit
from recon.steps import ProximalGradient

Layer = Callable[[int, int], Tensor]  # from the forward and backward steps to the differentiable fixed point
# With less noise the network has several nearby fixed points, and no one gradient to compare with.
SIGMA, WEIGHT, STEP = 0.07, 0.35, 1.7
RESIDUAL, GRADIENT_ERROR, MOST_STEPS = 1e-4, 0.05, 1000


class Contest:
    def __init__(self, images: Tensor) -> None:
        self.y, self.physics, self.truth = Simulator(BlurFamily("gaussian:1.2"), GaussianLevels(SIGMA))(
            images, range(4)
        )
        self.blur = BlurFFT(images.shape[1:], self.physics.kernel[:1].float().reshape(1, 1, 9, 9))
        self.network, self.level = recon.load("de_prox").network, SIGMA * (STEP * WEIGHT) ** 0.5

    def step(self, x: Tensor) -> Tensor:
        return self.network(x - STEP * self.blur.A_adjoint(self.blur.A(x) - self.y), self.level)

    def ours(self, forward: int, backward: int, residual: float = RESIDUAL) -> Tensor:
        layer = Equilibrium(
            ProximalGradient,
            network=self.network,
            weight=WEIGHT,
            step_scale=STEP,
            solver=Anderson(forward, residual, memory=10),
            backward=Implicit(Anderson(backward, 10 * residual, memory=10)),
        )
        return layer(self.y, self.physics)

    def deepinv(self, forward: int, backward: int, ridge: float | None = None) -> Tensor:
        adjoint = DEQConfig(False, ridge is not None, 10, 1.0, ridge or 0.0, backward)
        layer = PGD(
            L2(),
            PnP(self.network),
            stepsize=STEP,
            sigma_denoiser=self.level,
            max_iter=forward,
            DEQ=adjoint,
            thres_conv=0,
            trainable_params=[],
            anderson_acceleration=None if ridge is None else AndersonAccelerationConfig(10, 1.0, ridge),
        )
        return layer(self.y, self.blur)

    def torchdeq(self, forward: int, backward: int, solver: str = "fixed_point_iter") -> Tensor:
        budgets = {"f_max_iter": forward, "b_max_iter": backward, "f_tol": 0, "b_tol": 0}
        layer = torchdeq.get_deq(ift=True, f_solver=solver, b_solver=solver, **budgets).train()
        return layer(self.step, self.blur.A_adjoint(self.y))[0][-1]

    def residual(self, x: Tensor) -> float:
        with torch.no_grad():
            return float(((self.step(x) - x).flatten(1).norm(dim=1) / x.flatten(1).norm(dim=1)).max())

    def gradient(self, layer: Layer, forward: int, backward: int) -> Tensor:
        loss = (layer(forward, backward) - self.truth).square().sum()  # a mean would drown in the peers' ridges
        return torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(self.network.parameters()))])

    def run(self, layer: Layer, exact: Tensor) -> tuple[int, int, float, float]:
        """The steps, the gradient's error and the seconds."""

        def error(backward: int) -> float:
            return float((self.gradient(layer, forward, backward) - exact).norm() / exact.norm())

        forward = fewest(lambda steps: self.residual(layer(steps, 2)) <= RESIDUAL, MOST_STEPS)
        backward = fewest(lambda steps: error(steps) <= GRADIENT_ERROR, MOST_STEPS // 4)
        return forward, backward, error(backward), seconds(partial(self.gradient, layer, forward, backward))


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    warnings.filterwarnings("ignore", "No explicit prior")
    warnings.simplefilter("ignore", recon.ConvergenceWarning)  # the search tries too few steps on purpose
    contest = Contest(torch.cat([x[..., 70:118, 100:148] for x in image_set(args.data, "set7")[:4]]))
    exact = contest.gradient(partial(contest.ours, residual=1e-6), 1000, 1000)
    torchdeq.register_solver("tuned", partial(anderson_solver, m=10, lam=1e-9))
    layers = {
        "`recon`": contest.ours,
        "deepinv, defaults": contest.deepinv,
        "deepinv, Anderson, tuned": partial(contest.deepinv, ridge=1e-9),
        "torchdeq, defaults": contest.torchdeq,
        "torchdeq, Anderson": partial(contest.torchdeq, solver="anderson"),
        "torchdeq, Anderson, tuned": partial(contest.torchdeq, solver="tuned"),
    }
    header("Layer", "Forward steps", "Backward steps", "Gradient error", "Seconds", "Ours is faster by")
    times = []
    for name, layer in layers.items():
        try:
            forward, backward, error, time = contest.run(layer, exact)
        except TimeoutError as failure:
            row(name, failure, "", "", "", "")
            continue
        times.append(time)
        row(name, forward, backward, f"{error:.1%}", time, f"{time / times[0]:.1f}×" * (len(times) > 1))
