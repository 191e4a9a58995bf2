"""What a reader is asked for, and what it must check before it decodes a pixel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from recon.errors import ReconError, unknown_name
from recon.files.paths import is_gzipped
from recon.notes import Note

MAX_PIXELS = 2**28
MOST_DEFLATED = 1032  # bytes that one byte of a gzip stream can stand for
SPARSE_SIZE, LEAST_WRITTEN = 2**22, 0.01
MOST_LISTED = 12


@dataclass(frozen=True)
class Request:
    """Which array of the file, and how large it may be."""

    key: str | None = None
    max_pixels: int = MAX_PIXELS
    takes_first: bool = False  # of several arrays, where the format has no first of its own
    offered: dict[str, str] = field(default_factory=dict)  # filled by the reader: each key, and the series' name

    def admit(self, shape: Sequence[int]) -> None:
        """Readers call this with the header's shape, before they take any memory."""
        if min(shape, default=0) < 0:
            raise EOFError("its header states a negative size")
        if math.prod(map(int, shape)) > self.max_pixels:
            raise ReconError(
                f"its {shown(shape)} values are over the limit of {self.max_pixels}. "
                "Raise max_pixels if you have the memory."
            )

    def choose(self, images: Sequence[str], others: Sequence[str] = ()) -> str:
        """The key asked for, or the only image."""
        self.offered.update(dict.fromkeys(images, ""))
        if self.key is not None:
            if self.key not in (*images, *others):
                raise unknown_name("array", self.key, (*images, *others))
            return self.key
        if not images:
            raise ReconError("it holds no numeric array with two or more axes. Choose another file.")
        if len(images) > 1 and not self.takes_first:
            raise ReconError(
                f"it holds several arrays ({listed(images)}). Name one after a colon, as in FILE:{images[0]}."
            )
        return images[0]

    def choose_series(self, names: Sequence[str]) -> tuple[int, tuple[Note, ...]]:
        """The series asked for by its number or name, or else the first; and a note if others were left."""
        if not names:
            raise ReconError("it holds no image. Choose another file.")
        self.offered.update({str(number): name for number, name in enumerate(names)})
        if self.key is None:
            return 0, (Note("first_series", {"count": len(names)}),) * (len(names) > 1)
        if self.key not in self.offered and self.key not in names:
            raise unknown_name("image", self.key, [*self.offered, *filter(None, names)])
        return int(self.key) if self.key in self.offered else names.index(self.key), ()


def require_stored(path: Path, shape: Sequence[int], itemsize: float) -> None:
    """For pixels that are stored as they are: a header may state more of them than the file has room for."""
    if math.prod(map(int, shape)) * itemsize > path.stat().st_size * (MOST_DEFLATED if is_gzipped(path) else 1):
        raise EOFError(f"it is too short for the {shown(shape)} values that its header states")


def require_written(shape: Sequence[int], chunk: Sequence[int], chunks_written: int) -> None:
    """For formats in which a chunk that was never written reads as zeros."""
    if math.prod(shape) > SPARSE_SIZE and chunks_written * math.prod(chunk) < LEAST_WRITTEN * math.prod(shape):
        raise EOFError(f"under {LEAST_WRITTEN:.0%} of the {shown(shape)} values that it states were written")


def shown(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def listed(names: Sequence[object]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" * (len(names) > MOST_LISTED)
    return ", ".join(map(str, names[:MOST_LISTED])) + more
