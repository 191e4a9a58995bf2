"""Zeros that stand for no measurement: the border that registration or deskewing leaves, and dropped frames."""

import numpy as np
import scipy
from scipy import ndimage

from recon.measurement.base import Validity
from recon.measurement.findings import Pixels, counted
from recon.notes import Note

ORDER = 10
LEAST_LIT = 0.25  # of each other frame's pixels; among darker frames, one with no photon is no surprise
LEAST_FIELD = 0.15  # of the plane; a smaller field is an object
LEAST_CONVEX = 0.9  # of its convex hull; objects on black leave gaps between them
MOST_ZEROS = 0.05  # within the field; with more, zero is simply what this scene's black is
LEAST_STEP = 2.5  # times the noise at the field's edge, which no blur would have left
RAMP = 0.6  # an edge darker than this share of what lies behind it is an object fading out
MIXED = 0.9  # an outermost line darker than this share of the next was interpolated with the zeros


def mark(pixels: Pixels) -> list[Note]:
    if pixels.stated.zero_fill != "auto":
        return counted(zero_fill=pixels.mark(pixels.values == 0, Validity.BLANK)) if pixels.stated.zero_fill else []
    # A volume's slices are frames too.
    shape = (-1, pixels.values.shape[1], *pixels.values.shape[-2:])
    frames, validity, count = pixels.values.reshape(shape), pixels.validity.reshape(shape), 0
    validity[dropped := dropped_frames(frames)] = Validity.BLANK
    for frame, marks in zip(frames, validity, strict=True):
        if not marks.all() and (border := filled_border(frame)) is not None:
            count += int((marks[:, border] == Validity.MEASURED).sum())
            marks[:, border] = Validity.BLANK
    return counted(dropped=int(dropped.sum()), zero_fill=count)


def dropped_frames(frames: np.ndarray) -> np.ndarray:
    """Which of (frame, sample, height, width) pixels are all zero, where the others are well lit."""
    lit = np.array([np.count_nonzero(frame) / frame.size for frame in frames])
    return (lit == 0) & bool(lit.any() and lit[lit > 0].min() > LEAST_LIT)


def filled_border(frame: np.ndarray) -> np.ndarray | None:
    """Of (sample, height, width) pixels: all that lies outside one field, which ends in a step down to zero."""
    lit = _bridged(_bridged((frame != 0).any(0)).T).T
    if lit[[0, -1]].all() and lit[:, [0, -1]].all():
        return None
    field = _between_ends(lit, 0) & _between_ends(lit, 1)
    size = int(field.sum())
    if size < LEAST_FIELD * lit.size or lit.size - size < min(lit.shape) or lit.sum() < (1 - MOST_ZEROS) * size:
        return None
    depth, image = ndimage.distance_transform_cdt(field, "taxicab"), np.nan_to_num(frame.mean(0))
    outermost, edge, behind = image[depth == 1], image[depth == 2], image[(depth == 4) | (depth == 5)]
    if not len(behind) or size < LEAST_CONVEX * _hull_area(depth == 1):
        return None
    # Neighbours along the edge, as they lie in memory.
    noise, levels = 1.05 * np.median(np.abs(np.diff(behind))), np.diff(np.unique(image[depth <= 5]))
    if not noise or np.median(edge) < max(LEAST_STEP * noise, 3 * levels.min()) or edge.mean() < RAMP * behind.mean():
        return None
    return depth <= (outermost.mean() < MIXED * edge.mean())


def _bridged(lit: np.ndarray) -> np.ndarray:
    """One or two empty rows between lit ones are dead, and no border. They are lit where the row before them is."""
    has_light = lit.any(1)
    rows = np.arange(len(lit))
    is_dead = ndimage.binary_closing(has_light, np.ones(3)) & ~has_light
    return lit[np.maximum.accumulate(np.where(is_dead, 0, rows))] if is_dead.any() else lit


def _hull_area(outline: np.ndarray) -> float:
    """Of the pixels' centres. It is 0 for a straight edge, which is all that a field at the frame's side shows."""
    points = np.argwhere(outline)
    return scipy.spatial.ConvexHull(points).volume if np.linalg.matrix_rank(points - points[0]) == 2 else 0.0


def _between_ends(lit: np.ndarray, axis: int) -> np.ndarray:
    from_the_end = np.flip(np.logical_or.accumulate(np.flip(lit, axis), axis), axis)
    return np.logical_or.accumulate(lit, axis) & from_the_end
