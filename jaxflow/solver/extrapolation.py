"""A stepper for flows whose stiffness is a small matrix, and not one rate for each element."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
from jax import Array

from jaxflow.schemes.equations import State
from jaxflow.solver.steppers import Stepper, combine

_ORDER = 5


def _weights_at_zero(counts: range) -> list[float]:
    """Lagrange weights that extrapolate results with these counts of substeps to substep 0."""
    return [math.prod(n / (n - m) for m in counts if m != n) for n in counts]


class LinearlyImplicit(Stepper):
    """A solver of fifth order for stiff flows, and the default for Wegner's flow in ``Truncated``.

    It extrapolates the Euler steps y -> y + h (1 + h K)^-1 dy/dl to h = 0, where -K is the stiff
    part of the Jacobian. The order does not depend on how well K is known.

    Examples:
        >>> chain = jf.random_heisenberg(0, 4, 8.0)
        >>> result = jf.flow(chain, scheme=jf.Truncated(2, 3), solver=jf.LinearlyImplicit())
        >>> bool(result.converged)
        True
    """

    evaluations_in_step: ClassVar[int] = 1 + sum(range(_ORDER))

    def order(self, terms: Any) -> int:
        return _ORDER

    def advance(
        self, field: Callable[[State], State], h: Array, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        # The choice of Jacobian is free, so no gradient needs to pass through it.
        resolvent = args.system.resolvent(jax.lax.stop_gradient(y0))

        def increment(count: int) -> State:
            damp = resolvent(jax.lax.stop_gradient(h / count / args.rate))

            def substep(_: int, dy: State) -> State:
                return combine([1, h / count], [dy, damp(field(combine([1, 1], [y0, dy])))])

            first = combine([h / count], [damp(carried)])
            return first if count == 1 else jax.lax.fori_loop(1, count, substep, first)

        counts = range(1, _ORDER + 1)
        increments = [increment(count) for count in counts]
        best = combine(_weights_at_zero(counts), increments)
        rougher = combine(_weights_at_zero(counts[1:]), increments[1:])
        y1 = combine([1, 1], [y0, best])
        return y1, combine([1, -1], [best, rougher]), field(y1)
