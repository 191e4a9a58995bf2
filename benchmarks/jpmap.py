"""JPMAP and its baselines on the first 100 MNIST test images, solved as one batch."""

import time

import torch
from common import header, parser, row

from recon.checkpoint import read_checkpoint
from recon.evaluation.metrics import psnr
from recon.loading import load_method, method_config
from recon.physics import Blurs, Downsamplings, GaussianLevels, Identity, Masks, Sensings, Simulator
from recon.training import MNIST

PROBLEMS = {
    "Denoising, σ 110/255": (Identity(), 110 / 255),
    "80% missing": (Masks(0.2), 10 / 255),
    "60% missing": (Masks(0.4), 10 / 255),
    # The paper's rows have the norm √(784/140), and ours 1: this is its ratio of signal to noise.
    "Compressed sensing, 140 rows": (Sensings(140), 10 / 255 * (140 / 784) ** 0.5),
    "3×3 blur": (Blurs("box:3"), 10 / 255),
    "×2 super-resolution": (Downsamplings(2), 10 / 255),
}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="jpmap")
    options.add_argument(
        "--methods", nargs="+", default=["csgm", "pulse", "pgd_gan", "splitting", "csgm_restarts", "jpmap"]
    )
    options.add_argument("--algorithm", default="2.4", help="of jpmap")
    args = options.parse_args()
    source = MNIST(args.data / "mnist")
    digits = torch.cat([source.read(name) for name in source.names("test")[:100]])
    header("Problem", *(f"`{name}`" for name in args.methods))
    for title, (physics, sigma) in PROBLEMS.items():
        y, operator, truth = Simulator(physics, GaussianLevels(sigma))(digits, range(100))
        cells = []
        for name in args.methods:
            stored = args.checkpoint and read_checkpoint(args.checkpoint)
            settings = {"algorithm": args.algorithm} if name == "jpmap" else {}
            model = load_method(method_config(name, stored, settings), args.checkpoint)
            started = time.perf_counter()
            result = model.solve(y, operator)
            short = sum(not status.ok for status in result.status)
            cells.append(
                f"{psnr(result.image, truth).mean():.2f} ({time.perf_counter() - started:.1f} "
                f"s{f', {short} unconverged' * bool(short)})"
            )
        row(title, *cells)
