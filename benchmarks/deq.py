"""The equilibrium `deq`: its quality beside its rivals, its drift, its training gradient, and its cost."""

from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from common import centre, header, image_set, inputs, measure, parser, row, scores, seconds
from poisson_deblurring import best_tv
from scipy import ndimage
from skimage import data as samples

import recon
from recon.evaluation.metrics import psnr
from recon.physics import BlurFamily, GaussianLevels, MaskFamily, PoissonLevels, SensingFamily
from recon.solvers import Implicit, Picard

CYCLES = 40


def problems(data: Path) -> dict[str, tuple]:
    return {
        "Levin 2, σ 0.03": (BlurFamily(str(data / "kernels/levin2.npy")), GaussianLevels(0.03)),
        "80% missing, σ 0.03": (MaskFamily(0.2), GaussianLevels(0.03)),
        "Compressed sensing, 25%, σ 0.01": (SensingFamily(0.25), GaussianLevels(0.01)),
    }


def quality(data: Path, checkpoint: str) -> None:
    set7, names = image_set(data, "set7"), ("pnp", "unrolled", "general", checkpoint)
    blur = BlurFamily(str(data / "kernels/levin2.npy"))
    header("Set7", "Input", "TV, best weight", *(f"`{name}`" for name in names))
    for sigma in (0.001, 0.003):
        cases = measure(set7, blur, GaussianLevels(sigma))
        row(f"Levin 2, σ {sigma}", inputs(cases), best_tv(cases), *(fmean(scores(recon.load(n), cases)) for n in names))
    cases = measure([centre(x, 128) for x in set7], SensingFamily(0.25), GaussianLevels(0.01))
    given, *learned = (fmean(scores(recon.load(name), cases)) for name in ("pseudo_inverse", *names))
    row("Compressed sensing, 25%, 128² centres", given, best_tv(cases), *learned)


@torch.no_grad()
def drift(data: Path, checkpoint: str) -> None:
    model, images = recon.load(checkpoint), [centre(x, 96) for x in image_set(data, "set7")]
    header("96² centres", "PSNR", "Cycles", f"Largest change after {CYCLES}", "The same from zeros")
    for name, problem in problems(data).items():
        figures = []
        for m in measure(images, *problem):
            result = model.solve(m.y, m.physics)
            starts = result.scene, torch.zeros_like(m.truth)
            later = (model.in_cycles(CYCLES).solve(m.y, m.physics, init=start) for start in starts)
            figures.append([result.steps[0], *(float(psnr(r.image, m.truth)) for r in (result, *later))])
        steps, usual, *others = np.transpose(figures)
        row(name, usual.mean(), f"{steps.mean():.1f}", *(f"{np.abs(other - usual).max():.3f}" for other in others))


def gradient(data: Path, checkpoint: str) -> None:
    """The gradient of training, at its own loose solve, against the implicit one at a tight solve."""
    trained, exact = recon.load(checkpoint).train(), recon.load(checkpoint)
    exact.solver, exact.backward = Picard(CYCLES, 1e-5), Implicit()
    header("64² centres", "Cosine with the exact gradient", "Least of an image")
    for name, problem in problems(data).items():
        cosines = []
        for m in measure([centre(x, 64) for x in image_set(data, "set7")], *problem):
            gradients = []
            for model in (trained, exact):
                loss = (model.requires_grad_().solve(m.y, m.physics).image - m.truth).square().mean()
                parts = torch.autograd.grad(loss, list(model.network.parameters()), materialize_grads=True)
                gradients.append(torch.cat([part.flatten() for part in parts]))
            cosines.append(float(torch.cosine_similarity(*gradients, dim=0, eps=1e-30)))
        row(name, f"{fmean(cosines):.3f}", f"{min(cosines):.3f}")


def speed(data: Path, checkpoint: str) -> None:
    models, images = (recon.load("general"), recon.load(checkpoint)), image_set(data, "set7")[:3]
    header("Three images of 256²", "Seconds, `general`", f"`{checkpoint}`", "Ratio")
    photons = {"Gaussian σ 1.2, 60 photons": (BlurFamily("gaussian:1.2", "unknown"), PoissonLevels(1 / 60))}
    for name, problem in (problems(data) | photons).items():
        cases = measure(images, *problem)
        once, settled = (seconds(partial(scores, model, cases)) for model in models)
        row(name, once, settled, settled / once)


def large(*_: object) -> None:
    """It runs on any release, for a comparison."""
    scene = ndimage.gaussian_filter(np.pad(samples.camera() / 255, (0, 1024), "symmetric"), 1.2)
    rng = np.random.default_rng(0)
    header("`recon.restore` on 1536²", "Method", "Seconds")
    for name, y in {"σ 0.02": rng.normal(scene, 0.02), "60 photons": rng.poisson(60 * scene)}.items():
        recon.restore(np.float32(y[:96, :96]), "gaussian:1.2")  # to warm up
        record = recon.restore(np.float32(y), "gaussian:1.2").record
        row(name, f"`{record['method']}`", record["seconds"])


TABLES = {table.__name__: table for table in (quality, drift, gradient, speed, large)}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="deq")
    options.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = options.parse_args()
    for name in args.tables:
        TABLES[name](args.data, args.checkpoint)
