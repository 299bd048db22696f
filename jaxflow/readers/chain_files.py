"""Chains from tables and from named arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from jaxflow.models.chain import XXZChain
from jaxflow.readers.binary_files import read_arrays
from jaxflow.readers.cells import Row
from jaxflow.readers.column_names import meaning, option
from jaxflow.readers.columns import REPEATED, find_meanings, given_meanings
from jaxflow.readers.realizations import realizations, titled_blocks
from jaxflow.readers.sources import Source, errors_in, read_source
from jaxflow.readers.text_tables import Table, is_text, read_table, real_if_possible
from jaxflow.storage.files import PathLike
from jaxflow.support.errors import warn

_BONDS = ("J", "Jzz")
Arrays = dict[str, np.ndarray]


def _column(table: Table, rows: list[Row], meanings: list[str], name: str) -> list[complex]:
    """The numbers that ``rows`` hold in the column whose meaning is ``name``."""
    k = meanings.index(name)
    skipping = ",".join("-" if each == name else each for each in meanings)
    remedy = "correct it"
    if all(is_text(row.cell(k)) for row in rows):
        example = option("columns", "-,h" if name == "h" else skipping)
        remedy = f"skip a column of text, as in {example}"
    values = []
    for row in rows:
        if row.cell(k) == "":
            raise table.refuse(row.line, f"{name} is missing; fill it in")
        values.append(table.number(row.line, row.cell(k), remedy))
    return values


def _check_sites(table: Table, rows: list[Row], meanings: list[str]) -> None:
    """Refuse a column of sites that does not count up one by one."""
    if "site" in meanings:
        sites = _column(table, rows, meanings, "site")
        for k, (site, row) in enumerate(zip(sites, rows, strict=True)):
            if site != sites[0] + k:
                raise table.refuse(row.line, "the sites must count up one by one")


def _closes_ring(table: Table, last: Row, meanings: list[str]) -> bool:
    """Whether the last row of a chain has a coupling, which would join its two ends."""
    cells = [cell for name, cell in zip(meanings, last.cells, strict=False) if name in _BONDS]
    # R, MATLAB and NumPy fill the cell of the bond that an open chain lacks.
    given = [cell for cell in cells if str(cell).lower() not in ("", "na", "nan", "missing")]
    return any([table.number(last.line, cell) for cell in given])


def _row_for_each_site(
    table: Table, meanings: list[str], periodic: bool, blocks: bool | None
) -> Arrays:
    """The arrays h, J and Jzz that a table gives in which each row is a site."""
    for line, cells in table.rows:
        # Spaces in a last column of remarks make further cells.
        spill = meanings[-1] == "-" and table.separator == " " and len(cells) > len(meanings)
        if len(cells) > len(meanings) and not (spill and is_text(cells[len(meanings) - 1])):
            raise table.refuse(
                line,
                f"{len(cells)} numbers for the columns {', '.join(meanings)}. If those are decimal "
                "commas, separate columns by semicolons",
            )
    groups = realizations(table, meanings, blocks)
    columns: dict[str, list[Any]] = {name: [] for name in ("h", *_BONDS) if name in meanings}
    for rows in groups:
        _check_sites(table, rows, meanings)
        for name, values in columns.items():
            used = rows if periodic or name == "h" else rows[:-1]
            values.append(_column(table, used, meanings, name))
    if not periodic and any([_closes_ring(table, rows[-1], meanings) for rows in groups]):
        warn(
            f"{table.name}: the couplings in a chain's last row join its ends, and an open chain "
            f"leaves them out. For a ring, pass {option('periodic', True)}.",
            UserWarning,
        )
    batch = "realization" in meanings or len(groups) > 1
    return {name: real_if_possible(x if batch else x[0]) for name, x in columns.items()}


def _row_for_each_realization(table: Table, meanings: list[str], blocks: bool | None) -> Arrays:
    """The arrays h, J and Jzz that a table gives in which each row is a realization."""
    titled = titled_blocks(table)
    if blocks or (blocks is None and 1 < len(titled) < len(table.rows)):
        raise table.refuse(
            titled[0][-1].line,
            "each block may be a realization, or each row; name the columns of a block, as in "
            f"{option('columns', 'h,J,Jzz,-')}, or pass {option('blocks', False)} for the rows",
        )
    lead = sum(name != "sites" and ":" not in name for name in meanings)
    values = table.rectangle(lead)
    rows = values[0] if len(values) == 1 else values
    if meanings[-1] == "sites":
        return {"h": rows}
    if values.shape[1] != len(meanings) - lead:
        raise table.refuse(
            table.rows[0].line,
            f"{values.shape[1]} numbers under {len(meanings) - lead} names; give one for each",
        )
    places: dict[str, list[tuple[int, int]]] = {}
    for k, each in enumerate(meanings[lead:]):
        name, _, number = each.partition(":")
        places.setdefault(name, []).append((int(number), k))
    if "h" not in places:
        raise ValueError(f"{table.name} has no columns of h; add the fields.")
    return {name: rows[..., [k for _, k in sorted(where)]] for name, where in places.items()}


def _unwrap(table: Table, given: list[str] | None) -> None:
    """Make a column of a list in one pair of brackets, unless its lines are rows."""
    widths = {len(row.cells) for row in table.rows}
    if len(widths) == 1 < len(table.rows) and widths != {1} and given != ["h"]:
        if given:
            return
        rows = "sites" if widths.pop() > 3 else ",".join(["h", *_BONDS][: len(table.rows[0].cells)])
        raise table.refuse(
            table.rows[1].line,
            f"this line may continue one list, or begin a row; pass {option('columns', 'h')} for "
            f"one list, or {option('columns', rows)} for rows",
        )
    if given == ["sites"]:
        table.rows = [Row(table.rows[0].line, [cell for row in table.rows for cell in row.cells])]
    else:
        table.rows = [Row(line, [cell]) for line, cells in table.rows for cell in cells]


def _without_last_columns(table: Table, meanings: list[str]) -> list[str]:
    """Cut off the columns that are skipped after ``sites`` or ``realizations``."""
    end = next(k for k, each in enumerate(meanings, 1) if each in REPEATED)
    if skipped := len(meanings) - end:
        width = max(len(row.cells) for row in [*table.rows, table.header] if row)
        table.rows = [Row(line, cells[: max(width - skipped, 0)]) for line, cells in table.rows]
    return meanings[:end]


def _from_table(
    table: Table, given: list[str] | None, periodic: bool, header: bool | None, blocks: bool | None
) -> Arrays:
    """The arrays h, J and Jzz that a table gives, in any of its layouts."""
    if table.flat:
        _unwrap(table, given)
        blocks = False
    if table.header:  # files that were joined repeat it
        table.rows = [row for row in table.rows if row.cells != table.header.cells] or table.rows
    meanings = find_meanings(table, given, header)
    if set(meanings) & set(REPEATED):
        meanings = _without_last_columns(table, meanings)
    one_row_each = 1 < len(table.rows) == len(titled_blocks(table)) and blocks is not False
    if one_row_each and not given and meanings in (["h", "J"], ["h", *_BONDS]):
        meanings = ["sites"]
    if meanings[-1] == "realizations":
        _check_sites(table, table.rows, meanings)
        h = table.rectangle(len(meanings) - 1).T
        return {"h": h[0] if len(h) == 1 else h}
    if meanings[-1] == "sites" or ":" in meanings[-1]:
        return _row_for_each_realization(table, meanings, blocks)
    return _row_for_each_site(table, meanings, periodic, blocks)


def _array_table(source: Source, array: np.ndarray) -> Table:
    """An array from a binary file as a table without a header."""
    if array.dtype == bool or array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{source.name} holds {array.dtype} of shape {array.shape}; save a table.")
    rows = array.reshape(len(array), -1).astype(np.result_type(array, float)).tolist()
    return Table(source.name, [Row(k, cells) for k, cells in enumerate(rows, 1)], unit="row")


def _from_named(source: Source, arrays: Arrays, given: list[str] | None) -> Arrays:
    """The arrays of a binary file that are called h, J and Jzz, in the shapes of ``XXZChain``."""
    chosen = {}
    for name, array in arrays.items():
        kind = meaning(name)
        if given and kind not in given:
            continue
        if kind is None or kind not in ("h", *_BONDS) or kind in chosen:
            known = ",".join(k for k in ("h", *_BONDS) if k in map(meaning, arrays)) or "h"
            raise ValueError(
                f"{source.name}: the array {name!r} is unknown or repeated; name the arrays h, J "
                f"and Jzz, or leave out the others with {option('columns', known)}."
            )
        # MATLAB has neither scalars nor vectors, only matrices.
        vector = source.content.startswith(b"MATLAB") and array.ndim == 2 and 1 in array.shape
        chosen[kind] = (array.squeeze() if vector else array).astype(np.result_type(array, float))
    if missing := [name for name in given or ["h"] if name not in chosen]:
        raise ValueError(f"{source.name} has no array {missing[0]}, only {list(arrays)}; add it.")
    return chosen


def read_chain(
    path: PathLike,
    periodic: bool = False,
    anisotropy: float = 1.0,
    columns: str | Sequence[str] | None = None,
    *,
    header: bool | None = None,
    blocks: bool | None = None,
) -> XXZChain:
    r"""Read an XXZ chain from a table in text, CSV, ``.npy``, ``.npz`` or ``.mat``.

    The chain is H = sum_i h_i Z_i + J_i (s+_i s-_{i+1} + h.c.) + Jzz_i Z_i Z_{i+1}. Each row is a
    site. Its columns are h, and optionally J and Jzz of the bond to the next site, or as a header
    names them. A column of words under an unknown name is skipped. A table without a header that
    has one row, or more than three columns, holds the fields of one realization in each row. A file
    with two readings is refused, and the error names the option that selects each.

    Args:
        path: The file, which may be compressed or a pipe, or ``"-"`` for standard input.
        periodic: Whether the last row's couplings close a ring.
        anisotropy: Without a column J, J = 1/2. Without Jzz, Jzz = anisotropy J / 2.
        columns: The names of the columns, in place of a header, such as ``"site,h,-,J"``, where
            ``-`` skips one. ``"sites"`` says that each row is a realization, and
            ``"realizations"`` that each column is. Either may follow labels, as in ``"-,sites"``.
        header: True if a first row of numbers labels the columns. False if it is data, and no
            line or comment names the columns.
        blocks: Whether blank lines and comments separate realizations.

    Returns:
        An ``XXZChain``. Its ``h`` has shape (N,), or (realizations, N) if the file holds several.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("chain.csv").write_text("h,J\n1.5,0.5\n-0.7,0.4\n2,0.3\n0.1,\n")
        >>> chain = jf.read_chain("chain.csv")
        >>> chain.h.tolist(), chain.J.tolist()
        ([1.5, -0.7, 2.0, 0.1], [0.5, 0.4, 0.3])
    """
    for name, value in ("header", header), ("blocks", blocks):
        if value is not None and not isinstance(value, bool):
            raise ValueError(f"{name} must be True, False or None, got {value!r}.")
    given = None if columns is None else given_meanings(columns) or None
    source = read_source(path)
    arrays = read_arrays(source)
    if arrays is None:
        skipped = [] if set(given or ()) & set(REPEATED) else [name == "-" for name in given or ()]
        table = read_table(source, skipped if given else None)
        found = _from_table(table, given, periodic, header, blocks)
    elif any(map(scipy.sparse.issparse, arrays.values())):
        raise ValueError(f"{source.name} holds a sparse matrix; for a chain, save a dense table.")
    elif len(arrays) > 1 or (given in (None, ["h"]) and meaning(*arrays) == "h"):
        found = _from_named(source, arrays, given)
    else:
        found = _from_table(_array_table(source, *arrays.values()), given, periodic, header, blocks)
    J = found.get("J", 0.5)
    with errors_in(source.name):
        return XXZChain(found["h"], J, found.get("Jzz", anisotropy * J / 2), periodic)
