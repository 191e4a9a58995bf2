"""A stack that may be larger than memory, restored piece by piece from disk to disk.

One piece is restored first, as a sample. Its noise, scale, kernel, method and weight then serve every piece, so that
they join without steps.
"""

import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from tqdm import tqdm

from recon.errors import ReconError
from recon.files.lazy import LazyImage, placeholder
from recon.files.picture import Picture
from recon.files.request import shown
from recon.jobs.handover import Handover
from recon.jobs.maps import map_picture
from recon.jobs.pieces import Pieces
from recon.jobs.unfinished import Done, Unfinished
from recon.measurement.instruments.optics import Optics
from recon.methods import Method
from recon.notes import Note
from recon.regions import Region, evenly_spaced
from recon.restoration.catalogue import COPY
from recon.restoration.checking import Precedent, Restoration
from recon.restoration.progress import progress
from recon.restoration.restorer import Restorer

TRIED_PIECES = 5  # in search of one that is not empty
IMAGE = "image"
FRUITLESS_ROUNDS = 2  # of jobs that finish no piece, after which the cause is taken to be no accident


class Order(NamedTuple):
    """What a job needs beside the command's keys and its share of the pieces."""

    handover: Handover
    pieces: Pieces
    method: str
    factors: list[int]


Cluster = Callable[[Order, list[Region], Callable[[], None]], list[str]]
"""Has jobs restore the pieces, and calls back now and then while it waits. Gives a line for each job that failed."""


