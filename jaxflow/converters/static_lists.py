"""Models of any spins 1/2 or fermions from QuSpin's static lists."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from jaxflow.converters.foreign import Summand, coefficient_of, model_of
from jaxflow.geometry.graph import Periodic, Shape, is_graph, lattice_of
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.support.arguments import integer

Alphabet = Mapping[str, Mapping[str, complex]]
"""Each of QuSpin's letters as a sum of jaxflow's. No letter at all is the identity."""
Entry = tuple[str, str, list]
"""An entry of a static list: its name for messages, its string, and its couplings."""

_SIZES = {0: (0.5, 1.0), 1: (1.0, 2.0), -1: (1.0, 1.0)}
"""For each ``pauli``: QuSpin's x, y, z over the Pauli matrices, and its +, - over s+, s-."""

_FERMIONS: Alphabet = {
    "I": {"": 1},
    "+": {"+": 1},
    "-": {"-": 1},
    "n": {"n": 1},
    "z": {"n": 1, "": -0.5},
    "x": {"+": 1, "-": 1},
    "y": {"+": 1j, "-": -1j},  # QuSpin gives it the opposite sign to the Pauli matrix
}


def _listed(value: object) -> list | None:
    """The items of ``value``, or None if it is a string or cannot be iterated."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else None


def _entries(static: object) -> list[Entry]:
    """The entries of a static list, each checked to be a string with its couplings."""
    entries, listed = [], _listed(static)
    for k, entry in enumerate([static] if listed is None else listed):
        pair = _listed(entry) or []
        couplings = _listed(pair[1]) if len(pair) == 2 and isinstance(pair[0], str) else None
        if couplings is None:
            raise ValueError(
                f"static[{k}] is {entry!r:.60}; pass a list of [string, [[value, site, ...], ...]]"
                ", such as [['zz', [[1.0, 0, 1]]]], with no terms that depend on time."
            )
        entries.append((f"static[{k}] ({pair[0]!r})", pair[0], couplings))
    return entries


def _products(name: str, string: str, couplings: list, n_sites: int) -> Iterator[Summand]:
    """The couplings of one entry of a static list as summands, still in QuSpin's letters."""
    for coupling in couplings:
        listed = _listed(coupling) or []
        if len(listed) != 1 + len(string):
            raise ValueError(
                f"{name} has the coupling {coupling!r:.60}; pass a value and then {len(string)} "
                "sites, one for each letter."
            )
        sites = (integer(f"Each site of {name}", site, 0, n_sites - 1) for site in listed[1:])
        yield Summand(string, tuple(sites), coefficient_of(name, listed[0]))


def translated(name: str, product: Summand, alphabet: Alphabet) -> Iterator[Summand]:
    """The summands that ``product`` becomes when ``alphabet`` replaces each of its letters."""
    if unknown := [letter for letter in product.letters if letter not in alphabet]:
        raise ValueError(f"{name} has the unknown letter {unknown[0]!r}; use {' '.join(alphabet)}.")
    for picked in itertools.product(*(alphabet[letter].items() for letter in product.letters)):
        letters = [letter for letter, _ in picked]
        weight = math.prod(factor for _, factor in picked)
        sites = tuple(itertools.compress(product.sites, letters))
        yield Summand("".join(letters), sites, product.coefficient * weight)


def _summands(entries: list[Entry], alphabet: Alphabet, n_sites: int) -> Iterator[Summand]:
    """All the summands of the entries of a static list, in jaxflow's letters."""
    for name, string, couplings in entries:
        for product in _products(name, string, couplings, n_sites):
            yield from translated(name, product, alphabet)


def spin_summands(static: object, n_sites: int, pauli: int) -> Iterator[Summand]:
    """The summands of a static list of spins, with Pauli matrices and s+- = (X +- iY) / 2."""
    pauli = int(pauli) if isinstance(pauli, bool | np.bool_) else pauli
    cartesian, ladder = _SIZES[integer("pauli", pauli, -1, 1)]
    alphabet = {"I": {"": 1.0}} | {x: {x: ladder if x in "+-" else cartesian} for x in "xyz+-"}
    return _summands(_entries(static), alphabet, n_sites)


