"""The DataModule, which batches what `recon.data` gives."""

import math
from collections import UserList
from collections.abc import Iterable, Iterator

import torch
from lightning import LightningDataModule, Trainer
from torch.utils.data import DataLoader, Sampler

from recon.data.datasets import Images, Patches
from recon.data.items import Item, collate
from recon.data.sources import Source
from recon.errors import require_count
from recon.training.workers import ShieldedLoader

VALIDATION_SEED = 1  # fixed, so that the scores of different runs compare


class _StepBatches(Sampler[list[int]]):
    """Numbers the patches by the optimiser's step, so a resumed run goes on where it was, mid-epoch too."""

    def __init__(self, trainer: Trainer, size: int, steps: int) -> None:
        self.trainer, self.size, self.steps = trainer, size, steps

    def __len__(self) -> int:
        return self.steps * self.trainer.accumulate_grad_batches

    def __iter__(self) -> Iterator[list[int]]:
        trainer = self.trainer
        first = trainer.global_step * trainer.accumulate_grad_batches
        for number in range(first, first + len(self)):
            start = (number * trainer.world_size + trainer.global_rank) * self.size
            yield list(range(start, start + self.size))


class ImageData(LightningDataModule):
    """Random patches for training, fixed crops for validation and whole images for testing.

    Args:
        source: Clean images, or measurements.
        seed: Of the training patches, and of the test measurements.
        batch_size: For each process.
        patch_size: The side of a training crop; None takes whole images.
        steps_per_epoch: The optimiser's steps between two validations.
        val_size: The side of the central validation crop; None takes whole images.
        test_size: The same, for testing.
        test_count: Tests only this many of the first images.
        zoom: The chance that a patch of a clean image is shrunk.
        darken: The chance that it is dimmed.
        workers: Processes that read the data.
        augment: Whether patches are turned and mirrored. Turn it off for oriented data, such as text.
    """

    def __init__(
        self,
        source: Source,
        seed: int = 0,
        batch_size: int = 8,
        patch_size: int | None = 64,
        steps_per_epoch: int = 100,
        val_size: int | None = 128,
        test_size: int | None = None,
        test_count: int | None = None,
        zoom: float = 0.0,
        darken: float = 0.0,
        workers: int = 0,
        augment: bool = True,
    ) -> None:
        super().__init__()
        sizes = {
            "patch_size": patch_size,
            "val_size": val_size,
            "test_size": test_size,
            "test_count": test_count,
        }
        for key, size in sizes.items():
            require_count(f"data.{key}", 1 if size is None else size)
        self.source, self.seed, self.workers = source, seed, workers
        self.batch_size = require_count("data.batch_size", batch_size)
        self.steps_per_epoch = require_count("data.steps_per_epoch", steps_per_epoch)
        self.patch_size, self.zoom, self.darken, self.augment = patch_size, zoom, darken, augment
        self.val_size, self.test_size, self.test_count = val_size, test_size, test_count
        self.tested: set[str] = set()  # the images that an earlier start of the same evaluation has scored

    def patches(self) -> Patches:
        return Patches(self.source, self.patch_size, self.seed, self.zoom, self.darken, self.augment)

    def train_dataloader(self) -> DataLoader[Item]:
        assert self.trainer is not None
        batches = _StepBatches(self.trainer, self.batch_size, self.steps_per_epoch)
        return self._loader(self.patches(), batches)

    def val_dataloader(self) -> DataLoader[Item]:
        return self._shard(Images(self.source, "val", self.val_size, VALIDATION_SEED))

    def test_dataloader(self) -> DataLoader[Item]:
        images = Images(self.source, "test", self.test_size, self.seed, self.test_count)
        images.names = [name for name in images.names if name not in self.tested]
        return self._shard(images)

    predict_dataloader = test_dataloader

    def _shard(self, images: Images) -> DataLoader[Item]:
        """This process's share. Every process gets as many batches, though the last may be empty."""
        rank, world = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        mine, most = list(range(rank, len(images), world)), math.ceil(len(images) / world)
        return self._loader(images, UserList(mine[i : i + self.batch_size] for i in range(0, most, self.batch_size)))

    def _loader(self, dataset: Patches | Images, batches: Iterable[list[int]]) -> DataLoader[Item]:
        return ShieldedLoader(
            dataset,
            batch_sampler=batches,
            collate_fn=collate,
            num_workers=self.workers,
            pin_memory=self.trainer is not None and self.trainer.strategy.root_device.type == "cuda",
            persistent_workers=self.workers > 0,
            # A forked worker can hang on the OpenMP threads of its parent.
            multiprocessing_context="spawn" if self.workers else None,
            generator=torch.Generator(),  # leaves the global random stream alone
        )
