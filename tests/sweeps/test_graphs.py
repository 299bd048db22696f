"""Sweeps whose sizes are graphs."""

import shutil

import jax
import numpy as np
import pytest
from oracles import DATA, close

import jaxflow as jf

STAR = jf.Graph([(0, 1), (0, 2), (0, 3)], positions=[(0, 0), (1, 0), (0, 1), (-1, 0)])
PATH = jf.Graph([(0, 2), (2, 1), (1, 3)])
QUENCH = {"scheme": "clusters:3", "store": ["imbalance"], "times": [0.1]}


def imbalance(graph, count):
    models = jf.random_heisenberg_lattice(0, graph, 8.0, count)
    return jf.imbalance(models, [0.1], scheme=jf.Clusters(3))


def test_the_sample_of_format_4_extends(tmp_path):
    folder = shutil.copytree(DATA / "format_4/graph_sweep", tmp_path / "sweep")
    assert jf.open_sweep(folder).sites.values.tolist() == [STAR.label] == ["graph4-64f9fa0b"]
    close(jf.sweep(folder, STAR, 8, 4, **QUENCH).imbalance[0, 0], imbalance(STAR, 4), 1e-12)
    with pytest.raises(ValueError, match=f"sites is .*{STAR.label}.* there and .*{PATH.label}"):
        jf.sweep(folder, PATH, 8, 4, **QUENCH)


@pytest.mark.slow
def test_graphs_of_one_size_stay_apart_and_beside_a_chain(tmp_path):
    networkx = pytest.importorskip("networkx")
    data = jf.sweep(tmp_path, [STAR, networkx.Graph(PATH.bonds), 4], 8, 2, **QUENCH)
    for label, shape in (STAR.label, STAR), (PATH.label, PATH), ("4", 4):
        close(data.imbalance.sel(sites=label, disorder=8), imbalance(shape, 2), 1e-12)


@pytest.mark.slow
def test_couplings_by_clusters_are_stored_by_distance(tmp_path):
    data = jf.sweep(tmp_path, PATH, 8, 2, scheme=jf.Clusters(3))
    result = jf.flow(jf.random_heisenberg_lattice(0, PATH, 8.0, 2), scheme=jf.Clusters(3))
    nearest = np.mean([abs(result.coupling(bond)) for bond in PATH.bonds], 0)
    close(data.coupling_mean.sel(distance=1)[0, 0], nearest, 1e-10)


@pytest.mark.slow
def test_your_own_function_gets_the_graph_and_auto_is_kept(tmp_path):
    def ising(key, graph, disorder):
        fields = disorder * jax.random.uniform(key, (graph.n_sites,))
        sites = range(graph.n_sites)
        return jf.SpinModel(graph, [("z", sites, fields), ("x", sites, 1), ("zz", graph.bonds, 1)])

    graph, options = jf.heavy_hex(1, 1), QUENCH | {"scheme": "auto", "model": ising}
    jf.sweep(tmp_path, graph, 8, 1, **options)
    data = jf.sweep(tmp_path, graph, 8, 2, **options)
    model = ising(jax.random.fold_in(jax.random.key(0), 1), graph, 8.0)
    assert data.scheme == "exact"  # as evolve chooses, since a sweep of dynamics runs no flow
    close(data.imbalance[0, 0, 1], jf.imbalance(model, [0.1], scheme="exact"), 1e-8)
