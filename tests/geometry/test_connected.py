"""The connected sets of a graph and their counts, against a search through all subsets."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csgraph

import jaxflow as jf
from jaxflow.geometry.connected import connected_sets, count_connected_sets, linked_cover
from jaxflow.geometry.lattice import padded
from jaxflow.geometry.nests import Nest


def random_graph(seed, n=8):
    pairs = np.array(list(itertools.combinations(range(n), 2)))
    return jf.Graph(pairs[np.random.default_rng(seed).random(len(pairs)) < 0.25], n)


def all_connected(graph, size):
    matrix = graph.adjacency.toarray()
    subsets = itertools.combinations(range(graph.n_sites), size)
    return [x for x in subsets if csgraph.connected_components(matrix[np.ix_(x, x)])[0] == 1]


@pytest.mark.parametrize("seed", range(6))
def test_every_connected_set_is_counted_once_in_all(seed):
    graph, size = random_graph(seed), 2 + seed % 4
    expected = [all_connected(graph, k) for k in range(1, size + 1)]
    for k, sets in enumerate(expected, 1):
        assert list(map(tuple, connected_sets(graph, k).sites.tolist())) == sets
        assert count_connected_sets(graph, k) == len(sets)
    rows = padded(list(itertools.chain(*expected)))
    total = np.zeros(len(rows), int)
    for family, counts in linked_cover(graph, size).counts.items():
        cluster, row, _ = family.holding(rows)
        np.add.at(total, row, counts[cluster])
    assert np.all(total == 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_weights_of_growing_clusters_add_up_to_the_same_counts(seed):
    graph, total = random_graph(seed), {}
    for nodes in itertools.chain(*(all_connected(graph, k) for k in range(1, 6))):
        for inner in Nest(graph, 2).inner_clusters(nodes):
            total[inner] = total.get(inner, 0) + (-1) ** (len(nodes) - len(inner))
    expected = {
        tuple(sites): count
        for family, counts in linked_cover(graph, 5).counts.items()
        for sites, count in zip(family.sites.tolist(), counts, strict=True)
        if count
    }
    assert {nodes: count for nodes, count in total.items() if count} == expected


@pytest.mark.parametrize(
    ("model", "size", "count"),
    [
        (lambda: jf.random_power_law(0, 40, 8.0), 8, r"7.7e\+07"),
        (lambda: jf.random_heisenberg_lattice(0, (20, 20), 8.0), 12, r"\d(\.\d)?e\+0[78]"),
    ],
)
def test_too_many_clusters_are_refused_with_their_count(model, size, count):
    with pytest.raises(jf.TooLargeError, match=rf"about {count} clusters of {size} sites.*Windows"):
        jf.flow(model(), scheme=jf.Clusters(size))
