"""The `recon` command. Each subcommand imports what it needs only when it runs."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from recon import __version__
from recon.cli.help import COMMANDS, help_text
from recon.cli.process import Terminated, keep_freed_memory, print_any_text, unwinding_on_sigterm
from recon.errors import ReconError, unknown_name


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    command, *words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    print_any_text()
    words = with_paths_marked(words)
    try:
        if command == "--version":
            print(f"recon {__version__}")
        elif command in ("-h", "--help", "help"):
            print(help_text(words[0] if words and words[0] in COMMANDS else None))
        elif command not in COMMANDS:
            raise unknown_name("command", command, COMMANDS)
        elif {"-h", "--help"} & set(words):
            print(help_text(command))
        else:
            warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
            if "torch" not in sys.modules:  # or else this is another program's process, with its own allocator
                keep_freed_memory()
            # A run saves before it stops, and so has handlers of its own.
            with nullcontext() if command in ("train", "evaluate") else unwinding_on_sigterm():
                import_module(f"recon.cli.{command}").main(words)
    except ReconError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`; the flush at exit must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and not isinstance(stop.__context__, KeyboardInterrupt):  # as Lightning ends
            raise
        print("Interrupted.", file=sys.stderr)
        return 143 if isinstance(stop, Terminated) else 130
    return 0


def with_paths_marked(words: list[str]) -> list[str]:
    """A word after `--`, or a file's name that looks like a flag, starts with ./ and so can be nothing else."""
    end = words.index("--") if "--" in words else len(words)
    first = [f"./{w}" if w[:1] == "-" and "." in w and os.path.lexists(w) else w for w in words[:end]]
    return first + [f"./{w}" if re.match(r"-|\+*[^\W\d][\w./@-]*=", w) else w for w in words[end + 1 :]]