@dataclass(frozen=True)
class Stream:
    stack: LazyImage
    restorer: Restorer
    optics: Optics  # as the user gave it, with any mask of the whole stack
    pieces: Pieces

    @classmethod
    def of(cls, stack: LazyImage, restorer: Restorer) -> Self | None:
        """None if it fits in one piece, or if its instrument does not act locally."""
        settings, like = restorer.settings, restorer.with_axes(stack.like)
        if not isinstance(optics := settings.instrument, Optics):
            return None
        pieces = _pieces(like, optics, restorer)
        if pieces.size == stack.shape:
            return None
        if stack.dtype.kind == "f" and settings.dtype.startswith("uint"):  # each piece would get its own scale
            raise ReconError("A stack of floats that is restored in pieces stays floats. Leave out dtype.")
        if (mask := optics.mask) is not None and (mask.shape != stack.shape[-mask.ndim :] or like.axes[-2:] != "YX"):
            raise ReconError(f"The mask has shape {mask.shape} and the stack {stack.shape}. Give them the same size.")
        return cls(LazyImage.described_by(like, stack.read), restorer, optics, pieces)

    def with_kernel(self) -> Self:
        """With the kernel found, chosen or resampled, and with pieces whose margins suit that one."""
        picture, restorer = self.sample
        restorer = restorer.with_kernel_from(picture)
        optics = restorer.settings.instrument
        assert isinstance(optics, Optics)
        pieces = _pieces(self.stack.like, optics.sampled_as(picture, restorer.settings)[0], restorer)
        is_same = pieces == self.pieces and restorer is self.sample[1]
        return self if is_same else replace(self, restorer=restorer, pieces=pieces)

    @cached_property
    def sample(self) -> tuple[Picture, Restorer]:
        """Of a few pieces, that with the most contrast; and what restores it."""

        def contrast(piece: Region) -> float:
            pixels = self.stack.read(piece.seen)
            return float(pixels[known].std(dtype=np.float64)) if (known := np.isfinite(pixels)).any() else -1.0

        piece, settings = max(evenly_spaced(self.pieces.all(), TRIED_PIECES), key=contrast), self.restorer.settings
        assert isinstance(settings.instrument, Optics)
        candidates = {name: self._at(piece, optics) for name, optics in settings.candidates.items()}
        instrument = self._at(piece, settings.instrument)
        changes = {"instrument": instrument, "candidates": candidates, "axes": settings.axes and self.pieces.axes}
        return self._picture(piece), self.restorer.with_settings(**changes)

    def restore(
        self, sample: Restoration, result: Path, work: dict[str, Any], cluster: Cluster | None = None
    ) -> tuple[dict[str, LazyImage], Unfinished]:
        """The image and each map, once every piece is done. `sample` gets the notes and the record of them all.

        Pieces of an earlier run count if `work`, which says all that they depend on, was the same.
        """
        pieces = self._regions(sample)
        shape = [n * by for n, by in zip(self.stack.shape, self._factors(sample.picture), strict=True)]
        outputs = {
            name: replace(picture, pixels=placeholder(shape, picture.pixels.dtype), axes=self.stack.about.axes)
            for name, picture in _pictures(sample).items()
        }
        kernels = self.optics.kernel if self.optics.cells is None else self.optics.cells
        given = [0 if a is None else zlib.crc32(a.tobytes()) for a in (kernels, self.optics.mask)]
        unfinished = Unfinished.open(
            result, work | {"pieces": [*self.pieces.size, len(pieces)], "given": given}, outputs
        )
        unfinished.collect()
        left = [piece for piece in pieces if str(piece) not in unfinished.done]
        resumed = len(pieces) - len(left)
        with progress(len(left), "piece") as advance:
            if cluster and left:
                self._share_out(sample, left, unfinished, cluster, advance)
            else:
                for piece in left:
                    unfinished.add(*self._restored(sample.precedent, piece))
                    advance()
        gathered = _gathered([unfinished.done[str(piece)] for piece in pieces])
        codes = {note.code for note in gathered}
        sample.notes = [*(note for note in sample.notes if note.code not in codes and note not in gathered), *gathered]
        sample.notes += [Note("resumed", {"done": resumed, "total": len(pieces)})] * bool(resumed)
        sample.notes += [Note("discarded")] * unfinished.was_stale
        sample.record["converged"] = all(piece.converged for piece in unfinished.done.values())
        return {name: unfinished.image(name, like) for name, like in outputs.items()}, unfinished

    def _restored(self, precedent: Precedent | None, piece: Region) -> tuple[Region, dict[str, np.ndarray], Done]:
        restored = self.restorer.piece(precedent, self._picture(piece), self._at(piece, self.optics))
        finer = piece.finer(self._factors(restored.picture))
        arrays = {name: finer.without_margins(picture.pixels) for name, picture in _pictures(restored).items()}
        return finer, arrays, Done(str(piece), restored.notes, restored.record.get("converged", True))

    def _factors(self, result: Picture) -> list[int]:
        return [result.zoom if axis in "YX" else 1 for axis in self.pieces.axes]

    def _share_out(
        self,
        sample: Restoration,
        left: list[Region],
        unfinished: Unfinished,
        cluster: Cluster,
        advance: Callable[[], None],
    ) -> None:
        """What a job leaves undone, as when it is killed, is shared out again."""

        def collect() -> None:
            for _ in range(unfinished.collect()):
                advance()

        name = sample.record["method"]
        unfinished.handover.put_plan(sample.precedent, self._model(name))
        order, fruitless = Order(unfinished.handover, self.pieces, name, self._factors(sample.picture)), 0
        while left:
            failures, before = cluster(order, left, collect), len(left)
            collect()
            left = [piece for piece in left if str(piece) not in unfinished.done]
            fruitless = fruitless + 1 if len(left) == before else 0
            if left and fruitless == FRUITLESS_ROUNDS:
                summary = f"{len(left)} of its pieces were not restored. The same command does only those."
                raise ReconError("\n".join([summary, *failures]))
            for failure in failures if left else ():
                tqdm.write(f"Pieces are shared out again, after this:{failure}", file=sys.stderr)

    def restore_share(self, order: Order, share: list[Region]) -> None:
        """A job's part. When it is requeued, it passes over what it has finished."""
        stream, handover = replace(self, pieces=order.pieces), order.handover
        precedent = handover.plan(self._model(order.method))
        share = [piece for piece in share if not handover.has(piece.finer(order.factors))]
        done = Unfinished.logged_in(handover.folder.parent)
        for piece in (piece for piece in share if str(piece) not in done):
            finer, arrays, told = stream._restored(precedent, piece)
            handover.put(finer, arrays, told.line())

    def _model(self, name: str) -> Method | None:
        return None if name == COPY else self.restorer.method(name)

    def describe(self, sample: Restoration) -> dict[str, Any]:
        """What the record says of the whole, in the place of the sample."""
        count, layout = len(self._regions(sample)), sample.record.get("layout")
        record = {"axes": self.stack.about.axes, "shape": self.stack.shape, "pieces": count}
        return record | ({"layout": f"{count} pieces of {shown(self.pieces.size)}, each {layout}"} if layout else {})

    def _regions(self, sample: Restoration) -> list[Region]:
        return (self.pieces if sample.joins_planes else self.pieces.side_by_side()).all()

    def _picture(self, piece: Region) -> Picture:
        return replace(self.stack.picture(piece.seen), axes=self.pieces.axes)

    def _at(self, piece: Region, optics: Optics) -> Optics:
        """With the piece's part of the mask, and its place in the field."""
        mask = None if (whole := self.optics.mask) is None else whole[piece.seen[-whole.ndim :]]
        return replace(optics, mask=mask).at(self.pieces.in_space(piece))


def _pieces(like: Picture, optics: Optics, restorer: Restorer) -> Pieces:
    name, tile = restorer.settings.method, restorer.settings.tile
    is_tileable = name is None or name == COPY or restorer.method(name).tileable
    return Pieces.of(like.pixels.shape, like.axes, optics, tile, whole_planes=not is_tileable)


def _pictures(restored: Restoration) -> dict[str, Picture]:
    maps = {name: map_picture(name, values, restored.picture, ".h5")[0] for name, values in restored.maps.items()}
    return {IMAGE: restored.picture} | maps


def _gathered(done: list[Done]) -> list[Note]:
    """What every piece said, as it is. Of each other code, the first note, with how many pieces had one."""
    gathered: dict[str, Note] = {}
    for piece, note in ((one, its) for one in done for its in one.notes):
        key = note if note.topic == "uncoded" else note.code
        if note in gathered or key in gathered:
            continue
        if all(note in other.notes for other in done):
            gathered[note] = note
        else:
            like = sum(any(key in (one, one.code) for one in other.notes) for other in done)
            gathered[key] = note.at(piece=piece.place, like=like, of=len(done))
    return list(gathered.values())
