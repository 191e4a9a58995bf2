"""What a paper reports of an equilibrium: `recon.diagnose`."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import torch
from deepinv.physics import Physics
from scipy.sparse import linalg
from torch import Tensor

from recon.errors import ConvergenceWarning, ReconError
from recon.evaluation.diagnosis_report import Diagnosis
from recon.evaluation.metrics import psnr
from recon.methods import Method
from recon.methods.base import as_scene
from recon.methods.iterative import Repeated
from recon.physics.operators.foreign import detached_copy
from recon.solvers import (
    Anderson,
    Backward,
    ConjugateGradient,
    Hessian,
    Implicit,
    JacobianFree,
    LeastSquares,
    Phantom,
    Solution,
    Status,
    batch,
)
from recon.solvers.backward import linearised
from recon.solvers.derivatives import uncompiled
from recon.solvers.maps import Descent, State
from recon.solvers.precision import without_tf32
from recon.steps import Step

LONGER = 10
POINTS = 60  # of a curve, at most
ARNOLDI = {"k": 1, "ncv": 24, "tol": 2e-3, "maxiter": 15}
SMALL = 64  # unknowns, up to which the whole Jacobian is quicker


@without_tf32()
def diagnose(
    model: Method,
    y: Tensor,
    physics: Physics,
    truth: Tensor | None = None,
    *,
    figure: str | PathLike[str] | None = None,
    quiet: bool = False,
) -> Diagnosis:
    """Whether a fixed point is stable, unique and worth its gradient. It prints a table.

    Args:
        model: A method that repeats one map: an `Equilibrium`, or an `Iterative` such as `tv`. It is left as it is.
        y: The measurement, as (batch, channel, *space). Each figure is that of the worst sample.
        physics: The operator, with its noise model.
        truth: The true images. They add the PSNR, and the gradients are then those of the squared error.
        figure: A file to draw the curves into, such as a PNG or a PDF.
        quiet: Whether the table is not printed.
    """
    if not isinstance(model, Repeated):
        raise ReconError(f"{type(model).__name__} has no fixed point to diagnose. Use an equilibrium, such as deq.")
    model, y = detached_copy(model).eval(), y.detach().clone()
    with (
        torch.inference_mode(False),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        uncompiled(),
    ):
        with torch.no_grad():
            step = model.map(y, physics).step
            fidelity = step.objective.fidelity
            target = None if truth is None else fidelity.operator.frame(as_scene(truth, fidelity, "truth"))
            usual = model.solver.solve(step, step.init(step.first_image()))
            settled, figures, curves, notes = _stability(model, step, usual, target)
        with torch.enable_grad():
            wanted = [p for p in model.parameters() if p.requires_grad] or [y.requires_grad_()]

            def again() -> Step:
                return model.map(y, physics).step

            radius = _spectral_radius(again(), settled.state, notes)
            cosines, norms = _gradients(model, again, usual, settled, wanted, target, notes)
            memory = _memory(model, again, usual)
    diagnosis = Diagnosis(
        radius, cosines, norms, memory=memory, steps=max(usual.steps), curves=curves, notes=notes, **figures
    )
    if figure is not None:
        diagnosis.draw(figure)
    if not quiet:
        print(diagnosis)
    return diagnosis


def _stability(
    model: Repeated, step: Step, usual: Solution, truth: Tensor | None
) -> tuple[Solution, dict[str, Any], dict[str, Any], list[str]]:
    """From solves of ten times the steps, from the model's own start and from two others."""
    count, frame = LONGER * max(*usual.steps, 1), step.objective.fidelity.operator.frame
    solver, first = replace(model.solver, max_steps=count, tolerance=None), step.first_image()
    numbers = {*np.geomspace(1, count, POINTS).round().astype(int).tolist(), max(usual.steps)}
    luck = torch.rand(first.shape, generator=torch.Generator("cpu").manual_seed(0), device="cpu").to(first)
    mean = batch.spread(first.abs().flatten(1).mean(1), first)
    starts = {"own start": first, "flat": mean.expand_as(first).clone(), "random": 2 * mean * luck}
    paths: dict[str, dict[int, Tensor]] = {name: {} for name in starts}

    def run(name: str) -> Solution:
        def keep(number: int, state: State) -> None:
            if number in numbers:
                paths[name][number] = frame(step.image(state)).cpu()

        return solver.solve(step, step.init(starts[name]), callback=keep)

    solutions = {name: run(name) for name in starts}
    settled, *others = (frame(step.image(solution.state)) for solution in solutions.values())
    image, longer = frame(step.image(usual.state)), solutions["own start"]
    curves: dict[str, Any] = {
        "residual": {
            name: dict(enumerate(max(s.history, key=lambda h: h.residual[-1:]).residual, 1))
            for name, s in solutions.items()
        },
        "distance": {name: {k: _distance(x, settled.cpu()) for k, x in path.items()} for name, path in paths.items()},
    }
    figures: dict[str, Any] = {
        "drift": _distance(settled, image),
        "start_dependence": float(np.max([_distance(other, settled) for other in others])),
    }
    # A solve that diverged holds its best iterate, which would hide that.
    figures |= {"drift": math.inf} if Status.DIVERGED in longer.status else {}
    figures |= {"start_dependence": math.inf} if any(Status.DIVERGED in s.status for s in solutions.values()) else {}
    if truth is not None:
        curves["psnr"] = {
            name: {k: float(psnr(x, truth.cpu()).mean()) for k, x in path.items()} for name, path in paths.items()
        }
        changes = psnr(settled, truth) - psnr(image, truth)
        figures |= {"psnr": float(psnr(image, truth).mean()), "psnr_drift": float(changes[changes.abs().argmax()])}
    notes = [f"The model's own solve did not converge: {usual.message}"] * (not usual.converged)
    if not figures["drift"] < 1:
        return (
            usual,
            figures,
            curves,
            [*notes, "The longer solve ran away, so the rest is taken at the model's own answer."],
        )
    return longer, figures, curves, notes


