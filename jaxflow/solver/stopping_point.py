"""A clear refusal of the derivative of the l at which a flow stopped by itself.

That l is the end of a step, and the steps jump with the parameters. A solver with infinite steps
has no such l at all. JAX would call its derivative zero, although the end does move.
"""

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxflow.solver.integrate import Outcome
from jaxflow.solver.settings import Request
from jaxflow.solver.status import Status
from jaxflow.support.arguments import is_traced

_MESSAGE = (
    "result.l has no derivative, because a flow stops at the end of a step. To measure how fast a "
    "generator is, differentiate i2_off at a fixed l_max with off_tol=0. If l only serves as a "
    "number, pass it through jax.lax.stop_gradient."
)


@jax.custom_jvp
def _zero_without_slope(x: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.where(jnp.isnan(x), 0, jnp.zeros_like(x))


@_zero_without_slope.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _zero_without_slope(*primals), np.nan * tangents[0]


def _stopping_point(outcome: Outcome, request: Request, inputs: PyTree) -> Float[Array, "*batch"]:
    """The l of ``outcome``, which refuses a derivative by ``inputs`` unless it is ``l_max``.

    Reverse mode raises an error. Forward mode cannot know whether a derivative will be read, and
    so gives NaN.
    """
    moving = [x for x in jax.tree.leaves(inputs) if is_traced(x) and eqx.is_inexact_array(x)]
    stopped = outcome.status != Status.L_MAX
    runs_to_l_max = request.settings.off_tol == 0 or not (is_traced(stopped) or np.any(stopped))
    if not moving or runs_to_l_max:
        return outcome.l
    probe = sum(jnp.sum(x.ravel()[:1].real) for x in moving)
    zero = eqxi.nondifferentiable_backward(_zero_without_slope(probe), msg=_MESSAGE)
    return outcome.l + jnp.where(stopped, zero.astype(outcome.l.dtype), 0)


def ending_of(outcome: Outcome, request: Request, inputs: PyTree) -> dict[str, PyTree]:
    """The fields by which every result of a flow says where and how it stopped, and under what."""
    ending = {name: getattr(outcome, name) for name in ("status", "steps", "evaluations")}
    l = _stopping_point(outcome, request, inputs)
    return ending | {"l": l} | request.for_result(outcome.status.shape)
