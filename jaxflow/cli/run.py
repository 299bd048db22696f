"""``jaxflow run``: flow a batch of models and summarize it."""

import argparse
import functools
import math
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxflow.batches.arrays import reshaped
from jaxflow.cli import check, evolution, figures, model_flags, report
from jaxflow.cli import options as shared
from jaxflow.dynamics.evolve import seconds_of_exact
from jaxflow.ensembles.registry import DEFAULT, ParameterValue, draw_named, usual_disorder
from jaxflow.flows.problem import Problem, problem_of
from jaxflow.models.base import Model
from jaxflow.observables.local.base import OBSERVABLES, Observable
from jaxflow.observables.local.times import Times
from jaxflow.readers.chain_files import read_chain
from jaxflow.readers.circuit_files import read_circuit
from jaxflow.readers.term_files import read_model
from jaxflow.storage.results import save
from jaxflow.sums.flow import flow
from jaxflow.support.arguments import integer
from jaxflow.sweeps.dynamics import Choices, check_dynamics
from jaxflow.sweeps.study import QUENCH

_DRAWN: dict[str, Any] = {"sites": 12, "disorder": 8.0, "realizations": 1}


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        help="flow a batch of models",
        description="Flow a batch of disordered models, by default XXZ chains.",
    )
    add = parser.add_argument
    add(
        "--sites",
        type=model_flags.size,
        metavar="N",
        help="a length, or a shape such as 4x4 (default: 12)",
    )
    add("--graph", metavar="FILE", help=f"in place of --sites: {model_flags.GRAPHS}")
    add("--disorder", type=float, metavar="W", help="default: 8, or pi / 2 for kicked-ising")
    add("--realizations", type=int, metavar="R", help="default: 1")
    add("--fields", type=Path, metavar="FILE", help="your own table of h [J Jzz], a site a row")
    add("--columns", metavar="NAMES", help="of that table, such as site,h,J, if it has no header")
    either = argparse.BooleanOptionalAction
    add("--header", action=either, help="whether a first row of numbers labels the table's columns")
    add(
        "--blocks", action=either, help="whether blank lines and comments separate its realizations"
    )
    add("--terms", type=Path, metavar="FILE", help="your own Hamiltonian, a term on each line")
    add("--zero-at", choices=("left", "right"), help="the end of its Pauli strings that is site 0")
    add("--circuit", type=Path, metavar="FILE", help="QPY or OpenQASM; by default all start up")
    add("--repeats", type=int, metavar="COUNT", help="the periods that it holds (default: 1)")
    add("--as-written", action="store_true", help="take the qubits of a device in it as the sites")
    shared.add_times_option(parser, "give the dynamics in place of the couplings")
    add("--observable", choices=OBSERVABLES, help="at those times (default: imbalance)")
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
    model_flags.add_model_options(parser)
    shared.add_scheme_options(parser)
    shared.add_flow_options(parser)
    parser.set_defaults(execute=execute)


def _refuse_beside(flag: str, options: argparse.Namespace, names: tuple[str, ...]) -> None:
    """Refuse the options ``names`` and any parameter of a model, since ``flag`` sets them all."""
    others = [f"--{name}" for name in shared.given(options, names)]
    if flags := [*others, *model_flags.given_flags(options)]:
        raise ValueError(f"{flag} sets the whole model; leave out {', '.join(flags)}.")


