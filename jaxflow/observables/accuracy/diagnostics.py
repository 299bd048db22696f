"""What a scheme drops along its flow, and the bound on the error that follows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.flows.matrices.invariants import invariant
from jaxflow.models.static import check_static
from jaxflow.observables.accuracy.dropped import Paths, dropped_norm, paths, third_invariant
from jaxflow.observables.replays.replay import (
    Carrying,
    replay,
    replay_job,
    replay_request,
    require_one_rotation,
)
from jaxflow.results.endings import blank_failures
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.base import Footprint
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.ends import EndSolver
from jaxflow.solver.exponential import Unitary
from jaxflow.solver.settings import check_save_at
from jaxflow.solver.status import Status
from jaxflow.support.arguments import is_traced
from jaxflow.support.matrices import squared


class Diagnostics(NamedTuple):
    """What ``diagnose`` returns: the size of R = [eta, H] - dH/dl, the part that a scheme drops.

    Norms are Frobenius norms divided by sqrt(D), where D is the number of configurations. The
    leading axes of each field are the realizations.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> jf.diagnose(result, save_at=[0.0, 0.1]).dropped.tolist()
        [0.0, 0.0]
    """

    l: Array
    """The points along the flow, shape (..., points)."""
    dropped: Array
    """The norm of R at each point, shape (..., points)."""
    dropped_integral: Array
    """The integral of that norm over the whole flow."""
    error_bound: Array
    """A bound on the root mean square error of the sorted levels; NaN if the flow failed."""
    i3_drift: Array
    """I3 at the end, less I3 at the start."""


class Audit(Carrying):
    """Carries the integral of the dropped norm."""

    paths: Paths

    def _dropped(self, y: State, dy: State) -> Array:
        return dropped_norm(self.paths, *jax.jvp(self.inner.values, (y,), (dy,)))

    def field(self, y: State) -> State:
        dy = self.inner.field(y[0])
        return dy, self._dropped(y[0], dy)

    def cargo_error(self, cargo: Array, error: Array, rtol: Array, atol: Array) -> Array:
        # A norm has kinks, and a bound needs few digits.
        return jnp.abs(error) / (atol * self.scale + jnp.maximum(rtol, 1e-5) * cargo)

    def unpack(self, y: State) -> tuple[Array, ...]:
        now = self.inner.values(y[0])
        off = jnp.sqrt(2 * jnp.sum(squared(now.elements)) / now.energies.size)
        return self.field(y)[1], y[1], third_invariant(self.paths, now), off


def _audit(system: Any, y0: State, paths: Paths, _: None) -> tuple[FlowEquation, State]:
    return Audit(system.generator, system.scale, system, paths), (y0, 0 * system.scale)


def diagnose(result: FlowResult, save_at: Any = None) -> Diagnostics:
    """Run a flow again, and measure the part R = [eta, H] - dH/dl that its scheme drops.

    By the Hoffman-Wielandt inequality the spectrum error is at most the integral of the dropped
    norm plus the off-diagonal norm that remains. The solver's tolerance for each step is added.
    Expect the bound to be loose: ``estimate_error`` is the practical figure.

    Args:
        result: From ``Closed``, ``Span``, ``Exact``, or ``Truncated`` on a short chain.
        save_at: The values of l for ``dropped``; by default 0 and 31 points up to the end.

    Returns:
        A ``Diagnostics``, with the norm of R at each point (..., points), and
        ``error_bound`` (...).

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> report = jf.diagnose(result)
        >>> float(report.dropped_integral), bool(report.error_bound < 1e-6)
        (0.0, True)
    """
    scheme = require_one_rotation(result, "diagnose", "estimate_error")
    fault = "diagnose audits the flow of a Hamiltonian; for a drive use estimate_error."
    check_static(result.model, fault)
    settings = result.settings
    dtype = result.l.dtype
    if save_at is None:
        if is_traced(result.l):
            raise ValueError("save_at is needed under jit; pass the values of l to look at.")
        latest = np.max(np.where(result.status <= Status.L_MAX, result.l, 0))
        save_at = latest * np.append(0, np.geomspace(1e-6, 1, 31))
    points = jnp.append(0, check_save_at(save_at, None, dtype)).astype(dtype)  # type: ignore[arg-type]
    isospectral = isinstance(settings.solver, Unitary | EndSolver)
    tolerance = 100 * jnp.finfo(dtype).eps if isospectral else settings.atol + settings.rtol
    allowance = (result.steps + 1) * tolerance * jnp.sqrt(result.i2_diag + result.i2_off)

    if scheme.is_dense:
        end = result.reached_l()
        ls = jnp.minimum(points[1:], end[..., None])
        initial = invariant(result.model.to_matrix(result.n_up), 3) / result.basis.size
        drift = invariant(result.hamiltonian, 3) - initial
        return Diagnostics(ls, 0 * ls, 0 * end, jnp.sqrt(result.i2_off) + allowance, drift)
    job = replay_job(result, _audit, lambda: paths(scheme, result.basis), None, Footprint(0, 4))
    request = replay_request(result)
    assert request.l_max is not None
    request = request._replace(save_at=jnp.minimum(points, jnp.max(request.l_max)))
    outcome, good = replay(result, job, request)
    assert outcome.saved is not None
    (_, integral, i3, off), (ls, (dropped, _, i3_path, _), _) = outcome.state, outcome.saved
    measured = dropped[..., 1:], integral, integral + off + allowance, i3 - i3_path[..., 0]
    return Diagnostics(ls[..., 1:], *(blank_failures(x, good) for x in measured))
