"""The options that several commands share."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxflow import generators
from jaxflow.cli import figures
from jaxflow.models.draws import FIELDS
from jaxflow.schemes.names import SPELLINGS
from jaxflow.solver.settings import SOLVERS
from jaxflow.storage.files import check_writable
from jaxflow.support.cache import stop_compilation_cache, use_compilation_cache

_SOLVER_OPTIONS = ("l_max", "off_tol", "rtol", "atol", "max_steps", "solver")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "model", "H = sum b_i (SxSx + SySy + anisotropy SzSz) + w_i Sz, with S = Pauli / 2"
    )
    add = group.add_argument
    add("--seed", type=int, default=0, help="of the disorder (default: 0)")
    add("--anisotropy", type=float, default=1.0, help="1 Heisenberg, 0 XX (default: 1)")
    add("--potential", choices=FIELDS, default="uniform", help="of w_i (default: uniform)")
    add("--tilt", type=float, default=0.0, help="slope added to w_i (default: 0)")
    add("--bond-disorder", type=float, default=0.0, metavar="B", help="b_i in [1 - B, 1 + B]")
    add("--periodic", action="store_true", help="close the chain into a ring")


def model_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``random_chain``."""
    names = ("anisotropy", "periodic", "tilt", "bond_disorder")
    return {"fields": options.potential} | {name: getattr(options, name) for name in names}


def _sector(text: str) -> int | str | None:
    if text in ("all", "half"):
        return None if text == "all" else text
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, 'half' or 'all'") from None


def add_scheme_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("terms kept").add_argument
    add("--scheme", default="closed", help=f"{SPELLINGS} (default: closed)")
    add("--n-up", type=_sector, metavar="K", help="sector: a number, half or all (default: all)")


def add_flow_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("flow").add_argument
    add("--generator", default="wegner", help=f"{generators.SPELLINGS} (default: wegner)")
    add("--l-max", type=float, help="stop here at the latest")
    add("--off-tol", type=float, help="stop at this relative off-diagonal norm (default: 1e-8)")
    add("--rtol", type=float, help="relative error of a step")
    add("--atol", type=float, help="absolute error of a step, in units of the energy scale")
    add("--max-steps", type=int, help="for each realization")
    add("--solver", choices=SOLVERS, help="default: chosen for the scheme and generator")


def solver_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``flow`` and ``flow_matrix`` that the user gave."""
    return {
        name: value for name in _SOLVER_OPTIONS if (value := getattr(options, name)) is not None
    }


def listed(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        try:
            return [convert(word) for word in text.split(",")]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 10,12") from None

    return values


def add_output_options(parser: argparse.ArgumentParser, result: bool = True) -> None:
    add = parser.add_argument_group("output").add_argument
    if result:
        add("--out", type=Path, metavar="FILE.h5", help="save the result")
    add("--plot", type=Path, metavar="FILE", help="write a summary figure")
    add("--overwrite", action="store_true", help="replace files that exist")


def check_outputs(options: argparse.Namespace) -> None:
    """Before the computing starts."""
    out = getattr(options, "out", None)
    if options.plot:
        figures.check_format(options.plot)
        if out and out.resolve() == options.plot.resolve():
            raise ValueError("--out and --plot name the same file; give each its own.")
    for path in filter(None, (out, options.plot)):
        check_writable(path, options.overwrite)


def add_running_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    parser.add_argument("--no-cache", action="store_true", help="keep no compiled programs on disk")


def start_cache(options: argparse.Namespace) -> None:
    if options.no_cache:
        stop_compilation_cache()
    else:
        with contextlib.suppress(OSError):  # without a writable home, jobs only compile again
            use_compilation_cache()
