"""Measurements as they are, with or without their truth."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from deepinv.physics import NoiseModel, Physics
from torch import Tensor

from recon.data import records
from recon.data.crops import CENTRE, Cache, patch_shape, turned
from recon.data.items import Group, Item, Recorded
from recon.data.kspace import from_kspace
from recon.data.pairing import require_fitting_pairs, truth_factor
from recon.data.scales import common_peak_value, some_of
from recon.data.sources import PairedSource, with_channels
from recon.data.splits import Part, held_out, planes_of, split_one_file
from recon.errors import ReconError, require_count, require_number
from recon.estimation.noise import Noise, NoiseRequest
from recon.files.stacks import open_stack, open_volumes
from recon.measurement.instruments import instrument_for
from recon.measurement.instruments.base import Instrument
from recon.measurement.instruments.mri import MRI
from recon.measurement.instruments.scanner import Scanner
from recon.measurement.units import LEAST_NOISE
from recon.physics import GaussianNoise, Identity, PhysicsFamily, PoissonNoise
from recon.physics.noise.levels import NoiseFamily
from recon.physics.operators.foreign import load_saved_state
from recon.physics.operators.nonlinear import is_linear
from recon.physics.simulation import MeasuredBatch
from recon.regions import Region, Span, central, placed

TRIAL_IMAGES = 5  # that decide between Gaussian and photon noise for the set
STATED_NOISE_RATIO = 10  # a stated level this far from the estimate is likely in other units


@dataclass
class Measured(PairedSource):
    """Measurements, which are never simulated again. Planes are read when they are needed.

    Args:
        root: The measurements: a folder, a stack, `FILE.h5:NAME`, or a file of `deepinv.datasets.generate_dataset`.
            NaN marks a missing pixel.
        truth: What a method should return, in the same form. Files are matched by name.
        mask: Likewise: non-zero where a pixel was measured.
        dataset: A torch `Dataset` in place of those three, whose items are y, (x, y) or (x, y, parameters).
        order: "yx" for a `Dataset` whose items have the measurement first.
        scale: The white level, in the measurements' units, for the whole set. Nothing is clipped.
        channels: 1 or 3 converts the images to grey or colour; None keeps them.
        val_count: How many of the last files or planes (at most a fifth) training keeps for validation.
        physics: The operator that made the measurements; the identity by default.
        noise: `GaussianLevels` or `PoissonLevels`, in the measurements' units. A level that is "auto" or a
            range is estimated for each image, and by default so is the kind of noise.
        depth: Takes each stack for a grey volume, and cuts patches of this many planes; None takes its planes apart.
        undersample: For fully sampled k-space: keeps one line in so many, and takes the image of all for the truth.
    """

    root: str | None = None
    truth: str | None = None
    mask: str | None = None
    dataset: Any = None
    order: str = "xy"
    scale: float | str = "auto"
    channels: int | None = None
    val_count: int = 20
    physics: Physics | PhysicsFamily | None = None
    noise: NoiseFamily | NoiseRequest | None = None
    depth: int | None = None
    undersample: int | None = None

    def __post_init__(self) -> None:
        if (self.root is None) == (self.dataset is None):
            raise ReconError("data=measured needs data.root, the measurements, or else data.dataset._target_.")
        if self.depth is not None and require_count("data.depth", self.depth) and self.channels not in (None, 1):
            raise ReconError("Volumes are grey. Leave out data.channels.")
        self.physics = Identity() if self.physics is None else self.physics
        self.request = NoiseRequest.of(self.noise)
        self._parts: dict[str, Part] = {}
        self._noises: dict[str, Noise] = {}
        self._cache = Cache()
        self.keeps_offset = False  # for a method that deals with a camera's offset itself

    @cached_property
    def _instrument(self) -> Instrument:
        """The data may hold an operator's parameters for each sample, so what is given as an object is kept whole."""
        is_object = isinstance(self.physics, Physics) and not isinstance(self.physics, Identity)
        return Scanner(self.physics) if is_object else instrument_for(self.physics)

    @property
    def optics(self) -> Instrument | None:
        """None unless the operator acts locally, so that patches can be cut."""
        return self._instrument if self._instrument.is_image else None

    @cached_property
    def records(self) -> records.Records:
        if isinstance(self._instrument, MRI) and self.dataset is None and self.mask is None:
            rate = self.undersample and require_count("data.undersample", self.undersample)
            if (found := from_kspace(str(self.root), self.truth and str(self.truth), rate)) is not None:
                return found
        if self.undersample is not None:
            raise ReconError("data.undersample is for complex k-space, with physics=mri. Leave it out.")
        if self.dataset is not None:
            found = records.from_dataset(self.dataset, self.order)
        else:
            truth, mask = (place and str(place) for place in (self.truth, self.mask))
            found = records.from_files(str(self.root), truth, mask, open_volumes if self.depth else open_stack)
        require_fitting_pairs(found, self._instrument, of_volumes=bool(self.depth))
        if found.physics_state is not None:
            load_saved_state(self.physics, found.physics_state)
        return found

    @cached_property
    def white(self) -> float:
        if self.records.peak_value is not None:
            return self.records.peak_value
        if isinstance(self.physics, Physics) and not is_linear(
            self.physics, torch.linspace(0, 1, 3).reshape(3, 1, 1, 1)
        ):
            if self.scale not in ("auto", 1):
                raise ReconError(
                    "A physics that is not linear cannot be rescaled. Leave data.scale out, and give white as 1."
                )
            return 1.0
        if self.scale != "auto":
            return require_number("data.scale", self.scale)
        columns = self.records.columns
        # Noise lifts the measurements' largest value, and a sinogram's says nothing of the image.
        if "x" in columns and (
            not self._instrument.is_image or all(s.dtype.kind == "f" for s in columns["y"].values())
        ):
            return common_peak_value(list(columns["x"].values())) * self._truth_factor
        return common_peak_value(list(columns["y"].values()))

    @cached_property
    def _truth_factor(self) -> float:
        return truth_factor(self.records, self._instrument) if self._instrument.is_image else 1.0

    def has_truth_for(self, split: str) -> bool:
        return all(self._parts[name].file in self.records.columns.get("x", {}) for name in self.names(split))

    def names(self, split: str) -> list[str]:
        stacks, splits = self.records.columns["y"], self.records.splits
        files = [splits.get("train") or next(iter(splits.values()))] if splits else list(stacks)
        if split in splits and (split != "train" or "val" in splits):
            parts = planes_of(splits[split], stacks[splits[split]])
        elif splits and split != "test" and "train" not in splits:
            raise ReconError(f"{self.root} has no y_train. Generate it with a training set.")
        elif len(files) == 1:
            parts = split_one_file(files[0], stacks[files[0]], self.val_count, split, by_rows=self._instrument.is_image)
        else:
            files = files if split == "test" else held_out(files, self.val_count, split)
            parts = [part for file in files for part in planes_of(file, stacks[file])]
        parts = some_of(parts, max(self.val_count, 1)) if split == "val" else parts
        self._parts |= {part.name: part for part in parts}
        return [part.name for part in parts]

    @cached_property
    def _training_names(self) -> list[str]:
        return self.names("train")

    def examples(self) -> list[np.ndarray]:
        """A few measurements that stand for the set, in their own units, with NaN where they are missing."""
        return [self._arrays(self._parts[name])["y"] for name in some_of(self.names("test"), TRIAL_IMAGES)]

    def prepare(self, gaussian_only: bool) -> None:
        request = NoiseRequest.of(self.noise)
        if request.leaves_model_open:
            has_levels = "gain" in self.records.columns
            even = (
                gaussian_only
                or not self._instrument.is_image
                or request.sigma != "auto"
                or "sigma" in self.records.columns
            )
            photons = has_levels or (not even and self._shows_photon_noise())
            request = replace(request, model="poisson" if photons else "gaussian")
        if request != self.request:
            self.request, self._noises, self._cache = request, {}, Cache()

    def _shows_photon_noise(self) -> bool:
        return bool(np.mean([NoiseRequest().resolve(y).gain is not None for y in self.examples()]) > 0.5)

    def describe(self) -> str:
        names = self.names("test")
        truths = "with their truth" if "x" in self.records.columns else "without a truth"
        if self._truth_factor != 1:
            truths += f", which is multiplied by {self._truth_factor:.6g} to have their units"
        arrays = self._arrays(self._parts[names[0]])
        noise = self._noise(names[0], arrays)
        self._check_stated_noise(noise, arrays["y"])
        levels = ", ".join(v if isinstance(v, str) else f"{k} {v:.4g}" for k, v in noise.describe().items())
        return f"Measurements {truths}. White (data.scale): {self.white:.6g}. Noise of {names[0]}: {levels}."

    def _check_stated_noise(self, noise: Noise, y: np.ndarray) -> None:
        if (
            not self._instrument.is_image
            or (self.request.sigma == "auto" and self.request.gain == "auto")
            or self.white < 2
        ):
            return
        stated, seen = noise.deviation(float(np.nanmean(y))), NoiseRequest("gaussian").resolve(y).sigma
        if 0 < STATED_NOISE_RATIO * stated < seen:
            warnings.warn(
                f"The noise was stated as {stated:.3g}, but measures {seen:.3g}. State it in the files' own units.",
                stacklevel=1,
            )

    def patch(self, rng: np.random.Generator, size: int | None, augment: bool) -> Item:
        name = self._training_names[int(rng.integers(len(self._training_names)))]
        item = self._cropped(name, size, rng.random(3 if self.depth else 2))._replace(seed=int(rng.integers(2**62)))
        assert item.recorded is not None
        # A kernel, like any other operator, has an orientation of its splits.
        if not augment or size is None or not self._instrument.is_image or self._instrument.kernel is not None:
            return item
        y, *truth = turned([item.recorded.y, *([] if item.image is None else [item.image])], rng)
        return item._replace(image=truth[0] if truth else None, recorded=item.recorded._replace(y=y))

    def item(self, name: str, size: int | None, seed: int) -> Item:
        return self._cropped(name, size, CENTRE)._replace(seed=seed)

    def _cropped(self, name: str, size: int | None, position: np.ndarray) -> Item:
        item: Item = self._cache.get(name, self._whole)
        assert item.recorded is not None
        if size is None or not self._instrument.is_image:
            return item
        y, factor = item.recorded.y, self._instrument.factor
        sides = [min(side, n) for side, n in zip(patch_shape(size, self.depth), y.shape[1:], strict=True)]
        coarse = placed(y.shape[1:], sides, position)
        fine = coarse.finer((1, factor, factor)[-len(sides) :])
        whole, region = item.recorded.whole and coarse.is_whole, self._in_image(name, coarse)
        recorded = item.recorded._replace(y=y[:, *coarse.seen], whole=whole, spans=region.spans)
        return item._replace(image=None if item.image is None else item.image[:, *fine.seen], recorded=recorded)

    def _in_image(self, name: str, region: Region) -> Region:
        """From a region of the named part, which may be a band of the image's rows."""
        if (rows := self._parts[name].rows) is None:
            return region
        *depth, down, across = region.spans
        return Region((*depth, Span(down.start + rows[0], down.stop + rows[0], rows[2]), across))

    def _arrays(self, part: Part) -> dict[str, np.ndarray]:
        """Every column of a plane, as floats. A complex array has two channels, as in deepinv."""
        arrays = {}
        for column, stacks in self.records.columns.items():
            if part.file in stacks:
                array = stacks[part.file].read(part.plane)
                array = np.concatenate([array.real, array.imag]) if array.dtype.kind == "c" else array
                arrays[column] = array.astype(np.float64 if array.itemsize > 4 else np.float32)
        if not self._instrument.is_image:
            return arrays
        known = np.isfinite(arrays["y"]) & (arrays.pop("mask", np.ones(1)) != 0)
        arrays["y"] = np.where(
            known if self._instrument.mask is None else known & self._instrument.mask, arrays["y"], np.nan
        )
        return arrays | {key: part.cut(arrays[key]) for key in ("y", "x") if key in arrays}

    def _whole(self, name: str) -> Item:
        arrays = self._arrays(self._parts[name])
        noise = self._noise(name, arrays)
        noise = noise.as_white(self._instrument.kernel)
        origin = 0.0 if self.keeps_offset else noise.offset
        y = self._scaled(arrays.pop("y") - origin)
        truth = self._scaled(arrays.pop("x") * self._truth_factor - origin) if "x" in arrays else None
        if truth is not None and not truth.isfinite().all():
            raise ReconError(f"The truth of {name} holds NaN or infinity. Mend or remove it.")
        parameters = {key: torch.from_numpy(v).float() for key, v in arrays.items() if key not in ("sigma", "gain")}
        scaled = Noise(
            noise.sigma / self.white, noise.gain and noise.gain / self.white, (noise.offset - origin) / self.white
        )
        region = self._in_image(name, central(y.shape[1:], y.shape[1:])) if self._instrument.is_image else Region()
        return Item(
            truth, 0, name, recorded=Recorded(y, scaled, self._parts[name].rows is None, parameters, region.spans)
        )

    def _scaled(self, array: np.ndarray) -> Tensor:
        image = torch.from_numpy(array / self.white).float()
        if self.channels is None or len(image) == self.channels:
            return image
        if {len(image), self.channels} != {1, 3}:
            raise ReconError(
                f"Images of {len(image)} channels cannot have data.channels={self.channels}. Leave it out."
            )
        return with_channels(image[None], self.channels)[0]

    def _noise(self, name: str, arrays: dict[str, np.ndarray]) -> Noise:
        if name not in self._noises:
            stored: dict[str, Any] = {key: float(arrays[key].flat[0]) for key in ("sigma", "gain") if key in arrays}
            request = replace(self.request, **{k: v for k, v in stored.items() if getattr(self.request, k) == "auto"})
            is_picture = arrays["y"].ndim == (4 if self.depth else 3) and len(arrays["y"]) != 2
            if not is_picture and request.sigma == "auto":
                raise ReconError(
                    "The noise of measurements that are no pictures cannot be estimated. Give noise.sigma."
                )
            try:
                self._noises[name] = self._instrument.noise(arrays["y"][None], request)[0]
            except ReconError as error:
                raise ReconError(f"{name}: {error}") from error
        return self._noises[name]

    def measurement(self, group: Group) -> MeasuredBatch:
        assert group.recorded is not None
        y = torch.stack([recorded.y for recorded in group.recorded])
        is_known, instrument = y.isfinite(), self._instrument
        if not (instrument.is_image or is_known.all()):
            raise ReconError(f"{', '.join(group.names)}: this physics takes no NaN or infinity. Mend the data.")
        y, truth = y.nan_to_num(0.0), instrument.as_truth(group.images)
        columns = [recorded.parameters or {} for recorded in group.recorded]
        parameters = {key: torch.stack([column[key] for column in columns]) for key in columns[0]}
        noise, whole = _noise_model([recorded.noise for recorded in group.recorded]), group.recorded[0].whole
        instrument = instrument.for_batch(y, truth, parameters).at(
            *(Region(recorded.spans) for recorded in group.recorded)
        )
        physics = instrument.physics(is_known.cpu().numpy(), noise, whole=whole)
        return MeasuredBatch(y, physics.to(y.device), truth)


def _noise_model(noises: list[Noise]) -> NoiseModel:
    sigma = torch.tensor([noise.sigma for noise in noises], dtype=torch.float64)
    if noises[0].gain is None:
        return GaussianNoise(sigma.clamp_min(LEAST_NOISE))
    gain = torch.tensor([noise.gain for noise in noises], dtype=torch.float64)
    return PoissonNoise(gain.clamp_min(LEAST_NOISE**2), torch.tensor([noise.offset for noise in noises]), sigma)
