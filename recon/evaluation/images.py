"""An evaluation's reconstructions, with their inputs and truths, as float TIFFs."""

import re
from pathlib import Path

import numpy as np
import tifffile
import torch
from torch import Tensor

from recon.files.atomic import atomic

FOLDERS = {"input": "inputs", "result": "images", "truth": "truths"}


def image_path(folder: Path, kind: str, name: str) -> Path:
    """The whole name is kept, so that a.png and a.tif do not meet. What a path cannot hold is spelled out."""
    parts = (re.sub(r'[%\\:*?"<>|\x00-\x1f]|^\.|^$', lambda m: f"%{ord(m[0] or '/'):02X}", p) for p in name.split("/"))
    return folder / FOLDERS[kind] / f"{'/'.join(parts)}.tif"


def write_image(path: Path, image: Tensor) -> None:
    """From (channel, *space), unclipped, in the model's units."""
    pixels, space = image.float().numpy(force=True), "QZYX"[5 - image.ndim :]
    axes = space if len(pixels) == 1 else f"{space}S" if len(pixels) == 3 and image.ndim > 2 else f"C{space}"
    pixels = pixels[0] if axes == space else np.moveaxis(pixels, 0, -1) if "S" in axes else pixels
    with atomic(path) as temporary:
        tifffile.imwrite(temporary, pixels, photometric="rgb" if "S" in axes else "minisblack", metadata={"axes": axes})


def read_image(path: Path) -> Tensor:
    with tifffile.TiffFile(path) as file:
        pixels, axes = torch.from_numpy(file.asarray()), file.series[0].axes
    return pixels.movedim(-1, 0) if "S" in axes else pixels if "C" in axes else pixels[None]
