"""Per-sample arithmetic on tensors, and on nested structures whose tensors lead with the batch axis."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import torch
from torch import Tensor

T = TypeVar("T")


def spread(values: Tensor, like: Tensor) -> Tensor:
    """One value a sample, shaped to broadcast against `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def constant(values: tuple[Any, ...], like: Tensor) -> Tensor:
    """`values` with the type and device of `like`. It is kept, since a copy to a GPU waits for the GPU."""
    if torch.compiler.is_compiling():  # a tracer's stand-in must not be kept
        return torch.tensor(values, dtype=like.dtype, device=like.device)
    return _constant(values, like.dtype, like.device)


@cache
def _constant(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(values, dtype=dtype, device=device)


def scaled(factors: Tensor, x: Tensor) -> Tensor:
    """Each sample of `x` times its own factor."""
    return spread(factors.to(x.dtype), x) * x


def total(x: Tensor) -> Tensor:
    """The sum over each sample, in float64: line searches stall on float32 sums."""
    return x.reshape(len(x), -1).sum(1, dtype=torch.float64)


def dot(a: Tensor, b: Tensor) -> Tensor:
    """The inner product of each pair of samples."""
    return (a * b).reshape(len(a), -1).sum(1)


def norm(*parts: Tensor) -> Tensor:
    """The Euclidean norm of each sample, over all the parts."""
    norms = [torch.linalg.vector_norm(part.reshape(len(part), -1), dim=1) for part in parts]
    return norms[0] if len(norms) == 1 else torch.linalg.vector_norm(torch.stack(norms), dim=0)


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The quotient, or 0 (with a finite gradient) where the denominator is not positive."""
    positive = denominator > 0
    return torch.where(positive, numerator / torch.where(positive, denominator, 1), 0)


def unit(x: Tensor) -> Tensor:
    """Each sample over its norm. One of zeros stays so."""
    return x / spread(norm(x).clamp_min(1e-30), x)


def power_iteration(apply: Callable[[Tensor], Tensor], x: Tensor, steps: int) -> Tensor:
    """For each sample, nearly the leading eigenvector of a linear map, with the eigenvalue's size as its norm."""
    for _ in range(steps):
        x = apply(unit(x))
    return x


def flatten(parts: Sequence[Tensor]) -> Tensor:
    """Several tensors as one (batch, n) matrix."""
    rows = [part.reshape(len(part), -1) for part in parts]
    return rows[0] if len(rows) == 1 else torch.cat(rows, dim=1)


def unflatten(flat: Tensor, like: Sequence[Tensor]) -> tuple[Tensor, ...]:
    """The inverse of `flatten`."""
    columns = flat.split([part[0].numel() for part in like], dim=1)
    return tuple(column.reshape(part.shape) for column, part in zip(columns, like, strict=True))


def map_tensors(function: Callable[..., Tensor], first: T, *others: T) -> T:
    """Apply `function` to the matching tensors of states: tensors, or (named) tuples of states."""
    state: Any = first
    if isinstance(first, Tensor):
        state = function(first, *others)
    elif isinstance(first, tuple):
        fields = [map_tensors(function, *group) for group in zip(first, *others, strict=True)]
        state = type(first)(*fields) if hasattr(first, "_fields") else tuple(fields)
    return state


def choose(condition: Tensor, chosen: T, otherwise: T) -> T:
    """`chosen` for the samples where `condition` holds, `otherwise` for the rest."""
    return map_tensors(lambda a, b: torch.where(spread(condition, a), a, b), chosen, otherwise)


def put(whole: T, index: Tensor, part: T) -> T:
    """`whole`, with `part` in place of the samples `index`."""
    return map_tensors(lambda old, new: old.index_copy(0, index, new.to(old.dtype)), whole, part)


def take(value: T, index: Tensor, shares_parameters: bool = False) -> T:
    """The samples `index` of a state or a problem.

    Tensors are indexed, and tuples and dataclasses are searched for them. An object may say how
    with a `take_samples(index)` method. Anything else, a network for one, is shared by all samples, and so are the
    parameters of a dataclass that sets `shares_parameters`.
    """
    part: Any = value
    if isinstance(value, Tensor):
        is_shared = not value.ndim or (shares_parameters and isinstance(value, torch.nn.Parameter))
        part = value if is_shared else value[index]
    elif hasattr(value, "take_samples"):
        part = value.take_samples(index)
    elif isinstance(value, tuple):
        fields = [take(field, index, shares_parameters) for field in value]
        part = type(value)(*fields) if hasattr(value, "_fields") else tuple(fields)
    elif dataclasses.is_dataclass(value):
        part, shares = copy.copy(value), getattr(value, "shares_parameters", False)
        vars(part).update({name: take(field, index, shares) for name, field in vars(value).items()})
    return part


def leading_tensor(state: Any) -> Tensor:
    """The first tensor of a state, which gives its batch size and device."""
    return state if isinstance(state, Tensor) else leading_tensor(state[0])
