"""What a gradient costs, in forward flows and in memory, and what a second core gains."""

from functools import partial
from typing import Any

import jax
import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, isolated, on_one_core, once, timed


def _loss(chain: jf.XXZChain, generator: jf.Generator, scheme: str = "closed") -> jax.Array:
    result = jf.flow(chain, generator, scheme, n_up=chain.n_sites // 2)
    return result.energy((-1) ** np.arange(chain.n_sites)).sum()


def _cost(scheme: str, n: int, count: int | None, generator: jf.Generator) -> dict[str, Any]:
    inputs, loss = (
        (jf.random_heisenberg(0, n, 8.0, count), generator),
        partial(_loss, scheme=scheme),
    )
    programs = jax.jit(loss), jax.jit(jax.value_and_grad(loss, (0, 1)))
    calls = [partial(program, *inputs) for program in programs]
    forward, both = np.median([[once(call)[1] for call in calls] for _ in range(10)][1:], 0)
    row = {"scheme": scheme, "N": n, "chains": count or 1, "generator": type(generator).__name__}
    return row | {"flow ms": 1e3 * forward, "with gradient ms": 1e3 * both, "ratio": both / forward}


def cost(quick: bool) -> Table:
    cases = [("closed", 12, None), ("closed", 16, None), ("closed", 12, 8), ("exact", 10, None)]
    cases += [("exact", 8, 8), ("windows:8", 14, None)]
    rows = [_cost(*case, jf.Wegner()) for case in ([("exact", 4, None)] if quick else cases)]
    rows += [] if quick else [_cost("closed", 14, None, jf.PowerLaw(0.8, 0.5))]
    return Table("Value and gradient of one level, against the flow alone", rows)


def _batch(n: int, count: int, scheme: str) -> dict[str, Any]:
    both = jax.value_and_grad(partial(_loss, scheme=scheme))
    call = partial(jf.map_samples, both, jf.random_heisenberg(0, n, 8.0, count), jf.Wegner())
    return {"s": timed(call, 5)[1]}


def cores(quick: bool) -> Table:
    case = (4, 2, "exact") if quick else (12, 64, "closed")
    one, every = (run(_batch, *case)["s"] for run in (on_one_core, isolated))
    row = {"N": case[0], "chains": case[1], "one core s": one, "all cores s": every}
    return Table("Gradients of a batch by map_samples", [row | {"speed-up": one / every}])


def _large(n: int) -> dict[str, Any]:
    inputs = jf.random_heisenberg(0, n, 8.0), jf.Wegner()
    program = jax.jit(jax.grad(_loss)).lower(*inputs).compile()
    gradient, seconds = once(partial(program, *inputs))
    # A uniform field shifts no level at half filling.
    return {"N": n, "s": seconds, "sum of dE/dh, exactly 0": float(gradient.h.sum())}


def memory(quick: bool) -> Table:
    return Table("One gradient, in a new process", [isolated(_large, 4 if quick else 20)])


TABLES = [cost, cores, memory]
