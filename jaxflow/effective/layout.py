"""Which configurations of a cluster flow together, and where their elements stand.

Only the sectors that hold a kept configuration are listed. They are split further into the sets
that H connects, which finds any other conserved number, such as the total spin of fermions. Each
set is filled up to one of a few sizes, so that few programs are compiled.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse import csgraph, csr_array

from jaxflow.effective.charges import ChargedSite, largest_sector, wanted_sectors
from jaxflow.effective.transform import BYTES_PER_ELEMENT, Transform, transform_of
from jaxflow.hamiltonians.blocks import first_fit
from jaxflow.solver.blocks import cost_of_blocks
from jaxflow.spins.operator_basis import Codes
from jaxflow.spins.space import Space
from jaxflow.support.integer_rows import find_rows
from jaxflow.support.machine import Fits, largest_count, require_memory
from jaxflow.support.sizes import power_of_two_below

_SHARED_SIDE = 16
"""Smaller sets share a matrix of this side."""
_SIDE_STEP = 8


class Stack(NamedTuple):
    """Matrices of one side. An index of -1 stands for a zero."""

    elements: Int[np.ndarray, "matrix row column"]
    """Where each element stands in the ``listed_elements`` of H."""
    charges: Int[np.ndarray, "matrix row"]
    is_wanted: Bool[np.ndarray, "matrix row"]


class OperatorLayout(NamedTuple):
    """How an operator is rotated along with H, and turned into terms."""

    sectors: list[Space]
    elements: Int[np.ndarray, "configuration configuration"]
    """Where each element of its matrix stands in its ``listed_elements``, or -1."""
    rotated: Int[np.ndarray, " element"]
    """The elements that may not vanish, counted through the matrix of the kept configurations."""
    transform: Transform


class Layout(NamedTuple):
    """The tables for the clusters that have the same terms and the same charges."""

    sectors: list[Space]
    stacks: list[Stack]
    kept_elements: Int[np.ndarray, " element"]
    """The elements of H between kept configurations, counted through all the stacks."""
    transform: Transform
    kept_rows: Int[np.ndarray, "kept configuration"]
    """The rows of U that belong to kept configurations, counted in the same way, or -1."""
    operators: list[OperatorLayout]

    def cost(self, dtype: np.dtype) -> int:
        """The bytes that one cluster takes while it flows."""
        numbers = sum(8 * stack.elements.size for stack in self.stacks)
        numbers += sum(4 * operator.elements.size for operator in self.operators)
        return np.dtype(dtype).itemsize * numbers


class _Elements(NamedTuple):
    """The elements of a model between some configurations."""

    row: Int[np.ndarray, " element"]
    column: Int[np.ndarray, " element"]
    source: Int[np.ndarray, " element"]
    """The place of each among the ``listed_elements``."""

    @classmethod
    def of(cls, sectors: Sequence[Space], digits: Int[np.ndarray, "chosen site"]) -> "_Elements":
        """Each sector lists its diagonal, its edges, and then their conjugates."""
        rows, columns = [], []
        for sector in sectors:
            places, (u, v) = find_rows(digits, sector.digits().T), sector.edges()
            rows += [places, places[u], places[v]]
            columns += [places, places[v], places[u]]
        row, column = np.concatenate(rows), np.concatenate(columns)
        source = np.flatnonzero((row >= 0) & (column >= 0))
        return cls(row[source], column[source], source)

    def pattern(self, size: int) -> csr_array:
        """The sparse matrix that holds 1 more than the ``source`` of each element."""
        return csr_array((self.source + 1, (self.row, self.column)), (size, size))


def _require_room(size: int, sites: Sequence[ChargedSite], basis: Space) -> None:
    """Refuse a cluster of ``sites`` that needs ``size`` bytes, if those are too many."""

    def remedy(fits: Fits) -> str:
        asked = largest_sector(sites, basis) ** 2
        most = largest_count(
            len(sites), lambda k: fits(largest_sector(sites[:k], basis) ** 2, asked)
        )
        return f"It fits with up to {most} sites in a cluster; use scheme=Clusters or Windows."

    require_memory(size, f"The flow of a cluster of {len(sites)} sites", remedy, on_host=True)


def _bytes_to_flow(rows: int) -> int:
    return 2 * cost_of_blocks(rows, np.dtype(float)).work


def _side_for(size: int) -> int:
    step = max(power_of_two_below(size) // _SIDE_STEP, _SIDE_STEP)
    return -(-size // step) * step


def _packed(sets: list[np.ndarray]) -> list[Int[np.ndarray, "matrix row"]]:
    """For each side, the configuration in each row of each matrix, or -1 for none."""
    by_side: dict[int, list[list[int]]] = {}
    filled: list[int] = []
    for members in sorted(sets, key=len, reverse=True):
        side = max(_side_for(len(members)), _SHARED_SIDE)
        matrices = by_side.setdefault(side, [])
        number = first_fit(filled, len(members), side) if side == _SHARED_SIDE else len(matrices)
        if number == len(matrices):
            matrices.append([])
        matrices[number] += members.tolist()
    return [
        np.array([rows + [-1] * (side - len(rows)) for rows in matrices])
        for side, matrices in by_side.items()
    ]


def _stack(
    rows: Int[np.ndarray, "matrix row"], pattern: csr_array, charges: np.ndarray, up_to: int
) -> Stack:
    is_used = rows >= 0
    sources = np.array([pattern[x][:, x].toarray() for x in np.maximum(rows, 0)])
    elements = (sources * (is_used[:, :, None] & is_used[:, None]) - 1).astype(np.int32)
    return Stack(elements, charges[rows].astype(np.int32), is_used & (charges[rows] <= up_to))


def _places_in_stacks(
    packed: list[np.ndarray], size: int
) -> tuple[Int[np.ndarray, " configuration"], Int[np.ndarray, " configuration"]]:
    """Where the row of each configuration begins among all the elements, and its column."""
    starts, columns, offset = np.zeros(size, int), np.zeros(size, int), 0
    for rows in packed:
        side, used = rows.shape[1], np.flatnonzero(rows >= 0)
        starts[rows.flat[used]] = offset + used * side
        columns[rows.flat[used]] = used % side
        offset += rows.size * side
    return starts, columns


def _states_of_sites(
    sites: Sequence[ChargedSite], digits: Int[np.ndarray, "configuration member"]
) -> Int[np.ndarray, "configuration site"]:
    by_site = np.split(digits.T, len(sites))
    pairs = zip(by_site, sites, strict=True)
    return np.stack([np.ravel_multi_index(tuple(x), site.member_states) for x, site in pairs], -1)


class _KeptConfigurations(NamedTuple):
    """The configurations of a cluster whose total charge is at most ``up_to``."""

    sites: Sequence[ChargedSite]
    states: Int[np.ndarray, "kept site"]
    most_states: int

    def transform(self, is_element: Bool[np.ndarray, "kept kept"]) -> tuple[Transform, Codes]:
        """The map from the elements that may not vanish to the terms on the sites that remain."""
        remaining = [(k, site) for k, site in enumerate(self.sites) if site.remains]
        digits = np.zeros((len(self.states), len(remaining)), np.int16)
        for place, (k, site) in enumerate(remaining):
            digits[:, place] = np.searchsorted(site.kept, self.states[:, k])
        charges = [[site.charges[state] for state in site.kept] for _, site in remaining]
        row, column = np.nonzero(is_element)
        up_to = self.sites[0].up_to
        return transform_of(digits[row], digits[column], charges, up_to, self.most_states)


@functools.lru_cache(maxsize=256)
def layout_of(
    sites: tuple[ChargedSite, ...], spaces: tuple[Space, ...], most_states: int
) -> tuple[Layout, list[Codes]]:
    """The layout of a cluster, and the products that H and each operator have on it.

    Args:
        sites: The sites of the cluster.
        spaces: The configurations of the cluster, with the flips of H and then of each operator.
        most_states: The most states that any site of the effective model has.
    """
    sectors, up_to = wanted_sectors(sites, spaces[0]), sites[0].up_to
    # A further conserved number splits a sector into about as many parts as there are sites.
    fewest_rows = max(sector.size for sector in sectors) // len(sites)
    _require_room(_bytes_to_flow(fewest_rows), sites, spaces[0])
    digits = np.concatenate([sector.digits().T for sector in sectors])
    states = _states_of_sites(sites, digits)
    charges = sum(np.array(site.charges)[states[:, k]] for k, site in enumerate(sites))
    assert isinstance(charges, np.ndarray)
    kept = np.flatnonzero(charges <= up_to)

    pattern = _Elements.of(sectors, digits).pattern(len(digits))
    part = csgraph.connected_components(pattern, directed=False)[1]
    sets = [np.flatnonzero(part == number) for number in np.unique(part[kept])]
    flowing = np.concatenate(sets) if spaces[1:] else np.zeros(0, int)
    # An operator may join any two kept configurations, and H only those of one set.
    n_elements = len(kept) ** 2 if spaces[1:] else int(np.sum(np.bincount(part[kept]) ** 2))
    size = BYTES_PER_ELEMENT * n_elements + 32 * (len(kept) ** 2 + len(flowing) ** 2)
    _require_room(size + _bytes_to_flow(max(map(len, sets))), sites, spaces[0])
    packed = _packed(sets)
    stacks = [_stack(rows, pattern, charges, up_to) for rows in packed]
    starts, columns = _places_in_stacks(packed, len(digits))

    configurations = _KeptConfigurations(sites, states[kept], most_states)
    is_element = (part[kept, None] == part[kept]) & (charges[kept, None] == charges[kept])
    transform, products = configurations.transform(is_element)
    kept_elements = (starts[kept, None] + columns[kept])[is_element]

    is_reached = part[kept, None] == part[flowing]
    kept_rows = np.where(is_reached, starts[kept, None] + columns[flowing], -1)
    operators, all_products = [], [products]
    for space in spaces[1:]:
        own = [space] if len(space.sectors()) == 1 else _sectors_holding(space, digits[flowing])
        sources = _Elements.of(own, digits[flowing]).pattern(len(flowing))
        reach = csr_array(is_reached)
        is_element = (reach @ sources.astype(bool) @ reach.T).toarray()
        of_operator, products = configurations.transform(is_element)
        elements = sources.toarray().astype(np.int32) - 1
        operators.append(OperatorLayout(own, elements, np.flatnonzero(is_element), of_operator))
        all_products.append(products)
    return Layout(sectors, stacks, kept_elements, transform, kept_rows, operators), all_products


def _sectors_holding(space: Space, digits: Int[np.ndarray, "configuration site"]) -> list[Space]:
    numbers = np.unique(space.sector_number(space.n_up_of(space.spins_of(digits))))
    return [space.numbered_sector(number) for number in numbers.tolist()]
