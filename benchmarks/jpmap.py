"""JPMAP and its baselines on the first 100 MNIST test images, over seeds; and VAEs of patches on photographs."""

from pathlib import Path
from statistics import fmean, stdev

import torch
from common import centre, colour_set, header, image_set, measure, parser, row, scores

import recon
from recon.evaluation.metrics import psnr
from recon.models.checkpoint import read_checkpoint
from recon.models.loading import load_method, method_config
from recon.physics import (
    BlurFamily,
    DownsamplingFamily,
    GaussianLevels,
    Identity,
    MaskFamily,
    SensingFamily,
    Simulator,
    fidelity_for,
)
from recon.training import MNIST

PROBLEMS = {
    "Denoising, σ 110/255": (Identity(), 110 / 255),
    "80% missing": (MaskFamily(0.2), 10 / 255),
    "60% missing": (MaskFamily(0.4), 10 / 255),
    # The paper's rows have the norm √(784/140), and ours 1: this is its ratio of signal to noise.
    "Compressed sensing, 140 rows": (SensingFamily(140), 10 / 255 * (140 / 784) ** 0.5),
    "3×3 blur": (BlurFamily("box:3"), 10 / 255),
    "×2 super-resolution": (DownsamplingFamily(2), 10 / 255),
}
PHOTOGRAPH_PROBLEMS = {
    "Denoising, σ 25/255": (Identity(), 25 / 255),
    "60% missing, σ 10/255": (MaskFamily(0.4), 10 / 255),
    "`gaussian:1.2`, σ 10/255": (BlurFamily("gaussian:1.2"), 10 / 255),
}
SEEDS = 3


def first_guess(y: torch.Tensor, physics: object, truth: torch.Tensor) -> float:
    """The input as an image: holes interpolated, or the adjoint where the measurement is no image."""
    return float(psnr(fidelity_for(y, physics).first_guess, truth).mean())


def digits(data: Path, checkpoint: str, methods: list[str], algorithm: str) -> None:
    """A seed draws the operator, the noise and the random starts."""
    source, stored = MNIST(data / "mnist"), read_checkpoint(checkpoint)
    images = torch.cat([source.read(name) for name in source.names("test")[:100]])
    header("Problem", "Input", *(f"`{name}`" for name in methods))
    for title, (physics, sigma) in PROBLEMS.items():
        draws = [Simulator(physics, GaussianLevels(sigma))(images, range(100 * s, 100 * s + 100)) for s in range(SEEDS)]
        cells = []
        for name in methods:
            means, short = [], 0
            for seed, (y, operator, truth) in enumerate(draws):
                settings = {"seed": seed} | ({"algorithm": algorithm} if name == "jpmap" else {})
                result = load_method(method_config(name, stored, settings), checkpoint).solve(y, operator)
                means.append(float(psnr(result.image, truth).mean()))
                short += sum(not status.ok for status in result.status)
            cells.append(f"{fmean(means):.2f} ± {stdev(means):.2f}" + f" ({short} unconverged)" * bool(short))
        row(title, fmean(first_guess(*draw) for draw in draws), *cells)


def photographs(data: Path, checkpoint: str) -> None:
    names = ["jpmap_patches", "jpmap_conv"] if checkpoint == "jpmap" else [checkpoint]
    models = [recon.load(name) for name in names]
    is_colour = getattr(models[0].network, "shape", [1])[0] == 3
    images = colour_set(data, "cbsd68")[:7] if is_colour else image_set(data, "set7")
    header("Problem", "Input", "`tv`", *(f"`{Path(name).name}`" for name in names))
    for title, (physics, sigma) in PHOTOGRAPH_PROBLEMS.items():
        cases = measure([centre(x, 64 if is_colour else 128) for x in images], physics, GaussianLevels(sigma))
        results = (fmean(scores(method, cases)) for method in (recon.load("tv"), *models))
        row(title, fmean(first_guess(*case) for case in cases), *results)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="jpmap")
    options.add_argument(
        "--methods", nargs="+", default=["csgm", "pulse", "pgd_gan", "splitting", "csgm_restarts", "jpmap"]
    )
    options.add_argument("--algorithm", default="2.4", help="of jpmap")
    options.add_argument(
        "--photographs", action="store_true", help="for the shipped VAEs of photographs, or a checkpoint"
    )
    args = options.parse_args()
    if args.photographs:
        photographs(args.data, args.checkpoint)
    else:
        digits(args.data, args.checkpoint, args.methods, args.algorithm)
