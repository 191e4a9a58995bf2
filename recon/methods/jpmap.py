"""Joint posterior maximisation with a VAE prior (González, Almansa and Tan 2022)."""

import math
from dataclasses import replace
from typing import Any

import torch

from recon.errors import ReconError, require_count, require_number, unknown_name
from recon.methods.alternation import Alternation, Branch, Doubling, ExponentialMultiplier, Joint, PatchJoint, Point
from recon.methods.base import Result, plain_iteration
from recon.methods.latent import LatentMethod
from recon.networks import VAE, PatchVAE
from recon.physics import Fidelity
from recon.priors.generative import Generator
from recon.solvers import LBFGS, Picard, Solver

PAPERS_RATE = 100 * (3 / 255) ** 2  # ρε, for its ρ = 100/d and ε = (3/255)² d
NOISE_SHARE, PATCH_WEIGHT = 0.8, 0.22  # chosen on validation photographs
LEAST_NOISE = 0.002


class JPMAP(LatentMethod):
    """Minimises J(x, z) = D(x) + (β/2)‖x − G(z)‖² + ½‖z‖² by turns in z and in x.

    The z-step has three branches: 1, the encoder's mean μ(x); 2, descent from μ(x); and 3, descent from the
    last z. `history.details` has β and the branch that was taken (0 for none) at each step.

    Source: González, Almansa and Tan 2022.

    Args:
        network: The VAE, whose decoder is G.
        algorithm: The paper's number. "2.1" takes the first branch alone, "2.2" the best of the three, and "2.3" the
            first that lowers J. "2.4" runs 2.3 and then β ← β exp(ρ(‖x − G(z)‖² − ε)), again and again. "1.1" is
            splitting: from a random z it takes `rounds` plain turns with the third branch, and doubles β.
        beta: β, or its start. By default 1/γ² for the VAE's learned γ, or for a `PatchVAE` 1/(0.8σ)², and a tenth of
            that for 2.4 and 1.1.
        gap: 2.4 and 1.1 stop when x is this near to G(z), as an RMS for a white level of 1. It sets ε.
        encoder_steps: For how many steps 2.3 tries the first branch.
        guided_steps: For how many steps 2.3 tries the second.
        eliminate: Whether the third branch takes x at its optimum for each z. That has the same stationary points,
            and does not crawl when β is large. Splitting never does.
        descent_steps: Of L-BFGS, in each descent.
        solver: A `Picard`, for the step limit and for the relative fall of J at which it has settled.
        stride: For a VAE of patches, the pixels between them; None takes the image whole.
        seed: Of the random start of 1.1.
        rate: ρε in 2.4. The default is the paper's.
        least_growth: The least factor by which 2.4 raises β. The paper has none; 3 saves most of the steps.
        rounds: The most turns that 1.1 takes at each β.
        weight: For a `PatchVAE`, whose decoder gives variances too: the factor on all of J but D; by default 0.22.
    """

    def __init__(
        self,
        network: VAE,
        *,
        algorithm: str | float = "2.4",
        beta: float | None = None,
        gap: float = 3 / 255,
        encoder_steps: int = 25,
        guided_steps: int = 150,
        eliminate: bool = True,
        descent_steps: int = 6,
        solver: Solver | None = None,
        stride: int | None = None,
        seed: int = 0,
        rate: float = PAPERS_RATE,
        least_growth: float = 1.0,
        rounds: int = 20,
        weight: float | None = None,
    ) -> None:
        super().__init__(network, stride, seed)
        self.beta = None if beta is None else require_number("method.beta", beta)
        if weight is not None and not isinstance(network, PatchVAE):
            raise ReconError("method.weight is for the VAE of jpmap_patches. With this one, set method.beta.")
        self.weight = PATCH_WEIGHT if weight is None else require_number("method.weight", weight)
        limits, target = plain_iteration(solver, Picard(1000, 5e-3)), require_number("method.gap", gap) ** 2
        multiplier = ExponentialMultiplier(
            target, require_number("method.rate", rate), require_number("method.least_growth", least_growth)
        )
        timed = {Branch.ENCODER: encoder_steps, Branch.FROM_ENCODER: guided_steps, Branch.FROM_LAST: math.inf}

        def alternation(branches: dict[Branch, float], **choices: Any) -> Alternation:
            descent = LBFGS(descent_steps, limits.tolerance and limits.tolerance / 10)
            return replace(Alternation(limits.max_steps, limits.tolerance, branches, descent, eliminate), **choices)

        algorithms = {
            "1.1": alternation(
                {Branch.FROM_LAST: math.inf},
                eliminate=False,
                continuation=Doubling(target, require_count("method.rounds", rounds)),
            ),
            "2.1": alternation({Branch.ENCODER: math.inf}),
            "2.2": alternation(dict.fromkeys(Branch, math.inf), tries_all=True),
            "2.3": alternation(timed),
            "2.4": alternation(timed, continuation=multiplier),
        }
        if str(algorithm) not in algorithms:
            raise unknown_name("method.algorithm", str(algorithm), algorithms)
        self.solver = algorithms[str(algorithm)]

    def search(self, fidelity: Fidelity, generator: Generator) -> Result:
        x, share = fidelity.first_guess, 1.0 if self.solver.continuation is None else 0.1
        if isinstance(self.network, PatchVAE):
            generator = Generator(self.network, x, x, self.stride)  # the margin needs a prior too
            problem: Joint = PatchJoint(fidelity, generator, self.network, self.weight)
            usual = (NOISE_SHARE * fidelity.image_noise.clamp_min(LEAST_NOISE)).to(x.dtype) ** -2
        else:
            problem, usual = Joint(fidelity, generator), (-2 * self.network.log_gamma).exp().to(x).expand(len(x))
        beta = torch.full_like(usual, self.beta) if self.beta else share * usual
        start = Point(x, x, torch.full_like(beta, torch.inf, dtype=torch.float64), beta, torch.zeros_like(beta))
        has_encoder = Branch.ENCODER in self.solver.branches
        z = problem.encoded(start) if has_encoder else self.random_codes(generator, fidelity.y)[0]
        solution = self.solver.solve(problem, start._replace(z=z), record_energy=True)
        return Result.of(solution, problem.image(solution.state), chosen={"beta": solution.state.beta.tolist()})
