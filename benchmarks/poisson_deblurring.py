"""Poisson deblurring with one checkpoint: three rows through `recon restore`, and a range of light levels."""

import contextlib
import io
import tempfile
import time
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from common import best_filter, header, image_set, inputs, measure, parser, row, scores
from skimage import color, data
from torch import Tensor

import recon
from recon.bayes import search_weight
from recon.cli import main as command
from recon.evaluation.metrics import psnr
from recon.physics import BlurFamily, Identity, PoissonLevels
from recon.physics.simulation import MeasuredBatch


def through_restore(measurements: list[MeasuredBatch], kernel: str, gain: float, checkpoint: str) -> float:
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        folder = Path(name)
        for i, measurement in enumerate(measurements):
            np.save(folder / f"{i}.npy", measurement.y[0, 0].numpy())
        options = f"physics=blur physics.boundary=circular noise=poisson noise.gain={gain} scale=1".split()
        paths = [
            f"input={folder}",
            f"output={folder / 'out'}",
            f"physics.kernel={kernel}",
            f"{'method' if checkpoint == 'deq_md' else 'checkpoint'}={checkpoint}",
        ]
        assert command(["restore", *options, *paths]) == 0
        results = [torch.from_numpy(np.load(folder / "out" / f"{i}.npy"))[None, None] for i in range(len(measurements))]
    return fmean(float(psnr(x, m.truth)) for x, m in zip(results, measurements, strict=True))


def best_tv(measurements: list[MeasuredBatch]) -> float:
    """With the one weight that is best for the set."""

    def quality(weight: float) -> float:
        return fmean(scores(recon.load("tv", weight=weight), measurements))

    return quality(search_weight(lambda weight: -quality(weight), 4.0))


def best_richardson_lucy(measurements: list[MeasuredBatch]) -> float:
    return max(
        fmean(scores(recon.load("richardson_lucy", steps=n), measurements)) for n in (1, 2, 3, 4, 5, 6, 8, 10, 14, 20)
    )


def dark_scenes() -> list[Tensor]:
    stars, cells = color.rgb2gray(data.hubble_deep_field())[300:556, 300:556], data.cell()[260:516, 294:550] / 255
    return [torch.tensor(scene, dtype=torch.float32)[None, None] for scene in (stars, cells**2)]


@torch.no_grad()
def without_blur(images: list[Tensor], checkpoint: str) -> None:
    header("1/gain", "Input", "Gaussian filter, best width", f"`{checkpoint}`", "Most evaluations", "Unconverged")
    model = recon.load(checkpoint)
    for photons in (2, 5, 20, 100):
        cases = measure(images, Identity(), PoissonLevels(1 / photons))
        results = [model.solve(m.y, m.physics, record_energy=False) for m in cases]
        quality = fmean(float(psnr(result.image, m.truth)) for result, m in zip(results, cases, strict=True))
        most = max(result.evaluations[0] for result in results)
        short = sum(not result.converged for result in results)
        row(photons, inputs(cases), best_filter(cases), quality, most, short)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="deq_md")
    options.add_argument("--table", choices=("rows", "baselines", "range", "bsd68", "sharp"), default="rows")
    options.add_argument("--only", choices=("tv", "deq_md"), help="one column of the tables range and bsd68")
    args = options.parse_args()
    set7, levin = image_set(args.data, "set7"), [str(args.data / "kernels" / f"levin{i}.npy") for i in range(7)]
    rows = (("gaussian:1.2", 40), ("box:9", 100), (levin[2], 60))
    if args.table == "rows":
        header("Kernel", "1/gain", "Input", f"`{args.checkpoint}`", "Seconds an image")
        for kernel, photons in rows:
            cases = measure(set7, BlurFamily(kernel), PoissonLevels(1 / photons))
            given = inputs(cases)
            started = time.perf_counter()
            quality = through_restore(cases, kernel, 1 / photons, args.checkpoint)
            row(Path(kernel).name, photons, given, quality, (time.perf_counter() - started) / len(cases))
    elif args.table == "baselines":
        header("Kernel", "1/gain", "Richardson–Lucy, best stop", "TV, best weight", "TV, `auto`")
        for kernel, photons in rows:
            cases = measure(set7, BlurFamily(kernel), PoissonLevels(1 / photons))
            row(
                Path(kernel).name,
                photons,
                best_richardson_lucy(cases),
                best_tv(cases),
                fmean(scores(recon.load("tv"), cases)),
            )
    elif args.table == "sharp":
        without_blur(set7, args.checkpoint)
    else:
        header("Images", "Kernel", "1/gain", "Input", "Gaussian filter, best width", "TV, best weight", "`deq_md`")
        levels = {5: levin[1], 20: levin[3], 100: levin[4], 300: levin[5], 1000: levin[6]}
        runs = [("BSD68", image_set(args.data, "bsd68"), levin[2], 60)]
        if args.table == "range":
            runs = [("Set7", set7, kernel, photons) for photons, kernel in levels.items()]
            runs += [
                (name, [x], "gaussian:1.5", n)
                for name, x in zip(("stars", "cell"), dark_scenes(), strict=True)
                for n in (20, 300)
            ]
        for name, images, kernel, photons in runs:
            cases = measure(images, BlurFamily(kernel), PoissonLevels(1 / photons))
            tv = "" if args.only == "deq_md" else best_tv(cases)
            learned = "" if args.only == "tv" else fmean(scores(recon.load(args.checkpoint), cases))
            row(name, Path(kernel).name, photons, inputs(cases), best_filter(cases), tv, learned)
