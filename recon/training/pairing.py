"""Whether measurements, their truth and their physics belong together."""

import warnings

import numpy as np

from recon.errors import ReconError
from recon.files.stacks import Stack
from recon.physics import MaskFamily
from recon.restoration.optics import Optics
from recon.training.records import Records, listed
from recon.training.scales import spread_over

USUAL_COLUMNS = {"y", "x", "mask", "sigma", "gain"}
TRIAL_PAIRS = 5
UNITS_RATIO = 1.5  # brightnesses that differ by more are in different units
SWAPPED_RATIO = 2.0  # a truth with this much more fine detail than its measurement is the noisy one


def require_fitting_pairs(records: Records, optics: Optics | None, physics: object, *, of_volumes: bool) -> None:
    """Name every file whose partner has another shape, and what else can be told before training."""
    columns, problems = records.columns, []
    for file, y in columns["y"].items():
        for column, called in (("x", "truth"), ("mask", "mask")):
            if (partner := columns.get(column, {}).get(file)) and not _fits(y, partner, column, optics):
                problems.append(f"{file} is {_size(y)}, and its {called} {_size(partner)}")
        if optics and optics.mask is not None and optics.mask.shape != y.shape[1:][-optics.mask.ndim :]:
            problems.append(f"{file} is {_size(y)}, and physics.mask {'×'.join(map(str, optics.mask.shape))}")
    if problems:
        raise ReconError(
            listed("The shapes do not fit each other under this physics. Check physics, or mend these:", problems)
        )
    if optics is None:
        return
    if unused := sorted(columns.keys() - USUAL_COLUMNS):
        raise ReconError(f"The data holds {unused[0]} for a deepinv physics. Name that physics with physics._target_.")
    if any(len(y.shape) != 3 + of_volumes for y in columns["y"].values()) or (optics.has_depth and not of_volumes):
        raise ReconError(
            "This physics trains on 2-D images with a 2-D kernel, or on volumes with data.depth. "
            "Give those, or name another physics."
        )
    needs_holes = isinstance(physics, MaskFamily) and optics.mask is None and "mask" not in columns
    if needs_holes and all(
        np.isfinite(y.plane(0)).all() for y in spread_over(list(columns["y"].values()), TRIAL_PAIRS)
    ):
        raise ReconError("No pixel is marked as missing. Store those as NaN, or give data.mask or physics.mask.")


def _fits(y: Stack, partner: Stack, column: str, optics: Optics | None) -> bool:
    if y.count != partner.count or optics is None:
        return y.count == partner.count
    factor = optics.factor if column == "x" else 1
    channels = (y.shape[0],) if column == "x" else (1, y.shape[0])
    return partner.shape[0] in channels and partner.shape[1:] == (*y.shape[1:-2], *(factor * n for n in y.shape[-2:]))


def _size(stack: Stack) -> str:
    return "×".join(map(str, [stack.count] * (stack.count > 1) + [n for i, n in enumerate(stack.shape) if i or n > 1]))


def truth_factor(records: Records, optics: Optics) -> float:
    """What gives the truth the measurements' units: 1, unless one is stored as a share of white and the other not."""
    truths = records.columns.get("x", {})
    files = spread_over(list(truths), TRIAL_PAIRS)
    if not files:
        return 1.0
    pairs = [[stacks[file].plane(0).astype(np.float64) for stacks in (records.columns["y"], truths)] for file in files]
    y_size, x_size = (sum(abs(np.nanmean(plane)) for plane in planes) for planes in zip(*pairs, strict=True))
    by_type = _full_scale(records.columns["y"][files[0]]) / _full_scale(truths[files[0]])
    ratio = y_size / x_size if x_size > 0.2 * sum(np.nanstd(x) for _, x in pairs) else None  # none for z-scores
    closer = ratio is not None and ratio > 0 and abs(np.log(ratio / by_type)) < abs(np.log(ratio))
    factor = by_type if closer else 1.0
    is_whole = optics.mask is None and "mask" not in records.columns
    if is_whole and ratio is not None and not 1 / UNITS_RATIO < ratio / factor < UNITS_RATIO:
        warnings.warn(
            f"The measurements are {ratio / factor:.3g} times as bright as their truth. Give both the same units, "
            "and name any mask.",
            stacklevel=1,
        )
    elif is_whole and optics.kernel is None and optics.factor == 1:
        y_detail, x_detail = (sum(np.nanvar(np.diff(plane)) for plane in planes) for planes in zip(*pairs, strict=True))
        if factor**2 * x_detail > SWAPPED_RATIO * y_detail:
            warnings.warn(
                "The truth has more fine detail than the measurements. If they are blurred, say so with physics=blur. "
                "If the two are swapped, swap data.root and data.truth, or set data.order=yx for a Dataset.",
                stacklevel=1,
            )
    return factor


def _full_scale(stack: Stack) -> float:
    return float(stack.white or (np.iinfo(stack.dtype).max if stack.dtype.kind in "iu" else 1))
