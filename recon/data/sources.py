"""Where images come from. A source gives float32 tensors (channel, height, width), for a white level of 1."""

import warnings
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torchvision.transforms.v2 import functional as transforms

from recon.data.items import Group, Item
from recon.data.scales import common_peak_value, is_wide, some_of
from recon.data.splits import Part, held_out, paired_folders, split_one_file
from recon.errors import ReconError, require_count, require_number
from recon.evaluation.regions import Regions
from recon.files import find_images, read_picture
from recon.files.lazy import LazyImage
from recon.files.paths import is_zarr, split_key, user_path
from recon.files.stacks import open_stack, open_volumes
from recon.physics.simulation import MeasuredBatch

LUMA = (0.299, 0.587, 0.114)


class Source(ABC):
    """Named images, split into those for training, validation and testing."""

    depth: int | None = None  # the planes of a patch, where the images are volumes

    @abstractmethod
    def names(self, split: str) -> list[str]:
        """The images of a split.

        Args:
            split: "train", "val" or "test".
        """

    @abstractmethod
    def read(self, name: str) -> Tensor:
        """The planes of one image, as (plane, channel, height, width); with `depth`, its volumes.

        Args:
            name: One of `names`.
        """

    def regions(self, name: str) -> Regions | None:
        """The image's true segmentation, if it has one.

        Args:
            name: One of `names`.
        """
        return None

    def describe(self) -> str:
        """What a run prints of its data: anything that the source decided for itself."""
        return ""


class ItemSource(Source):
    """A source that cuts its own patches."""

    @abstractmethod
    def patch(self, rng: np.random.Generator, size: int | None, augment: bool) -> Item:
        """A random training crop of `size` measured pixels a side; `augment` allows turning and mirroring."""

    @abstractmethod
    def item(self, name: str, size: int | None, seed: int) -> Item:
        """The named image, whole or as a central square of `size`, with the `seed` of anything random in it."""

    def read(self, name: str) -> Tensor:
        image = self.item(name, None, 0).image
        if image is None:
            raise ReconError(f"{name} has no truth. Give data.truth.")
        return image[None]


class PairedSource(ItemSource):
    """A source that brings its own measurements, so that the module simulates none."""

    def has_truth_for(self, split: str) -> bool:
        """Whether the images of `split` come with what a method should return."""
        return True

    @abstractmethod
    def measurement(self, group: Group) -> MeasuredBatch:
        """The items of `group` with their physics. Its truth has no values if there is none."""

    def prepare(self, gaussian_only: bool) -> None:
        """Called before any item is read; `gaussian_only` says that the method takes no other noise."""


