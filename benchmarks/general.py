"""One checkpoint on many operators and noises, in colour, on operators that it never saw, and against the clock."""

from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from common import centre, colour_set, header, image_set, measure, parser, row, scores, seconds
from skimage import data as samples

import recon
from recon.evaluation.metrics import psnr
from recon.methods import Method
from recon.networks.precision import has_bfloat16
from recon.physics import (
    Blur,
    BlurFamily,
    DownsamplingFamily,
    GaussianLevels,
    MaskFamily,
    MRIFamily,
    PoissonLevels,
    TomographyFamily,
)
from recon.physics.simulation import MeasuredBatch

NOISES = {"σ 0.03": GaussianLevels(0.03), "60 photons": PoissonLevels(1 / 60)}
# The operator, σ, and the side of the images.
UNSEEN: dict[str, tuple[Any, float, int]] = {
    "MRI, ×4": (MRIFamily(4), 0.01, 128),
    "Tomography, 40 angles": (TomographyFamily(40), 0.005, 64),
}


def first_guess(cases: list[MeasuredBatch]) -> float:
    """The input; where that has holes or a coarser grid, after interpolation."""
    guesses = (m.y if isinstance(m.physics, Blur) else m.physics.first_guess(m.y) for m in cases)
    return fmean(float(psnr(guess, m.truth)) for guess, m in zip(guesses, cases, strict=True))


def quality(model: Method, cases: list[MeasuredBatch]) -> float:
    """In the precision that `recon restore` would take."""
    with torch.autocast("cpu", torch.bfloat16, enabled=model.tolerates_bfloat16 and has_bfloat16("cpu")):
        return fmean(scores(model, cases))


def operators(data: Path, model: Method) -> None:
    set7, set3c, pnp, gains = image_set(data, "set7"), colour_set(data, "set3c"), recon.load("pnp"), []
    problems = {
        "50% missing": (set7, MaskFamily(0.5)),
        "80% missing": (set7, MaskFamily(0.2)),
        **{f"Super-resolution ×{factor}": (set7, DownsamplingFamily(factor)) for factor in (2, 3, 4)},
        "Demosaicing, `set3c`": (set3c, MaskFamily("bayer")),
        "Gaussian blur σ 1.2, 50% missing": (set7, BlurFamily("gaussian:1.2", mask=0.5)),
    }
    header("Operator", *(name for noise in NOISES for name in (f"{noise}: interpolated", "`pnp`", "`general`")))
    for name, (images, physics) in problems.items():
        cells = []
        for noise in NOISES.values():
            cases = measure(images, physics, noise)
            cells += [first_guess(cases), quality(pnp, cases), quality(model, cases)]
            gains.append(cells[-1] - cells[-2])
        row(name, *cells)
    print(f"\nAbove `pnp` by {fmean(gains):.2f} dB on average, and by {min(gains):.2f} at least.")


@torch.no_grad()
def colour(data: Path, model: Method) -> None:
    header("`set3c`, Levin 2", "Input", "`pnp`", "Three grey solves", "In colour")
    for name, noise in NOISES.items():
        cases = measure(colour_set(data, "set3c"), BlurFamily(str(data / "kernels/levin2.npy")), noise)
        apart = [torch.cat([model(plane, m.physics) for plane in m.y.split(1, dim=1)], dim=1) for m in cases]
        grey = fmean(float(psnr(image, m.truth)) for image, m in zip(apart, cases, strict=True))
        row(name, first_guess(cases), quality(recon.load("pnp"), cases), grey, quality(model, cases))


def unseen(data: Path, model: Method) -> None:
    header("Operator", "Pseudo-inverse", "`pnp`", "`general`", "`deq`")
    for name, (physics, sigma, size) in UNSEEN.items():
        cases = measure([centre(x, size) for x in image_set(data, "set7")], physics, GaussianLevels(sigma))
        models = recon.load("pseudo_inverse"), recon.load("pnp"), model, recon.load("deq")
        row(name, *(quality(m, cases) for m in models))


def speed(model: Method) -> None:
    image = torch.tensor(samples.camera() / 255, dtype=torch.float32)[None, None]
    cases, deq_md = measure([image], BlurFamily("gaussian:1.2"), PoissonLevels(1 / 60)), recon.load("deq_md")
    header("512², 60 photons", "PSNR", "Seconds, float32", "Seconds, as `recon restore` runs it")
    for name, method in (("`deq_md`", deq_md), ("`general`", model)):
        exact, usual = (seconds(lambda run=run, method=method: run(method, cases)) for run in (scores, quality))
        row(name, quality(method, cases), exact, usual)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="general")
    options.add_argument("--tables", nargs="+", default=["operators", "colour", "unseen", "speed"])
    args = options.parse_args()
    model = recon.load(args.checkpoint)
    tables = {
        "operators": lambda: operators(args.data, model),
        "colour": lambda: colour(args.data, model),
        "unseen": lambda: unseen(args.data, model),
        "speed": lambda: speed(model),
    }
    for name in args.tables:
        tables[name]()


if __name__ == "__main__":
    main()
