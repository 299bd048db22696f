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
pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


def test_shell_examples_parse(monkeypatch):
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"^(?:\S*/|srun )?jaxflow ([^#\n]*)", text, re.M)
    for name in "run", "sweep", "show", "matrix":
        monkeypatch.setattr(f"jaxflow.cli.{name}.execute", lambda options: 0)
    assert len(commands) > 5 and all(main(shlex.split(command)) == 0 for command in commands)


def test_the_reference_lists_every_export():
    listed = re.findall(r"^::: jaxflow\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.M)
    assert sorted(listed) == sorted({*jf.__all__, "plot"} - {"__version__"})


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_and_keep_their_plots(path, monkeypatch):
    monkeypatch.setenv("JAXFLOW_QUICK", "1")
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    exec(compile("\n".join("".join(cell["source"]) for cell in cells), path.name, "exec"), {})
    outputs = [output.get("data", {}) for cell in cells for output in cell["outputs"]]
    assert sum("image/png" in data for data in outputs) == len(pyplot.get_fignums()) > 0


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("studies/*.py")), ids=lambda p: p.stem)
def test_studies_run(path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [path.name, "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search("learned|designed", capsys.readouterr().out)


@pytest.mark.slow
def test_benchmarks_run(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "--quick", "--out", tmp_path / "out.json"]
    subprocess.run(command, cwd=ROOT, check=True)
    record = json.loads((tmp_path / "out.json").read_text())
    assert record["hardware"]["devices"] and all(table["rows"] for table in record["tables"])
