"""What recon raises and warns."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class ReconError(ValueError):
    """Bad input. The message names the cause and the remedy, and is all that a command prints."""


class OccupiedError(ReconError):
    """An output belongs to another run."""


class ConvergenceWarning(UserWarning):
    """A solver stopped short of its tolerance."""


def unknown_name(kind: str, name: str, choices: Iterable[str]) -> ReconError:
    """The error for a misspelt name: it suggests the nearest choice, or lists them all."""
    known = sorted(choices)
    near = [choice for choice in known if choice.lower() == name.lower()] or get_close_matches(name, known, n=1)
    remedy = f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(known)}."
    return ReconError(f"Unknown {kind} '{name}'. {remedy}")


def require_number(key: str, value: object, *, zero: bool = False) -> float:
    """`value` as a float, which must be finite and positive (or zero, where `zero` allows it)."""
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf and (zero or value):
        return float(value)
    raise ReconError(f"{key} must be a {'non-negative' if zero else 'positive'} number, not {value!r}.")


def require_count(key: str, value: object) -> int:
    """`value`, which must be a whole number of at least 1."""
    if isinstance(value, int) and not isinstance(value, bool) and value >= 1:
        return value
    raise ReconError(f"{key} must be a whole number of at least 1, not {value!r}.")


def require_flag(key: str, value: object) -> bool:
    """`value`, which must be true or false."""
    if isinstance(value, bool):
        return value
    raise ReconError(f"{key} must be true or false, not {value!r}.")
