"""Explicit steppers, as diffrax solvers with their stages unrolled."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from jaxflow.schemes.equations import State
from jaxflow.solver.quarantine import guarded_step
from jaxflow.support import machine
from jaxflow.support.matrices import all_finite

TSITOURAS = diffrax.Tsit5.tableau


def combine(coefficients: Sequence[Any], states: Sequence[State]) -> State:
    """The linear combination of pytrees."""
    return jax.tree.map(
        lambda *leaves: sum(c * x for c, x in zip(coefficients, leaves, strict=True)), *states
    )


def unfused(field: Callable[[State], State], always: Array) -> Callable[[State], State]:
    """``field``, with its argument and its value written to memory on the CPU.

    XLA would otherwise recompute each stage inside every gather that reads it, and it drops
    ``optimization_barrier`` before fusing. It cannot fuse across a branch on ``always``, a
    predicate that is true at run time.
    """
    if not machine.on_cpu():
        return field

    def never(y: State) -> State:
        return jax.tree.map(jnp.zeros_like, y)

    return lambda y: jax.lax.cond(always, field, never, y)


def _overflowed(step: Any) -> Array:
    return ~all_finite(step)


class Stepper(diffrax.AbstractAdaptiveSolver):
    """A method for autonomous equations that carries the derivative at the end of its step.

    Flows step exactly to the points they save, so no dense output is kept.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    evaluations_in_step: ClassVar[int]
    """How often a step forms the right-hand side."""
    evaluations_at_start: ClassVar[int] = 1

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def func(self, terms: Any, t0: Any, y0: State, args: Any) -> State:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[State, State, dict[str, State], Any, Any]:
        y1, error, carried = self.guarded(terms, t0, t1, y0, solver_state, args)
        return y1, error, {"y0": y0, "y1": y1}, carried, diffrax.RESULTS.successful

    def guarded(
        self, terms: Any, t0: Any, t1: Any, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        """A step that overflows is rejected, but reverse mode still passes through it."""
        inputs = self, terms, t0, t1, y0, carried, args
        return guarded_step(inputs, function=Stepper._attempt, failed=_overflowed)

    def _attempt(
        self, terms: Any, t0: Any, t1: Any, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        field = unfused(lambda y: terms.vf(t0, y, args), t1 >= t0)
        return self.advance(field, terms.contr(t0, t1), y0, carried, args)

    def advance(
        self, field: Callable[[State], State], h: Array, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        """The new state, its error, and what the next step starts from."""
        raise NotImplementedError


def stages(
    field: Callable[[State], State], h: Array, y0: State, slope: State
) -> tuple[list[State], State, State]:
    """The states of Tsitouras' stages, of which the last is the new one; its error; its slope."""
    states, slopes = [], [slope]
    for row in TSITOURAS.a_lower:
        states.append(combine([1, h], [y0, combine(row.tolist(), slopes)]))
        slopes.append(field(states[-1]))
    return states, combine([h], [combine(TSITOURAS.b_error.tolist(), slopes)]), slopes[-1]


class RungeKutta(Stepper):
    """Tsitouras' explicit Runge-Kutta solver of order 5(4), for flows that are not stiff.

    It is the default of ``Closed`` on a chain. It takes the steps of ``diffrax.Tsit5``, without
    that solver's buffer of stages.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), solver=jf.RungeKutta())
        >>> bool(result.converged)
        True
    """

    evaluations_in_step: ClassVar[int] = len(TSITOURAS.a_lower)

    def order(self, terms: Any) -> int:
        return 5

    def advance(
        self, field: Callable[[State], State], h: Array, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        states, error, last = stages(field, h, y0, carried)
        return states[-1], error, last
