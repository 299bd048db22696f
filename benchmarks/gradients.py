"""What a gradient costs, in forward flows and in memory."""

from functools import partial
from typing import Any

import jax
import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, isolated, once


def _loss(chain: jf.XXZChain, generator: jf.Generator) -> jax.Array:
    return jf.flow(chain, generator, n_up=chain.n_sites // 2).spectrum[..., 0].sum()


def cost(quick: bool) -> Table:
    cases = [(n, None, jf.Wegner()) for n in (12, 14, 16)]
    cases += [(14, None, jf.PowerLaw(0.8, 0.5)), (12, 8, jf.Wegner())]
    rows = []
    for n, count, generator in [(4, None, jf.Wegner())] if quick else cases:
        inputs = jf.random_heisenberg(0, n, 8.0, count), generator
        programs = jax.jit(_loss), jax.jit(jax.value_and_grad(_loss, (0, 1)))
        calls = [partial(program, *inputs) for program in programs]
        first = [once(call)[1] for call in calls]
        forward, both = np.median([[once(call)[1] for call in calls] for _ in range(7)], 0)
        rows.append(
            {
                "N": n,
                "chains": count or 1,
                "generator": type(generator).__name__,
                "parameters": sum(leaf.size for leaf in jax.tree.leaves(inputs)),
                "flow ms": 1e3 * forward,
                "with gradient ms": 1e3 * both,
                "ratio": both / forward,
                "compile s": first[1] - both,
            }
        )
    return Table("Value and gradient of the lowest level of Closed, against the flow alone", rows)


def _large(n: int) -> dict[str, Any]:
    inputs = jf.random_heisenberg(0, n, 8.0), jf.Wegner()
    program = jax.jit(jax.grad(_loss)).lower(*inputs).compile()
    gradient, seconds = once(partial(program, *inputs))
    # A uniform field shifts no level at half filling.
    return {"N": n, "s": seconds, "sum of dE/dh, exactly 0": float(gradient.h.sum())}


def memory(quick: bool) -> Table:
    return Table("One gradient, in a new process", [isolated(_large, 4 if quick else 20)])


TABLES = [cost, memory]
