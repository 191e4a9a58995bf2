"""How many evaluations of the network each solver of `deq_md` needs to reach plain mirror descent's final energy."""

from pathlib import Path

import torch
from common import grey, header, measure, parser, row

import recon
from recon.physics import BlurFamily, PoissonLevels
from recon.physics.simulation import MeasuredBatch


@torch.no_grad()
def run(case: MeasuredBatch, **settings: object) -> tuple[int, list[float], str]:
    """The count of evaluations, rejected trials and the start included, with the energies and the status."""
    model, calls = recon.load("deq_md", **settings), []
    model.network.denoiser.register_forward_hook(lambda *_: calls.append(1))
    result = model.solve(case.y, case.physics)
    return len(calls), result.history[0].energy, result.status[0]


def to_reach(target: float, case: MeasuredBatch, solver: str) -> int | str:
    settings = {"solver": solver, "solver.tolerance": 5e-5}  # tighter than its own, so that it does not stop first
    energies = run(case, **settings)[1]
    steps = next((i + 1 for i, energy in enumerate(energies) if energy <= target), None)
    return "stopped above it" if steps is None else run(case, **settings, **{"solver.max_steps": steps})[0]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--anderson", action="store_true", help="measure Anderson too")
    args = options.parse_args()
    header("Image", "Kernel", "1/gain", "Plain", "L-BFGS", "Ratio", *["Anderson"] * args.anderson)
    counts = []
    for name, kernel, photons in (
        ("01", "gaussian:1.2", 40),
        ("02", "box:9", 100),
        ("05", args.data / "kernels/levin2.npy", 60),
    ):
        (case,) = measure([grey(args.data / f"set12/{name}.png")], BlurFamily(str(kernel)), PoissonLevels(1 / photons))
        plain, energies, status = run(case, solver="picard")
        assert status == "converged"
        fast = to_reach(energies[-1], case, "lbfgs")
        counts.append((plain, fast))
        others = [to_reach(energies[-1], case, "anderson") for _ in range(args.anderson)]
        row(
            name,
            Path(kernel).name,
            photons,
            plain,
            fast,
            f"{plain / fast:.0f}×" if isinstance(fast, int) else "",
            *others,
        )
    if all(isinstance(fast, int) for _, fast in counts):
        plain, fast = map(sum, zip(*counts, strict=True))
        row("All", "", "", plain, fast, f"{plain / fast:.0f}×", *[""] * args.anderson)
