"""Joint recovery and segmentation: two simulated ultrasound scenes, three draws each, and three textures."""

import sys
from statistics import fmean

import numpy as np
import torch
from common import header, measure, parser, row
from torch import Tensor

import recon
from recon.evaluation.metrics import psnr, ssim
from recon.evaluation.regions import overall_accuracy
from recon.methods import Result
from recon.physics import BlurFamily, GaussianLevels, GaussianSNR
from recon.training import Speckle, Textures

BASELINES = {"`wiener_otsu`": ("wiener_otsu", {}), "`lasso_threshold`": ("lasso_threshold", {}), "`ggd`": ("ggd", {})}
PAPERS = {"image_step": "proximal", "delta": 3.0}  # the top of the paper's range for δ₁
# Chosen on the opposite corner of the textures.
PAPERS_FOR_TEXTURES = {"image_step": "proximal", "delta": 2.0, "start": "data"}


def figures(result: Result, truth: Tensor, labels: np.ndarray) -> list[float]:
    """PSNR, SSIM, accuracy, and the mean shape in each true region."""
    if not result.converged:
        print(result.message, file=sys.stderr)
    found = result.maps.get("labels", torch.zeros_like(truth)).numpy()
    shapes = [result.maps["shape"][0, 0, labels == k].mean() for k in np.unique(labels) if "shape" in result.maps]
    image = psnr(result.image, truth, clipped=False), ssim(result.image, truth, clipped=False)[0]
    return [float(value) for value in (*image, overall_accuracy(found, labels), *shapes)]


def report(scene: str, title: str, draws: list[list[float]]) -> None:
    quality, similarity, accuracy, *shapes = map(fmean, zip(*draws, strict=True))
    row(scene, title, quality, similarity, f"{accuracy:.2%}", ", ".join(f"{shape:.2f}" for shape in shapes))


if __name__ == "__main__":
    folder = parser(__doc__).parse_args().data / "ultrasound"
    probe = (BlurFamily(str(folder / "psf_simu.mat")), GaussianSNR(30))
    scenes = {
        "Simu1": (Speckle((0.6, 1.5), (1, 1), str(folder / "mask_2regions.mat")), *probe, PAPERS),
        "Simu2": (Speckle((0.5, 1, 1.5), (4, 50, 100), str(folder / "mask_3regions.mat")), *probe, PAPERS),
        "Textures": (
            Textures(shapes=(0.6, 1.2, 2.5)),
            BlurFamily("gaussian:1"),
            GaussianLevels(0.1),
            PAPERS_FOR_TEXTURES,
        ),
    }
    header("Scene", "Method", "PSNR", "SSIM", "Accuracy", "Shapes")
    for scene, (source, physics, noise, papers) in scenes.items():
        cases, labels = measure(map(source.read, source.names("test")), physics, noise), source.labels
        report(scene, "The input, and one label", [figures(Result.direct(y), x, labels) for y, _, x in cases])
        for title, (name, options) in (BASELINES | {"`ggd`, the paper's step and δ": ("ggd", papers)}).items():
            model = recon.load(name, **options, classes=int(labels.max()) + 1)
            report(scene, title, [figures(model.solve(y, a, record_energy=False), x, labels) for y, a, x in cases])
