"""The examples in the docstrings of the public names print what they show.

An example may use ``np``, ``jax``, ``jnp`` and ``jf``, and starts in an empty folder.
"""

import doctest
import inspect
import re
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxflow as jf

SLOW_IMPORTS = {"netket", "openfermion", "qiskit"}
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
PUBLIC = {name: getattr(jf, name) for name in jf.__all__ if name != "__version__"}
PUBLIC |= {f"plot.{name}": getattr(jf.plot, name) for name in jf.plot.__all__}


def docstrings(name, value):
    """The docstring of ``value``, and those of its public methods and properties, by name."""
    yield name, value.__doc__
    for owner in value.__mro__ if inspect.isclass(value) else ():
        if owner.__module__.startswith("jaxflow"):
            for member in vars(owner):
                if not member.startswith("_"):
                    yield f"{name}.{member}", getattr(owner, member, None).__doc__


def examples_by_name():
    """For each public name, its docstrings that have examples. An inherited one is listed once."""
    found, seen = {}, set()
    for name, value in PUBLIC.items():
        for label, text in docstrings(name, value):
            own = label == name or text not in seen
            if own and "Examples:" in (text or ""):
                found.setdefault(name, {})[label] = text
                seen.add(text)
    return found


EXAMPLES = examples_by_name()


def imported_packages(name):
    texts = "\n".join(EXAMPLES[name].values())
    packages = set(re.findall(r">>> (?:import|from) (\w+)", texts))
    return packages | {"matplotlib"} if name.startswith("plot.") else packages


def case(name):
    slow = imported_packages(name) & SLOW_IMPORTS
    return pytest.param(name, marks=[pytest.mark.slow] if slow else [])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("name", [case(name) for name in EXAMPLES])
def test_examples_print_what_they_show(name, tmp_path_factory, monkeypatch):
    for package in imported_packages(name):
        pytest.importorskip(package)
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    for label, text in EXAMPLES[name].items():
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
        names = {"np": np, "jax": jax, "jnp": jnp, "jf": jf}
        example = doctest.DocTestParser().get_doctest(text, names, label, None, 0)
        report = []
        failed, attempted = runner.run(example, out=report.append)
        assert attempted, f"{label} has a section of examples, but no line with >>>"
        assert not failed, "".join(report)


def test_nine_in_ten_public_functions_have_an_example():
    functions = [name for name, value in PUBLIC.items() if not inspect.isclass(value)]
    without = [name for name in functions if name not in EXAMPLES]
    assert len(without) <= len(functions) / 10, without


def test_a_docstring_names_its_subject():
    opening = re.compile(r'"""(That|Those|Both|The same|Its?|Their|Such as) ')
    files = Path(jf.__file__).parent.rglob("*.py")
    assert [path.name for path in files if opening.search(path.read_text())] == []


def test_lbits_print_a_summary():
    profiles = jf.lbits(jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact()))
    assert f"length       median {np.median(profiles.length):.3g}, from" in str(profiles)
    assert "Array" not in repr(profiles) and "NOT" not in repr(profiles)
    assert "NOT resolved" in str(profiles._replace(resolved=False))
