"""JPEG's quantisation, read from decoded pixels: the means of its 8×8 blocks are multiples of one step.

It empties the finest frequencies, where noise is measured, and leaves its error in the coarse ones, which deblurring
amplifies.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.regions import middle

BLOCK, WINDOW = 8, 200  # pixels a side: of a JPEG's block, and enough of them to be sure
LUMA = (0.299, 0.587, 0.114)
STEPS = range(48, 1, -1)  # of the DC coefficient: qualities from 17 to 95, by the usual tables
FEWEST_BLOCKS = 16  # fewer agree with some step by chance
LEAST_AGREEMENT, CHANCE = 0.4, 3.5  # a mean cosine; and that in units of 1 / √blocks
LEAST_LEAD = 0.1  # of the grid's place over others: a ramp agrees at a whole row of them


def jpeg_step(image: np.ndarray) -> int | None:
    """The step of a (sample, height, width) image that was once a JPEG, and may have been cropped since."""
    window = middle(image, WINDOW).astype(np.float64)
    luma = np.tensordot(LUMA, window, 1) if len(window) == 3 else window[0]
    rows, columns = ((n - BLOCK + 1) // BLOCK for n in luma.shape)
    if min(rows, columns) < 1 or not np.array_equal(window, np.rint(window).clip(0, 255)):
        return None
    blocks = sliding_window_view(luma, (BLOCK, BLOCK))[: rows * BLOCK, : columns * BLOCK]
    grids = (rows, BLOCK, columns, BLOCK)  # the second and fourth axes run over the 64 places that the grid can have
    coefficients = (BLOCK * (blocks.mean((2, 3)) - 128)).reshape(grids)
    # A block of one value has a whole mean in any file.
    is_varied = (np.ptp(blocks, axis=(2, 3)) > 0).reshape(grids)
    counts = is_varied.sum((0, 2))
    if counts.min() < FEWEST_BLOCKS:
        return None
    for step in STEPS:
        agreement = (np.cos(2 * np.pi / step * coefficients) * is_varied).sum((0, 2)) / counts
        ranked = np.sort(agreement, None)
        is_sure = ranked[-1] - max(np.median(ranked), 0) > max(LEAST_AGREEMENT, CHANCE / counts.min() ** 0.5)
        if is_sure and ranked[-1] - ranked[-BLOCK] > LEAST_LEAD:
            return step
    return None
