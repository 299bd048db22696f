"""``jaxflow show``: summarize saved results and sweeps."""

import argparse
from pathlib import Path
from typing import Any

from jaxflow.cli import figures, report
from jaxflow.cli import options as shared
from jaxflow.cli.sweep_means import open_to_show
from jaxflow.effective.result import EffectiveModel
from jaxflow.ensembles.registry import DEFAULT
from jaxflow.results.model_results import ModelResult
from jaxflow.storage.files import decode_heading
from jaxflow.storage.results import load
from jaxflow.support import tables


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "show", help="summarize files or sweeps", description="Summarize files or sweeps."
    )
    parser.add_argument("path", type=Path, metavar="PATH")
    parser.add_argument(
        "others", type=Path, nargs="*", default=[], metavar="OTHER", help="further paths"
    )
    shared.add_output_options(parser, result=False)
    parser.set_defaults(execute=execute)


def _origin(path: Path) -> list[str]:
    """The line that names the random model of a saved result, if ``jaxflow run`` has noted one."""
    # A pipe can be read only once.
    notes = decode_heading(path.read_bytes(), path).attrs if path.is_file() else {}
    if not {"seed", "disorder", "fields"} <= set(notes):
        return []
    model = notes.get("model_name", DEFAULT)
    words = f"{model}, seed {notes['seed']}, disorder {notes['disorder']}"
    return [tables.fields({"drawn": f"{words}, {report.parameters_in(notes, model)}"})]


def _is_only_printed(found: object) -> bool:
    """Whether ``found`` is an effective model or a flow to blocks, which have no levels to show."""
    return isinstance(found, EffectiveModel) or getattr(found, "charges", None) is not None


def _summary(path: Path, found: Any) -> str:
    if path.is_dir():
        return report.describe_sweep(found)
    if isinstance(found, ModelResult):
        return "\n".join([*_origin(path), report.describe_result(found)])
    if _is_only_printed(found):
        return str(found)
    return report.describe_matrix(found)


def _figure(opened: dict[Path, Any]) -> Any:
    from jaxflow.cli import sweep_figure

    (path, found), *others = opened.items()
    if others:
        return sweep_figure.of_sweeps({str(path): dataset for path, dataset in opened.items()})
    return sweep_figure.of_sweep(found) if path.is_dir() else figures.of_result(found)


def execute(options: argparse.Namespace) -> int:
    paths = [options.path, *options.others]
    if options.plot and options.others and not all(path.is_dir() for path in paths):
        raise ValueError("--plot draws one file or several sweeps; show each file on its own.")
    shared.check_outputs(options)
    opened = {path: open_to_show(path) if path.is_dir() else load(path) for path in paths}
    if options.plot and _is_only_printed(opened[options.path]):
        raise ValueError(f"{options.path} holds no levels, and so has no figure; leave out --plot.")
    summaries = {path: _summary(path, found) for path, found in opened.items()}
    if options.others:
        print("\n\n".join(f"== {path} ==\n{summary}" for path, summary in summaries.items()))
    else:
        print(summaries[options.path])
    if options.plot:
        figures.write(_figure(opened), options.plot)
    return 0
