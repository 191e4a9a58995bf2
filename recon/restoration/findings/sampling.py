"""A PSF that was sampled more finely or coarsely than the image."""

SAME, BELIEVABLE = 0.02, 20.0  # how far a ratio is from 1
KEY = "psf_sampling"


def sampling_ratios(
    psf: dict[str, float], image: dict[str, float], *, has_depth: bool, factor: int
) -> tuple[tuple[float, ...], str | None]:
    """The PSF's voxel over the result's, along Z, Y and X, from their sizes; and a sentence if that is not 1."""
    axes = [axis for axis in ("ZYX" if has_depth else "YX") if axis in psf and axis in image]
    wanted = {axis: image[axis] / (1 if axis == "Z" else factor) for axis in axes}
    ratios = {axis: psf[axis] / wanted[axis] for axis in axes if abs(psf[axis] / wanted[axis] - 1) > SAME}
    if not ratios:
        return (1, 1, 1), None
    theirs, ours = (" × ".join(f"{sizes[axis]:.4g}" for axis in axes) for sizes in (psf, wanted))
    stated = f"The PSF's file states a sampling of {theirs} µm ({''.join(axes)}) and the image's {ours}"
    if not all(1 / BELIEVABLE < ratio < BELIEVABLE for ratio in ratios.values()):
        return (1, 1, 1), f"{stated}, which is too far apart to believe; it was used as it is. {KEY} sets the ratio."
    said = f"{stated}; it was resampled. {KEY}=false leaves it as it is."
    return tuple(ratios.get(axis, 1) for axis in "ZYX"), said
