"""Graphs of other packages, whose weights and order are never lost in silence."""

import jax
import numpy as np
import pytest
from oracles import close

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EDGES, COUPLINGS = [(2, 3), (0, 1), (2, 1)], [0.1, 0.2, 0.3]
CHAIN = jf.Graph([(0, 1), (1, 2), (2, 3)])


def test_couplings_on_the_sorted_bonds_of_an_unsorted_list_warn():
    graph = jf.Graph(EDGES)

    def model(couplings):
        return jf.SpinModel(graph, [("zz", jf.bonds(graph), couplings)])

    for build in model, jax.jit(model):
        with pytest.warns(UserWarning, match=r"terms\[0\].*order in which you listed"):
            build(np.array(COUPLINGS))


def test_both_remedies_and_equal_couplings_do_not_warn():
    graph = jf.Graph(EDGES)
    own = jf.SpinModel(graph, [("zz", EDGES, COUPLINGS)])
    by_bonds = jf.SpinModel(jf.Graph(graph.bonds, 4), [("zz", graph.bonds, [0.2, 0.3, 0.1])])
    close(own.to_matrix(), by_bonds.to_matrix(), 1e-15)
    jf.SpinModel(graph, [("zz", graph.bonds, 0.5), ("xx", graph.bonds, np.ones((2, 3)))])
    for draw in jf.random_ising, jf.random_hubbard, jf.random_fermions:
        model = draw(0, graph, 8.0, bond_disorder=0.5)
        assert type(model)(model.shape, model.terms).shape == model.shape


def test_the_weights_of_a_dictionary_warn():
    with pytest.warns(UserWarning, match=r"edge \(2, 3\) carries 0.1"):
        assert jf.Graph(dict(zip(EDGES, COUPLINGS, strict=True))) == CHAIN


def test_positions_may_be_a_dictionary():
    points = {site: (site, -site) for site in (3, 1, 0, 2)}
    assert jf.Graph(EDGES, positions=points).positions.tolist() == [[k, -k] for k in range(4)]
    with pytest.raises(ValueError, match="one for each site from 0 to 4"):
        jf.Graph(EDGES, 5, points)


@pytest.mark.slow
def test_networkx():
    networkx = pytest.importorskip("networkx")
    graph = networkx.Graph(EDGES)
    networkx.set_edge_attributes(graph, 1.0, "weight")
    assert jf.Graph(graph, positions=networkx.circular_layout(graph)) == CHAIN
    graph.edges[0, 1]["weight"] = 0.5
    with pytest.warns(UserWarning, match="carries {'weight': 0.5}") as said:
        jf.random_ising(0, graph, 8.0)
    assert len(said) == 1

    named = networkx.Graph([(i + 1, j + 1) for i, j in EDGES])
    with pytest.raises(ValueError, match="pass networkx") as refusal:
        jf.Graph(named)
    advice = str(refusal.value).partition("pass ")[2].rstrip(".")
    assert jf.Graph(eval(advice, {"networkx": networkx, "graph": named})) == CHAIN


@pytest.mark.slow
def test_rustworkx():
    rustworkx = pytest.importorskip("rustworkx")
    graph = rustworkx.generators.path_graph(4)
    assert jf.Graph(graph, positions=rustworkx.circular_layout(graph)) == CHAIN
    assert jf.random_ising(0, rustworkx.generators.directed_path_graph(4), 8.0).shape == CHAIN
    graph.remove_node(0)
    with pytest.raises(ValueError, match="subgraph"):
        jf.Graph(graph)
    graph = graph.subgraph(graph.node_indices())
    graph.update_edge(0, 1, 0.5)
    with pytest.warns(UserWarning, match="carries 0.5"):
        assert jf.Graph(graph) == jf.Graph([(0, 1), (1, 2)])
