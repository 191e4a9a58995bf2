"""What a training run writes: checkpoints and sample pictures."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from recon.files import write_picture
from recon.files.atomic import atomic
from recon.files.picture import from_array


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames. Lightning's own may copy across file systems."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None) -> None:
        content = io.BytesIO()  # torch reports a full disk as an archive error, so it does not see the disk
        torch.save(checkpoint, content)
        with atomic(Path(path)) as temporary:
            temporary.write_bytes(content.getbuffer())


class BestAndLast(Checkpoint):
    """After each validation: `last.ckpt`, which resumes, and `best.ckpt`, the weights with the best PSNR."""

    def __init__(self, folder: Path) -> None:
        self.best, self.last = folder / "best.ckpt", folder / "last.ckpt"
        self.best_psnr = -math.inf

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        psnr = float(trainer.callback_metrics["val/psnr"])
        if psnr > self.best_psnr or trainer.strategy.broadcast(not self.best.exists()):
            self.best_psnr = -math.inf if math.isnan(psnr) else psnr
            trainer.save_checkpoint(self.best, weights_only=True)
        trainer.save_checkpoint(self.last, weights_only=False)

    def state_dict(self) -> dict[str, Any]:
        return {"best_psnr": self.best_psnr}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_psnr = state_dict["best_psnr"]


class SamplePictures(Callback):
    """After each validation, one picture: a row an image, with measurement, result and truth."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        rows = [list(item.pictures.values()) for item in pl_module.scores if item.pictures][: pl_module.pictures]
        if not trainer.is_global_zero or not rows:
            return
        path = self.folder / f"step_{trainer.global_step:06d}.png"
        write_picture(path, from_array(_mosaic(rows)))
        for logger in trainer.loggers:
            if hasattr(logger, "log_image"):
                logger.log_image("samples", [str(path)], step=trainer.global_step)


def _mosaic(rows: list[list[np.ndarray]]) -> np.ndarray:
    """Cells of the last column's size, on white."""
    height, width = np.max([row[-1].shape[:2] for row in rows], axis=0) + 2
    sheet = np.full((len(rows), height, len(rows[0]), width, 3), 255, np.uint8)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            part = np.atleast_3d(cell)[: height - 2, : width - 2]
            sheet[i, 1 : 1 + part.shape[0], j, 1 : 1 + part.shape[1]] = part
    return sheet.reshape(len(rows) * height, -1, 3)
