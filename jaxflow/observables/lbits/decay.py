"""The decay of the l-bit couplings with distance, from a flow or from what a sweep has stored."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxflow.batches.arrays import as_array, library, namespace, plain
from jaxflow.observables.lbits.couplings import listed_couplings, sizes_by_distance
from jaxflow.observables.statistics.averages import (
    Average,
    average_over,
    disorder_average,
    warn_of_excluded,
)
from jaxflow.results.endings import finished
from jaxflow.results.model_results import ModelResult, Trajectory, as_flows
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced
from jaxflow.support.tuples import WithExtras

if TYPE_CHECKING:
    from xarray import Dataset

Flows: TypeAlias = "ModelResult | Dataset"
"""The flow of a model, or a sweep that stores the couplings."""

FEWEST_FITTED = 3
RIM = 2
"""A decay that is resolved up to this many last distances is marked there, without a warning."""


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
        if is_traced(self) or np.asarray(self.resolved).dtype != bool:
            return f"CouplingDecay{tuple(self)!r}"
        shown = [np.asarray(x) for average in (self.typical, self.mean) for x in average[:2]]
        rows = []
        for index in np.ndindex(np.shape(self.resolved)):
            typical, mean = (f"{x[index]:.2e}" for x in shown[::2])
            first, second = (tables.error_cell(float(x[index]), ".0e") for x in shown[1::2])
            place = [*map(str, index[:-1]), str(self.distance[index[-1]])]
            rows.append(
                [*place, typical, first, mean, second, "yes" if self.resolved[index] else "NO"]
            )
        axes = ["index"] * (np.ndim(self.resolved) - 1)
        return tables.columns([*axes, "distance", "typical", "+-", "mean", "+-", "resolved"], rows)


def is_sweep(source: object) -> bool:
    """Whether ``source`` is a Dataset of xarray, as ``open_sweep`` returns."""
    return hasattr(source, "data_vars")


def _typical(log: Average) -> Average:
    """The exponential of a mean logarithm, with its error to first order."""
    value = namespace(log.mean).exp(log.mean)
    return log._replace(mean=value, error=value * log.error)


def _decay_of_flow(
    result: ModelResult, order: int | None
) -> tuple[CouplingDecay, Float[Array, "realization distance"]]:
    kinds, *means = sizes_by_distance(*listed_couplings(result, order))
    each = namespace(means[0]).stack(means, -2).reshape(-1, 2, len(kinds))
    average = plain(disorder_average(each, plain(finished(result)).ravel()))
    mean, log = (Average(*(field[k] for field in average)) for k in (0, 1))
    mean, typical = jax.tree.map(lambda x: as_array(x, like=result.l), (mean, _typical(log)))
    sizes = typical.mean if is_traced(typical) else np.asarray(typical.mean)
    resolved = result.trust().resolves(kinds, sizes, order)
    return CouplingDecay(kinds, mean, typical, resolved), each[:, 1]


def _decay_of_sweep(
    dataset: "Dataset", order: int | None
) -> tuple[CouplingDecay, Float[np.ndarray, "*point realization distance"]]:
    needed = {"coupling_mean", "coupling_log", "resolved", "computed"}
    if not needed <= set(dataset) or not {"realization", "distance"} <= set(dataset.dims):
        raise ValueError(
            "result is a Dataset without couplings over realizations and distances; pass a sweep "
            "that stores 'couplings', or a selection of its sizes and disorders."
        )
    if order != 2:
        raise ValueError(f"order is {order}, but a sweep stores only the couplings of two Z.")
    dataset = dataset[list(needed)].transpose(..., "realization", "distance")
    sizes, logs = dataset.coupling_mean.values, dataset.coupling_log.values
    failed = dataset.computed.values & np.isnan(logs).all(-1)
    warn_of_excluded(failed.sum(-1), dataset.sizes["realization"])
    mean, log = (average_over(x, x.ndim - 2) for x in (sizes, logs))
    decay = CouplingDecay(dataset.distance.values, mean, _typical(log), dataset.resolved.values)
    return decay, logs


def marked_decay(
    source: Flows, order: int | None = 2
) -> tuple[CouplingDecay, Float[Any, "*point realization distance"]]:
    """The decay, for callers that show its marks, and each realization's mean logarithms."""
    decay_of: Any = _decay_of_sweep if is_sweep(source) else _decay_of_flow
    return decay_of(source, order)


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


def coupling_decay(result: "Flows | Trajectory", order: int | None = 2) -> CouplingDecay:
    """The mean and the typical coupling at each distance, over the realizations that finished.

    Look at ``resolved``: beyond the range of the processes that a scheme keeps, its couplings are
    far too small. It warns unless the unresolved ones are only the last two of a long decay.

    Args:
        result: The flow of all sectors of a model, or its ``trajectory``. Or a sweep from
            ``open_sweep``, or a selection of its sizes and disorders.
        order: The number of Z in the terms that count, or None for any from 2 up.

    Returns:
        A ``CouplingDecay``. It holds the mean of |J| and the typical value exp(mean of ln |J|),
        each of shape (distances,), with their standard errors. For a trajectory they and
        ``resolved`` have the shape (points, distances), and for a sweep
        (sites, disorder, distances).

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
    if is_sweep(result):  # it warned of its scheme when it ran
        return decay
    trust = as_flows(result).trust()
    beyond = decay.distance > trust.reach(order)
    poor = beyond.sum() > RIM or np.sum(~beyond) < FEWEST_FITTED
    trust.warn_of_distance(decay.distance[beyond][0] if poor and beyond.any() else 0, order)
    return decay
