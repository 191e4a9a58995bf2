"""Where the time of restoring goes: start-up, the network, the work around a solve, and a CT slice."""

import compileall
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import torch
from common import convolution_peak, header, parser, row, seconds
from scipy import ndimage
from skimage import data, transform
from torch.utils.flop_counter import FlopCounterMode

import recon
from recon.cli.process import keep_freed_memory
from recon.methods import Method
from recon.physics.operators.beam import ParallelBeam

PSF = "gaussian:1.2"


def picture(side: int, blur: float = 0.0) -> np.ndarray:
    scene = ndimage.gaussian_filter(data.camera() / 255, blur)[:side, 256 - side // 2 : 256 + side // 2]
    return np.random.default_rng(0).normal(scene, 0.02).astype(np.float32)


def start_up() -> None:
    compileall.compile_dir(Path(recon.__file__).parent, quiet=1)  # as installing does
    restore = "-m", "recon", "restore"
    commands = {
        '`python -c "import torch"`': ("-c", "import torch"),
        "`recon restore`": (*restore, "noisy.npy", "out.npy", "overwrite=true"),
        "The same with a PSF": (*restore, "blurred.npy", "out.npy", "overwrite=true", f"psf={PSF}"),
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "noisy.npy"), picture(256))
        np.save(Path(folder, "blurred.npy"), picture(256, 1.2))
        for name, words in [*commands.items()] * 7:  # in turn, so that a busy moment slows them alike
            started = time.perf_counter()
            subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
            times[name].append(time.perf_counter() - started)
    header("A whole command, on 256²", "Seconds", "Against the import")
    for name, each in times.items():
        row(name, median(each), median(each) / median(next(iter(times.values()))))


@torch.no_grad()
def network() -> None:
    def share() -> tuple[float, str]:
        taken = seconds(run)
        return taken, f"{counter.get_total_flops() / taken / 1e9 / convolution_peak(torch.float32):.0%}"

    run = partial(recon.load("blind").network, torch.from_numpy(picture(512))[None, None], 0.0)
    with FlopCounterMode(display=False) as counter:
        run()
    header("`blind` over 512², in float32", "Seconds", "Share of the convolution peak")
    row("In a program", *share())
    keep_freed_memory()
    row("In the command", *share())


def around_the_solve() -> None:
    solve, solves = Method.solve, list[float]()

    def timed(*arguments: object, **keywords: object) -> object:
        started = time.perf_counter()
        result = solve(*arguments, **keywords)
        solves.append(time.perf_counter() - started)
        return result

    header("`recon.restore` on 64²", "Milliseconds", "Solves", "Milliseconds beyond them")
    for name, image, psf in (("Denoising", picture(64), None), ("With a PSF", picture(64, 1.2), PSF)):
        figures = []
        for _ in range(15):
            solves.clear()
            started = time.perf_counter()
            with patch.object(Method, "solve", timed):
                recon.restore(image, psf)
            taken = time.perf_counter() - started
            figures.append((1e3 * taken, len(solves), 1e3 * (taken - sum(solves))))
        row(name, *(round(median(each)) for each in zip(*figures, strict=True)))


def ct(sides: tuple[int, ...] = (95, 256, 512)) -> None:
    header("Pixels", "Angles", "Noise", "Method", "PSNR", "Seconds", "A projection, ms", "scikit-image's, ms")
    for side, count, noise in [(sides[0], 60, 0.01), *((side, 180, 0.002) for side in sides)]:
        truth, angles = transform.resize(data.shepp_logan_phantom(), (side, side)), np.arange(count) * 180 / count
        theirs = partial(transform.radon, truth.astype(np.float32), angles, circle=False)
        ours = partial(ParallelBeam(angles, side, circle=False).A, torch.tensor(truth).float()[None, None])
        projections = 1e3 * seconds(ours), 1e3 * seconds(theirs)
        sinogram = np.random.default_rng(0).normal(exact := theirs(), noise * exact.max())
        result = recon.restore(sinogram, physics="tomography")
        psnr, record = float(-10 * np.log10(np.mean((result.image - truth) ** 2))), result.record
        row(side, count, f"{noise:.1%}", f"`{record['method']}`", psnr, record["seconds"], *projections)


TABLES = {table.__name__: table for table in (start_up, around_the_solve, ct, network)}

if __name__ == "__main__":
    options = parser(__doc__, data=False)
    options.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    warnings.simplefilter("ignore")
    for name in options.parse_args().tables:
        TABLES[name]()
