"""Graphs from a table with the two sites of a bond in each row."""

import numpy as np

from jaxflow.geometry.graph import Graph
from jaxflow.readers.binary_files import read_arrays
from jaxflow.readers.sources import Source, read_source
from jaxflow.readers.text_tables import are_labels, read_table
from jaxflow.storage.files import PathLike

_MOST_SITES = 2**31


def _numbers(source: Source) -> np.ndarray:
    """The table in a file, without its header and the labels of its rows."""
    if (arrays := read_arrays(source)) is not None:
        if len(arrays) > 1:
            raise ValueError(f"{source.name} holds several arrays; save only the edges.")
        return next(iter(arrays.values()))
    # networkx ends each line with the edge's attributes, of which there are mostly none.
    text = source.text().replace(" {}", "")
    text = text.replace("(", "[").replace(")", "]")  # a tuple is a row, and no complex number
    table = read_table(Source(source.name, text.encode()), skipped=())
    if table.rows[0].cells == ["", "0", "1"]:  # the header that pandas makes up
        table.header, *table.rows = table.rows
    has_corner = table.header is not None and table.header.cells[0] == ""
    is_labelled = has_corner and are_labels([row.cells[0] for row in table.rows])
    return table.rectangle(skip=int(is_labelled)) if table.rows else np.empty(0)


def read_graph(path: PathLike) -> Graph:
    """The graph whose edges a file lists, as text or as one array. Sites count from 0."""
    source = read_source(path)
    pairs = _numbers(source)
    if not isinstance(pairs, np.ndarray) or pairs.shape[1:] != (2,) or not pairs.size:
        raise ValueError(
            f"{source.name} holds a table of shape {pairs.shape}; write the two sites of one bond "
            "in each row, without weights."
        )
    sites = pairs.real
    wrong = (sites != pairs) | (sites != np.round(sites)) | (sites < 0) | (sites >= _MOST_SITES)
    if wrong.any():
        raise ValueError(
            f"{source.name} has the site {pairs[wrong][0]:g}; write whole numbers from 0 on."
        )
    if sites.min() > 0:
        raise ValueError(
            f"{source.name} has no bond at site 0; count the sites from 0, and not from "
            f"{sites.min():g}."
        )
    try:
        return Graph(sites.astype(int))
    except ValueError as error:
        raise ValueError(f"{source.name}: {error}") from None
