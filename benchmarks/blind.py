"""What telling `recon.restore` nothing costs on plain noise, and what it does to clean images and to faint spots."""

from pathlib import Path

import numpy as np
from common import header, parser, row
from scipy import ndimage

import recon
from recon.files import find_images, read_picture

SPOT_WIDTH, SKY, SPACING, APERTURE = 1.5, 2.0, 32, 4.5
FLUXES = (50, 200, 1000, 5000)


def psnr(images: list[np.ndarray], truths: list[np.ndarray]) -> float:
    errors = [np.mean((image.clip(0, 1) - x) ** 2) for image, x in zip(images, truths, strict=True)]
    return float(np.mean(-10 * np.log10(errors)))


def read(paths: list[Path]) -> list[np.ndarray]:
    return [read_picture(path).pixels / 255 for path in paths]


def told(xs: list[np.ndarray]) -> None:
    header("Noise", "Input", "Gaussian filter", "Told the noise", "No keys")
    rng = np.random.default_rng(0)
    for name, level in (
        ("σ 10", 10 / 255),
        ("σ 25", 25 / 255),
        ("σ 50", 50 / 255),
        *((f"{n} photons", n) for n in (4, 30, 200)),
    ):
        ys = [rng.normal(x, level) if level < 1 else rng.poisson(level * x) / level for x in xs]
        keys = {"noise_sigma": level} if level < 1 else {"noise": "poisson", "noise_gain": 1 / level, "noise_offset": 0}
        filtered = max(
            psnr([ndimage.gaussian_filter(y, w, axes=(0, 1)) for y in ys], xs) for w in np.arange(0.3, 3, 0.1)
        )
        knowing, default = (psnr([recon.restore(y, **given).image for y in ys], xs) for given in (keys, {}))
        row(name, psnr(ys, xs), filtered, knowing, default)


def spots() -> None:
    """Each flux's light within an aperture and above the sky, as a share of the same in the noise-free image."""
    header("Photons in a spot", *map(str, FLUXES))
    points, centres = np.zeros((8 * SPACING,) * 2), (slice(SPACING // 2, None, SPACING),) * 2
    points[centres] = fluxes = np.resize(FLUXES, (8, 9))[:, :8]
    x = ndimage.gaussian_filter(points, SPOT_WIDTH)
    y = np.random.default_rng(0).poisson(x + SKY).astype(np.float32)
    aperture = np.hypot(*(np.indices((11, 11)) - 5)) <= APERTURE
    results = {
        "Input": y,
        "Gaussian filter, σ 1": ndimage.gaussian_filter(y, 1),
        "No keys": recon.restore(y).image,
        "`method=tv`": recon.restore(y, method="tv").image,
        "`psf=gaussian:1.5`": recon.restore(y, f"gaussian:{SPOT_WIDTH}").image,
    }
    for name, image in results.items():
        shares = ndimage.correlate(image - SKY, aperture)[centres] / ndimage.correlate(x, aperture)[centres]
        row(name, *(f"{shares[fluxes == flux].mean():.0%}" for flux in FLUXES))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", default=["told", "clean", "spots"])
    args = options.parse_args()
    grey = read(find_images(args.data / "set12")[:7])
    if "told" in args.tables:
        told(grey)
    if "clean" in args.tables:
        header("Clean images", "Left as they came", "The rest, against them")
        for name, xs in (("Set7", grey), ("`set3c`", read(find_images(args.data / "set3c")))):
            changed = [(image, x) for x in xs if not np.array_equal(image := recon.restore(x).image, x)]
            row(
                name,
                f"{len(xs) - len(changed)} of {len(xs)}",
                psnr(*map(list, zip(*changed, strict=True))) if changed else "",
            )
    if "spots" in args.tables:
        spots()


if __name__ == "__main__":
    main()
