"""One owner for each output, by a lock that the system frees when its process ends, however that ends."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from recon.errors import OccupiedError, ReconError

PATIENCE = 2.0  # seconds: enough for a short write to end
_owned: ContextVar[frozenset[Path]] = ContextVar("owned", default=frozenset())


def hidden_beside(path: Path, ending: str) -> Path:
    """The same for every run, and short even where the output's own name is as long as a name may be."""
    return path.with_name(f".{hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()[:16]}{ending}")


def unwritable(path: Path, error: BaseException) -> ReconError:
    cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error).partition("\n")[0]
    return ReconError(f"Cannot write {path}: {cause[:200]}. Check the folder, its permissions and free space.")


@contextmanager
def owning(path: Path, subject: Path | None = None) -> Iterator[None]:
    """No other process or thread writes `path` within the block. Errors name `subject`, if that is given."""
    from filelock import FileLock, Timeout

    marker = hidden_beside(Path(os.path.realpath(path.parent), path.name), ".lock")
    if marker in _owned.get():
        yield
        return
    with ExitStack() as undo:
        try:
            for folder in reversed([folder for folder in marker.parents if not folder.exists()]):
                folder.mkdir(exist_ok=True)
                undo.callback(_tidy, folder)
            undo.enter_context(FileLock(marker, PATIENCE))
        except Timeout as error:
            raise OccupiedError(
                f"Another run is writing {subject or path}. Wait for it to end, or choose another output."
            ) from error
        except OSError as error:
            raise unwritable(subject or path, error) from error
        undo.callback(_tidy, marker)  # while it is held: a waiter sees that it is gone, and makes another
        undo.callback(_owned.reset, _owned.set(_owned.get() | {marker}))
        yield


def _tidy(path: Path) -> None:
    """A folder that has got some content stays."""
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
