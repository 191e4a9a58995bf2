"""`recon.restore`: the command as one Python call."""

import io
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from recon.automatic import runner_for
from recon.cli.overrides import translate
from recon.cli.restore import defaults, method_overrides, spelled_out
from recon.cli.runs import job_config
from recon.config import Composer
from recon.errors import ConvergenceWarning, ReconError
from recon.files.atomic import json_text
from recon.files.folders import find_images, in_series
from recon.files.paths import is_folder, split_key, user_path
from recon.files.picture import Picture, from_array
from recon.files.request import Request
from recon.restoration.checking import NOT_CONVERGED, Restoration
from recon.restoration.outputs import jobs_for
from recon.restoration.preview import before_and_after

GROUPS = ("physics", "noise", "method")
ARRAY_KEYS = {"psf": "kernel", "physics.kernel": "kernel", "physics.mask": "mask"}


@dataclass(frozen=True)
class Restored:
    """What `recon.restore` gives. In a notebook it shows itself as before, after and the residual.

    Attributes:
        image: The result, in the input's kind (NumPy or torch), shape, units and, by default, dtype.
        notes: A sentence for each thing that was found or changed.
        doubts: A sentence for each way in which the result does not fit the data; empty if it does.
        record: Every choice, as the command's JSON file has it.
        maps: Further images of the result's shape and kind, such as "uncertainty"; and "psf", the kernel, if
            that was found from the image.
    """

    image: Any = field(repr=False)
    notes: list[str]
    doubts: list[str]
    record: dict[str, Any] = field(repr=False)
    maps: dict[str, Any] = field(repr=False)
    _shown: tuple[Picture, Picture, np.ndarray | None, np.ndarray | None] = field(repr=False)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        Image.fromarray(before_and_after(*self._shown).pixels).save(content, "PNG")
        return content.getvalue()


def restore(image: np.ndarray | Tensor | str | PathLike[str], psf: Any = None, **keys: Any) -> Restored:
    """Restore an image, just as the command `recon restore` does.

    Args:
        image: An array, a tensor or the path of a file, in any units. A last axis of up to 4 is colour, as is an
            axis of 3 before a tensor's rows; `axes="ZYX"` says otherwise.
        psf: The blur to undo: an array, a tensor, a file, a name such as "gaussian:1.5", or a list of files and
            names to rank. "auto" finds a camera's shake, and "gaussian:auto" or "disc:auto" a width. None only
            removes noise.
        keys: The command's keys, as in `noise="poisson"`, `method="tv"` or `strict=True`. A dot becomes an
            underscore: `noise_gain=2.1`, `physics_mask=good`. Nothing is written unless `output` is given.

    Raises:
        ReconError: For bad input, and with `strict=True` for a doubt. Otherwise a doubt is a warning.
    """
    words, arrays = [], {}
    for key, value in _flattened(keys if psf is None else {"psf": psf, **keys}):
        if key in ARRAY_KEYS and not _is_text(value):
            arrays[ARRAY_KEYS[key]], value = _as_array(value, key), "an array"
        words.append(f"{key}={','.join(map(str, value)) if key in ARRAY_KEYS and _is_list(value) else _text(value)}")
    compose = Composer("restore")
    overrides, _ = translate(spelled_out(words), compose, defaults, sweep=False)
    config = job_config(compose(overrides))
    source = str(image) if isinstance(image, str | PathLike) else None
    if (
        config["input"]
        or config["skip_existing"]
        or (source and is_folder(split_key(source)[0]) and not _is_series(source))
    ):
        raise ReconError("recon.restore takes one image, as its first argument. For a folder, use the command.")
    runner = runner_for(config, method_overrides(overrides), [source] if source else [], arrays)
    if source:
        picture = runner.read(source)
    else:
        picture = runner.as_array(_as_picture(image, config["max_pixels"], arrays.get("kernel")))
    job = jobs_for(source or "image.tif", user_path(config["output"]))[0][0] if config["output"] else None
    restored = runner.restore(picture, source, job)
    for note in (note for note in restored.notes if note.startswith(NOT_CONVERGED)):
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
    for doubt in restored.doubts:
        warnings.warn(doubt, stacklevel=2)
    return _result(image, runner.restorer.with_axes(picture), restored, config["dtype"] == "same")


def _is_series(folder: str) -> bool:
    return list(in_series(find_images(split_key(folder)[0])).values()) == [True]


def _flattened(keys: Mapping[str, Any], parent: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in keys.items():
        key = parent + name if parent else re.sub(rf"^({'|'.join(GROUPS)})_+", r"\1.", name)
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{key}.")
        else:
            yield re.sub(r"^method\.(solver|prior|network)_+", r"method.\1.", key), value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _is_text(value: Any) -> bool:
    items = value if _is_list(value) else [value]
    return value is None or all(isinstance(item, str | PathLike) for item in items)


def _text(value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray | Tensor):
        value = value.tolist()
    if isinstance(value, np.dtype | type | torch.dtype):
        return str(value).removeprefix("torch.") if isinstance(value, torch.dtype) else np.dtype(value).name
    if _is_list(value):
        return f"[{','.join(map(_text, value))}]"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _as_array(value: Any, name: str) -> np.ndarray:
    if isinstance(value, Tensor):
        value = (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    if np.ma.is_masked(value):
        value = value.astype(np.promote_types(value.dtype, np.float32)).filled(np.nan)
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim < 2 or not array.size:
        raise ReconError(f"{name} is {array.dtype} of shape {array.shape}. Give numbers, with rows and columns.")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _as_picture(image: Any, max_pixels: int, kernel: np.ndarray | None) -> Picture:
    picture = from_array(_as_array(image, "The image"))
    try:
        Request(max_pixels=max_pixels).admit(picture.pixels.shape)
    except ReconError as error:
        raise ReconError(f"Cannot restore the image: {error}") from error
    is_flat = kernel is None or kernel.squeeze().ndim <= 2
    if isinstance(image, Tensor) and picture.axes.endswith("QYX") and image.shape[-3] == 3 and is_flat:
        return replace(picture, axes=picture.axes[:-3] + "SYX")
    return picture


def _result(given: Any, source: Picture, restored: Restoration, same_dtype: bool) -> Restored:
    def like_given(array: np.ndarray) -> Any:
        array = np.array(array, order="C")  # never the caller's own memory
        return torch.from_numpy(array).to(given.device) if isinstance(given, Tensor) else array

    picture = restored.picture
    image = like_given(picture.pixels if picture.alpha is None else picture.interleaved()[0])
    if same_dtype and isinstance(given, Tensor) and given.dtype == torch.bfloat16:
        image = image.bfloat16()
    maps = {name: like_given(values) for name, values in restored.maps.items()}
    maps |= {} if restored.kernel is None else {"psf": like_given(restored.kernel)}
    record, shown = json.loads(json_text(restored.record)), (source, picture, restored.residual, restored.kernel)
    return Restored(image, restored.notes, restored.doubts, record, maps, shown)
