"""The finished runs of `recon train` and `recon evaluate` under a folder."""

import csv
import io
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from recon.errors import ReconError
from recon.evaluation.tables import is_formula
from recon.files.paths import in_natural_order

TRAINING_FILE, CURVES_FILE = "training.yaml", "curves.csv"
VALIDATION = "validation"  # the one "image" of a training run
NO_SCORES = ("image", "status", "step", "epoch", "residual", "unconverged")


@dataclass
class Run:
    folder: Path
    settings: dict[str, Any]  # by dotted key; those of a checkpoint's training are under "training."
    scores: dict[str, dict[str, float]]  # by image, and then by metric
    curve: list[tuple[int, float]] = field(default_factory=list)  # a training run's validation PSNR, or loss
    unconverged: int = 0
    weights: str | None = None  # tells one model from another of the same settings
    higher_is_better: dict[str, bool | None] = field(default_factory=dict)  # of the metrics that its config added

    @property
    def seeds(self) -> tuple[object, object]:
        return self.settings.get("training.seed"), self.settings.get("seed")


def read_runs(folder: Path) -> tuple[list[Run], list[str]]:
    """And the names of those that have no result."""
    if not folder.is_dir():
        raise ReconError(f"{folder} is not a folder. Give the folder of a sweep.")
    found = (path for name in ("config.yaml", "error.txt") for path in folder.rglob(name))
    places = in_natural_order({path.parent for path in found if "wandb" not in path.relative_to(folder).parts})
    runs = {place: None if (place / "error.txt").exists() else _read_run(place) for place in places}
    if not any(runs.values()):
        raise ReconError(
            f"{folder} holds no finished run of `recon train` or `recon evaluate`. Give the folder of a sweep."
        )
    return [run for run in runs.values() if run], [os.path.relpath(p, folder) for p, run in runs.items() if not run]


def read_table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8"), newline="")))


def _read_run(folder: Path) -> Run | None:
    try:
        settings, table = flattened(_yaml(folder / "config.yaml")), read_table(folder / "metrics.csv")
        return (_evaluation if "image" in table[0] else _training)(folder, settings, table)
    except (OSError, ValueError, LookupError, AttributeError, yaml.YAMLError):
        return None


def _yaml(path: Path) -> Any:
    return yaml.safe_load(path.read_text("utf-8"))


def _training(folder: Path, settings: dict[str, Any], table: list[dict[str, str]]) -> Run:
    figure, pick = ("val/psnr", max) if "val/psnr" in table[0] else ("val/loss", min)
    validated = [row for row in table if row.get(figure)]
    best = pick(validated, key=lambda row: float(row[figure]))
    scores = _numbers({key.removeprefix("val/"): value for key, value in best.items() if key.startswith("val/")})
    curve = [(int(row["step"]) + 1, float(row[figure])) for row in validated]
    return Run(
        folder, settings, {VALIDATION: scores}, curve, weights=str(folder), higher_is_better=_added(settings, {})
    )


def _evaluation(folder: Path, settings: dict[str, Any], table: list[dict[str, str]]) -> Run:
    checkpoint, summary = settings.get("checkpoint"), folder / "summary.json"
    about = _yaml(folder / TRAINING_FILE) if checkpoint and (folder / TRAINING_FILE).exists() else {}
    stated = json.loads(summary.read_text("utf-8")).get("higher_is_better", {}) if summary.exists() else {}
    return Run(
        folder,
        settings | flattened(about.get("config", {}), "training."),
        {image_of(row): _numbers(row) for row in table},
        unconverged=sum(row["status"] not in ("converged", "finished") for row in table),
        weights=about.get("weights", checkpoint),
        higher_is_better=_added(settings, stated),
    )


def _added(settings: dict[str, Any], stated: dict[str, bool | None]) -> dict[str, bool | None]:
    names = (key.split(".")[1] for key in settings if key.startswith("metrics.") and key.count(".") > 1)
    return {name: stated.get(name, settings.get(f"metrics.{name}.higher_is_better")) for name in names}


def image_of(row: dict[str, str]) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    name = row["image"]
    return name[1:] if name[:1] == "'" and is_formula(name[1:]) else name


def _numbers(row: dict[str, str]) -> dict[str, float]:
    return {key: float(value) for key, value in row.items() if value and key not in NO_SCORES}


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
