"""The sites of an effective model: where they lie, their states, and the letters of their terms."""

import dataclasses
import functools
import itertools
import string
from collections.abc import Sequence

import numpy as np
from jaxtyping import Inexact

from jaxflow.effective.charges import ChargedSite
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.groups import Grouping
from jaxflow.geometry.lattice import Lattice
from jaxflow.spins.catalogue import LETTERS
from jaxflow.spins.letters import Letters
from jaxflow.spins.operator_basis import SPIN_LETTERS, site_basis
from jaxflow.spins.qudit_space import QuditSpace
from jaxflow.spins.space import Space

_MOST_KEPT_STATES = 16
"""A site with more states has too many operators to list."""
_FIRST_FURTHER_LETTER = 0x100
"""After the capitals, the letters of the basis go on through Unicode from here."""


@dataclasses.dataclass(frozen=True)
class RemainingSites:
    """The sites on which the terms of an effective model, or of an l-bit, act."""

    numbers: tuple[int, ...]
    """Which sites or groups of the full model they are."""
    lattice: Lattice
    states: tuple[int, ...]
    fermionic: bool = False
    inherited: Letters | None = None
    """For qudits, the letters of the full model on the states that are kept."""

    @classmethod
    def all_of(cls, basis: Space) -> "RemainingSites":
        """Every site of a model of spins or fermions."""
        return cls(tuple(range(basis.n_sites)), basis.lattice, basis.states, basis.fermionic)

    @classmethod
    def of(
        cls, sites: Sequence[ChargedSite], grouping: Grouping, graph: Graph, basis: Space
    ) -> "RemainingSites":
        """The ``sites`` that keep two states or more. ``graph`` joins them by the terms."""
        numbers = tuple(k for k, site in enumerate(sites) if site.remains)
        states = tuple(len(sites[k].kept) for k in numbers)
        if (most := max(states, default=0)) > _MOST_KEPT_STATES:
            raise ValueError(
                f"A site keeps {most} states, and an effective model takes up to "
                f"{_MOST_KEPT_STATES}; lower up_to, or give more states a charge."
            )
        lattice = _lattice_of(numbers, grouping.lattice_of_groups, graph)
        inherited = _inherited_letters([sites[k] for k in numbers], basis) if most > 2 else None
        return cls(numbers, lattice, states, inherited=inherited)

    @property
    def most_states(self) -> int:
        """The states by which the codes of ``spins/operator_basis.py`` are counted."""
        return max(self.states, default=2)

    @property
    def are_qudits(self) -> bool:
        return self.most_states > 2

    @functools.cached_property
    def letter_of_code(self) -> str:
        """The letter of each operator of the basis."""
        if self.inherited is None:
            return SPIN_LETTERS
        further = map(chr, itertools.count(_FIRST_FURTHER_LETTER))
        letters = itertools.chain(string.ascii_uppercase, further)
        unused = (letter for letter in letters if letter not in self.inherited.names)
        return " " + "".join(itertools.islice(unused, self.most_states**2 - 1))

    @functools.cached_property
    def matrices(self) -> dict[str, Inexact[np.ndarray, "state state"]]:
        """The matrix of each letter that a user can name."""
        if self.inherited is None:
            return {letter: np.array(matrix) for letter, matrix in LETTERS.items()}
        basis = zip(self.letter_of_code[1:], site_basis(self.most_states)[1:], strict=True)
        return self.inherited.matrices | dict(basis)

    def describe(self) -> str:
        """For example ``"12 spins 1/2"``."""
        kind = "fermion modes" if self.fermionic else "spins 1/2"
        return f"{len(self.numbers)} {'qudits' if self.are_qudits else kind}"


def _lattice_of(numbers: tuple[int, ...], whole: Lattice, graph: Graph) -> Lattice:
    """Where the sites lie. Off a chain, two are also neighbours across a site that is dropped."""
    count = len(numbers)
    if count == whole.n_sites:
        return whole
    if count < 2 or (whole.has_axes and len(whole.shape) == 1):
        return Lattice.chain(count, whole.periodic and count > 2)
    remains = np.isin(np.arange(whole.n_sites), numbers)
    of_remaining = graph.adjacency[remains]
    to_dropped = of_remaining[:, ~remains]
    pairs = np.stack((of_remaining[:, remains] + to_dropped @ to_dropped.T).nonzero(), -1)
    bonds = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
    positions = getattr(whole, "positions", None)
    return Graph(bonds, count, None if positions is None else positions[remains])


def _inherited_letters(sites: Sequence[ChargedSite], basis: Space) -> Letters:
    """The letters of the full model, if all sites keep the same of its states, and otherwise n."""
    longest = max((site.kept for site in sites), key=len)
    are_alike = all(site.kept == longest[: len(site.kept)] for site in sites)
    is_grouped = len(sites[0].member_states) > 1
    if isinstance(basis, QuditSpace) and basis.alphabet and are_alike and not is_grouped:
        kept = np.ix_(longest, longest)
        return Letters.of({k: x[kept] for k, x in basis.letters.matrices.items()}, len(longest))
    return Letters.of({"n": np.diag(np.arange(len(longest), dtype=float))}, len(longest))
