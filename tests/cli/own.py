"""What a researcher brings: data, and classes that configs name."""

from pathlib import Path

import lightning
import numpy as np
import tifffile
import torch
from skimage import data

CAMERA = data.camera()[::2, ::2] / 255


def pairs(count=6, size=32, sigma=0.1):
    """Noisy and clean images, as (count, size, size)."""
    rng = np.random.default_rng(0)
    clean = np.stack([CAMERA[a : a + size, b : b + size] for a, b in rng.integers(40, 140, (count, 2))])
    return (clean + rng.normal(0, sigma, clean.shape)).astype(np.float32), clean.astype(np.float32)


def write_folders(**stacks):
    for folder, images in stacks.items():
        Path(folder).mkdir(parents=True)
        for i, image in enumerate(images):
            tifffile.imwrite(f"{folder}/{i}.tif", image)


class Pairs(torch.utils.data.Dataset):
    def __init__(self, count=6, form="xy"):
        self.y, self.x, self.form = *map(torch.from_numpy, pairs(count)), form

    def __len__(self):
        return len(self.y)

    def __getitem__(self, i):
        x, y = self.x[i, None], self.y[i, None]
        return {"xy": (x, y), "yx": (y, x), "y": y, "nan": (torch.nan, y), "dict": {"x": x, "y": y}}[self.form]


class Net(torch.nn.Module):
    def __init__(self, channels=1):
        super().__init__()
        self.layer = torch.nn.Conv2d(channels, channels, 3, padding=1)

    def forward(self, x, sigma):
        return x - 0.1 * self.layer(x)


class Marker(lightning.Callback):
    def __init__(self, path):
        self.path = Path(path)

    def on_train_end(self, trainer, pl_module):
        self.path.write_text(type(trainer.optimizers[0]).__name__)
