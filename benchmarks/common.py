"""What the benchmarks share. Each prints Markdown tables, for docs/results/."""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import torch
from scipy import ndimage
from torch import Tensor, nn

from recon.evaluation.metrics import psnr
from recon.files import find_images, read_picture
from recon.methods import Method
from recon.physics.simulation import MeasuredBatch, Simulator


def parser(description: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    if data:
        result.add_argument("data", type=Path, help="the folder of data sets that docs/results.md describes")
    return result


def grey(path: Path) -> Tensor:
    """An 8-bit grey image as (1, 1, height, width) in [0, 1]."""
    return torch.tensor(read_picture(path).planes()[:, :1] / 255, dtype=torch.float32)


def image_set(data: Path, name: str) -> list[Tensor]:
    paths = find_images(data / "set12")[:7] if name == "set7" else find_images(data / name)
    return [grey(path) for path in paths]


def colour_set(data: Path, name: str) -> list[Tensor]:
    return [torch.tensor(read_picture(path).planes() / 255, dtype=torch.float32) for path in find_images(data / name)]


def centre(image: Tensor, side: int) -> Tensor:
    top, left = ((length - side) // 2 for length in image.shape[2:])
    return image[..., top : top + side, left : left + side]


def measure(images: Iterable[Tensor], physics: Any, noise: Any) -> list[MeasuredBatch]:
    return [Simulator(physics, noise)(image, [seed]) for seed, image in enumerate(images)]


@torch.no_grad()
def scores(model: Method, measurements: Sequence[MeasuredBatch]) -> list[float]:
    """Each image's PSNR. A solve that does not converge warns."""
    return [float(psnr(model(m.y, m.physics), m.truth)) for m in measurements]


def inputs(measurements: Sequence[MeasuredBatch]) -> float:
    return fmean(float(psnr(m.y, m.truth)) for m in measurements)


def best_filter(measurements: Sequence[MeasuredBatch]) -> float:
    """The mean PSNR of a Gaussian filter, with the one width that is best for the set."""

    def filtered(y: Tensor, width: float) -> Tensor:
        return torch.from_numpy(ndimage.gaussian_filter(y.numpy(), width, axes=(2, 3)))

    widths = (0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.5, 2.0)
    return max(inputs([m._replace(y=filtered(m.y, width)) for m in measurements]) for width in widths)


def seconds(work: Callable[[], object]) -> float:
    """The median of at least three runs and of a second's worth, after one to warm up. Slow work runs once."""
    times: list[float] = []
    while len(times) < 4 or sum(times[1:]) < 1:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
        if len(times) == 1 and times[0] > 20:
            return times[0]
    return median(times[1:])


@torch.no_grad()
def convolution_peak(dtype: torch.dtype) -> float:
    """The best GFLOP/s of a lone 3×3 convolution."""
    rates = []
    for width, side in ((64, 64), (128, 32), (256, 32)):
        layer = nn.Conv2d(width, width, 3, padding=1).to(dtype, memory_format=torch.channels_last)
        x = torch.randn(8, width, side, side).to(dtype, memory_format=torch.channels_last)
        rates.append(2 * x.numel() * width * 9 / seconds(partial(layer, x)) / 1e9)
    return max(rates)


def run_command(words: str, folder: str) -> tuple[dict[str, Any], float, float]:
    """The record `out.json` of a `recon` command in a process of its own, its seconds, and its peak memory in GiB."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "recon", *words.split()], cwd=folder, stdout=subprocess.DEVNULL)
    usage, elapsed = os.wait4(process.pid, 0)[2], time.perf_counter() - started
    return json.loads(Path(folder, "out.json").read_text("utf-8")), elapsed, usage.ru_maxrss / 2**20


def fewest(enough: Callable[[int], bool], most: int = 5000) -> int:
    """The least number of steps that is enough, to within 5%."""
    low, high = 0, 8
    while not enough(high):
        if high >= most:
            raise TimeoutError(f"{most} steps were not enough")
        low, high = high, min(2 * high, most)
    while high - low > max(1, high // 20):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def header(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
