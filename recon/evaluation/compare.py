"""A folder of runs as one table and one figure."""

import csv
import io
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from matplotlib.figure import Figure

from recon.errors import ReconError
from recon.evaluation.tables import csv_text, mean_and_error
from recon.files.atomic import atomic, write_text

METRICS = {
    "psnr": ("PSNR (dB)", 2),
    "ssim": ("SSIM", 3),
    "lpips": ("LPIPS", 3),
    "accuracy": ("accuracy", 4),
    "loss": ("loss", 5),
    "misfit": ("misfit", 3),
    "steps": ("steps", 1),
    "seconds": ("seconds", 2),
}
# These do not make two runs different experiments.
INCIDENTAL = ("seed", "output_dir", "sweep", "resume", "logger", "checkpoint", "optimizer.total_steps", "files")


@dataclass
class Run:
    folder: Path
    settings: dict[str, Any]
    rows: list[dict[str, float]]  # one an image, or the best validation of a training run
    curve: list[tuple[int, float]]  # of a training run's validation PSNR, or loss


@dataclass
class Row:
    label: dict[str, str]
    runs: list[Run]

    def figure(self, metric: str) -> tuple[float, float]:
        return mean_and_error([row[metric] for run in self.runs for row in run.rows if metric in row])


def compare(folder: Path, choice_for: Callable[[str, object], str | None]) -> str:
    """Write `comparison.md`, `.csv`, `.tex` and `.png` into `folder`, and return the Markdown.

    `choice_for(group, target)` gives the name that a user knows a `_target_` by.
    """
    runs, unfinished = _read_runs(folder)
    for run in runs:
        for key in [key for key in run.settings if key.endswith("._target_")]:
            run.settings[key] = choice_for(key.split(".")[-2], run.settings[key]) or run.settings[key]
    rows = _grouped(runs)
    metrics = [metric for metric in METRICS if any(metric in row for run in runs for row in run.rows)]
    header = [*rows[0].label, "runs", *(METRICS[metric][0] for metric in metrics)]
    cells = [[*row.label.values(), str(len(row.runs)), *(_shown(row, metric) for metric in metrics)] for row in rows]
    markdown = _markdown(header, cells) + "".join(f"\nNo result: {_markdown_text(name)}\n" for name in unfinished)
    write_text(folder / "comparison.md", markdown)
    write_text(folder / "comparison.tex", _latex(header, cells))
    numbers = [
        {name: value for m in metrics for name, value in zip((m, f"{m}_standard_error"), row.figure(m), strict=True)}
        for row in rows
    ]
    table = [row.label | {"runs": len(row.runs)} | figures for row, figures in zip(rows, numbers, strict=True)]
    write_text(folder / "comparison.csv", csv_text(table))
    with atomic(folder / "comparison.png") as temporary:
        _figure(rows, next(m for m in ("psnr", "loss", "misfit") if m in metrics)).savefig(
            temporary, format="png", dpi=130
        )
    return markdown


def _read_runs(folder: Path) -> tuple[list[Run], list[str]]:
    if not folder.is_dir():
        raise ReconError(f"{folder} is not a folder. Give the folder of a sweep.")
    runs, unfinished = [], []
    places = {
        path.parent
        for name in ("config.yaml", "error.txt")
        for path in folder.rglob(name)
        if "wandb" not in path.relative_to(folder).parts
    }
    for place in sorted(places, key=lambda path: [part.zfill(9) for part in path.parts]):
        run = None if (place / "error.txt").exists() else _read_run(place)
        if run is None:
            unfinished.append(os.path.relpath(place, folder))
        else:
            runs.append(run)
    if not runs:
        raise ReconError(
            f"{folder} holds no finished run of `recon train` or `recon evaluate`. Give the folder of a sweep."
        )
    return runs, unfinished


