"""A region's generalised Gaussian shape, read from the measurement by the method of simulated moments."""

import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.solvers import batch

SHAPES = np.geomspace(0.25, 4, 13)
RIM = 4  # pixels of a region that its neighbours bleed into
FEWEST_PIXELS = 400


def corrected_shapes(fidelity: GaussianFidelity, x: Tensor, shape: Tensor, labels: Tensor) -> Tensor:
    """`shape`, scaled in each region so that its median is the region's own shape. Small regions are left as they are.

    A MAP image is sparser than the truth, so a shape that is fitted to it reads low.
    """
    corrected = shape.clone()
    for i in range(len(x)):
        own = batch.take(fidelity, torch.tensor([i], device=x.device))
        for label in labels[i].unique():
            region = labels[i] == label
            inner = ndimage.minimum_filter(region.cpu().numpy(), 2 * RIM + 1, axes=range(1, region.ndim))
            if inner.sum() >= FEWEST_PIXELS:
                found = _shape_of(own, torch.from_numpy(inner).to(x.device), x[i][region].square().mean())
                corrected[i][region] *= found / shape[i][region].median()
    return corrected


def _shape_of(fidelity: GaussianFidelity, region: Tensor, power: Tensor) -> float:
    """The shape of the white scene whose Wiener estimate has the E|z| / rms(z) that the region's has."""
    operator, scene, rng = fidelity.operator, fidelity.first_guess, np.random.default_rng(0)

    def filtered(y: Tensor) -> Tensor:
        data = GaussianFidelity(operator.masked(y), operator, fidelity.sigma)
        return data.prox(torch.zeros_like(scene), torch.maximum(power, fidelity.variance))[0]

    def peakedness(z: Tensor) -> float:
        return float(z.abs().mean() / z.square().mean().sqrt().clamp_min(1e-30))

    seen = filtered(fidelity.y)[region]
    noise = filtered(fidelity.sigma * torch.from_numpy(rng.standard_normal(fidelity.y.shape)).to(fidelity.y))
    signal = max(float(seen.square().mean() - noise.square().mean()), 0.0)
    simulated = []
    for p in SHAPES:
        draw = rng.choice([-1, 1], scene.shape) * rng.gamma(1 / p, size=scene.shape) ** (1 / p)
        z = filtered(operator.forward(torch.from_numpy(draw / draw.std()).to(scene)))
        simulated.append(peakedness(z * (signal / z.square().mean()).sqrt() + noise))
    return math.exp(np.interp(peakedness(seen), np.sort(simulated), np.log(SHAPES)))
