"""What a command sets for its whole process: its environment, arguments, signals and streams."""

import codecs
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn

PLAIN_SIGNS = {"−": "-", "σ": "sigma", "×": "x", "±": "+-", "µ": "u", "…": "...", "²": "^2", "°": " deg"}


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
