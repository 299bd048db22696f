"""The ``jaxflow`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jax.errors import JaxRuntimeError

from jaxflow.cli import matrix, run, show, sweep
from jaxflow.version import __version__


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"jaxflow: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a realization did not converge, 2 for bad input, 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(
        prog="jaxflow",
        description="Diagonalize disordered spin chains and matrices by flow equations.",
        epilog="Exit status: 0 success, 1 some flows did not converge, 2 error, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"jaxflow {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (run, sweep, show, matrix):
        command.register(commands)
    options = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return options.execute(options)
        except (ValueError, OSError, ImportError, MemoryError, JaxRuntimeError) as error:
            file = getattr(error, "filename", None)
            message = f"{file}: {error.strerror}" if file else error  # type: ignore[union-attr]
            print(f"jaxflow: error: {message}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("jaxflow: interrupted; what was written is whole", file=sys.stderr)
            return 130
