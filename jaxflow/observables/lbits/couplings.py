"""The couplings between l-bits, and their sizes at each distance."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import add_at, gather, namespace, numpy_or_compiled
from jaxflow.results.endings import blank_failures, finished
from jaxflow.results.model_results import ModelResult, Trajectory, as_flows
from jaxflow.support.arguments import integer


def listed_couplings(
    result: object, order: int | None
) -> tuple[Int[np.ndarray, " term"], Float[Array, "*batch term"]]:
    """The distance and the value of each coupling of that ``order``, with NaN for a failed flow."""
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
    distances, values = listed_couplings(result, order)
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
