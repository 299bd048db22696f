"""``jaxflow show``: summarize a saved result or a sweep."""

import argparse
from pathlib import Path
from typing import Any

from jaxflow.cli import figures, report
from jaxflow.cli import options as shared
from jaxflow.cli.sweep_figure import of_sweep
from jaxflow.results.model_results import ModelResult
from jaxflow.storage.results import load
from jaxflow.sweeps.folder import read_manifest
from jaxflow.sweeps.reading import open_sweep

_TOO_LONG_TO_SHOW = ("energies", "spectrum", "fields", "magnetization", "eigenstate_expectation")


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "show", help="summarize a file or a sweep", description="Summarize a file or a sweep."
    )
    parser.add_argument("path", type=Path, metavar="PATH")
    shared.add_output_options(parser, result=False)
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    shared.check_outputs(options)
    if options.path.is_dir():
        stored = read_manifest(options.path)[0].store
        found = open_sweep(options.path, [name for name in stored if name not in _TOO_LONG_TO_SHOW])
        print(report.describe_sweep(found))
        draw: Any = of_sweep
    else:
        found = load(options.path)
        if isinstance(found, ModelResult):
            print(report.describe_result(found))
        else:
            print(report.describe_matrix(found))
        draw = figures.of_result
    if options.plot:
        figures.write(draw(found), options.plot)
    return 0
