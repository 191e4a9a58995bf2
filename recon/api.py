"""`recon.restore`: one image, as one Python call."""

import io
import json
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from recon.errors import ReconError
from recon.files.atomic import json_text
from recon.files.folders import find_images, in_series
from recon.files.paths import is_folder, split_key, user_path
from recon.files.picture import Picture, from_array
from recon.files.request import Request
from recon.jobs.outputs import jobs_for
from recon.jobs.preview import before_and_after
from recon.jobs.runner import runner_for
from recon.models.keywords import as_array, config_for
from recon.notes import Note, warn
from recon.restoration.checking import Restoration
from recon.restoration.error_bars import weights_of
from recon.threads import WARNING_FILTERS


@dataclass(frozen=True)
class Restored:
    """What `recon.restore` gives. In a notebook it shows itself as before, after and the residual.

    Attributes:
        image: The result, in the input's kind (NumPy or torch), shape, units and, by default, dtype.
        notes: A sentence for each thing that was found or changed. Each also has a `code` and its `values`.
        doubts: The same for each way in which the result does not fit the data; empty if it does.
        record: Every choice, as the command's JSON file has it.
        maps: Further images of the result's shape and kind, such as "uncertainty", or with `fault_maps=True`
            "masked" and "subtracted"; and "psf", the kernel, if that was found from the image.
    """

    image: Any = field(repr=False)
    notes: list[Note]
    doubts: list[Note]
    record: dict[str, Any] = field(repr=False)
    maps: dict[str, Any] = field(repr=False)
    _shown: tuple[Picture, Restoration] = field(repr=False)

    def sum(self, region: Any = ...) -> tuple[float, float]:
        """The sum of the result over a region, and its deviation, which allows for the correlation between pixels.

        It needs `uncertainty=True`.

        Args:
            region: A mask, or slices as from `np.s_`. Weights serve too: for a mean, or with negative ones around an
                aperture, for the light above the sky. One of just rows and columns holds for every plane and colour.
        """
        restored = self._shown[1]
        if restored.bands is None:
            remedy = "Leave method out" if "uncertainty" in self.maps else "Restore with uncertainty=True"
            raise ReconError(f"This result does not know how its errors go together. {remedy}.")
        weights = weights_of(region, restored.picture)
        total = np.sum(weights * restored.picture.pixels, dtype=np.float64, where=weights != 0)
        return float(total), restored.bands.deviation_of_sum(weights)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        Image.fromarray(before_and_after(*self._shown).pixels).save(content, "PNG")
        return content.getvalue()


def restore(image: np.ndarray | Tensor | str | PathLike[str], psf: Any = None, **keys: Any) -> Restored:
    """Restore an image, just as the command `recon restore` does. Several threads may call it at once.

    Args:
        image: An array, a tensor or the path of a file, in any units. A last axis of up to 4 is colour, as is an
            axis of 3 before a tensor's rows; `axes="ZYX"` says otherwise.
        psf: The blur to undo: an array, a tensor, a file, a name such as "gaussian:1.5", or a list of files and
            names to rank. "auto" finds a camera's shake, and "gaussian:auto" or "disc:auto" a width. None only
            removes noise.
        keys: The command's keys, as in `noise="poisson"`, `method="tv"` or `strict=True`. A dot becomes an
            underscore: `noise_gain=2.1`, `physics_mask=good`. Nothing is written unless `output` is given.
            Three keys also take objects, which are left unchanged: `physics`, any linear operator of recon's or
            deepinv's; `noise`, a noise model, by default that of the operator; and `method`, what `recon.load` gives
            or any model that is called as `model(y, physics)` or `model(y)`.

    Raises:
        ReconError: For bad input, and with `strict=True` for a doubt or a failure to converge. Otherwise those
            are warnings.
    """
    config, method_keys, objects = config_for(keys, psf)
    source = str(image) if isinstance(image, str | PathLike) else None
    is_many = (
        source and is_folder(folder := split_key(source)[0]) and [*in_series(find_images(folder)).values()] != [True]
    )
    if config["input"] or config["skip_existing"] or is_many:
        raise ReconError("recon.restore takes one image, as its first argument. For a folder, use the command.")
    runner = runner_for(config, method_keys, [source] if source else [], objects)
    if source:
        picture = runner.read(source)
    else:
        kernel = runner.restorer.settings.instrument.kernel
        picture = runner.as_array(_as_picture(image, config["max_pixels"], kernel))
    job = jobs_for(source or "image.tif", user_path(config["output"]))[0][0] if config["output"] else None
    restored = runner.restore(picture, source, job)
    with WARNING_FILTERS:
        for note in restored.troubles:
            warn(note, stacklevel=3)
    return _result(image, runner.restorer.with_axes(picture), restored, config["dtype"] == "same")


def _as_picture(image: Any, max_pixels: int, kernel: np.ndarray | None) -> Picture:
    picture = from_array(as_array(image, "The image"))
    try:
        Request(max_pixels=max_pixels).admit(picture.pixels.shape)
    except ReconError as error:
        raise ReconError(f"Cannot restore the image: {error}") from error
    is_flat = kernel is None or kernel.ndim == 2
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
    record, shown = json.loads(json_text(restored.record)), (source, replace(restored, precedent=None))
    return Restored(image, restored.record["notes"], restored.record["doubts"], record, maps, shown)
