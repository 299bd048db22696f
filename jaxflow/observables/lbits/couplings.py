"""The couplings between l-bits: their distribution, their decay, and its length."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxflow.batches.arrays import (
    add_at,
    as_array,
    gather,
    library,
    namespace,
    numpy_or_compiled,
    plain,
)
from jaxflow.observables.replays.replay import as_flows, blank_failures, finished
from jaxflow.observables.statistics.averages import Average, disorder_average
from jaxflow.results.model_results import ModelResult, Trajectory
from jaxflow.support import tables
from jaxflow.support.arguments import integer, is_traced
from jaxflow.support.tuples import WithExtras

FEWEST_FITTED = 3
_RIM = 2
"""A decay that is resolved up to this many last distances is marked there, without a warning."""


def _terms(
    result: object, order: int | None
) -> tuple[Int[np.ndarray, " term"], Float[Array, "*batch term"]]:
    if not isinstance(result, ModelResult):
        raise ValueError(f"result must be the flow of a model, got {type(result).__name__}.")
    terms = result.terms()
    chosen = terms.order > 1 if order is None else terms.order == integer("order", order, 1)
    values = gather(terms.values, (..., chosen))
    return terms.distance[chosen], blank_failures(values, finished(result))


def couplings(
    result: ModelResult | Trajectory, distance: int | None = None, order: int | None = None
) -> Float[Array, "*batch term"]:
    """The couplings between l-bits of one range and order, as a list from which to take statistics.

    They are the coefficients J of the diagonal form H = sum J_ij Z_i Z_j + sum J_ijk Z_i Z_j Z_k +
    ... It warns if they reach beyond the distance that the scheme resolves.

    Args:
        result: The flow of all sectors of a model, or its ``trajectory``.
        distance: The distance between a term's outermost sites; by default any.
        order: The number of Z in a term; by default any from 2 up.

    Returns:
        The couplings, shape (..., terms), or for a trajectory (..., points, terms). A realization
        that failed gives NaN.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> jf.couplings(result, distance=1, order=2).shape  # one for each bond
        (3,)
    """
    result = as_flows(result)
    distances, values = _terms(result, order)
    if distance is None:
        result.trust().warn_of_distance(distances.max(initial=0), order)
        return values
    result.trust().warn_of_distance(distance := integer("distance", distance, 0), order)
    return gather(values, (..., distances == distance))


def sizes_by_distance(
    distances: Int[np.ndarray, " term"], values: Float[Array, "*batch term"]
) -> tuple[
    Int[np.ndarray, " distance"], Float[Array, "*batch distance"], Float[Array, "*batch distance"]
]:
    """Each distance, and there the mean of |J| and of ln |J| over the last axis of ``values``."""
    if not distances.size:
        raise ValueError("The result holds no coupling of this order; lower it.")
    kinds, kind, counts = np.unique(distances, return_inverse=True, return_counts=True)
    sizes, logarithms = _means(values, kind, counts)
    return kinds, sizes, logarithms


@numpy_or_compiled
def _means(
    values: Float[Array, "*batch term"], kind: Int[Array, " term"], counts: Int[Array, " distance"]
) -> tuple[Float[Array, "*batch distance"], Float[Array, "*batch distance"]]:
    xp = namespace(values)
    sizes, limits = xp.abs(values), xp.finfo(values.dtype)
    # Exact zeros arise from round-off, and would send the mean logarithm to -inf.
    floor = limits.eps * xp.max(sizes, -1, keepdims=True) + limits.tiny
    both = xp.stack([sizes, xp.log(xp.maximum(sizes, floor))])
    mean, log = add_at(len(counts), kind, both) / counts.astype(both.dtype)
    return mean, log


class _Decay(NamedTuple):
    distance: Int[np.ndarray, " distance"]
    mean: Average
    typical: Average


class CouplingDecay(WithExtras, _Decay):  # type: ignore[misc]
    """The size of the couplings against distance. It unpacks into its first three attributes.

    Attributes:
        distance: The distances, ascending.
        mean: The ``Average`` of |J| over terms and realizations.
        typical: exp of the mean of ln |J|, with its error to first order.
        resolved: For each distance, whether the scheme gets the typical coupling right, to within
            a factor 2. The errors above are those of the sampling alone.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> distance, mean, typical = jf.coupling_decay(result)
        >>> distance.tolist(), typical.mean.shape
        ([1, 2, 3], (3,))
    """

    _extras = ("resolved",)
    resolved: Bool[np.ndarray, " distance"]

    def __new__(
        cls,
        distance: Int[np.ndarray, " distance"],
        mean: Average,
        typical: Average,
        resolved: PyTree = None,
    ) -> Self:
        decay = super().__new__(cls, distance, mean, typical)
        decay.resolved = resolved
        return decay

    def __repr__(self) -> str:
        if is_traced(self) or np.asarray(self.resolved).dtype != bool or np.ndim(self.resolved) > 1:
            return f"CouplingDecay{tuple(self)!r}"
        shown = [np.asarray(x) for average in (self.typical, self.mean) for x in average[:2]]
        marks = np.where(self.resolved, "yes", "NO")
        cell = tables.error_cell
        rows = [
            [str(distance), f"{typical:.2e}", cell(a, ".0e"), f"{mean:.2e}", cell(b, ".0e"), mark]
            for distance, mark, typical, a, mean, b in zip(
                self.distance, marks, *shown, strict=True
            )
        ]
        return tables.columns(["distance", "typical", "+-", "mean", "+-", "resolved"], rows)


def marked_decay(
    result: ModelResult, order: int | None = 2
) -> tuple[CouplingDecay, Float[Array, "realization distance"]]:
    """The decay, for callers that show its marks, and each realization's mean logarithms."""
    kinds, *means = sizes_by_distance(*_terms(result, order))
    xp = namespace(means[0])
    each = xp.stack(means, -2).reshape(-1, 2, len(kinds))
    average = plain(disorder_average(each, plain(finished(result)).ravel()))
    mean, log = (Average(*(field[k] for field in average)) for k in (0, 1))
    typical = log._replace(mean=xp.exp(log.mean), error=xp.exp(log.mean) * log.error)
    mean, typical = jax.tree.map(lambda x: as_array(x, like=result.l), (mean, typical))
    sizes = typical.mean if is_traced(typical) else np.asarray(typical.mean)
    resolved = result.trust().resolves(kinds, sizes, order)
    return CouplingDecay(kinds, mean, typical, resolved), each[:, 1]


