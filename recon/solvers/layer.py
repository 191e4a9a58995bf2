"""The solvers and the backward modes as a plain layer, for any function."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from recon.errors import ConvergenceWarning, ReconError
from recon.solvers import batch
from recon.solvers.anderson import Anderson
from recon.solvers.backward import Backward, Hessian, Implicit
from recon.solvers.cg import ConjugateGradient
from recon.solvers.derivatives import refuse_forward_mode
from recon.solvers.lbfgs import LBFGS
from recon.solvers.loop import Solver
from recon.solvers.maps import Map, State
from recon.solvers.solution import Report


class FixedPoint(nn.Module):
    """The z with z = f(z, *inputs), as a layer whose memory does not grow with the solve.

    Gradients reach the inputs and whatever f uses. f must give the same answer each time, so it can hold no dropout.

    Source: Bai, Kolter and Koltun 2019.

    Args:
        f: A function or a module. z is a tensor, or a tuple of tensors of any shapes, real or complex.
        solver: By default Anderson, to 1e-4 within 200 steps.
        backward: How the fixed point is differentiated; by default `Implicit`.
        per_sample: Whether each sample stops on its own, and then costs no more. Every tensor of z and of the inputs
            must then lead with the batch axis, and f must not mix the samples. By default all of z is one problem.

    Attributes:
        report: How the last solve went.
        backward_report: The same for its gradient, which the backward pass fills in.
    """

    def __init__(
        self,
        f: Callable[..., State],
        solver: Solver | None = None,
        backward: Backward | None = None,
        *,
        per_sample: bool = False,
    ) -> None:
        super().__init__()
        if not callable(f):
            raise ReconError(f"FixedPoint takes a function or a module, not a {type(f).__name__}.")
        if isinstance(solver, LBFGS | ConjugateGradient) or isinstance(backward, Hessian):
            raise ReconError(
                "LBFGS and Hessian need an energy, and CG a linear system. Use Anderson or Picard, and Implicit."
            )
        self.f, self.per_sample = f, per_sample
        self.solver, self.backward = solver or Anderson(max_steps=200, tolerance=1e-4), backward or Implicit()
        self.report, self.backward_report = Report(), Report()

    def forward(self, start: State, *inputs: Any) -> State:
        """The fixed point, in the form of `start`. It warns if the solve did not converge.

        Args:
            start: The first z. No gradient reaches it.
            inputs: The other arguments of f.
        """
        parts = _parts(start)
        if not parts or not all(isinstance(p, Tensor) and (p.is_floating_point() or p.is_complex()) for p in parts):
            raise ReconError("z must be a float or complex tensor, or a flat tuple of them. Pass the rest as inputs.")
        tensors = [*parts, *(value for value in inputs if isinstance(value, Tensor))]
        refuse_forward_mode(*tensors)
        if self.per_sample and (
            not parts[0].ndim or len({t.shape[:1] for t in (*parts, *filter(torch.Tensor.dim, tensors))}) > 1
        ):
            raise ReconError("With per_sample=True, z and the inputs must lead with one batch axis. Leave it out.")
        forms = tuple((part.shape[self.per_sample :], part.dtype) for part in parts)
        problem = _Flattened(_Form(self.f, type(start), forms, self.per_sample), inputs)
        with torch.no_grad():
            solution = self.solver.solve(problem, problem.form.packed(start))
        self.report, self.backward_report = solution.as_report(), Report()
        if not solution.converged:
            warnings.warn(solution.message, ConvergenceWarning, stacklevel=4)
        if not torch.is_grad_enabled():
            return problem.form.unpacked(solution.state)
        (flat,), self.backward_report = self.backward.attach(problem, solution)
        return problem.form.unpacked(flat)


def _parts(z: State) -> tuple[Any, ...]:
    return tuple(z) if isinstance(z, tuple | list) else (z,)


class _Form:
    """Between the user's z and a real (samples, n) matrix."""

    def __init__(self, f: Callable[..., State], kind: Any, forms: tuple[Any, ...], per_sample: bool) -> None:
        self.f, self.kind, self.forms, self.per_sample = f, kind, forms, per_sample

    def packed(self, z: State) -> Tensor:
        parts, wanted = _parts(z), [tuple(shape) for shape, _ in self.forms]
        given = [tuple(p.shape[self.per_sample :]) if isinstance(p, Tensor) else type(p).__name__ for p in parts]
        if given != wanted:
            raise ReconError(f"f must give z's shapes, {wanted}, and gave {given}. Start from a z like its result.")
        if any(part.is_complex() != dtype.is_complex for part, (_, dtype) in zip(parts, self.forms, strict=True)):
            raise ReconError("f turns real into complex, or the reverse. Start from a z like its result.")
        parts = tuple(part.to(dtype) for part, (_, dtype) in zip(parts, self.forms, strict=True))
        real = [torch.view_as_real(part.resolve_conj()) if part.is_complex() else part for part in parts]
        flat = batch.flatten([part if self.per_sample else part[None] for part in real])
        return flat.to(torch.promote_types(flat.dtype, torch.float32))

    def unpacked(self, flat: Tensor) -> State:
        columns = flat.split([shape.numel() * (1 + dtype.is_complex) for shape, dtype in self.forms], dim=1)
        parts = [
            (torch.complex(column[:, ::2], column[:, 1::2]) if dtype.is_complex else column)
            .reshape(flat.shape[: self.per_sample] + shape)
            .to(dtype, copy=True)  # f may write into its z
            for column, (shape, dtype) in zip(columns, self.forms, strict=True)
        ]
        if issubclass(self.kind, Tensor):
            return parts[0]
        return self.kind(*parts) if hasattr(self.kind, "_fields") else self.kind(parts)


@dataclass(frozen=True)
class _Flattened(Map):
    form: _Form
    inputs: tuple[Any, ...]

    def __call__(self, state: Tensor) -> Tensor:
        return self.form.packed(self.form.f(self.form.unpacked(state), *self.inputs))
