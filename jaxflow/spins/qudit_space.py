"""The configurations of a qudit model, and the elements of its transitions between them."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Float, Inexact, Int

from jaxflow.spins.counting import Digits
from jaxflow.spins.edges import Edges
from jaxflow.spins.letters import Letters, Matrix, Spread, spread_of
from jaxflow.spins.space import Action, Space
from jaxflow.spins.transitions import Move, Transitions

_FEWEST_OF_A_BOSON = 3
"""A site with fewer states is a qubit or a hard-core boson, and nothing of it is cut off."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class QuditSpace(Space):
    """A ``Space`` whose sites have any number of states."""

    moves: tuple[Move, ...]
    """What the model's terms do to a configuration v, to give a configuration u < v."""
    letters: Letters
    keeps_parity: bool = False
    """Whether the moves keep the parity of the sum of the states, though not that sum."""

    def with_moves(self, transitions: Transitions) -> Self:
        """This space, joined by what the off-diagonal ``transitions`` do."""
        moves = tuple(sorted(set(transitions.moves)))
        return dataclasses.replace(self, moves=moves, flips=tuple(sorted(set(transitions.flipped))))

    @property
    def modulus(self) -> int:
        """The sum of the states is conserved modulo this, or whole if this is 0."""
        return 0 if self.conserving else 1 + self.keeps_parity

    @property
    def is_chain(self) -> bool:
        return False

    @property
    def z(self) -> Float[np.ndarray, " state"]:
        return self.letters.z

    @property
    def alphabet(self) -> str:
        return self.letters.names

    @property
    def cut_off_sites(self) -> tuple[int, ...]:
        if not self.letters.of_bosons:
            return ()
        return tuple(k for k, states in enumerate(self.qudits) if states >= _FEWEST_OF_A_BOSON)

    def sector_number(self, n_up: Int[np.ndarray, "*batch"]) -> Int[np.ndarray, "*batch"]:
        return n_up % 2 if self.keeps_parity else super().sector_number(n_up)

    def numbered_sector(self, number: int) -> Self:
        if self.keeps_parity:
            return dataclasses.replace(self, parity=number)
        return super().numbered_sector(number)

    def sectors(self) -> list[Self]:
        if self.keeps_parity and self.parity is None:
            return [self.numbered_sector(0), self.numbered_sector(1)]
        return super().sectors()

    def largest_sector(self) -> Self:
        return self.sectors()[0] if self.keeps_parity else super().largest_sector()

    @functools.cached_property
    def n_edges(self) -> int:
        return sum(map(self._count_starts, self.moves))

    def _count_starts(self, move: Move) -> int:
        """The number of configurations that ``move`` takes to another one."""
        states = list(self.qudits)
        for site, change in move:
            states[site] -= abs(change)
        lowest = sum(max(-change, 0) for _, change in move)
        if min(states) < 1 or (self.n_up is not None and self.n_up < lowest):
            return 0
        total = None if self.n_up is None else self.n_up - lowest
        parity = None if self.parity is None else (self.parity - lowest) % 2
        return Digits(tuple(sorted(states)), total, parity).size()

    def edges(self) -> Edges:
        return _edges(self)[0]

    def can_move(self, spins: Float[np.ndarray, "*batch site"]) -> bool:
        for move, direction in itertools.product(self.moves, (1, -1)):
            sites, changes = np.array(move).T
            moved = spins[..., sites] + direction * changes
            if np.any(np.all((moved >= 0) & (moved < [self.qudits[k] for k in sites]), -1)):
                return True
        return False

    def action(self, letters: str, sites: Sequence[int]) -> Action:
        states = [self.qudits[k] for k in sites]
        return self.action_of_matrices(self.letters.on_each_site(letters, sites, states))

    def action_of_matrices(self, factors: dict[int, Matrix]) -> Action:
        """What the product of ``factors``, one matrix for each of some sites, does."""
        digits, targets, weights = self.digits(), [], []
        bands = [np.unique(np.subtract(*np.nonzero(x))).tolist() for x in factors.values()]
        for changes in itertools.product(*bands):
            if len(self.sectors()) == 1 and self.sector_number(np.array(sum(changes))) != 0:
                continue  # it leaves the one sector
            v, u = _moved(self, digits, tuple(zip(factors, changes, strict=True)))
            elements = [
                matrix[digits[site, u], digits[site, v]] for site, matrix in factors.items()
            ]
            targets.append(np.zeros(self.size, int))
            weights.append(np.zeros(self.size, np.result_type(*elements)))
            targets[-1][v], weights[-1][v] = u, np.prod(elements, 0)
        if not targets:
            return Action(np.zeros((1, self.size), int), np.zeros((1, self.size)))
        return Action(np.array(targets), np.array(weights))

    def spread(self, letters: str, sites: Sequence[int]) -> Spread:
        ranks = tuple(map(list(sites).index, sites))
        return _spread(self.letters, letters, ranks, tuple(self.qudits[k] for k in sites))


@functools.lru_cache(maxsize=256)
def _spread(known: Letters, letters: str, sites: tuple, states: tuple) -> Spread:
    return spread_of(list(known.on_each_site(letters, sites, states).values()))


def _moved(
    basis: QuditSpace, digits: Int[np.ndarray, "site configuration"], move: Move
) -> tuple[Int[np.ndarray, " start"], Int[np.ndarray, " start"]]:
    """The configurations on which ``move`` can act, and those that it makes of them."""
    is_start, is_end = np.ones((2, basis.size), bool)
    for site, change in move:
        is_start &= (digits[site] >= -change) & (digits[site] < basis.qudits[site] - change)
        is_end &= (digits[site] >= change) & (digits[site] < basis.qudits[site] + change)
    # A move keeps the order of the configurations, so the k-th start goes to the k-th end.
    return np.flatnonzero(is_start), np.flatnonzero(is_end)


@functools.lru_cache(maxsize=64)
def _edges(basis: QuditSpace) -> tuple[Edges, dict[Move, slice]]:
    """The edges of each move in turn, and where those of each move stand."""
    digits, (u, v) = basis.digits(), np.empty((2, basis.n_edges), np.int32)
    places, stop = {}, 0
    for move in basis.moves:
        starts, ends = _moved(basis, digits, move)
        places[move] = slice(stop, stop := stop + len(starts))
        v[places[move]], u[places[move]] = starts, ends
    return Edges(u, v), places


@functools.lru_cache(maxsize=128)
def elements_of(transitions: Transitions, basis: QuditSpace) -> Inexact[np.ndarray, "2 entry"]:
    """Each transition with each element that it adds to: a configuration, or else an edge."""
    basis.require_room_to_list(24 * len(set(transitions.supports)))
    digits, everything = basis.digits(), np.arange(basis.size)
    entries = [np.zeros((2, 0), int)]
    rows = zip(transitions.supports, transitions.before.tolist(), transitions.moves, strict=True)
    for number, (sites, before, move) in enumerate(rows):
        elements = columns = everything
        if move:
            edges, places = _edges(basis)
            elements = np.arange(places[move].start, places[move].stop)
            columns = edges.v[places[move]]
        for site, digit in zip(sites, before, strict=False):
            matches = digits[site, columns] == digit
            elements, columns = elements[matches], columns[matches]
        entries.append(np.stack([np.full(len(elements), number), elements]))
    return np.concatenate(entries, 1)
