"""The `recon` command. Each subcommand imports what it needs only when it runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from recon import __version__
from recon.cli.help import COMMANDS, help_text
from recon.errors import ReconError, unknown_name


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    command, *words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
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
            import_module(f"recon.cli.{command}").main(words)
    except ReconError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`; the flush at exit must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0
