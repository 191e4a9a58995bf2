from collections import namedtuple

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.testing import assert_close

from recon import ConvergenceWarning, ReconError
from recon.solvers import Anderson, ConjugateGradient, FixedPoint, Implicit, JacobianFree, LeastSquares, Phantom, Picard

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = Anderson(300, 1e-13)
Pair = namedtuple("Pair", "wave level")


def contraction(size):
    matrix = torch.randn(size, size)
    return 0.6 * matrix / torch.linalg.matrix_norm(matrix, 2)


@pytest.mark.parametrize("mode", [Implicit(TIGHT), LeastSquares(ConjugateGradient(300, 1e-13)), Phantom(60)])
@pytest.mark.parametrize("per_sample", [False, True])
def test_an_affine_map_has_the_value_and_the_gradients_of_a_linear_solve(mode, per_sample):
    matrix, b = (
        contraction(5).requires_grad_(),
        (torch.randn(4, 5) * torch.tensor([[1], [0], [9], [1]])).requires_grad_(),
    )
    layer = FixedPoint(lambda z, b: z @ matrix + b, TIGHT, mode, per_sample=per_sample)
    z, exact = layer(torch.zeros(4, 5), b), torch.linalg.solve(torch.eye(5) - matrix, b, left=False)
    assert_close(z, exact)
    assert_close(*(torch.autograd.grad(value.sin().sum(), (matrix, b)) for value in (z, exact)))
    assert len(layer.report.steps) == (4 if per_sample else 1) and layer.backward_report.converged


def test_a_named_tuple_of_a_complex_vector_and_a_scalar_passes_gradcheck():
    def f(z, drive, name):
        assert name == "text"
        return Pair(0.4j * z.wave.roll(1).conj() + z.level * drive, 0.3 * z.wave.abs().mean().tanh() + 0.5)

    layer, start = FixedPoint(f, TIGHT, Implicit(TIGHT)), Pair(torch.zeros(3, dtype=torch.cdouble), torch.zeros(()))
    drive = torch.randn(3, dtype=torch.cdouble, requires_grad=True)
    z = layer(start, drive, "text")
    assert isinstance(z, Pair)
    assert_close(f(z, drive, "text"), z)
    assert torch.autograd.gradcheck(lambda d: layer(start, d, "text"), (drive,), fast_mode=True)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(1, 3), max_size=3), min_size=1, max_size=3), st.sampled_from([tuple, list]))
def test_any_shapes_come_back_as_they_went_in(shapes, kind):
    targets = [torch.randn(shape) for shape in shapes]
    found = FixedPoint(lambda z: kind((a + b) / 2 for a, b in zip(z, targets, strict=True)), TIGHT)(
        kind(map(torch.zeros_like, targets))
    )
    assert type(found) is kind
    assert_close(list(found), targets)


def test_a_module_is_its_own_and_a_short_solve_says_so():
    layer = FixedPoint(nn.Sequential(nn.Linear(3, 3), nn.Tanh()), Picard(2, 1e-9))
    assert len(list(layer.parameters())) == 2
    with pytest.warns(ConvergenceWarning, match="step limit"):
        layer(torch.zeros(2, 3))


@pytest.mark.parametrize(
    ("f", "arguments", "options", "words"),
    [
        (lambda z: z[:1], (torch.zeros(3),), {}, "shapes"),
        (lambda z: z * 1j, (torch.zeros(3),), {}, "complex"),
        (lambda z: z, (torch.zeros(3, dtype=torch.long),), {}, "float or complex"),
        (lambda z, w: z, (torch.zeros(3, 2), torch.zeros(2, 2)), {"per_sample": True}, "batch axis"),
    ],
)
def test_what_cannot_be_solved_is_refused(f, arguments, options, words):
    with pytest.raises(ReconError, match=words):
        FixedPoint(f, **options)(*arguments)


@pytest.mark.parametrize("mode", [Implicit(), JacobianFree()])
def test_second_and_forward_derivatives_are_refused_and_never_wrong(mode):
    layer, b = FixedPoint(lambda z, b: (0.5 * z + b).tanh(), backward=mode), torch.randn(4, requires_grad=True)

    def solved(b):
        return layer(torch.zeros(4), b)

    (gradient,) = torch.autograd.grad(solved(b).sum() + b.square().sum(), b, create_graph=True)
    with pytest.raises(ReconError, match="first derivatives only"):
        torch.autograd.grad(gradient.sum(), b)
    with pytest.raises(ReconError, match="first derivatives only"):
        torch.autograd.functional.jvp(solved, b, b)
    with pytest.raises(ReconError, match="forward-mode"):
        torch.func.jvp(solved, (b.detach(),), (b.detach(),))
