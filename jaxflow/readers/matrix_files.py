"""Matrices from text, Matrix Market and binary files."""

import math
import re
from typing import Any

import numpy as np

from jaxflow.readers.binary_files import read_arrays
from jaxflow.readers.column_names import option
from jaxflow.readers.market import BANNER, read_market
from jaxflow.readers.sources import read_source
from jaxflow.readers.text_tables import Table, are_labels, counts, is_text, read_table
from jaxflow.storage.files import PathLike


def without_labels(table: Table) -> np.ndarray:
    """The numbers of a table. A row or a column counts as labels only if a square is left."""
    (_, top), *rest = table.rows
    side = [row.cells[0] for row in rest]
    if len(rest) > 1 and table.separator:
        cornered = len(top) == len(rest) + 1 and (top[0] == "" or is_text(top[0]))
        # That the first row equals the first column proves nothing: the matrix is symmetric.
        bits = top[1:] == side and all(re.fullmatch("[01]{2,}", cell) for cell in side)
        counted = counts(top[1:]) and (counts(side) or all(map(is_text, side)))
        if cornered and (bits or counted):
            table.rows = rest
            return table.rectangle(1)
        if len(top) == len(rest) and are_labels(top):
            table.rows = rest
    side = [row.cells[0] for row in table.rows]
    names = table.header.cells if table.header else []
    cornered = len(names) == len(table.rows[0].cells) and names[0] == ""
    labelled = cornered or (are_labels(side) and len(side) > 1) or all(map(is_text, side))
    too_wide = len(table.rows[0].cells) == len(table.rows) + 1
    # Under an empty corner the labels are certain, and must not make up a square.
    return table.rectangle(int(cornered or (labelled and too_wide and bool(table.separator))))


def _choose(name: str, arrays: dict[str, Any], variable: str | None) -> Any:
    """The array called ``variable`` in a binary file, or by default its only square one."""
    if variable is not None:
        if variable not in arrays:
            held = ", ".join(map(repr, arrays)) if any(arrays) else "one array without a name"
            raise ValueError(f"variable {variable!r} is not in {name}, which holds {held}.")
        return arrays[variable]
    square = [
        key
        for key, x in arrays.items()
        if x.ndim > 1 and x.shape[-1] == x.shape[-2] and math.prod(x.shape) > 1
    ]
    if len(candidates := square or list(arrays)) > 1:
        choices = " or ".join(option("variable", key) for key in candidates)
        raise ValueError(f"{name} holds several arrays; choose one with {choices}.")
    return arrays[candidates[0]]


def read_matrix(path: PathLike, *, variable: str | None = None) -> Any:
    """Read a matrix from text, Matrix Market, ``.npy``, ``.npz`` or ``.mat``.

    Text has one row in each line, or is a list of lists. Labels of rows and columns are left out.

    Args:
        path: The file, which may be compressed or a pipe, or ``"-"`` for standard input.
        variable: The name of the array, if a ``.npz`` or ``.mat`` file holds several matrices.

    Returns:
        A NumPy array of shape (rows, columns), or a sparse array of SciPy if the file is sparse. An
        array in a binary file keeps its shape. Whether it is Hermitian is not checked here.

    Examples:
        >>> np.savetxt("A.csv", np.diag([1.0, 2.0, 3.0, 4.0]), delimiter=",")
        >>> jf.read_matrix("A.csv").diagonal().tolist()
        [1.0, 2.0, 3.0, 4.0]
    """
    source = read_source(path)
    if (arrays := read_arrays(source)) is not None:
        return _choose(source.name, arrays, variable)
    if variable is not None:
        raise ValueError(
            f"variable {variable!r} names an array, but {source.name} is text; leave it out."
        )
    if BANNER.search(text := source.text()):
        return read_market(source.name, text)
    return without_labels(read_table(source, skipped=()))
