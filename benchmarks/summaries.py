"""How many programs the summaries of a result compile, and how long their first call takes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, once
from jaxflow.cli.report import describe_result

SUMMARIES: dict[str, Callable[[jf.FlowResult], Any]] = {
    "coupling_decay": jf.coupling_decay,
    "coupling_length": jf.coupling_length,
    "couplings": partial(jf.couplings, distance=1, order=2),
    "disorder_average": lambda result: jf.disorder_average(result.l, result),
    "gap_ratio": jf.gap_ratio,
    "result.coupling": lambda result: result.coupling((0, 1)),
    "result.energy": lambda result: result.energy(np.ones(result.basis.n_sites)),
    "result.converged": lambda result: result.converged,
    "print(result)": str,
    "the command's report": describe_result,
    "random_heisenberg": lambda result: jf.random_heisenberg(1, result.basis.n_sites + 1, 8.0, 3),
}


def programs_of(call: Callable[[], Any]) -> tuple[int, float]:
    """How many programs ``call`` compiles or loads from the cache on disk, and its seconds."""
    events = []

    def listen(event: str, *_: object, **__: object) -> None:
        events.append(event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        seconds = once(call)[1]
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    return sum(events), seconds


def programs(quick: bool) -> Table:
    chains = jf.random_heisenberg(0, 4 if quick else 10, 8.0, 2 if quick else 20)
    schemes = ["exact"] if quick else ["windows:6"]
    results = {scheme: jf.flow(chains, scheme=scheme) for scheme in schemes}
    rows = []
    for name, summary in SUMMARIES.items():
        row: dict[str, Any] = {"summary": name}
        for scheme, result in results.items():
            jax.clear_caches()
            count, seconds = programs_of(partial(summary, result))
            row |= {f"programs, {scheme}": count, f"s, {scheme}": seconds}
        rows.append(row)
    return Table("The first call of each summary, for 20 chains of 10 sites", rows)


TABLES = [programs]
