"""Programs that were written for a release keep working.

``data/released`` holds a program for the first release, commit 5003d49, and records of the
interfaces of that release and of commit 6e75dc7. None of them is ever changed to make a test pass.
"""

import argparse
import ast
import enum
import inspect
import json
import operator
import runpy

import pytest
from oracles import DATA

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.cli.words import for_argparse

pyplot = pytest.importorskip("matplotlib.pyplot")
PROGRAM = DATA / "released/program.py"
FIRST = json.loads((DATA / "released/interface.json").read_text())
LATEST = json.loads((DATA / "released/interface_6e75dc7.json").read_text())
each_release = pytest.mark.parametrize("record", [FIRST, LATEST], ids=["5003d49", "6e75dc7"])
PARTS = [n.name for n in ast.parse(PROGRAM.read_text()).body if isinstance(n, ast.FunctionDef)]


def parameters(name):
    """The name, the kind and the default of each."""
    found = operator.attrgetter(name)(jf)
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


@each_release
def test_no_released_name_is_missing(record):
    exported = {*jf.__all__, *(f"plot.{name}" for name in jf.plot.__all__)}
    assert set(record["names"]) <= exported


def test_the_latest_record_has_the_signature_of_all_that_a_user_calls():
    assert sum(not name.startswith("plot.") for name in LATEST["names"]) == 111
    for name in set(LATEST["names"]) - {*LATEST["signatures"], "__version__"}:
        if name.endswith("Result"):  # only jaxflow builds these
            assert name in LATEST["attributes"]
        else:
            assert issubclass(getattr(jf, name), Exception | enum.Enum), name


def test_the_program_uses_all_names_of_the_first_release():
    nodes = ast.walk(ast.parse(PROGRAM.read_text()))
    used = {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)}
    assert {f"jf.{name}" for name in FIRST["names"]} <= used


@each_release
def test_released_calls_bind_as_they_did(record):
    for name, old in record["signatures"].items():
        new = parameters(name)
        positional = [p for p in old if " positional" in p]
        assert new[: len(positional)] == positional, name
        by_keyword = {p.replace("positional_or_keyword", "keyword_only") for p in new}
        assert set(old) - set(positional) <= by_keyword, name
        assert all(" = " in p or " var_" in p for p in new[len(positional) :] if p not in old), name


@each_release
def test_released_attributes_remain(record):
    for name, old in record["attributes"].items():
        assert set(old) <= attributes(getattr(jf, name)), name
    for name, fields in record["tuples"].items():
        assert list(getattr(jf, name)._fields) == fields, name
    assert record["status"].items() <= {s.name: s.value for s in jf.Status}.items()


@each_release
def test_released_flags_remain(flags, record):
    for command, old in record["flags"].items():
        for flag, (nargs, choices) in old.items():
            action = flags[command][flag]
            assert action.nargs == nargs, (command, flag)
            assert action.choices is None or set(choices) <= set(action.choices), (command, flag)
        required = {flag for flag, action in flags[command].items() if action.required}
        assert required <= set(record["required"][command]), command


def test_released_abbreviations_of_flags_keep_their_meaning(flags):
    def meanings(prefix, known):
        return [prefix] if prefix in known else [f for f in known if f and f.startswith(prefix)]

    second = json.loads((DATA / "released/flags_475f513.json").read_text())
    for command, old in [*FIRST["flags"].items(), *second.items(), *LATEST["flags"].items()]:
        prefixes = {f[:k] for f in old if f.startswith("--") for k in range(3, len(f))}
        for prefix in prefixes:
            if len(meant := meanings(prefix, old)) == 1:
                _, word = for_argparse([command, prefix])
                assert meanings(word, flags[command]) == meant, (command, prefix)


@pytest.mark.slow
def test_a_released_command_with_abbreviations_prints_what_the_full_flags_do(capsys):
    def printed(flags):
        assert main(f"run --sites 3 --disorder 8 --quiet {flags}".split()) == 0
        return [line for line in capsys.readouterr().out.splitlines() if "e-0" in line]

    full = printed("--seed 3 --tilt -0.5 --max-steps 500 --no-cache")
    assert full and printed("--se=3 --ti -0.5 --m 500 --no") == full


@pytest.mark.slow
@pytest.mark.parametrize("part", [name for name in PARTS if name != "close"])
def test_the_released_program_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        runpy.run_path(str(PROGRAM))[part]()
    finally:
        pyplot.close("all")
