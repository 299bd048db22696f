"""``jaxflow show``: summarize a saved result or a sweep."""

import argparse
from pathlib import Path
from typing import Any

from jaxflow.cli import figures, report
from jaxflow.cli import options as shared
from jaxflow.cli.sweep_means import open_to_show
from jaxflow.results.model_results import ModelResult
from jaxflow.storage.results import load


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "show", help="summarize a file or a sweep", description="Summarize a file or a sweep."
    )
    parser.add_argument("path", type=Path, metavar="PATH")
    shared.add_output_options(parser, result=False)
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    shared.check_outputs(options)
    is_sweep = options.path.is_dir()
    found = open_to_show(options.path) if is_sweep else load(options.path)
    if is_sweep:
        print(report.describe_sweep(found))
    elif isinstance(found, ModelResult):
        print(report.describe_result(found))
    else:
        print(report.describe_matrix(found))
    if options.plot:
        from jaxflow.cli.sweep_figure import of_sweep

        figures.write(of_sweep(found) if is_sweep else figures.of_result(found), options.plot)
    return 0
