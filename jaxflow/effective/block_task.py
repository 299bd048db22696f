"""The task of ``effective_model``: each cluster flows to blocks, and its lowest become terms."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import (
    AnyArray,
    constant,
    gather,
    library,
    namespace,
    numpy_or_compiled,
    plain,
    take,
)
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.effective.charges import ChargedSite
from jaxflow.effective.layout import Layout, layout_of
from jaxflow.effective.listing import AlikeClusters, ListedTerms
from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.term_task import TermTask
from jaxflow.geometry.covers import Cover, Family, counted_clusters
from jaxflow.geometry.groups import GroupedFamily
from jaxflow.models.base import Model, Populations
from jaxflow.models.static import StaticModel
from jaxflow.solver.blocks import Blocks, ChargedMatrix, Stopping, flow_to_blocks
from jaxflow.solver.status import Status
from jaxflow.spins.operator_basis import Codes
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Measured, Values
from jaxflow.sums.task import Batch
from jaxflow.support.arguments import is_traced
from jaxflow.support.integer_rows import distinct_rows

_LARGEST_ANGLE = np.arcsin(3**-0.5)
"""A state that turns further towards one of another charge gives a third of its weight to it."""
_ANGLE_TOL = 1e-8
"""The angle that is left enters the terms of H as its square."""
_ANGLE_TOL_OF_OPERATORS = 1e-11
"""The angle that is left enters the terms of other operators to first order."""
_STEPS_PER_DECADE = 9
"""A flow that is slower has blocks that all but touch, and that overlap in a larger cluster."""
_ROUND_OFFS = 4
"""A coefficient of one cluster is right to about so many last digits of its largest element."""


class Kinds(NamedTuple):
    """The sites of the full model, and those that remain of them."""

    sites: tuple[ChargedSite, ...]
    remaining: RemainingSites

    def layout(self, groups: Sequence[int], spaces: Sequence[Space]) -> tuple[Layout, list[Codes]]:
        """``layout_of`` the cluster of these ``groups``, whose family is cut out in ``spaces``."""
        sites = tuple(self.sites[group] for group in groups)
        states = [count for site in sites for count in site.member_states]
        own = tuple(space.with_states(states) for space in spaces)
        return layout_of(sites, own, self.remaining.most_states)


@functools.lru_cache(maxsize=2)
def listed_terms(
    kinds: Kinds, covers: tuple[Cover, ...], spaces: tuple[tuple[Space, ...], ...]
) -> list[ListedTerms]:
    """The terms of H and of each operator. ``spaces`` has those of each of ``counted_clusters``."""
    index = {site: k for k, site in enumerate(dict.fromkeys(kinds.sites))}
    kind_of_site = np.array([index[site] for site in kinds.sites])
    remains = np.array([site.remains for site in kinds.sites])
    new_number = np.cumsum(remains) - 1
    found: list[list[AlikeClusters]] = [[] for _ in spaces[0]]
    for (family, counts), own in zip(counted_clusters(covers).items(), spaces, strict=True):
        assert isinstance(family, GroupedFamily)
        clusters = np.flatnonzero(counts)
        examples, kind = distinct_rows(kind_of_site[family.groups[clusters]])
        for k, groups in enumerate(family.groups[clusters[examples]]):
            alike = clusters[kind == k]
            sites = new_number[family.groups[alike][:, remains[groups]]]
            for of_operator, products in zip(found, kinds.layout(groups, own)[1], strict=True):
                of_operator.append(AlikeClusters(family, alike, sites, products))
    return [ListedTerms(of_operator, kinds.remaining.most_states) for of_operator in found]


def _with_zero(values: list[AnyArray]) -> Inexact[AnyArray, "system element"]:
    """The ``values`` of each system in one row, followed by the zero that the index -1 picks."""
    xp, count = namespace(values[0]), len(values[0])
    rows = [x.reshape(count, np.prod(x.shape[1:], dtype=int)) for x in values]
    return xp.concatenate([*rows, xp.zeros((count, 1), values[0].dtype)], -1)


def _listed_elements(models: StaticModel, sectors: list[Space]) -> Inexact[Array, "system element"]:
    """For each sector in turn the diagonal, the elements on its edges, and their conjugates."""
    by_sector = [models.elements(sector) for sector in sectors]
    return _with_zero([x for diagonal, edges in by_sector for x in (diagonal, edges, edges.conj())])


@numpy_or_compiled
def _matrices(models: StaticModel, layout: Layout) -> list[ChargedMatrix]:
    listed = _listed_elements(models, layout.sectors)
    xp = namespace(listed)

    def for_each(table: AnyArray) -> AnyArray:
        return xp.broadcast_to(table, (len(listed), *table.shape))

    return [
        ChargedMatrix(
            take(listed, stack.elements), for_each(stack.charges), for_each(stack.is_wanted)
        )
        for stack in layout.stacks
    ]


@numpy_or_compiled
def _coefficients(
    ends: list[Blocks], operators: list[StaticModel], layout: Layout
) -> tuple[Values, Float[Array, "system operator"], Int[Array, " system"]]:
    """The coefficients of H and of each operator, their round-offs, and the worst status."""
    H = _with_zero([end.H for end in ends])
    xp = namespace(H)
    last_digit = _ROUND_OFFS * np.finfo(H.dtype).eps
    coefficients = [layout.transform(take(H, layout.kept_elements))]
    round_offs = [last_digit * abs(constant(H)).max(-1)]
    for operator, own in zip(operators, layout.operators, strict=True):
        rows = take(_with_zero([end.U for end in ends]), layout.kept_rows)
        listed = _listed_elements(operator, own.sectors)
        rotated = rows @ take(listed, own.elements) @ rows.conj().swapaxes(1, 2)
        coefficients.append(own.transform(take(_with_zero([rotated]), own.rotated)))
        round_offs.append(_ROUND_OFFS * _ANGLE_TOL_OF_OPERATORS * abs(constant(listed)).max(-1))

    status = xp.concatenate([end.status for end in ends], -1).max(-1)
    angle = xp.concatenate([end.largest_angle for end in ends], -1).max(-1)
    overlaps = (angle > _LARGEST_ANGLE) | (status == Status.MAX_STEPS.value)
    status = xp.where(overlaps, Status.BLOCKS_OVERLAP.value, status)
    return coefficients, xp.stack(round_offs, -1), status.astype(np.int32)


def _without_repeats(systems: PyTree) -> tuple[PyTree, Int[np.ndarray, " system"] | slice]:
    """The distinct ``systems``, and the place of each system among them. Traced ones all stay."""
    if is_traced(systems):
        return systems, slice(None)
    numbers = np.hstack([np.asarray(leaf) for leaf in jax.tree.leaves(systems)]) + 0
    numbers = np.ascontiguousarray(numbers)
    as_bytes = numbers.view(f"V{numbers[0].nbytes}")[:, 0]
    _, first, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    return jax.tree.map(functools.partial(gather, index=first), systems), place


@dataclasses.dataclass(frozen=True)
class BlockTask(TermTask):
    """``per_realization`` holds the operators that are rotated along, as models."""

    per_realization: list[Model]
    kinds: Kinds
    outside: Populations
    """The state in which a cluster sees the sites around it."""

    def cut(self, family: Family) -> Model:
        return self.problem.model.cut(family, self.outside)

    def _layout(self, batch: Batch, operators: list[Model]) -> Layout:
        assert isinstance(batch.family, GroupedFamily)
        spaces = [model.basis for model in (batch.systems.models, *operators)]
        return self.kinds.layout(batch.family.groups[batch.cluster[0]], spaces)[0]

    def bytes_to_solve(self, batch: Batch) -> int:
        return self._layout(batch, []).cost(batch.systems.models.dtype)

    def solve(self, batch: Batch) -> Measured:
        chosen = batch.realization, batch.cluster
        operators = [
            operator.cut(batch.family, self.outside)[chosen] for operator in self.per_realization
        ]
        layout, progress = self._layout(batch, operators), batch.systems.progress
        angle_tol = np.float64(_ANGLE_TOL_OF_OPERATORS if operators else _ANGLE_TOL)
        stopping = Stopping(angle_tol, np.int32(-_STEPS_PER_DECADE * np.log10(angle_tol)))

        def of_piece(piece: tuple[StaticModel, list[StaticModel]]) -> PyTree:
            models, own_operators = piece
            ends = [
                flow_to_blocks(matrices, stopping, bool(operators), progress and k == 0)
                for k, matrices in enumerate(_matrices(models, layout))
            ]
            return _coefficients(ends, own_operators, layout)

        distinct, place = _without_repeats((batch.systems.models, operators))
        cost = Cost(layout.cost(batch.systems.models.dtype))
        found = plain(over_pieces(of_piece, distinct, distinct[0].batch_shape, cost, progress))
        xp = library(found)
        return self.measured(batch, *jax.tree.map(lambda x: xp.asarray(x)[place], found))
