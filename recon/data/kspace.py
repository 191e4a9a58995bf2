"""Measured k-space as records: each slice with its sampling, its coil maps and its noise."""

import zlib
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import torch

from recon.data.records import Records, from_files
from recon.errors import ReconError
from recon.files import hdf5, read_picture
from recon.files.lazy import LazyImage
from recon.files.paths import split_key, user_path
from recon.files.stacks import open_stack
from recon.measurement.instruments.mri import MRI, as_parts, kspace_slices
from recon.physics import MRIFamily
from recon.physics.operators.coils import FEWEST_CALIBRATION, Coils


def open_kspace(source: Path) -> LazyImage:
    """A plane is a slice, as complex (coil, height, width). A file of real values is opened as images."""
    path, key = split_key(source)
    shapes = hdf5.hdf5_shapes(path) if hdf5.is_hdf5(path) else {}
    if key in (None, hdf5.KSPACE) and len(shape := shapes.get(hdf5.KSPACE, ())) in (3, 4):
        slice_shape = (1, *shape[1:])[-3:]
        return LazyImage.stacked(
            shape[0], slice_shape, np.dtype(np.complex64), partial(_fastmri_slice, path, slice_shape)
        )
    if (stack := open_stack(source)).dtype.kind != "c":
        return stack
    slices = _slices(str(source))
    return LazyImage.stacked(len(slices), slices.shape[1:], slices.dtype, partial(_slice, str(source)))


def _fastmri_slice(path: Path, shape: tuple[int, ...], index: int) -> np.ndarray:
    return hdf5.read_hdf5(path, hdf5.KSPACE, index).reshape(shape)


@lru_cache(2)
def _slices(source: str) -> np.ndarray:
    return kspace_slices(read_picture(source))


def _slice(source: str, index: int) -> np.ndarray:
    return _slices(source)[index]


def from_kspace(root: str, truth: str | None, undersample: int | None) -> Records | None:
    """None unless the files hold complex values. Each slice is scaled so that its image peaks at 1.

    The truth is that of `truth`, as images or as full k-space. Or else it is a fastMRI file's own image, or with
    `undersample` the image of all that was measured.
    """
    found = from_files(root, truth, None, open_kspace)
    if found.splits or any(stack.dtype.kind != "c" for stack in found.columns["y"].values()):
        return None
    columns: dict[str, dict[str, LazyImage]] = {}
    for name, stack in found.columns["y"].items():
        partner = found.columns.get("x", {}).get(name) or _image_in_file(user_path(root), name, stack)
        partner = stack if undersample and truth is None else partner
        if partner and (partner.count != stack.count or any(np.greater(partner.item_shape[1:], stack.item_shape[1:]))):
            raise ReconError(f"The truth of {name} has other slices, or is larger than its k-space. Mend it.")
        shapes = {"y": (2, *stack.item_shape), "coil_maps": (2, *stack.item_shape), "sigma": (1,)}
        shapes |= {"x": (2, *partner.item_shape[1:])} if partner else {}
        for column, shape in shapes.items():
            read = partial(_column, column, name, stack.read, partner.read if partner else None, undersample)
            columns.setdefault(column, {})[name] = LazyImage.stacked(stack.count, shape, np.dtype(np.float32), read)
    return Records(columns, peak_value=1.0)


def _image_in_file(root: Path, name: str, kspace: LazyImage) -> LazyImage | None:
    path = root / name if root.is_dir() else split_key(root)[0]
    shapes = hdf5.hdf5_shapes(path) if hdf5.is_hdf5(path) else {}
    keys = [key for key in hdf5.FASTMRI_IMAGES[:: 1 if kspace.item_shape[0] > 1 else -1] if key in shapes]
    return open_stack(f"{path}:{keys[0]}") if keys else None


Plane = Callable[[int], np.ndarray]


def _column(
    column: str, name: str, kspace: Plane, truth: Plane | None, undersample: int | None, index: int
) -> np.ndarray:
    return _prepared(name, kspace, truth, undersample, index)[column]


@lru_cache(2)
def _prepared(
    name: str, kspace: Plane, truth: Plane | None, undersample: int | None, index: int
) -> dict[str, np.ndarray]:
    y = as_parts(kspace(index))
    if undersample:
        rng = np.random.default_rng([zlib.crc32(name.encode(errors="surrogateescape")), index])
        lines, middle = MRIFamily(undersample).draw(y[None, :, 0], [rng]).mask[0, 0].clone(), y.shape[-1] // 2
        lines[:, middle - FEWEST_CALIBRATION // 2 : middle + FEWEST_CALIBRATION // 2] = 1
        y = y * lines
    scanner = MRI(MRIFamily()).calibrated(y)
    assert scanner.measured_noise is not None
    maps, peak = scanner.coils.inner.coil_maps, float(scanner.coils.A_adjoint(y[None]).norm(dim=1).max())
    columns = {
        "y": y / peak,
        "coil_maps": torch.cat([maps.real, maps.imag]),
        "sigma": torch.tensor([scanner.measured_noise.sigma / peak]),
    }
    if truth is not None and (known := truth(index)).dtype.kind == "c":
        if known.shape != y.shape[1:]:
            raise ReconError(f"The true k-space of {name} has another shape. Give all its coils, or a real image.")
        columns["x"] = Coils(torch.ones(1, *y.shape[2:]), maps).A_adjoint(as_parts(known)[None])[0] / peak
    elif truth is not None:
        columns["x"] = scanner.as_truth(torch.from_numpy(known.astype(np.float32))[None])[0] / peak
    return {column: values.numpy() for column, values in columns.items()}
