"""The scheme's error in an observable. ``benchmarks/errors.py`` checks it against exact answers."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import (
    add_at,
    constant,
    library,
    namespace,
    running_maximum,
)
from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.lattice import Sites
from jaxflow.models.base import Model
from jaxflow.models.drive import Drive
from jaxflow.observables.pieces.observable import Need, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Setup
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.windows import Windows
from jaxflow.spins.space import Space

_QUICK_EIGH = 1024
"""The largest sector that serves whole as the reference of an approximate flow."""
_REFERENCE_SITES = 9
"""The most sites in a window that serves as that reference otherwise."""


class Comparison(NamedTuple):
    scheme: Scheme
    share: float = 1.0
    """How much of the difference from it counts in one sample's error."""


def second_share(observable: Observable) -> float:
    """That of windows two sites narrower. A single number has no neighbours to show its error."""
    return 0.25 if len(observable.sites) > 1 else 1.0


def _narrower(scheme: Scheme, basis: Space) -> Scheme:
    return scheme if scheme.boxes(basis).is_whole else scheme.narrower(basis)


def _exact_reference(observable: Observable, setup: Setup) -> Scheme | None:
    """A scheme that needs no flow, if there is one for this model."""
    basis = setup.basis
    if basis.largest_sector().size <= _QUICK_EIGH:
        return Exact()
    if not setup.model.has_windows or (observable.needs is Need.LEVELS and basis.n_up is not None):
        return None
    sides = list(basis.lattice.shape)
    while math.prod(sides) > _REFERENCE_SITES:
        sides[int(np.argmax(sides))] -= 1
    return Windows(tuple(sides))


def is_exact(setup: Setup) -> bool:
    """Whether an approximate flow drops nothing here, as Toda's of an open XX chain."""
    if setup.scheme.is_exact(setup.basis):
        return True
    regime = None if setup.generator.local else setup.model.regime()
    return regime is not None and regime.free and setup.scheme.inner.is_exact_if_free


def narrower_windows(observable: Observable, scheme: Scheme, basis: Space) -> list[Comparison]:
    """Along a chain there are two, because the sums swing with the parity of the width.

    On a square, one step already takes a row and a column off.
    """
    axes = scheme.boxes(basis).cut_axes
    found = [Comparison(scheme.narrower(basis))] if axes else []
    if len(axes) == 1:
        found.append(Comparison(found[0].scheme.narrower(basis), second_share(observable)))
    return found


def comparisons(observable: Observable, setup: Setup, asked: bool) -> list[Comparison]:
    """The schemes whose values show the error. A costly flow is among them only if ``asked``."""
    scheme, basis = setup.scheme, setup.basis
    found = narrower_windows(observable, scheme, basis) if setup.growth is None else []
    if scheme.inner.is_dense or is_exact(setup):
        return found
    if (reference := _exact_reference(observable, setup)) is not None:
        return [*found, Comparison(reference), Comparison(_narrower(reference, basis))]
    return found + [Comparison(scheme.reference(basis))] * asked


def so_far(error: Float[Array, "*batch time number"], times: Times) -> Float[Array, "..."]:
    """The largest up to each time. A difference passes through 0, but the error does not shrink."""
    xp = namespace(error)
    order = xp.argsort(xp.abs(times.finite))
    late = False if times.infinite is None else times.infinite[:, None]
    running = running_maximum(xp.where(late, 0, error)[..., order, :], error.ndim - 2)
    return xp.where(late, error, running[..., xp.argsort(order), :])


def neighbours_of(observable: Observable, boxes: Boxes) -> Int[np.ndarray, "number neighbour"]:
    """For each number, itself and those one site further along each axis, where there are any."""
    lattice = boxes.lattice
    own = np.arange(len(observable.sites))
    index = {tuple(sites): k for k, sites in enumerate(observable.sites.tolist())}
    steps = np.eye(len(lattice.shape), dtype=int)
    found = [own]
    for step in [] if boxes.is_whole else [*steps, *-steps]:
        moved = np.full(lattice.n_sites, -1)
        first, second = lattice.pairs(step).T
        moved[first] = second
        rows = moved[observable.sites].tolist()
        found.append(np.array([index.get(tuple(row), k) for k, row in enumerate(rows)]))
    return np.stack(found, -1)


