"""Real microscope and camera noise, through `recon restore` with no keys."""

import time
from collections import defaultdict
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np
import torch
from common import header, parser, row, seconds
from scipy import ndimage

import recon
from recon.cli import main as command
from recon.files import find_images, read_picture
from recon.physics import GaussianNoise, Identity

SETS = ("fmd", "w2s/test", "cc15", "oct/test")
WIDTHS = np.arange(0.4, 4.01, 0.1)
DOC = "BM3D is given each image's true σ, from the truth, and the Gaussian filter its best width."


def decibels(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - truth) ** 2)))


def by_bm3d(y: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return bm3d.bm3d(y, sigma) if y.ndim == 2 else bm3d.bm3d_rgb(y, sigma)


def scores(folder: Path, with_bm3d: bool) -> dict[str, dict[str, float]]:
    found = {}
    with TemporaryDirectory() as place:
        with redirect_stdout(StringIO()):
            if command(["restore", f"input={folder / 'noisy'}", f"output={place}"]):
                raise SystemExit(1)
        for path in find_images(folder / "noisy"):
            y, x, ours = (
                read_picture(side / path.name).pixels / 255 for side in (path.parent, folder / "clean", Path(place))
            )
            found[path.name] = {
                "input": decibels(y, x),
                "filter": max(decibels(ndimage.gaussian_filter(y, width, axes=(0, 1)), x) for width in WIDTHS),
                "bm3d": decibels(by_bm3d(y, float(np.std(y - x))), x) if with_bm3d else np.nan,
                "ours": decibels(ours, x),
                "drift": 100 * (ours.mean() / y.mean() - 1),
            }
    return found


def speed(data: Path) -> None:
    y = read_picture(find_images(data / "real/w2s/test/noisy")[0]).pixels / 255
    model, image = recon.load("blind"), torch.tensor(y, dtype=torch.float32)[None, None]
    with torch.no_grad():
        ours = seconds(lambda: model(image, Identity(GaussianNoise(0.1))))
    by_bm3d(y[:64, :64], 0.1)
    started = time.perf_counter()
    by_bm3d(y, 0.1)
    theirs = time.perf_counter() - started
    header("Size", "`blind`, s", "`bm3d`, s", "Ours is faster by")
    row("×".join(map(str, y.shape)), ours, theirs, f"{theirs / ours:.0f}×")


def main() -> None:
    options = parser(f"{__doc__} {DOC}")
    options.add_argument("--sets", nargs="*", default=SETS)
    options.add_argument("--no-bm3d", action="store_true", help="it takes most of the time, and needs the bm3d extra")
    options.add_argument("--speed", action="store_true", help="also time one image against the bm3d package")
    args = options.parse_args()
    header(
        "Set",
        "Images",
        "Input",
        "Gaussian filter",
        "BM3D",
        "`recon`",
        "Filter wins",
        "Largest drift of the mean",
    )
    for name in args.sets:
        groups = defaultdict(list)
        for file, figures in scores(args.data / "real" / name, not args.no_bm3d).items():
            for group in (name, *[f"of it, {file.partition('_')[0]}"] * (name == "fmd")):
                groups[group].append(figures)
        for group, members in groups.items():
            means = (fmean(item[key] for item in members) for key in ("input", "filter", "bm3d", "ours"))
            wins, drift = sum(m["filter"] > m["ours"] for m in members), max(abs(m["drift"]) for m in members)
            row(group, len(members), *means, wins, f"{drift:.2f}%")
    if args.speed:
        speed(args.data)


if __name__ == "__main__":
    main()
