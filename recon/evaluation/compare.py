"""Runs as the cells of a table, with their statistics."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from recon.errors import ReconError, unknown_name
from recon.evaluation.runs import Run, read_runs


class Metric(NamedTuple):
    title: str
    digits: int | None = None  # None is four significant ones
    higher_is_better: bool | None = None


METRICS = {
    "psnr": Metric("PSNR (dB)", 2, True),
    "ssim": Metric("SSIM", 3, True),
    "lpips": Metric("LPIPS", 3, False),
    "accuracy": Metric("accuracy", 4, True),
    "loss": Metric("loss", 5, False),
    "misfit": Metric("misfit", 3),
    "input_psnr": Metric("input (dB)", 2),
    "steps": Metric("steps", 1),
    "seconds": Metric("seconds", 2),
}
CONFIDENCE = 0.95
# These do not make two runs different experiments.
INCIDENTAL = re.compile(
    r"(training\.)?(seed|output_dir|sweep|resume|logger|checkpoint|trust|dry_run|allow_changes|metrics|baselines|lpips"
    r"|pictures|save_images|diagnose|data\.workers|optimizer\.total_steps|trainer\.(enable_\w+|log_every_n_steps))(\..*)?"
)
INCIDENTAL_TO_A_TEST = re.compile(r"trainer\..*|data\.batch_size")
# Runs that agree in these were scored on the same problem, and so can be ranked and paired.
PROBLEM = re.compile(
    r"scored_on|(physics|noise)\.(?!learn).*|data\.(?!batch_size|patch_size|steps_per|workers|zoom|darken|augment).*"
)


@dataclass(eq=False)
class Cell:
    """The runs that differ only in their seeds."""

    row: dict[str, Any]
    column: dict[str, Any]
    runs: list[Run]
    reference: "Cell | None" = None

    @cached_property
    def images(self) -> list[str]:
        return [name for name in self.runs[0].scores if all(name in run.scores for run in self.runs)]

    @cached_property
    def problem(self) -> frozenset[tuple[str, str]]:
        return frozenset(
            (k, str(v)) for k, v in self.runs[0].settings.items() if PROBLEM.fullmatch(k) and v is not None
        )

    def values(self, metric: str, images: Sequence[str] | None = None) -> np.ndarray:
        """As (seed, image)."""
        names = self.images if images is None else images
        return np.array([[run.scores[name].get(metric, math.nan) for name in names] for run in self.runs])

    def figures(self, metric: str) -> dict[str, float]:
        """The seeds' means vary with training and the noise, and the images' means with the choice of images."""
        values = self.values(metric)
        if not (values.size and np.isfinite(values).all()):
            values = np.full((1, 1), math.nan)
        figures = {
            "": float(values.mean()),
            "_standard_error": _deviation(values.mean(0)) / math.sqrt(values.shape[1]),
            "_seed_deviation": _deviation(values.mean(1)),
        }
        if self.reference and (shared := [name for name in self.images if name in self.reference.images]):
            gains = self.values(metric, shared).mean(0) - self.reference.values(metric, shared).mean(0)
            reach = (
                float(stats.t.ppf((1 + CONFIDENCE) / 2, len(shared) - 1)) * _deviation(gains) / math.sqrt(len(shared))
            )
            gain = float(gains.mean())
            figures |= {"_difference": gain, "_difference_low": gain - reach, "_difference_high": gain + reach}
        return figures


def _deviation(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


@dataclass
class Comparison:
    cells: list[Cell]
    metrics: dict[str, Metric]
    against: str | None
    notes: list[str] = field(default_factory=list)  # each names what is missing from the table, or wrong with it

    def is_best(self, cell: Cell, metric: str) -> bool:
        """Among several cells of its problem."""
        sign = {True: 1, False: -1, None: math.nan}[self.metrics[metric].higher_is_better]
        rivals = [sign * c.figures(metric)[""] for c in self.cells if c.problem == cell.problem and c is not cell]
        own = sign * cell.figures(metric)[""]
        return bool(rivals) and not math.isnan(own) and not any(rival > own for rival in rivals)

    def records(self) -> list[dict[str, Any]]:
        endings = ["", "_standard_error", "_seed_deviation"] + [
            "_difference",
            "_difference_low",
            "_difference_high",
        ] * bool(self.against)
        records = []
        for cell in self.cells:
            is_test = not cell.runs[0].curve
            counts = {"runs": len(cell.runs), "images": len(cell.images) if is_test else None}
            figures = {m + ending: cell.figures(m).get(ending, math.nan) for m in self.metrics for ending in endings}
            known = {key: None if math.isnan(value) else value for key, value in figures.items()}
            unconverged = {"unconverged": sum(run.unconverged for run in cell.runs) if is_test else None}
            records.append(cell.row | cell.column | counts | known | unconverged)
        return records


def comparison_of(
    folder: Path,
    choice_for: Callable[[str, object], str | None],
    rows: Sequence[str] = (),
    columns: Sequence[str] = (),
    against: str | None = None,
    metrics: Sequence[str] = (),
) -> Comparison:
    """`choice_for(group, target)` gives the name that a user knows a `_target_` by."""
    runs, unfinished = read_runs(folder)
    for run in runs:
        run.settings["scored_on"] = "validation" if run.curve else "test"
        for key in [key for key in run.settings if key.endswith("._target_")]:
            group, target = key.split(".")[-2], run.settings[key]
            run.settings[key] = (group != "method" and choice_for(group, target)) or str(target).rpartition(".")[2]
    across = [_key_for(name, runs) for name in columns]
    down = [_key_for(name, runs) for name in rows] or [key for key in ["method.name"] if key not in across]
    if both := set(down) & set(across):
        raise ReconError(f"{both.pop()} cannot be both rows and columns. Leave one out.")
    notes = [f"No result: {name}" for name in unfinished]
    cells = _cells(runs, down, across)
    for cell in cells:
        notes += _keep_models_apart(cell, folder)
    cells = _cells([run for cell in cells for run in cell.runs], down, across)
    for cell in cells:
        name = describe(cell.row | cell.column)
        if count := sum(run.unconverged for run in cell.runs):
            notes.append(f"Not converged: {count} of the solves of {name}")
        if missing := {image for run in cell.runs for image in run.scores} - set(cell.images):
            notes.append(f"Left out of {name}, since some seeds lack them: {', '.join(sorted(missing))}")
    if against is not None:
        notes += _pair(cells, against)
    return Comparison(cells, _metrics(runs, metrics), against, notes)


def describe(label: dict[str, Any]) -> str:
    return ", ".join(str(v) if key == "method" else f"{key}={v}" for key, v in label.items() if v is not None)


def _metrics(runs: list[Run], wanted: Sequence[str]) -> dict[str, Metric]:
    added = {name: Metric(name, None, up) for run in runs for name, up in run.higher_is_better.items()}
    costs = {name: METRICS[name] for name in ("input_psnr", "steps", "seconds")}
    known = {name: metric for name, metric in METRICS.items() if name not in costs} | added | costs
    known = {k: v for k, v in known.items() if any(k in scores for run in runs for scores in run.scores.values())}
    for name in (name for name in wanted if name not in known):
        raise unknown_name("metric", name, known)
    return {name: known[name] for name in wanted} or known


def _key_for(name: str, runs: list[Run]) -> str:
    """A setting of the evaluation, or of the training where only that varies."""
    present = {key for run in runs for key in run.settings}
    spellings = (prefix + name + ending for prefix in ("", "training.") for ending in ("", ".name", "._target_"))
    if not (keys := [key for key in spellings if key in present]):
        raise unknown_name("setting", name, map(_heading, present))
    return next((key for key in keys if len({str(r.settings[key]) for r in runs if key in r.settings}) > 1), keys[0])


def _heading(key: str) -> str:
    name = re.sub(r"\.(name|_target_)$", "", key)
    return f"{name}.name" if name in METRICS else name


def _setting(run: Run, key: str) -> Any:
    return None if not run.curve and INCIDENTAL_TO_A_TEST.fullmatch(key) else run.settings.get(key)


def _cells(runs: list[Run], down: list[str], across: list[str]) -> list[Cell]:
    """A further setting earns a place only by telling apart runs that the earlier ones do not. Coarse ones go first."""
    keys = [key for key in dict.fromkeys(k for run in runs for k in run.settings) if not INCIDENTAL.fullmatch(key)]
    is_mixed = len({run.settings["scored_on"] for run in runs}) > 1
    down = down + ["scored_on"] * (is_mixed and "scored_on" not in down + across)

    def rank(key: str) -> tuple[object, ...]:
        return (
            key != "method.name",
            key.endswith("files") or key == "model",
            key.startswith("training."),
            key.count("."),
            not key.endswith((".name", "_target_")),
        )

    for key in sorted(keys, key=rank):
        # The last release kept nothing of a checkpoint's training, which is no difference in it.
        known = [
            run
            for run in runs
            if not key.startswith("training.") or any(k.startswith("training.") for k in run.settings)
        ]
        if any(len({str(_setting(run, key)) for run in group}) > 1 for group in _groups(known, down + across)):
            down = [*down, key]
    return [
        Cell(*({_heading(key): _setting(group[0], key) for key in part} for part in (down, across)), group)  # type: ignore[call-arg,arg-type]
        for group in _groups(runs, down + across)
    ]


def _groups(runs: list[Run], keys: list[str]) -> Iterable[list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[tuple(str(_setting(run, key)) for key in keys)].append(run)
    return groups.values()


def _keep_models_apart(cell: Cell, folder: Path) -> list[str]:
    """Other weights under the same settings and seed are another model, and the same ones are no new seed."""
    first: dict[object, Run] = {}
    repeats = [run for run in cell.runs if first.setdefault((run.seeds, run.weights), run) is not run]
    cell.runs = list(first.values())
    weights_by_seed = defaultdict(set)
    for run in cell.runs:
        weights_by_seed[run.settings.get("seed" if run.curve else "training.seed")].add(run.weights)
    is_unknown = None in weights_by_seed and len({run.weights for run in cell.runs}) > 1
    if is_unknown or any(len(weights) > 1 for weights in weights_by_seed.values()):
        for run in cell.runs:
            run.settings["model"] = run.settings.get("checkpoint") or str(run.folder.relative_to(folder))
    return [f"Counted once, since it repeats another run: {run.folder.relative_to(folder)}" for run in repeats]


def _pair(cells: list[Cell], against: str) -> list[str]:
    """Each cell with the one so named that has its problem, and most of its other settings."""

    def label(cell: Cell) -> dict[str, Any]:
        return {"method": cell.runs[0].settings.get("method.name")} | {
            k: str(v) for k, v in (cell.row | cell.column).items()
        }

    def is_named(key: str, value: str) -> bool:
        return against in (value, f"{key}={value}", f"{key.removeprefix('training.')}={value}")

    if any(cell.runs[0].curve for cell in cells):
        raise ReconError(
            "against pairs images, and training runs keep no score for each. Run recon evaluate checkpoint=FOLDER "
            "first."
        )
    if not (named := [cell for cell in cells if any(is_named(*item) for item in label(cell).items())]):
        methods = ", ".join(dict.fromkeys(label(cell)["method"] for cell in cells))
        raise ReconError(
            f"No run is '{against}'; the methods are {methods}. Score it by adding baselines=[{against}] to recon "
            f"evaluate."
        )
    notes = []
    for cell in (cell for cell in cells if cell not in named):
        likeness = {
            other: len(label(other).items() & label(cell).items()) for other in named if other.problem == cell.problem
        }
        best = [other for other, count in likeness.items() if count == max(likeness.values())]
        if len(best) > 1:
            raise ReconError(
                f"against={against} names several rows. Give a setting that only one has, as in against=KEY=VALUE."
            )
        if best:
            cell.reference = best[0]
        else:
            notes.append(
                f"Not paired, since {against} was not scored on its physics, noise and data: "
                f"{describe(cell.row | cell.column)}"
            )
    return notes
