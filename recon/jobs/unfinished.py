"""The pieces of a result that are done, kept in a hidden folder beside it until all are."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import h5py
import numpy as np

from recon.errors import ReconError
from recon.files.atomic import json_text, remove, write_text
from recon.files.hdf5 import read_hdf5
from recon.files.lazy import LazyImage
from recon.files.picture import Picture
from recon.notes import Note
from recon.regions import Region


class Done(NamedTuple):
    """What a finished piece has to tell."""

    place: str
    notes: list[Note]
    converged: bool

    def line(self) -> str:
        codes = [note.describe() for note in self.notes]
        return json.dumps({"place": self.place, "codes": codes, "converged": self.converged})

    @classmethod
    def from_line(cls, line: str) -> Self:
        entry = json.loads(line)
        notes = [Note(note["code"], note["values"], note["place"]) for note in entry.get("codes", ())]
        for sentence in entry.get("notes", ()):  # release 0.2.0 kept only the sentences
            notes.append(Note("uncoded.failure" if "Not converged" in sentence else "uncoded", {"sentence": sentence}))
        notes += [Note("uncoded.doubt", {"sentence": sentence}) for sentence in entry.get("doubts", ())]
        return cls(entry["place"], notes, entry["converged"])


@dataclass
class Unfinished:
    """A piece counts as done once its line is in the log, which is written after its pixels."""

    folder: Path
    done: list[Done] = field(default_factory=list)
    was_stale: bool = False

    @classmethod
    def open(cls, result: Path, work: object, outputs: dict[str, Picture]) -> Self:
        """It goes on only with the same `work`. `outputs` have the shapes and types."""
        self = cls(result.with_name(f".{result.name}.unfinished"))
        with suppress(OSError):
            if self._work.read_text("utf-8") == json_text(work) and self._pixels.is_file():
                lines = self._log.read_text("utf-8").split("\n")[:-1]  # a kill may have cut the last one short
                self.done = list(map(Done.from_line, lines))
                write_text(self._log, "".join(f"{line}\n" for line in lines))
                return self
        self.was_stale = self._work.exists()
        remove(self.folder)
        write_text(self._log, "")
        with h5py.File(self._pixels, "w") as file:
            for name, like in outputs.items():
                # Unchunked and allocated now, so that later writes touch no structure that a kill could break.
                file.create_dataset(name, like.pixels.shape, like.pixels.dtype)[(-1,) * like.pixels.ndim] = 0
        write_text(self._work, json_text(work))
        return self

    def add(self, piece: Region, arrays: dict[str, np.ndarray], done: Done) -> None:
        try:
            with h5py.File(self._pixels, "r+") as file:
                for name, array in arrays.items():
                    file[name][piece.kept] = array
                file.flush()
                os.fsync(file.id.get_vfd_handle())
            with self._log.open("a", encoding="utf-8") as log:
                print(done.line(), file=log)
        except OSError as error:
            raise ReconError(
                f"Cannot write in {self.folder}: {error.strerror}. Free some space, and run it again."
            ) from error
        self.done.append(done)

    def image(self, name: str, like: Picture) -> LazyImage:
        return LazyImage.described_by(like, partial(read_hdf5, self._pixels, name))

    def discard(self) -> None:
        remove(self.folder)

    @property
    def _work(self) -> Path:
        return self.folder / "work.json"

    @property
    def _log(self) -> Path:
        return self.folder / "done.jsonl"

    @property
    def _pixels(self) -> Path:
        return self.folder / "pixels.h5"