def _distance(x: Tensor, reference: Tensor) -> float:
    return float((batch.norm(x - reference) / batch.norm(reference).clamp_min(1e-30)).nan_to_num(math.inf).max())


def _spectral_radius(step: Step, state: State, notes: list[str]) -> float:
    """By Arnoldi's method, which unlike power iteration finds a complex pair too."""
    with torch.no_grad():
        state = step.repeatable(state)
    radii, like = [], batch.leading_tensor(state)
    for index in torch.arange(len(like), device=like.device)[:, None]:
        jacobian = linearised(*batch.take((step, state), index))
        size = jacobian.point.shape[1]

        def product(v: np.ndarray, jacobian: Any = jacobian) -> np.ndarray:
            return jacobian.transpose(torch.tensor(v).to(like).reshape(1, -1)).double().numpy(force=True)[0]

        start = np.random.default_rng(0).standard_normal(size)
        try:
            if size <= SMALL:
                values = np.linalg.eigvals(np.stack([product(unit) for unit in np.eye(size)]))
            elif product(start).any():
                operator = linalg.LinearOperator((size, size), product, dtype=np.float64)
                values = linalg.eigs(operator, v0=start, return_eigenvectors=False, **ARNOLDI)
            else:
                values = np.zeros(1)
        except (linalg.ArpackError, np.linalg.LinAlgError):
            notes.append("Arnoldi's method did not converge, so the spectral radius is not known.")
            return math.nan
        radii.append(float(np.abs(values).max()))
    return max(radii)


def _gradients(
    model: Repeated,
    again: Callable[[], Step],
    usual: Solution,
    settled: Solution,
    wanted: list[Tensor],
    truth: Tensor | None,
    notes: list[str],
) -> tuple[dict[str, float], dict[str, float]]:
    """Each mode's, at the model's own answer, against a tight implicit one at the settled answer."""

    def gradient(mode: Backward, solution: Solution) -> tuple[Tensor, bool]:
        step = again()
        fidelity = step.objective.fidelity
        with torch.no_grad():
            solution = (
                solution if isinstance(mode, Hessian) else replace(solution, state=step.repeatable(solution.state))
            )
        variables, report = mode.attach(step, solution)
        image = fidelity.operator.frame(step.image_from(solution.state, variables))
        error = image - (fidelity.operator.frame(fidelity.first_guess).detach() if truth is None else truth)
        if not error.requires_grad:
            return torch.zeros(2 * sum(part.numel() for part in wanted)).double(), False
        parts = torch.autograd.grad(error.square().sum(), wanted, materialize_grads=True)
        return torch.cat([torch.view_as_real(p + 0j).flatten() for p in parts]).double().cpu(), report.converged

    modes: dict[str, Backward] = {"own": model.backward} if model.backward else {}
    modes |= {
        "implicit": Implicit(),
        "least_squares": LeastSquares(),
        "phantom": Phantom(),
        "jacobian_free": JacobianFree(),
    }
    tolerance = 1e-9 if batch.leading_tensor(usual.state).dtype == torch.float64 else 1e-4
    tight: list[Backward] = [
        Implicit(Anderson(500, tolerance, memory=20)),
        LeastSquares(ConjugateGradient(500, tolerance)),
    ]
    if isinstance(step := again(), Descent) and getattr(step, "bound", None) is None:
        modes["hessian"], tight = Hessian(), [Hessian(ConjugateGradient(500, tolerance)), *tight]
    exact, is_exact = gradient(tight[0], settled)
    for mode in tight[1:]:
        if not is_exact and (found_too := gradient(mode, settled))[1]:
            exact, is_exact = found_too
    if not is_exact:
        notes.append("No backward solve converged, so the gradient that the others are compared with is not exact.")
    found = {name: gradient(mode, usual)[0] for name, mode in modes.items()}
    cosines = {name: float(g @ exact / (g.norm() * exact.norm())) for name, g in found.items()}
    return cosines, {name: float(g.norm() / exact.norm()) for name, g in found.items()}


@contextmanager
def _counting(held: dict[int, int]) -> Iterator[None]:
    """Notes the bytes of each tensor that autograd keeps, but for the parameters."""

    def note(x: Tensor) -> Tensor:
        if not isinstance(x._base if x._base is not None else x, torch.nn.Parameter):
            kept.append(x.detach())  # so that no address is used twice
            held[x.untyped_storage().data_ptr()] = x.untyped_storage().nbytes()
        return x.detach()

    kept: list[Tensor] = []
    with torch.autograd.graph.saved_tensors_hooks(note, lambda x: x):
        yield


def _memory(model: Repeated, again: Callable[[], Step], usual: Solution) -> dict[str, int]:
    """The twin's is one call's times the steps, since it need not fit."""
    whole: dict[int, int] = {}
    one: dict[int, int] = {}
    step = again()
    variables = [v.detach().requires_grad_() for v in step.variables(usual.state)]
    step.advance(usual.state, variables)  # fills the caches, which all calls share
    with _counting(whole):
        (model.backward or Implicit()).attach(step, usual)
    with _counting(one):
        step.advance(usual.state, variables)
    return {"equilibrium": sum(whole.values()), "unrolled": max(usual.steps) * sum(one.values())}
