"""``jaxflow sweep``: a grid of sizes and disorder, streamed to a folder."""

import argparse
from pathlib import Path
from typing import Any

import jax

from jaxflow.cli import model_flags, report
from jaxflow.cli import options as shared
from jaxflow.cli.sweep_means import open_to_show
from jaxflow.ensembles import registry
from jaxflow.sweeps import store
from jaxflow.sweeps.resuming import earlier_study
from jaxflow.sweeps.running import run_study, share_of
from jaxflow.sweeps.study import QUENCH, plan_study


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "sweep",
        help="flow a grid of sizes and disorder into a folder",
        description="The same command again resumes, and a larger --realizations extends.",
    )
    add = parser.add_argument
    add(
        "--sites",
        type=shared.listed(model_flags.size, "10,12 or 4x2,4x4"),
        default=[],
        metavar="N,N,...",
        help="lengths, or shapes such as 4x4",
    )
    add(
        "--graph",
        action="append",
        metavar="FILE",
        help=f"{model_flags.GRAPHS}; repeat it for several",
    )
    add("--disorder", type=shared.listed(float), required=True, metavar="W,W,...")
    add("--realizations", type=int, required=True, metavar="R", help="at each point")
    add("--out", type=Path, required=True, metavar="DIR")
    add("--store", metavar="Q,Q,...", help=f"of {', '.join(store.names())} (default: couplings)")
    shared.add_times_option(parser, "of the stored dynamics")
    add("--shard", metavar="I/N", help="compute the I-th of N shares; count from 0 or from 1")
    add("--scheduler", metavar="ADDRESS", help="compute on the workers of this Dask scheduler")
    add("--chunk-size", type=int, metavar="R", help="realizations in each file (default: by time)")
    shared.add_running_options(parser)
    model_flags.add_model_options(parser)
    shared.add_scheme_options(parser)
    shared.add_flow_options(parser)
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    sizes = [*options.sites, *map(model_flags.graph, options.graph or ())]
    if not sizes:
        raise ValueError("A sweep needs its sizes; pass --sites 10,12 or --graph FILE.")
    if options.scheduler:  # a worker on this node needs all of its GPU
        jax.config.update("jax_platforms", "cpu")
    shared.start_cache(options)
    name, parameters = model_flags.chosen_model(options)
    kind = registry.kind_of(name)
    keywords = (
        {"model": name} | parameters | shared.given(options, (*shared.SOLVER_OPTIONS, *QUENCH))
    )
    study = plan_study(
        sizes,
        options.disorder,
        options.seed,
        options.generator,
        shared.scheme_of(options, kind),
        options.n_up,
        options.store,
        shared.times_of(options, kind),
        keywords,
        earlier_study(options.out),
    )
    shared.check_state(options, study.store)
    where = options.shard, options.scheduler, options.chunk_size
    run_study(options.out, study, options.realizations, *where, progress=not options.quiet)
    dataset = open_to_show(options.out)
    print(report.describe_sweep(dataset))
    ours = dataset.status.isel(realization=share_of(options.shard, options.realizations))
    return report.exit_status(ours.values, study.flow["off_tol"])
