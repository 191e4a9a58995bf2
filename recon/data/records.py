"""The forms in which measurements are stored, each as stacks that are matched by name."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from recon.data.sources import is_one_file
from recon.data.splits import paired_folders
from recon.errors import ReconError, unknown_name
from recon.files import find_images, hdf5
from recon.files.formats import ending
from recon.files.hdf5 import hdf5_shapes, read_hdf5
from recon.files.lazy import LazyImage
from recon.files.paths import split_key, user_path
from recon.files.stacks import open_stack

Opener = Callable[[Path], LazyImage]
SPLITS = ("train", "val", "test")
ORDERS = ("xy", "yx")
MOST_NAMED = 5  # files in one error


@dataclass(frozen=True)
class Records:
    """`columns["y"][file]` holds measurements, and "x", "mask" or a physics's parameter go with them."""

    columns: dict[str, dict[str, LazyImage]]
    splits: dict[str, str] = field(default_factory=dict)  # the file for a split, where the set has its own
    physics_state: Path | None = None
    peak_value: float | None = None  # where the columns are scaled already


def from_files(root: str, truth: str | None, mask: str | None, opener: Opener = open_stack) -> Records:
    path, key = split_key(root)
    if hdf5.is_hdf5(path) and key is None and truth is None and mask is None:
        shapes = hdf5_shapes(path)
        if any(f"y_{split}" in shapes for split in SPLITS):
            return _from_deepinv(path, shapes)
    measurements = _stacks(root, opener)
    if truth is None and (pair := paired_folders(measurements)):
        raise ReconError(f"{root} holds pairs. Use data.root={path / pair[0]} data.truth={path / pair[1]}")
    partners = {"x": truth, "mask": mask}
    return Records(
        {"y": measurements}
        | {name: _matched(measurements, root, place, opener) for name, place in partners.items() if place}
    )


def _stacks(place: str, opener: Opener) -> dict[str, LazyImage]:
    path = user_path(place)
    if is_one_file(path) or hdf5.is_hdf5(split_key(path)[0]):
        return {str(path).removeprefix(f"{split_key(path)[0].parent}/"): opener(path)}
    stacks, errors = {}, []
    for file in find_images(path):
        try:
            stacks[file.relative_to(path).as_posix()] = opener(file)
        except ReconError as error:
            errors.append(str(error))
    if errors:
        raise ReconError(listed(f"{len(errors)} files of {place} cannot be read. Mend or remove them:", errors))
    return stacks


def _matched(measurements: dict[str, LazyImage], root: str, place: str, opener: Opener) -> dict[str, LazyImage]:
    """By file name, or else by the name without its ending."""
    partners = _stacks(place, opener)
    if len(measurements) == len(partners) == 1 and (is_one_file(Path(root)) or is_one_file(Path(place))):
        return dict(zip(measurements, partners.values(), strict=True))
    stems = {_stem(name): name for name in partners if name not in measurements}
    names = {name: name if name in partners else stems.pop(_stem(name), None) for name in measurements}
    lonely = [f"{Path(root) / name} has no partner in {place}" for name, other in names.items() if other is None]
    lonely += [f"{Path(place) / name} has no partner in {root}" for name in sorted(partners.keys() - names.values())]
    if lonely:
        raise ReconError(listed("Files are paired by name. Rename, add or remove these:", lonely))
    return {name: partners[other] for name, other in names.items() if other}


def _stem(name: str) -> str:
    return name.removesuffix(ending(Path(name)))


def listed(heading: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - MOST_NAMED} more"] * (len(lines) > MOST_NAMED)
    return "\n  ".join([heading, *lines[:MOST_NAMED], *more])


def _from_deepinv(path: Path, shapes: dict[str, tuple[int, ...]]) -> Records:
    """What `deepinv.datasets.generate_dataset` writes: `y_train`, `x_train`, `mask_train`, `y_test` and so on."""
    columns: dict[str, dict[str, LazyImage]] = {}
    for name, shape in shapes.items():
        column, _, split = name.rpartition("_")
        if split in SPLITS and f"y_{split}" in shapes:
            read = partial(read_hdf5, path, name)
            columns.setdefault(column, {})[split] = LazyImage.stacked(shape[0], shape[1:], read(0).dtype, read)
    number = re.search(r"\d+$", path.stem)
    state = path.with_name(f"physics{number[0]}.pt") if number else None
    return Records(columns, {split: split for split in columns["y"]}, state if state and state.exists() else None)


def from_dataset(dataset: Any, order: str) -> Records:
    if order not in ORDERS:
        raise unknown_name("data.order", str(order), ORDERS)
    if not hasattr(dataset, "__len__") or not len(dataset):
        raise ReconError(f"{type(dataset).__name__} is empty, or has no length. Give a Dataset that can be indexed.")
    name = type(dataset).__name__
    return Records(
        {
            column: {
                name: LazyImage.stacked(
                    len(dataset), array.shape, array.dtype, partial(_column, dataset, order, column)
                )
            }
            for column, array in _sample(dataset, order, 0).items()
        }
    )


def _column(dataset: Any, order: str, column: str, index: int) -> np.ndarray:
    return _sample(dataset, order, index)[column]


def _sample(dataset: Any, order: str, index: int) -> dict[str, np.ndarray]:
    """deepinv's forms: y, (x, y), (x, y, parameters), or a dictionary. A missing x is None or one NaN."""
    # The columns are read apart, so a Dataset that crops or adds noise at random must do the same each time.
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(index)
        sample = dataset[index]
    if not isinstance(sample, Mapping):
        parts = list(sample) if isinstance(sample, tuple | list) else [sample]
        parameters = parts.pop() if isinstance(parts[-1], Mapping) else {}
        sample = dict(zip(order if len(parts) > 1 else "y", parts, strict=False)) | {"params": parameters}
    if "y" not in sample:
        raise ReconError(
            f"An item of {type(dataset).__name__} has no measurement. Return (x, y), or a dictionary with y."
        )
    found = {key: sample.get(key) for key in ("y", "x")} | dict(sample.get("params") or {})
    arrays = {key: np.asarray(value) for key, value in found.items() if value is not None}
    if "x" in arrays and arrays["x"].size <= 1:
        if not np.isnan(arrays["x"]).all():
            raise ReconError(f"{type(dataset).__name__} gives a label, not a pair of images. Return (x, y).")
        del arrays["x"]
    if arrays["y"].size <= 1:
        raise ReconError(f"{type(dataset).__name__} gives a label, not a pair of images. Return (x, y).")
    is_plane = arrays.get("x", arrays["y"]).ndim == 2
    return {key: array[None] if is_plane and array.ndim == 2 else array for key, array in arrays.items()}
