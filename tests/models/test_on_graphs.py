"""A ``Graph`` as the shape of a model."""

import itertools
import json

import jax
import numpy as np
import pytest
from oracles import DATA, all_spins, close, dense_flow, matrix_of_terms

import jaxflow as jf
from jaxflow.models.stacking import stacked

EDGES = [(0, 3), (1, 2), (1, 3), (1, 4), (2, 4)]
KITE = jf.Graph(EDGES)
"""A triangle with a tail, whose numbers do not follow its bonds."""
DISTANCES = np.array(
    [[0, 2, 3, 1, 3], [2, 0, 1, 1, 1], [3, 1, 0, 2, 1], [1, 1, 2, 0, 2], [3, 1, 1, 2, 0]]
)
NAMED = [
    jf.random_heisenberg_lattice,
    jf.random_ising,
    jf.random_xyz,
    jf.random_second_neighbours,
    jf.random_power_law,
    jf.random_fermions,
    jf.random_hubbard,
    jf.random_kicked_ising,
]


def test_heavy_hex_is_the_processor_eagle():
    eagle = jf.heavy_hex(6, 3)
    assert list(map(list, eagle.bonds)) == json.loads((DATA / "eagle.json").read_text())["edges"]
    close(np.linalg.norm(np.diff(eagle.positions[np.array(eagle.bonds)], axis=1), axis=-1), 1, 0)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 3), (2, 1), (3, 2), (12, 6)])
def test_heavy_hex_has_a_loop_for_each_hexagon(rows, columns):
    graph = jf.heavy_hex(rows, columns)
    assert len(graph.bonds) - graph.n_sites + 1 == rows * columns
    degrees = np.bincount(np.ravel(graph.bonds))
    assert degrees.min() == 1 and degrees[np.array(graph.bonds)].sum(-1).max() <= 5


def test_bonds_follow_the_shortest_path():
    assert jf.bonds(KITE).tolist() == list(map(list, EDGES))
    assert jf.bonds(KITE, neighbour=3).tolist() == [[0, 2], [0, 4]]
    assert not jf.bonds(jf.Graph([(0, 1)], 3), neighbour=3).size


@pytest.mark.parametrize("draw", NAMED)
def test_a_named_model_on_a_path_is_that_on_a_chain(draw):
    path = jf.Graph([(0, 1), (1, 2), (2, 3)])
    ours, chain = (draw(0, shape, 3.0, 2, bond_disorder=0.3) for shape in (path, 4))
    assert isinstance(ours.basis.lattice, jf.Graph)
    assert sorted(ours.basis.bonds) == sorted(chain.basis.bonds)
    for a, b in zip(*map(jax.tree.leaves, (ours, chain)), strict=True):
        close(a, b, 0)


def test_the_heisenberg_model_has_the_bonds_of_the_graph():
    model = jf.random_heisenberg_lattice(0, KITE, 0.0)
    exchange = [(letters, EDGES, [0.25] * 5) for letters in ("xx", "yy", "zz")]
    close(model.to_matrix(), matrix_of_terms(5, exchange), 1e-15)


def test_a_power_law_falls_along_paths_and_joins_no_separate_parts():
    _, sites, values = jf.random_power_law(0, jf.Graph(EDGES, 6), 1.0, exponent=2).terms[1]
    assert len(sites) == 10
    close(values, 0.25 / DISTANCES[*sites.T] ** 2, 1e-15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilt": 0.5}, "tilt is 0.5, but a Graph"),
        ({"fields": "quasiperiodic"}, "a Graph has none"),
        ({"flux": 0.3}, "flux is 0.3, but a Graph"),
        ({"periodic": True}, "leave out periodic"),
    ],
)
def test_what_needs_axes_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jf.random_fermions(0, KITE, 1.0, **options)


@pytest.mark.parametrize("kind", [jf.SpinModel, jf.FermionModel])
def test_the_constructor_takes_the_shape_back(kind):
    model = kind(KITE, [("nn", EDGES, 1.0)])
    assert model.shape is KITE and kind(model.shape, model.terms).basis == model.basis
    assert stacked([model, kind(KITE, [("n", [0], 1.0)])]).shape == KITE


def test_a_networkx_graph_is_a_shape():
    graph = pytest.importorskip("networkx").Graph(EDGES)
    assert jf.random_ising(0, graph, 1.0).shape == KITE == jf.Graph(jf.bonds(graph))
    assert jf.random_hubbard(0, graph, 1.0).n_sites == 10


@pytest.mark.slow
def test_a_coupling_map_is_a_shape():
    coupling_map = pytest.importorskip("qiskit.transpiler").CouplingMap(EDGES)
    assert jf.SpinModel(coupling_map, [("zz", jf.bonds(coupling_map), 1.0)]).shape == KITE


@pytest.mark.parametrize(
    "scheme", ["exact", *(pytest.param(x, marks=pytest.mark.slow) for x in ("closed", "span:2"))]
)
def test_couplings_are_sorted_by_the_shortest_path(scheme):
    result = jf.flow(jf.random_heisenberg_lattice(0, KITE, 12.0), scheme=scheme)
    terms, spins = result.terms(), all_spins(5)
    for k, members in enumerate(spins[1:] < 0):
        assert terms.distance[k] == DISTANCES[np.ix_(members, members)].max()
        close(terms.values[k], np.mean(spins[:, members].prod(-1) * result.energies), 1e-12)


@pytest.mark.slow
def test_span_keeps_the_flips_of_sites_that_are_near_on_the_graph():
    model, spins = jf.random_heisenberg_lattice(0, KITE, 4.0), all_spins(5)
    keep = np.zeros((32, 32))
    for u, v in itertools.product(range(32), repeat=2):
        flipped = spins[u] != spins[v]
        keep[u, v] = DISTANCES[np.ix_(flipped, flipped)].max(initial=0) < 3
    result = jf.flow(model, scheme=jf.Span(3), l_max=0.3, off_tol=0, rtol=1e-10)
    expected = dense_flow(np.asarray(model.to_matrix()), "wegner", 0.3, keep)
    close(result.hamiltonian.to_matrix(), expected, 1e-7)
    assert not jf.Span(3).is_exact(model.basis) and jf.Span(4).is_exact(model.basis)


@pytest.mark.slow
def test_closed_keeps_the_flips_of_the_bonds_and_of_their_triangle():
    model = jf.random_heisenberg_lattice(0, KITE, 4.0)
    H = np.asarray(model.to_matrix())
    expected = dense_flow(H, "wegner", 0.3, (H != 0) | np.eye(32, dtype=bool))
    close(jf.flow(model, l_max=0.3, off_tol=0, rtol=1e-10).hamiltonian.to_matrix(), expected, 1e-7)
