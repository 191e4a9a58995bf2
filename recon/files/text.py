"""A matrix typed as text or saved by a spreadsheet: a kernel or a mask."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from recon.errors import ReconError
from recon.files.picture import Picture, from_array
from recon.files.request import Request, listed, shown
from recon.notes import Note

BYTES_PER_VALUE = 32
COORDINATES = {"x": "X", "col": "X", "column": "X", "y": "Y", "row": "Y", "z": "Z", "plane": "Z", "slice": "Z"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*|^```.*")  # not a spreadsheet's error, such as #DIV/0!
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


Row = tuple[int, list[str]]  # the number of a line, and its cells


def read(path: Path, request: Request) -> Picture:
    request.admit((path.stat().st_size // BYTES_PER_VALUE,))
    text = _without_brackets(_decode(path.read_bytes()))
    title, lines = _numeric_lines(text)
    if len(lines) == 1 and re.search(r"\d[ ,] ?[-\d.]+ *;.* ", lines[0][1]) and "; " in lines[0][1]:
        lines = [(lines[0][0], row) for row in lines[0][1].split(";") if row.strip()]  # 1 2 1; 2 4 2; 1 2 1
    separator = _separator([line for _, line in lines])
    cells = _without_padding([(number, _cells(line, separator)) for number, line in lines])
    cells, is_labelled = _without_labels(_cells(title, separator), cells)
    matrix = np.array([[_number(cell, number) for cell in row] for number, row in cells])
    numbers = [cell for _, row in cells for cell in row if "," in cell]
    if numbers and all(_THOUSANDS.fullmatch(cell) for cell in numbers):
        raise ReconError(f"'{numbers[0]}' could be a decimal or a thousand. Write it with a point, or no comma.")
    if (grid := _listed_grid(matrix, _cells(title, separator))) is not None:
        return Picture(grid, "ZYX"[-grid.ndim :], notes=(Note("table", {"shape": shown(grid.shape)}),))
    if not is_labelled:
        _refuse_counters(cells)
    if (count := _planes([number for number, _ in cells], matrix.shape[1])) > 1:
        return Picture(matrix.reshape(count, -1, matrix.shape[1]), "ZYX", notes=(Note("planes", {"count": count}),))
    return from_array(matrix, notes=(Note("row_names"),) * is_labelled)


def _listed_grid(matrix: np.ndarray, title: list[str]) -> np.ndarray | None:
    """The values of a table with a row for each place, as in x,y,value; None for any other."""
    if matrix.shape[1] not in (3, 4):
        return None
    names = [re.split(r"[^a-z]", name.lower())[0] for name in title if name][-matrix.shape[1] :]
    if len(names) == matrix.shape[1] and len(values := [i for i, n in enumerate(names) if n not in COORDINATES]) == 1:
        order = sorted(range(len(names)), key=values.__contains__)  # with the values last
        matrix, names = matrix[:, order], [names[i] for i in order]
    axes = "".join(COORDINATES.get(name, "?") for name in names[:-1])
    is_named = sorted(axes) == sorted("ZYX"[4 - matrix.shape[1] :])
    levels, places = zip(*(np.unique(column, return_inverse=True) for column in matrix.T[:-1]), strict=True)
    shape = tuple(map(len, levels))
    is_full = math.prod(shape) == len(matrix) == len(set(zip(*places, strict=True)))
    is_grid = is_full and all(len(its) < 3 or np.ptp(np.diff(its)) < 0.01 * np.diff(its).mean() for its in levels)
    if not is_named and not (is_grid and sorted(shape)[-2] > 1):
        return None
    if not is_grid:
        raise ReconError("it lists places that do not fill an even grid, each once. List the zeros too.")
    grid = np.empty(shape)
    grid[places] = matrix[:, -1]
    if not is_named and not (grid.ndim == 2 and np.array_equal(grid, grid.T)):
        raise ReconError("it seems to list a value for each place. Name its columns in a first line, as in x,y,value.")
    return grid.transpose([axes.index(axis) for axis in "ZYX"[-grid.ndim :]]) if is_named else grid


def _planes(numbers: list[int], width: int) -> int:
    """How many blocks the lines of these numbers form. A square is one matrix, however its rows are spaced."""
    gaps = np.diff(numbers)
    heights = [len(block) for block in np.split(numbers, np.flatnonzero(gaps > gaps.min(initial=numbers[-1])) + 1)]
    if len(numbers) == width or (len(set(heights)) > 1 and len(numbers) < width):
        return 1
    if len(set(heights)) > 1:
        raise ReconError(
            f"blank lines part it into blocks of {listed(heights)} rows. Remove them, or give each plane the same rows."
        )
    return len(heights)


def _without_padding(rows: list[Row]) -> list[Row]:
    """Spreadsheets pad a table with empty columns. Short rows get empty cells."""
    used = [i for _, row in rows for i, cell in enumerate(row) if cell]
    first, stop = min(used), max(used) + 1
    return [(number, (row + [""] * stop)[first:stop]) for number, row in rows]


def _without_labels(title: list[str], rows: list[Row]) -> tuple[list[Row], bool]:
    """pandas and R leave the corner above a table's row names empty, or leave it out."""
    width, first = len(rows[0][1]), rows[0][1]
    has_numbered_columns = not all(first) and (not first[0] or first[0] == "0")
    title, body = (first, rows[1:]) if has_numbered_columns else (title, rows)
    names, labels = [name for name in title if name], [row[0] for _, row in body]
    are_alike = len({name.rstrip("0123456789") for name in names}) == 1  # V1, V2, V3
    is_header = _counts(names) or (not has_numbered_columns and (are_alike or title == ["", *names]))
    is_index = _counts(labels) or (all(labels) and not any(map(_is_number, labels)))
    if body and len(names) == width - 1 > 0 and is_header and is_index:
        return [(number, row[1:]) for number, row in body], True
    return rows, False


