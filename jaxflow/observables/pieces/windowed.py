"""Dynamics of large systems: each window evolves alone, and the windows are added up."""

import abc
import collections
import functools
import math
from collections.abc import Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Num

from jaxflow.batches.arrays import gather
from jaxflow.batches.planner import Cost, over_pieces, side_by_side
from jaxflow.geometry.boxes import Boxes
from jaxflow.models.base import Model
from jaxflow.observables.pieces import evolution
from jaxflow.observables.pieces.evolution import Evolved, Method, Times
from jaxflow.observables.pieces.measures import Correlations, Entropy, Magnetization, Measure
from jaxflow.results.models import FlowResult
from jaxflow.schemes.exact import Exact
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced

Entries = tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"], Int[np.ndarray, " entry"]]


class Quantity(abc.ABC):
    """A list of numbers at each time, each of which any window that holds its sites can give."""

    spins: Float[Array, " site"] | None
    """The product state at t = 0, or None for infinite temperature."""
    size: int

    @abc.abstractmethod
    def entries(self, boxes: Boxes) -> Entries:
        """For each number that a box gives: the box, its place there, and its place in the list."""

    def variant(self, sites: Int[np.ndarray, " site"]) -> Hashable:
        """Boxes that agree in this are measured alike."""
        return None

    @abc.abstractmethod
    def measure(self, basis: Space, variant: Hashable) -> Measure: ...

    def of_whole(
        self, values: Array, basis: Space, rank: int
    ) -> Float[Array, "*batch time number"]:
        """The list, from what ``of_systems`` gives for the whole model with ``rank`` batch axes."""
        _, place, _ = self.entries(Boxes(basis.lattice, basis.lattice.shape))
        return gather(values.reshape(*values.shape[: rank + 1], -1), (..., place))

    def of_systems(
        self,
        model: Model,
        basis: Space,
        method: Method,
        times: Times,
        sites: Int[np.ndarray, "*boxes site"],
        result: FlowResult | None = None,
    ) -> Evolved:
        """On systems that consist of these ``sites`` and share a sector and a variant."""
        if self.spins is None:
            return evolution.autocorrelations(model, basis, method, times)
        starts = basis.position(gather(self.spins, sites))
        starts = (jnp if is_traced(starts) else np).broadcast_to(starts, model.batch_shape)
        measure = self.measure(basis, self.variant(sites.reshape(-1, basis.n_sites)[0]))
        return evolution.quench(model, basis, method, starts, times, measure, result)


class OfSites(Quantity):
    """<Z_i>, or without ``spins`` the autocorrelation of Z_i."""

    def __init__(self, spins: Float[Array, " site"] | None, n_sites: int) -> None:
        self.spins, self.size = spins, n_sites

    def entries(self, boxes: Boxes) -> Entries:
        box, place = np.indices(boxes.sites.shape).reshape(2, -1)
        return box, place, boxes.sites.ravel()

    def measure(self, basis: Space, variant: Hashable) -> Measure:
        return Magnetization(basis.spins())


class OfPairs(Quantity):
    """The connected correlation of Z_i and Z_j."""

    def __init__(self, spins: Float[Array, " site"], pairs: Int[np.ndarray, "pair 2"]) -> None:
        self.spins, self.pairs, self.size = spins, pairs, len(pairs)

    def entries(self, boxes: Boxes) -> Entries:
        places = np.full((len(boxes.sites), boxes.lattice.n_sites), -1, np.int16)
        np.put_along_axis(places, boxes.sites, np.arange(boxes.sites.shape[1], dtype=np.int16), 1)
        near = np.flatnonzero(boxes.fit(self.pairs))
        box, k = np.nonzero(np.all(places[:, self.pairs[near]] >= 0, -1))
        held = boxes.hold(box, self.pairs[near[k]])
        box, pair = box[held], near[k[held]]
        i, j = places[box[:, None], self.pairs[pair]].T.astype(int)
        return box, i * boxes.sites.shape[1] + j, pair

    def measure(self, basis: Space, variant: Hashable) -> Measure:
        return Correlations(basis.spins())


class AcrossCut(Quantity):
    """The entanglement entropy of the first ``cut`` sites."""

    def __init__(self, spins: Float[Array, " site"], cut: int) -> None:
        self.spins, self.cut, self.size = spins, cut, 1

    def entries(self, boxes: Boxes) -> Entries:
        inside = boxes.sites < self.cut
        box = np.flatnonzero(inside.any(-1) & ~inside.all(-1))
        return box, 0 * box, 0 * box

    def variant(self, sites: Int[np.ndarray, " site"]) -> tuple[bool, ...]:
        return tuple((sites < self.cut).tolist())

    def measure(self, basis: Space, variant: Hashable) -> Measure:
        assert isinstance(variant, tuple)
        return Entropy.of(basis, variant)