def _read_run(folder: Path) -> Run | None:
    try:
        config = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
        table = list(csv.DictReader(io.StringIO((folder / "metrics.csv").read_text("utf-8"), newline="")))
        figure, pick = ("val/psnr", max) if table and "val/psnr" in table[0] else ("val/loss", min)
        validated = [row for row in table if row.get(figure)]
        curve = [(int(row["step"]) + 1, float(row[figure])) for row in validated]
        if validated:
            best = pick(validated, key=lambda row: float(row[figure]))
            table = [{key.removeprefix("val/"): value for key, value in best.items()}]
        rows = [{key: float(row[key]) for key in METRICS if row.get(key)} for row in table if row.get("steps")]
        return Run(folder, flattened(config), rows, curve) if rows else None
    except (OSError, ValueError, KeyError, AttributeError, yaml.YAMLError):
        return None


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def _grouped(runs: list[Run]) -> list[Row]:
    """Runs that differ only in their seed share a row. The columns are the settings that were varied."""
    keys = [key for key in dict.fromkeys(k for run in runs for k in run.settings) if not key.startswith(INCIDENTAL)]
    columns = ["method.name"]
    # A setting earns a column only by telling apart runs that the earlier columns do not. Coarse ones go first.
    for key in sorted(keys, key=lambda key: (key.count("."), not key.endswith("_target_"))):
        values = defaultdict(set)
        for run in runs:
            values[tuple(str(run.settings.get(column)) for column in columns)].add(str(run.settings.get(key)))
        if any(len(distinct) > 1 for distinct in values.values()):
            columns.append(key)
    rows: dict[tuple[str, ...], Row] = {}
    for run in runs:
        label = {re.sub(r"\.(name|_target_)$", "", key): _label(key, run.settings.get(key, "")) for key in columns}
        rows.setdefault(tuple(label.values()), Row(label, [])).runs.append(run)
    return list(rows.values())


def _label(key: str, value: Any) -> str:
    return str(value).rpartition(".")[2] if key.endswith("_target_") else str(value)


def _shown(row: Row, metric: str) -> str:
    (mean, error), digits = row.figure(metric), METRICS[metric][1]
    return "" if math.isnan(mean) else f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" ± {error:.{digits}f}")


def _markdown_text(text: str) -> str:
    return re.sub(r"([][|<>\\*`&~$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.)", r"\\\1", text).replace("\n", " ")


def _markdown(header: list[str], cells: list[list[str]]) -> str:
    rows = [[_markdown_text(cell) for cell in row] for row in (header, *cells)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)


def _latex(header: list[str], cells: list[list[str]]) -> str:
    words = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
    words |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    escapes = str.maketrans(words | {sign: "\\" + sign for sign in "&%$#_{}"} | {"[": "{[}"})
    first, *rest = (" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in (header, *cells))
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(header)}}}",
        r"\hline",
        first,
        r"\hline",
        *rest,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _figure(rows: list[Row], metric: str) -> Figure:
    """Each row's figure with its standard error and, for training runs, the validation curves."""
    trained = any(run.curve for row in rows for run in row.runs)
    figure = Figure(figsize=(11 if trained else 7, max(3, 1 + 0.35 * len(rows))), layout="constrained")
    scores, *curves = figure.subplots(1, 1 + trained, squeeze=False)[0]
    names = []
    for place, row in enumerate(rows):
        method, *others = row.label.items()
        names.append(", ".join([method[1], *(f"{k}={v[-28:]}" for k, v in others if v)]).replace("$", r"\$"))
        mean, error = row.figure(metric)
        scores.errorbar(mean, place, xerr=0 if math.isnan(error) else error, fmt="o", capsize=3, color=f"C{place % 10}")
        for run in (run for run in row.runs if run.curve):
            curves[0].plot(*zip(*run.curve, strict=True), ".-", color=f"C{place % 10}")
    scores.set(
        yticks=range(len(rows)),
        yticklabels=names,
        ylim=(len(rows) - 0.5, -0.5),
        xlabel=f"{METRICS[metric][0]}, with its standard error",
    )
    for axes in curves:
        axes.set(xlabel="training step", ylabel=f"validation {METRICS[metric][0]}")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure
