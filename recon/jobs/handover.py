"""What the command and its cluster jobs pass each other, as files: the plan one way, and finished pieces the other.

No two processes write one file, which a cluster's file system would not keep whole.
"""

import gzip
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from torch import nn

from recon.errors import ReconError
from recon.files.atomic import atomic
from recon.regions import Region, Span


@dataclass(frozen=True)
class Handover:
    folder: Path

    def put_plan(self, plan: object, model: nn.Module | None) -> None:
        """The parts of `model` go by their names. A job has its own, on its own device."""
        names = {id(part): name for name, part in _parts(model).items()}

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, thing: object) -> str | None:
                return names.get(id(thing))

        with atomic(self.folder / "plan") as path, gzip.open(path, "wb", compresslevel=1) as stream:
            Pickler(stream).dump(plan)

    def plan(self, model: nn.Module | None) -> Any:
        parts = _parts(model)

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> object:
                return parts[name]

        self._require_folder()
        with gzip.open(self.folder / "plan") as stream:
            return Unpickler(stream).load()

    def put(self, piece: Region, arrays: dict[str, np.ndarray], line: str) -> None:
        self._require_folder()
        with atomic(self._path(piece)) as path, path.open("wb") as stream:
            np.savez(stream, allow_pickle=False, _spans=np.array(piece.spans), _line=np.array(line), **arrays)

    def has(self, piece: Region) -> bool:
        return self._path(piece).exists()

    def take(self) -> Iterator[tuple[Region, dict[str, np.ndarray], str]]:
        """Each piece is removed once the next is asked for."""
        for path in sorted(self.folder.glob("*.npz")):
            with np.load(path) as stored:
                arrays = dict(stored)
            spans, line = arrays.pop("_spans").tolist(), str(arrays.pop("_line"))
            yield Region(tuple(Span(*span) for span in spans)), arrays, line
            path.unlink()

    def _path(self, piece: Region) -> Path:
        return self.folder / f"{'_'.join(str(span.start) for span in piece.spans)}.npz"

    def _require_folder(self) -> None:
        if not self.folder.is_dir():
            raise ReconError(
                f"{self.folder} is gone: the stack was finished or begun anew, or this node cannot see it."
            )


def _parts(model: nn.Module | None) -> dict[str, object]:
    return {} if model is None else dict(chain(model.named_modules(), model.named_parameters(), model.named_buffers()))
