from typing import NamedTuple

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from recon import ReconError
from recon.solvers import LBFGS, Anderson, ConjugateGradient, Function, LinearSystem, Picard, Status

pytestmark = pytest.mark.usefixtures("float64")
BOTH = pytest.mark.parametrize("kind", [Picard, Anderson])


def contraction(factors, size=12, seed=0):
    generator = torch.Generator().manual_seed(seed)
    basis = torch.linalg.qr(torch.randn(len(factors), size, size, generator=generator)).Q
    spectrum = torch.tensor(factors)[:, None] * torch.linspace(0.1, 1, size)
    return basis * spectrum[:, None] @ basis.mT, torch.randn(len(factors), size, generator=generator)


def affine(x, matrix, shift):
    return (matrix @ x[..., None])[..., 0] + shift


def solve(solver, matrix, shift, start=None):
    return solver.solve(Function(affine, (matrix, shift)), torch.zeros_like(shift) if start is None else start)


@BOTH
@given(factor=st.floats(0.05, 0.95), scale=st.sampled_from([1e-8, 1.0, 1e8]), seed=st.integers(0, 99))
def test_finds_the_closed_form_fixed_point_at_any_scale(kind, factor, scale, seed):
    matrix, shift = contraction([factor], seed=seed)
    solution = solve(kind(2000, 1e-12), matrix, scale * shift)
    assert solution.status == [Status.CONVERGED]
    assert_close(solution.state / scale, torch.linalg.solve(torch.eye(12) - matrix, shift), atol=1e-8, rtol=0)


@BOTH
@pytest.mark.parametrize("count", [2, 3])
def test_a_sample_does_not_feel_its_neighbours(kind, count):
    matrix, shift = contraction([0.8, 0.99, 0.1])
    shift = shift * torch.tensor([[1.0], [1e6], [1e-6]])
    together = solve(kind(300, 1e-8), matrix[:count], shift[:count])
    for i in range(count):
        alone = solve(kind(300, 1e-8), matrix[i : i + 1], shift[i : i + 1])
        assert (alone.steps[0], alone.status[0]) == (together.steps[i], together.status[i])
        assert_close(alone.state[0], together.state[i])
        assert len(together.history[i].residual) == together.steps[i]


@BOTH
def test_samples_that_stopped_cost_no_more_work(kind):
    sizes = []

    def counted(x, *args):
        sizes.append(len(x))
        return affine(x, *args)

    matrix, shift = contraction([0.1, 0.95, 0.5])
    solution = kind(1000, 1e-9).solve(Function(counted, (matrix, shift)), shift)
    assert sum(sizes) == sum(solution.evaluations) < 3 * max(solution.evaluations)


@BOTH
def test_zero_and_solved_samples_leave_the_others_alone(kind):
    matrix, shift = contraction([0.9] * 3)
    exact = torch.linalg.solve(torch.eye(12) - matrix, shift)
    shift[0] = exact[0] = 0
    solution = solve(kind(500, 1e-11), matrix, shift, exact * torch.tensor([[0.0], [1.0], [0.0]]))
    assert solution.converged
    assert solution.steps[:2] == [1, 1]
    assert_close(solution.state, exact)


def test_an_iterate_that_shrinks_to_zero_converges():
    assert Picard(100, 1e-6).solve(Function(lambda x: x / 2), torch.ones(1, 3)).converged


@pytest.mark.parametrize(
    ("kind", "factor"), [(Picard, 3.0), (Picard, 1.05), (Picard, torch.nan), (Anderson, torch.nan)]
)
def test_a_bad_sample_gets_a_status_and_a_remedy(kind, factor):
    problem = Function(lambda x, a: a * x + 1, (torch.tensor([[0.5], [factor]]),))
    solution = kind(100, 1e-9).solve(problem, torch.zeros(2, 4))
    assert solution.status == [Status.CONVERGED, Status.DIVERGED]
    assert "1 of 2 samples" in solution.message and "Lower the step size" in solution.message
    assert solution.state.isfinite().all()
    assert_close(solution.state[0], torch.full((4,), 2.0))


def test_the_step_limit_is_reported():
    solution = solve(Picard(5, 1e-9), *contraction([0.99]))
    assert (solution.status, solution.steps, solution.converged) == ([Status.MAX_STEPS], [5], False)
    assert "max_steps" in solution.message


@pytest.mark.parametrize("mixing", [1.0, 0.7])
def test_anderson_is_several_times_faster_on_a_slow_contraction(mixing):
    problem = contraction([0.98], size=60)
    plain, fast = (solve(solver, *problem) for solver in (Picard(5000, 1e-8), Anderson(5000, 1e-8, mixing=mixing)))
    assert fast.converged and 4 * fast.evaluations[0] < plain.evaluations[0]


def test_anderson_falls_back_where_extrapolation_overshoots():
    # Far out the residual is nearly flat, so a secant step lands further out still.
    solution = Anderson(500, 1e-10, memory=2).solve(Function(lambda x: x - torch.atan(x - 1)), torch.full((1, 1), 30.0))
    assert solution.converged and solution.evaluations[0] > solution.steps[0]
    assert_close(solution.state, torch.ones(1, 1))


@BOTH
def test_a_state_may_hold_several_tensors(kind):
    class Pair(NamedTuple):
        a: torch.Tensor
        b: torch.Tensor

    problem = Function(lambda s: Pair(s.b.mean((1, 2))[:, None] / 2 + 1, s.b * 0 + s.a[..., None] / 2))
    state = kind(200, 1e-12).solve(problem, Pair(torch.zeros(2, 1), torch.rand(2, 3, 3))).state
    assert_close(state, Pair(torch.full((2, 1), 4 / 3), torch.full((2, 3, 3), 2 / 3)))


@given(scale=st.sampled_from([1e-9, 1e-3, 1.0, 1e6]), seed=st.integers(0, 99), precondition=st.booleans())
def test_conjugate_gradients_match_a_dense_solve(scale, seed, precondition):
    matrix, rhs = contraction([5.0, 0.01, 1.0], seed=seed)
    rhs[2] = 0
    jacobi = Function(torch.div, (matrix.diagonal(dim1=1, dim2=2),)) if precondition else None
    system = LinearSystem(Function(affine, (matrix, 0.0)), scale * rhs, jacobi)
    solution = ConjugateGradient(50, 1e-12).solve(system, None)
    assert solution.converged
    assert_close(solution.state / scale, torch.linalg.solve(matrix, rhs))


def test_conjugate_gradients_stop_at_negative_curvature():
    solution = ConjugateGradient().solve(LinearSystem(torch.neg, torch.ones(1, 3)), None)
    assert solution.status == [Status.STALLED] and not solution.state.any()


def test_bad_settings_are_refused():
    with pytest.raises(ReconError, match="max_steps"):
        Picard(0)
    with pytest.raises(ReconError, match="smooth energy"):
        solve(LBFGS(), *contraction([0.5]))
