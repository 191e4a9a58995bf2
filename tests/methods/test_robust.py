import numpy as np
import pytest
import torch
from deepinv import physics as deepinv_physics

import recon
from recon.methods import Robust
from recon.physics import Blur, GaussianNoise, Identity, PoissonNoise, load_kernel
from recon.physics.operators.beam import ParallelBeam
from recon.physics.operators.inpainting import with_mask
from tests.scenes import discs, psnr

# It has no point of one pixel: without a blur, that would be an outlier.
X = torch.tensor(np.kron(discs(24), np.ones((2, 2))) / 200).float()[None, None]
KERNEL = load_kernel("gaussian:1.2").weights
PHYSICS = {
    "identity": lambda: Identity(GaussianNoise(0.03)),
    "blur": lambda: Blur(KERNEL, "circular", GaussianNoise(0.01)),
    "photons": lambda: Blur(KERNEL, "circular", PoissonNoise(0.002, offset=0.1)),
    "tomography": lambda: ParallelBeam(np.arange(0, 180, 4), 48, False, GaussianNoise(0.01), gain=0.04),
    "deepinv": lambda: deepinv_physics.Blur(
        torch.tensor(KERNEL).float()[None, None], "circular", noise_model=deepinv_physics.GaussianNoise(0.01)
    ),
}


def score(image, truth=X):
    return psnr(image.numpy(), truth.numpy())


@pytest.mark.parametrize("name", PHYSICS)
@torch.no_grad()
def test_outliers_cost_no_more_than_their_true_mask_would(name):
    torch.manual_seed(0)
    physics, tv = PHYSICS[name](), recon.load("tv", weight=20)
    y = physics(X)
    is_hit = torch.rand(y.shape) < 0.02
    result = Robust(tv).solve(y + 3 * is_hit, physics)
    assert result.converged and result.outliers[is_hit].all() and result.outliers[~is_hit].float().mean() < 0.02
    assert score(result.image) > score(tv(y, with_mask(physics, ~is_hit.numpy()))) - 1.5


@torch.no_grad()
def test_a_thin_line_of_a_sharp_scene_is_no_outlier():
    torch.manual_seed(0)
    x, physics = X.clone(), PHYSICS["identity"]()
    x[..., 5, 4:30] += 0.7
    assert not Robust(recon.load("tv", weight=20)).solve(physics(x), physics).outliers[..., 5, 4:30].any()


@torch.no_grad()
def test_offsets_are_subtracted_where_they_are_asked_for():
    torch.manual_seed(0)
    physics, tv, offsets = PHYSICS["blur"](), recon.load("tv", weight=20), 0.04 * torch.randn(96)
    x = torch.tensor(discs(96) / 200).float()[None, None]
    y = physics(x) + offsets
    result = Robust(tv, offsets="columns").solve(y, physics)
    assert (result.offsets - offsets).diff().std() < 0.2 * offsets.diff().std()
    assert score(result.image, x) > score(tv.solve(y, physics).image, x) + 2
    assert not Robust(tv, offsets=["rows", "sinusoid"], max_rounds=1).solve(y, physics).offsets.any()


def test_outliers_that_have_not_settled_are_said_so():
    torch.manual_seed(0)
    physics = PHYSICS["blur"]()
    y = physics(X)
    y[..., 20:24, 20:24] += 2
    assert not Robust(recon.load("tv", weight=20), threshold=1.5, max_rounds=1).solve(y, physics).converged


def test_an_unknown_offset_is_refused():
    with pytest.raises(recon.ReconError, match="columns"):
        Robust(recon.load("tv"), offsets=["colums"])
