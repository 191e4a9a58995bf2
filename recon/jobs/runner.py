"""From a file to its result on disk, with the record, the maps and the preview beside it."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from recon import __version__
from recon.errors import ReconError, require_count, require_flag
from recon.files import Picture, read_picture
from recon.files.atomic import json_text, require_room
from recon.files.fingerprint import fingerprint
from recon.files.formats import ending, format_of, named_format, open_on_disk
from recon.files.lazy import LazyImage
from recon.files.locks import owning
from recon.files.paths import last_change, split_key
from recon.files.picture import with_alpha
from recon.files.request import MAX_PIXELS, Request, shown
from recon.files.trial import try_format
from recon.jobs import outputs
from recon.jobs.maps import map_picture, map_suffix
from recon.jobs.outputs import FileIdentity, Job, identity
from recon.jobs.preview import before_and_after
from recon.jobs.streaming import IMAGE, Cluster, Stream
from recon.models.config import FILE_KEYS, Config, choice_for
from recon.models.loading import origin_of
from recon.models.restorers import Objects, restorer_for
from recon.networks.memory import is_out_of_memory
from recon.notes import Kind, Note
from recon.restoration.checking import Restoration
from recon.restoration.restorer import Restorer

KERNEL_ENDING = ".psf.npy"
FLAGS = ("overwrite", "preview", "strict", "dry_run")
# Keys that do not change a result.
INCIDENTAL = ("input", "output", "output_dir", "sweep", "skip_existing", "trust", "max_pixels", "device")


def runner_for(
    config: Config, method_overrides: Config, sources: list[str], objects: Objects | None = None
) -> "Runner":
    """`sources` are the files to restore."""
    flags = {key: require_flag(key, config.get(key, False)) for key in FLAGS}
    require_flag("skip_existing", config.get("skip_existing", False))
    max_pixels, restorer = require_count("max_pixels", config["max_pixels"]), restorer_for(config, objects)
    origin = origin_of(restorer.settings.model)
    named = [origin and str(origin.path), *restorer.settings.candidates, *map(config["physics"].get, FILE_KEYS)]
    files = [name for name in dict.fromkeys(named) if isinstance(name, str) and split_key(name)[0].exists()]
    target, physics = config["physics"]["_target_"], config["physics"].items()
    provenance = {
        "physics": {"name": choice_for("physics", target) or target}
        | {key: value for key, value in physics if key != "_target_" and value not in (None, False)},
        "checkpoint": config["checkpoint"],
        "method_overrides": method_overrides,
        "keys": {key: value for key, value in config.items() if key not in (*FLAGS, *INCIDENTAL)},
    }
    inputs = {identity(split_key(file)[0]) for file in (*files, *sources)}
    return Runner(restorer, provenance, inputs, tuple(files), max_pixels=max_pixels, **flags)


@dataclass(frozen=True)
class Runner:
    """`provenance` goes into each record. No file of `inputs` is ever replaced. `shared` are the files that all
    results depend on, such as a PSF.
    """

    restorer: Restorer
    provenance: dict[str, Any]
    inputs: set[FileIdentity] = field(default_factory=set)
    shared: tuple[str, ...] = ()
    overwrite: bool = False
    preview: bool = False
    strict: bool = False
    dry_run: bool = False
    max_pixels: int = MAX_PIXELS

    def read(self, source: str) -> Picture:
        picture, kind = read_picture(source, max_pixels=self.max_pixels), format_of(split_key(source)[0])
        return self.as_array(picture) if kind and kind.module == "arrays" else picture

    def as_array(self, picture: Picture) -> Picture:
        """A picture whose source could not say what its samples are."""
        return with_alpha(picture) if (self.restorer.settings.axes or "S").upper().endswith("S") else picture

    def is_finished(self, job: Job) -> bool:
        """Whether its result and record are there, and were made with these keys from these files."""
        path, record = job.record()
        if record is None or not job.result.exists():
            return False
        keys, wanted = record.get("keys") or {}, json.loads(json_text(self.provenance["keys"]))
        changes = [f"with another {key}" for key in sorted(wanted) if keys.get(key, wanted[key]) != wanted[key]]
        files = (job.source, *self.shared)
        if "sha256" in record:
            known = zip(files, self._fingerprints(job.source), strict=True)
            changed = [file for file, digest in known if digest not in record["sha256"]]
        else:  # of release 0.2.0 or before
            changed = [file for file in files if last_change(split_key(file)[0]) > last_change(path)]
        changes += [f"before {file} changed" for file in changed]
        if changes and not self.overwrite:
            raise ReconError(f"{job.result} was made {changes[0]}. Pass overwrite=true to make it again.")
        return not changes

    @cached_property
    def _shared_fingerprints(self) -> list[str | None]:
        return list(map(fingerprint, self.shared))

    def _fingerprints(self, source: str | None) -> list[str | None]:
        """Of the input, which may be an array, and of the shared files."""
        return [source and fingerprint(source), *self._shared_fingerprints]

    def _owning(self, job: Job | None) -> AbstractContextManager[None]:
        return owning(job.result) if job and not self.dry_run else nullcontext()

    def run(self, job: Job, cluster: Cluster | None = None) -> dict[str, Any]:
        """Gives the record. A large stack goes piece by piece where both formats allow it, and so to any `cluster`."""
        if stream := self.stream(job):
            with self._owning(job):
                return self._in_pieces(stream, job, cluster).record
        return self.restore(self.read(job.source), job.source, job).record

    def stream(self, job: Job) -> Stream | None:
        """None if the file is restored whole."""
        stack, kind = open_on_disk(job.source, self.max_pixels), named_format(job.result)
        with _failing(job.source):
            stream = Stream.of(stack, self.restorer) if stack else None
            if stream and not (kind and kind.in_pieces) and math.prod(stream.stack.shape) > self.max_pixels:
                raise ReconError(
                    f"its {shown(stream.stack.shape)} values are over the limit of {self.max_pixels}. "
                    "Write a .zarr or .h5, which is done piece by piece, or raise max_pixels."
                )
        return stream if kind and kind.in_pieces else None

    def restore(self, picture: Picture, source: str | None, job: Job | None) -> Restoration:
        """With its record complete. It is written only where there is a `job`, and never in a dry run."""
        with self._owning(job):
            return self._whole(picture, source, job)

    def _whole(self, picture: Picture, source: str | None, job: Job | None) -> Restoration:
        started = time.perf_counter()
        with _failing(source):
            self._admit(picture.pixels.shape)
        losses, known = self._prepare(picture, source, job) if job else ([], {})
        with _failing(source):
            restored = self.restorer(
                picture, dry_run=self.dry_run, holds_floats=partial(self._holds_floats, job, picture)
            )
        restored.notes = [*picture.notes, *restored.notes, *losses]
        restored.record |= known
        maps = {}
        if job and not self.dry_run:
            for name, values in restored.maps.items():
                maps[name] = map_picture(name, values, restored.picture, map_suffix(name, ending(job.result)))
        self._finish(restored, picture, source, job, started, restored.picture, maps)
        return restored

    def _in_pieces(self, stream: Stream, job: Job, cluster: Cluster | None) -> Restoration:
        started = time.perf_counter()
        with _failing(job.source):
            self._admit(stream.pieces.size)
        losses, known = self._prepare(stream.sample[0], job.source, job, stream.stack.like)
        work = {"version": __version__, "keys": self.provenance["keys"], "key": split_key(job.source)[1]} | known
        files = filter(None, (job.source, self.provenance["checkpoint"]))
        work["changed"] = [last_change(split_key(file)[0]) for file in files]
        with _failing(job.source):
            stream = stream.with_kernel()
            self._admit(stream.pieces.size)
            sample, restorer = stream.sample
            restored = restorer(sample, dry_run=self.dry_run)
            stacks, unfinished = ({}, None) if self.dry_run else stream.restore(restored, job.result, work, cluster)
        restored.notes = [*sample.notes, *restored.notes, *losses]
        restored.record |= stream.describe(restored) | known
        image = stacks.pop(IMAGE, sample)
        self._finish(restored, sample, job.source, job, started, image, {name: (x, 1.0) for name, x in stacks.items()})
        if unfinished:
            unfinished.discard()
        return restored

    def _holds_floats(self, job: Job | None, picture: Picture) -> bool:
        try:
            if job:
                try_format(job.result, self.restorer.with_settings(dtype="float32").blank_result(picture))
        except ReconError:
            return False
        return True

    def _admit(self, shape: tuple[int, ...]) -> None:
        factor = self.restorer.settings.instrument.factor
        Request(max_pixels=self.max_pixels).admit((*shape, factor, factor) if factor > 1 else shape)

    def _prepare(
        self, picture: Picture, source: str | None, job: Job, whole: Picture | None = None
    ) -> tuple[list[Note], dict[str, Any]]:
        """Refuse before the work what could not be written after it. `picture` may be a piece of `whole`.

        Gives notes on the output, such as what it will lack, and the record's entry that knows the inputs.
        """
        blank = self.restorer.blank_result(picture)
        if self.dry_run:
            return try_format(job.result, blank), {}
        record = job.record()[0]
        wanted = [job.result, record, *[job.beside(".preview.png")] * self.preview]
        wanted += [job.beside(KERNEL_ENDING)] * (self.restorer.settings.search is not None)
        outputs.require_free(wanted, self.inputs, overwrite=self.overwrite)
        notes = try_format(job.result, blank)
        notes += [Note("record_name", {"file": record.name})] * (record != job.beside(".json"))
        require_room(job.result, blank.pixels.nbytes * (whole or picture).pixels.size // picture.pixels.size)
        return notes, {"sha256": self._fingerprints(source)}

    def _finish(
        self,
        restored: Restoration,
        before: Picture,
        source: str | None,
        job: Job | None,
        started: float,
        image: Picture | LazyImage,
        maps: Mapping[str, tuple[Picture | LazyImage, float]],
    ) -> None:
        """Complete the record, and write everything. Each of `maps` comes with what one stored unit is worth."""
        if self.strict and restored.troubles:
            raise ReconError(
                f"Cannot restore {source or 'the image'} beyond doubt: {' '.join(restored.troubles)} "
                "strict=false gives the result anyway."
            )
        pictures, entries = {}, {}
        if job and not self.dry_run:
            named = {job.beside(f".{name}{map_suffix(name, ending(job.result))}"): name for name in maps}
            pictures = {job.result: image} | {path: maps[name][0] for path, name in named.items()}
            entries = {name: {"file": path.name, "unit": maps[name][1]} for path, name in named.items()}
            if restored.kernel is not None:
                path = job.beside(KERNEL_ENDING)
                pictures[path], entries["psf"] = Picture(restored.kernel, "YX"), {"file": path.name, "unit": 1}
            if self.preview:
                pictures[job.beside(".preview.png")] = before_and_after(self.restorer.with_axes(before), restored)
        restored.record = {
            "input": source,
            "output": job and str(job.result),
            **restored.record,
            **self.provenance,
            "maps": entries,
            "notes": [note for note in restored.notes if note.kind is not Kind.DOUBT],
            "doubts": [note for note in restored.notes if note.kind is Kind.DOUBT],
            "codes": [note.describe() for note in restored.notes],
            "seconds": round(time.perf_counter() - started, 3),
            "recon_version": __version__,
        }
        if job and pictures:
            outputs.require_free(list(pictures), self.inputs, overwrite=self.overwrite)
            outputs.write_all(pictures, job.record()[0], restored.record)


@contextmanager
def _failing(source: str | None) -> Iterator[None]:
    failure = f"Cannot restore {source or 'the image'}"
    try:
        yield
    except ReconError as error:
        raise ReconError(f"{failure}: {error}") from error
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise ReconError(f"{failure}: out of memory. Crop the image, or use a machine with more.") from error
