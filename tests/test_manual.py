"""The examples that users read: the README, the manual, the notebooks and the studies."""

import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import jaxflow as jf
from jaxflow.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
AT_FULL_SIZE = (
    "README.md",
    "tutorial.md",
    "gradients.md",
    "observables.md",
    "dynamics.md",
    "drives.md",
    "circuits.md",
    "qudits.md",
    "effective.md",
)
pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.fixture
def cache_for_children(compilation_cache, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(compilation_cache))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in AT_FULL_SIZE))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@pytest.mark.slow
def test_the_demo_shows_only_resolved_couplings():
    demo = runpy.run_path(str(ROOT / "docs/demo.py"))
    couplings = demo["long_chains"](n_sites=12, realizations=4)
    assert "decay length" in couplings and "NO" not in couplings
    assert "at distance 1" in demo["closed_flow"](realizations=2)


def test_shell_examples_parse(monkeypatch):
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"^(?:\S*/|srun )?jaxflow ([^#\n]*)", text, re.M)
    for name in "run", "sweep", "show", "matrix", "chip":
        monkeypatch.setattr(f"jaxflow.cli.{name}.execute", lambda options: 0)
    assert len(commands) > 5 and all(main(shlex.split(command)) == 0 for command in commands)


def test_the_reference_has_every_export_with_its_signature():
    written = runpy.run_path(str(ROOT / "docs/reference.py"))["overview"]()
    assert (ROOT / "docs/reference.md").read_text() == written, "run python docs/reference.py"
    assert {*jf.__all__} - {*re.findall(r"^- `(\w+)", written, re.M)} == {"__version__"}


def plots(notebook):
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_in_a_kernel_and_keep_their_plots(path, monkeypatch, cache_for_children):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("JAXFLOW_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    kept = plots(notebook)
    assert plots(nbclient.execute(notebook, timeout=600)) == kept > 0


@pytest.mark.scripts
@pytest.mark.parametrize("path", sorted(ROOT.glob("studies/*.py")), ids=lambda p: p.stem)
def test_studies_run(path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [path.name, "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search("learned|designed", capsys.readouterr().out)


@pytest.mark.scripts
def test_benchmarks_run(tmp_path, cache_for_children):
    command = [sys.executable, "-m", "benchmarks", "--quick", "--out", tmp_path / "out.json"]
    subprocess.run(command, cwd=ROOT, check=True)
    record = json.loads((tmp_path / "out.json").read_text())
    assert record["hardware"]["devices"] and all(table["rows"] for table in record["tables"])
