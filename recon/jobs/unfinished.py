"""The pieces of a result that are done, kept in a hidden folder beside it until all are."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from recon.files.atomic import json_text, remove, require_room, write_text
from recon.files.hdf5 import for_writing, read_hdf5
from recon.files.lazy import LazyImage
from recon.files.locks import unwritable
from recon.files.picture import Picture
from recon.jobs.handover import Handover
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
    done: dict[str, Done] = field(default_factory=dict)  # by place
    was_stale: bool = False

    @classmethod
    def logged_in(cls, folder: Path) -> set[str]:
        """The places that are done, for a process that does not own the folder."""
        return {Done.from_line(line).place for line in cls(folder)._lines()}

    def _lines(self) -> list[str]:
        return self._log.read_text("utf-8").split("\n")[:-1]  # a kill may have cut the last one short

    @classmethod
    def open(cls, result: Path, work: dict[str, Any], outputs: dict[str, Picture]) -> Self:
        """It goes on only with the same `work`. `outputs` have the shapes and types."""
        self = cls(result.with_name(f".{result.name}.unfinished"))
        with suppress(OSError, ValueError, KeyError):
            if _is_same(json.loads(self._work.read_text("utf-8")), work) and h5py.is_hdf5(self._pixels):
                lines = self._lines()
                self.done = {done.place: done for done in map(Done.from_line, lines)}
                write_text(self._log, "".join(f"{line}\n" for line in lines))
                return self
        self.was_stale = self._work.exists()
        self.discard()
        require_room(result, 2 * sum(like.pixels.nbytes for like in outputs.values()))  # the pieces, and then the whole
        write_text(self._log, "")
        with self._writing(new=True) as file:
            for name, like in outputs.items():
                # Unchunked and allocated now, so that later writes touch no structure that a kill could break.
                file.create_dataset(name, like.pixels.shape, like.pixels.dtype)[(-1,) * like.pixels.ndim] = 0
        write_text(self._work, json_text(work))
        return self

    def add(self, piece: Region, arrays: dict[str, np.ndarray], done: Done) -> None:
        with self._writing() as file:
            for name, array in arrays.items():
                file[name][piece.kept] = array
            file.flush()
            os.fsync(file.id.get_vfd_handle())
            with self._log.open("a", encoding="utf-8") as log:
                print(done.line(), file=log)
        self.done[done.place] = done

    @cached_property
    def handover(self) -> Handover:
        """It is named by the work, so that jobs which outlive their command add nothing to another's."""
        return Handover(self.folder.absolute() / f"jobs-{zlib.crc32(self._work.read_bytes()):08x}")

    def collect(self) -> int:
        """Add the pieces that jobs have finished. Gives how many are new."""
        before = len(self.done)
        for piece, arrays, line in self.handover.take():
            self.add(piece, arrays, Done.from_line(line))
        return len(self.done) - before

    @contextmanager
    def _writing(self, *, new: bool = False) -> Iterator[h5py.File]:
        try:
            with for_writing(self._pixels, new=new) as file:
                yield file
        except OSError as error:
            raise unwritable(self.folder, error) from error

    def image(self, name: str, like: Picture) -> LazyImage:
        return LazyImage.described_by(like, partial(read_hdf5, self._pixels, name))

    def discard(self) -> None:
        remove(self._work)  # first, so that a kill meanwhile leaves nothing that would be trusted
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


def _is_same(earlier: dict[str, Any], work: dict[str, Any]) -> bool:
    """Release 0.2.0 had fewer keys, and knew the inputs only by when they changed."""
    now = json.loads(json_text(work))
    now["keys"] = {key: value for key, value in now["keys"].items() if key in earlier["keys"]}
    return all(now.get(key) == value for key, value in earlier.items() if key != "changed" or "sha256" not in earlier)
