"""Products of |a><b| on a few sites: the one form to which every sum of qudit terms is brought."""

import functools
import itertools
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Int

from jaxflow.geometry.lattice import Sites

Move = tuple[tuple[int, int], ...]
"""The sites that a transition changes, each with the number of states by which it does."""


class Transitions:
    """A list of products of |after><before|. It can be hashed, and so be a static argument.

    Each lists its sites in ascending order. A short one is filled up with -1 in all three tables.
    """

    def __init__(self, table: Int[np.ndarray, "transition 3 factor"]) -> None:
        self.table = np.ascontiguousarray(table, np.int32)
        self.sites, self.after, self.before = self.table.swapaxes(0, 1)
        self._hash = hash(self.table.tobytes())

    @classmethod
    def distinct(
        cls, table: Int[np.ndarray, "entry 3 factor"]
    ) -> tuple[Self, Int[np.ndarray, " entry"]]:
        """The distinct transitions in ``table``, and the number of each entry among them."""
        flat = table.reshape(len(table), 3 * table.shape[-1])
        order = np.lexsort(flat.T[::-1])
        is_new = np.any(np.diff(flat[order], axis=0, prepend=-2) != 0, -1)
        numbers = np.empty(len(table), int)
        numbers[order] = np.cumsum(is_new) - 1
        return cls(table[order[is_new]]), numbers

    def __len__(self) -> int:
        return len(self.table)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        same_kind = isinstance(other, Transitions)
        return self is other or (same_kind and np.array_equal(self.table, other.table))  # type: ignore[attr-defined]

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        return type(self), (self.table,)  # another process hashes bytes otherwise

    def __repr__(self) -> str:
        return f"Transitions({len(self)})"

    @property
    def changes(self) -> Int[np.ndarray, "transition factor"]:
        """By how many states each transition raises each of its sites."""
        return self.after - self.before

    @property
    def is_diagonal(self) -> Bool[np.ndarray, " transition"]:
        return np.count_nonzero(self.changes, -1) == 0

    @functools.cached_property
    def moves(self) -> tuple[Move, ...]:
        """What each transition changes."""
        rows = zip(self.sites.tolist(), self.changes.tolist(), strict=True)
        return tuple(tuple(x for x in zip(*row, strict=True) if x[1]) for row in rows)

    @functools.cached_property
    def flipped(self) -> tuple[Sites, ...]:
        """The sites that each transition changes."""
        return tuple(tuple(site for site, _ in move) for move in self.moves)

    @functools.cached_property
    def supports(self) -> tuple[Sites, ...]:
        """All the sites on which each transition acts."""
        return tuple(tuple(site for site in row if site >= 0) for row in self.sites.tolist())

    @functools.cached_property
    def links(self) -> set[tuple[int, int]]:
        """Each pair of sites on which one of the transitions acts."""
        return {pair for sites in set(self.supports) for pair in itertools.combinations(sites, 2)}


class Oriented(NamedTuple):
    table: Int[np.ndarray, "entry 3 factor"]
    is_adjoint: Bool[np.ndarray, " entry"]
    """Whether an entry was replaced by its adjoint."""


def oriented(table: Int[np.ndarray, "entry 3 factor"]) -> Oriented:
    """The entries with their sites in ascending order, each as itself or as its adjoint.

    Of those two the one is kept that lowers the first site that it changes. Its elements lie above
    the diagonal. Factors whose site is -1 are dropped.
    """
    table = np.where(table[:, :1] < 0, -1, table)
    order = np.argsort(table[:, 0].astype(np.uint32), -1, kind="stable")  # -1 comes last
    table = np.take_along_axis(table, order[:, None], -1)
    changes = table[:, 1] - table[:, 2]
    is_adjoint = changes[np.arange(len(table)), np.argmax(changes != 0, -1)] > 0
    return Oriented(np.where(is_adjoint[:, None, None], table[:, [0, 2, 1]], table), is_adjoint)
