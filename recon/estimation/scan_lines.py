"""The shift of every second row, which a scanner leaves that also records on its way back."""

import numpy as np
from scipy import fft

from recon.regions import evenly_spaced

MOST_PLANES, MOST_ROWS, FEWEST_ROWS = 4, 96, 12  # odd rows of a plane: more only cost time, and fewer prove nothing
FARTHEST, FINER = 1 / 8, 20  # of the width; steps in a pixel
LEAST_SHIFT = 0.3  # pixels: to undo less gains nothing
CHANCE, AGREEING = 5.0, 0.75  # standard errors by which the rows fit better, and the share of them that must


def odd_row_shift(planes: np.ndarray) -> float:
    """How far the odd rows of (…, height, width) pixels lie to the right of the even ones; 0 if they do not."""
    some = np.stack(evenly_spaced(planes.reshape(-1, *planes.shape[-2:]), MOST_PLANES))
    rows, width = np.array(evenly_spaced(range(1, some.shape[1] - 1, 2), MOST_ROWS), int), some.shape[2]
    if len(rows) < FEWEST_ROWS or width < 2 * FEWEST_ROWS:
        return 0.0
    # Slopes, so that shading does not decide. A slanted edge lies as far to one side above as to the other below.
    odd, even = (
        fft.rfft(np.nan_to_num(np.diff(lines)).reshape(-1, width - 1).astype(np.float64), 2 * width)
        for lines in (some[:, rows], (some[:, rows - 1] + some[:, rows + 1]) / 2)
    )
    angles = np.linspace(0, np.pi, odd.shape[1])
    cross = odd * even.conj() * np.exp(-(angles**2))  # the finest detail is mostly noise
    reach = int(FINER * FARTHEST * width)
    shift = (np.roll(fft.irfft(cross.sum(0), 2 * width * FINER), reach)[: 2 * reach + 1].argmax() - reach) / FINER
    fit, *rivals = ((cross * np.exp(1j * angles * trial)).real.sum(1) for trial in (shift, 0, -shift))
    # Rows that oppose their neighbours, as in a JPEG's ringing, fit better under a shift to either side.
    is_clear = all(_mostly_gain(np.sign(fit - rival)) for rival in rivals)
    return float(shift) if is_clear and abs(shift) >= LEAST_SHIFT else 0.0


def _mostly_gain(signs: np.ndarray) -> bool:
    count = np.count_nonzero(signs)
    return bool(signs.sum() > max(CHANCE * np.sqrt(count), (2 * AGREEING - 1) * count * (count < MOST_ROWS * 2)))
