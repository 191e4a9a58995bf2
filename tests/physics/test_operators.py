import pickle

import deepinv
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from torch.testing import assert_close

from recon import ReconError
from recon.physics import (
    Blur,
    CompressedSensing,
    Downsampling,
    Identity,
    Inpainting,
    MRIFamily,
    PoissonNoise,
    TomographyFamily,
)
from recon.physics.operators.operator import Operator
from tests.problems import KERNEL, dense

pytestmark = pytest.mark.usefixtures("float64")
RNG = np.random.default_rng(0)
EVEN, MASK = RNG.random((4, 4)), RNG.random((6, 8)) < 0.6
# Each with the shape of an image that it takes.
OPERATORS = {
    "identity": (Identity(), (1, 6, 8)),
    "blur": (Blur(EVEN), (2, 7, 5)),
    "blur wider than the image": (Blur(RNG.random((9, 14))), (1, 6, 5)),
    "blur with unknown borders": (Blur(EVEN, "unknown"), (1, 11, 7)),
    "3-D blur": (Blur(RNG.random((3, 2, 3)), "unknown"), (1, 4, 5, 4)),
    "inpainting": (Inpainting(MASK), (1, 6, 8)),
    "blur with holes": (Inpainting(MASK, Blur(KERNEL)), (1, 6, 8)),
    "downsampling": (Downsampling(3), (1, 6, 9)),
    "blurred downsampling": (Downsampling(2, Blur(EVEN)), (1, 6, 8)),
    "downsampling with unknown borders": (Downsampling(2, Blur(KERNEL, "unknown")), (1, 8, 6)),
    "compressed sensing": (CompressedSensing((6, 5), 11), (2, 6, 5)),
}
EVERY = pytest.mark.parametrize(("physics", "shape"), OPERATORS.values(), ids=OPERATORS)


@EVERY
def test_adjoint_normal_and_norm_match_the_dense_matrix(physics, shape):
    matrix, x = dense(physics.A, shape), torch.randn(1, *shape)
    y = torch.randn_like(physics.A(x))
    assert_close(physics.A_adjoint(y).flatten(), matrix.T @ y.flatten())
    assert_close(physics.A_adjoint_A(x).flatten(), matrix.T @ matrix @ x.flatten())
    norm = torch.linalg.matrix_norm(matrix, 2) ** 2
    assert (
        norm * (1 - 1e-9) <= Operator(physics, 1).squared_norm(x) <= 4 * norm
    )  # loose only for scenes as small as their kernel
    assert physics.first_guess(y).shape == x.shape


@EVERY
def test_the_resolvent_matches_a_dense_solve(physics, shape):
    matrix, v, gamma = dense(physics.A, shape), 1e-3 * torch.randn(2, *shape), torch.tensor([0.3, 7.0])
    system = torch.eye(matrix.shape[1]) + gamma[:, None, None] * matrix.T @ matrix
    assert_close(
        Operator(physics, 2).resolvent(v, gamma).flatten(1), torch.linalg.solve(system, v.flatten(1)), atol=1e-9, rtol=0
    )


@EVERY
def test_pickles_after_use_and_follows_the_input_type(physics, shape):
    x = torch.rand(1, *shape)
    expected = physics.A(x)
    assert_close(pickle.loads(pickle.dumps(physics)).A(x.float()), expected.float())


def test_prox_l2_agrees_with_deepinv():
    x, y = torch.rand(2, 2, 1, 8, 8).float()
    theirs = deepinv.physics.BlurFFT((1, 8, 8), filter=torch.tensor(KERNEL).float()[None, None])
    assert_close(Blur(KERNEL).prox_l2(x, y, 2.5), theirs.prox_l2(x, y, 2.5).float())


@pytest.mark.parametrize("family", [MRIFamily(2), TomographyFamily(7)])
def test_deepinv_operators_have_an_adjoint_a_norm_and_a_resolvent(family):
    torch.set_default_dtype(torch.float32)
    x = family.prepare(torch.rand(2, 1, 16, 18))
    operator = Operator(family.draw(x, [np.random.default_rng(i) for i in range(2)]), 2)
    y = torch.randn_like(operator.forward(x))
    assert_close((operator.forward(x) * y).sum(), (x * operator.adjoint(y)).sum(), rtol=1e-4, atol=1e-4)
    assert_close(operator.squared_norm(x), torch.ones(2), rtol=0.04, atol=0)
    solved = operator.resolvent(x, torch.tensor([3.0, 3.0]))
    assert_close(solved + 3 * operator.normal(solved), x, rtol=0, atol=1e-2)
    assert_close(operator.take_samples(torch.tensor([1])).forward(x[1:]), operator.forward(x)[1:])