@dataclass(frozen=True)
class Folder(Source):
    """Clean images of any sizes and formats, from which measurements are simulated.

    Args:
        root: A folder, whose subfolders count too, or one large image or stack.
        channels: 1 for grey, or 3 for colour.
        val_count: How many of the last files (at most a fifth) training keeps for validation. Of a single
            file it keeps the last planes, or rows. Testing uses everything.
        resize: Takes the central square of each image at this size.
        scale: The white level. "auto" is the bit depth for 8-bit files, and one value for all the others.
        depth: Takes each stack for a grey volume, and cuts patches of this many planes; None takes its planes apart.
    """

    root: str | None
    channels: int = 1
    val_count: int = 20
    resize: int | None = None
    scale: float | str = "auto"
    depth: int | None = None

    def __post_init__(self) -> None:
        if self.depth is not None and require_count("data.depth", self.depth) and (self.channels != 1 or self.resize):
            raise ReconError("Volumes are grey, and keep their size. Leave out data.channels and data.resize.")

    @cached_property
    def folder(self) -> Path:
        if self.root is None:
            raise ReconError("data=folder needs data.root, the folder of images.")
        return user_path(str(self.root))

    @cached_property
    def _files(self) -> dict[str, Path]:
        if is_one_file(self.folder):
            return {self.folder.name: self.folder}
        files = {path.relative_to(self.folder).as_posix(): path for path in find_images(self.folder)}
        if pair := paired_folders(files):
            warnings.warn(
                f"{self.root} seems to hold pairs, but data=folder takes every file for a clean image. For pairs, "
                f"use data=measured data.root={self.folder / pair[0]} data.truth={self.folder / pair[1]}",
                stacklevel=1,
            )
        return files

    @cached_property
    def _stack(self) -> LazyImage:
        return (open_volumes if self.depth else open_stack)(next(iter(self._files.values())))

    @cached_property
    def _parts(self) -> dict[str, Part]:
        return {}

    @cached_property
    def _peak_values(self) -> dict[str, float]:
        """By kind of number, for the files of more than 8 bits."""
        stacks: dict[str, list[LazyImage]] = {}
        for path in some_of(list(self._files.values())):
            with suppress(ReconError):  # the file is named when it is read
                if is_wide((stack := open_stack(path)).dtype):
                    stacks.setdefault(_kind(stack.dtype), []).append(stack)
        return {kind: common_peak_value(members) for kind, members in stacks.items()}

    def names(self, split: str) -> list[str]:
        names = list(self._files)
        if len(names) > 1 or (split == "test" and not is_one_file(self.folder)):
            return names if split == "test" else held_out(names, self.val_count, split)
        parts = {part.name: part for part in split_one_file(names[0], self._stack, self.val_count, split)}
        self._parts.update(parts)
        return list(parts)

    def read(self, name: str) -> Tensor:
        if part := self._parts.get(name):
            pixels, peak_value = part.cut(self._stack.read(part.plane))[None], self._stack.about.white
        elif self.depth:
            stack = open_volumes(self.folder / name)
            pixels, peak_value = np.stack([stack.read(i) for i in range(stack.count)]), stack.about.white
        else:
            picture = read_picture(self.folder / name)
            pixels, peak_value = picture.planes(), picture.white
        planes = as_tensor(pixels, self._peak_value(pixels.dtype, peak_value), self.channels)
        return planes if self.resize is None else resized(planes, self.resize)

    def describe(self) -> str:
        scales = [f"{peak_value:.6g} for {kind}" for kind, peak_value in self._peak_values.items()]
        scale = (
            self.scale if self.scale != "auto" else ", ".join([*scales, "the bit depth" + " otherwise" * bool(scales)])
        )
        return (
            f"{len(self._files)} files, taken as clean; data=measured takes them as noisy. White (data.scale): {scale}."
        )

    def _peak_value(self, dtype: np.dtype, stated: int | None) -> float:
        if self.scale != "auto":
            return require_number("data.scale", self.scale)
        usual = float(stated or (np.iinfo(dtype).max if dtype.kind in "iu" else 1))
        return self._peak_values.get(_kind(dtype), usual) if is_wide(dtype) else usual


def _kind(dtype: np.dtype) -> str:
    return "integers" if dtype.kind in "iu" else "floats"


def is_one_file(path: Path) -> bool:
    """Whether it is a file, or one array of a file."""
    return (file := split_key(path)[0]).is_file() or is_zarr(file)


@dataclass(frozen=True)
class Photographs(Source):
    """The photographs that are installed with scikit-image.

    Args:
        channels: 1 for grey, or 3 for colour.
    """

    channels: int = 1

    def names(self, split: str) -> list[str]:
        if split == "test":
            return ["camera.png", "chelsea.png", "coins.png"]
        if split == "val":
            return ["coffee.png", "rocket.jpg", "cell.png"]
        pictures = ("astronaut", "brick", "grass", "gravel", "ihc", "moon", "motorcycle_left", "page", "text")
        return [*(f"{name}.png" for name in pictures), "hubble_deep_field.jpg"]

    def read(self, name: str) -> Tensor:
        return as_tensor(read_picture(str(resources.files("skimage.data") / name)).planes(), 255, self.channels)


def as_tensor(pixels: np.ndarray, peak_value: float, channels: int) -> Tensor:
    """(plane, sample, height, width) as grey or RGB planes with `peak_value` at 1. Missing pixels take the median."""
    if channels not in (1, 3):
        raise ReconError(f"data.channels must be 1 (grey) or 3 (colour), not {channels}.")
    planes = torch.from_numpy((np.abs(pixels) if pixels.dtype.kind == "c" else pixels).astype(np.float32))
    known = planes.isfinite()
    if not known.all():
        planes = torch.where(known, planes, planes[known].median() if known.any() else 0)
    return with_channels(planes / peak_value, channels)


def with_channels(planes: Tensor, channels: int) -> Tensor:
    if planes.shape[1] != 3:
        return planes.flatten(0, 1)[:, None].expand(-1, channels, *planes.shape[2:])
    return planes if channels == 3 else (planes * planes.new_tensor(LUMA)[:, None, None]).sum(1, keepdim=True)


def resized(planes: Tensor, size: int) -> Tensor:
    """The central square, at `size` × `size`."""
    square = transforms.center_crop(planes, [min(planes.shape[2:])])
    return transforms.resize(square, [require_count("data.resize", size)], antialias=True)
