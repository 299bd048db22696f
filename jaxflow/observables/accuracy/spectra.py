"""The error of a flow's levels, against exact diagonalization."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxflow.batches.arrays import namespace, read_out
from jaxflow.models.diagonalization import spectrum_in
from jaxflow.results.endings import blank_failures, finished
from jaxflow.results.model_results import FlowResult, Trajectory, as_flows, require_result


def spectrum_error(result: FlowResult | Trajectory) -> Array:
    """The error of a flow's levels, against exact diagonalization.

    It is sqrt(mean_k (E_k - E_k^exact)^2) over the sorted levels of the sector that was flowed, or
    of half filling if all were.

    Args:
        result: A result of ``flow``, on few enough sites for a dense matrix of that sector, or
            its ``trajectory``.

    Returns:
        The error of each realization, shape (...), or for a trajectory (..., points). A realization
        that failed gives NaN.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> bool(jf.spectrum_error(result) < 1e-10)
        True
    """
    has_one_model = isinstance(result, Trajectory)  # at all its points
    result = require_result(as_flows(result))
    sector = result.basis.largest_sector()
    exact = spectrum_in(result.model[..., :1] if has_one_model else result.model, sector)
    levels = result.energy(sector.spins().T)
    if result.model.is_driven:
        error = _on_a_circle(levels, exact, result.model.time_unit())
    else:
        error = read_out(sorted_difference, levels, exact)
    return blank_failures(error, finished(result))


def sorted_difference(ours: Array, theirs: Array) -> Array:
    """The root mean square difference between two lists of levels, each in ascending order."""
    xp = namespace(ours)
    return xp.sqrt(xp.mean((xp.sort(ours, -1) - xp.sort(theirs, -1)) ** 2, -1))


def _on_a_circle(levels: Array, exact: Array, period: Array) -> Array:
    """The error of quasi-energies, whose order begins wherever it makes that least."""
    turn = 2 * np.pi / period[..., None]
    ours, theirs = (jnp.sort(x % turn, -1) for x in (levels, exact))

    def error(shift: Array) -> Array:
        difference = (jnp.roll(ours, shift, -1) - theirs + turn / 2) % turn - turn / 2
        return jnp.sqrt(jnp.mean(difference**2, -1))

    return jnp.min(jax.lax.map(error, jnp.arange(ours.shape[-1])), 0)
