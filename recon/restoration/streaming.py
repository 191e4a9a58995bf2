"""A stack that may be larger than memory, restored piece by piece from disk to disk.

One piece is restored first, as a sample. Its noise, scale, kernel, method and weight then serve every piece, so that
they join without steps.
"""

import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from recon.errors import ReconError
from recon.files.on_disk import Box, OnDisk, placeholder
from recon.files.picture import Picture
from recon.files.request import shown
from recon.restoration.checking import Restoration
from recon.restoration.maps import map_picture
from recon.restoration.pieces import Piece, Pieces
from recon.restoration.progress import progress
from recon.restoration.restore import Restorer
from recon.restoration.unfinished import Unfinished
from recon.restoration.windows import spread

TRIED_PIECES = 5
IMAGE = "image"


@dataclass(frozen=True)
class Stream:
    stack: OnDisk
    restorer: Restorer
    pieces: Pieces

    @classmethod
    def of(cls, stack: OnDisk, restorer: Restorer) -> Self | None:
        """None if it fits in one piece, or if its measurement is no image."""
        settings, like = restorer.settings, restorer.with_axes(stack.like)
        if (optics := settings.optics) is None:
            return None
        is_tileable = settings.method in (None, "none") or restorer.methods(settings.method).tileable
        pieces = Pieces.of(stack.shape, like.axes, optics, settings.tile, whole_planes=not is_tileable)
        if pieces.size == stack.shape:
            return None
        if like.pixels.dtype.kind == "f" and settings.dtype.startswith("uint"):  # each piece would get its own scale
            raise ReconError("A stack of floats that is restored in pieces stays floats. Leave out dtype.")
        if optics.mask is not None and (
            optics.mask.shape != stack.shape[-optics.mask.ndim :] or like.axes[-2:] != "YX"
        ):
            raise ReconError(
                f"The mask has shape {optics.mask.shape} and the stack {stack.shape}. Give them the same size."
            )
        return cls(replace(stack, like=like), replace(restorer, settings=replace(settings, axes=None)), pieces)

    def sample(self) -> tuple[Picture, Restorer]:
        """Of a few pieces, that with the most contrast; and what restores it."""

        def contrast(piece: Piece) -> float:
            pixels = self.stack.read(piece.read)
            return float(pixels[known].std(dtype=np.float64)) if (known := np.isfinite(pixels)).any() else -1.0

        pieces = self.pieces.all()
        piece = max((pieces[i] for i in spread(np.arange(len(pieces)), TRIED_PIECES)), key=contrast)
        return self._picture(piece), self.restorer.masked(self._mask(piece))

    def restore(self, sample: Restoration, result: Path, work: dict[str, Any]) -> tuple[dict[str, OnDisk], Unfinished]:
        """The image and each map, once every piece is done. `sample` gets the notes, doubts and record of them all.

        Pieces of an earlier run count if `work`, which says all that they depend on, was the same.
        """
        assert sample.again is not None
        pieces = (self.pieces if sample.joins_planes else self.pieces.side_by_side()).all()
        factors = [sample.picture.zoom if axis in "YX" else 1 for axis in self.pieces.axes]
        shape = [n * factor for n, factor in zip(self.stack.shape, factors, strict=True)]
        outputs = {
            name: replace(own, pixels=placeholder(shape, own.pixels.dtype), axes=self.stack.like.axes)
            for name, own in _pictures(sample).items()
        }
        optics = self.restorer.settings.optics
        given = [0 if a is None else zlib.crc32(a.tobytes()) for a in (optics.kernel, optics.mask)] if optics else []
        unfinished = Unfinished.open(
            result, work | {"pieces": [*self.pieces.size, len(pieces)], "given": given}, outputs
        )
        resumed = len(unfinished.done)
        with progress(len(pieces) - resumed, "piece") as advance:
            for piece in pieces[resumed:]:
                restored = sample.again(self._picture(piece), self._mask(piece))
                inner = [slice(k.start - r.start, k.stop - r.start) for r, k in zip(*piece, strict=True)]
                arrays = {name: own.pixels[_scaled(inner, factors)] for name, own in _pictures(restored).items()}
                said = {
                    "notes": restored.notes,
                    "doubts": restored.doubts,
                    "converged": restored.record.get("converged", True),
                }
                unfinished.add(_scaled(piece.kept, factors), arrays, said | {"place": self._place(piece)})
                advance()
        notes = _gathered(unfinished.done, "notes")
        kinds = {_kind(note) for said in unfinished.done for note in said["notes"]}
        sample.notes = [*(note for note in sample.notes if _kind(note) not in kinds), *notes]
        sample.notes += [f"{resumed} of its {len(pieces)} pieces were done by an earlier run."] * bool(resumed)
        sample.notes += ["Pieces of an earlier run, with other keys or data, were discarded."] * unfinished.was_stale
        sample.doubts = _gathered(unfinished.done, "doubts")
        sample.record["converged"] = all(said["converged"] for said in unfinished.done)
        return {name: unfinished.on_disk(name, like) for name, like in outputs.items()}, unfinished

    def describe(self, sample: Restoration) -> dict[str, Any]:
        """What the record says of the whole, in the place of the sample."""
        count = len((self.pieces if sample.joins_planes else self.pieces.side_by_side()).all())
        layout = (
            {"layout": f"{count} pieces of {shown(self.pieces.size)}, each {sample.record['layout']}"}
            if "layout" in sample.record
            else {}
        )
        return {"axes": self.stack.like.axes, "shape": self.stack.shape, "pieces": count} | layout

    def _picture(self, piece: Piece) -> Picture:
        return replace(self.stack.picture(piece.read), axes=self.pieces.axes)

    def _mask(self, piece: Piece) -> np.ndarray | None:
        optics = self.restorer.settings.optics
        return None if optics is None or optics.mask is None else optics.mask[piece.read[-optics.mask.ndim :]]

    def _place(self, piece: Piece) -> str:
        return f"[{', '.join(f'{span.start}:{span.stop}' for span in piece.kept)}]"


def _pictures(restored: Restoration) -> dict[str, Picture]:
    maps = {name: map_picture(name, values, restored.picture, ".h5")[0] for name, values in restored.maps.items()}
    return {IMAGE: restored.picture} | maps


def _scaled(box: Box | list[slice], factors: list[int]) -> Box:
    return tuple(slice(span.start * n, span.stop * n) for span, n in zip(box, factors, strict=True))


def _kind(sentence: str) -> str:
    return re.sub(r"-?\d[\d.e+-]*", "", sentence)


def _gathered(done: list[dict[str, Any]], name: str) -> list[str]:
    """Once each, those sentences that differ only in their figures."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for said in done:
        for sentence in said[name]:
            kinds.setdefault(_kind(sentence), []).append((sentence, said["place"]))
    return [
        cases[0][0]
        + f" That is of the piece {cases[0][1]}; {len(cases)} of the {len(done)} had the like."
        * (len(cases) < len(done) or len({sentence for sentence, _ in cases}) > 1)
        for cases in kinds.values()
    ]
