"""``jaxflow matrix``: diagonalize the matrix in a file."""

import argparse
from pathlib import Path
from typing import Any

from jaxflow.cli import figures, report
from jaxflow.cli import options as shared
from jaxflow.flows.matrices.flow import flow_matrix
from jaxflow.flows.matrices.jacobi import jacobi
from jaxflow.flows.matrices.qr import qr_iteration
from jaxflow.readers.matrix_files import read_matrix
from jaxflow.storage.results import save

_ITERATIONS: dict[str, Any] = {"jacobi": jacobi, "qr": qr_iteration}


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "matrix",
        help="diagonalize a matrix from a file",
        description="Diagonalize a real symmetric or complex Hermitian matrix.",
    )
    formats = "text, Matrix Market, .npy, .npz or .mat, also compressed; - is standard input"
    parser.add_argument("file", type=Path, metavar="FILE", help=formats)
    parser.add_argument("--variable", metavar="NAME", help="the array to take from .npz or .mat")
    parser.add_argument("--method", choices=["flow", *_ITERATIONS], default="flow")
    shared.add_output_options(parser)
    shared.add_running_options(parser)
    shared.add_flow_options(parser)
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    shared.check_outputs(options)
    shared.start_cache(options)
    A = read_matrix(options.file, variable=options.variable)
    given = shared.given(options, shared.SOLVER_OPTIONS)
    result: Any
    if options.method == "flow":
        result = flow_matrix(A, options.generator, progress=not options.quiet, **given)
    elif set(given) - {"off_tol", "max_steps"} or options.generator != "wegner":
        raise ValueError(f"--method {options.method} takes only --off-tol and --max-steps.")
    else:
        result = _ITERATIONS[options.method](A, **given)
    if options.out:
        save(options.out, result, overwrite=options.overwrite, source=options.file.name)
    print(report.describe_matrix(result))
    if options.plot:
        figures.write(figures.of_result(result), options.plot)
    return report.exit_status(result.status, options.off_tol)
