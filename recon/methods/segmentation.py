"""Joint recovery and segmentation, and the two-stage baselines that it is measured against."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from skimage.filters import threshold_multiotsu
from torch import Tensor

from recon.errors import ReconError, require_count, require_number, unknown_name
from recon.methods.base import Method, Result, plain_iteration
from recon.methods.region_shapes import corrected_shapes, tempered
from recon.methods.relabelling import relabelled
from recon.methods.wiener import is_picture, smooth_wiener, wiener
from recon.physics import Fidelity
from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.physics.operators.base import frame_padding
from recon.priors import L1, TotalVariation
from recon.priors.ggd import GeneralisedGaussian
from recon.solvers import Picard, Solver, batch
from recon.steps import ADMM, Objective
from recon.steps.ggd import JointRecovery

SPREAD = 10.0  # the data is scaled to this standard deviation, since the prior on β is not scale-free
PICTURE_SPREAD = 4.0  # the root mean square of a picture, above its darkest
BORDER_WEIGHT = 6.0  # high, since the brightness of nearby pixels is far from independent
MOST_CLASSES = 6
SCENES = ("auto", "speckle", "picture")
IMAGE_STEPS = ("majorant", "proximal")
PAPERS_DELTA_GAP = 0.01


def segment(feature: Tensor, classes: int) -> Tensor:
    """Labels from 0 for each sample of a map, by multi-level Otsu thresholds. A flat map gives fewer.

    Args:
        feature: The map, as (batch, ...).
        classes: The number of regions, from 2 to 6.

    Returns:
        The labels, in the map's shape and type.
    """
    if not 2 <= require_count("classes", classes) <= MOST_CLASSES:
        raise ReconError(f"classes must be from 2 to {MOST_CLASSES}, not {classes}.")
    labels = []
    for values in feature.detach().nan_to_num().cpu().double().numpy():
        counts, edges = np.histogram(values, 256 if classes < 5 else 64)
        found = min(classes, int(np.count_nonzero(counts)))
        # Each threshold is the last bin of its class, so the cut is that bin's upper edge.
        cuts = threshold_multiotsu(hist=(counts, edges[1:]), classes=found) if found > 1 else []
        labels.append(np.digitize(values, cuts))
    return torch.from_numpy(np.stack(labels)).to(feature)


class Segmenter(Method):
    """Works on the measurement less its mean, at a fixed spread, so its units do not matter."""

    tileable = False
    has_mean = False
    gaussian_only = True

    def __init__(self, classes: int) -> None:
        super().__init__()
        segment(torch.zeros(1, 1), classes)
        self.classes = classes

    @abstractmethod
    def recover(self, fidelity: GaussianFidelity, record_energy: bool) -> tuple[Result, Tensor]:
        """The result, and the map to be segmented."""

    @torch.no_grad()
    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        if not isinstance(fidelity, GaussianFidelity):
            raise ReconError("Segmenting methods serve only Gaussian noise. Use noise=gaussian.")
        operator, y = fidelity.operator, fidelity.y
        seen = batch.total(operator.observed(y))
        mean = (batch.total(y) / seen).to(y.dtype)
        centred = operator.masked(y - batch.spread(mean, y))
        unit = torch.maximum((batch.total(centred**2) / seen).sqrt().to(y.dtype), fidelity.sigma) / SPREAD
        scaled = GaussianFidelity(batch.scaled(1 / unit, centred), operator, fidelity.sigma / unit)
        result, feature = self.recover(scaled, record_energy)
        result = self._labelled(scaled, result, self._labels(feature, operator.frame(feature)))
        maps = dict(result.maps)
        if "scale" in maps:
            maps["scale"] = batch.scaled(unit, maps["scale"])
        return replace(result, image=batch.scaled(unit, result.image) + batch.spread(mean, result.image), maps=maps)

    def _labelled(self, fidelity: GaussianFidelity, result: Result, labels: Tensor) -> Result:
        return replace(result, maps=result.maps | {"labels": labels})

    def _labels(self, feature: Tensor, framed: Tensor) -> Tensor:
        """From the frame alone, so that they can be made again from the saved map."""
        return torch.nn.functional.pad(segment(framed, self.classes), frame_padding(feature, framed))


STARTS = {"wiener": wiener, "data": lambda fidelity: fidelity.first_guess}


def _log_envelope(x: Tensor, width: float) -> Tensor:
    level = x.abs().cpu().numpy()
    return torch.from_numpy(np.log(ndimage.gaussian_filter(level, width, axes=range(2, x.ndim)) + 1e-3)).to(x)


class GGD(Segmenter):
    """Recovers the image with a shape p and a scale e^β for each pixel, and segments p into `classes`.

    `maps` holds "labels", "shape" and "scale". Speckle is first centred and scaled to a deviation of 10. Its fitted p
    reads low, so once it is segmented, it is scaled in each region to a shape that is estimated from the measurement.

    Source: Chouzenoux, Corbineau, Pesquet and Scrivanti, algorithm 4.1 (P-SASL-PAM).

    Args:
        classes: The number of regions, from 2 to 6.
        feature: What is segmented: "shape", or "scale" for regions that differ in strength more than in texture.
        shape_weight: λ, of the total variation of p.
        scale_weight: ζ, of the total variation of β.
        delta: (δ₁, δ₂) in C(t) = √(t² + δ₁²) − δ₂; or δ₁ alone, for the paper's rule δ₂ = δ₁ − 0.01.
        shape_range: The least and the largest p.
        scale_spread: σ_β, of the Gaussian prior on β.
        solver: A `Picard`, for the limit on the rounds and their tolerance.
        image_step: "majorant" takes conjugate gradients on a quadratic majorant. "proximal" is the paper's
            preconditioned proximal gradient step, which needs many more rounds.
        start: "wiener", or "data": the measurement itself, as the paper takes for textures.
        scene: "speckle" is white, as in the paper. A "picture" is restored by Wiener's filter for a smooth scene, and
            the maps and labels that are fitted to it follow its brightness. "auto" takes a batch for pictures if any
            of it looks like one, and `chosen["picture"]` says so.
    """

    def __init__(
        self,
        classes: int = 2,
        *,
        feature: str = "shape",
        shape_weight: float = 6.0,
        scale_weight: float = 5.0,
        delta: float | tuple[float, float] = (4.0, 2.8),
        shape_range: tuple[float, float] = (0.1, 3.0),
        scale_spread: float = 1.0,
        solver: Solver | None = None,
        image_step: str = "majorant",
        start: str = "wiener",
        scene: str = "auto",
    ) -> None:
        super().__init__(classes)
        if image_step not in IMAGE_STEPS:
            raise unknown_name("method.image_step", image_step, IMAGE_STEPS)
        if start not in STARTS:
            raise unknown_name("method.start", start, STARTS)
        if scene not in SCENES:
            raise unknown_name("method.scene", scene, SCENES)
        self.scene = scene
        self.proximal, self.start = image_step == "proximal", STARTS[start]
        if isinstance(delta, int | float):
            delta = (delta, delta - PAPERS_DELTA_GAP)
        if feature not in ("shape", "scale"):
            raise ReconError(f"method.feature must be shape or scale, not {feature!r}.")
        self.feature, self.prior = feature, GeneralisedGaussian(delta, shape_range, scale_spread)
        self.weights = (
            require_number("method.shape_weight", shape_weight),
            require_number("method.scale_weight", scale_weight),
        )
        self.solver = plain_iteration(solver, Picard(500, 3e-4))

    def recover(self, fidelity: GaussianFidelity, record_energy: bool) -> tuple[Result, Tensor]:
        x, picture = self.start(fidelity), None
        # A pulse passes no brightness, and so shows no picture.
        if self.scene == "picture" or (self.scene == "auto" and fidelity.operator.nonnegative and not self.proximal):
            smooth = smooth_wiener(fidelity)
            picture = smooth.image if self.scene == "picture" or is_picture(fidelity, smooth).any() else None
        step, unit = self._step(fidelity), x.new_ones(len(x))
        if picture is not None:
            # The prior reads magnitudes, so brightness is counted from the darkest.
            x = picture - batch.spread(fidelity.operator.frame(picture).flatten(1).amin(1), x)
            unit = torch.maximum(x.square().flatten(1).mean(1).sqrt(), fidelity.sigma.to(x)) / PICTURE_SPREAD
            step, x = replace(step, image_steps=0), batch.scaled(1 / unit, x)
        solution = self.solver.solve(step, step.init(x, torch.zeros_like(x)), record_energy=record_energy)
        x, shape, log_scale = solution.state[:3]
        maps = {"shape": shape, "scale": batch.scaled(unit, log_scale.exp())}
        chosen = {"picture": [float(picture is not None)] * len(x)}
        result = Result.of(solution, x if picture is None else picture, maps=maps, chosen=chosen)
        return result, shape if self.feature == "shape" else log_scale

    def _step(self, fidelity: GaussianFidelity) -> JointRecovery:
        return JointRecovery(fidelity, self.prior, *self.weights, proximal=self.proximal)

    def _image(self, fidelity: GaussianFidelity) -> Tensor:
        step, x = self._step(fidelity), self.start(fidelity)
        return self.solver.solve(step, step.init(x, torch.zeros_like(x))).state.x

    def _labelled(self, fidelity: GaussianFidelity, result: Result, labels: Tensor) -> Result:
        if any(result.chosen["picture"]):
            labels = torch.stack(
                [relabelled(x[None], [own], 4, BORDER_WEIGHT) for x, own in zip(result.image, labels, strict=True)]
            )
        elif result.image.isfinite().all():
            shape = corrected_shapes(fidelity, result.image, result.maps["shape"], labels).clamp(
                *self.prior.shape_range
            )
            x = result.image if self.proximal else tempered(fidelity, result.image, shape, labels, self._image)
            result = replace(result, image=x, maps=result.maps | {"shape": shape})
        return super()._labelled(fidelity, result, labels)


class WienerOtsu(Segmenter):
    """A Wiener filter, then Otsu's thresholds on its log-envelope.

    Args:
        classes: The number of regions, from 2 to 6.
        width: Of the Gaussian that averages the envelope, in pixels.
    """

    def __init__(self, classes: int = 2, *, width: float = 3.0) -> None:
        super().__init__(classes)
        self.width = require_number("method.width", width)

    def recover(self, fidelity: GaussianFidelity, record_energy: bool) -> tuple[Result, Tensor]:
        x = wiener(fidelity)
        return Result.direct(x), _log_envelope(x, self.width)


class LassoThreshold(Segmenter):
    """The Lasso, then smoothing of its log-envelope by TV and thresholding (after Cai et al. 2017).

    The Lasso's weight is that of a Laplace prior with the Wiener estimate's mean magnitude.

    Args:
        classes: The number of regions, from 2 to 6.
        smoothing: The weight of that TV.
        solver: For the Lasso's ADMM.
    """

    def __init__(self, classes: int = 2, *, smoothing: float = 2.0, solver: Solver | None = None) -> None:
        super().__init__(classes)
        self.smoothing, self.solver = require_number("method.smoothing", smoothing), solver or Picard(3000, 1e-4)

    def recover(self, fidelity: GaussianFidelity, record_energy: bool) -> tuple[Result, Tensor]:
        start = wiener(fidelity)
        typical = start.abs().flatten(1).mean(1).clamp_min(1e-6)
        step = ADMM(Objective(fidelity, L1(), 1 / typical), 0.3 * typical**2)
        solution = self.solver.solve(step, step.init(start), record_energy=record_energy)
        x = solution.state.x
        smooth = TotalVariation(tolerance=1e-3).prox(_log_envelope(x, 1.0), x.new_full((len(x),), self.smoothing))
        return Result.of(solution, x), smooth
