"""What a command sets for its whole process: its environment, arguments, signals and streams."""

import codecs
import ctypes
import io
import os
import platform
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn

PLAIN_SIGNS = {"−": "-", "σ": "sigma", "×": "x", "±": "+-", "µ": "u", "…": "...", "²": "^2", "°": " deg"}
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's names
KEPT_BLOCK, KEPT_FREE = 2**27, 2**30  # bytes


class Terminated(KeyboardInterrupt):
    """SIGTERM, which then cleans up as Ctrl-C does."""


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    def stop(*_: object) -> NoReturn:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def keep_freed_memory() -> None:
    """glibc hands each large block back, and a network then spends a third of its time on page faults."""
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if sys.platform == "linux" and not is_tuned and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, KEPT_BLOCK)
        mallopt(M_TRIM_THRESHOLD, KEPT_FREE)


def print_any_text() -> None:
    """A stream that lacks a sign, as Windows's do when they are piped, gets it spelled out."""

    def spelled(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        sign = error.object[error.start]
        return PLAIN_SIGNS.get(sign) or ascii(sign)[1:-1], error.start + 1

    codecs.register_error("recon.spelled", spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and (stream.errors == "strict" or stream.encoding != "utf-8"):
            stream.reconfigure(errors="recon.spelled")


def same_imports() -> dict[str, str]:
    """The environment in which `python -m` searches the working folder only if this process does."""
    return {} if {"", os.getcwd()} & set(sys.path) else {"PYTHONSAFEPATH": "1"}  # noqa: PTH109


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Afterwards all is as it was, even what was set meanwhile."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def command_line(words: list[str]) -> Iterator[None]:
    before, sys.argv = sys.argv, words
    try:
        yield
    finally:
        sys.argv = before
