"""What `recon info` says of a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.errors import ReconError
from recon.files.formats import format_of, look_at
from recon.files.lazy import LazyImage
from recon.files.metadata import Metadata
from recon.files.paths import split_key
from recon.files.picture import Picture
from recon.files.request import Request, listed, shown
from recon.jobs.streaming import Stream
from recon.restoration.restorer import Restorer


def summary(source: str | Path, restorer: Restorer, max_pixels: int) -> list[tuple[str, str]]:
    """Pairs of a heading and a line. Of a stack that is restored in pieces, the values are those of its sample."""
    path, key = split_key(source)
    request = Request(key, max_pixels, takes_first=True)
    found, kind = look_at(path, request, allow_text=True), format_of(path)
    whole = restorer.with_axes(found.like if isinstance(found, LazyImage) else found)
    lines = [("format", kind.name if kind else "text")]
    if len(request.offered) > 1:
        names = [f"{number} ({name})" if name else number for number, name in request.offered.items()]
        lines.append(("series", f"{listed(names)}; this is {key or whole.header.get('key') or names[0]}"))
    alpha = ", and transparency" * (whole.alpha is not None)
    lines += [("axes", f"{whole.axes}, {shown(whole.pixels.shape)}{alpha}"), ("type", whole.pixels.dtype.name)]
    lines += _described(whole.metadata)
    picture, part = whole, ""
    if isinstance(found, LazyImage):
        stream = Stream.of(found, restorer)
        request.admit(stream.pieces.size if stream else found.shape)
        picture = stream.sample[0] if stream else replace(found.picture(), axes=whole.axes)
        part = f", in a piece of {shown(picture.pixels.shape)}" * bool(stream)
    lines += [("range", _range(picture.pixels) + part), *_noise(picture, restorer)]
    return lines + [("note", note) for note in whole.notes if len(request.offered) < 2 or note.code != "first_series"]


def _described(metadata: Metadata) -> list[tuple[str, str]]:
    voxel = ", ".join(f"{axis.lower()} {step:.4g}" for axis, step in metadata.voxel.items())
    rest = Metadata(metadata.voxel, metadata.interval, metadata.channels)
    lines = {
        "voxel": f"{voxel} µm" if voxel else "not stated",
        "frames": metadata.interval and f"{metadata.interval:.4g} s apart",
        "channels": listed(metadata.channels),
        "also": "; ".join(metadata.lacking_in(rest)),
    }
    return [(heading, line) for heading, line in lines.items() if line]


def _range(pixels: np.ndarray) -> str:
    values = np.abs(pixels) if pixels.dtype.kind == "c" else pixels
    known = values[np.isfinite(values)]
    if not known.size:
        return "no value is finite"
    return f"{known.min():.6g} to {known.max():.6g}, mean {known.mean(dtype=np.float64):.6g}"


def _noise(picture: Picture, restorer: Restorer) -> list[tuple[str, str]]:
    if picture.pixels.dtype.kind == "c":
        return [("noise", "not estimated, since the values are complex. For k-space, restore with physics=mri")]
    try:
        findings = restorer.look(picture, replace(restorer.settings, neighbours=False))[1]
    except ReconError as error:
        return [("noise", f"not estimated. {error}")]
    lines = []
    for number, channel in enumerate(findings.channels):
        model, *levels = channel.noise.describe().items()
        which = f"channel {number}: " * (len(findings.channels) > 1)
        lines.append(("noise", which + ", ".join([str(model[1]), *(f"{key} {value:.4g}" for key, value in levels)])))
    return lines + [("found", note) for note in findings.notes]
