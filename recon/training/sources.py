"""Where clean images come from. A source gives float32 tensors (channel, height, width) in [0, 1]."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torchvision.transforms.v2 import functional as transforms

from recon.errors import ReconError, require_count
from recon.evaluation.regions import Regions
from recon.files import Picture, find_images, read_picture

LUMA = (0.299, 0.587, 0.114)
CAMERA_DEPTHS = (10, 12, 14, 16, 32, 64)


class Source(ABC):
    """Named images, split into those for training, validation and testing."""

    @abstractmethod
    def names(self, split: str) -> list[str]:
        """`split` is "train", "val" or "test"."""

    @abstractmethod
    def read(self, name: str) -> Tensor:
        """The planes of one image, as (plane, channel, height, width)."""

    def regions(self, name: str) -> Regions | None:
        """The image's true segmentation, if it has one."""
        return None


@dataclass(frozen=True)
class Folder(Source):
    """The images in and below `root`, of any sizes and formats.

    Training keeps the last `val_count` (at most a fifth) for validation. Testing uses them all.
    `resize` takes the central square of each at that size.
    """

    root: str | None
    channels: int = 1
    val_count: int = 20
    resize: int | None = None

    @cached_property
    def folder(self) -> Path:
        if self.root is None:
            raise ReconError("data=folder needs data.root, the folder of images.")
        return Path(str(self.root)).expanduser()

    def names(self, split: str) -> list[str]:
        names = [path.relative_to(self.folder).as_posix() for path in find_images(self.folder)]
        if split == "test":
            return names
        if len(names) < 2:
            raise ReconError(f"{self.root} holds one image, and training needs another for validation. Add more.")
        return held_out(names, self.val_count, split)

    def read(self, name: str) -> Tensor:
        planes = as_tensor(read_picture(self.folder / name), self.channels)
        return planes if self.resize is None else resized(planes, self.resize)


@dataclass(frozen=True)
class Photographs(Source):
    """The photographs that are installed with scikit-image."""

    channels: int = 1

    def names(self, split: str) -> list[str]:
        if split == "test":
            return ["camera.png", "chelsea.png", "coins.png"]
        if split == "val":
            return ["coffee.png", "rocket.jpg", "cell.png"]
        pictures = ("astronaut", "brick", "grass", "gravel", "ihc", "moon", "motorcycle_left", "page", "text")
        return [*(f"{name}.png" for name in pictures), "hubble_deep_field.jpg"]

    def read(self, name: str) -> Tensor:
        return as_tensor(read_picture(str(resources.files("skimage.data") / name)), self.channels)


def held_out(names: list[str], val_count: int, split: str) -> list[str]:
    """The last `val_count` names (at most a fifth) for "val", and the others for "train"."""
    count = max(1, min(val_count, len(names) // 5))
    return names[:-count] if split == "train" else names[-count:]


def as_tensor(picture: Picture, channels: int) -> Tensor:
    """Grey or RGB planes in [0, 1]. Missing pixels take the median."""
    if channels not in (1, 3):
        raise ReconError(f"data.channels must be 1 (grey) or 3 (colour), not {channels}.")
    pixels = picture.planes()
    planes = torch.from_numpy((np.abs(pixels) if pixels.dtype.kind == "c" else pixels).astype(np.float32))
    known = planes.isfinite()
    if not known.all():
        planes = torch.where(known, planes, planes[known].median() if known.any() else 0)
    planes = (planes / _white(picture, float(planes.max()))).clamp(0, 1)
    if planes.shape[1] != 3:
        return planes.flatten(0, 1)[:, None].expand(-1, channels, -1, -1)
    return planes if channels == 3 else (planes * planes.new_tensor(LUMA)[:, None, None]).sum(1, keepdim=True)


def resized(planes: Tensor, size: int) -> Tensor:
    """The central square, at `size` × `size`."""
    square = transforms.center_crop(planes, [min(planes.shape[2:])])
    return transforms.resize(square, [require_count("data.resize", size)], antialias=True)


def _white(picture: Picture, brightest: float) -> float:
    """Cameras store 10 to 14 bits in 16, and floats come in any unit."""
    if picture.pixels.dtype.kind not in "iu":
        return brightest if brightest > 1.5 else 1.0
    return min(picture.full_scale, next(2**bits - 1 for bits in CAMERA_DEPTHS if brightest <= 2**bits - 1))
