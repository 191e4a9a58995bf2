"""ISMRMRD's raw data (Inati et al. 2017): lines of k-space in an HDF5 table, which an XML header places."""

from typing import Any, NamedTuple
from xml.etree import ElementTree

import h5py
import numpy as np

from recon.errors import ReconError
from recon.files.metadata import Metadata, voxel_of
from recon.files.picture import Picture, from_instrument
from recon.files.request import Request
from recon.notes import Note

# The numbers of its flags. Noise, navigators, phase corrections, feedback and dummy scans are no lines of the image.
CALIBRATION, ALSO_IMAGING, REVERSED, NOT_IMAGING = 20, 21, 22, (19, 23, 24, 26, 27, 28, 29, 30, 31)
FRAMES = ("repetition", "phase", "contrast", "set")
SAME_SIZE = 0.02


class Grid(NamedTuple):
    """Along the readout and the two directions of phase encoding."""

    encoded: np.ndarray  # samples
    shown: np.ndarray  # pixels of the image that lie in the field of view, without the oversampling
    steps: np.ndarray  # millimetres, or 0

    @classmethod
    def of(cls, header: ElementTree.Element) -> "Grid":
        def along(space: str, name: str) -> np.ndarray:
            return np.array(
                [float(header.findtext(f"{{*}}encoding/{{*}}{space}/{{*}}{name}/{{*}}{a}") or 0) for a in "xyz"]
            )

        encoded, matrix = (along(space, "matrixSize").clip(1) for space in ("encodedSpace", "reconSpace"))
        steps, field = along("encodedSpace", "fieldOfView_mm") / encoded, along("reconSpace", "fieldOfView_mm")
        # Where the scanner would interpolate to its matrix, the grid stays the one that was measured.
        is_other = (steps * field > 0) & ~np.isclose(steps, field / matrix, SAME_SIZE)
        shown = np.where(is_other, np.rint(field / np.where(is_other, steps, 1)), np.where(matrix > 1, matrix, encoded))
        return cls(encoded.astype(int), shown.astype(int), np.where(is_other, steps, field / matrix))

    def described(self, is_volume: bool = False) -> tuple[dict[str, Any], dict[str, float]]:
        """The header and the voxel. The readout runs down a slice, and through the slices of a volume."""
        shown = tuple(self.shown[: 2 + is_volume].tolist())
        voxel = voxel_of(dict(zip("ZYX" if is_volume else "YXZ", self.steps.tolist(), strict=True)), 1e3)
        return {"shown": shown, "is_encoded_in_depth": is_volume}, voxel


def parsed_header(item: h5py.Dataset) -> ElementTree.Element:
    return ElementTree.fromstring(np.ravel(item[()])[0])


def tables(items: dict[str, h5py.Dataset]) -> list[str]:
    """The groups that hold raw data."""
    groups = [name.removesuffix("/data") for name, item in items.items() if "head" in (item.dtype.names or ())]
    return [group for group in groups if f"{group}/xml" in items]


def read(table: h5py.Dataset, xml: h5py.Dataset, request: Request) -> Picture:
    header = parsed_header(xml)
    request.admit((len(table), table.dtype["head"].itemsize // 8))
    heads = table.fields("head")[()]
    chosen = np.flatnonzero(_are_imaging(heads, header))
    notes = (Note("other_lines", {"count": len(heads) - len(chosen)}),) * (len(chosen) < len(heads))
    heads, grid = heads[chosen], Grid.of(header)
    trajectory = header.findtext("{*}encoding/{*}trajectory", "cartesian")
    if trajectory != "cartesian" or _flagged(heads, REVERSED).any():
        kind = "echo-planar" if trajectory == "cartesian" else trajectory
        raise ReconError(f"its trajectory is {kind}, and only Cartesian lines are read. Grid it first.")
    if not len(heads) or np.ptp(heads["active_channels"]):
        raise ReconError("it has no lines of an image, or they differ in their coils. Convert the scan again.")
    counters, samples = heads["idx"], heads["number_of_samples"].astype(int)
    frames = np.unique(np.stack([counters[name] for name in FRAMES], 1), axis=0, return_inverse=True)[1].ravel()
    slices = np.unique(counters["slice"], return_inverse=True)[1]
    length, coils = max(grid.encoded[0], samples.max()), int(heads["active_channels"][0])
    starts = np.where(samples == length, 0, length // 2 - heads["center_sample"].astype(int))
    rows, partitions = (_placed(counters, header, step, grid.encoded[step]) for step in (1, 2))
    if (starts < 0).any() or (starts + samples > length).any():
        raise ReconError("its lines reach beyond the matrix that its header states. Convert the scan again.")
    shape = (frames.max() + 1, slices.max() + 1, coils, length, *grid.encoded[1:])
    request.admit(shape)
    kspace, counts = np.zeros(shape, np.complex64), np.zeros((*shape[:2], 1, *shape[3:]), np.float32)
    for i, (number, head) in enumerate(zip(chosen, heads, strict=True)):
        first, stop = int(head["discard_pre"]), samples[i] - int(head["discard_post"])
        place = frames[i], slices[i], slice(None), slice(starts[i] + first, starts[i] + stop), rows[i], partitions[i]
        kspace[place] += table[number]["data"].view(np.complex64).reshape(coils, -1)[:, first:stop]
        counts[place] += 1
    kspace /= counts.clip(1)  # averages
    own, voxel = grid.described(is_volume := shape[-1] > 1)
    metadata = Metadata(voxel, others=("the rest of the ISMRMRD header",))
    return from_instrument(kspace, "TQCZYX" if is_volume else "TZCYXQ", metadata, header=own, notes=notes)


def _flagged(heads: np.ndarray, *flags: int) -> np.ndarray:
    return heads["flags"] & np.uint64(sum(1 << flag - 1 for flag in flags)) != 0


def _are_imaging(heads: np.ndarray, header: ElementTree.Element) -> np.ndarray:
    """A separate calibration scan may have another contrast."""
    is_apart = header.findtext("{*}encoding/{*}parallelImaging/{*}calibrationMode") in ("separate", "external")
    calibrating = _flagged(heads, CALIBRATION) & ~_flagged(heads, ALSO_IMAGING) & is_apart
    return ~_flagged(heads, *NOT_IMAGING) & ~calibrating & (heads["encoding_space_ref"] == 0)


def _placed(counters: np.ndarray, header: ElementTree.Element, step: int, size: int) -> np.ndarray:
    """With the centre of k-space in the middle, which a partial Fourier scan's counters do not have."""
    centre = header.findtext(f"{{*}}encoding/{{*}}encodingLimits/{{*}}kspace_encoding_step_{step}/{{*}}center")
    places = counters[f"kspace_encode_step_{step}"].astype(int)
    for shift in (size // 2 - int(centre or 0) if centre not in (None, "0") else 0, 0):
        if places.min() + shift >= 0 and places.max() + shift < size:
            return places + shift
    raise ReconError("its lines reach beyond the matrix that its header states. Convert the scan again.")
