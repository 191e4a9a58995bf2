"""Scenes as instruments give them."""

import numpy as np
from scipy import ndimage

PSF = "gaussian:1.5"
QUICK = {"method": "tv", "method_weight": 4}


def discs(size=48, seed=0, ground=20.0):
    rng, x, (rows, columns) = np.random.default_rng(seed), np.full((size, size), ground), np.indices((size, size))
    for _ in range(size**2 // 400):
        x[np.hypot(rows - rng.uniform(0, size), columns - rng.uniform(0, size)) < rng.uniform(3, 8)] = rng.uniform(
            80, 200
        )
    return x


def stars(width, size=64, seed=0, count=12):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((size, size))
    places = zip(*rng.uniform(3, size - 3, (2, count)), 10 ** rng.uniform(1.3, 3.5, count), strict=True)
    return sum(peak * np.exp(-((rows - i) ** 2 + (columns - j) ** 2) / (2 * width**2)) for i, j, peak in places)


def blurred(x, width=1.5):
    return ndimage.gaussian_filter(x, width, axes=(-2, -1))


def counted(x, seed=0):
    return np.random.default_rng(seed).poisson(x).astype(np.float32)


def psnr(image, truth):
    return 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2))
