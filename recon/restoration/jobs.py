"""From a file to its result on disk, with the record, the maps and the preview beside it."""

import json
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from recon import __version__
from recon.errors import ReconError
from recon.files import Picture, read_picture
from recon.files.atomic import json_text
from recon.files.picture import MAX_PIXELS
from recon.networks.memory import is_out_of_memory
from recon.restoration import outputs
from recon.restoration.checking import NOT_CONVERGED, Restoration
from recon.restoration.maps import map_picture, map_suffix
from recon.restoration.outputs import Identity, Job
from recon.restoration.preview import before_and_after
from recon.restoration.restore import Restorer

KERNEL_ENDING = ".psf.npy"


@dataclass(frozen=True)
class Runner:
    """`provenance` goes into each record. No file of `inputs` is ever replaced."""

    restorer: Restorer
    provenance: dict[str, Any]
    inputs: set[Identity] = field(default_factory=set)
    overwrite: bool = False
    preview: bool = False
    strict: bool = False
    dry_run: bool = False
    max_pixels: int = MAX_PIXELS

    def read(self, source: str) -> Picture:
        return read_picture(source, max_pixels=self.max_pixels)

    def is_finished(self, job: Job) -> bool:
        """Whether its result and record are there, and were made with these keys."""
        try:
            keys = json.loads(job.beside(".json").read_text("utf-8")).get("keys")
        except (OSError, ValueError, AttributeError):
            return False
        wanted = json.loads(json_text(self.provenance["keys"]))
        changed = sorted(key for key in wanted if keys and key in keys and keys[key] != wanted[key])
        if changed and job.result.exists() and not self.overwrite:
            raise ReconError(f"{job.result} was made with another {changed[0]}. Pass overwrite=true to make it again.")
        return job.result.exists() and not changed

    def restore(self, picture: Picture, source: str | None, job: Job | None) -> Restoration:
        """With its record complete. It is written only where there is a `job`, and never in a dry run."""
        started, saves = time.perf_counter(), job is not None and not self.dry_run
        if job and saves:
            wanted = [job.result, job.beside(".json"), *[job.beside(".preview.png")] * self.preview]
            wanted += [job.beside(KERNEL_ENDING)] * (self.restorer.search is not None)
            outputs.require_free(wanted, self.inputs, overwrite=self.overwrite)
            outputs.require_writable(job.result, self.restorer.blank_result(picture))
        restored = self._restored(picture, f"Cannot restore {source or 'the image'}")
        restored.notes = [*picture.notes, *restored.notes]
        pictures, maps = self._pictures(picture, restored, job) if job and saves else ({}, {})
        restored.record = {
            "input": source,
            "output": job and str(job.result),
            **restored.record,
            **self.provenance,
            "maps": maps,
            "notes": restored.notes,
            "doubts": restored.doubts,
            "seconds": round(time.perf_counter() - started, 3),
            "recon_version": __version__,
        }
        if job and saves:
            outputs.require_free(list(pictures), self.inputs, overwrite=self.overwrite)
            outputs.write_all(pictures, job.beside(".json"), restored.record)
        return restored

    def _restored(self, picture: Picture, failure: str) -> Restoration:
        try:
            restored = self.restorer(picture, dry_run=self.dry_run)
        except ReconError as error:
            raise ReconError(f"{failure}: {error}") from error
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            raise ReconError(f"{failure}: out of memory. Crop the image, or use a machine with more.") from error
        troubles = [*restored.doubts, *(note for note in restored.notes if note.startswith(NOT_CONVERGED))]
        if self.strict and troubles:
            raise ReconError(f"{failure} beyond doubt: {' '.join(troubles)} strict=false gives the result anyway.")
        return restored

    def _pictures(self, source: Picture, restored: Restoration, job: Job) -> tuple[dict[Path, Picture], dict[str, Any]]:
        pictures, maps = {job.result: restored.picture}, {}
        for name, values in restored.maps.items():
            path = job.beside(f".{name}{map_suffix(job.result.suffix)}")
            pictures[path], unit = map_picture(name, values, restored.picture, path.suffix)
            maps[name] = {"file": path.name, "unit": unit}
        if restored.kernel is not None:
            path = job.beside(KERNEL_ENDING)
            pictures[path], maps["psf"] = Picture(restored.kernel, "YX"), {"file": path.name, "unit": 1}
        if self.preview:
            pictures[job.beside(".preview.png")] = before_and_after(
                self.restorer.with_axes(source), restored.picture, restored.residual, restored.kernel
            )
        return pictures, maps