sizes = st.tuples(st.integers(1, 9), st.integers(1, 9))


@given(image=sizes, kernel=sizes)
def test_blur_is_the_convolution_of_scipy(image, kernel):
    x, weights = RNG.random(image), RNG.random(kernel)
    expected = sum(
        w * np.roll(x, (i - kernel[0] // 2, j - kernel[1] // 2), (0, 1)) for (i, j), w in np.ndenumerate(weights)
    )
    assert np.allclose(Blur(weights).A(torch.tensor(x)[None, None])[0, 0], expected)
    if kernel[0] % 2 and kernel[1] % 2 and kernel[0] <= image[0] and kernel[1] <= image[1]:
        assert np.allclose(expected, ndimage.convolve(x, weights, mode="wrap"))
    scene = RNG.random(np.add(image, kernel) - 1)
    assert np.allclose(
        Blur(weights, "unknown").A(torch.tensor(scene)[None, None])[0, 0], signal.convolve2d(scene, weights, "valid")
    )


@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_an_even_kernel_shifts_nothing(boundary):
    impulse, x = torch.zeros(4, 4), torch.rand(1, 1, 17, 19)
    impulse[2, 2] = 1
    physics = Blur(impulse, boundary)
    assert_close(physics.A(x), physics.frame(x))
    assert_close(physics.frame(physics.first_guess(physics.A(x))), physics.frame(x))


def test_each_sample_may_have_its_own_kernel():
    kernels, x = torch.rand(3, 1, 3, 3), torch.rand(3, 2, 8, 8)
    physics = Blur(kernels)
    assert_close(physics.A(x), torch.cat([Blur(kernels[i, 0]).A(x[i : i + 1]) for i in range(3)]))
    assert_close(physics.take_samples(torch.tensor([2])).A(x[2:]), physics.A(x)[2:])
    with pytest.raises(ReconError, match="does not fit"):
        physics.A(x[:2])


@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_blur_is_differentiable_in_its_kernel(boundary):
    x = torch.rand(1, 1, 6, 5)
    assert torch.autograd.gradcheck(lambda k: Blur(k, boundary).A_adjoint_A(x), torch.rand(3, 2, requires_grad=True))


def test_the_cached_spectrum_follows_the_kernel():
    physics, x = Blur(torch.rand(3, 3)), torch.rand(1, 1, 6, 6, requires_grad=True)
    with torch.inference_mode():
        before = physics.A(x)
    physics.A(x).sum().backward()
    physics.kernel.mul_(2)
    assert_close(physics.A(x), 2 * before)
    physics.update(kernel=2 * physics.kernel)
    assert_close(physics.A(x), 4 * before)


def test_a_white_square_on_black_takes_poisson_noise():
    x = torch.zeros(1, 1, 32, 32, dtype=torch.float32)
    x[..., 12:20, 12:20] = 1
    physics = Blur(KERNEL, noise_model=PoissonNoise(0.025))
    assert physics.A(x).min() < 0 <= physics(x).min()


def test_bad_operators_are_refused():
    for kernel in (np.zeros((3, 3)), np.full((3, 3), np.nan)):
        with pytest.raises(ReconError, match="all zero, or holds NaN"):
            Blur(kernel)
    with pytest.raises(ReconError, match="Did you mean 'circular'"):
        Blur(KERNEL, "circula")
    with pytest.raises(ReconError, match="multiple of the factor"):
        Downsampling(2).A(torch.rand(1, 1, 5, 4))


def test_a_repeated_blur_prox_notices_every_change():
    blur, z, y = Blur(np.random.default_rng(0).random((3, 3))), torch.rand(2, 1, 6, 7), torch.rand(2, 1, 6, 7)

    def check(gamma):
        x = blur.prox_l2(z, y, gamma)
        assert (gamma * blur.A_adjoint(blur.A(x) - y) + x - z).abs().max() < 1e-4

    for gamma in (2.0, 2.0, 0.5):
        check(gamma)
    y.numpy()[0] = 0  # which leaves its version as it was
    check(0.5)
    blur.kernel.mul_(0.5)
    check(0.5)
