"""From a picture to its restored picture, with a record of every choice."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from deepinv.physics import LinearPhysics

from recon.errors import ReconError, require_count, require_number
from recon.files import Picture
from recon.files.header import rescaled_header
from recon.files.picture import from_array
from recon.methods import Method, Variational
from recon.methods.direct import with_strength
from recon.methods.latent import LatentMethod
from recon.physics import Masks, MRIs, PhysicsFamily
from recon.physics.operator import Operator
from recon.restoration.blind import Blind
from recon.restoration.brightness import rounded_keeping_mean, step_name
from recon.restoration.channel import Solved, solve_channel
from recon.restoration.layout import checked_axes, plan
from recon.restoration.noise import Noise, NoiseRequest
from recon.restoration.optics import Optics
from recon.restoration.selection import rank_kernels
from recon.restoration.units import Units, require_dtype, stored, suits, units_for, whole_number_limits

UNROLLED_REACH = 31  # the widest kernel for which the trained `unrolled` is preferred to `pnp`


@dataclass
class Restored:
    picture: Picture
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # in the picture's axes
    record: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Restorer:
    """The settings of `recon restore`. `methods` gives the model for a name; `method=None` picks the name."""

    physics: LinearPhysics | PhysicsFamily | Optics
    noise: NoiseRequest
    methods: Callable[[str], Method]
    blind: Blind
    method: str | None = None
    candidates: dict[str, Optics] = field(default_factory=dict)  # kernels for `judge` to choose among
    judge: Variational | None = None
    scale: float | None = None
    trained_scale: float | None = None  # white in the measurements that the method was trained on
    axes: str | None = None
    dtype: str = "same"
    strength: float = 1.0
    keep_brightness: bool = True
    tile: int = 640
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))

    def __post_init__(self) -> None:
        require_dtype(self.dtype)
        require_count("tile", self.tile)
        require_number("strength", self.strength)
        require_number("scale", 1 if self.scale is None else self.scale)
        if Optics.of(self.physics) is None and isinstance(self.physics, Masks):
            raise ReconError("To restore a file, physics.mask must be a file that is non-zero where pixels are known.")

    def __call__(self, picture: Picture) -> Restored:
        if self.axes is not None:
            picture = replace(picture, axes=checked_axes(self.axes, picture.pixels.shape))
        if self.method == "none":
            unchanged = (picture, []) if self.dtype == "same" else stored(picture.pixels, picture, self.dtype, 0)
            return Restored(unchanged[0], record={"method": "none"}, notes=unchanged[1])
        if self.candidates:
            return self._with_best_kernel(picture)
        optics = Optics.of(self.physics)
        return self._whole(picture) if optics is None else self._local(picture, optics)

    def _with_best_kernel(self, picture: Picture) -> Restored:
        assert self.judge is not None
        ranking = rank_kernels(picture, self.candidates, self.noise, self.judge)
        best = next(iter(ranking))
        restored = self._local(picture, self.candidates[best])
        restored.record |= {"kernel": best, "kernel_scores": ranking}
        restored.notes.insert(
            0, "Kernels, best first, by −log evidence: " + ", ".join(f"{k} ({v:.4f})" for k, v in ranking.items())
        )
        return restored

    def blank_result(self, picture: Picture) -> Picture:
        """A picture of the result's kind, to try an output format on."""
        if self.method != "none" and Optics.of(self.physics) is None:
            picture = from_array(np.zeros((8, 8), np.float32))
        if self.dtype == "same":
            return picture
        return stored(np.zeros(picture.pixels.shape, np.float32), picture, self.dtype, 0)[0]

    def _noise_request(self, optics: Optics) -> NoiseRequest:
        """An open choice of the noise model is left only to a method and a kernel that can take photons."""
        signed = optics.kernel is not None and optics.kernel.min() < 0
        method = None if self.method is None else self.methods(self.method)
        gaussian_only = signed or (method is not None and method.gaussian_only and not method.blind)
        return replace(self.noise, model="gaussian") if gaussian_only and self.noise.is_open else self.noise

    def _best_method(self, channel: np.ndarray, noise: Noise, optics: Optics, space_axes: int) -> str:
        if optics.kernel is None and optics.factor == 1 and optics.mask is None and self.noise.is_silent:
            return self.blind.best_denoiser(channel, noise)
        return _best_told_method(noise, optics, space_axes)

    def _local(self, picture: Picture, optics: Optics) -> Restored:
        if picture.pixels.dtype.kind == "c":
            raise ReconError("The values are complex. Save their real part or magnitude, or use physics=mri.")
        layout, kernels = plan(picture.pixels, picture.axes, optics.kernel)
        # Integers of up to 16 bits are exact in float32; wider data may sit on a large pedestal.
        values = picture.pixels.astype(np.float32 if picture.pixels.itemsize <= 2 else np.float64)
        values[~np.isfinite(values)] = np.nan
        missing = int(np.isnan(values).sum())
        notes = [f"{missing} values were NaN or infinite; they were treated as missing."] * bool(missing)
        if optics.mask is not None:
            _hide(values, picture.axes, optics.mask)
        outputs: dict[str, list[np.ndarray]] = {}
        records, deviations = [], []
        for channel, kernel in zip(layout.arrange(values), kernels, strict=True):
            if np.isnan(channel).all():
                raise ReconError("A whole channel is NaN or masked, which leaves nothing to restore. Remove it.")
            own = optics.with_kernel(kernel)
            measured = self._noise_request(own).resolve(channel, self.blind)
            name = self.method or self._best_method(channel, measured, own, layout.space_axes)
            noise = measured.as_white(own.kernel)
            if (
                self.method is None
                and self.noise.model == "auto"
                and kernel is not None
                and _is_night_sky(channel, noise)
            ):
                # Photon noise that equals the sky's only at the brightest pixel: its use is to keep x ≥ 0.
                name, noise = "tv", Noise(noise.sigma, noise.sigma**2 / float(np.nanmax(channel)))
                measured = noise
                notes.append("Bright sources on an empty sky: the result was kept non-negative, against dark rings.")
            method = self.methods(name).to(self.device)
            if method.blind:
                method, noise = (
                    with_strength(method, self.strength),
                    Noise(measured.deviation(float(np.nanmean(channel)))),
                )
            else:
                noise = noise.louder(self.strength**2)
            # A generative prior knows absolute brightness, so an 8-bit file is taken as it is.
            absolute = isinstance(method, LatentMethod) and picture.pixels.dtype == np.uint8
            scale = self.scale or (picture.full_scale if absolute else None)
            units = units_for(channel, noise, scale, shiftable=own.shiftable, most_noise=method.most_noise)
            if scale is None and self.trained_scale is not None:
                if suits(self.trained_scale, units.scale):
                    units = Units(noise.offset, self.trained_scale)
                else:
                    notes.append(f"The model was trained with white at {self.trained_scale:.4g}, far from this file's.")
            y = ((channel - units.origin) / units.scale).astype(np.float32, copy=False)
            keep_flux, model = self.keep_brightness and method.has_mean, units.noise_model(noise)
            solved = solve_channel(y, own, model, method, tile=self.tile, device=self.device, keep_flux=keep_flux)
            for key, array in _in_file_units(solved, units, values.dtype).items():
                outputs.setdefault(key, []).append(array)
            if keep_flux and (limits := whole_number_limits(picture, self.dtype)):
                outputs["image"][-1] = rounded_keeping_mean(outputs["image"][-1], *limits)
            records.append(
                _record(name, measured, units, solved) | {"brightness": step_name(model) if keep_flux else None}
            )
            deviations.append(noise.deviation(float(np.nanmean(channel))))
            notes += solved.warnings()
        maps = {key: layout.restore_order(np.stack(parts)) for key, parts in outputs.items()}
        result, losses = stored(maps.pop("image"), _enlarged(picture, optics.factor), self.dtype, min(deviations))
        record = {"axes": picture.axes, "shape": picture.pixels.shape, "layout": layout.describe()}
        return Restored(result, maps, record | _merged(records), [*dict.fromkeys([*optics.notes, *notes, *losses])])

    @torch.no_grad()
    def _whole(self, picture: Picture) -> Restored:
        """MRI, tomography and users' operators: the measurement is no image, and cannot be tiled."""
        planes = picture.planes()
        if len(planes) > 1 or not np.isfinite(planes).all():
            raise ReconError("This physics takes one measurement a file, without NaN. Split or mend the file.")
        is_complex = planes.dtype.kind == "c"
        planes = (np.concatenate([planes.real, planes.imag], 1) if is_complex else planes).astype(np.float32)
        y = torch.from_numpy(planes).to(self.device)
        physics: LinearPhysics = (
            self.physics.for_measurement(y) if isinstance(self.physics, PhysicsFamily) else copy.copy(self.physics)
        )
        if isinstance(self.physics, MRIs) and self.noise.sigma == "auto":
            raise ReconError("The noise of k-space cannot be estimated. Give noise.sigma.")
        noise = self.noise.resolve(planes)
        guess = Operator(physics.to(self.device), 1).first_guess(y - noise.offset)
        units = Units(noise.offset, self.scale or float(guess.abs().max()) or 1.0)
        physics.noise_model = units.noise_model(noise.as_white(None).louder(self.strength**2))
        name, solved = self.method or "pnp", Solved()
        result = (
            self.methods(name).to(self.device).solve((y - units.origin) / units.scale, physics, record_energy=False)
        )
        solved.note(result)

        def as_array(x: torch.Tensor) -> np.ndarray:
            return (x.norm(dim=1) if is_complex else x.movedim(1, -1).squeeze(-1))[0].cpu().numpy()

        image = units.scale * as_array(result.image)
        restored, notes = stored(image, from_array(image), "float32" if self.dtype == "same" else self.dtype, 0)
        notes += solved.warnings()
        maps = {key: units.scale * as_array(value) for key, value in result.maps.items() if key == "uncertainty"}
        return Restored(restored, maps, _record(name, noise, units, solved), notes)


