"""Equal rows in tables of integers, found far sooner than by ``numpy.unique`` along an axis."""

import numpy as np
from jaxtyping import Int

Table = Int[np.ndarray, "row column"]

_LARGEST_KEY = 1 << 62


def distinct_rows(table: Table) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " row"]]:
    """Where each distinct row stands once, in ascending order, and the number of each row.

    The entries of ``table`` are at least -1.
    """
    keys, count = np.zeros(len(table), np.int64), 1
    for column in table.T:
        base = int(column.max(initial=0)) + 2
        if count * base > _LARGEST_KEY:
            # Only the order of the keys matters, so they are numbered anew to make room.
            known, keys = np.unique(keys, return_inverse=True)
            count = len(known)
        keys = keys * base + column + 1
        count *= base
    known, numbers = np.unique(keys, return_inverse=True)
    places = np.empty(len(known), int)
    places[numbers] = np.arange(len(table))
    return places, numbers


def find_rows(table: Table, wanted: Table) -> Int[np.ndarray, " wanted"]:
    """The place of each ``wanted`` row in ``table``, or -1 if it is not there."""
    distinct, numbers = distinct_rows(np.concatenate([table, wanted]))
    places = np.full(len(distinct), -1)
    places[numbers[: len(table)]] = np.arange(len(table))
    return places[numbers[len(table) :]]


def with_width(table: Table, width: int) -> Table:
    """``table``, filled up with -1 or cut down to ``width`` columns."""
    missing = max(width - table.shape[1], 0)
    return np.pad(table[:, :width], ((0, 0), (0, missing)), constant_values=-1)
