"""A folder of runs as a table and figures: `recon.compare`, and the files of `recon compare`."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib

from recon.evaluation.compare import Comparison, comparison_of
from recon.evaluation.figures import STYLE, Zoom, figures
from recon.evaluation.tables import csv_text, write_figure
from recon.evaluation.typesetting import latex, markdown
from recon.files.atomic import write_text
from recon.files.paths import user_path
from recon.models.config import choice_for

Names = str | Sequence[str] | None
KINDS = ("png", "pdf")


def compare(
    folder: str | PathLike[str],
    rows: Names = None,
    columns: Names = None,
    against: str | None = None,
    metrics: Names = None,
) -> list[dict[str, Any]]:
    """The table of `recon compare` as plain records, one for each group of runs that differ only in their seeds.

    It writes nothing. What the command would note under its table is a warning.

    Args:
        folder: Holds runs of `recon evaluate` or `recon train`, at any depth.
        rows: Settings to name each record by, such as "method". Any other that tells runs apart is added.
        columns: More such settings, which the command lays across its table.
        against: A method's name, or "KEY=VALUE", from which the differences are taken.
        metrics: Those to give; by default all.

    Returns:
        Each record has its settings; "runs", "images" and "unconverged"; and for a metric such as "psnr" its mean,
        "psnr_standard_error" over the images and "psnr_seed_deviation". With `against` it also has "psnr_difference",
        and that one's 95% interval as "psnr_difference_low" and "_high". What is not known is None.
    """
    comparison = compared(folder, rows, columns, against, metrics)
    for note in comparison.notes:
        warnings.warn(note, stacklevel=2)
    return comparison.records()


def compared(
    folder: str | PathLike[str],
    rows: Names = None,
    columns: Names = None,
    against: str | None = None,
    metrics: Names = None,
) -> Comparison:
    return comparison_of(user_path(folder), choice_for, _listed(rows), _listed(columns), against, _listed(metrics))


def _listed(names: Names) -> list[str]:
    return (
        [name.strip() for name in names.strip("[]").split(",")]
        if isinstance(names, str) and names
        else list(names or ())
    )


def write_comparison(comparison: Comparison, folder: Path, zoom: str | None = None) -> list[Path]:
    """The figures are made first, so that a wrong `zoom` leaves the earlier files as they were."""
    with matplotlib.rc_context(STYLE):
        drawn = dict(figures(comparison, Zoom.of(zoom) if zoom else None))
        texts = {"md": markdown(comparison), "tex": latex(comparison), "csv": csv_text(comparison.records())}
        for kind, text in texts.items():
            write_text(folder / f"comparison.{kind}", text)
        for name, figure in drawn.items():
            for kind in KINDS:
                write_figure(figure, folder / f"{name}.{kind}")
    return [
        *(folder / f"comparison.{kind}" for kind in texts),
        *(folder / f"{n}.{kind}" for n in drawn for kind in KINDS),
    ]
