"""Training data from several sources, each with its own kind of scene, and perhaps of noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from recon.data.crops import CENTRE, Cache, crop, turned
from recon.data.items import Group, Item, Recorded
from recon.data.scales import some_of
from recon.data.sources import ItemSource, PairedSource, Source
from recon.errors import ReconError, require_number
from recon.estimation.noise import Noise
from recon.physics import GaussianNoise, Identity
from recon.physics.noise.levels import Level, NoiseFamily, draw_level
from recon.physics.simulation import MeasuredBatch, Simulator

VALIDATION_IMAGES = 48  # of all ingredients together, by their shares
NOMINAL = Noise(0.05)  # a blind network does not read it


@dataclass(frozen=True)
class Ingredient:
    """One kind of sample in `Scenes` or a `Mixture`. A setting is a number, or a range to draw from log-uniformly.

    Args:
        source: Clean images, or `Measured` pairs, which are taken as they are.
        share: Its weight among the ingredients.
        noise: The noise to simulate on a clean image.
        residuals: `Measured` pairs whose differences are added in place of that: real noise on other scenes.
        residual_gain: The factor on those.
        zoom: How much the image is enlarged, or below 1 shrunk.
        soften: The width of a Gaussian blur in pixels, drawn evenly.
        gamma: The power that the tones are raised to.
        brightness: The factor on them.
        grain: The deviation of a random factor on each pixel. It is texture of the scene that looks like noise.
    """

    source: Source
    share: float = 1.0
    noise: NoiseFamily | None = None
    residuals: PairedSource | None = None
    residual_gain: Level = 1.0
    zoom: Level = 1.0
    soften: Level = 0.0
    gamma: Level = 1.0
    brightness: Level = 1.0
    grain: Level = 0.0

    def __post_init__(self) -> None:
        require_number("share", self.share)

    @property
    def noises(self) -> int:
        return isinstance(self.source, PairedSource) + (self.noise is not None) + (self.residuals is not None)

    def scene(self, image: Tensor, size: int, position: np.ndarray, rng: np.random.Generator) -> Tensor:
        """A clean patch, after this ingredient's random changes.

        Args:
            image: As (channel, *space).
            size: The patch's side, in pixels.
            position: Where it is cut, as a share of each axis.
            rng: Draws the changes.
        """
        reach = min(round(size / draw_level("zoom", self.zoom, rng)), max(size, min(image.shape[-2:])))
        patch = crop(image, reach, position, self.source.depth)
        if reach != size:  # a volume's planes are zoomed one by one
            planes = functional.interpolate(patch.flatten(0, -3)[None], (size, size), mode="bicubic", antialias=True)
            patch = planes.reshape(*patch.shape[:-2], size, size)
        if width := draw_level("soften", self.soften, rng, zero=True, uniform=True):
            patch = torch.from_numpy(ndimage.gaussian_filter(patch.numpy(), width, axes=(-2, -1)))
        patch = patch.clamp_min(0) ** draw_level("gamma", self.gamma, rng)
        if grain := draw_level("grain", self.grain, rng, zero=True):
            patch = patch * torch.from_numpy(grain * rng.standard_normal(patch.shape, np.float32)).exp()
        return patch * draw_level("brightness", self.brightness, rng)

    def noisy(self, scene: Tensor, rng: np.random.Generator) -> Tensor:
        """A clean patch with this ingredient's noise.

        Args:
            scene: As (channel, height, width).
            rng: Draws the noise.
        """
        if self.noise is not None:
            return Simulator(Identity(), self.noise)(scene[None], [int(rng.integers(2**62))]).y[0]
        assert self.residuals is not None
        truth, y = _pair(self.residuals.patch(rng, scene.shape[-1], True))
        if y.shape != scene.shape:
            raise ReconError(
                f"Residuals of shape {tuple(y.shape)} do not fit patches of {tuple(scene.shape)}. Match them."
            )
        sign = 1 if rng.random() < 0.5 else -1
        return (scene + sign * draw_level("residual_gain", self.residual_gain, rng) * _noise_of(y, truth)).clamp(0, 1)


def _noise_of(y: Tensor, truth: Tensor) -> Tensor:
    """Their difference, without the ghost of the scene that a shake or a flicker between the shots leaves in it."""
    causes = torch.stack([*torch.gradient(truth, dim=(1, 2)), truth, torch.ones_like(truth)]).flatten(1).T
    difference = (y - truth).flatten()
    return (difference - causes @ torch.linalg.lstsq(causes, difference, driver="gelsd").solution).reshape(y.shape)


def _pair(item: Item) -> tuple[Tensor, Tensor]:
    if item.image is None or item.recorded is None or item.image.shape != item.recorded.y.shape:
        raise ReconError(f"A mixture needs noisy images with a truth of their size, and {item.name} has none. Give it.")
    return item.image, item.recorded.y


@dataclass
class Scenes(ItemSource):
    """Clean images of several kinds, from which the run's physics and noise simulate measurements.

    Args:
        ingredients: By name, with no noise of their own. One that is None is left out.
        root: A folder that a config's ingredients can refer to, as `${data.root}`.
        channels: Likewise, as `${data.channels}`.
        depth: Likewise, the planes of a patch where the ingredients are volumes.
    """

    ingredients: Mapping[str, Ingredient | None]
    root: str | None = None
    channels: int | None = None
    depth: int | None = None

    def __post_init__(self) -> None:
        self._used = {name: part for name, part in self.ingredients.items() if part is not None}
        if not self._used:
            raise ReconError("This data needs data.ingredients. See data=scenes for an example.")
        for name, part in self._used.items():
            self._check(name, part)
            if part.source.depth != self.depth:
                raise ReconError(f"The ingredient {name} has another depth than the data. Give both as data.depth.")
        shares = np.array([part.share for part in self._used.values()])
        self._shares = shares / shares.sum()
        # Ingredients with equal sources share their images.
        caches = {repr(part.source): Cache() for part in self._used.values()}
        self._caches = {name: caches[repr(part.source)] for name, part in self._used.items()}

    def _check(self, name: str, part: Ingredient) -> None:
        if part.noises:
            raise ReconError(f"The ingredient {name} has noise of its own, and scenes are clean. Use noise= instead.")

    @cached_property
    def _training_names(self) -> dict[str, list[str]]:
        return {name: part.source.names("train") for name, part in self._used.items()}

    def names(self, split: str) -> list[str]:
        return [
            f"{name}/{image}"
            for (name, part), share in zip(self._used.items(), self._shares, strict=True)
            for image in some_of(
                part.source.names("train" if split == "train" else "val"), round(VALIDATION_IMAGES * share) or 1
            )
        ]

    def patch(self, rng: np.random.Generator, size: int | None, augment: bool) -> Item:
        kind = self._kind(rng)
        scene = self._random_scene(kind, size, rng)
        return Item(turned([scene], rng)[0] if augment else scene, int(rng.integers(2**62)), kind)

    def item(self, name: str, size: int | None, seed: int) -> Item:
        kind, _, image = name.partition("/")
        return Item(self._scene(kind, image, size, CENTRE, np.random.default_rng(seed)), seed, name)

    def _kind(self, rng: np.random.Generator) -> str:
        return list(self._used)[rng.choice(len(self._used), p=self._shares)]

    def _random_scene(self, kind: str, size: int | None, rng: np.random.Generator) -> Tensor:
        images = self._training_names[kind]
        return self._scene(kind, images[int(rng.integers(len(images)))], size, rng.random(3 if self.depth else 2), rng)

    def _scene(self, kind: str, name: str, size: int | None, position: np.ndarray, rng: np.random.Generator) -> Tensor:
        part = self._used[kind]
        planes = self._caches[kind].get(name, part.source.read)
        return part.scene(planes[int(rng.integers(len(planes)))], size or min(planes.shape[-2:]), position, rng)


class Mixture(Scenes, PairedSource):
    """Noisy and clean pairs, simulated and measured, for a denoiser that is not told the noise.

    Args:
        ingredients: By name. Each is measured pairs, or has noise or residuals. One that is None is left out.
        root: A folder that a config's ingredients can refer to, as `${data.root}`.
        channels: Likewise, as `${data.channels}`.
        depth: Likewise, the planes of a patch where the ingredients are volumes.
    """

    def _check(self, name: str, part: Ingredient) -> None:
        if part.noises != 1:
            raise ReconError(f"The ingredient {name} must be pairs, or have either noise or residuals. Give just one.")

    def patch(self, rng: np.random.Generator, size: int | None, augment: bool) -> Item:
        part = self._used[kind := self._kind(rng)]
        if isinstance(part.source, PairedSource):
            return _item(kind, *_pair(part.source.patch(rng, size, augment)), rng)
        scene = self._random_scene(kind, size, rng)
        pair = scene, part.noisy(scene, rng)
        truth, y = turned(pair, rng) if augment else pair
        return _item(kind, truth, y, rng)

    def item(self, name: str, size: int | None, seed: int) -> Item:
        (kind, _, image), rng = name.partition("/"), np.random.default_rng(seed)
        if isinstance(source := self._used[kind].source, PairedSource):
            return _item(name, *_pair(source.item(image, size, seed)), rng)
        scene = self._scene(kind, image, size, CENTRE, rng)
        return _item(name, scene, self._used[kind].noisy(scene, rng), rng)

    def measurement(self, group: Group) -> MeasuredBatch:
        y = torch.stack([recorded.y for recorded in group.recorded or ()])
        return MeasuredBatch(y, Identity(GaussianNoise(NOMINAL.sigma)), group.images)


def _item(name: str, truth: Tensor, y: Tensor, rng: np.random.Generator) -> Item:
    return Item(truth, int(rng.integers(2**62)), name, recorded=Recorded(y, NOMINAL, whole=False))
