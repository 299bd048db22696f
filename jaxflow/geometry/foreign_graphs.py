"""The edges and positions of a graph, as users and other packages hold them."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxflow.support.arguments import finite_array
from jaxflow.support.errors import warn


def weight_in(attributes: object) -> object | None:
    """The first number other than 1 in what an edge carries: a dictionary, or a single value."""
    values = attributes.values() if isinstance(attributes, Mapping) else [attributes]
    return next((x for x in values if isinstance(x, numbers.Number) and x != 1), None)


def _without_weights(edges: Iterable[tuple[Any, object]]) -> list[Any]:
    """The pairs among ``edges``, each of which is a pair with what it carries."""
    listed = list(edges)
    for pair, attributes in listed:
        if weight_in(attributes) is not None:
            warn(
                f"The edge {pair} carries {attributes!r:.60}, but a Graph has no weights, and no "
                "model reads them. Give them as the coefficients of a term on your own list of "
                "edges, as in ('zz', edges, weights). Pass only the pairs to be rid of this "
                "warning.",
                UserWarning,
            )
            break
    return [pair for pair, _ in listed]


def _count_of_nodes(nodes: Iterable[object], remedy: str) -> int:
    listed = list(nodes)
    if set(listed) != set(range(len(listed))):
        raise ValueError(
            f"edges is a graph with the nodes {listed!r:.60}, but sites count from 0; {remedy}."
        )
    return len(listed)


def _listed(edges: Any) -> tuple[Any, int]:
    """The pairs of any kind of graph, and the number of sites that it declares."""
    if hasattr(edges, "get_edges"):  # a coupling map of Qiskit
        return list(edges.get_edges()), edges.size()
    if hasattr(edges, "weighted_edge_list"):  # rustworkx
        count = _count_of_nodes(edges.node_indices(), "pass graph.subgraph(graph.node_indices())")
        return _without_weights(((i, j), x) for i, j, x in edges.weighted_edge_list()), count
    if hasattr(edges, "nodes"):  # networkx
        remedy = 'pass networkx.convert_node_labels_to_integers(graph, ordering="sorted")'
        count = _count_of_nodes(edges.nodes(), remedy)
        return _without_weights(((i, j), x) for i, j, x in edges.edges(data=True)), count
    if isinstance(edges, Mapping):
        return _without_weights(edges.items()), 0
    return edges, 0


def pairs_and_sites(edges: Any) -> tuple[Int[np.ndarray, "bond 2"], int]:
    """The checked pairs of ``edges`` in their own order, and the fewest sites that hold them."""
    listed, declared = _listed(edges)
    try:
        pairs = np.array(list(listed))
    except (TypeError, ValueError):
        pairs = np.array(None)
    if pairs.shape == (0,):
        pairs = np.zeros((0, 2), int)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu" or pairs.min(initial=0) < 0:
        raise ValueError(
            f"edges is {listed!r:.60}; pass pairs of sites that count from 0, such as "
            "[(0, 1), (1, 2)], a graph of networkx or rustworkx, or a Qiskit coupling map."
        )
    if (loops := pairs[pairs[:, 0] == pairs[:, 1]]).size:
        raise ValueError(f"edges joins the site {loops[0, 0]} to itself; leave that pair out.")
    return pairs, max(declared, int(pairs.max(initial=0)) + 1)


def checked_positions(positions: Any, n_sites: int) -> Float[np.ndarray, "site 2"]:
    """The point of each site, from an array or from a dictionary by site."""
    if hasattr(positions, "keys"):
        if (sites := set(positions.keys())) != set(range(n_sites)):
            raise ValueError(
                f"positions has the keys {list(sites)!r:.60}; give one for each site from 0 to "
                f"{n_sites - 1}."
            )
        positions = [positions[site] for site in range(n_sites)]
    points = np.asarray(finite_array("positions", positions))
    if points.shape != (n_sites, 2):
        raise ValueError(f"positions has shape {points.shape}; pass ({n_sites}, 2).")
    return points
