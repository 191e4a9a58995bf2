"""A matrix typed as text or saved by a spreadsheet: a kernel or a mask."""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np

from recon.errors import ReconError
from recon.files.picture import Picture, Request, from_array

BYTES_PER_VALUE = 32
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*|^```.*")  # not a spreadsheet's error, such as #DIV/0!
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def read(path: Path, request: Request) -> Picture:
    request.admit((path.stat().st_size // BYTES_PER_VALUE,))
    lines = _numeric_lines(_decode(path.read_bytes()))
    if len(lines) == 1 and re.search(r"\d[ ,] ?[-\d.]+ *;.* ", lines[0][1]) and "; " in lines[0][1]:
        lines = [(lines[0][0], row) for row in lines[0][1].split(";") if row.strip()]  # 1 2 1; 2 4 2; 1 2 1
    separator = _separator([line for _, line in lines])
    cells = [(number, [cell.strip(" \t\"'") for cell in _split(line, separator)]) for number, line in lines]
    # Spreadsheets pad a table with empty columns.
    used = [i for i in range(max(len(row) for _, row in cells)) if any(row[i : i + 1] > [""] for _, row in cells)]
    used = list(range(used[0], used[-1] + 1))
    rows = [[_number(row[i] if i < len(row) else "", number) for i in used] for number, row in cells]
    numbers = [cell for _, row in cells for cell in row if "," in cell]
    if numbers and all(_THOUSANDS.fullmatch(cell) for cell in numbers):
        raise ReconError(f"'{numbers[0]}' could be a decimal or a thousand. Write it with a point, or no comma.")
    matrix = np.array(rows)
    if len(rows) == len(used) + 1 > 3 and (np.diff(matrix[0]) == 1).all():
        raise ReconError(f"line {cells[0][0]} looks like column numbers, not values. Delete it.")
    return from_array(matrix)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")  # only a title can differ between code pages
    return re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFKC", text)).replace("\u2212", "-")


def _numeric_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that hold values: no comments, blank rows, brackets or titles."""
    lines: list[tuple[int, str]] = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = re.sub(r"[\[\]]", "", _COMMENT.sub("", raw))
        words = re.findall(r"[^\s,;|\"']+", line)
        numeric = [word for word in words if _is_number(word)]
        # A first row with one slip in it is a row with an error, not a title to pass over.
        if words and (
            lines or (2 * len(numeric) > len(words) or (numeric and words[0] == numeric[0] and len(words) < 3))
        ):
            lines.append((number, line))
    if not lines:
        raise ReconError("it holds no rows of numbers. Type one row of values on each line.")
    return lines


def _separator(lines: list[str]) -> str | None:
    """The separator of cells; None for spaces. Beside any but a comma, a comma is a decimal mark."""
    for candidate in ";|\t":
        if any(candidate in line.strip().rstrip(";") for line in lines):
            return candidate
    spaced = any(re.search(r"[\d.\"] +[-+\d.\"]", line) for line in lines)
    return "," if not spaced and any("," in line for line in lines) else None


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
