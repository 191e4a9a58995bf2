"""The run's CSV log."""

import csv
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from recon.errors import ReconError
from recon.files.atomic import write_text


class CSVLog(Logger):
    """One `metrics.csv` for a run, however often it resumes. Lightning's own starts the file anew."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "metrics.csv"
        self.spare = folder / "metrics.newer.csv"  # while a program such as Excel keeps the first from being replaced
        self.rows: dict[int, dict[str, Any]] = {}
        self.resumed = False
        self.unsaved = False

    @property
    def name(self) -> str:
        return "csv"

    @property
    def version(self) -> str:
        return ""

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The config has a file of its own."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step = step or 0
        if not self.resumed and (path := self.spare if self.spare.exists() else self.path).exists():
            # Rows past the checkpoint belong to work that is being done again.
            with path.open(encoding="utf-8-sig", newline="") as stream:
                self.rows = {int(row["step"]): row for row in csv.DictReader(stream) if int(row["step"]) <= step}
        self.rows.setdefault(step, {"step": step}).update({key: f"{value:.6g}" for key, value in metrics.items()})
        self.resumed = self.unsaved = True

    @rank_zero_only
    def save(self) -> None:
        if not self.unsaved:
            return
        text = io.StringIO()
        writer = csv.DictWriter(text, ["step", *sorted({key for row in self.rows.values() for key in row} - {"step"})])
        writer.writeheader()
        writer.writerows(self.rows.values())
        try:
            write_text(self.path, text.getvalue())
        except ReconError as error:
            if not isinstance(error.__cause__, PermissionError):
                raise
            if not self.spare.exists():
                warnings.warn(f"{self.path} is open elsewhere, so the log goes on in {self.spare.name}.", stacklevel=1)
            write_text(self.spare, text.getvalue())
        else:
            self.spare.unlink(missing_ok=True)
        self.unsaved = False
