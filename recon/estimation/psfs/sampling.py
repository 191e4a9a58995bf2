"""A PSF that was sampled more finely or coarsely than the image."""

from recon.notes import Note

SAME, BELIEVABLE = 0.02, 20.0  # a ratio nearer to 1 changes no kernel, and one beyond 20 is of mistaken units


def sampling_ratios(
    psf: dict[str, float], image: dict[str, float], *, has_depth: bool, factor: int
) -> tuple[tuple[float, ...], list[Note]]:
    """The PSF's voxel over the result's, along Z, Y and X, from their sizes; and a note if that is not 1."""
    axes = [axis for axis in ("ZYX" if has_depth else "YX") if axis in psf and axis in image]
    wanted = {axis: image[axis] / (1 if axis == "Z" else factor) for axis in axes}
    ratios = {axis: psf[axis] / wanted[axis] for axis in axes if abs(psf[axis] / wanted[axis] - 1) > SAME}
    if not ratios:
        return (1, 1, 1), []
    sizes = {"psf": [psf[axis] for axis in axes], "image": list(wanted.values()), "axes": "".join(axes)}
    if not all(1 / BELIEVABLE < ratio < BELIEVABLE for ratio in ratios.values()):
        return (1, 1, 1), [Note("psf_sampling.unbelievable", sizes)]
    return tuple(ratios.get(axis, 1) for axis in "ZYX"), [Note("psf_sampling.resampled", sizes)]
