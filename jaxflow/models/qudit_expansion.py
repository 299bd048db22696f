"""From the terms of a qudit model to its transitions, as linear maps."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact, Int

from jaxflow.models.expansion import Structure
from jaxflow.models.maps import Map
from jaxflow.spins.letters import Letters
from jaxflow.spins.transitions import Transitions, oriented
from jaxflow.support.machine import at_most, require_memory

_BYTES_PER_FACTOR = 150


@dataclasses.dataclass(frozen=True)
class QuditStructure:
    """All that is static in a qudit model."""

    written: Structure
    letters: Letters
    varying: str
    """The letters whose matrices are arrays of the model, with one matrix for each site."""
    states: tuple[int, ...]


class _Path(NamedTuple):
    """One way in which the letters on one site take it from a state to a state."""

    visited: tuple[int, ...]
    """The state before the letters, and after each."""
    weight: complex
    """The product of the elements of the known matrices."""


class Elements(NamedTuple):
    """Each element of each product: a coefficient, times a weight, times varying elements."""

    row: Int[np.ndarray, " element"]
    """The row of the terms whose coefficient it takes."""
    weight: Inexact[np.ndarray, " element"]
    picks: Int[np.ndarray, "element letter"]
    """The factors of each element among the flattened varying matrices, or -1 for none."""
    table: Int[np.ndarray, "element 3 letter"]
    """The transition of each element, as ``Transitions`` lists one."""


def _paths(structure: QuditStructure, letters: str) -> list[_Path]:
    """The paths through ``letters``, of which the last acts first."""
    states = structure.letters.states
    paths = [_Path((state,), 1.0) for state in range(states)]
    for letter in reversed(letters):
        matrix = structure.letters.matrices.get(letter, np.ones((states, states)))
        paths = [
            _Path((*visited, after), weight * matrix[after, visited[-1]])
            for visited, weight in paths
            for after in np.flatnonzero(matrix[:, visited[-1]]).tolist()
        ]
    return paths


def _require_room(structure: QuditStructure, letters: str, columns: list, n_rows: int) -> None:
    """Refuse products with too many elements. The letters of each site stand in ``columns``."""
    states = structure.letters.states
    count = float(n_rows)
    for of_site in columns:
        known = (structure.letters.matrices.get(letters[k]) for k in of_site)
        patterns = [np.ones((states, states)) if x is None else 1.0 * (x != 0) for x in known]
        count *= functools.reduce(np.matmul, patterns).sum()
    remedy = at_most(states, "states on a site", power=max(len(letters), 1))
    size = _BYTES_PER_FACTOR * len(letters) * count
    require_memory(size, f"Listing the elements of the term {letters!r}", remedy, on_host=True)


def _elements_of_rows(
    structure: QuditStructure, letters: str, numbers: np.ndarray, rows: np.ndarray, width: int
) -> Elements:
    """The elements of ``rows`` of one term, in all of which the same columns share a site."""
    first = rows[0].tolist()
    columns = [np.flatnonzero(rows[0] == site).tolist() for site in dict.fromkeys(first)]
    _require_room(structure, letters, columns, len(rows))
    paths = [_paths(structure, "".join(letters[k] for k in of_site)) for of_site in columns]
    count, states = math.prod(map(len, paths)), structure.letters.states
    choices = np.indices([len(x) for x in paths]).reshape(len(paths), count)

    weight, is_kept = np.ones((len(rows), count), complex), np.ones((len(rows), count), bool)
    table = np.full((len(rows), count, 3, width), -1, np.int32)
    picks = np.full((len(rows), count, width), -1)
    for factor, (of_site, own, chosen) in enumerate(zip(columns, paths, choices, strict=True)):
        site = rows[:, of_site[0], None]
        visited = np.array([path.visited for path in own], int).reshape(-1, len(of_site) + 1)
        visited = visited[chosen]
        weight *= np.array([path.weight for path in own])[chosen]
        is_kept &= visited.max(-1) < np.array(structure.states)[site]
        for part, values in enumerate([site, visited[:, -1], visited[:, 0]]):
            table[:, :, part, factor] = values
        for step, column in enumerate(reversed(of_site)):
            if (letter := structure.varying.find(letters[column])) >= 0:
                matrix = letter * len(structure.states) + site
                picks[..., column] = (matrix * states + visited[:, step + 1]) * states
                picks[..., column] += visited[:, step]
    row = np.broadcast_to(numbers[:, None], is_kept.shape)
    return Elements(*(x[is_kept] for x in (row, weight, picks, table)))


def _groups_of_elements(structure: QuditStructure) -> Iterator[Elements]:
    terms = structure.written.terms
    width = max(1, *(len(letters) for letters, _ in terms))
    starts = itertools.accumulate((len(sites) for _, sites in terms), initial=0)
    for (letters, sites), start in zip(terms, starts, strict=False):
        rows = np.array(sites, int).reshape(len(sites), len(letters))
        patterns = [tuple(map(row.index, row)) for row in sites]
        for pattern in dict.fromkeys(patterns):
            alike = np.flatnonzero([x == pattern for x in patterns])
            yield _elements_of_rows(structure, letters, start + alike, rows[alike], width)

    # Each state of each site is listed, so that a uniform field can be taken off.
    site, state = np.nonzero(np.arange(max(structure.states)) < np.c_[list(structure.states)])
    table = np.full((len(site), 3, width), -1, np.int32)
    table[:, :, 0] = np.stack([site, state, state], -1)
    yield Elements(0 * site, 0j * site, np.full((len(site), width), -1), table)


class Halves(NamedTuple):
    """Maps from the values of the ``elements``, and after those their conjugates."""

    elements: Elements
    transitions: Transitions
    hermitian: Map
    """To the Hermitian part of the coefficient of each transition."""
    skew: Map
    """To the rest, which must vanish."""


@functools.lru_cache(maxsize=8)
def halves_of(structure: QuditStructure) -> Halves:
    elements = Elements(*map(np.concatenate, zip(*_groups_of_elements(structure), strict=True)))
    if not elements.weight.imag.any():
        elements = elements._replace(weight=elements.weight.real)
    table, is_adjoint = oriented(elements.table)
    width = max(1, int(np.sum(table[:, 0] >= 0, -1).max()))
    transitions, target = Transitions.distinct(table[..., :width])

    # A diagonal element is its own adjoint, and so stands on both sides.
    own = np.flatnonzero(~is_adjoint)
    conjugated = np.flatnonzero(is_adjoint | transitions.is_diagonal[target])
    source = np.concatenate([own, len(target) + conjugated])
    target = np.concatenate([target[own], target[conjugated]])
    sides = np.repeat([0.5, -0.5], [len(own), len(conjugated)])
    return Halves(
        elements, transitions, Map(source, target, abs(sides)), Map(source, target, sides)
    )


def restricted(linear: Map, chosen: Bool[np.ndarray, " target"]) -> Map:
    """The part of ``linear`` that leads to the ``chosen`` targets, which are numbered anew."""
    entries = chosen[linear.target]
    target = (np.cumsum(chosen) - 1)[linear.target[entries]]
    return Map(linear.source[entries], target, linear.weight[entries])


class QuditExpansion(NamedTuple):
    """The transitions that a model keeps, with the maps to their coefficients."""

    diagonal: Transitions
    flipping: Transitions
    to_diagonal: Map
    to_flipping: Map
    vanishing: Map
    """The map to what must be zero: the part that is not Hermitian, and any that is dropped."""
    n_vanishing: int


def breaking(transitions: Transitions, modulus: int) -> Bool[np.ndarray, " transition"]:
    """Which transitions change the sum of the states modulo ``modulus``, or for 0 at all."""
    changes = transitions.changes.sum(-1)
    return (changes % modulus if modulus else changes) != 0


@functools.lru_cache(maxsize=8)
def qudit_expansion(structure: QuditStructure, modulus: int) -> QuditExpansion:
    """The expansion of a model that keeps the sum of its states modulo ``modulus``."""
    _, transitions, hermitian, skew = halves_of(structure)
    is_dropped, is_diagonal = breaking(transitions, modulus), transitions.is_diagonal
    is_flipping = ~is_diagonal & ~is_dropped
    dropped = restricted(hermitian, is_dropped)
    dropped = dropped._replace(target=dropped.target + len(transitions))
    return QuditExpansion(
        Transitions(transitions.table[is_diagonal]),
        Transitions(transitions.table[is_flipping]),
        restricted(hermitian, is_diagonal),
        restricted(hermitian, is_flipping),
        Map(*map(np.concatenate, zip(skew, dropped, strict=True))),
        len(transitions) + int(is_dropped.sum()),
    )
