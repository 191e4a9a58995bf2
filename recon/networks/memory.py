"""Running out of memory, on any device."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from recon.errors import ReconError

# A CPU's allocator, and the libraries of a GPU, raise plain RuntimeErrors.
SIGNS = ("can't allocate memory", "out of memory", "not enough memory", "ALLOC_FAILED", "bad_alloc")


def is_out_of_memory(error: BaseException) -> bool:
    is_said = isinstance(error, RuntimeError) and any(sign in str(error) for sign in SIGNS)
    return is_said or isinstance(error, MemoryError | torch.OutOfMemoryError)


@contextmanager
def explained_memory(keys: str) -> Iterator[None]:
    """Makes that an error which names the `keys` to lower."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise ReconError(f"Out of memory. Lower {keys}.") from error
