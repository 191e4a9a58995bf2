"""Joint recovery and segmentation: two simulated ultrasound scenes, three draws each, and scenes of three textures."""

import sys
from statistics import fmean

import numpy as np
import torch
from common import header, measure, parser, row
from scipy import ndimage, stats
from torch import Tensor

import recon
from recon.evaluation.metrics import psnr, ssim
from recon.evaluation.regions import overall_accuracy
from recon.methods import Result
from recon.physics import BlurFamily, GaussianLevels, GaussianSNR
from recon.training import Speckle, Textures

METHODS = ("wiener_otsu", "lasso_threshold", "ggd")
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
    least = f" ({min(draw[2] for draw in draws):.2%})" * (len(draws) > 3)
    row(scene, title, quality, similarity, f"{accuracy:.2%}{least}", ", ".join(f"{shape:.2f}" for shape in shapes))


def oracle(source: Textures) -> float:
    """The accuracy of labels by the clean image's likelihood under each class's law, averaged over the best width."""
    x = source.read("textures")[0, 0].numpy()
    laws = [stats.gennorm(p, 128, 25 / stats.gennorm(p).std()) for p in source.shapes]
    costs = np.stack([-law.logpdf(x) for law in laws]).clip(max=30)
    guesses = (ndimage.gaussian_filter(costs, (0, width, width)).argmin(0) for width in (4, 8, 16, 32))
    return max(overall_accuracy(guess, source.labels) for guess in guesses)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--scenes", nargs="*", help="by default, all")
    args = options.parse_args()
    folder, blur = args.data / "ultrasound", (BlurFamily("gaussian:1"), GaussianLevels(0.1))
    probe = (BlurFamily(str(folder / "psf_simu.mat")), GaussianSNR(30))
    papers = {"`ggd`, the paper's step and δ": ("ggd", PAPERS)}
    textured = {"`ggd_texture`": ("ggd_texture", {})}
    scenes = {
        "Simu1": ([Speckle((0.6, 1.5), (1, 1), str(folder / "mask_2regions.mat"))], *probe, papers),
        "Simu2": ([Speckle((0.5, 1, 1.5), (4, 50, 100), str(folder / "mask_3regions.mat"))], *probe, papers),
        "Unequal": ([Textures(gains=(1.4, 0.4, 0.8))], *blur, textured),
        "Plain": ([Textures(corner=corner) for corner in range(0, 120, 20)], *blur, textured),
        "Shaped": (
            [Textures(shapes=(0.6, 1.2, 2.5))],
            *blur,
            textured | dict.fromkeys(papers, ("ggd", PAPERS_FOR_TEXTURES)),
        ),
    }
    header("Scene", "Method", "PSNR", "SSIM", "Accuracy (least)", "Shapes")
    for scene in args.scenes or scenes:
        sources, physics, noise, more = scenes[scene]
        cases, labels = (
            measure([s.read(name) for s in sources for name in s.names("test")], physics, noise),
            sources[0].labels,
        )
        report(scene, "The input, and one label", [figures(Result.direct(y), x, labels) for y, _, x in cases])
        for title, (name, keys) in ({f"`{name}`": (name, {}) for name in METHODS} | more).items():
            model = recon.load(name, **keys, classes=int(labels.max()) + 1)
            report(scene, title, [figures(model.solve(y, a, record_energy=False), x, labels) for y, a, x in cases])
        if scene == "Shaped":
            row(scene, "An oracle", "", "", f"{oracle(sources[0]):.2%}", "")
