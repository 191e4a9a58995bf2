"""The figures of a comparison, at the size of a printed page's width."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogFormatter, ScalarFormatter
from scipy import ndimage

from recon.errors import ReconError, unknown_name
from recon.evaluation.compare import Cell, Comparison, describe
from recon.evaluation.images import image_path, read_image
from recon.evaluation.runs import CURVES_FILE, VALIDATION, image_of, read_table
from recon.evaluation.scores import as_bytes, on_one_scale

WIDTH = 7.0  # inches
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "legend.frameon": False,
}
MARKERS, INSET_COLOUR, MOST_ACROSS = "osD^v<>PX*", "#ffcc00", 6


class Zoom(NamedTuple):
    image: str
    box: tuple[int, ...] | None = None  # its left column, top row and side

    @classmethod
    def of(cls, text: str) -> "Zoom":
        name, _, box = text.rpartition(":")
        if name and re.fullmatch(r"\d+,\d+,[1-9]\d*", box):
            return cls(name, tuple(map(int, box.split(","))))
        if name and re.fullmatch(r"[-\d.,]*", box):
            raise ReconError(f"zoom takes IMAGE:LEFT,TOP,SIDE in whole pixels, as in zoom={name}:40,40,32.")
        return cls(text)


def figures(comparison: Comparison, zoom: Zoom | None) -> Iterator[tuple[str, Figure]]:
    """By name, each that the runs have the data for."""
    if picture := _reconstructions(comparison, zoom):
        yield "reconstructions", picture
    if picture := _curves(comparison):
        yield "curves", picture
    yield "comparison", _scores(comparison)


def _by_problem(cells: list[Cell]) -> dict[str, dict[str, Cell]]:
    """Each problem under the settings that tell it from the others, and its cells under the rest of theirs."""
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.problem].append(cell)
    keys = [key for key in cells[0].row | cells[0].column if key.startswith(("physics", "noise", "data", "scored_on"))]
    named: dict[str, dict[str, Cell]] = {}
    for number, group in enumerate(groups.values(), 1):
        labels = [cell.row | cell.column for cell in group]
        shared = {key: labels[0][key] for key in keys if all(label[key] == labels[0][key] for label in labels)}
        title = describe(shared) if describe(shared) not in named else f"{describe(shared)} problem {number}".strip()
        rest = ({k.removeprefix("training."): v for k, v in label.items() if k not in shared} for label in labels)
        named[title] = {describe(label) or "result": cell for label, cell in zip(rest, group, strict=True)}
    return named


def _styles(problems: dict[str, dict[str, Cell]]) -> dict[str, dict[str, Any]]:
    """A marker too, for print in grey."""
    names = dict.fromkeys(name for cells in problems.values() for name in cells)
    return {
        name: {"color": f"C{i % 10}", "marker": MARKERS[(i + i // 10) % 10], "markersize": 3.5}
        for i, name in enumerate(names)
    }


def _scores(comparison: Comparison) -> Figure:
    """Each cell's mean with its standard error, its seeds, and for training runs the validation curves."""
    metric, problems = next(iter(comparison.metrics)), _by_problem(comparison.cells)
    title, styles = comparison.metrics[metric].title, _styles(problems)
    trained = any(run.curve for cell in comparison.cells for run in cell.runs)
    figure = Figure((WIDTH, max(2.2, 0.8 + 0.22 * len(comparison.cells))), layout="constrained")
    scores, *curves = figure.subplots(1, 1 + trained, squeeze=False)[0]
    names: list[str] = []
    for problem, cells in problems.items():
        for name, cell in cells.items():
            shown, place = cell.figures(metric), len(names)
            names.append(re.sub(r"=[^,=]+([^,=]{28})", r"=…\1", ", ".join(filter(None, (name, problem)))))
            scores.errorbar(shown[""], place, xerr=np.nan_to_num(shown["_standard_error"]), capsize=2, **styles[name])
            if cell.runs[1:] and cell.images:
                scores.plot(cell.values(metric).mean(1), [place] * len(cell.runs), "|", color="0.2", markersize=8)
            for run in (run for run in cell.runs if run.curve):
                curves[0].plot(*zip(*run.curve, strict=True), linewidth=1, **styles[name])
    explained = (
        f"{title}; ticks are seeds" if trained else f"{title}, with its standard error over images; ticks are seeds"
    )
    scores.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5), xlabel=explained)
    for axes in curves:
        has_truth = any("psnr" in run.scores.get(VALIDATION, ()) for cell in comparison.cells for run in cell.runs)
        axes.set(xlabel="training step", ylabel="validation PSNR (dB)" if has_truth else "validation loss")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure


def _mean_curve(cell: Cell) -> np.ndarray | None:
    """Steps, seconds and PSNR as three rows. A solve that has stopped keeps its last figures."""
    solves = defaultdict(list)
    for run in (run for run in cell.runs if not run.curve and (run.folder / CURVES_FILE).exists()):
        for row in read_table(run.folder / CURVES_FILE):
            solves[run.folder, image_of(row)].append([float(row[key]) for key in ("step", "seconds", "psnr")])
    if not (lines := [np.array(points).T for (_, image), points in solves.items() if image in cell.images]):
        return None
    steps = np.unique(np.concatenate([line[0] for line in lines]))
    return np.array([steps, *np.mean([[np.interp(steps, line[0], y) for y in line[1:]] for line in lines], 0)])


