"""Models of bosons: chips of transmons, and the disordered Bose-Hubbard model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxflow.ensembles.named import random_heisenberg_lattice
from jaxflow.ensembles.neighbours import pairs_of
from jaxflow.ensembles.potentials import Key, Parameter, Values, WaveNumber, landscape
from jaxflow.geometry.graph import Graph, Periodic, Shape, is_graph, lattice_of
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.qudits import QuditModel
from jaxflow.models.site_operators import boson_operators, checked_states
from jaxflow.models.term_lists import check_rows
from jaxflow.spins.counting import MOST_STATES
from jaxflow.support.arguments import finite_array, float_dtype
from jaxflow.support.docstrings import arguments_as_in

States = int | Sequence[int] | Int[np.ndarray, " site"]


def _bosons(
    shape: Any, energies: Values, interaction: Values, hopping: list[tuple], states: States
) -> QuditModel:
    """sum (e n + U n (n - 1) / 2), and the terms of ``hopping``."""
    sites = np.arange(energies.shape[-1])[:, None]
    counts = checked_states(states, len(sites), MOST_STATES)
    terms = [("n", sites, energies), ("++--", sites.repeat(4, 1), interaction / 2), *hopping]
    return QuditModel(shape, terms, boson_operators(max(counts)), states=counts)


def _checked_pairs(pairs: object, n_sites: int) -> Int[np.ndarray, "bond 2"]:
    if is_graph(pairs):
        raise ValueError(
            "pairs is a graph, which sorts its edges, but couplings must follow your own order; "
            "pass a list of pairs, such as graph.bonds."
        )
    rows = check_rows("pairs", "+-", pairs, n_sites)
    seen: dict[frozenset[int], int] = {}
    for k, row in enumerate(rows):
        if row[0] == row[1]:
            raise ValueError(f"pairs[{k}] couples the site {row[0]} to itself; leave it out.")
        if (first := seen.setdefault(frozenset(row), k)) != k:
            raise ValueError(
                f"pairs[{first}] and pairs[{k}] both couple the sites {sorted(row)}; list each "
                "bond once, since its coupling stands for both directions."
            )
    return np.array(rows, int).reshape(-1, 2)


def transmon_array(
    frequencies: Float[ArrayLike, "*batch site"] | Sequence[float],
    anharmonicities: Float[ArrayLike, "*batch site"] | Sequence[float],
    pairs: Int[ArrayLike, "bond 2"] | Sequence[Sequence[int]],
    couplings: Float[ArrayLike, "*batch bond"] | Sequence[float],
    states: States = 3,
    rotating_wave: bool = True,
) -> QuditModel:
    """A chip of transmons, H = sum_i (f_i n_i + a_i n_i (n_i - 1) / 2) + sum J (b+ b + b b+).

    All three kinds of number are in one unit, such as GHz, and so are the results. Leading axes are
    copies of the chip, and broadcast against each other.

    Args:
        frequencies: The bare f of each site, shape (..., N).
        anharmonicities: a, which is negative for a transmon and 0 for a resonator: one number, or
            shape (..., N).
        pairs: The two sites of each bond, shape (bonds, 2). List each bond once.
        couplings: J, as one number, or shape (..., bonds) in the order of ``pairs``.
        states: The states that each site keeps: one number, or shape (N,).
        rotating_wave: If it is False, the coupling is J (b + b+)(b + b+). Only the parity of the
            excitations is then conserved, and clusters cost far more.

    Returns:
        A ``QuditModel`` on the graph of the ``pairs``, or on a chain if they form one.

    Examples:
        >>> pair = jf.transmon_array([5.0, 5.1], -0.3, [(0, 1)], 0.003)
        >>> pair.to_matrix(n_up=1).tolist()
        [[5.1, 0.003], [0.003, 5.0]]
    """
    if not isinstance(rotating_wave, bool | np.bool_):
        raise ValueError(f"rotating_wave must be True or False, got {rotating_wave!r}.")
    dtype = float_dtype(frequencies, anharmonicities, couplings)
    f = finite_array("frequencies", frequencies, dtype)
    if f.ndim == 0 or f.shape[-1] < 2:
        raise ValueError(f"frequencies has shape {f.shape}; list those of at least two sites.")
    bonds = _checked_pairs(pairs, f.shape[-1])
    a = finite_array("anharmonicities", anharmonicities, dtype)
    J = finite_array("couplings", couplings, dtype)
    for name, values, count in ("anharmonicities", a, f.shape[-1]), ("couplings", J, len(bonds)):
        if values.shape[-1:] not in ((), (1,), (count,)):
            raise ValueError(
                f"{name} has shape {values.shape}; pass one number, or (..., {count})."
            )
    kinds = ["+-", "-+"] if rotating_wave else ["+-", "-+", "++", "--"]
    graph = Graph(bonds, f.shape[-1])
    shape = (
        graph.n_sites if graph.bonds == Lattice.chain(graph.n_sites).bonds else lattice_of(graph)
    )
    return _bosons(shape, f, a, [(x, bonds, J) for x in kinds], states)


@arguments_as_in(random_heisenberg_lattice)
def random_bose_hubbard(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    interaction: Parameter = 4.0,
    periodic: Periodic = False,
    *,
    states: States = 3,
    hopping: Parameter = 1.0,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> QuditModel:
    """H = -t sum_<ij> b_ij (a+_i a_j + h.c.) + sum_i (w_i n_i + U n_i (n_i - 1) / 2), for bosons.

    t is ``hopping`` and U is ``interaction``. ``n_up`` is the number of bosons.

    Args:
        interaction: U.
        states: The states of each site, so that it holds at most ``states - 1`` bosons.
        hopping: t.

    Returns:
        A ``QuditModel``, with the realizations along its leading axis.

    Examples:
        >>> jf.random_bose_hubbard(0, 4, disorder=8.0).to_matrix(n_up=2).shape
        (10, 10)
    """
    lattice = lattice_of(shape, periodic)
    pairs = pairs_of(lattice)
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"interaction": interaction, "hopping": hopping}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    t = -p["hopping"] * b
    return _bosons(lattice, w, p["interaction"], [("+-", pairs, t), ("-+", pairs, t)], states)
