"""The decay length of the l-bit couplings, and whether one length describes their decay."""

from collections.abc import Iterable
from typing import Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxflow.batches.arrays import AnyArray, as_array, namespace, numpy_or_compiled
from jaxflow.observables.lbits.decay import FEWEST_FITTED, Flows, is_sweep, marked_decay
from jaxflow.observables.statistics.averages import Average, average_over
from jaxflow.support import tables
from jaxflow.support.arguments import integer, is_traced
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.tuples import WithExtras

_SIGNIFICANT = 3
"""The near and the far slope differ if they are more than this many standard errors apart."""
_LEAST_BEND = 0.1
"""The near and the far slope must also differ by this share, for the difference to matter."""


def _in_words(distances: Int[np.ndarray, " distance"]) -> str:
    if len(distances) > 2 and np.all(np.diff(distances) == 1):
        return f"{distances[0]} to {distances[-1]}"
    return ", ".join(map(str, distances))


class DecayLength(WithExtras, Average):  # type: ignore[misc]
    """The ``Average`` that ``coupling_length`` returns, with what tells how far it can be trusted.

    Attributes:
        distances: Those that were fitted. For several points of a sweep they lie along a last
            axis, with 0 in place of each distance that was left out.
        near: The length from the nearer half of them.
        far: The length from the further half.
        is_exponential: False if those two differ by more than 10% and by three standard errors.
    """

    _extras = ("distances", "near", "far", "is_exponential")
    distances: Int[np.ndarray, "*point distance"]
    near: Float[Array, "*point"]
    far: Float[Array, "*point"]
    is_exponential: Bool[Array, "*point"]

    def __new__(cls, *fields: Array, distances: PyTree = (), **halves: PyTree) -> Self:
        length = super().__new__(cls, *fields)
        length.distances = distances
        for name in cls._extras[1:]:
            setattr(length, name, halves.get(name))
        return length

    def remark(self) -> str:
        """The words that follow one length if its decay is not exponential, and otherwise none."""
        if self.is_exponential is None or self.is_exponential:
            return ""
        halves = f"the near distances give {self.near:.2g} and the far ones {self.far:.2g}"
        return f"; the decay is not exponential: {halves}"

    def __repr__(self) -> str:
        listed = np.asarray(() if is_traced(self) else self.distances)
        if listed.dtype.kind != "i":
            return repr(Average(*self))
        if listed.ndim == 1:
            return (
                f"{Average(*self)!r}, fitted over the distances {_in_words(listed)}{self.remark()}"
            )
        lines = {}
        for point in np.ndindex(listed.shape[:-1]):
            own = jax.tree.map(lambda x, point=point: np.asarray(x)[point], self)
            own = own._replace(distances=own.distances[own.distances > 0])
            lines[str(list(point))] = repr(own) if own.distances.size else "too few distances"
        return tables.fields(lines)


def _slope_weights(
    distances: Int[np.ndarray, " distance"], used: Bool[np.ndarray, "*point distance"]
) -> Float[np.ndarray, "*point distance"]:
    """What turns values at the ``used`` distances into their slope by least squares."""
    with np.errstate(invalid="ignore"):  # a point with too few distances has no slope
        middle = np.sum(distances * used, -1, keepdims=True) / used.sum(-1, keepdims=True)
        offsets = (distances - middle) * used
        return offsets / np.sum(offsets**2, -1, keepdims=True)


@numpy_or_compiled
def _lengths(
    logs: Float[AnyArray, "*point realization distance"],
    weights: Float[AnyArray, "4 *point distance"],
) -> tuple[Average, AnyArray, AnyArray, AnyArray]:
    """The fit is linear in the logarithms, so the mean of the samples' slopes is the slope."""
    xp = namespace(logs)
    weights = weights[..., None, :].astype(logs.dtype)
    is_used = xp.any(weights != 0, 0)
    terms = xp.where(is_used, logs, 0) * weights  # a small size has no value at a long distance
    slope, error, samples, excluded = average_over(terms.sum(-1), logs.ndim - 1)
    length = xp.where(slope[:3] >= 0, np.inf, -1 / slope[:3])
    bend = xp.abs(slope[3])
    is_bent = (bend > _SIGNIFICANT * error[3]) & (bend > _LEAST_BEND * xp.abs(slope[0]))
    whole = Average(length[0], error[0] * length[0] ** 2, samples[0], excluded[0])
    return whole, length[1], length[2], ~is_bent


