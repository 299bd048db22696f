"""``--graph``, with the schemes that suit it."""

import re

import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.readers.edge_files import read_graph

STAR = jf.Graph([(0, 1), (0, 2), (0, 3)])


@pytest.fixture(autouse=True)
def star_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("star.txt", STAR.bonds)


def run(capsys, command):
    status = main([*command.split(), "--quiet"])
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    "text",
    [
        "# a star\n0 1\n2 0\n0 3\n1 0\n",
        "source,target\n0,1\n0,2\n0,3\n",
        "0,1\n0,2\n0,3\n",
        ",0,1\n0,0,1\n1,0,2\n2,0,3\n",
        ",source,target\n0,0,1\n1,0,2\n2,0,3\n",
        "0 1 {}\n0 2 {}\n0 3 {}\n",
        "[[0, 1], [0, 2], [0, 3]]",
        "[(0, 1), (0, 2), (0, 3)]",
    ],
)
def test_edges_are_read_as_programs_write_them(tmp_path, text):
    (tmp_path / "edges").write_text(text)
    assert read_graph("edges") == STAR


def test_edges_are_read_from_an_array():
    np.save("edges.npy", STAR.bonds)
    assert read_graph("edges.npy") == STAR


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0.5\n1 2 0.7\n", "without weights"),
        ("0 1\n1 2.5\n", "the site 2.5"),
        ("0 1\n1 -2\n", "the site -2"),
        ("1 2\n2 3\n", "not from 1"),
        ("0 1\n1 1\n", "site 1 to itself"),
        ("0 1\n1\n", "line 2"),
    ],
)
def test_bad_edges_are_refused(tmp_path, text, message):
    (tmp_path / "edges").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_graph("edges")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --graph heavy-hex:6", "as in heavy-hex:6x3"),
        ("run --graph absent.txt", "absent.txt: No such file"),
        ("run --graph star.txt --sites 4", "leave out one"),
        ("run --graph star.txt --tilt 1", "--tilt is 1.0, but a Graph"),
        ("run --graph star.txt --scheme windows:3", "--scheme clusters:"),
        ("sweep --disorder 8 --realizations 1 --out s", "or --graph FILE"),
    ],
)
def test_bad_input_is_one_line(capsys, command, message):
    status, out, err = run(capsys, command)
    assert status == 2 and not out and message in err and err.count("\n") == 1


def test_run_and_sweep_evolve_by_clusters(capsys):
    flags = "--graph star.txt --disorder 8 --realizations 2 --scheme clusters:3 --times 0.1"
    expected = jf.imbalance(jf.random_heisenberg_lattice(0, STAR, 8.0, 2), 0.1, scheme="clusters:3")
    status, out, _ = run(capsys, f"run {flags}")
    assert status == 0 and "a graph of 3 bonds" in out and f" {expected.mean():.5f} " in out
    assert run(capsys, f"sweep {flags} --store imbalance --out s")[0] == 0
    close(jf.open_sweep("s").imbalance[0, 0, :, 0], expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "scheme"), [(1, "Exact()"), (3, "Clusters(8)")])
def test_auto_chooses_as_evolve_does(capsys, rows, scheme):
    graph = jf.heavy_hex(rows, 1)
    model = jf.random_heisenberg_lattice(0, graph, 8.0, 1)
    expected = jf.evolve(model, graph.checkerboard(), 0.5, "imbalance")
    status, out, _ = run(capsys, f"run --graph heavy-hex:{rows}x1 --scheme auto --times 0.5")
    assert (
        status == 0
        and str(expected.scheme) == scheme
        and re.search(r"method +(\S+),", out)[1] == scheme
    )
    assert f" {expected['imbalance'].values[0]:.5f} " in out


@pytest.mark.slow
def test_a_large_graph_is_checked_on_a_part_and_saved(capsys, monkeypatch):
    monkeypatch.setattr("jaxflow.cli.check._MOST_SITES", 4)
    np.savetxt("tree.txt", edges := [(0, 2), (0, 3), (0, 4), (1, 4)])
    status, out, _ = run(capsys, "run --graph tree.txt --scheme clusters:3 --check --out a.h5")
    model = jf.load("a.h5").model
    assert status == 0 and "the 4 sites nearest to site 0" in out and model.shape == jf.Graph(edges)
    fields = "z", range(4), model.terms[0].coefficients[0, np.array([0, 2, 3, 4])]
    star = jf.SpinModel(STAR, [fields, *((x, STAR.bonds, 0.25) for x in ("xx", "yy", "zz"))])
    exact = jf.coupling_decay(jf.flow(star, scheme="exact")).typical.mean[0]
    assert re.search(r"ratio +resolved\n +1 +\S+ +(\S+)", out)[1] == f"{exact:.2e}"
