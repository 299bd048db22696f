"""The Runge-Kutta step with a derivative that suits reverse mode.

Left to JAX, the six unrolled stages are differentiated, stored and compiled one by one. Here the
derivative is one loop over the stages, which keeps nothing but the state of each.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxflow.schemes.equations import State
from jaxflow.solver.steppers import TSITOURAS, RungeKutta, stages, unfused
from jaxflow.spins.edges import take
from jaxflow.support.matrices import all_finite

_STAGES = len(TSITOURAS.a_lower)
_SHARES = np.array([np.pad(row, (0, _STAGES - len(row))) for row in TSITOURAS.a_lower]).T
"""[j, i]: the share of slope j in the state of stage i. Slope 0 is the one carried over."""

Inputs = tuple[State, State, PyTree]
"""The state, its slope, and the ``args`` of the field."""
Time = Float[Array, ""]
Step = tuple[State, State, State]


def _forward(inputs: Inputs, terms: PyTree, t0: Time, t1: Time) -> tuple[Step, list[State]]:
    y0, slope, args = inputs
    field = unfused(lambda y: terms.vf(t0, y, args), t1 >= t0)
    states, error, last = stages(field, terms.contr(t0, t1), y0, slope)
    return (states[-1], error, last), states


@eqx.filter_custom_jvp
def _step(inputs: Inputs, terms: PyTree, t0: Time, t1: Time) -> Step:
    return _forward(inputs, terms, t0, t1)[0]


def _is_none(node: object) -> bool:
    return node is None


@_step.def_jvp
def _(primals: PyTree, tangents: PyTree) -> tuple[Step, Step]:
    ((y0, _, args), terms, t0, t1), tree = primals, jax.tree.map
    step, states = _forward(*primals)
    # A step that overflows is rejected, but reverse mode still passes through it.
    *changes, of_args = tree(lambda change: jnp.where(all_finite(step), change, 0), tangents[0])
    dy0, slope = (tree(lambda y, d: jnp.zeros_like(y) if d is None else d, y0, x) for x in changes)
    is_moved = tree(lambda change: change is not None, of_args, is_leaf=_is_none)
    moved, fixed = eqx.partition(args, is_moved, is_leaf=_is_none)
    h, states = terms.contr(t0, t1), tree(lambda *x: jnp.stack(x), *states)

    def field(y: State, moved: PyTree) -> State:
        return terms.vf(t0, y, eqx.combine(moved, fixed))

    def stage(carry: tuple[State, State], i: Array) -> tuple[tuple[State, State], None]:
        """The change of one slope goes into those of the later states, and gives the next."""
        shares = h * jnp.asarray(_SHARES, h.dtype)[i]
        pending = tree(lambda p, k: p + jnp.stack([w * k for w in shares]), *carry)
        y, dy = tree(lambda x: take(x, i), (states, pending))
        return (pending, jax.jvp(field, (y, moved), (dy, of_args))[1]), None

    start = tree(lambda d: jax.lax.broadcast(d, (_STAGES,)), dy0), slope
    (pending, slope), _ = jax.lax.scan(
        jax.checkpoint(stage, prevent_cse=False), start, np.arange(_STAGES, dtype=np.int32)
    )
    return step, (tree(lambda p: p[-1], pending), tree(lambda _: None, step[1]), slope)


class ReversedRungeKutta(RungeKutta):
    """``RungeKutta`` for reverse mode. The times and the error of its steps have no derivative."""

    def guarded(
        self, terms: PyTree, t0: Time, t1: Time, y0: State, carried: State, args: PyTree
    ) -> Step:
        return _step((y0, carried, args), terms, *jax.lax.stop_gradient((t0, t1)))
