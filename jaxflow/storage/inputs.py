"""Chains and matrices from the user's own files."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow.errors import warn
from jaxflow.models.chain import XXZChain
from jaxflow.storage.files import PathLike
from jaxflow.storage.text import Row, Table, plain_exponents, read_table, read_text

_NAMES = {"h": "h", "j": "J", "jzz": "Jzz", "realization": "realization", "-": "-", "": "-"}
_NAMES |= dict.fromkeys(["site", "i", "n", "index"], "site")
_NAMES |= {"hi": "h", "field": "h", "ji": "J", "jzzi": "Jzz"}


def _column(name: str) -> str | None:
    """The meaning of a column's name, whatever its case and its unit in brackets."""
    return _NAMES.get(re.sub(r"[(\[].*|[\s_]", "", name).lower())


def _read_npy(path: Path) -> np.ndarray | None:
    with path.open("rb") as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            return None
    try:
        return np.load(path, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole array of numbers: {error}") from None


def _rectangle(path: Path, rows: list[Row]) -> np.ndarray:
    width = len(rows[0].values)
    for line, values in rows:
        if len(values) != width or None in values:
            raise ValueError(
                f"{path}, line {line}: {sum(value is not None for value in values)} numbers, "
                f"where line {rows[0].line} has {width} columns; fill every cell."
            )
    array = np.array([row.values for row in rows])
    return array if array.imag.any() else array.real


def read_matrix(path: PathLike) -> Any:
    """The matrix in a ``.npy``, Matrix Market or text file; sparse if the file is."""
    path = Path(path)
    if (array := _read_npy(path)) is not None:
        return array
    text = read_text(path).lstrip()
    if not text.lower().startswith("%%matrixmarket"):
        return _rectangle(path, read_table(path, columns=0).rows)
    import scipy.io

    text = plain_exponents("\n".join([*text.splitlines(), ""]))
    for line, content in enumerate(text.splitlines(), 1):
        # SciPy would read 1,5 as 1.
        if not re.fullmatch(r"\s*%.*|[-+.\deE\s]*", content):
            raise ValueError(f"{path}, line {line}: {content!r} is not Matrix Market's notation.")
    try:
        return scipy.io.mmread(io.StringIO(text), spmatrix=False)
    except ValueError as error:
        raise ValueError(f"{path} is not valid Matrix Market: {error}") from None


def _meanings(path: Path, table: Table, columns: Sequence[str] | None) -> list[str]:
    names = columns or table.header
    if names is None:
        counted = [row.values[0] for row in table.rows]
        width = max(len(row.values) for row in table.rows)
        if width > 1 and counted in ([*range(len(counted))], [*range(1, len(counted) + 1)]):
            raise ValueError(
                f"{path}, line {table.rows[0].line}: the first column may count the sites or hold "
                "h; add a header line, or name the columns, as in --columns site,h."
            )
        return ["h", "J", "Jzz"][:width]
    meanings = [_column(name) for name in names]
    for name, meaning in zip(names, meanings, strict=True):
        if meaning is None or (meaning != "-" and meanings.count(meaning) > 1):
            raise ValueError(
                f"{path}: the column {name!r} is unknown or repeated. The names are h, J, Jzz, "
                "site and realization; skip others with '-', as in --columns h,-,J."
            )
    if "h" not in meanings:
        raise ValueError(f"{path} has no column h, only {', '.join(names)}; add the fields.")
    return [meaning or "-" for meaning in meanings]


def _one_chain(path: Path, rows: list[Row], names: list[str], periodic: bool) -> dict[str, Any]:
    """h, and J and Jzz if given, from one row for each site."""

    def column(name: str, rows: list[Row]) -> list[complex]:
        k, values = names.index(name), []
        for line, row in rows:
            if k >= len(row) or (value := row[k]) is None:
                raise ValueError(f"{path}, line {line}: {name} is missing; fill it in.")
            values.append(value)
        return values

    if "site" in names:
        sites = column("site", rows)
        for k, (site, row) in enumerate(zip(sites, rows, strict=True)):
            if site != sites[0] + k:
                raise ValueError(f"{path}, line {row.line}: the sites must count up one by one.")
    bonds = [name for name in ("J", "Jzz") if name in names]
    last = dict(zip(names, rows[-1].values, strict=False))
    if not periodic and any(last.get(name) for name in bonds):
        warn(
            f"{path}: the couplings in a chain's last row join its ends, and an open chain leaves "
            "them out. For a ring, pass --periodic (periodic=True).",
            UserWarning,
        )
    on_bonds = {name: column(name, rows if periodic else rows[:-1]) for name in bonds}
    return {"h": column("h", rows)} | on_bonds


def _by_columns(path: Path, table: Table, names: list[str], periodic: bool) -> dict[str, Any]:
    groups: dict[Any, list[Row]] = {}
    for row in table.rows:
        if len(row.values) > len(names):
            raise ValueError(
                f"{path}, line {row.line}: {len(row.values)} numbers for the columns "
                f"{', '.join(names)}. If those are decimal commas, separate columns by semicolons."
            )
        key = dict(zip(names, row.values, strict=False)).get("realization")
        groups.setdefault(key, []).append(row)
    first = next(iter(groups.values()))
    for rows in groups.values():
        if len(rows) != len(first):
            raise ValueError(
                f"{path}, line {rows[0].line}: this realization has {len(rows)} sites, and the "
                f"first has {len(first)}; give all the same length."
            )
    chains = [_one_chain(path, rows, names, periodic) for rows in groups.values()]
    arrays = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
    arrays = {name: x if x.imag.any() else x.real for name, x in arrays.items()}
    return arrays if "realization" in names else {name: x[0] for name, x in arrays.items()}


def read_chain(
    path: PathLike,
    periodic: bool = False,
    anisotropy: float = 1.0,
    columns: str | Sequence[str] | None = None,
) -> XXZChain:
    """The chain in a table (text, CSV or ``.npy``) with one row for each site.

    The columns are h, and optionally J and Jzz of the bond to the next site, or as a header names
    them. A table without a header that has one row, or more than three columns, holds the fields
    of one realization in each row.

    Args:
        path: The file.
        periodic: Whether the last row's couplings close a ring.
        anisotropy: Without a column J, J = 1/2. Without Jzz, Jzz = anisotropy J / 2.
        columns: The names of the columns, in place of a header, such as ``"site,h,-,J"``, where
            ``-`` skips one. ``"sites"`` says that each row is a realization.
    """
    path = Path(path)
    names = columns.split(",") if isinstance(columns, str) else columns
    by_rows = names is not None and list(names) == ["sites"]
    if (array := _read_npy(path)) is None:
        table = read_table(path, _column, 0 if by_rows else len(names) if names else None)
    elif array.dtype.kind not in "iufc" or array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{path} holds {array.dtype} of shape {array.shape}; save a table.")
    else:
        rows = array.reshape(len(array), -1).tolist()
        table = Table(None, [Row(k, values) for k, values in enumerate(rows, 1)])
    unnamed = names is None and table.header is None
    if by_rows or (unnamed and (len(table.rows) == 1 or len(table.rows[0].values) > 3)):
        h = _rectangle(path, table.rows)
        given = {"h": h[0] if len(h) == 1 else h}
    else:
        given = _by_columns(path, table, _meanings(path, table, names), periodic)
    J = given.get("J", 0.5)
    try:
        return XXZChain(given["h"], J, given.get("Jzz", anisotropy * J / 2), periodic)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
