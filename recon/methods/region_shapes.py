"""What simulated speckle tells of each region: its generalised Gaussian shape, and how far to trust a sparse result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.methods.wiener import white_power, wiener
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


def tempered(
    fidelity: GaussianFidelity, x: Tensor, shape: Tensor, labels: Tensor, solve: Callable[[GaussianFidelity], Tensor]
) -> Tensor:
    """`x`, drawn back towards Wiener's estimate as far as is best, in each region, on speckle with the same laws.

    Where the data says little, or the speckle is Gaussian, the sparse image puts spikes in the wrong places.
    """
    x = x.clone()
    for i in range(len(x)):
        own, rng = batch.take(fidelity, torch.tensor([i], device=x.device)), np.random.default_rng(0)
        linear, regions = wiener(own)[0], [labels[i] == label for label in labels[i].unique()]
        truth = torch.zeros_like(linear)
        for region in regions:
            draw = _speckle(rng, float(shape[i][region].median()), (int(region.sum()),)).to(x)
            truth[region] = draw * linear[region].square().mean().sqrt()
        truth = truth * (white_power(own) / truth.square().mean().clamp_min(1e-30)).sqrt().to(x)
        noise = own.sigma * torch.from_numpy(rng.standard_normal(own.y.shape)).to(own.y)
        twin = replace(own, y=own.operator.masked(own.operator.forward(truth[None]) + noise))
        start = wiener(twin)[0]
        move, lacking = solve(twin)[0] - start, truth - start
        for region in regions:
            share = (move * lacking)[region].sum() / move[region].square().sum().clamp_min(1e-30)
            x[i][region] = torch.lerp(linear[region], x[i][region], share.nan_to_num().clamp(0, 1))
    return x


def _speckle(rng: np.random.Generator, p: float, size: Sequence[int]) -> Tensor:
    """Of variance 1."""
    draw = rng.choice([-1, 1], size) * rng.gamma(1 / p, size=size) ** (1 / p)
    return torch.from_numpy(draw / np.sqrt(np.mean(draw**2)))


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
        z = filtered(operator.forward(_speckle(rng, p, scene.shape).to(scene)))
        simulated.append(peakedness(z * (signal / z.square().mean()).sqrt() + noise))
    return math.exp(np.interp(peakedness(seen), np.sort(simulated), np.log(SHAPES)))
