"""One progress bar on a terminal, and a plain line now and then anywhere else."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from recon.notes import Note
from recon.solvers.loop import HEARTBEAT

SECONDS_A_LINE = 30  # often enough to show life, and seldom enough for a log


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[], None]]:
    """Gives what to call when one of `total` is done. It also counts the solvers' steps.

    Within another it shows nothing, and nor does it for one quick piece of work.
    """
    if HEARTBEAT.get(None) is not None:
        yield lambda: None
        return
    on_terminal, steps, done, due = sys.stderr.isatty(), itertools.count(1), 0, time.monotonic() + SECONDS_A_LINE
    started = time.monotonic()
    options = {"miniters": 0, "mininterval": 1, "smoothing": 0, "leave": False, "disable": not on_terminal}

    def show(finished: int) -> None:
        nonlocal done, due
        done, taken = done + finished, next(steps)
        bar.set_postfix_str(f"{taken} steps", refresh=False)
        bar.update(finished)
        if not on_terminal and time.monotonic() > due:
            due = time.monotonic() + SECONDS_A_LINE
            left = (time.monotonic() - started) * (total / done - 1) if done else None
            values = {"done": done, "total": total, "unit": unit, "steps": taken, "seconds": left}
            print(Note("progress", values), file=sys.stderr, flush=True)

    with tqdm(total=total, unit=unit, delay=0 if total > 1 else 10, **options) as bar:
        token = HEARTBEAT.set(lambda: show(0))
        try:
            yield lambda: show(1)
        finally:
            HEARTBEAT.reset(token)
