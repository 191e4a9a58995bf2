"""1,000 steps of plug-and-play proximal gradient, with the convergent denoiser and with the unconstrained one."""

from pathlib import Path

import torch
from common import centre, grey, header, measure, parser, row
from matplotlib.figure import Figure

import recon
from recon.evaluation.metrics import psnr
from recon.networks import lipschitz_constant
from recon.physics import BlurFamily, GaussianLevels, fidelity_for
from recon.physics.simulation import MeasuredBatch

STEPS = 1000


@torch.no_grad()
def follow(name: str, case: MeasuredBatch) -> tuple[list[float], list[float], list[float]]:
    """The PSNR and the relative move at each plain step; and the Lipschitz constants of D and I − D at the last."""
    model, fidelity = recon.load(name), fidelity_for(case.y, case.physics)
    step = model.bind(model.objective(fidelity, model.network))
    x, quality, moves = fidelity.first_guess, [], []
    for _ in range(STEPS):
        x, previous = step(x), x
        quality.append(float(psnr(x, case.truth)))
        moves.append(float((x - previous).norm() / x.norm()))
    given, sigma = x - step.step_size * fidelity.grad(x), (step.step_size * step.objective.weight).sqrt()
    constants = [
        lipschitz_constant(model.network, given, sigma, of=of, iterations=100) for of in ("denoiser", "residual")
    ]
    return quality, moves, [float(constant) for constant in constants]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--plot", type=Path, default=Path("convergence.png"))
    args = options.parse_args()
    kernel = BlurFamily(str(args.data / "kernels/levin2.npy"))
    (case,) = measure([centre(grey(args.data / "set12/01.png"), 128)], kernel, GaussianLevels(7.65 / 255))
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    header("Method", "Input", "Best PSNR", "Last PSNR", "Last move", "Lipschitz: D", "I − D")
    for name in ("pnp_convergent", "pnp_pgd"):
        quality, moves, constants = follow(name, case)
        given = float(psnr(case.y, case.truth))
        row(f"`{name}`", given, max(quality), quality[-1], f"{moves[-1]:.0e}", *(f"{c:.3f}" for c in constants))
        left.semilogx(range(1, STEPS + 1), quality, label=name)
        right.loglog(range(1, STEPS + 1), moves)
    left.set(xlabel="step", ylabel="PSNR (dB)")
    right.set(xlabel="step", ylabel="relative move")
    left.legend()
    figure.savefig(args.plot, dpi=100)