def _fitted(
    distances: Int[np.ndarray, " distance"],
    logs: Float[AnyArray, "*point realization distance"],
    used: Bool[np.ndarray, "*point distance"],
) -> DecayLength:
    """The fit over the ``used`` distances, and over their halves, which share the middle one."""
    rank, count = np.cumsum(used, -1), used.sum(-1, keepdims=True)
    half = np.maximum((count + 1) // 2, 2)
    parts = used, used & (rank <= half), used & (rank > count - half)
    whole, near, far = (_slope_weights(distances, part) for part in parts)
    found = _lengths(logs, np.stack([whole, near, far, far - near]))
    average, near, far, is_exponential = jax.tree.map(
        lambda x: as_array(namespace(x).asarray(x), like=logs), found
    )
    fitted = distances[used] if used.ndim == 1 else distances * used
    return DecayLength(
        *average, distances=fitted, near=near, far=far, is_exponential=is_exponential
    )


def _chosen(
    every: Int[np.ndarray, " distance"],
    resolved: Bool[np.ndarray, "*point distance"],
    named: Iterable[int] | None,
) -> Bool[np.ndarray, "*point distance"]:
    """The distances to fit at each point. There are none where too few are resolved."""
    if named is None:
        return resolved & (resolved.sum(-1, keepdims=True) >= FEWEST_FITTED)
    wanted = {integer("distances", distance, 1) for distance in named}
    used = resolved & np.isin(every, list(wanted))
    return used & (used.sum(-1, keepdims=True) >= max(len(wanted), 2))


def coupling_length(result: Flows, distances: Iterable[int] | None = None) -> DecayLength:
    """The decay length xi of the l-bit couplings, from typical |J_ij| = c exp(-distance / xi).

    The fit is by least squares on the logarithms, and xi is inf if nothing decays. The decay is
    seldom purely exponential, so that xi grows with the distances fitted. The printout names them,
    and says when the nearer and the further half of them give different lengths.

    Args:
        result: The flow of all sectors of a model. Or a sweep from ``open_sweep``, or a selection
            of its sizes and disorders.
        distances: Those to fit, which must be resolved; by default all that are, at least three.

    Returns:
        An ``Average`` whose ``mean`` is xi, and whose ``error`` is its standard error over samples.
        It also has the fitted ``distances``, the lengths ``near`` and ``far`` of their halves, and
        ``is_exponential``. For a sweep the shape is (sites, disorder), and a point that resolves
        too few distances is NaN, with a warning.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> jf.coupling_length(result)
        1.102 (1 sample, so no standard error), fitted over the distances 1 to 3
    """
    decay, logs = marked_decay(result)
    trust = None if is_sweep(result) else result.trust()
    resolved = decay.distance <= trust.distance if trust and is_traced(decay) else decay.resolved
    resolved = np.asarray(resolved)
    used = _chosen(decay.distance, resolved, distances)
    need = f"A decay length needs {FEWEST_FITTED} resolved distances, or 2 that you name"
    if not used.any():
        listed = decay.distance[resolved.reshape(-1, len(decay.distance)).any(0)].tolist()
        subject = trust.subject if trust else "the sweep"
        remedy = trust.remedy(decay.distance, resolved) if trust else "Use a better scheme."
        raise ValueError(f"{need}, and {subject} resolves {listed or 'none'}. {remedy}")
    if lacking := np.sum(~used.any(-1)):
        warn(f"{need}, so it is NaN at {lacking} of the sweep's points.", ApproximationWarning)
    if trust:
        trust.warn_of_distance(decay.distance[used].max())
    return _fitted(decay.distance, logs, used)
