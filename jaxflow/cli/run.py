"""``jaxflow run``: flow a batch of chains and summarize it."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow.arguments import integer
from jaxflow.chain_flow import flow
from jaxflow.cli import figures, report
from jaxflow.cli import options as shared
from jaxflow.models.disorder import random_chain


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "run", help="flow a batch of chains", description="Flow a batch of disordered XXZ chains."
    )
    add = parser.add_argument
    add("--sites", type=int, default=12, metavar="N", help="default: 12")
    add("--disorder", type=float, default=8.0, metavar="W", help="default: 8")
    add("--realizations", type=int, default=1, metavar="R", help="default: 1")
    add(
        "--check",
        type=int,
        nargs="?",
        const=0,
        metavar="COUNT",
        help="compare with exact diagonalization (default: as many realizations as are quick)",
    )
    add("--plot", type=Path, metavar="FILE", help="write a summary figure")
    add("--quiet", action="store_true", help="no progress bar")
    shared.add_model_options(parser)
    shared.add_scheme_options(parser)
    shared.add_flow_options(parser)
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    if options.check is not None:
        integer("--check", options.check, 0)
    if options.plot:
        figures.check_format(options.plot)
    chain = random_chain(
        options.seed,
        options.sites,
        options.disorder,
        options.realizations,
        **shared.model_options(options),
    )
    start = time.perf_counter()
    result = flow(
        chain,
        options.generator,
        options.scheme,
        n_up=chain.n_sites // 2 if options.n_up == "half" else options.n_up,
        progress=not options.quiet,
        **shared.solver_options(options),
    )
    np.asarray(result.status)
    seconds = time.perf_counter() - start
    print(report.describe_flow(result))
    print(f"time         {seconds:.1f} s, compilation included")
    print(report.describe_couplings(result), flush=True)
    if options.check is not None:
        print(report.describe_error(result, options.check))
    if options.plot:
        figures.summary(result).savefig(options.plot, dpi=150)
    return report.exit_status(result)
