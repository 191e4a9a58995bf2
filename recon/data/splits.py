"""Which files, planes or rows are for training, and which for validation."""

from collections.abc import Iterable
from itertools import permutations
from typing import NamedTuple

import numpy as np

from recon.errors import ReconError
from recon.files.lazy import LazyImage

VALIDATION_SHARE = 5  # one in this many, at most
FEWEST_ROWS = 8  # for validation, which SSIM's window needs
TRUTH_WORDS = ("clean", "truth", "gt", "target", "sharp", "reference", "hr", "high")


class Part(NamedTuple):
    """One plane of a file, or a band of its rows."""

    name: str
    file: str
    plane: int = 0
    rows: tuple[int, int, int] | None = None  # from, to, of

    def cut(self, pixels: np.ndarray) -> np.ndarray:
        """Its rows of a plane, which may be on a finer grid."""
        if self.rows is None:
            return pixels
        start, stop, height = self.rows
        factor = pixels.shape[-2] // height
        return pixels[..., start * factor : stop * factor, :]


def held_out(names: list[str], val_count: int, split: str) -> list[str]:
    """The last `val_count` names (at most a fifth) for "val", and the others for "train"."""
    count = max(1, min(val_count, len(names) // VALIDATION_SHARE))
    return names[:-count] if split == "train" else names[-count:]


def planes_of(file: str, stack: LazyImage) -> list[Part]:
    return [Part(f"{file}[{i}]" if stack.count > 1 else file, file, i) for i in range(stack.count)]


def split_one_file(file: str, stack: LazyImage, val_count: int, split: str, *, by_rows: bool = True) -> list[Part]:
    """Validation takes the last planes of a stack, and the last fifth of the rows where planes are few."""
    planes = {part.name: part for part in planes_of(file, stack)}
    if split == "test":
        return list(planes.values())
    if stack.count >= (VALIDATION_SHARE if by_rows else 2):
        return [planes[name] for name in held_out(list(planes), val_count, split)]
    height = stack.shape[-2]
    if not by_rows or height < VALIDATION_SHARE * FEWEST_ROWS:
        raise ReconError(f"{file} is all the data, and cannot be split for validation. Add another image.")
    border = height - height // VALIDATION_SHARE
    start, stop = (0, border) if split == "train" else (border, height)
    return [
        part._replace(name=f"{name} rows {start}-{stop}", rows=(start, stop, height)) for name, part in planes.items()
    ]


def paired_folders(names: Iterable[str]) -> tuple[str, str] | None:
    """Two subfolders with files of the same names, of which the second is called something like "clean"."""
    stems: dict[str, set[str]] = {}
    for folder, _, rest in (name.partition("/") for name in names):
        if rest:
            stems.setdefault(folder, set()).add(rest.rpartition(".")[0])
    truths = {folder for folder in stems if set(folder.lower().replace("-", "_").split("_")) & set(TRUTH_WORDS)}
    pairs = permutations(stems, 2) if truths else ()
    return next(((a, b) for a, b in pairs if b in truths and a not in truths and stems[a] & stems[b]), None)