def _model(options: argparse.Namespace) -> tuple[Model, dict[str, ParameterValue]]:
    """The model, and the notes that say where it came from."""
    given = shared.given(options, _DRAWN)
    table = shared.given(options, ("columns", "header", "blocks"))
    if options.fields is None and table:
        raise ValueError(
            "--columns, --header and --blocks describe a table; pass --fields FILE as well."
        )
    if options.terms is None and options.zero_at:
        raise ValueError("--zero-at describes a file of terms; pass --terms FILE as well.")
    if options.circuit is not None:
        _refuse_beside("--circuit", options, (*_DRAWN, "graph", "fields", "terms", "model"))
        repeats = 1 if options.repeats is None else options.repeats
        drive = read_circuit(options.circuit, repeats, as_written=options.as_written)
        return drive, {"source": options.circuit.name}
    if options.repeats is not None or options.as_written:
        raise ValueError(
            "--repeats and --as-written describe a circuit; pass --circuit FILE as well."
        )
    if options.graph is not None:
        if others := [name for name in ("sites", "fields", "terms") if vars(options)[name]]:
            raise ValueError(f"--graph and --{others[0]} both give the sites; leave out one.")
        given["sites"] = model_flags.graph(options.graph)
    if options.terms is not None:
        _refuse_beside("--terms", options, (*_DRAWN, "fields", "model"))
        return read_model(options.terms, options.zero_at), {"source": options.terms.name}
    name, parameters = model_flags.chosen_model(options)
    if options.fields is None:
        usual: dict[str, Any] = {"disorder": usual_disorder(name, _DRAWN["disorder"])}
        size, disorder, realizations = (_DRAWN | usual | given).values()
        model = draw_named(name, options.seed, size, disorder, realizations, parameters)
        parameters = {k: x for k, x in parameters.items() if k != "periodic" and x is not None}
        named = {} if name == DEFAULT else {"model_name": name}
        return model, {"seed": options.seed, "disorder": disorder} | named | parameters
    if name != DEFAULT:
        raise ValueError(f"--fields gives an XXZ chain, not --model {name}; use --terms FILE.")
    if given or options.tilt or options.bond_disorder or parameters["fields"] != "uniform":
        raise ValueError(
            "--fields sets the whole chain; leave out --sites, --disorder, --realizations, "
            "--potential, --tilt and --bond-disorder."
        )
    anisotropy = 1.0 if options.anisotropy is None else options.anisotropy
    chain = read_chain(options.fields, bool(options.periodic), anisotropy, **table)
    return chain, {"source": options.fields.name}


def _quench(
    options: argparse.Namespace, model: Model, scheme: str, keywords: dict[str, Any]
) -> tuple[type[Observable], Problem, Choices]:
    """The observable, the problem and the choices of ``--times``, checked."""
    kind = OBSERVABLES[options.observable or ("expectation" if options.operator else "imbalance")]
    if options.operator is not None and kind.name != "expectation":
        raise ValueError(
            f"--operator is that of an expectation, and not of the {kind.name}; leave out "
            "--operator or --observable."
        )
    shared.check_state(options, [kind.name])
    count = math.prod(model.batch_shape)
    batch = reshaped(model, len(model.batch_shape), (count,))
    times = shared.times_of(options, type(model)) or []
    state = "u" if options.circuit and options.state is None else options.state
    choices = Choices(times, state, options.operator, options.seed, range(count))
    seconds = functools.partial(
        seconds_of_exact,
        state=choices.initial_state(batch.sector(keywords["n_up"])),
        times=Times.of(np.array(times))[0],
        needs={kind.needs},
    )
    keywords = keywords | shared.given(options, ("tolerance", "widest"))
    problem = problem_of(batch, options.generator, scheme, keywords, seconds)
    check_dynamics(kind, problem, choices)
    return kind, problem, choices


def execute(options: argparse.Namespace) -> int:
    if options.check is not None:
        integer("--check", options.check, 0)
    if (unused := list(shared.given(options, (*QUENCH, "observable")))) and not options.times:
        raise ValueError(f"--{unused[0]} is for the dynamics; pass --times as well.")
    shared.check_outputs(options)
    shared.start_cache(options)
    model, notes = _model(options)
    scheme = shared.scheme_of(options, type(model))
    keywords = shared.given(options, shared.SOLVER_OPTIONS)
    keywords["n_up"] = model.n_sites // 2 if options.n_up == "half" else options.n_up
    keywords["progress"] = not options.quiet
    # The dynamics are checked before anything is computed.
    planned = _quench(options, model, scheme, keywords) if options.times else None
    # A quench needs one sector of each window, where the couplings need them all.
    result = None
    if planned is None or options.out or options.check is not None:
        start = time.perf_counter()
        result = jax.block_until_ready(flow(model, options.generator, scheme, **keywords))
        print(report.describe_result(result, time.perf_counter() - start), flush=True)
        if options.out:
            save(options.out, result, overwrite=options.overwrite, **notes)
        if options.check is not None:
            print(check.describe_errors(result, options.check), flush=True)
    evolved = evolution.evolve(*planned) if planned else None
    if evolved:
        print(evolved.heading(after_flow=result is not None), evolved.table(), sep="\n", flush=True)
    if options.plot:
        figures.write(figures.of_result(result, evolved), options.plot)
    if evolved and evolved.failed:
        return 1
    return 0 if result is None else report.exit_status(result.status, options.off_tol)