def _counts(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..., written as whole numbers."""
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _refuse_counters(rows: list[Row]) -> None:
    """A first row or column that counts up may be a kernel's, as in 1 2 3, 4 5 6, 7 8 9, unless more gives it away."""
    cells = np.array([row for _, row in rows])
    for table, where, what in ((cells, f"line {rows[0][0]}", "column"), (cells.T, "its first column", "row")):
        height, width = table.shape
        has_decimals = any(not cell.lstrip("-").isdigit() for cell in table[1:].ravel())
        leaves_a_kernel = height == width + 1 or (table[0, 0] == "0" and height % 2 == 0 and height != width)
        if height > 1 and width > 2 and _counts(table[0].tolist()) and (has_decimals or leaves_a_kernel):
            raise ReconError(
                f"{where} looks like {what} numbers, not values. Delete it; or if it does hold values, write them "
                "with a decimal point."
            )


def _without_brackets(text: str) -> str:
    """Lists as Python, NumPy, torch, R and JSON print them, with a row on each line."""
    if re.search(r"\[\s*\[\s*\[", text):
        raise ReconError("it lists an array of three or more axes. Save it as .npy or .tif.")
    if nested := re.search(
        r"\[\s*(\[.*\])[\s,]*\]", "\n".join(_COMMENT.sub("", line) for line in text.splitlines()), re.DOTALL
    ):
        return "\n".join(" ".join(row.split()).rstrip(",") for row in re.findall(r"\[([^][]*)\]", nested[1]))
    return re.sub(r"[\[\]]", "", re.sub(r"\[\d+,\]|\[,\d+\]", "", text))


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")  # only a title can differ between code pages
    return re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFKC", text)).replace("\u2212", "-")


def _numeric_lines(text: str) -> tuple[str, list[tuple[int, str]]]:
    """The last line of words above the values, and the numbered lines that hold those."""
    title = ""
    lines: list[tuple[int, str]] = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", raw)
        words = re.findall(r"[^\s,;|\"']+", line)
        numeric = [word for word in words if _is_number(word)]
        # A first row with one slip in it is a row with an error, not a title to pass over.
        if words and (
            lines or (2 * len(numeric) > len(words) or (numeric and words[0] == numeric[0] and len(words) < 3))
        ):
            lines.append((number, line))
        elif words:
            title = line
    if not lines:
        raise ReconError("it holds no rows of numbers. Type one row of values on each line.")
    return title, lines


def _separator(lines: list[str]) -> str | None:
    """The separator of cells; None for spaces. Beside any but a comma, a comma is a decimal mark."""
    for candidate in ";|\t":
        if any(candidate in line.strip().rstrip(";") for line in lines):
            return candidate
    spaced = any(re.search(r"[\d.\"] +[-+\d.\"]", line) for line in lines)
    return "," if not spaced and any("," in line for line in lines) else None


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip(" \t\"'") for cell in _split(line, separator)]


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.rstrip("; ").split()
    return re.split(
        rf'{re.escape(separator)}(?=(?:[^"]*"[^"]*")*[^"]*$)' if '"' in line else re.escape(separator),
        line.rstrip("; "),
    )


def _is_number(word: str) -> bool:
    try:
        _value(word)
    except (ValueError, ZeroDivisionError):
        return False
    return True


def _value(cell: str) -> float:
    numerator, _, denominator = cell.replace(",", ".").partition("/")
    return float(numerator) / float(denominator or 1)


def _number(cell: str, line: int) -> float:
    if not _is_number(cell):
        problem = f"'{cell[:20]}' is not a number" if cell else "a value is missing"
        raise ReconError(f"on line {line}, {problem}. Give every row the same count of plain numbers.")
    return _value(cell)
