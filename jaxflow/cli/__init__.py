"""The ``jaxflow`` command."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
from jax.errors import JaxRuntimeError

from jaxflow.cli import chip, matrix, run, show, sweep
from jaxflow.cli.remedies import in_shell
from jaxflow.cli.words import for_argparse
from jaxflow.version import __version__


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a realization did not converge, 2 for bad input, 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(
        prog="jaxflow",
        description="Diagonalize disordered spins, fermions and matrices by flow equations.",
        epilog="Exit status: 0 success, 1 some flows did not converge, 2 error, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"jaxflow {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (run, sweep, show, matrix, chip):
        command.register(commands)
    options = parser.parse_args(for_argparse(sys.argv[1:] if argv is None else argv))

    def say(kind: str, message: object) -> None:
        usage = " ".join(command.format_usage() for command in commands.choices.values())
        paths = [str(value) for value in vars(options).values() if isinstance(value, Path)]
        text = in_shell(str(message), set(re.findall(r"--[\w-]+", usage)), paths)
        print(f"jaxflow: {kind}: {text}", file=sys.stderr)

    said: set[str] = set()

    def show_warning(message: Warning | str, *_: Any) -> None:
        if str(message) not in said:
            say("warning", message)
        said.add(str(message))

    single = vars(options).get("float32")
    with warnings.catch_warnings(), jax.enable_x64(False) if single else contextlib.nullcontext():
        warnings.showwarning = show_warning  # type: ignore[assignment]
        try:
            return options.execute(options)
        except (ValueError, OSError, ImportError, MemoryError, JaxRuntimeError) as error:
            if isinstance(error, OSError) and error.filename:
                say("error", f"{error.filename}: {error.strerror}")
            else:
                say("error", error)
            return 2
        except KeyboardInterrupt:
            print("jaxflow: interrupted; what was written is whole", file=sys.stderr)
            return 130
