"""A comparison as Markdown, and as LaTeX that needs no package."""

import math
import re
import unicodedata
from itertools import compress
from typing import NamedTuple

from recon.evaluation.compare import CONFIDENCE, Cell, Comparison, describe

COSTS = ("input_psnr", "steps", "seconds")  # shown without their spread
GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
SIGNS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$", "−": "$-$"}
SIGNS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "\n": " "}
SIGNS |= {sign: "\\" + sign for sign in "&%$#_{}"}


class Entry(NamedTuple):
    text: str
    rest: str = ""  # follows the text, and is never bold
    is_bold: bool = False


def markdown(comparison: Comparison) -> str:
    def shown(entry: Entry) -> str:
        return (f"**{entry.text}**" if entry.is_bold else markdown_text(entry.text)) + entry.rest

    rows = [[shown(entry).replace("−", "-") for entry in row] for row in _entries(comparison)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    table = "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)
    return table + "".join(f"\n{markdown_text(line)}\n" for line in (caption(comparison), *comparison.notes))


def markdown_text(text: str) -> str:
    return re.sub(r"([][|<>\\*`&~$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.)", r"\\\1", text).replace("\n", " ")


def latex(comparison: Comparison) -> str:
    """A `tabular`, under comments that hold its caption."""

    def shown(entry: Entry) -> str:
        return (rf"\textbf{{{_latex(entry.text)}}}" if entry.is_bold else _latex(entry.text)) + _latex(entry.rest)

    entries, labels = _entries(comparison), len(comparison.cells[0].row)
    first, *rest = (" & ".join(map(shown, row)) + r" \\" for row in entries)
    comments = [f"% {_latex(line)}" for line in (caption(comparison), *comparison.notes)]
    start = rf"\begin{{tabular}}{{{'l' * labels}{'r' * (len(entries[0]) - labels)}}}"
    return "\n".join([*comments, start, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}", ""])


def _latex(text: str) -> str:
    def spelled(sign: str) -> str:
        if sign in SIGNS or (sign.isascii() and sign.isprintable()):
            return SIGNS.get(sign, sign)
        name = unicodedata.name(sign, "")
        if (letter := name.removeprefix("GREEK SMALL LETTER ").lower().replace("lamda", "lambda")) in GREEK.split():
            return f"$\\{letter}$"
        is_accented = sign < "ſ" and re.fullmatch(
            r"LATIN \w+ LETTER \w WITH (ACUTE|GRAVE|DIAERESIS|CIRCUMFLEX|TILDE|CARON)", name
        )
        return sign if is_accented else f"U+{ord(sign):04X}"  # pdfLaTeX stops at a sign that its fonts lack

    return "".join(map(spelled, text))


def caption(comparison: Comparison) -> str:
    cells = comparison.cells

    def counted(counts: set[int], noun: str) -> str:
        return f"n = {min(counts)}{f' to {max(counts)}' * (len(counts) > 1)} {noun}{'s' * (max(counts) > 1)}"

    seeds, tests = counted({len(c.runs) for c in cells}, "seed"), [cell for cell in cells if not cell.runs[0].curve]
    sentences = [
        f"In brackets is the standard deviation over {seeds}."
        if any(c.runs[1:] for c in cells)
        else "Each figure is of one seed."
    ]
    if tests:
        images = counted({len(cell.images) for cell in tests}, "image")
        sentences.insert(0, f"Mean ± standard error over {images}, each averaged over the seeds.")
    if len(tests) < len(cells):
        sentences.append("A training run counts with its best validation.")
    if comparison.against:
        sentences.append(
            f"The difference from {comparison.against} is paired by image, with its {CONFIDENCE:.0%} interval "
            f"(Student's t), which leaves out the spread over seeds."
        )
    if any(comparison.is_best(cell, metric) for cell in cells for metric in comparison.metrics):
        sentences.append("Bold is the best on the same physics, noise and data.")
    return " ".join(sentences)


def _entries(comparison: Comparison) -> list[list[Entry]]:
    """The header and the rows. With columns, each has the metrics that are not costs."""
    cells, metrics, first = comparison.cells, comparison.metrics, next(iter(comparison.metrics))
    has_columns = bool(cells[0].column)
    names = ([name for name in metrics if name not in COSTS] or list(metrics)) if has_columns else list(metrics)
    columns = list(dict.fromkeys(describe(cell.column) for cell in cells))
    rows: dict[tuple[str, ...], dict[str, Cell]] = {}
    for cell in cells:
        label = tuple("" if value is None else str(value) for value in cell.row.values())
        rows.setdefault(label, {})[describe(cell.column)] = cell
    parts = [(column, name, False) for name in names for column in columns]
    parts[len(columns) : len(columns)] = [(column, first, True) for column in columns] * bool(comparison.against)
    header = [*cells[0].row, *["runs"] * (not has_columns)]
    for column, name, is_gain in parts:
        title = f"{metrics[name].title} − {comparison.against}" if is_gain else metrics[name].title
        header.append(f"{title}, {column}" if column else title)
    table = [[Entry(text) for text in header]]
    for label, by_column in rows.items():
        row = [Entry(text) for text in (*label, *(str(len(c.runs)) for c in by_column.values() if not has_columns))]
        table.append(
            row + [_entry(comparison, by_column.get(column), name, is_gain) for column, name, is_gain in parts]
        )
    is_used = [any(row[i].text for row in table[1:]) or i < len(cells[0].row) for i in range(len(header))]
    return [list(compress(row, is_used)) for row in table]


def _entry(comparison: Comparison, cell: Cell | None, metric: str, is_gain: bool) -> Entry:
    if cell is None or not any(metric in scores for run in cell.runs for scores in run.scores.values()):
        return Entry("")
    figures, digits = cell.figures(metric), comparison.metrics[metric].digits

    def number(ending: str, sign: str = "") -> str:
        value = figures.get(ending, math.nan)
        return (
            ""
            if math.isnan(value)
            else format(
                value, f"{sign}.{2 if ending.startswith('_s') else 4}g" if digits is None else f"{sign}.{digits}f"
            ).replace("-", "−")
        )

    if is_gain:
        low, high = number("_difference_low", "+"), number("_difference_high", "+")
        return Entry(number("_difference", "+"), f" ({low} to {high})" * bool(low))
    error, deviation = number("_standard_error"), number("_seed_deviation")
    spread = "" if metric in COSTS else f" ± {error}" * bool(error) + f" ({deviation})" * bool(deviation)
    return Entry(number("") or "failed", spread, comparison.is_best(cell, metric))
