"""The experiments of Vidal's thesis. Errors are in its units, pixel values from 0 to 255."""

import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import fmean

import torch
from common import centre, header, image_set, measure, parser, row
from torch import Tensor

import recon
from recon.bayes import search_weight, tgv_weights
from recon.physics import Blur, BlurFamily, GaussianNoise, GaussianSNR, Identity, fidelity_for
from recon.physics.operators.kernels import box, disc
from recon.physics.simulation import MeasuredBatch

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import hyperspectral_unmixing
import laplace_coefficients
import logistic_regression


def error_db(image: Tensor, truth: Tensor) -> float:
    return 10 * math.log10((255 * (image - truth)).square().mean())


def blurred(data: Path) -> Iterator[list[MeasuredBatch]]:
    for snr in (20, 30, 40):
        yield measure(image_set(data, "classic10"), BlurFamily("box:9"), GaussianSNR(snr))


def deblurring(data: Path, name: str, **settings: object) -> None:
    model = recon.load(name, **settings)
    row(
        f"`{name}` {settings or ''}", *(fmean(error_db(model(y, a), x) for y, a, x in cases) for cases in blurred(data))
    )


def unknown_noise(data: Path) -> None:
    """σ starts from that of a 30 dB measurement, whatever it really is."""
    model, cells = recon.load("tv", estimate_noise=True), []
    for cases in blurred(data):
        guesses = [Blur(box(9), noise_model=GaussianNoise(float(m.y.std()) * 10**-1.5)) for m in cases]
        cells.append(fmean(error_db(model(m.y, guess), m.truth) for m, guess in zip(cases, guesses, strict=True)))
    row("`tv`, σ unknown", *cells)


def weight_time(data: Path) -> None:
    model, cells = recon.load("tv"), []
    for cases in blurred(data):
        times = []
        for y, physics, _ in cases[:1] + cases[::3]:
            started = time.perf_counter()
            model.choose(fidelity_for(y, physics))
            times.append(time.perf_counter() - started)
        cells.append(f"{max(times[1:]):.1f} s")
    row("The longest time for θ, of four images", *cells)


def tgv(data: Path) -> None:
    """On the central 255² of each image, as in the thesis. The oracle tries three ratios at the best weight."""
    images, peak = [centre(x, 255) for x in image_set(data, "classic10")], 20 * math.log10(255)
    rows: dict[str, list[float]] = {}
    for snr in (8, 12, 20):
        errors = [tgv_errors(case) for case in measure(images, Identity(), GaussianSNR(snr))]
        for name in errors[0]:
            rows.setdefault(name, []).append(peak - fmean(error[name] for error in errors))
    for name, cells in rows.items():
        row(f"TGV denoising, PSNR at SNR 8, 12, 20: {name}", *cells)


def tgv_errors(case: MeasuredBatch) -> dict[str, float]:
    y, physics, x = case

    @cache
    def error(weight: float, ratio: float = 2.0) -> float:
        model = recon.load("tgv", weight=weight, **{"prior.ratio": ratio, "solver.tolerance": 2e-4})
        return error_db(model(y, physics), x)

    first, second = tgv_weights(fidelity_for(y, physics)).theta[0].tolist()
    alone = recon.load("tgv").choose(fidelity_for(y, physics))["weight"][0]
    best = search_weight(error, alone)
    return {
        "input": error_db(y, x),
        "both weights": error(first, second / first),
        "one weight": error(alone),
        "oracle": min(error(best, ratio) for ratio in (1.0, 2.0, 4.0)),
    }


def selection(data: Path, snr: int) -> None:
    kernels, model, right = (box(7), box(9), disc(5)), recon.load("tv"), Counter[str]()
    for index, kernel in enumerate(kernels):
        for y, physics, _ in measure(image_set(data, "classic10"), Blur(kernel), GaussianSNR(snr)):
            fits = model.fits(y, [Blur(candidate, noise_model=physics.noise_model) for candidate in kernels])
            for name, scores in zip(("residual", "evidence"), zip(*fits, strict=True), strict=True):
                right[name] += scores.index(min(scores)) == index
    row(f"Right kernels of 30 at {snr} dB", *(f"by {name}: {count}" for name, count in right.items()), "")


def unmixing(data: Path) -> None:
    library = hyperspectral_unmixing.usgs_dictionary(data / "hyperspectral/USGS_1995_Library.mat")
    row(
        "Unmixing SRE, and oracle",
        *("{:.2f}, {:.2f}".format(*hyperspectral_unmixing.run(library, snr, oracle=True)) for snr in (20, 30, 40)),
    )


def laplace(_: Path) -> None:
    for noise in ("gaussian", "laplace"):
        row(
            f"Laplace coefficients, {noise} noise: bias",
            *(
                f"{fmean(laplace_coefficients.estimate(snr, noise, seed) for seed in range(8)) - 1:+.2%}"
                for snr in (20, 30, 40)
            ),
        )


def logistic(data: Path) -> None:
    logistic_regression.report(*logistic_regression.wisconsin(data / "tabular/breast-cancer-wisconsin.csv"))


EXPERIMENTS = {
    "input": lambda data: row("Input", *(fmean(error_db(y, x) for y, _, x in cases) for cases in blurred(data))),
    "tv": lambda data: deblurring(data, "tv"),
    "unknown_noise": unknown_noise,
    "synthesis": lambda data: deblurring(data, "wavelet_synthesis"),
    **{
        name: lambda data, name=name: deblurring(data, "tv", weight=name)
        for name in ("discrepancy", "hierarchical", "sure", "sugar")
    },
    "time": weight_time,
    "tgv": tgv,
    **{f"selection{snr}": lambda data, snr=snr: selection(data, snr) for snr in (20, 30, 40)},
    "unmixing": unmixing,
    "laplace": laplace,
    "logistic": logistic,
}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("experiments", nargs="+", choices=EXPERIMENTS)
    args = options.parse_args()
    header("Experiment", "20 dB", "30 dB", "40 dB")
    with torch.no_grad():
        for experiment in args.experiments:
            EXPERIMENTS[experiment](args.data)