def from_quspin_spins(
    static: object, shape: Shape, pauli: int = 1, *, periodic: Periodic = False
) -> SpinModel:
    """Convert QuSpin's static list for any Hamiltonian of spins 1/2 to a model.

    An entry ``["zz", [[J, i, j], ...]]`` adds J z_i z_j to H for each of its couplings.

    Args:
        static: Such as ``[["x", [[g, i], ...]], ["zz", [[J, i, j], ...]]]``, with the letters
            ``I x y z + -``. Letters on one site are multiplied in the order given.
        shape: The number of sites, a graph, or the sides of a lattice that is numbered row by row.
        pauli: As in ``spin_basis_1d``, whose default it shares: 0 for spin-1/2 operators, 1 for
            Pauli matrices with + = X + iY, and -1 for Pauli matrices with + = (X + iY) / 2.
        periodic: Whether distances and windows go round the lattice, for all axes or for each. It
            adds no terms.

    Returns:
        A ``SpinModel`` of one realization, which keeps the constant.

    Examples:
        >>> static = [["zz", [[1.0, 0, 1]]], ["x", [[0.6, 2], [0.6, 3]]]]
        >>> model = jf.from_quspin_spins(static, 4, pauli=0)
        >>> [(term.letters, term.coefficients.tolist()) for term in model.terms]
        [('zz', [0.25]), ('x', [0.3, 0.3])]
    """
    n_sites = lattice_of(shape, periodic).n_sites
    return model_of(SpinModel, spin_summands(static, n_sites, pauli), shape, periodic)


def _spinful_summands(entries: list[Entry], n_sites: int) -> Iterator[Summand]:
    """The summands of spinful fermions, with the two spins of site i as modes 2 i and 2 i + 1."""
    for name, string, couplings in entries:
        up, bar, down = string.partition("|")
        # Without a bar, QuSpin counts through all the up modes, and then through the down ones.
        for product in _products(name, up + down, couplings, n_sites if bar else 2 * n_sites):
            modes = tuple(
                2 * (site % n_sites) + (k >= len(up) or site >= n_sites)
                for k, site in enumerate(product.sites)
            )
            yield from translated(name, product._replace(sites=modes), _FERMIONS)


def from_quspin_fermions(
    static: object, shape: Shape, *, spinful: bool | None = None, periodic: Periodic = False
) -> FermionModel:
    """Convert QuSpin's static list for any Hamiltonian of fermions to a model.

    An entry ``["+-", [[t, i, j], ...]]`` adds t c+_i c_j to H for each of its couplings.

    Spinful fermions get a last axis of length 2: on site i, mode 2 i is up and mode 2 i + 1 is
    down. The flow's ``n_up`` counts the particles of both spins together. QuSpin's
    ``double_occupancy=False`` belongs to its basis, and so it is not carried over.

    Args:
        static: With the letters ``I + - n``, ``z`` for n - 1/2, and the Majorana operators
            ``x y``. In a string such as ``"n|n"``, the letters before the bar act on spin up.
        shape: The number of sites, or the sides of a lattice. It does not count the two spins.
            Fermions without spin also take a graph.
        spinful: By default, whether any string has a bar. With True, strings that have none
            count the up modes from 0 and the down modes from N, as for ``simple_symm=False``.
        periodic: Whether distances and windows go round the lattice, for all axes or for each. It
            adds no terms.

    Returns:
        A ``FermionModel`` of one realization, which keeps the constant.

    Examples:
        >>> model = jf.from_quspin_fermions([["n|n", [[4.0, 0, 0], [4.0, 1, 1]]]], 2)
        >>> model.shape, model.terms[0].sites.tolist()
        ((2, 2), [[0, 1], [2, 3]])
    """
    entries = _entries(static)
    barred = [name for name, string, _ in entries if "|" in string]
    if spinful is not None and not isinstance(spinful, bool | np.bool_):
        raise ValueError(f"spinful must be True, False or None, got {spinful!r}.")
    if barred and spinful is not None and not spinful:
        raise ValueError(f"spinful is False, but {barred[0]} has a bar; leave spinful out.")
    if not (spinful or barred):
        n_sites = lattice_of(shape, periodic).n_sites
        return model_of(FermionModel, _summands(entries, _FERMIONS, n_sites), shape, periodic)
    if is_graph(shape):
        raise ValueError(
            "shape is a graph, but fermions with spin need an axis for it; pass the number of "
            "sites, or list the terms without spin on a graph of all the modes."
        )
    sides = tuple(shape) if isinstance(shape, tuple | list | np.ndarray) else (shape,)
    closed = (*periodic, False) if isinstance(periodic, tuple | list) else periodic
    n_sites = lattice_of((*sides, 2), closed).n_sites // 2
    return model_of(FermionModel, _spinful_summands(entries, n_sites), (*sides, 2), closed)
