"""Locks on the libraries' state that all threads share."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from threading import RLock
from typing import Any

WARNING_FILTERS = RLock()  # held while they are changed, and by whoever warns, lest the warning be caught
HYDRA = RLock()  # its parser and its plug-ins are singletons
_NUMBA = RLock()


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hides all warnings within the block, and gives those that are meant for users."""
    with WARNING_FILTERS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield caught


def one_at_a_time(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """For Numba's parallel kernels. Where it has no OpenMP, it ends the process if two run at once."""

    @wraps(kernel)
    def locked(*arguments: Any) -> Any:
        with _NUMBA:
            return kernel(*arguments)

    return locked
