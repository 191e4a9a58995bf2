"""The TV prox and TV deblurring beside deepinv and scikit-image. Each runs just the steps that reach one energy."""

from collections.abc import Callable
from functools import cache, partial
from itertools import count, product

import torch
from common import fewest, grey, header, measure, parser, row, seconds
from deepinv.models import TVDenoiser
from deepinv.optim import L2, PGD, TVPrior
from deepinv.physics import BlurFFT
from skimage.restoration import denoise_tv_chambolle
from torch import Tensor

import recon
from recon.methods import Method
from recon.physics import BlurFamily, GaussianLevels, Identity
from recon.priors import TotalVariation

Run = Callable[[int], Tensor]  # from a number of steps to the result
PROX_WEIGHT, GAP = 0.08, 1e-3
TAUS = (0.03, 0.06, 0.12, 0.25)
SIGMA, WEIGHT = 0.03, 10.0


def variation(x: Tensor) -> float:
    """By deepinv's code, so that ours is not its own judge."""
    return float(TVPrior().fn(x.double()))


def race(runs: dict[str, Run], needed: Callable[[Run], int], optimum: Tensor) -> None:
    """The first of `runs` is ours."""
    header("Solver", "Steps", "Milliseconds", "Ours is faster by", "Distance from the optimum")
    ours = None
    for name, run in runs.items():
        steps, results = needed(run), {}
        time = seconds(lambda run=run, steps=steps, results=results: results.update(x=run(steps)))
        ours = ours or time
        distance = float((results["x"] - optimum).norm() / optimum.norm())
        row(name, steps, f"{1000 * time:.1f}", f"{time / ours:.1f}×" * (time is not ours), f"{distance:.1e}")


def prox(x: Tensor) -> None:
    ((y, _, _),) = measure([x], Identity(), GaussianLevels(0.1))
    prior, step = TotalVariation(), torch.tensor([PROX_WEIGHT])

    def energy(u: Tensor) -> float:
        return float((u - y).double().square().sum()) / 2 + PROX_WEIGHT * variation(u)

    def deepinv(steps: int, **settings: float) -> Tensor:
        return TVDenoiser(n_it_max=steps, crit=0, **settings)(y, PROX_WEIGHT)

    def scikit_image(steps: int) -> Tensor:
        return torch.from_numpy(denoise_tv_chambolle(y[0, 0].numpy(), PROX_WEIGHT, 0, steps))[None, None]

    optimum = TotalVariation(tolerance=1e-6).prox(y.double(), step.double())
    target = (1 + GAP) * energy(optimum)
    tau, rho = min(product(TAUS, (1.5, 1.9)), key=lambda pair: energy(deepinv(50, tau=pair[0], rho=pair[1])))
    runs = {
        "`recon`": lambda steps: prior.refine_prox(y, step, prior.start_prox(y), steps).x,
        "deepinv, defaults": deepinv,
        f"deepinv, τ {tau} and ρ {rho}": partial(deepinv, tau=tau, rho=rho),
        "scikit-image": scikit_image,
    }
    race(runs, lambda run: fewest(lambda steps: energy(run(steps)) <= target), optimum)
    certified = partial(TotalVariation(tolerance=GAP).prox, y, step)
    assert energy(certified()) <= target
    row("`recon`, stopping itself on its duality gap", "", f"{1000 * seconds(certified):.1f}", "", "")


def deblurring(x: Tensor, kernel: str, slow: bool) -> None:
    ((y, physics, _),) = measure([x], BlurFamily(kernel), GaussianLevels(SIGMA))
    peer = BlurFFT(x.shape[1:], physics.kernel.float().reshape(1, 1, *physics.kernel.shape[-2:]))

    def energy(u: Tensor) -> float:
        return float((peer.A(u) - y).double().square().sum()) / (2 * SIGMA**2) + WEIGHT * variation(u)

    @cache  # so that reading its config is not timed
    def model(steps: int) -> Method:
        return recon.load("tv", weight=WEIGHT, **{"solver.max_steps": steps, "solver.tolerance": None})

    def ours(steps: int) -> Tensor:
        return model(steps)(y, physics)

    def deepinv(steps: int, stepsize: float = 1.0, watch: Callable | None = None, **inner: float) -> Tensor:
        prior = TVPrior()
        if watch:
            prior.TVModel.register_forward_hook(watch)
        vars(prior.TVModel).update(inner)
        return PGD(L2(), prior, lambda_reg=WEIGHT * SIGMA**2, stepsize=stepsize, max_iter=steps)(y, peer)

    def needed(run: Callable[..., Tensor]) -> int:
        """The peer is watched through one run, since a search would take minutes."""
        if run is ours:
            return fewest(lambda steps: energy(ours(steps)) <= target)
        steps = count(1)

        def watch(_: object, __: object, iterate: Tensor) -> None:
            step = next(steps)
            if energy(iterate) <= target:
                raise StopIteration(step)

        try:
            run(1000, watch=watch)
        except StopIteration as stop:
            return stop.value
        raise TimeoutError("deepinv did not reach the energy")

    optimum = ours(3000)
    target = (1 + GAP) * energy(optimum)
    runs: dict[str, Run] = {
        "`recon`": ours,
        "deepinv PGD, tuned": partial(deepinv, stepsize=1.9, n_it_max=3, tau=1.0, rho=1.5),
        "deepinv PGD, 20 inner steps": partial(deepinv, stepsize=1.9, n_it_max=20),
    }
    if slow:
        runs["deepinv PGD, defaults"] = deepinv
    race(runs, needed, optimum)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("tables", nargs="+", choices=("prox", "deblurring"))
    options.add_argument("--defaults", action="store_true", help="also deblur at the peer's defaults: minutes")
    args = options.parse_args()
    with torch.no_grad():
        if "prox" in args.tables:
            prox(grey(args.data / "set12/08.png"))
        if "deblurring" in args.tables:
            deblurring(grey(args.data / "set12/01.png"), str(args.data / "kernels/levin2.npy"), args.defaults)
