"""The dynamics that a sweep stores. A quench starts from the checkerboard."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.observables.dynamics import functions as dynamics
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.windows import Windows
from jaxflow.spins.space import Space

Stored = tuple[Float[np.ndarray, "realization time ..."], ...]
"""The values, and with ``Windows`` their errors after them."""


def check_times(times: object) -> list[float]:
    try:
        array = np.ravel(np.asarray(times))
    except ValueError:
        array = np.empty(0)
    if not array.size or array.dtype.kind not in "iuf" or not np.all(array > -np.inf):
        raise ValueError(f"times must be one or more real numbers or inf, got {times!r:.60}.")
    return array.astype(float).tolist()


def check_checkerboard(basis: Space, what: str) -> None:
    """Refuse a sector that does not hold the state from which a quench starts."""
    ups = int(np.sum(basis.lattice.checkerboard() > 0))
    if basis.n_up not in (None, ups):
        raise ValueError(f"The {what} of {basis.n_sites} sites needs n_up = {ups}, or none.")


def _evolved(
    function: Callable[..., Array | tuple[Array, Array]], result: FlowResult, *arguments: object
) -> Stored:
    # Windows find their error in passing. Any other scheme would need a far costlier flow.
    found = function(result, *arguments, with_error=isinstance(result.scheme, Windows))
    return tuple(map(np.asarray, found if isinstance(found, tuple) else [found]))


def imbalance(result: FlowResult, times: Sequence[float]) -> Stored:
    return _evolved(dynamics.imbalance, result, times)


def autocorrelation(result: FlowResult, times: Sequence[float]) -> Stored:
    return _evolved(dynamics.autocorrelation, result, times)


def magnetization(result: FlowResult, times: Sequence[float]) -> Stored:
    return _evolved(dynamics.magnetization, result, result.basis.lattice.checkerboard(), times)


def entanglement(result: FlowResult, times: Sequence[float]) -> Stored:
    """NaN at infinite time, where it has no value."""
    spins, finite = result.basis.lattice.checkerboard(), np.isfinite(times)
    found = _evolved(dynamics.entanglement_growth, result, spins, np.where(finite, times, 0))
    return tuple(np.where(finite, values, np.nan) for values in found)


def correlated_pairs(
    basis: Space, scheme: Scheme
) -> tuple[Int[np.ndarray, "pair 2"], Int[np.ndarray, " pair"]]:
    """The pairs with their distances, up to the last at which every pair shares a window."""
    lattice = basis.lattice
    longest = np.where(lattice.closed, np.array(lattice.shape) // 2, np.array(lattice.shape) - 1)
    sides = np.array(scheme.boxes(basis).sides if isinstance(scheme, Windows) else lattice.shape)
    reach = int(np.min(sides - 1, where=sides - 1 < longest, initial=longest.sum()))
    span = np.minimum(longest, reach)
    steps = np.indices((2 * span + 1).tolist()).reshape(len(span), -1).T - span
    found = [lattice.pairs(step) for step in steps if 0 < np.abs(step).sum() <= reach]
    pairs = np.unique(np.sort(np.concatenate([np.empty((0, 2), int), *found])), axis=0)
    return pairs, lattice.diameters(pairs)


def correlation(result: FlowResult, times: Sequence[float]) -> Stored:
    """The mean over the pairs at each distance: of the correlation, of its size, of its error."""
    pairs, distances = correlated_pairs(result.basis, result.scheme)
    spins = result.basis.lattice.checkerboard()
    values, *error = _evolved(dynamics.correlation, result, spins, times, pairs)
    groups = [distances == d for d in range(1, distances.max() + 1)]
    return tuple(
        np.stack([x[..., group].mean(-1) for group in groups], -1)
        for x in (values, np.abs(values), *error)
    )
