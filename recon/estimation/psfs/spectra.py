"""The evidence for a kernel in the spectra of an image's patches (Whittle 1953).

A patch of a sharp scene has a power that falls as a fixed power of the frequency. Each patch has a contrast and
a white noise of its own, so units, photon noise and empty regions do not matter.
"""

import numpy as np
import scipy
from scipy import fft

SLOPE = 2.45  # fitted on validation images
MOST_PATCHES, FIT_ROUNDS = 400, 25
LOWEST = 1.9  # cycles a patch; the window's own spectrum lies below
# White noise that is added to every spectrum, over the image's standard deviation. Compression empties the faint
# frequencies, as no white noise can, and that would pass for a much wider blur.
FLOOR = 0.08
BIN = 0.1  # of the logarithm of the expected signal over the noise


class LocalSpectra:
    """Of the gradients in patches of `side` pixels, for an image with NaN where it is missing."""

    def __init__(self, image: np.ndarray, side: int) -> None:
        self.side, window = side, np.outer(*[np.hanning(side + 2)[1:-1]] * 2)
        stride = max(side // 2, int(np.sqrt(image.size / MOST_PATCHES)))
        patches = np.lib.stride_tricks.sliding_window_view(image, (side + 1,) * 2)[::stride, ::stride]
        places = np.moveaxis(np.indices(patches.shape[:2]), 0, -1).reshape(-1, 2) / patches.shape[:2]
        patches = patches.reshape(-1, side + 1, side + 1)
        gradients = np.stack([np.diff(patches, axis=1)[..., :-1], np.diff(patches, axis=2)[:, :-1]])
        is_usable = (np.isfinite(gradients).mean((0, 2, 3)) > 0.98) & ((gradients != 0).mean((0, 2, 3)) > 0.05)
        radius = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
        self._is_kept = (radius * side > LOWEST) & (radius < 0.5)
        grid = (2 * side, 2 * side)
        self._overlap = fft.irfft2(np.abs(fft.rfft2(window, grid)) ** 2)
        laplacian = 4 * (
            np.sin(np.pi * fft.fftfreq(grid[0]))[:, None] ** 2 + np.sin(np.pi * fft.rfftfreq(grid[1])) ** 2
        )
        self._scene, self._noise = (laplacian + (2 / side) ** 2) ** (1 - SLOPE / 2), self._windowed(laplacian)
        power = (np.abs(fft.rfft2(window * np.nan_to_num(gradients[:, is_usable]))) ** 2).sum(0)[:, self._is_kept]
        power = power + (FLOOR * np.nanstd(image)) ** 2 * self._noise
        self._power = power / self._noise / (power.mean() if power.size else 1)
        self.places = places[is_usable]  # of each patch, from 0 to 1

    def _windowed(self, spectrum: np.ndarray) -> np.ndarray:
        """What a patch's periodogram is expected to be, with the window's leaks."""
        return fft.rfft2(fft.irfft2(spectrum) * self._overlap).real[::2, ::2][self._is_kept]

    def surprises(self, kernel: np.ndarray) -> np.ndarray:
        """−log evidence of each patch."""
        passed = np.abs(fft.rfft2(kernel, (2 * self.side,) * 2)) ** 2
        signal = np.maximum(self._windowed(passed * self._scene) / self._noise, 1e-12)
        _, bins, counts = np.unique(np.rint(np.log(signal) / BIN), return_inverse=True, return_counts=True)
        means = scipy.sparse.csr_array((1 / counts[bins], (np.arange(len(bins)), bins)))
        signal, power = signal @ means, self._power @ means + 1e-12
        contrast = power[:, -1:] / signal[-1]
        noise = np.average(power, 1, counts * (signal <= 2 * signal[0]), keepdims=True) / 2
        for _ in range(FIT_ROUNDS):  # multiplicative steps (Févotte, Bertin and Durrieu 2009)
            inverse = 1 / (contrast * signal + noise)
            contrast *= ((power * inverse**2) @ (counts * signal) / (inverse @ (counts * signal)))[:, None]
            inverse = 1 / (contrast * signal + noise)
            noise *= ((power * inverse**2) @ counts / (inverse @ counts))[:, None]
        expected = contrast * signal + noise
        return (power / expected + np.log(expected)) @ counts
