"""Saving when a job is told to stop, and asking its queue for another turn."""

import os
import signal
import subprocess
import time
from pathlib import Path
from typing import Any, NoReturn

from lightning import Callback, LightningModule, Trainer

SAVE_SECONDS = 300.0
# submitit warns of a time limit by SIGUSR2, which Windows does not have.
WARNING_SIGNAL = getattr(signal, "SIGUSR2", signal.SIGTERM)
STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, WARNING_SIGNAL, getattr(signal, "SIGUSR1", signal.SIGTERM)}


class Interrupted(SystemExit):
    """Training saved its state and stopped."""


class SaveOnSignal(Callback):
    """Saves the last checkpoint every few minutes, and saves and stops on Ctrl-C, SIGTERM, SIGUSR1 or SIGUSR2.

    A signal only sets a flag. All processes act on it together, between two steps, so the checkpoint
    resumes exactly whichever of them got the signal.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.signalled, self.saved_at = path, 0, time.monotonic()
        self.handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for number in self.handlers:
            signal.signal(number, self._note)

    def _note(self, number: int, *_: object) -> None:
        if number == self.signalled == signal.SIGINT:  # a second Ctrl-C does not wait for the step
            raise KeyboardInterrupt
        self.signalled = number

    def restore_handlers(self) -> None:
        for number, handler in self.handlers.items():
            signal.signal(number, handler)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        if batch_idx % trainer.accumulate_grad_batches:
            return
        due = bool(self.signalled) or time.monotonic() - self.saved_at > SAVE_SECONDS
        if not trainer.strategy.reduce_boolean_decision(due, all=False):
            return
        trainer.save_checkpoint(self.path, weights_only=False)
        self.saved_at = time.monotonic()
        if trainer.strategy.reduce_boolean_decision(bool(self.signalled), all=False):
            raise Interrupted(128 + (signal.SIGINT if self.signalled == signal.SIGINT else signal.SIGTERM))

    def requeue(self, interruption: Interrupted) -> NoReturn:
        """Hand over to submitit's own handler, if this is its job; it requeues and exits."""
        handler = self.handlers[WARNING_SIGNAL]
        is_queued = "submitit" in getattr(handler, "__module__", "") and self.signalled != signal.SIGINT
        if is_queued and callable(handler) and not _slurm_is_ending_the_job():
            handler(WARNING_SIGNAL, None)
        raise interruption


def _slurm_is_ending_the_job() -> bool:
    """Slurm then requeues the job itself, or it was cancelled and must not come back."""
    if os.environ.get("SUBMITIT_EXECUTOR") != "slurm":
        return False
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    query = ["squeue", "--noheader", "--format=%T", f"--jobs={job}"]
    return subprocess.run(query, capture_output=True, text=True, check=False).stdout.strip() != "RUNNING"