def _best_told_method(noise: Noise, optics: Optics, space_axes: int) -> str:
    if space_axes == 3:
        return "tv"
    if noise.gain is not None:
        return "deq_md" if optics.factor == 1 and optics.mask is None else "pnp"
    if optics.factor > 1 or optics.mask is not None:
        return "pnp"
    if optics.kernel is None:
        return "denoiser"
    return "unrolled" if max(optics.kernel.shape) <= UNROLLED_REACH and optics.kernel.min() >= 0 else "pnp"


def _is_night_sky(channel: np.ndarray, noise: Noise) -> bool:
    """Mostly noise around zero, with sources far above it."""
    dark, middle, peak = np.nanquantile(channel, [0.01, 0.5, 1])
    return (
        noise.gain is None and -5 * noise.sigma < dark < 0 and middle < 3 * noise.sigma and peak > 50 * noise.sigma > 0
    )


def _hide(values: np.ndarray, axes: str, mask: np.ndarray) -> None:
    """Set NaN where the mask is false. A 2-D mask serves every slice."""
    order = [axes.index(axis) for axis in "SYX" if axis in axes]
    view = np.moveaxis(values, order, [0, -2, -1][-len(order) :])
    if view.shape[-mask.ndim :] != mask.shape:
        raise ReconError(f"The mask has shape {mask.shape} and the image {values.shape}. Give them the same size.")
    view[..., ~mask] = np.nan


