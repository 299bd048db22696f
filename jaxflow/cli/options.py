"""The options that several commands share."""

import argparse
import contextlib
import math
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow import generators
from jaxflow.cli import figures
from jaxflow.ensembles import named_states
from jaxflow.flows.problem import WIDEST
from jaxflow.models.base import Model
from jaxflow.schemes.names import AUTO, SPELLINGS
from jaxflow.solver.settings import SOLVERS
from jaxflow.storage.files import check_writable
from jaxflow.support.cache import stop_compilation_cache, use_compilation_cache

SOLVER_OPTIONS = ("l_max", "off_tol", "rtol", "atol", "max_steps", "solver")
_MOST_TIMES = 10_000


def _sector(text: str) -> int | str | None:
    if text in ("all", "half"):
        return None if text == "all" else text
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, 'half' or 'all'") from None


def add_scheme_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("terms and precision").add_argument
    add("--scheme", help=f"{SPELLINGS} (default: closed; auto for a drive or with --tolerance)")
    add("--float32", action="store_true", help="compute in single precision")
    add("--n-up", type=_sector, metavar="K", help="sector: a number, half or all (default: all)")


def scheme_of(options: argparse.Namespace, kind: type[Model]) -> str:
    """The user's scheme, or the default for that ``kind``. ``Closed`` has nothing that grows."""
    if options.scheme is not None:
        return options.scheme
    return kind.usual_scheme if options.tolerance is None else AUTO


def add_flow_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("flow").add_argument
    add("--generator", default="wegner", help=f"{generators.SPELLINGS} (default: wegner)")
    add("--l-max", type=float, help="stop here at the latest")
    add(
        "--off-tol",
        type=float,
        help="stop at this relative off-diagonal norm (default: 1e-8, and no angle left)",
    )
    add("--rtol", type=float, help="relative error of a step")
    add("--atol", type=float, help="absolute error of a step, in units of the energy scale")
    add("--max-steps", type=int, help="for each realization")
    add("--solver", choices=SOLVERS, help="default: chosen for the scheme and generator")


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The options among ``names`` that the user gave, as keywords."""
    return {name: value for name in names if (value := vars(options)[name]) is not None}


def listed(convert: Callable[[str], Any], example: str = "10,12") -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        try:
            return [convert(word) for word in text.split(",")]
        except (ValueError, argparse.ArgumentTypeError):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as {example}") from None

    return values


def _times(text: str) -> list[float | list[float]]:
    """Each single time as a number, and each range as a list."""
    times: list[float | list[float]] = []
    for word in text.split(","):
        try:
            first, *rest = map(float, word.split(":"))
            if rest:
                last, count = rest
                if not (0 < first < last < math.inf and count in range(2, _MOST_TIMES + 1)):
                    raise ValueError
            elif not first > -math.inf:
                raise ValueError
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"{word!r} is not a time, inf, or FIRST:LAST:COUNT with 0 < FIRST < LAST and a "
                f"COUNT from 2 to {_MOST_TIMES}; write for example 0,1:1000:7,inf"
            ) from None
        # Rounding keeps the list the same on every machine, as a resumed sweep needs.
        spaced = np.geomspace(first, last, int(count)) if rest else ()
        times.append([float(f"{t:.12g}") for t in spaced] or first)
    return times


def times_of(options: argparse.Namespace, kind: type[Model]) -> list[float] | None:
    """The list of ``--times``. For a drive each range is rounded to distinct whole periods."""
    times: list[float] = []
    for item in options.times or ():
        if isinstance(item, float):
            times.append(item)
        else:
            times += np.unique(kind.nearest_times(np.array(item))).tolist()
    return times or None


def add_times_option(parser: argparse.ArgumentParser, purpose: str) -> None:
    forms = "numbers, inf, and FIRST:LAST:COUNT for a logarithmic range"
    parser.add_argument("--times", type=_times, metavar="T,T,...", help=f"{purpose}: {forms}")
    add = parser.add_argument
    add("--tolerance", type=float, metavar="X", help="widen windows until they add less than this")
    add("--widest", type=int, metavar="N", help=f"sites in such a window (default: {WIDEST})")
    add("--state", help=f"at t = 0: {named_states.SPELLINGS} (default: checkerboard)")
    letters = "of an expectation: one for sites, or two for bonds"
    add("--operator", type=str.strip, metavar="LETTERS", help=letters)


def check_state(options: argparse.Namespace, observables: Collection[str]) -> None:
    """Refuse the imbalance of the state x, which is 0 at all times whatever the model does."""
    if "imbalance" in observables and str(options.state).strip().lower() == "x":
        raise ValueError(
            "--state x has no spin along Z, and so no imbalance; take another state, or measure "
            "the expectation with --operator x."
        )


def add_output_options(parser: argparse.ArgumentParser, result: bool = True) -> None:
    add = parser.add_argument_group("output").add_argument
    if result:
        add("--out", type=Path, metavar="FILE.h5", help="save the result of the flow")
    else:
        parser.set_defaults(out=None)
    add("--plot", type=Path, metavar="FILE", help="write a summary figure")
    add("--overwrite", action="store_true", help="replace files that exist")


def check_outputs(options: argparse.Namespace) -> None:
    """Before the computing starts."""
    out = options.out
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
