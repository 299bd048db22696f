"""The user's list of (letters, sites, coefficients), checked alike for all kinds of site."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from jaxflow.geometry.graph import Periodic, Shape, graph_of, is_graph, lattice_of, sorted_bonds_of
from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.support import tables
from jaxflow.support.arguments import finite_array, is_traced
from jaxflow.support.errors import warn

WrittenTerms = tuple[tuple[str, tuple[Sites, ...]], ...]
"""The letters and the rows of sites of each term."""
Coefficients = tuple[Inexact[Array, "*batch _row"], ...]


class Term(NamedTuple):
    """One kind of product, on each row of ``sites``."""

    letters: str
    sites: Int[np.ndarray, "row letter"]
    coefficients: Inexact[Array, "*batch row"]


def check_rows(name: str, letters: str, sites: object, n_sites: int) -> tuple[Sites, ...]:
    """The user's ``sites``, as rows with one site for each letter."""
    if is_traced(sites):
        raise ValueError(f"The sites of {name} cannot be traced; pass a list or a NumPy array.")
    try:
        rows = np.asarray(sites)
    except ValueError:
        rows = np.asarray(None)
    if rows.shape == (0,) or (rows.ndim == 1 and len(letters) == 1):
        rows = rows.reshape(len(rows), len(letters))
    if rows.shape[1:] != (len(letters),) or (rows.size and rows.dtype.kind not in "iu"):
        raise ValueError(
            f"The sites of {name} are {sites!r:.60}; pass rows of {len(letters)} integers, one row "
            f"for each product, such as {[list(range(len(letters)))]}."
        )
    if (outside := np.flatnonzero(np.any((rows < 0) | (rows >= n_sites), -1))).size:
        raise ValueError(
            f"{name} has the sites {rows[outside[0]].tolist()}, but the {n_sites} sites count from "
            f"0 to {n_sites - 1}; on a ring, take them modulo its length."
        )
    return tuple(map(tuple, rows.astype(int).tolist()))


def _warn_of_sorted_bonds(name: str, coefficients: Inexact[Array, "..."]) -> None:
    """For a term on the bonds of a graph that has sorted them, if their order matters."""
    if coefficients.shape[-1:] in ((), (1,)):
        return
    if is_traced(coefficients) or np.any(np.diff(np.asarray(coefficients)) != 0):
        warn(
            f"{name} has a coefficient for each of the graph's bonds, which are sorted, and so are "
            "not in the order in which you listed the edges. If the coefficients follow your list, "
            "give that list as the sites of the term. If they follow the bonds, build the graph "
            "from those, as Graph(graph.bonds, graph.n_sites).",
            UserWarning,
        )


def as_triples(terms: object) -> list[tuple]:
    """The user's ``terms`` as a list of (letters, sites, coefficients)."""
    listed = list(terms) if isinstance(terms, Iterable) else []
    for k, term in enumerate(listed or [terms]):
        if not (isinstance(term, tuple | list) and len(term) == 3 and isinstance(term[0], str)):
            raise ValueError(
                f"terms[{k}] is {term!r:.60}; pass a list of (letters, sites, coefficients), "
                "such as [('z', [[0], [1]], 0.5)]."
            )
    return listed


def checked_terms(
    shape: Shape,
    periodic: Periodic,
    listed: list[tuple],
    check_letters: Callable[[str, str], str],
    dtype: np.dtype,
) -> tuple[Lattice, WrittenTerms, Coefficients]:
    """The sites, the terms, and their coefficients with the leading axes that all of them share."""
    shape = graph_of(shape) if is_graph(shape) else shape
    lattice = lattice_of(shape, periodic)
    rows, values = [], []
    for k, (letters, sites, given) in enumerate(listed):
        name = f"terms[{k}] ({letters!r})"
        letters = check_letters(name, letters)
        rows.append((letters, check_rows(name, letters, sites, lattice.n_sites)))
        values.append(finite_array(f"The coefficients of {name}", given, dtype, complex_ok=True))
        if values[-1].shape[-1:] not in ((), (1,), (count := len(rows[-1][1]),)):
            raise ValueError(
                f"The coefficients of {name} have shape {values[-1].shape}, but it has {count} "
                f"rows of sites; pass a scalar or an array of shape (..., {count})."
            )
        if rows[-1][1] == sorted_bonds_of(shape):
            _warn_of_sorted_bonds(name, values[-1])
    try:
        batch = np.broadcast_shapes(*(x.shape[:-1] for x in values))
    except ValueError:
        shapes = ", ".join(f"terms[{k}] {x.shape}" for k, x in enumerate(values))
        raise ValueError(
            f"The leading axes of the coefficients differ: {shapes}; give each the same "
            "realizations, or none."
        ) from None
    with jax.ensure_compile_time_eval():
        coefficients = tuple(
            jnp.broadcast_to(x, (*batch, len(sites)))
            for x, (_, sites) in zip(values, rows, strict=True)
        )
    return lattice, tuple(rows), coefficients


def as_terms(written: WrittenTerms, coefficients: Coefficients) -> list[Term]:
    """The terms of a model, as its constructor takes them."""
    return [
        Term(letters, np.array(rows, int).reshape(len(rows), len(letters)), values)
        for (letters, rows), values in zip(written, coefficients, strict=True)
    ]


def describe_terms(terms: list[Term]) -> str:
    """The range of the coefficients of the first few terms."""
    spans = [tables.span(letters or "1", x) for letters, _, x in terms if x.size]
    return ", ".join(spans[:6]) + (f" and {len(spans) - 6} more" if len(spans) > 6 else "")


def generic_values(given: Sequence[object], coefficients: Coefficients) -> list[np.ndarray]:
    """Random stand-ins for traced coefficients, which the user gave as the objects ``given``.

    Traced values are known to be equal only if they are one object, as for "xx" with "yy".
    """
    pairs = list(zip(given, coefficients, strict=True))
    generic = {
        id(x): np.random.default_rng(k).uniform(1, 2, values.shape[-1:])
        for k, (x, values) in enumerate(pairs)
    }
    return [np.resize(generic[id(x)], values.shape[-1:]) for x, values in pairs]


def samples_of(
    coefficients: Coefficients, stand_ins: Sequence[object]
) -> Inexact[np.ndarray, "sample row"]:
    """The coefficients in NumPy, with a stand-in for each term whose values are traced."""
    columns = [
        np.broadcast_to(np.asarray(other if is_traced(x) else x), x.shape)
        for x, other in zip(coefficients, stand_ins, strict=True)
    ]
    joined = np.concatenate(columns, -1)
    shape = int(np.prod(joined.shape[:-1])), joined.shape[-1]
    single = np.finfo(coefficients[0].dtype).bits == 32
    return joined.reshape(shape).astype(np.complex64 if single else complex)
