"""The choice of how systems evolve."""

from collections.abc import Callable
from typing import NamedTuple

from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.dynamics import chebyshev, flowed, gates, unlabelled
from jaxflow.flows.problem import Systems
from jaxflow.observables.replays.unitaries import unitary_bytes
from jaxflow.sums.probe import Amplitudes, Measured, Probe, with_failed_eigensolvers
from jaxflow.support.arguments import is_traced
from jaxflow.support.machine import require_memory

_SMALL = 128
"""Up to this many levels it is quickest to carry all of U, even for a single time."""


class _Route(NamedTuple):
    run: Callable[[Systems, Amplitudes, Probe], Measured]
    cost: Cost
    dense: bool
    """Whether it forms U."""


def _route(systems: Systems, amplitudes: Amplitudes, probe: Probe, skips_flow: bool) -> _Route:
    needs_unitary = amplitudes is None or probe.times.infinite is not None
    cost = probe.cost(dense=True)
    if skips_flow:
        known = not is_traced(systems, amplitudes, probe)
        needs_states_alone = known and not needs_unitary
        if needs_states_alone and gates.is_cheaper(systems, probe.times):
            return _Route(gates.by_gates, gates.cost(systems, probe), dense=False)
        if needs_states_alone and chebyshev.is_cheaper(systems, probe.times):
            return _Route(chebyshev.by_series, chebyshev.cost(systems.basis, probe), dense=False)
        return _Route(unlabelled.by_eigh, cost, dense=True)
    small = systems.basis.size <= max(_SMALL, 6 * len(probe.times.finite))
    if systems.scheme.is_dense or needs_unitary or small:
        cost = cost._replace(work=cost.work + unitary_bytes(systems))
        return _Route(flowed.by_unitary, cost, dense=True)
    return _Route(flowed.by_replay, probe.cost(dense=False), dense=False)


def evolve_systems(
    systems: Systems, amplitudes: Amplitudes, probe: Probe, skips_flow: bool
) -> Measured:
    """What ``probe`` measures on each of ``systems`` as it evolves, by the cheapest route."""
    run, cost, dense = _route(systems, amplitudes, probe, skips_flow)
    what = "The dense rotation" if dense else f"The states at {len(probe.times.finite)} times"
    require_memory(
        cost.work,
        f"{what} of {systems.basis.n_sites} sites",
        "Use scheme=Windows(8), or fewer sites or times.",
    )

    def of_slice(items: tuple[Systems, Amplitudes]) -> Measured:
        return run(*items, probe)

    batch = systems.models.batch_shape
    measured = over_pieces(of_slice, (systems, amplitudes), batch, cost, systems.progress, probe)
    return with_failed_eigensolvers(measured, probe.times.finite)