def of_each_sample(
    sums: Float[Array, "realization sum time number"],
    counted: tuple[float, ...],
    shares: Float[Array, "realization number"] | None,
    neighbours: Int[Array, "number neighbour"],
) -> Float[Array, "realization time number"]:
    """The largest difference between the first of the ``sums`` and the others."""
    xp = namespace(sums)
    changes = constant(sums[:, :1] - sums) * xp.asarray(counted, sums.real.dtype)[:, None, None]
    if shares is None:
        # What a window misses on one site, it may show only on the next.
        near = xp.abs(changes).max(1)[..., neighbours]
        return xp.maximum(near[..., 0], near.max(-1) / 2)
    # The sites' errors may cancel by chance, so take twice the spread of their mean too.
    changes = changes * shares[:, None, None].astype(changes.dtype)
    chance = 2 * xp.linalg.norm(changes, axis=-1, keepdims=True)
    return xp.maximum(xp.abs(changes.sum(-1, keepdims=True)), chance).max(1)


def unseen_terms(model: Model, boxes: Boxes) -> tuple[list[Sites], Float[Array, "*batch term"]]:
    """The terms that fit in no window, with their sizes, or 0 if narrower windows show their kind.

    Where terms fall off with distance, those that only the last step in width took in are larger.
    """
    if boxes.is_whole:
        return [], np.zeros((*model.batch_shape, 0))  # type: ignore[return-value]
    sites, sizes = model.remainder(boxes).interactions()
    narrower_sites, narrower_sizes = model.remainder(boxes.narrower()).interactions()
    xp = library(sizes)
    outside = set(sites)
    is_last = np.array([x not in outside for x in narrower_sites], bool)
    seen = xp.max(narrower_sizes * is_last, -1, initial=0, keepdims=True)
    return sites, constant(xp.where(sizes > seen, sizes * model.time_unit()[..., None], 0))


def unheld_numbers(observable: Observable, boxes: Boxes) -> Int[np.ndarray, " number"]:
    """Those whose sites fit in no window."""
    held = np.zeros(len(observable.sites), bool)
    for group in observable.groups(boxes):
        held[group.number] = True
    return np.flatnonzero(~held)


def round_off(energy: Float[Array, "*batch"], times: Times) -> Float[Array, "*batch time"]:
    """The error that the levels' last digits cause in the phases."""
    xp = library(energy, times)
    phases = constant(energy)[..., None] * xp.abs(times.finite).astype(energy.dtype)
    return xp.minimum(np.finfo(energy.dtype).eps * (16 + phases), 2)


def _round_off_of_a_period(drives: Drive, boxes: Boxes) -> Float[Array, "*batch"]:
    """The error of one period's phases in a window, in units of eps.

    Each step is a unitary with elements of size 1, however short it is. A long one also loses the
    digits of its whole turns, which the phases of the period no longer show.
    """
    share = boxes.inside.n_sites / boxes.lattice.n_sites
    total = 0 * drives.period
    for model, duration in drives.steps:
        offset = abs(model.products()[1][..., 0])
        total = total + 2 + (offset + share * model.norm_bound()) * duration
    return total


def floor_of(
    observable: Observable,
    models: Model,
    boxes: Boxes,
    energy: Float[Array, " realization"],
    times: Times,
) -> Float[Array, "realization time number"]:
    """The error that no comparison shows: from round-off, and from what fits in no window."""
    xp = library(models, energy, times)
    count = len(observable.sites)
    unheld = np.isin(np.arange(count), unheld_numbers(observable, boxes))
    if isinstance(models, Drive):
        energy = energy + _round_off_of_a_period(models, boxes)
    floor = round_off(energy, times)[..., None] + unheld.astype(energy.dtype)
    terms, sizes = unseen_terms(models, boxes)
    if not terms:
        return floor
    # Terms that lie on no site of a number still reach it in time, through the terms between.
    sites = np.concatenate(terms)
    term = np.repeat(np.arange(len(terms)), [len(x) for x in terms])
    on_sites = add_at(boxes.lattice.n_sites, sites, sizes[:, term] ** 2)
    near = boxes.sites[boxes.central()[0]]
    strength = xp.sqrt(on_sites[:, near].max(-1)[:, observable.sites].max(-1))
    late = False if times.infinite is None else times.infinite
    spans = xp.where(late, 1e30, xp.abs(times.finite))
    return floor + xp.minimum(2 * strength[:, None] * spans[:, None], 1).astype(floor.dtype)
