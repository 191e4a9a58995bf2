"""All that a restoration tells its user: each thing has a code and some values, and is worded here alone."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from typing import Any, Self

from recon.errors import ConvergenceWarning

Wording = str | Callable[..., str]
"""A template for `str.format`, or a function of the values."""


class Kind(StrEnum):
    REMARK = "remark"  # something was found, chosen or changed
    DOUBT = "doubt"  # the result may be wrong
    FAILURE = "failure"  # an iteration did not converge


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count > 1)}"


def _psf_background(subject: str, level: float, noise: float, others: int) -> str:
    beads = f", as {'was another bead' if others == 1 else f'were {others} other beads'}" * bool(others)
    return (
        f"{subject} stood on a flat background of {level:.4g}, with noise of {noise:.2g}; both were removed{beads}. "
        "psf_background=false leaves it as it is."
    )


def _samplings(psf: list[float], image: list[float], axes: str) -> str:
    theirs, ours = (" × ".join(f"{size:.4g}" for size in sizes) for sizes in (psf, image))
    return f"The PSF's file states a sampling of {theirs} µm ({axes}) and the image's {ours}"


def _duration(seconds: float) -> str:
    count, unit = (seconds, "second") if seconds < 100 else (seconds / 60, "minute")
    count, unit = (count / 60, "hour") if seconds >= 6000 else (count, unit)
    return _counted(max(round(count) if count < 20 else 5 * round(count / 5), 1), unit)


def _detail_beyond_psf(power: float, stops_early: bool, is_coarse: bool) -> str:
    return (
        f"The data has detail that this PSF cannot have let through ({power:.1f} times the noise's power is left in "
        "one band), so it is likely too wide, or not this image's. Check the PSF and its pixel size (psf_sampling), "
        "or rank several, as in psf=a.tif,gaussian:1,gaussian:2."
        + " This method may also have stopped too soon: name it, and raise method.steps." * stops_early
        + " Or the noise, which is coarse here, was underestimated: try strength=2." * is_coarse
    )


# The part of a code before any dot is its topic, under which the record lists it among the findings.
REMARKS: dict[str, Wording] = {
    # Of the file
    "first_series": "The file holds {count} images, and the first was read. FILE:1 names the second.",
    "reader_remark": "The {format} reader remarked: {remark}.",
    "row_names": "Its first column holds row names, and was left out.",
    "undeveloped": "These are the sensor's own values, not developed. "
    "Its black level is {black}, and its white level is {white}.",
    "uneven_slices": "The slices are {least:.3g} to {most:.3g} mm apart, so some may be missing. "
    "They were taken as evenly spaced.",
    "record_name": "The usual name of its record is another file's, so the record is {file}.",
    "other_lines": "{count} of its lines are no part of the image, such as noise scans, and were left out.",
    "table": "It lists a value for each place, and was read as a grid of {shape}, with y running down.",
    "planes": "It holds {count} blocks between blank lines, which were read as planes.",
    "opacity": "The fourth sample was taken for opacity, and is kept as it is. axes=YXC restores it as a channel.",
    # Of its pixels
    "not_finite": "{count} values were NaN or infinite; they were treated as missing.",
    "transparent": "{count} pixels are transparent; they were left out, and stay as they are.",
    "dropped": "{count} of the frames held only zeros; those were left out, and stay zero. "
    "zero_fill=false keeps them in.",
    "zero_fill": "{count} values are a border of zeros; they were left out, and stay zero. "
    "zero_fill=false takes them for black.",
    "empty": "{count} of the frames had no known value; those were left out, and their NaNs became zeros.",
    "bad_pixels": "{count} pixels were hot or dead; they were filled in. bad_pixels=false keeps them.",
    "bad_lines": "Hot or dead rows or columns were filled in, {count} in all. bad_pixels=false keeps them.",
    "no_data": "{count} values are {value:g}, which stands for no measurement; they were left out, and stay as they "
    "are. no_data=false takes them for data.",
    "stripes": "Each of the {lines} had an offset of its own, which was subtracted. stripes=false keeps them.",
    "interference": "A sinusoid lay over the whole image, and was subtracted. stripes=false keeps it.",
    "scan_shift": "Every second row lay {shift:.2f} pixels to the right, and was moved back. "
    "scan_shift=false leaves it there.",
    "bright_objects": "{count} pixels are of objects that far outshine the rest, and were solved at a scale of their "
    "own. bright_objects=false takes one scale for all.",
    "rings": "The result had dark rings around some small objects, so {count} pixels there were solved separately "
    "and kept above the background. bright_objects=false turns that off.",
    "saturation": "{count} values were clipped at the top; they were taken as lower bounds. "
    "saturation=false takes them as they are.",
    "mosaic": "The image is a Bayer mosaic; its four planes were restored separately, and it stays one. "
    "mosaic=false ignores that.",
    "jpeg": "The image was stored as a JPEG, whose error counts as noise. An uncompressed file would deblur better.",
    "transfer": "A camera made the file, so its tone curve was undone for the deblurring. transfer=linear keeps it.",
    "rician": "The noise lifts a magnitude's dark parts, by up to {floor:.3g}; that was undone.",
    "coarse_noise": "The noise is coarse, as after enlarging, so it was also looked for on a grid {grain} times as "
    "coarse. method=blind turns that off.",
    "neighbours": "Neighbouring planes are alike, so they were denoised together. neighbours=false takes each alone.",
    # Of its PSF
    "psf.background": _psf_background,
    "psf.negative": "{subject} had negative values (down to {depth:.1%} of its peak); they were set to 0.",
    "psf.oscillates": "{subject} oscillates and sums to nearly 0, so it was not normalised.",
    "psf.normalised": "{subject} summed to {total:.6g}; it was normalised to 1.",
    "psf.recentred": "{subject} was off centre by {offset} pixels; it was recentred.",
    "psf.off_centre": "{subject} is off centre by {offset} pixels, which shifts the result. "
    "physics.recenter=true removes the shift.",
    "psf.reduced": "The grid was reduced to its principal kernels, which changes none by more than {error:.1%}.",
    "psf_sampling.resampled": lambda **sizes: (
        f"{_samplings(**sizes)}; it was resampled. psf_sampling=false leaves it as it is."
    ),
    "psf_sampling.unbelievable": lambda **sizes: (
        f"{_samplings(**sizes)}, which is too far apart to believe; it was used as it is. psf_sampling sets the ratio."
    ),
    "blur_found": "The blur was found from the image: {name}, {height} × {width} pixels.",
    "shake.unsettled": "The shake was still changing a little when its search ended, so its fine shape is unsure.",
    "no_blur": "No blur was found, so only noise was removed.",
    "kernels_ranked": lambda scores: (
        "Kernels, best first, by −log evidence: " + ", ".join(f"{name} ({x:.4f})" for name, x in scores.items())
    ),
    # Of k-space and projections
    "kspace": lambda slices, height, width, coils, share: (
        f"It was read as {_counted(slices, 'slice')} of {height} × {width} from {_counted(coils, 'coil')}, "
        f"{share:.0%} sampled. axes= says otherwise, with C for the coils and Z for the slices."
    ),
    "not_finite.kspace": "{count} values were NaN or infinite; they were taken as not sampled.",
    "not_finite.projections": "{count} values were dark, NaN or infinite; they were treated as missing.",
    "flats.divided": "The projections were divided by their flat, less any dark, and their logarithm was taken.",
    "flats.none": "It has no flats, so its projections were taken for line sums as they are.",
    "flats.counts": "The projections were taken for raw counts, with {flat:.5g} in the free beam, and their logarithm "
    "was taken. flat sets that count, and flat=false takes them for line sums.",
    "truncated": "The object is wider than the detector, so what lies outside was estimated and subtracted. The "
    "result's level is unsure, most near its rim. truncated=false takes the object to fit.",
    "angles": "It states no angles, so they were spread over {span:g}°. physics.span sets that.",
    "layout": "Its rows all have the same sum, so each row was taken for the projection at one angle.",
    "geometry": "The detector was taken to span the image's diagonal. physics.circle=true widens the image.",
    "centre.found": "The axis of rotation was found at detector pixel {centre:.2f}. physics.centre sets it.",
    "centre.unknown": "Its angles cannot tell the axis of rotation, which was put in the middle. "
    "physics.centre sets it.",
    # Of the plan
    "held_out": "Values that were held out were predicted best with {factor:g} times the noise that was first "
    "allowed for, so that was used. noise.sigma or noise.gain sets the level.",
    "filter_wins": "A plain filter predicted held-out pixels better than {method} did, so {safer}, which is safer, "
    "was used.",
    "diverged": "{method} diverged, as it does when the physics cannot explain the data, so {safer}, which is safer, "
    "was used.",
    "night_sky": "Bright sources on an empty sky: the result was kept non-negative, against dark rings.",
    "hidden_peaks": "Clipped spots rise far above the rest, where a learned prior would make points of them, "
    "so {safer} was used.",
    "psf_error": "The noise is so low that an error of {share:.0%} in the PSF would show, and that was allowed for. "
    "psf_error=0 takes the PSF for exact.",
    "trained_scale": "The model was trained with a white level of {scale:.4g}, far from this file's.",
    "forecast": lambda seconds: f"This should take about {_duration(seconds)}.",
    "forecast.neighbours": lambda seconds: (
        f"This should take about {_duration(seconds)}. neighbours=false takes a third of that."
    ),
    "forecast.faster": lambda seconds, method, its_seconds: (
        f"This should take about {_duration(seconds)}. method={method} takes about {_duration(its_seconds)}."
    ),
    "progress": lambda done, total, unit, steps, seconds: (
        f"{done} of {total} {unit}s done, after {steps} steps" + (f"; about {_duration(seconds)} left" if done else "")
    ),
    "smaller_tile": "Memory ran out, so the tile was lowered to {tile}.",
    "no_noise": "No noise could be told from the image's own detail, so it was left as it came. "
    "Give noise.sigma, or name a method, to denoise it anyway.",
    # Of the result
    "uncalibrated": "The uncertainty of {method} comes from simulations of its own result, and is likely too small. "
    "`recon evaluate uncertainty=true calibrate=FILE` scales it on pairs.",
    "no_uncertainty": "method=none only copies the file, so it has no error bars. Leave method out to get them.",
    "floats": "The scene spans too few whole numbers to be rounded to them, so the result is float32.",
    "rescaled": "The values were multiplied by {factor:g} to fill {dtype}.",
    "clipped": "{count} of {size} values were clipped to [{low}, {high:g}]. dtype=float32 keeps them.",
    "few_levels": "Rounding to the file's few levels loses much of the gain. Write a .tif with dtype=float32.",
    "not_kept": lambda file, lost: f"Not kept in {file}: {'; '.join(lost)}.",
    "resumed": "{done} of its {total} pieces were done by an earlier run.",
    "discarded": "Pieces of an earlier run, with other keys or data, were discarded.",
    "uncoded": "{sentence}",  # from the pieces that release 0.2.0 finished
}

PLACES = (("top left", "top", "top right"), ("left", "centre", "right"), ("bottom left", "bottom", "bottom right"))
DOUBTS: dict[str, Wording] = {
    "detail_beyond_psf": _detail_beyond_psf,
    "blur_varies": lambda power, row, column: (
        f"The blur seems to vary across the field: at the {PLACES[row][column]} the data is sharper than this PSF "
        f"allows ({power:.1f} times the noise's power is left), and elsewhere it is not. Measure it at several "
        "places with `recon psf psf_grid=[3,3]`, or try a narrower psf."
    ),
    "ringing": "The result rings: {share:.1%} of it lies far below the data's range. The PSF is likely too wide, "
    "or the noise understated. Try a narrower psf, or strength=2.",
    "large_misfit": "What the result leaves of the data is {misfit:.1f} times the noise, so the noise is likely "
    "understated, the smoothing too strong, or the physics wrong. Try a larger noise.sigma or noise.gain, "
    "a lower strength, or another psf.",
    "small_misfit": "What the result leaves of the data is only {misfit:.2f} times the stated noise, which is likely "
    "too high, and costs detail. Lower noise.sigma or noise.gain, or leave them out.",
    "flux": lambda excess: (
        f"The result has {abs(excess):.0%} {'more' if excess > 0 else 'less'} light than the data, so do not "
        "measure brightness in it. Check noise.offset, and that keep_brightness is true."
    ),
    "texture": "Noise shows in only {share:.0%} of the image, so what was removed may be the scene's own texture. "
    "Look at the residual with preview=true, or give noise.sigma.",
    "texture.coarse": "What was removed is weak and coarse, and so may be the scene's own grain. "
    "Look at the residual with preview=true, or give noise.sigma.",
    "unstable": "The result may be no better than the input: twice the noise level would change it by {share:.0%} of "
    "all that was changed. The blur hides little beyond the noise and the rounding. Try strength=2 with dtype=float32.",
    "at_bound": "The brightest pixels were clipped at the bound {bound:g}. Set method.step.bound=null.",
    "shake.no_detail": "The image has too little detail to find a blur in, so none was undone.",
    "shake.too_long": "The shake that was found fills its {size} pixels, and may be longer. Try psf=auto:{larger}.",
    "shake.unsure": "The shake is unsure: searches from other starts disagree, or it looks like no camera's. Look at "
    "the kernel, which should be one thin, even path. Crop the image to an evenly blurred part with sharp edges.",
    "width.partly_sharp": "Part of the image is sharp and part is blurred, so no blur was undone. Crop it.",
    "width.no_detail": "The image has too little detail to tell the blur's width. Measure a PSF, or try a few widths.",
    "width.unsure": "The blur's width is unsure: the halves of the image give {least:.2g} to {most:.2g} pixels. "
    "Crop it to a part that is evenly blurred.",
    "uncoded.doubt": "{sentence}",
}

FAILURES: dict[str, Wording] = {
    "not_converged": lambda method, reason: (
        f"Not converged: {reason.replace('max_steps', f'method.solver.max_steps (with method={method})')}"
    ),
    "misses_data": "After {steps} further steps the result still misses the data. Check the PSF and the noise.",
    "inexact.least_squares": "A least-squares step is inexact: {reason}",
    "inexact.data_step": "A data step is inexact: {reason}",
    "inexact.prox": "The prox of {prior} is inexact: {reason}",
    "inexact.positive_prox": "The prox on x ≥ 0 is inexact: {reason}",
    "inexact.tgv": "The value of TGV is inexact: {reason}",
    "weight.unsettled": "θ had not settled after {steps} steps. Raise max_steps, or give the weight.",
    "weight.on_bound": "θ rests on a bound, so it is no estimate. Check the noise level, or give the weight.",
    "weight.hierarchical": "The hierarchical weight did not settle. Use method.weight=auto.",
    "weight.out_of_range": "The best weight lies outside the range that was searched.",
    "weight.no_fit": "No weight fits the data to the noise level. Check that level.",
    "weight.no_least_risk": "The risk has no least value. Check the noise level.",
    "uncoded.failure": "{sentence}",
}

_TABLES = {Kind.REMARK: REMARKS, Kind.DOUBT: DOUBTS, Kind.FAILURE: FAILURES}


class Note(str):
    """One thing that the user is told. It is its sentence, and has what a program needs as attributes.

    Attributes:
        code: What happened. Unlike the sentence, it stays the same in later releases.
        values: The figures and names in the sentence.
        place: Where it happened, if not everywhere: a "channel" or a "slice"; or a "piece" of a stack, with how many
            "like" it there were, "of" how many.
        kind: "remark", "doubt", or "failure" to converge.
    """

    code: str
    kind: Kind
    values: dict[str, Any]
    place: dict[str, Any]

    def __new__(
        cls, code: str, values: Mapping[str, Any] | None = None, place: Mapping[str, Any] | None = None
    ) -> Self:
        # NumPy's numbers become Python's, which a record can hold.
        values = {name: getattr(value, "tolist", lambda v=value: v)() for name, value in (values or {}).items()}
        kind = next(kind for kind, table in _TABLES.items() if code in table)
        wording, place = _TABLES[kind][code], dict(place or {})
        sentence = wording.format(**values) if isinstance(wording, str) else wording(**values)
        before = "".join(f"{part.title()} {place[part]}: " for part in ("channel", "slice") if part in place)
        after = " That is for the piece {piece}; {like} of the {of} had such a note." if "piece" in place else ""
        self = super().__new__(cls, before + sentence + after.format(**place))
        self.code, self.kind, self.values, self.place = code, kind, values, place
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.values, self.place)

    @property
    def topic(self) -> str:
        return self.code.partition(".")[0]

    def at(self, **place: Any) -> Self:
        return type(self)(self.code, self.values, self.place | place)

    def describe(self) -> dict[str, Any]:
        """Its entry in a record."""
        return {"code": self.code, "kind": self.kind.value, "values": self.values, "place": self.place}


_COLLECTED: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


def report(note: Note) -> None:
    """From deep within a solve: to whoever is `collecting`, or else as a warning."""
    if (notes := _COLLECTED.get()) is None:
        warn(note, stacklevel=4)
    elif all(other.code != note.code for other in notes):
        notes.append(note)


def warn(note: Note, stacklevel: int) -> None:
    warnings.warn(str(note), ConvergenceWarning if note.kind is Kind.FAILURE else UserWarning, stacklevel=stacklevel)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Gives the first note of each code that this thread reports within the block."""
    token = _COLLECTED.set(notes := list[Note]())
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)
