"""Files of graphs as programs and people write them."""

import json

import numpy as np
import pytest
import scipy.sparse
from oracles import DATA

import jaxflow as jf
from jaxflow.readers.edge_files import read_graph

FORK = jf.Graph([(0, 1), (1, 2), (1, 3), (3, 4)])
ADJACENCY = FORK.adjacency.toarray().astype(int)
NODE_LINK = (DATA / "graphs/edges_node_link.json").read_text()


@pytest.fixture
def read(tmp_path):
    def of_text(text):
        (tmp_path / "graph").write_text(text)
        return read_graph(tmp_path / "graph")

    return of_text


def lines(form, header=""):
    return header + "".join(form.format(i, j, k) + "\n" for k, (i, j) in enumerate(FORK.bonds))


@pytest.mark.parametrize(
    "name",
    [
        "adjacency.mtx",
        "edges_from_networkx.csv",
        "edges_node_link.json",
        "edges_with_names.csv",
        "edges_with_remarks.csv",
    ],
)
def test_the_samples_hold_the_fork(name):
    assert read_graph(DATA / "graphs" / name) == FORK


def test_a_first_line_that_may_count_is_refused_with_both_remedies(read):
    with pytest.raises(ValueError, match=r"line 1: .*5 sites and 4 bonds.* #.* end of the file"):
        read_graph(DATA / "graphs/edges_with_counts.txt")
    assert read(lines("{} {}", "# 5 4\n")) == FORK
    assert read(lines("{} {}") + "5 4\n") == jf.Graph([*FORK.bonds, (4, 5)])
    with pytest.raises(ValueError, match="line 2: this may count 7 sites"):
        read(lines("{} {}", "the fork, with two idle sites\n7 4\n"))


@pytest.mark.parametrize(
    "text",
    [
        *(lines(f"{{}}{mark}{{}}{mark}{{{{}}}}") for mark in (";", "\t", "|", ", ")),
        lines("{} {} {{'weight': 1.0, 'colour': 'red'}}"),
        lines("{} {} 1"),
        lines("q[{}],q[{}]"),
        lines("${} ${}"),
        lines("Q{},Q{}", "qubit1,qubit2\n"),
        lines("{},{}", "q1,q2\n"),
        lines("1,{},{}", "weight,source,target\n"),
        lines("{2},{0},{1}", "id,source,target\n"),
        lines("{},{},cut on day 3", "source,target,remark\n"),
        lines("{} {} checked twice by hand"),
        NODE_LINK.replace('"edges"', '"links"'),
        "\n".join(" ".join(map(str, row)) for row in ADJACENCY),
        "\n".join(",".join(map(str, row)) for row in np.triu(ADJACENCY) * 1.0),
        ",0,1,2,3,4\n" + "\n".join(",".join(map(str, [k, *x])) for k, x in enumerate(ADJACENCY)),
        str(ADJACENCY.tolist()),
    ],
)
def test_other_spellings_hold_the_fork(read, text):
    assert read(text) == FORK


def test_binary_matrices_hold_the_fork(tmp_path):
    np.save(tmp_path / "dense.npy", ADJACENCY)
    scipy.sparse.save_npz(tmp_path / "sparse.npz", FORK.adjacency)
    assert read_graph(tmp_path / "dense.npy") == read_graph(tmp_path / "sparse.npz") == FORK


def test_small_squares_and_idle_sites(read):
    assert read("0 1\n1 0\n") == jf.Graph([(0, 1)])
    assert read("0 1 0\n1 0 0\n0 0 0\n") == jf.Graph([(0, 1)], 3)
    assert read("0 1 1\n1 2 1\n2 3 1\n") == jf.Graph([(0, 1), (1, 2), (2, 3)])
    record = json.loads(NODE_LINK)
    record["nodes"].append({"id": 5})
    assert read(json.dumps(record)) == jf.Graph(FORK, 6)


@pytest.mark.parametrize(
    "text",
    [
        lines("Q{},Q{},0.5", "control,target,weight\n"),
        lines("{} {} {{'weight': 0.5}}"),
        lines("{},{},{{'J': np.float64(2.0)}}"),
        NODE_LINK.replace('"target": 4', '"target": 4, "weight": 0'),
        "\n".join(" ".join(map(str, row)) for row in 0.5 * ADJACENCY),
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 0.5\n",
    ],
)
def test_no_weight_is_dropped_in_silence(read, text):
    with pytest.raises(ValueError, match="a graph has no weights"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"nodes": []}', "node_link_data"),
        (NODE_LINK[:-30], "node_link_data"),
        (NODE_LINK.replace('"id": 0', '"id": 9'), "count the sites from 0"),
        ("0 1 see page 3 of the notes\n0 2\n", "line 1: this may be a bond or a title"),
        ("1 1 0\n1 0 1\n0 1 0\n", "site 0 to itself"),
        ("0,1,left\n1,x,right\n2,3,end\n", "line 2"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
