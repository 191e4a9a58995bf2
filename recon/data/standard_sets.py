"""MNIST and CelebA, in the folders where torchvision puts them."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torchvision import datasets

from recon.data.sources import Source, as_tensor, resized
from recon.data.splits import held_out
from recon.errors import ReconError
from recon.files import read_picture
from recon.files.paths import user_path


def _fetch(dataset: Callable[..., object], root: Path, download: bool, missing: str) -> None:
    if not download:
        raise ReconError(f"{missing}, or pass data.download=true.")
    try:
        dataset(root, download=True)
    except Exception as error:  # whatever the network or the host did
        raise ReconError(f"{missing}: the download failed ({str(error).splitlines()[0][:80]}).") from error


@dataclass(frozen=True)
class MNIST(Source):
    """The digits of LeCun, Cortes and Burges.

    Args:
        root: The folder that torchvision would be given.
        download: Whether to fetch the data if it is missing.
        val_count: So many of the last training images are for validation.
    """

    root: str = "data"
    download: bool = False
    val_count: int = 500

    def names(self, split: str) -> list[str]:
        if split == "test":
            return [f"t10k/{i:05d}" for i in range(len(self._images("t10k")))]
        return held_out([f"train/{i:05d}" for i in range(len(self._images("train")))], self.val_count, split)

    def read(self, name: str) -> Tensor:
        part, _, index = name.partition("/")
        return torch.from_numpy(self._images(part)[int(index), None, None] / np.float32(255))

    @cached_property
    def _parts(self) -> dict[str, np.ndarray]:
        return {}

    def _images(self, part: str) -> np.ndarray:
        if part not in self._parts:
            root = user_path(str(self.root))
            plain = root / "MNIST" / "raw" / f"{part}-images-idx3-ubyte"
            packed = plain.with_suffix(".gz")
            if not plain.exists() and not packed.exists():
                _fetch(datasets.MNIST, root, self.download, f"MNIST is missing. Put {packed.name} in {packed.parent}")
            # torchvision's own reader would unpack into the folder, which may be read-only.
            try:
                content = plain.read_bytes() if plain.exists() else gzip.decompress(packed.read_bytes())
                self._parts[part] = np.frombuffer(content, np.uint8, offset=16).reshape(
                    np.frombuffer(content, ">u4", 3, 4)
                )
            except (OSError, EOFError, ValueError) as error:
                raise ReconError(f"{plain} is truncated or damaged. Copy it again.") from error
        return self._parts[part]


@dataclass(frozen=True)
class CelebA(Source):
    """The aligned faces of Liu et al. (2015), in their own split, cropped to the centre and resized.

    Args:
        root: The folder that torchvision would be given.
        download: Whether to fetch the data if it is missing.
        resize: The side, in pixels.
        val_count: How many of the validation images are used.
    """

    root: str = "data"
    download: bool = False
    resize: int = 64
    val_count: int = 500

    @cached_property
    def folder(self) -> Path:
        folder = user_path(str(self.root)) / "celeba"
        if not (folder / "list_eval_partition.txt").exists() or not (folder / "img_align_celeba").is_dir():
            missing = f"CelebA is missing. Put list_eval_partition.txt and the folder img_align_celeba in {folder}"
            _fetch(datasets.CelebA, folder.parent, self.download, missing)
        return folder

    def names(self, split: str) -> list[str]:
        rows = [line.split() for line in (self.folder / "list_eval_partition.txt").read_text().splitlines()]
        names = [row[0] for row in rows if row[1:] == [str(("train", "val", "test").index(split))]]
        return names[: self.val_count] if split == "val" else names

    def read(self, name: str) -> Tensor:
        picture = read_picture(self.folder / "img_align_celeba" / name)
        return resized(as_tensor(picture.planes(), picture.full_scale, 3), self.resize)
