"""What the tutorials share: a folder to work in, running a command, and drawing."""

import argparse
import os
import shlex
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from recon.cli import main


def start(description: str | None) -> bool:
    """Move into the folder that the command line names, and say whether the run is to be quick."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="a new folder to work in")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    args = parser.parse_args()
    if args.folder.exists() and (not args.folder.is_dir() or any(args.folder.iterdir())):
        parser.error(f"{args.folder} is not empty. Name a new folder.")
    args.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(args.folder)
    return args.quick


def recon(line: str) -> None:
    """The same as typing `recon` and that line in a shell."""
    print(f"\n$ recon {line}", flush=True)
    if status := main(shlex.split(line)):
        raise SystemExit(status)


def compare(images: dict[str, np.ndarray], truth: np.ndarray, path: str) -> None:
    """Print each image's PSNR, and draw them beside the truth. A stack shows its central sections, across z and y."""
    peak, rows = float(truth.max()), truth.ndim - 1
    figure = Figure(figsize=(2.3 * (len(images) + 1), 1.8 + 0.8 * rows), layout="constrained")
    grid = figure.subplots(rows, len(images) + 1, squeeze=False, height_ratios=truth.shape[-2::-1])
    print()
    for column, (name, image) in zip(grid.T, (images | {"truth": truth}).items(), strict=True):
        if image is not truth:
            name += f": {10 * np.log10(peak**2 / np.mean((image.astype(float) - truth) ** 2)):.2f} dB"
            print(name)
        views = [image] if rows == 1 else [image.take(image.shape[axis] // 2, axis) for axis in (0, 1)]
        for axes, view in zip(column, views, strict=True):
            axes.imshow(view, cmap="gray", vmin=0, vmax=peak)
            axes.axis("off")
        column[0].set_title(name, fontsize=10)
    figure.savefig(path, dpi=90)
    print(f"Picture: {Path(path).resolve()}")
