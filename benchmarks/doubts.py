"""How often `recon.restore` has a doubt: with the right PSF, and with a wrong one. The noise is never stated."""

import warnings
from pathlib import Path

import numpy as np
from common import header, parser, row
from scipy import ndimage

import recon
from recon.files import find_images, read_picture
from recon.physics import load_kernel

NOISES = {"σ 1%": 0.01, "σ 3%": 0.03, "60 photons": 60}


def noisy(x: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(x, level) if level < 1 else rng.poisson(level * x) / level


def cases(data: Path) -> dict[str, tuple[str | None, str]]:
    """The kernel that blurred, and the one that is given."""
    shake = str(data / "kernels/levin2.npy")
    return {
        "Right: Gaussian σ 1.2": ("gaussian:1.2", "gaussian:1.2"),
        "Right: box 9": ("box:9", "box:9"),
        "Right: Levin 2": (shake, shake),
        "Three times too wide: σ 3.6 for 1.2": ("gaussian:1.2", "gaussian:3.6"),
        "Levin 2 for a sharp image": (None, shake),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--rows", nargs="+", default=[""], help="the first words of the rows to run")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    paths = find_images(args.data / "set12")[:7]
    images, rng = [read_picture(path).pixels / 255 for path in paths], np.random.default_rng(0)
    header("PSF", *NOISES)
    for name, (true, given) in cases(args.data).items():
        blurred = [x if true is None else ndimage.convolve(x, load_kernel(true).weights) for x in images]
        sets = [[noisy(x, level, rng) for x in blurred] for level in NOISES.values()]
        if name.startswith(tuple(args.rows)):
            counts = (sum(bool(recon.restore(y, given).doubts) for y in ys) for ys in sets)
            row(name, *(f"{count} of {len(images)}" for count in counts))


if __name__ == "__main__":
    main()
