"""GeoTIFF's tags, which place a raster on the Earth (OGC GeoTIFF 1.1)."""

from typing import Any

import numpy as np

SCALE, TIE_POINTS, MATRIX, KEYS = 33550, 33922, 34264, 34735
TYPES = {SCALE: "d", TIE_POINTS: "d", MATRIX: "d", KEYS: "H", 34736: "d", 34737: "s"}
RASTER_TYPE, PIXEL_IS_POINT = 1025, 2


def read(page: Any) -> dict[int, Any]:
    return {code: page.tags.valueof(code) for code in TYPES if code in page.tags}


def tags(own: dict[int, Any], zoom: int) -> list[tuple[Any, ...]]:
    """As tifffile takes them, for a grid that is `zoom` times as fine."""
    own, keys = dict(own), np.reshape(own.get(KEYS, ()), (-1, 4))
    # Raster coordinates count from the first pixel's corner, or else from its middle, which moves.
    shift = (zoom - 1) / 2 * any(key[0] == RASTER_TYPE and key[3] == PIXEL_IS_POINT for key in keys)
    if SCALE in own:
        own[SCALE] = np.divide(own[SCALE], [zoom, zoom, 1][: len(own[SCALE])])
    if TIE_POINTS in own:
        own[TIE_POINTS] = np.reshape(own[TIE_POINTS], (-1, 6)) * [zoom, zoom, 1, 1, 1, 1] + [shift, shift, 0, 0, 0, 0]
    if MATRIX in own:
        to_coarse = np.diag([1 / zoom, 1 / zoom, 1, 1])
        to_coarse[:2, 3] = -shift / zoom
        own[MATRIX] = np.reshape(own[MATRIX], (4, 4)) @ to_coarse
    return [
        (code, "s", 0, value.encode(), True)
        if isinstance(value, str)
        else (code, TYPES[code], np.size(value), np.ravel(value).tolist(), True)
        for code, value in own.items()
    ]
