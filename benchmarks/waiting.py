"""How long the first call takes in a new process, with no compilation cache."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, isolated, once

TIMES = np.geomspace(0.1, 1e3, 20)


def _lowest(chain: jf.XXZChain) -> jax.Array:
    return jf.flow(chain, n_up=chain.n_sites // 2).spectrum[0]


def _entropy(chain: jf.XXZChain) -> jax.Array:
    return jf.entanglement_growth(chain, [1, -1, 1, -1], TIMES).sum()


CALLS = {
    "Closed": (8, jf.flow),
    "Exact": (8, partial(jf.flow, scheme="exact", n_up=4)),
    "Windows(6)": (12, partial(jf.flow, scheme="windows:6")),
    "imbalance": (8, partial(jf.imbalance, times=TIMES)),
    "imbalance by Windows(6)": (12, partial(jf.imbalance, times=TIMES, scheme="windows:6")),
    "gradient of Closed": (8, jax.jit(jax.grad(_lowest))),
    "gradient of entanglement_growth": (4, jax.jit(jax.grad(_entropy))),
}


def _first_call(name: str) -> dict[str, Any]:
    n, call = CALLS[name]
    return {"s": once(partial(call, jf.random_heisenberg(0, n, 8.0)))[1]}


def first_calls(quick: bool) -> Table:
    names = list(CALLS)[: 1 if quick else None]
    rounds = [[isolated(_first_call, name)["s"] for name in names] for _ in range(3 - 2 * quick)]
    seconds = np.median(rounds, 0)
    rows = [
        {"first call": name, "N": CALLS[name][0], "s": s, "in first closed flows": s / seconds[0]}
        for name, s in zip(names, seconds, strict=True)
    ]
    return Table("The first call in a new process: median of three", rows)


def _first_closed_flow(n_sites: int) -> float:
    """The seconds of a closed flow with its compilation, which are the unit of waiting."""
    return once(partial(jf.flow, jf.random_heisenberg(0, n_sites, 8.0)))[1]


def _second_models(width: int) -> dict[str, Any]:
    """Fermions have the XXZ chain's sizes of matrix, and the Ising chain has others."""
    closed = _first_closed_flow(8)
    row = {}
    for draw in jf.random_heisenberg, jf.random_fermions, jf.random_ising:
        model = draw(0, width + 4, 8.0, 2)
        row[draw.__name__] = once(partial(jf.flow, model, scheme=jf.Windows(width)))[1] / closed
    return row


def _median_of_processes(function: Callable[[int], dict[str, Any]], quick: bool) -> dict[str, Any]:
    rows = [isolated(function, 2 if quick else 8) for _ in range(1 if quick else 3)]
    return {key: float(np.median([row[key] for row in rows])) for key in rows[0]}


def second_models(quick: bool) -> Table:
    row = _median_of_processes(_second_models, quick)
    return Table(
        "Windows(8) of two chains of each model in one process, in first closed flows", [row]
    )


def _other_times(width: int) -> dict[str, Any]:
    closed = _first_closed_flow(8)
    chains = jf.random_heisenberg(0, width + 6, 8.0, 100)
    imbalance = partial(jf.imbalance, chains, scheme=jf.Windows(width))
    row = {}
    for count in 40, 30:
        row[f"{count} times"] = once(partial(imbalance, np.geomspace(0.1, 1e3, count)))[1] / closed
    return row


def other_times(quick: bool) -> Table:
    row = _median_of_processes(_other_times, quick)
    return Table("The imbalance of 100 chains at two numbers of times, in first flows", [row])


def _first_gradient(n_sites: int) -> dict[str, Any]:
    """The gradient has a size of its own, so it shares nothing that the flow has traced."""
    closed = _first_closed_flow(n_sites)
    chain = jf.random_heisenberg(0, n_sites + 2, 8.0)
    return {"jit(grad)": once(partial(jax.jit(jax.grad(_lowest)), chain))[1] / closed}


def first_gradient(quick: bool) -> Table:
    row = _median_of_processes(_first_gradient, quick)
    return Table("The first gradient of a closed flow, in first flows of that process", [row])


def _first_observable(name: str, n_sites: int, width: int) -> dict[str, Any]:
    chain = jf.random_heisenberg(0, n_sites, 8.0)
    call = partial(jf.evolve, chain, "neel", TIMES, name, jf.Windows(width))
    return {"first call, s": once(call)[1], "next call, s": once(call)[1]}


def first_entanglement(quick: bool) -> Table:
    names, sizes = ("imbalance", "entanglement"), (4, 2) if quick else (30, 8)
    rounds = [[isolated(_first_observable, x, *sizes) for x in names] for _ in range(3 - 2 * quick)]
    rows = [
        {"observable": name} | {key: float(np.median([x[key] for x in runs])) for key in runs[0]}
        for name, runs in zip(names, zip(*rounds, strict=True), strict=True)
    ]
    rows = [
        x | {"in first imbalances": x["first call, s"] / rows[0]["first call, s"]} for x in rows
    ]
    return Table("30 sites by Windows(8), each in a new process: median of three", rows)


TABLES = [first_entanglement, first_calls, second_models, other_times, first_gradient]
