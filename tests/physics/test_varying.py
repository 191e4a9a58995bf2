"""A blur that varies, against its definition; and the ways in which its kernels are given."""

import numpy as np
import pytest
import tifffile
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from recon.errors import ReconError
from recon.physics import Blur, BlurFamily, GaussianLevels, Simulator, VaryingBlur
from recon.physics.operators.kernels import gaussian
from recon.physics.operators.psf import centred
from recon.physics.operators.psf_grid import PsfGrid
from recon.physics.operators.varying import MOST_KERNELS, principal_kernels


def by_definition(scene, kernels):
    """With unknown borders."""
    grid, size = kernels.shape[: scene.ndim], kernels.shape[scene.ndim :]
    total = 0
    for cell in np.ndindex(grid):
        weighted = scene
        for axis, (index, count, side) in enumerate(zip(cell, grid, size, strict=True)):
            places = (np.arange(scene.shape[axis]) - (side - 1) // 2 + 0.5) / (scene.shape[axis] - side + 1)
            weights = np.interp(places, (np.arange(count) + 0.5) / count, np.eye(count)[index])
            weighted = np.moveaxis(np.moveaxis(weighted, axis, -1) * weights, -1, axis)
        total = total + signal.convolve(weighted, kernels[cell], "valid")
    return total


def widening(count, side=15):
    distances = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, count)] * 2)).ravel() / np.sqrt(2)
    return np.stack([centred(gaussian(0.8 + 1.3 * distance), (side, side)) for distance in distances])


def tensor(array):
    return torch.from_numpy(array)[None, None]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([(1, 1), (3, 3), (2, 5), (4, 1), (3, 1, 1), (2, 2, 3)]))
def test_it_is_its_definition_with_an_exact_adjoint_and_a_true_bound(seed, grid):
    rng = np.random.default_rng(seed)
    kernels, scene = rng.random((*grid, *rng.integers(1, 7, len(grid)))), rng.random(rng.integers(8, 17, len(grid)))
    assert np.allclose(VaryingBlur(kernels, "unknown").A(tensor(scene))[0, 0], by_definition(scene, kernels), 2e-3)
    for boundary in ("unknown", "circular"):
        blur, x = VaryingBlur(kernels, boundary), tensor(scene)
        y = torch.from_numpy(rng.normal(size=blur.A(x).shape))
        assert float((blur.A(x) * y).sum()) == pytest.approx(float((x * blur.A_adjoint(y)).sum()), rel=1e-9)
        for _ in range(10):
            x = blur.A_adjoint(blur.A(x / x.norm()))
        assert x.norm() <= blur.squared_norm(x) * 1.002


@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_equal_kernels_are_one_blur(boundary):
    kernel, x = np.random.default_rng(0).random((4, 5)), torch.rand(2, 3, 12, 14, dtype=torch.float64)
    varying, plain = VaryingBlur(np.tile(kernel, (2, 3, 1, 1)), boundary), Blur(kernel, boundary)
    assert torch.allclose(varying.A(x), plain.A(x))
    assert torch.allclose(varying.resolvent(x, torch.tensor(3.0)), plain.resolvent(x, torch.tensor(3.0)))


def test_each_sample_can_be_another_part_of_the_field():
    rng = np.random.default_rng(0)
    kernels, scene = rng.random((3, 4, 5, 5)), tensor(rng.random((44, 64)))
    whole = VaryingBlur(kernels, "unknown").A(scene)
    parts = VaryingBlur(kernels, "unknown", window=[[(0, 0.25), (0.5, 1)], [(0.5, 0.75), (0, 0.5)]])
    crops = torch.cat([scene[..., :14, 30:], scene[..., 20:34, :34]])
    assert torch.allclose(parts.A(crops), torch.cat([whole[..., :10, 30:], whole[..., 20:30, :30]]))
    assert torch.allclose(parts.take_samples(torch.tensor([1])).A(crops[1:]), whole[..., 20:30, :30])


def test_a_large_grid_costs_few_kernels_and_keeps_its_light():
    kernels = widening(15)
    basis, amounts, error = principal_kernels(torch.from_numpy(kernels))
    rebuilt = torch.tensordot(amounts, basis, 1).numpy()
    errors = np.linalg.norm(rebuilt - kernels, axis=(1, 2)) / np.linalg.norm(kernels, axis=(1, 2))
    assert len(basis) <= 7 and errors.max() == pytest.approx(error) and error < 1e-3
    assert np.allclose(rebuilt.sum((1, 2)), 1)
    basis, _, error = principal_kernels(torch.rand(40, 9, 9))
    assert len(basis) == MOST_KERNELS and error > 0.1


def test_it_has_gradients_in_the_scene_and_the_kernels():
    kernels, x = (torch.rand(s, dtype=torch.float64, requires_grad=True) for s in ((2, 2, 2, 3), (1, 1, 5, 6)))
    assert torch.autograd.gradcheck(lambda k, scene: VaryingBlur(k, "unknown").A(scene), (kernels, x))


def test_every_layout_of_the_kernels_reads_alike(tmp_path):
    kernels = widening(3)[:6]
    tifffile.imwrite(tmp_path / "channels.tif", kernels.astype(np.float32), imagej=True, metadata={"axes": "CYX"})
    for number, kernel in enumerate(kernels):
        np.save(tmp_path / f"{number}.npy", 100 * kernel)
    listed = ",".join(str(tmp_path / f"{number}.npy") for number in range(6))
    grid = kernels.reshape(2, 3, 15, 15)
    for source in (kernels, grid, np.block([list(row) for row in grid]), tmp_path / "channels.tif", listed):
        assert np.allclose(PsfGrid.read(source, [2, 3]).kernels().weights[0], grid, atol=1e-6)


@pytest.mark.parametrize("grid", [[1, 3], [2, 2], [3, 3]])
@pytest.mark.parametrize("side", [9, 15])
def test_kernels_along_the_last_axis_or_as_colours_are_a_stack(tmp_path, grid, side):
    count, rim = grid[0] * grid[1], (15 - side) // 2
    kernels = widening(3)[:count, rim : rim + side, rim : rim + side]
    kernels = kernels / kernels.sum((1, 2), keepdims=True)
    colours = {"photometric": "rgb", "planarconfig": "separate"} if count < 5 else {}
    tifffile.imwrite(tmp_path / "stack.tif", kernels, **colours)
    for source in (kernels, np.moveaxis(kernels, 0, -1), tmp_path / "stack.tif"):
        found = PsfGrid.read(source, grid).kernels(background=None).weights
        assert np.allclose(found.reshape(kernels.shape), kernels, atol=1e-6)


@pytest.mark.parametrize(
    ("source", "grid", "message"),
    [
        (widening(3), [2, 2], "not the 4 kernels"),
        (gaussian(2.2), [3, 3], "not the 9 kernels"),
        ("gaussian:1", [3, 3], "needs 9 kernels"),
        (widening(3), [9], "takes .rows,columns"),
        (widening(3), [3, 0], "takes .rows,columns"),
        (widening(3), 3, "takes .rows,columns"),
        (widening(3), [9, 1, 1], "needs 3-D kernels"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(source, grid, message):
    with pytest.raises(ReconError, match=message):
        Simulator(BlurFamily(source, grid=grid), GaussianLevels(0.01))(torch.rand(1, 1, 32, 32), [0])
