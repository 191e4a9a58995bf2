"""Both weights of TGV from a noisy image, with a second chain on the prior. It draws the run in sapg.png."""

import torch
from skimage import data
from torch import Tensor

import recon
from recon.bayes import MYULA, SAPG, Chain, ChainState, Target, TwoChains
from recon.physics import GaussianNoise, Identity
from recon.priors import TGV

SIGMA = 0.06


def chain(y: Tensor, *, with_data: bool) -> Chain:
    def at(theta: Tensor) -> tuple[MYULA, Target]:
        prior, width = TGV(ratio=float(theta[0, 1] / theta[0, 0])), 0.05 / float(theta[0, 0]) ** 2
        target = Target(
            gradient=(lambda x: (x - y) / SIGMA**2) if with_data else None,
            prox=lambda x, step, memory: prior.warm_prox(x, step * theta[:, 0], memory),
            log_density=lambda x: (
                -theta[:, 0] * prior.value_at(x, None) - with_data * ((x - y) / SIGMA).square().sum() / 2
            ),
        )
        # The prior's chain forgets more slowly, so it is thinned.
        return MYULA(
            step=0.9 / (with_data / SIGMA**2 + 1 / width), smoothing=width, thinning=1 if with_data else 3
        ), target

    return Chain(at, y)


def statistics(state: ChainState) -> Tensor:
    """TGV's two terms, at the field that the last prox found."""
    return torch.stack(TGV().terms(TGV().analyse(state.x, state.memory.extra)), dim=1)


if __name__ == "__main__":
    torch.manual_seed(0)
    x, physics = torch.tensor(data.camera()[100:164, 200:264] / 255).float()[None, None], Identity(GaussianNoise(SIGMA))
    y = physics(x)
    chains = [chain(y, with_data=True), chain(y, with_data=False)]
    estimate = SAPG(warm_up=100, rate=3).run(
        chains, TwoChains(statistics, y.numel()), torch.full((1, 2), 10.0), (0.1, 1000)
    )
    estimate.figure().savefig("sapg.png")
    first, second = estimate.theta[0].tolist()
    result = recon.load("tgv", weight=first, **{"prior.ratio": second / first})(y, physics)
    print(
        f"θ = ({first:.1f}, {second:.1f}); PSNR from {-10 * (y - x).square().mean().log10():.2f} to "
        f"{-10 * (result - x).square().mean().log10():.2f} dB"
    )
