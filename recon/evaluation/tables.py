"""An evaluation's table and summary, and writing a figure."""

import csv
import io
import math
from collections import Counter
from os import PathLike
from statistics import fmean, stdev
from typing import Any

from matplotlib.figure import Figure

from recon.errors import unknown_name
from recon.evaluation.intervals import constant_width
from recon.evaluation.scores import Score
from recon.files.atomic import atomic
from recon.files.paths import user_path


def csv_text(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writerow({key: _cell(key) for key in writer.fieldnames})
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and is_formula(value) else value


def is_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(tuple("=+-@\t\r\n"))


def score_rows(scores: list[Score]) -> list[dict[str, Any]]:
    return [{"image": item.name, **item.figures, "status": item.status.value} for item in scores]


def mean_and_error(values: list[float]) -> tuple[float, float]:
    """The mean and its standard error; NaN where there are too few values."""
    if not values or not all(map(math.isfinite, values)):
        return math.nan, math.nan
    return fmean(values), stdev(values) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def summary(scores: list[Score]) -> dict[str, Any]:
    """The mean of each column, over all images: one that failed makes it null, not better."""
    means = {key: mean_and_error([item.figures.get(key, math.nan) for item in scores])[0] for key in scores[0].figures}
    error = mean_and_error([item.figures["psnr"] for item in scores if "psnr" in item.figures])[1]
    statuses = dict(Counter(item.status.value for item in scores))
    means |= {"constant_width": constant_width([item.ratios for item in scores])} if scores[0].ratios else {}
    return {"images": len(scores), **means, "psnr_standard_error": error, "status": statuses}


def write_figure(figure: Figure, path: str | PathLike[str]) -> None:
    target, kinds = user_path(path), figure.canvas.get_supported_filetypes()
    if (kind := target.suffix[1:].lower()) not in kinds:
        raise unknown_name("kind of figure", kind, kinds)
    with atomic(target) as temporary:
        figure.savefig(temporary, format=kind, dpi=300, bbox_inches="tight", pad_inches=0.03)
