"""Gaussian deblurring of Set7 (Levin 2, σ = 7.65/255), and the plot of PSNR against iterations."""

from pathlib import Path
from statistics import fmean

from common import header, image_set, measure, parser, row, scores
from matplotlib.figure import Figure

import recon
from recon.physics import BlurFamily, GaussianLevels
from recon.physics.simulation import Measurement

COUNTS = (1, 2, 4, 6, 10, 30, 120)


def plot(cases: list[Measurement], path: Path) -> None:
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


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--methods", nargs="*", default=["tv", "pnp", "red", "unrolled", "de_prox", "de_grad"])
    options.add_argument("--plot", type=Path, help="where to draw PSNR against iterations, on image 01")
    args = options.parse_args()
    cases = measure(
        image_set(args.data, "set7"), BlurFamily(str(args.data / "kernels/levin2.npy")), GaussianLevels(7.65 / 255)
    )
    header("Method", "Set7", "Images 01, 02, 05")
    for method in args.methods:
        results = scores(recon.load(method), cases)
        row(f"`{method}`", fmean(results), fmean(results[i] for i in (0, 1, 4)))
    if args.plot:
        plot(cases[:1], args.plot)
