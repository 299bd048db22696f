"""How much a value at infinite time depends on levels that only round-off tells apart.

Two such levels may be tied, so that they interfere for ever, or split, and then along axes that
nothing here can know. The value is measured again for three such splittings.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxflow.observables.local.times import Times
from jaxflow.sums.probe import Probe, Values
from jaxflow.support.eigensystems import Eigensystem

Measure = Callable[[Probe, Eigensystem], Values]

_HARMLESS = 1e-3
"""If no eigenstate is uncertain by more than this angle, twice the angle is the least error."""
_TURNS = (0.0, 1.0, -1.0)
"""For two levels these axes are evenly spaced, so one shows at least half of the worst change."""


def measured_with_least_errors(
    measure: Measure, probe: Probe, levels: Eigensystem
) -> tuple[Values, Values | None]:
    """``measure(probe, levels)``, and how far round-off leaves its infinite times in doubt."""
    values = measure(probe, levels)
    infinite = probe.times.infinite
    if infinite is None:
        return values, None
    fixed, late = jax.lax.stop_gradient((levels, [x[jnp.argmax(infinite)] for x in values]))
    at_infinity = probe.at(Times(jnp.zeros(1, probe.times.finite.dtype), np.ones(1, bool)))
    angle = jnp.max(fixed.uncertain_angles())

    def by_splitting() -> Values:
        turns = jnp.array(_TURNS, angle.dtype)
        others = jax.lax.map(lambda turn: measure(at_infinity, fixed.split(turn)), turns)
        changes = (jnp.abs(other[:, 0] - ours) for other, ours in zip(others, late, strict=True))
        return [2 * jax.lax.stop_gradient(change).max(0).astype(angle.dtype) for change in changes]

    def by_angle() -> Values:
        return [jnp.full(ours.shape, 2 * angle) for ours in late]

    least_errors = jax.lax.cond(angle > _HARMLESS, by_splitting, by_angle)
    return values, [jnp.where(infinite[:, None], least_error, 0) for least_error in least_errors]
