"""Outliers: hot and dead pixels, impulses, particle tracks, and bad rows and columns."""

from dataclasses import replace

from recon.estimation.outliers import lit_neighbours, outlying_columns, outlying_points
from recon.measurement.base import Validity
from recon.measurement.findings import Pixels, counted
from recon.notes import Note
from recon.physics.offsets import column_offsets, row_offsets

ORDER = 30


def mark(pixels: Pixels) -> list[Note]:
    lit, points, lines = lit_neighbours(pixels.kernel), 0, 0
    for plane in pixels.planes() if pixels.stated.bad_pixels else ():
        for find in (column_offsets, row_offsets):  # or the largest of those would pass for outliers
            if (offsets := find(plane.known(), lit > 2)) is not None:
                plane = replace(plane, values=plane.values - offsets)
        columns, rows = (outlying_columns(known, lit) for known in (plane.known(), plane.known().T))
        if count := int(columns.sum() + rows.sum()):
            lines += count
            plane.mark(rows[:, None] | columns, Validity.MISSING)
        points += plane.mark(outlying_points(plane.known(), lit), Validity.MISSING)
    return counted(bad_pixels=points, bad_lines=lines)
