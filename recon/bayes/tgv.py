"""Both weights of TGV at once, by a second chain on the prior."""

from dataclasses import replace

import torch
from torch import Tensor

from recon.bayes.kernels import ChainState, Kernel, Target
from recon.bayes.posterior import langevin
from recon.bayes.rules import TwoChains
from recon.bayes.sapg import SAPG, Chain, Estimate
from recon.bayes.weights import REACH, as_gaussian, empirical_bayes
from recon.physics import Fidelity
from recon.priors import TGV
from recon.steps import Objective

SHARE = 0.4  # of the longest stable step
# At the usual rate θ outruns the prior's chain, whose steps shrink as θ grows, and it can run off to its bound.
SCHEDULE = SAPG(warm_up=100, rate=1.5)
PRIOR_SIDE = 64  # the prior's statistics are means over pixels, so its chain can be small


def tgv_weights(fidelity: Fidelity, sapg: SAPG | None = None, *, thinning: int = 6) -> Estimate:
    """The θ₁ and θ₂ of θ₁Σ‖∇x − w‖ + θ₂Σ‖Ew‖ that maximise the marginal likelihood.

    Use them as `recon.load("tgv", weight=θ₁, **{"prior.ratio": θ₂ / θ₁})`.

    Source: algorithm 3 of Vidal's thesis (2020), with its approximate gradient for TGV.

    Args:
        fidelity: Of one sample.
        sapg: The schedule. Both chains start from a short run for one weight, at the ratio 2.
        thinning: Moves of the prior's chain for each of the posterior's, since it forgets more slowly.

    Returns:
        An estimate whose `theta` is (1, 2).
    """
    fidelity = as_gaussian(fidelity)
    rough = empirical_bayes(fidelity, TGV(), SAPG(20, 20, 40, tolerance=None))
    start = rough.states[0].x

    def posterior(theta: Tensor) -> tuple[Kernel, Target]:
        prior = TGV(ratio=float(theta[0, 1] / theta[0, 0]))
        return langevin(Objective(fidelity, prior, theta[:, 0]), start, SHARE)

    def prior(theta: Tensor) -> tuple[Kernel, Target]:
        # The same envelope and step, so that the two chains have the same bias.
        kernel, target = posterior(theta)
        return replace(kernel, thinning=thinning), replace(target, gradient=None)

    def statistics(state: ChainState) -> Tensor:
        return torch.stack(TGV().terms(TGV().analyse(state.x, state.memory.extra)), dim=1) / state.x.numel()

    corner = (slice(None),) * 2 + (slice(PRIOR_SIDE),) * (start.ndim - 2)
    chains = [Chain(posterior, start), Chain(prior, start[corner])]
    first = rough.theta * start.new_tensor([1, TGV().ratio])
    return (sapg or SCHEDULE).run(chains, TwoChains(statistics, 1), first, (first / REACH, first * REACH))