def _curves(comparison: Comparison) -> Figure | None:
    problems = _by_problem(comparison.cells)
    lines = {
        p: {n: c for n, cell in cells.items() if (c := _mean_curve(cell)) is not None} for p, cells in problems.items()
    }
    if not (lines := {problem: curves for problem, curves in lines.items() if curves}):
        return None
    styles = _styles(problems)
    figure = Figure((WIDTH, 0.2 * math.ceil(len(styles) / 3) + 2.1 * len(lines)), layout="constrained")
    handles = {}
    for pair, (problem, curves) in zip(
        figure.subplots(len(lines), 2, sharex="col", sharey="row", squeeze=False), lines.items(), strict=True
    ):
        for row, (axes, unit) in enumerate(zip(pair, ("step", "seconds an image"), strict=True)):
            for name, curve in curves.items():
                (handles[name],) = axes.plot(curve[row], curve[2], linewidth=1, markevery=[-1], **styles[name])
            axes.set(xscale="log", xlabel=unit, title=problem)
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0.8, 0.3)))
            axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
            axes.grid(alpha=0.3)
        pair[0].set_ylabel("PSNR (dB)")
        for axes in pair:
            axes.label_outer()
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=min(len(handles), 3))
    return figure


def _reconstructions(comparison: Comparison, zoom: Zoom | None) -> Figure | None:
    """A row for each problem: the input, each cell's first seed, and the truth."""
    kept = [cell for cell in comparison.cells if cell.runs[0].settings.get("save_images") and cell.images]
    if not kept:
        if zoom:
            raise ReconError("zoom needs the reconstructions. Run recon evaluate with save_images=true.")
        return None
    names = list(dict.fromkeys(name for cell in kept for name in cell.images))
    name, box = zoom or Zoom(names[0])
    if name not in names:
        raise unknown_name("image", name, names)
    rows = []
    for problem, cells in _by_problem([cell for cell in kept if name in cell.images]).items():
        runs = {title: cell.runs[0] for title, cell in cells.items()}
        first = next(iter(runs.values()))
        panels = [("input", first, "input", "input_psnr"), *((t, run, "result", "psnr") for t, run in runs.items())]
        panels += [("truth", first, "truth", "")] * ("psnr" in first.scores[name])
        try:
            images = [read_image(image_path(run.folder, kind, name))[None] for _, run, kind, _ in panels]
        except (OSError, ValueError) as error:
            raise ReconError(f"A saved image cannot be read ({error}). Run recon evaluate again.") from error
        pictures = [as_bytes(image[0]) for image in on_one_scale(images)]
        titles = [
            t.replace(", ", "\n") + (f"\n{run.scores[name][k]:.2f} dB" if k in run.scores[name] else "\n")
            for t, run, _, k in panels
        ]
        window = _checked(box, pictures[-1]) if box else _most_detailed(pictures[-1])
        count = math.ceil(len(panels) / math.ceil(len(panels) / MOST_ACROSS))
        rows += [
            (problem, window, titles[i : i + count], pictures[i : i + count]) for i in range(0, len(panels), count)
        ]
    across = max(len(row[2]) for row in rows)
    heights = [
        WIDTH / across * 0.94 * row[3][0].shape[0] / row[3][0].shape[1]
        + 0.14 * (2.2 + max(t.count("\n") for t in row[2]))
        for row in rows
    ]
    figure = Figure((WIDTH, sum(heights)), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.01, h_pad=0.02, wspace=0.01)  # type: ignore[union-attr,call-arg]
    for grid, (problem, window, titles, pictures) in zip(
        figure.subplots(len(rows), across, squeeze=False), rows, strict=True
    ):
        for axes, title, picture in zip(grid, titles, pictures, strict=False):
            _panel(axes, picture, window, title)
        for axes in grid[len(titles) :]:
            axes.axis("off")
        grid[0].set_ylabel(problem.replace(", ", "\n"))
    return figure


def _checked(box: tuple[int, ...], picture: np.ndarray) -> tuple[int, ...]:
    (left, top, side), (height, width) = box, picture.shape[:2]
    if left + side > width or top + side > height:
        raise ReconError(
            f"The zoom reaches beyond the image, which is {width} wide and {height} high. Move or shrink it."
        )
    return box


def _most_detailed(picture: np.ndarray) -> tuple[int, ...]:
    side = max(min(picture.shape[:2]) // 6, 1)
    edges = np.abs(ndimage.laplace(np.atleast_3d(picture).mean(2)))
    sums = ndimage.uniform_filter(edges, side, origin=-(side // 2))[
        : len(edges) - side + 1, : edges.shape[1] - side + 1
    ]
    top, left = np.unravel_index(sums.argmax(), sums.shape)
    return int(left), int(top), side


def _panel(axes: Axes, picture: np.ndarray, box: tuple[int, ...], title: str) -> None:
    """The inset lies in the corner that is farthest from its box."""
    (left, top, side), (height, width) = box, picture.shape[:2]
    look: Any = {"cmap": "gray", "vmin": 0, "vmax": 255}
    axes.imshow(picture, **look)
    axes.add_patch(Rectangle((left - 0.5, top - 0.5), side, side, fill=False, color=INSET_COLOUR, linewidth=0.6))
    wide, high = (0.48 * min(height, width) / length for length in (width, height))
    inset = axes.inset_axes(
        ((1 - wide) * (2 * left + side <= width), (1 - high) * (2 * top + side > height), wide, high)
    )
    inset.imshow(picture[top : top + side, left : left + side], interpolation="nearest", **look)
    inset.spines[:].set(color=INSET_COLOUR, linewidth=0.6)
    inset.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.set(xticks=[], yticks=[], title=title)