def _decay_at_each_point(path: Trajectory, order: int | None) -> CouplingDecay:
    """The decays of all the points of ``path``, along a first axis."""
    flows = path.as_flows()
    decays = [marked_decay(flows[..., point], order)[0] for point in range(path.l.shape[-1])]
    xp = library(path)
    means, typicals, resolved = jax.tree.map(
        lambda *each: xp.stack(each), *((x.mean, x.typical, x.resolved) for x in decays)
    )
    means, typicals = jax.tree.map(lambda x: as_array(x, like=path.l), (means, typicals))
    return CouplingDecay(decays[0].distance, means, typicals, resolved)


def coupling_decay(result: ModelResult | Trajectory, order: int | None = 2) -> CouplingDecay:
    """The mean and the typical coupling at each distance, over the realizations that finished.

    Look at ``resolved``: beyond the range of the processes that a scheme keeps, its couplings are
    far too small. It warns unless the unresolved ones are only the last two of a long decay.

    Args:
        result: The flow of all sectors of a model, or its ``trajectory``.
        order: The number of Z in the terms that count, or None for any from 2 up.

    Returns:
        A ``CouplingDecay``. It holds the mean of |J| and the typical value exp(mean of ln |J|),
        each of shape (distances,), with their standard errors. For a trajectory they and
        ``resolved`` have the shape (points, distances).

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> decay = jf.coupling_decay(result)
        >>> decay.distance.tolist(), decay.resolved.tolist()
        ([1, 2, 3], [True, True, True])
    """
    if isinstance(result, Trajectory):
        decay = _decay_at_each_point(result, order)
    else:
        decay = marked_decay(result, order)[0]
    trust = as_flows(result).trust()
    beyond = decay.distance > trust.reach(order)
    poor = beyond.sum() > _RIM or np.sum(~beyond) < FEWEST_FITTED
    trust.warn_of_distance(decay.distance[beyond][0] if poor and beyond.any() else 0, order)
    return decay


class DecayLength(WithExtras, Average):  # type: ignore[misc]
    """The ``Average`` that ``coupling_length`` returns, with the ``distances`` that were fitted."""

    _extras = ("distances",)
    distances: Int[np.ndarray, " distance"]

    def __new__(cls, *fields: Array, distances: PyTree = ()) -> Self:
        length = super().__new__(cls, *fields)
        length.distances = distances
        return length

    def __repr__(self) -> str:
        listed = np.asarray(() if is_traced(self) else self.distances)
        if listed.dtype.kind != "i":
            return repr(Average(*self))
        fitted = ", ".join(map(str, listed))
        if len(listed) > 2 and np.all(np.diff(listed) == 1):
            fitted = f"{listed[0]} to {listed[-1]}"
        return f"{Average(*self)!r}, fitted over the distances {fitted}"


def coupling_length(result: ModelResult, distances: Iterable[int] | None = None) -> DecayLength:
    """The decay length xi of the l-bit couplings, from typical |J_ij| = c exp(-distance / xi).

    The fit is by least squares on the logarithms. The decay is not purely exponential, so xi grows
    with the distances fitted: the printout and the attribute ``distances`` name them.
    It is inf if nothing decays.

    Args:
        result: The flow of all sectors of a model.
        distances: Those to fit, which must be resolved; by default all that are, at least three.

    Returns:
        An ``Average`` whose ``mean`` is xi, and whose ``error`` is its standard error over samples.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> jf.coupling_length(result)
        1.102 (1 sample, so no standard error), fitted over the distances 1 to 3
    """
    (decay, logs), trust = marked_decay(result), result.trust()
    known = decay.distance <= trust.distance if is_traced(decay) else np.asarray(decay.resolved)
    resolved = decay.distance[known].tolist()
    wanted = resolved if distances is None else [integer("distances", d, 1) for d in distances]
    if len(set(wanted)) < (FEWEST_FITTED if distances is None else 2) or {*wanted} - {*resolved}:
        raise ValueError(
            f"A decay length needs {FEWEST_FITTED} resolved distances, or 2 that you name, and "
            f"{trust.subject} resolves {resolved or 'none'}. {trust.remedy(decay.distance, known)}"
        )
    trust.warn_of_distance(max(wanted))
    used = np.isin(decay.distance, wanted)
    x = decay.distance[used] - decay.distance[used].mean()
    # The fit is linear in the logarithms, so the mean of the samples' slopes is the slope.
    slopes = (logs[:, used] * (x / np.sum(x**2)).astype(logs.dtype)).sum(-1)
    slope = disorder_average(slopes, plain(finished(result)).ravel())
    fields = (as_array(field, like=result.l) for field in _length_of(slope))
    return DecayLength(*fields, distances=decay.distance[used])


@numpy_or_compiled
def _length_of(slope: Average) -> Average:
    length = namespace(slope.mean).where(slope.mean >= 0, np.inf, -1 / slope.mean)
    return slope._replace(mean=length, error=slope.error * length**2)