def _in_file_units(solved: Solved, units: Units, dtype: np.dtype) -> dict[str, np.ndarray]:
    arrays = dict(solved.arrays)
    arrays["image"] = arrays["image"].astype(dtype, copy=False) * units.scale + units.origin
    return arrays | {name: arrays[name] * units.scale for name in ("uncertainty", "scale") if name in arrays}


def _record(method: str, noise: Noise, units: Units, solved: Solved) -> dict[str, Any]:
    return {
        "method": method,
        "noise": noise.describe(),
        "scale": units.scale,
        "origin": units.origin,
        **solved.describe(),
    }


def _merged(records: list[dict[str, Any]]) -> dict[str, Any]:
    if len(records) == 1:
        return records[0]
    methods = ", ".join(dict.fromkeys(record["method"] for record in records))
    return {
        "method": methods,
        "converged": all(record["converged"] for record in records),
        "channels": records,
    }


def _enlarged(picture: Picture, factor: int) -> Picture:
    """The picture's alpha and pixel sizes, for a result with `factor` times the rows and columns."""
    if factor == 1:
        return picture
    alpha, axes = picture.alpha, picture.axes.replace("S", "")
    if alpha is not None:
        alpha = alpha.repeat(factor, axes.index("Y")).repeat(factor, axes.index("X"))
    return replace(picture, alpha=alpha, header=rescaled_header(picture.header, factor))
