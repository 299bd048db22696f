"""Graphs from a list of bonds, an adjacency matrix or the JSON that networkx writes."""

import json
import re
from typing import Any

import numpy as np
import scipy.sparse

from jaxflow.geometry.foreign_graphs import weight_in
from jaxflow.geometry.graph import Graph
from jaxflow.readers.binary_files import read_arrays
from jaxflow.readers.edge_tables import WEIGHTS, numbers_in
from jaxflow.readers.market import BANNER, read_market
from jaxflow.readers.sources import Source, errors_in, read_source
from jaxflow.storage.files import PathLike

_MOST_SITES = 2**31
_NO_WEIGHTS = ("source", "target", "key", "id")

Bonds = tuple[Any, int | None]
"""The two sites of each bond, and the number of sites if the file states it."""


def _of_json(name: str, text: str) -> Bonds:
    """The node-link format. Older versions of networkx write "links" for "edges"."""

    def site(label: object) -> int:
        return int(re.sub(r"^[A-Za-z]+_?", "", str(label)))

    try:
        record = json.loads(text)
        edges = record["edges" if "edges" in record else "links"]
        pairs = [(site(edge["source"]), site(edge["target"])) for edge in edges]
        nodes = sorted(site(node["id"]) for node in record["nodes"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{name} is no graph in JSON with numbered nodes; write networkx.node_link_data(graph)."
        ) from None
    if nodes != list(range(len(nodes))):
        raise ValueError(f"{name} has the nodes {nodes!s:.60}; count the sites from 0.")
    for pair, edge in zip(pairs, edges, strict=True):
        if (
            weight := weight_in({k: x for k, x in edge.items() if k not in _NO_WEIGHTS})
        ) is not None:
            raise ValueError(f"{name} gives the bond {pair} the weight {weight}; {WEIGHTS}.")
    return pairs, len(nodes)


def _of_adjacency(name: str, matrix: Any) -> Bonds:
    entries = scipy.sparse.coo_array(matrix)
    entries.eliminate_zeros()
    if (weights := entries.data[entries.data != 1]).size:
        raise ValueError(f"{name} is a matrix with the element {weights[0]:g}; {WEIGHTS}.")
    return np.stack(entries.coords, -1), matrix.shape[0]


def _of_rows(name: str, rows: Any) -> Bonds:
    if not isinstance(rows, np.ndarray) or rows.ndim != 2 or rows.shape[1] < 2 or not rows.size:
        raise ValueError(
            f"{name} holds a table of shape {rows.shape}; write the two sites of one bond in each "
            "row."
        )
    pairs, others = rows[:, :2], rows[:, 2:]
    if (weights := others[others != 1]).size:
        raise ValueError(f"{name} has {weights[0]:g} after the two sites of a bond; {WEIGHTS}.")
    sites = pairs.real
    wrong = (sites != pairs) | (sites != np.round(sites)) | (sites < 0) | (sites >= _MOST_SITES)
    if wrong.any():
        raise ValueError(f"{name} has the site {pairs[wrong][0]:g}; write whole numbers from 0 on.")
    if sites.min() > 0:
        raise ValueError(
            f"{name} has no bond at site 0; count the sites from 0, and not from {sites.min():g}."
        )
    return sites.astype(int), None


def _of_array(name: str, array: Any) -> Bonds:
    """A square is an adjacency matrix, unless it could as well be a short list of bonds."""
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1]
    if is_square and scipy.sparse.issparse(array):
        return _of_adjacency(name, array)
    is_list = not is_square or len(array) < 3 or (len(array) == 3 and array[:, :2].max() > 1)
    return _of_rows(name, array) if is_list else _of_adjacency(name, array)


def _bonds_in(source: Source) -> Bonds:
    if (arrays := read_arrays(source)) is not None:
        if len(arrays) > 1:
            raise ValueError(f"{source.name} holds several arrays; save only the edges.")
        return _of_array(source.name, next(iter(arrays.values())))
    if re.match(r'\s*\{\s*"', text := source.text()):
        return _of_json(source.name, text)
    array = read_market(source.name, text) if BANNER.search(text) else numbers_in(source)
    return _of_array(source.name, array)


def read_graph(path: PathLike) -> Graph:
    """The graph in a file, whose sites count from 0."""
    source = read_source(path)
    pairs, n_sites = _bonds_in(source)
    with errors_in(source.name):
        return Graph(pairs, n_sites)
