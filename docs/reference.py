"""Makes the reference from ``jaxflow.__all__``.

Run as a script, it writes ``reference.md``, which lists each name with its signature and a line.
As a hook of MkDocs, it adds a page with the whole docstrings for each group of names.
"""

import inspect
from pathlib import Path
from typing import Any

import griffe

import jaxflow as jf
from jaxflow.results.endings import Ending

GROUPS = {
    "Models": ("models", "geometry", "hamiltonians"),
    "Random models": ("ensembles",),
    "Flows of models": ("sums.flow", "flows.spin_rotations", "results.model", "results.rot"),
    "Energy shifts": ("sums.shifts",),
    "Effective models": ("effective.effective_model", "effective.result"),
    "Schemes": ("schemes",),
    "Generators": ("generators",),
    "Solvers": ("solver",),
    "Dynamics": ("dynamics", "observables.statistics.estimate"),
    "L-bits and eigenstates": (
        "observables.lbits",
        "effective.lbit",
        "observables.replays",
        "sums.labelled",
    ),
    "Errors and averages": (
        "observables.accuracy",
        "sums.references",
        "observables.statistics",
        "flows.samples",
    ),
    "Matrices": ("flows.matrices", "results.matrix"),
    "Conversions": ("converters", "spins"),
    "Files and sweeps": ("storage", "readers", "sweeps"),
    "Plots": ("plot",),
    "Warnings and the cache": ("support",),
    "Older functions": (),
}
"""A name belongs to the first group that lists the start of its module."""
OLDER = {
    "autocorrelation",
    "correlation",
    "eigenstate_entanglement",
    "eigenstate_expectation",
    "entanglement_growth",
    "expectation",
    "imbalance",
    "magnetization",
    "otoc",
}
"""Each gives one observable as a plain array. ``evolve`` and ``in_eigenstates`` do their jobs."""
INTRODUCTION = """# Reference

This page lists every public name. `help(jf.name)` prints its whole docstring with an example, and
so do the pages of the site that `make docs` builds. `python docs/reference.py` writes this page.
"""


def public_objects() -> dict[str, Any]:
    objects = {name: getattr(jf, name) for name in jf.__all__ if name != "__version__"}
    return objects | {f"plot.{name}": getattr(jf.plot, name) for name in jf.plot.__all__}


def names_by_group() -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {title: [] for title in GROUPS}
    for name, value in sorted(public_objects().items(), key=lambda item: item[0].lower()):
        module = value.__module__.removeprefix("jaxflow.")
        title = next(title for title, starts in GROUPS.items() if module.startswith(starts))
        groups["Older functions" if name in OLDER else title].append(name)
    return groups


def _is_only_returned(value: Any) -> bool:
    """Whether it is a class that users get or catch, and do not build."""
    results = Ending, jf.Estimate, jf.Estimates, jf.EffectiveModel
    return inspect.isclass(value) and issubclass(value, (tuple, int, BaseException, *results))


def signature(value: Any) -> str:
    """The arguments with their defaults, and without their types."""
    if _is_only_returned(value):
        return ""
    parameters = inspect.signature(value).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(plain))


def overview() -> str:
    """The text of ``reference.md``."""
    objects, lines = public_objects(), [INTRODUCTION]
    for title, names in names_by_group().items():
        lines += [f"## {title}", ""]
        for name in names:
            summary = inspect.getdoc(objects[name]).partition("\n")[0].replace("``", "`")
            lines.append(f"- `{name}{signature(objects[name])}`: {summary}")
        lines.append("")
    return "\n".join(lines)


class FilledDocstrings(griffe.Extension):
    """Shows a decorated function's docstring as ``help`` does, with all of its arguments."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.decorators and func.docstring and func.name in jf.__all__:
            func.docstring.value = inspect.getdoc(getattr(jf, func.name))


def _page_of(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


def on_config(config: Any) -> None:
    config.nav.append({"Docstrings": [{title: _page_of(title)} for title in GROUPS]})


def on_files(files: Any, config: Any) -> None:
    from mkdocs.structure.files import File

    for title, names in names_by_group().items():
        text = "\n".join([f"# {title}", "", *(f"::: jaxflow.{name}" for name in names)])
        files.append(File.generated(config, _page_of(title), content=text))


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(overview())
