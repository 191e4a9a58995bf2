"""Gaussian deblurring of Set7 (Levin 2, σ = 7.65/255), and the plot of PSNR against iterations."""

from pathlib import Path
from statistics import fmean

import torch
from common import best_filter, centre, header, image_set, inputs, measure, parser, row, scores
from matplotlib.figure import Figure

import recon
from recon.evaluation.metrics import psnr
from recon.physics import BlurFamily, GaussianLevels
from recon.physics.simulation import MeasuredBatch

COUNTS = (1, 2, 4, 6, 10, 30, 120)
PUBLISHED = (0, 1, 4)  # the images for which DPIR has a figure
METHODS = """richardson_lucy tv tgv wavelet fista wavelet_synthesis learned_tv pnp_convergent pnp pnp_pgd pnp_admm
pnp_primal pnp_dual red general deq unrolled du_prox de_prox de_grad de_admm"""


def plot(cases: list[MeasuredBatch], path: Path) -> None:
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in ("unrolled", "de_prox", "de_grad"):
        settings = [
            {"steps": n} if name == "unrolled" else {"solver.max_steps": n, "solver.tolerance": None} for n in COUNTS
        ]
        axes.semilogx(
            COUNTS, [fmean(scores(recon.load(name, **setting), cases)) for setting in settings], ".-", label=name
        )
    axes.axvline(recon.load("unrolled").depth, color="grey", linestyle="dotted", label="trained depth of unrolled")
    axes.set(xlabel="iterations", ylabel="PSNR (dB)", ylim=(20, None))
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def report(name: str, cases: list[MeasuredBatch]) -> None:
    with torch.no_grad():
        results = [recon.load(name).solve(m.y, m.physics, record_energy=False) for m in cases]
    quality = [float(psnr(result.image, m.truth)) for result, m in zip(results, cases, strict=True)]
    steps, short = fmean(result.steps[0] for result in results), sum(not result.converged for result in results)
    row(f"`{name}`", fmean(quality), fmean(quality[i] for i in PUBLISHED), round(steps), short)


@torch.no_grad()
def weak_noise(data: Path) -> None:
    """Where a cold start is slowest."""
    crops = (centre(x, 96) for x in image_set(data, "set7"))
    cases = measure(crops, BlurFamily(str(data / "kernels/levin4.npy")), GaussianLevels(0.01))
    header("Levin 4 at σ 0.01, 96² centres", "PSNR", "Evaluations")
    row("Input", inputs(cases), "")
    for name, model in {"`tv`": recon.load("tv"), "`de_prox`": recon.load("de_prox")}.items():
        results = [model.solve(m.y, m.physics, record_energy=False) for m in cases]
        quality = fmean(float(psnr(result.image, m.truth)) for result, m in zip(results, cases, strict=True))
        row(name, quality, round(fmean(result.evaluations[0] for result in results)))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--methods", nargs="*", default=METHODS.split())
    options.add_argument("--plot", type=Path, help="where to draw PSNR against iterations, on image 01")
    args = options.parse_args()
    kernel = BlurFamily(str(args.data / "kernels/levin2.npy"))
    cases = measure(image_set(args.data, "set7"), kernel, GaussianLevels(7.65 / 255))
    header("Method", "Set7", "Images 01, 02, 05", "Steps", "Unconverged")
    for name, baseline in {"Input": inputs, "Gaussian filter, best width": best_filter}.items():
        row(name, baseline(cases), baseline([cases[i] for i in PUBLISHED]), "", "")
    for method in args.methods:
        report(method, cases)
    if "de_prox" in args.methods:
        weak_noise(args.data)
    if args.plot:
        plot(cases[:1], args.plot)
