"""The shipped methods, as far as restoring and adapting must know them. Nothing else there names one."""

from typing import NamedTuple


class Traits(NamedTuple):
    # For each unknown, in millions of operations at a convolution's pace: those of networks, and all others.
    work: tuple[float, float] | None = None
    passes: int = 1  # of that work, as is usual
    faster: str | None = None  # what to suggest in its place
    pools_planes: bool = False  # its weights gain from the neighbouring planes of a stack
    dims_spots: bool = False  # it takes a part of a faint spot for noise
    leaves_haze: bool = False  # under a widefield PSF with much light
    softens_colours: bool = False  # at sharp edges, and by more than the noise that it is told
    budget: tuple[int, int] = (4, 150)  # a batch size and the steps that adapt it in four minutes on two cores


CATALOGUE = {
    "deq": Traits(
        (0.68, 0.17),
        3,
        "general",
        pools_planes=True,
        dims_spots=True,
        leaves_haze=True,
        softens_colours=True,
        budget=(4, 300),
    ),
    "general": Traits(
        (0.68, 0.1), pools_planes=True, dims_spots=True, leaves_haze=True, softens_colours=True, budget=(4, 480)
    ),
    "blind": Traits((0.27, 0.01), pools_planes=True, dims_spots=True, budget=(12, 1000)),
    "blind_colour": Traits((0.1, 0.01), pools_planes=True, dims_spots=True, budget=(12, 900)),
    "denoiser": Traits((0.25, 0.0), pools_planes=True, dims_spots=True, softens_colours=True, budget=(12, 1200)),
    "unrolled": Traits((1.5, 0.05), faster="general", budget=(4, 360)),
    "pnp": Traits((2.5, 0.2), faster="general"),
    "deq_md": Traits((3.6, 0.2), faster="general"),
    "tv": Traits((0.0, 0.8)),
    "richardson_lucy": Traits((0.0, 0.12)),
}

# Who does what.
DEFAULT = "deq"
ONE_PASS = "general"  # nearly as good, and faster to run and to adapt
SAFE = "tv"  # it needs no training, and its weight has a plain meaning
FASTEST_DEBLURRING = "richardson_lucy"
PLAIN_DEBLURRING = "unrolled"  # quick for one even noise, so it refines a shake; it also learns fastest from scratch
DENOISER, BLIND = "denoiser", {1: "blind", 3: "blind_colour"}  # by the samples of a pixel
COPY = "none"  # the file is only read and written

# Channels get one method, or their ratios would change: the first of these that any of them needs.
BY_GENERALITY = (DEFAULT, *BLIND.values(), DENOISER)


def traits(name: str | None) -> Traits:
    return CATALOGUE.get(str(name), Traits())


def best_method(*, is_denoising: bool, is_noise_known: bool, has_photons: bool, samples: int) -> str:
    """A network that is given the noise level beats a blind one, wherever that level is surely right."""
    if is_denoising and not is_noise_known:
        return BLIND[samples]
    return DENOISER if is_denoising and not has_photons else DEFAULT