def _of_boxes(
    model: Model, boxes: Boxes, used: np.ndarray, quantity: Quantity, method: Method, times: Times
) -> list[tuple[np.ndarray, functools.partial]]:
    """The boxes ``used``, in groups that share a program, each with the call that evolves it."""
    spins, pieces = quantity.spins, model.cut(boxes, quantity.spins)
    in_sectors = spins is not None and pieces.basis.conserving and not is_traced(spins)
    ups = (np.asarray(spins)[boxes.sites] > 0).sum(-1) if in_sectors else None
    groups = collections.defaultdict(list)
    for box in used:
        groups[None if ups is None else int(ups[box]), quantity.variant(boxes.sites[box])].append(
            box
        )
    method = method if pieces.basis.flips else method._replace(scheme=Exact())
    calls = []
    for (n_up, _), members in groups.items():
        chosen = np.array(members)
        systems = pieces[..., chosen], pieces.sector(n_up), method, times, boxes.sites[chosen]
        calls.append((chosen, functools.partial(quantity.of_systems, *systems)))
    return calls


@eqx.filter_jit
def _add(
    total: Array,
    values: Array,
    source: Int[np.ndarray, " entry"],
    target: Int[np.ndarray, " entry"],
    weight: Num[np.ndarray, " entry"],
) -> Array:
    """``values`` (realization, box, time, ...) into ``total`` (realization, time, number)."""
    by_time = jax.lax.collapse(jnp.moveaxis(values, 2, 1), 2)
    return total.at[..., target].add(by_time[..., source] * weight.astype(total.dtype))


_Use = tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A level, and for each of its entries the box, the place in it, the target and the weight."""


def _sums(
    model: Model, levels: list[Boxes], quantity: Quantity, method: Method, times: Times
) -> tuple[list[Array], Array]:
    """For a batch with one leading axis. Boxes that several levels share evolve once."""
    wanted: dict[Boxes, list[_Use]] = collections.defaultdict(list)
    for level, boxes in enumerate(levels):
        for kind, weights in boxes.with_overlaps():
            box, place, target = quantity.entries(kind)
            weight = weights[box]
            keep = weight != 0
            wanted[kind].append((level, box[keep], place[keep], target[keep], weight[keep]))
    groups: list[tuple[Boxes, np.ndarray, functools.partial]] = []
    quiet = method._replace(request=method.request._replace(progress=False))
    for kind, uses in wanted.items():
        used = np.unique(np.concatenate([use[1] for use in uses]))
        found = _of_boxes(model, kind, used, quantity, quiet if groups else method, times)
        groups += [(kind, *group) for group in found]
    calls = [call for *_, call in groups]
    traced = is_traced(model, method.generator, method.request, times, quantity.spins)
    done = [call() for call in calls] if traced else side_by_side(calls, None, Cost(0))

    count, dtype = model.batch_shape[0], np.finfo(model.dtype).dtype
    totals = [jnp.zeros((count, len(times.finite), quantity.size), dtype)] * len(levels)
    for (kind, chosen, _), (values, _) in zip(groups, done, strict=True):
        for level, box, place, target, weight in wanted[kind]:
            if (ours := np.isin(box, chosen)).any():
                source = (
                    np.searchsorted(chosen, box[ours]) * math.prod(values.shape[3:]) + place[ours]
                )
                totals[level] = _add(totals[level], values, source, target[ours], weight[ours])
    statuses = [np.zeros((count, 1), np.int32), *(status for _, status in done)]
    arrays = jnp if traced else np
    return totals, arrays.max(arrays.concatenate(statuses, -1), -1)


def over_windows(
    model: Model, levels: list[Boxes], quantity: Quantity, method: Method, times: Times
) -> tuple[list[Float[Array, "*batch time number"]], Int[Array, "*batch"]]:
    """``quantity`` by the windows of each of ``levels``, and the worst status among them."""

    def of_piece(piece: tuple[Model, Array | None]) -> tuple[list[Array], Array]:
        request = method.request._replace(l_max=piece[1])
        return _sums(piece[0], levels, quantity, method._replace(request=request), times)

    local = levels[0].sites.size * (
        levels[0].sites.shape[1] if isinstance(quantity, OfPairs) else 1
    )
    each = 64 * len(times.finite) * (local + quantity.size)
    tree = model, method.request.l_max_for(model.batch_shape)
    return over_pieces(of_piece, tree, model.batch_shape, Cost(each), method.request.progress)
