import pytest
import torch
from torch.testing import assert_close

from recon import ConvergenceWarning
from recon.solvers import (
    Anderson,
    ConjugateGradient,
    Function,
    Implicit,
    JacobianFree,
    LeastSquares,
    Phantom,
    Picard,
    Status,
)

pytestmark = pytest.mark.usefixtures("float64")
EXACT = [
    Implicit(Picard(500, 1e-12)),
    Implicit(Anderson(500, 1e-12)),
    LeastSquares(ConjugateGradient(99, 1e-12)),
    Phantom(150),
    Phantom(300, 0.5),
]


def layer(x, shift, weight):
    return torch.tanh(x @ weight) + shift


def inputs():
    weight = torch.randn(6, 6)
    shift = torch.randn(5, 6) * torch.tensor([[0.1], [1], [3], [10], [0.5]])
    return shift.requires_grad_(), (0.8 * weight / torch.linalg.matrix_norm(weight, 2)).requires_grad_()


def equilibrium(backward, shift, weight, steps=500):
    problem = Function(lambda x, shift: layer(x, shift, weight), (shift,))
    with torch.no_grad():
        solution = Picard(steps, 1e-14).solve(problem, torch.zeros_like(shift))
    (x,), report = backward.attach(problem, solution)
    return x, report


@pytest.mark.parametrize("backward", EXACT)
def test_the_gradient_equals_that_of_long_unrolling(backward):
    shift, weight = inputs()
    x = torch.zeros_like(shift)
    for _ in range(300):
        x = layer(x, shift, weight)
    fixed, _ = equilibrium(backward, shift, weight)
    assert_close(fixed, x)
    assert_close(*(torch.autograd.grad(z.sin().sum(), (shift, weight)) for z in (fixed, x)))


def test_the_gradient_equals_finite_differences():
    assert torch.autograd.gradcheck(lambda *args: equilibrium(EXACT[1], *args)[0], inputs(), fast_mode=True)


def test_jacobian_free_is_one_unrolled_step():
    shift, weight = inputs()
    fixed, _ = equilibrium(JacobianFree(), shift, weight)
    assert_close(*(torch.autograd.grad(z.sum(), weight) for z in (fixed, layer(fixed.detach(), shift, weight))))


def test_too_few_backward_steps_are_reported():
    shift = torch.ones(1, 3, requires_grad=True)
    problem = Function(lambda x, shift: 0.98 * x + shift, (shift,))
    with torch.no_grad():
        solution = Anderson(100, 1e-10).solve(problem, shift)
    (x,), report = Implicit(Picard(10, 1e-6)).attach(problem, solution)
    with pytest.warns(ConvergenceWarning, match="gradient is inexact.*max_steps"):
        x.sum().backward()
    assert (report.status, report.steps) == ([Status.MAX_STEPS], [10])


@pytest.mark.parametrize("backward", EXACT[:4])
def test_a_zero_loss_gives_zero_gradients(backward):
    shift, weight = inputs()
    (0 * equilibrium(backward, shift, weight)[0].sum()).backward()
    assert not shift.grad.any() and not weight.grad.any()


def test_a_diverged_sample_is_left_out_of_the_gradient():
    shift, weight = inputs()
    (expected,) = torch.autograd.grad(equilibrium(EXACT[1], shift[1:], weight)[0].sum(), weight)
    spoilt = torch.cat([torch.full((1, 6), torch.nan), shift[1:]])
    assert_close(torch.autograd.grad(equilibrium(EXACT[1], spoilt, weight)[0].sum(), weight)[0], expected)


def test_the_graph_does_not_grow_with_the_solve():
    def saved_tensors(steps):
        saved = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t):
            equilibrium(EXACT[1], *inputs(), steps=steps)
        return len(saved)

    assert saved_tensors(3) == saved_tensors(200) > 0
