"""The noise under a band-pass kernel, such as an ultrasound pulse: whatever that cannot have let through."""

import numpy as np
from scipy import fft

STOPPED = 0.01  # of the kernel's strongest response: what passes that is far below any noise
LEAST_SHARE = 0.05  # of the frequencies: fewer give no steady mean


def stopband_deviation(plane: np.ndarray, kernel: np.ndarray) -> float:
    """Of white noise as strong as the plane is there, or 0 if the kernel stops too little. NaN is missing."""
    if kernel.ndim != 2 or any(k > n for k, n in zip(kernel.shape, plane.shape, strict=True)):
        return 0.0
    response = np.abs(fft.rfft2(kernel, plane.shape))
    is_stopped = response < STOPPED * response.max()
    window = np.outer(*map(np.hanning, plane.shape)) * np.isfinite(plane)
    if is_stopped.mean() < LEAST_SHARE or not window.any():
        return 0.0
    values = np.nan_to_num(plane)
    power = np.abs(fft.rfft2(window * (values - np.average(values, weights=window)))) ** 2
    return float(np.sqrt(power[is_stopped].mean() / (window**2).sum()))
