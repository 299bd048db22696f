"""Counting the loop tests and branches of a program, for each of which a GPU's host waits."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_CALLS = ("jit", "closed_call", "custom_jvp_call", "checkpoint", "remat2")


def _while(values: list, params: dict[str, Any]) -> tuple[list, Any]:
    first = params["cond_nconsts"]
    second = first + params["body_nconsts"]

    def goes_on(state: tuple) -> Any:
        return jnp.any(_run(params["cond_jaxpr"], [*values[:first], *state[0]])[0][0])

    def advance(state: tuple) -> tuple:
        (running,), _ = _run(params["cond_jaxpr"], [*values[:first], *state[0]])
        new, tests = _run(params["body_jaxpr"], [*values[first:second], *state[0]])
        # Under vmap each lane has its own test, and keeps its state once that fails.
        kept = [
            jnp.where(jnp.expand_dims(running, range(running.ndim, jnp.ndim(a))), a, b)
            for a, b in zip(new, state[0], strict=True)
        ]
        return kept, state[1] + tests + 1

    return jax.lax.while_loop(goes_on, advance, (values[second:], 1))


def _cond(values: list, params: dict[str, Any]) -> tuple[list, Any]:
    branches = [functools.partial(_run, branch) for branch in params["branches"]]
    found, tests = jax.lax.switch(values[0], branches, values[1:])
    return found, tests + 1


def _scan(values: list, params: dict[str, Any]) -> tuple[list, Any]:
    """Its length is known, so the host waits only for the tests inside it."""
    fixed, carried = params["num_consts"], params["num_carry"]

    def advance(state: list, rows: list) -> tuple[list, tuple]:
        found, tests = _run(params["jaxpr"], [*values[:fixed], *state, *rows])
        return found[:carried], (found[carried:], tests)

    start, rows = values[fixed : fixed + carried], values[fixed + carried :]
    end, (outputs, tests) = jax.lax.scan(advance, start, rows, params["length"], params["reverse"])
    return [*end, *outputs], jnp.sum(tests)


def _run(program: ClosedJaxpr | Jaxpr, arguments: list) -> tuple[list, Any]:
    """The program's values, and its count."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True))
    known |= dict(zip(jaxpr.invars, arguments, strict=True))

    def read(variables: list) -> list:
        return [x.val if isinstance(x, Literal) else known[x] for x in variables]

    total = 0
    for step in jaxpr.eqns:
        name, values, tests = step.primitive.name, read(step.invars), 0
        if name == "while":
            found, tests = _while(values, step.params)
        elif name in _CALLS:
            found, tests = _run(step.params.get("jaxpr") or step.params["call_jaxpr"], values)
        elif name == "cond":
            found, tests = _cond(values, step.params)
        elif name == "scan":
            found, tests = _scan(values, step.params)
        else:
            found = step.primitive.bind(*values, **step.params)
            found = found if step.primitive.multiple_results else [found]
        known |= dict(zip(step.outvars, found, strict=True))
        total += tests
    return read(jaxpr.outvars), total


def loop_tests(function: Callable[..., Any], *arguments: Any) -> int:
    """How often ``function(*arguments)`` tests whether a loop goes on, or branches."""
    program = jax.make_jaxpr(function)(*arguments)
    return int(jax.jit(lambda leaves: _run(program, leaves)[1])(jax.tree.leaves(arguments)))
