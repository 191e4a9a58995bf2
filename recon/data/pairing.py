"""Whether measurements, their truth and their physics belong together."""

import warnings

import numpy as np

from recon.data.records import Records, listed
from recon.data.scales import some_of
from recon.errors import ReconError
from recon.files.lazy import LazyImage
from recon.measurement.instruments.base import Instrument

USUAL_COLUMNS = {"y", "x", "mask", "sigma", "gain"}
TRIAL_PAIRS = 5  # which stand for the set
UNITS_RATIO = 1.5  # brightnesses that differ by more are in different units
SWAPPED_RATIO = 2.0  # a truth with this much more fine detail than its measurement is the noisy one


def require_fitting_pairs(records: Records, instrument: Instrument, *, of_volumes: bool) -> None:
    """Name every file whose partner has another shape, and what else can be told before training."""
    columns, problems, mask = records.columns, [], instrument.mask
    for file, y in columns["y"].items():
        for column, called in (("x", "truth"), ("mask", "mask")):
            if (partner := columns.get(column, {}).get(file)) and not _fits(y, partner, column, instrument):
                problems.append(f"{file} is {_size(y)}, and its {called} {_size(partner)}")
        if mask is not None and mask.shape != y.item_shape[1:][-mask.ndim :]:
            problems.append(f"{file} is {_size(y)}, and physics.mask {'×'.join(map(str, mask.shape))}")
    if problems:
        raise ReconError(
            listed("The shapes do not fit each other under this physics. Check physics, or mend these:", problems)
        )
    if not instrument.is_image:
        return
    if unused := sorted(columns.keys() - USUAL_COLUMNS):
        raise ReconError(f"The data holds {unused[0]} for a deepinv physics. Name that physics with physics._target_.")
    if any(len(y.item_shape) != 3 + of_volumes for y in columns["y"].values()) or (
        instrument.has_depth and not of_volumes
    ):
        raise ReconError(
            "This physics trains on 2-D images with a 2-D kernel, or on volumes with data.depth. "
            "Give those, or name another physics."
        )
    needs_holes = instrument.masks_vary and "mask" not in columns
    if needs_holes and all(np.isfinite(y.read(0)).all() for y in some_of(list(columns["y"].values()), TRIAL_PAIRS)):
        raise ReconError("No pixel is marked as missing. Store those as NaN, or give data.mask or physics.mask.")


def _fits(y: LazyImage, partner: LazyImage, column: str, instrument: Instrument) -> bool:
    if y.count != partner.count or not instrument.is_image:
        return y.count == partner.count
    factor = instrument.factor if column == "x" else 1
    channels = (y.item_shape[0],) if column == "x" else (1, y.item_shape[0])
    return partner.item_shape[0] in channels and partner.item_shape[1:] == (
        *y.item_shape[1:-2],
        *(factor * n for n in y.item_shape[-2:]),
    )


def _size(stack: LazyImage) -> str:
    return "×".join(
        map(str, [stack.count] * (stack.count > 1) + [n for i, n in enumerate(stack.item_shape) if i or n > 1])
    )


def truth_factor(records: Records, instrument: Instrument) -> float:
    """What gives the truth the measurements' units: 1, unless one is stored as a share of white and the other not."""
    truths = records.columns.get("x", {})
    files = some_of(list(truths), TRIAL_PAIRS)
    if not files:
        return 1.0
    pairs = [[stacks[file].read(0).astype(np.float64) for stacks in (records.columns["y"], truths)] for file in files]
    y_size, x_size = (sum(abs(np.nanmean(plane)) for plane in planes) for planes in zip(*pairs, strict=True))
    by_type = _full_scale(records.columns["y"][files[0]]) / _full_scale(truths[files[0]])
    ratio = y_size / x_size if x_size > 0.2 * sum(np.nanstd(x) for _, x in pairs) else None  # none for z-scores
    closer = ratio is not None and ratio > 0 and abs(np.log(ratio / by_type)) < abs(np.log(ratio))
    factor = by_type if closer else 1.0
    is_whole = instrument.mask is None and "mask" not in records.columns
    if is_whole and ratio is not None and not 1 / UNITS_RATIO < ratio / factor < UNITS_RATIO:
        warnings.warn(
            f"The measurements are {ratio / factor:.3g} times as bright as their truth. Give both the same units, "
            "and name any mask.",
            stacklevel=1,
        )
    elif is_whole and instrument.is_identity:
        y_detail, x_detail = (sum(np.nanvar(np.diff(plane)) for plane in planes) for planes in zip(*pairs, strict=True))
        if factor**2 * x_detail > SWAPPED_RATIO * y_detail:
            warnings.warn(
                "The truth has more fine detail than the measurements. If they are blurred, say so with physics=blur. "
                "If the two are swapped, swap data.root and data.truth, or set data.order=yx for a Dataset.",
                stacklevel=1,
            )
    return factor


def _full_scale(stack: LazyImage) -> float:
    return float(stack.about.white or (np.iinfo(stack.dtype).max if stack.dtype.kind in "iu" else 1))
