"""``jaxflow run``: flow a batch of chains and summarize it."""

import argparse
import time
from pathlib import Path
from typing import Any

import jax

from jaxflow.cli import check, figures, report
from jaxflow.cli import options as shared
from jaxflow.cli.inputs import add_table_options, table_options
from jaxflow.flows.models import flow
from jaxflow.models.chain import XXZChain
from jaxflow.models.disorder import random_chain
from jaxflow.storage.inputs import read_chain
from jaxflow.storage.results import save
from jaxflow.support.arguments import integer

_DRAWN = {"sites": 12, "disorder": 8.0, "realizations": 1}


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "run", help="flow a batch of chains", description="Flow a batch of disordered XXZ chains."
    )
    add = parser.add_argument
    add("--sites", type=int, metavar="N", help="default: 12")
    add("--disorder", type=float, metavar="W", help="default: 8")
    add("--realizations", type=int, metavar="R", help="default: 1")
    add("--fields", type=Path, metavar="FILE", help="your own table of h [J Jzz], a site a row")
    add("--columns", metavar="NAMES", help="of that table, such as site,h,J, if it has no header")
    add_table_options(parser)
    add(
        "--check",
        type=int,
        nargs="?",
        const=0,
        metavar="COUNT",
        help="compare levels and couplings with exact ones (default: as many samples as are quick)",
    )
    shared.add_output_options(parser)
    shared.add_running_options(parser)
    shared.add_model_options(parser)
    shared.add_scheme_options(parser)
    shared.add_flow_options(parser)
    parser.set_defaults(execute=execute)


def _chain(options: argparse.Namespace) -> tuple[XXZChain, dict[str, Any]]:
    """The chain, and the notes that say where it came from."""
    given = {name: value for name in _DRAWN if (value := getattr(options, name)) is not None}
    model = shared.model_options(options)
    if options.fields is None:
        if table_options(options):
            raise ValueError(
                "--columns, --header and --blocks describe a table; pass --fields FILE as well."
            )
        drawn: Any = _DRAWN | given
        chain = random_chain(options.seed, *drawn.values(), **model)
        del model["periodic"]
        return chain, {"seed": options.seed, "disorder": drawn["disorder"]} | model
    if given or options.tilt or options.bond_disorder or options.potential != "uniform":
        raise ValueError(
            "--fields sets the whole chain; leave out --sites, --disorder, --realizations, "
            "--potential, --tilt and --bond-disorder."
        )
    chain = read_chain(
        options.fields, options.periodic, options.anisotropy, **table_options(options)
    )
    return chain, {"source": options.fields.name}


def execute(options: argparse.Namespace) -> int:
    if options.check is not None:
        integer("--check", options.check, 0)
    shared.check_outputs(options)
    shared.start_cache(options)
    chain, notes = _chain(options)
    start = time.perf_counter()
    result = flow(
        chain,
        options.generator,
        options.scheme,
        n_up=chain.n_sites // 2 if options.n_up == "half" else options.n_up,
        progress=not options.quiet,
        **shared.solver_options(options),
    )
    jax.block_until_ready(result)
    seconds = time.perf_counter() - start
    print(result)
    print(f"time         {seconds:.1f} s, compilation included")
    print(report.describe_couplings(result), flush=True)
    if options.out:
        save(options.out, result, overwrite=options.overwrite, **notes)
    if options.check is not None:
        print(check.describe_errors(result, options.check))
    if options.plot:
        figures.write(figures.of_result(result), options.plot)
    return report.exit_status(result.status, options.off_tol)
