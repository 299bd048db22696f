"""Programs that were written for the first release, commit 5003d49, keep working.

``data/released`` holds such a program, and a record of the interface of that release. Neither is
ever changed to make a test pass.
"""

import argparse
import ast
import inspect
import json
import runpy

import pytest
from oracles import DATA

import jaxflow as jf
from jaxflow.cli import main

pyplot = pytest.importorskip("matplotlib.pyplot")
PROGRAM = DATA / "released/program.py"
RECORD = json.loads((DATA / "released/interface.json").read_text())
PARTS = [n.name for n in ast.parse(PROGRAM.read_text()).body if isinstance(n, ast.FunctionDef)]


def parameters(name):
    """The name, the kind and the default of each."""
    found = getattr(jf.plot, name[5:]) if name.startswith("plot.") else getattr(jf, name)
    return [
        f"{p.name} {p.kind.name.lower()}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(found).parameters.values()
    ]


def attributes(kind):
    return {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}


@pytest.fixture
def flags(monkeypatch):
    """For each command, argparse's action by the name of the flag."""
    parsers = []

    def keep(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(argparse.ArgumentParser, "parse_known_args", keep)
        main(["--version"])
    (commands,) = (a.choices for a in parsers[0]._actions if isinstance(a.choices, dict))
    return {
        name: {flag: a for a in parser._actions for flag in a.option_strings or [a.metavar]}
        for name, parser in {"jaxflow": parsers[0], **commands}.items()
    }


def test_the_released_names_are_exported_and_the_program_uses_them_all():
    nodes = ast.walk(ast.parse(PROGRAM.read_text()))
    used = {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)}
    exported = {*jf.__all__, *(f"plot.{name}" for name in jf.plot.__all__)}
    assert set(RECORD["names"]) <= exported
    assert {f"jf.{name}" for name in RECORD["names"]} <= used


def test_released_calls_bind_as_they_did():
    for name, old in RECORD["signatures"].items():
        new = parameters(name)
        positional = [p for p in old if " positional" in p]
        assert new[: len(positional)] == positional, name
        by_keyword = {p.replace("positional_or_keyword", "keyword_only") for p in new}
        assert set(old) - set(positional) <= by_keyword, name
        assert all(" = " in p or " var_" in p for p in new[len(positional) :] if p not in old), name


def test_released_attributes_remain():
    for name, old in RECORD["attributes"].items():
        assert set(old) <= attributes(getattr(jf, name)), name
    for name, fields in RECORD["tuples"].items():
        assert list(getattr(jf, name)._fields) == fields, name
    assert RECORD["status"].items() <= {s.name: s.value for s in jf.Status}.items()


def test_released_flags_remain(flags):
    for command, old in RECORD["flags"].items():
        for flag, (nargs, choices) in old.items():
            action = flags[command][flag]
            assert action.nargs == nargs, (command, flag)
            assert action.choices is None or set(choices) <= set(action.choices), (command, flag)
        required = {flag for flag, action in flags[command].items() if action.required}
        assert required <= set(RECORD["required"][command]), command


@pytest.mark.slow
@pytest.mark.parametrize("part", [name for name in PARTS if name != "close"])
def test_the_released_program_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        runpy.run_path(str(PROGRAM))[part]()
    finally:
        pyplot.close("all")
