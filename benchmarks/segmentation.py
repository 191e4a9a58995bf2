"""Joint recovery and segmentation: two simulated ultrasound scenes, three draws each, and three textures."""

import sys
import time
from statistics import fmean

from common import header, measure, parser, row

import recon
from recon.evaluation.metrics import psnr, ssim
from recon.evaluation.regions import overall_accuracy
from recon.physics import Blurs, GaussianLevels, GaussianSNR
from recon.training import Speckle, Textures

METHODS = [("wiener_otsu", {}), ("lasso_threshold", {}), ("ggd", {})]
SMOOTH = {"shape_range": [1.5, 3], "delta": [1, 0.01], "scale_weight": 3, "feature": "scale"}

if __name__ == "__main__":
    folder = parser(__doc__).parse_args().data / "ultrasound"
    probe = (Blurs(str(folder / "psf_simu.mat")), GaussianSNR(30))
    scenes = {
        "Simu1": (Speckle((0.6, 1.5), (1, 1), str(folder / "mask_2regions.mat")), *probe),
        "Simu2": (Speckle((0.5, 1, 1.5), (4, 50, 100), str(folder / "mask_3regions.mat")), *probe),
        "Textures": (Textures(), Blurs("gaussian:1"), GaussianLevels(0.1)),
    }
    header("Scene", "Method", "PSNR", "Gain over Wiener", "SSIM", "Accuracy", "Seconds")
    for scene, (source, physics, noise) in scenes.items():
        cases, wiener = measure(map(source.read, source.names("test")), physics, noise), None
        for name, options in METHODS + [("ggd", SMOOTH)] * (scene == "Textures"):
            model, figures = recon.load(name, **options, classes=int(source.labels.max()) + 1), []
            for y, operator, truth in cases:
                started = time.perf_counter()
                result = model.solve(y, operator, record_energy=False)
                elapsed, accuracy = (
                    time.perf_counter() - started,
                    overall_accuracy(result.maps["labels"].numpy(), source.labels),
                )
                if not result.converged:
                    print(f"{scene}, {name}: {result.message}", file=sys.stderr)
                figures.append(
                    (
                        float(psnr(result.image, truth, clipped=False)),
                        ssim(result.image, truth, clipped=False)[0],
                        accuracy,
                        elapsed,
                    )
                )
            quality, similarity, accuracy, elapsed = map(fmean, zip(*figures, strict=True))
            wiener = wiener or quality
            row(
                scene,
                f"`{name}`" + ", for smooth images" * bool(options),
                quality,
                quality - wiener,
                similarity,
                f"{accuracy:.2%}",
                f"{elapsed:.1f}",
            )
