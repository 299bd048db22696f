"""The choice of how systems evolve."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.dynamics import chebyshev, flowed, gates, unlabelled
from jaxflow.flows.problem import Systems
from jaxflow.models.base import Model
from jaxflow.observables.local.base import Group, Observable
from jaxflow.observables.local.times import Times
from jaxflow.observables.replays.replay import replay_bytes
from jaxflow.observables.replays.unitaries import unitary_bytes
from jaxflow.schemes.advice import IN_CLUSTERS
from jaxflow.spins.basis import size_of_matrix, size_of_vector
from jaxflow.sums.probe import Amplitudes, Measured, Outline, Probe, with_failed_eigensolvers
from jaxflow.support.arguments import is_traced
from jaxflow.support.machine import memory, require_memory

_SMALL = 128
"""Up to this many levels it is quickest to carry all of U, even for a single time."""
_HOPELESS = 1 << 64
"""No memory holds so many configurations, so that the time of a route no longer matters."""


class _Route(NamedTuple):
    run: Callable[[Systems, Amplitudes, Probe], Measured]
    cost: Cost
    dense: bool
    """Whether it forms a matrix of the whole system."""


def seconds_of_states(models: Model, size: int, times: Times) -> float:
    """About the time that one core takes to evolve the state of one of ``models`` alone."""
    return (gates if models.is_driven else chebyshev).seconds(models, min(size, _HOPELESS), times)


def _route_of_states(systems: Systems, outline: Outline, by_eigh: _Route) -> _Route:
    """The states alone are evolved where that is quicker, or where ``by_eigh`` does not fit."""
    models, times = systems.models, outline.times
    is_forced = by_eigh.cost.work > memory()
    if is_forced and math.isinf(seconds_of_states(models, systems.basis.size, times)):
        return by_eigh
    if models.is_driven:
        if is_forced or gates.is_cheaper(systems, times):
            return _Route(gates.by_gates, gates.cost(systems, outline), gates.forms_matrix(models))
    elif is_forced or chebyshev.is_cheaper(systems, times):
        return _Route(chebyshev.by_series, chebyshev.cost(systems, outline), dense=False)
    return by_eigh


def _route(systems: Systems, amplitudes: Amplitudes, outline: Outline, skips_flow: bool) -> _Route:
    needs_unitary = amplitudes is None or outline.times.infinite is not None
    cost = outline.cost(dense=True)
    if skips_flow:
        by_eigh = _Route(unlabelled.by_eigh, cost, dense=True)
        if needs_unitary or is_traced(systems, amplitudes, outline.times):
            return by_eigh
        return _route_of_states(systems, outline, by_eigh)
    small = systems.basis.size <= max(_SMALL, 6 * len(outline.times.finite))
    if systems.scheme.is_dense or needs_unitary or small:
        cost = cost._replace(work=cost.work + unitary_bytes(systems))
        return _Route(flowed.by_unitary, cost, dense=True)
    cost = outline.cost(dense=False)
    cost = cost._replace(work=cost.work + replay_bytes(systems.basis, systems.models.dtype))
    return _Route(flowed.by_replay, cost, dense=False)


def fitting_route(
    systems: Systems, amplitudes: Amplitudes, outline: Outline, skips_flow: bool
) -> _Route:
    """The cheapest route, if it fits in memory. Nothing has been listed by then."""
    route, basis = _route(systems, amplitudes, outline, skips_flow), systems.basis
    count = len(outline.times.finite)
    what = "The dense rotation" if route.dense else f"The evolution to {count} time(s)"
    remedy = basis.fewer_sites(size_of_matrix if route.dense else size_of_vector, IN_CLUSTERS)
    require_memory(route.cost.work, f"{what} of {basis.n_sites} sites", remedy)
    return route


def evolve_systems(
    systems: Systems,
    amplitudes: Amplitudes,
    groups: Sequence[tuple[Observable, Group]],
    times: Times,
    skips_flow: bool,
) -> Measured:
    """The observables of ``groups`` on each of ``systems`` as it evolves, by the cheapest route."""
    outline = Outline.of(groups, systems.basis, times)
    route = fitting_route(systems, amplitudes, outline, skips_flow)
    probe = Probe.of(groups, systems.basis, times)
    workspace = probe.cost(dense=False).work - outline.cost(dense=False).work
    cost = route.cost._replace(work=route.cost.work + workspace)

    def of_slice(items: tuple[Systems, Amplitudes]) -> Measured:
        return route.run(*items, probe)

    batch = systems.models.batch_shape
    measured = over_pieces(of_slice, (systems, amplitudes), batch, cost, systems.progress, probe)
    return with_failed_eigensolvers(measured, times.finite)
