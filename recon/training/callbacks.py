"""What a training run writes: checkpoints, progress and sample pictures."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities import rank_zero_only

from recon.files import write_picture
from recon.files.picture import from_array
from recon.models.checkpoint import write_checkpoint


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames. Lightning's own may copy across file systems."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None) -> None:
        write_checkpoint(checkpoint, Path(path))


def checkpoint_callbacks(folder: Path, monitor: tuple[str, str] | None) -> tuple["BestCheckpoint", ModelCheckpoint]:
    """For `best.ckpt`, which holds weights alone, and for `last.ckpt`, which resumes.

    Both are written after a validation. Without any, when `monitor` is None, the best weights are the last.
    """
    common: dict[str, Any] = {"enable_version_counter": False, "save_on_train_epoch_end": monitor is None}
    figure, mode = monitor or (None, "max")
    best = BestCheckpoint(folder, "best", monitor=figure, mode=mode, save_weights_only=True, **common)
    return best, LastCheckpoint(folder, "last", **common)


class LastCheckpoint(ModelCheckpoint):
    @property
    def state_key(self) -> str:
        return "LastCheckpoint"

    def state_dict(self) -> dict[str, Any]:
        return {}  # Lightning's would tie the run to the folder's absolute path


class BestCheckpoint(ModelCheckpoint):
    """Keeps its best score when the run's folder moves, which Lightning's forgets."""

    comparable = True  # whether a resumed run's scores may be set against its earlier ones
    start: torch.Tensor | None = None  # the score of the weights that training began with

    @property
    def state_key(self) -> str:
        return "BestAndLast"  # as format 1 has it

    @property
    def path(self) -> Path:
        return Path(self.format_checkpoint_name({}))

    def beat(self, score: float) -> None:
        """Take `score` for that of the weights in `best.ckpt`."""
        self.best_model_score = self.kth_value = torch.tensor(score)
        self.best_model_path = self.kth_best_model_path = str(self.path)
        self.best_k_models = {self.best_model_path: self.kth_value}

    def state_dict(self) -> dict[str, Any]:
        known = self.monitor and self.best_model_score is not None
        return {f"best_{str(self.monitor).removeprefix('val/')}": float(self.best_model_score or 0)} if known else {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        score = state_dict.get(f"best_{str(self.monitor).removeprefix('val/')}")
        if score is not None and self.comparable and self.path.exists():
            self.beat(score)


class ProgressLines(Callback):
    """A line at each validation, in place of a bar."""

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        figures = {key: trainer.callback_metrics.get(key) for key in ("train/loss", "val/psnr", "val/loss")}
        shown = ", ".join(f"{key} {float(value):.5g}" for key, value in figures.items() if value is not None)
        total = f" of {trainer.max_steps}" * (trainer.max_steps > 0)
        rank_zero_only(print)(f"Step {trainer.global_step}{total}: {shown}", flush=True)


class SamplePictures(Callback):
    """After each validation, one picture: a row an image, with measurement, result and truth."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        rows = [list(item.pictures.values()) for item in pl_module.scores if item.pictures][: pl_module.pictures]
        if not trainer.is_global_zero or not rows:
            return
        path = self.folder / f"step_{trainer.global_step:06d}.png"
        sheet = _mosaic(rows)
        write_picture(path, from_array(sheet))
        for logger in trainer.loggers:
            if hasattr(logger, "log_image"):
                logger.log_image("samples", [str(path)], step=trainer.global_step)
            elif isinstance(logger, TensorBoardLogger):
                logger.experiment.add_image("samples", sheet, trainer.global_step, dataformats="HWC")


def _mosaic(rows: list[list[np.ndarray]]) -> np.ndarray:
    """Cells of the last column's size, on white."""
    height, width = np.max([row[-1].shape[:2] for row in rows], axis=0) + 2
    sheet = np.full((len(rows), height, len(rows[0]), width, 3), 255, np.uint8)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            part = np.atleast_3d(cell)[: height - 2, : width - 2]
            sheet[i, 1 : 1 + part.shape[0], j, 1 : 1 + part.shape[1]] = part
    return sheet.reshape(len(rows) * height, -1, 3)
