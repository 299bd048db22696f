"""The observables in time that a sweep stores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxflow.dynamics import complaints
from jaxflow.dynamics.quench import Quench
from jaxflow.ensembles.named_states import named_state
from jaxflow.flows.problem import Problem
from jaxflow.models.states import ProductState, Start, start_of
from jaxflow.observables.local.base import Need, Observable
from jaxflow.observables.local.times import Times
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.spins.basis import Basis
from jaxflow.spins.space import Space
from jaxflow.sums.errors import Summed
from jaxflow.sums.presenting import check_held


class Choices(NamedTuple):
    """What the user of a sweep or of the command has chosen for the observables."""

    times: Sequence[float]
    state: str | None
    operator: str | None
    seed: int
    indices: range
    """The numbers of the realizations, each of which has its own random state."""
    rows: list[list[int]] | None = None
    """The sites of the operator, if a sweep has fixed them."""

    def observable(self, kind: type[Observable], problem: Problem) -> Observable:
        return kind.standard(problem.model, problem.scheme, (self.operator, self.rows))

    def initial_state(self, basis: Space) -> np.ndarray | ProductState:
        name = "checkerboard" if self.state is None else self.state
        return named_state(name, basis.lattice, basis.n_up, self.seed, self.indices)

    def start(self, kind: type[Observable], problem: Problem) -> Start | None:
        if kind.needs is not Need.STATES:
            return None
        basis = problem.basis
        state = self.initial_state(basis)
        if isinstance(state, np.ndarray):
            ups = int(np.sum(state > 0, -1).max())
            if basis.n_up not in (None, ups):
                raise ValueError(
                    f"The {kind.name} of {basis.n_sites} sites needs n_up = {ups}, or none."
                )
        return start_of(state, basis, problem.model)

    def has_value(self, kind: type[Observable]) -> np.ndarray:
        """For each time, whether the observable has a value. Some have none at infinite time."""
        return np.isfinite(self.times) | kind.has_infinite_time

    def quench(self, kinds: Sequence[type[Observable]], problem: Problem) -> Quench:
        """The evolution of observables that are alike. A time without a value is measured at 0."""
        observables = [self.observable(kind, problem) for kind in kinds]
        times = Times.of(np.where(self.has_value(kinds[0]), self.times, 0))[0]
        return Quench.of(problem, observables, self.start(kinds[0], problem), times)


def check_times(times: object) -> list[float]:
    try:
        array = np.ravel(np.asarray(times))
    except ValueError:
        array = np.empty(0)
    if not array.size or array.dtype.kind not in "iuf" or not np.all(array > -np.inf):
        raise ValueError(f"times must be one or more real numbers or inf, got {times!r:.60}.")
    return array.astype(float).tolist()


def check_dynamics(kind: type[Observable], problem: Problem, choices: Choices) -> None:
    if not choices.has_value(kind).any():
        raise ValueError(f"times holds only inf, where the {kind.name} has no value; add others.")
    quench = choices.quench([kind], problem)
    complaints.warn_of_state(quench.per_realization, problem.basis, quench.observables)
    check_held(quench.observables[0], problem)
    first = problem.with_realizations(problem.model[:1], None, problem.generator)
    choices._replace(indices=choices.indices[:1]).quench([kind], first).require_room()


def footprint(kind: type[Observable], problem: Problem, times: Sequence[float]) -> Footprint:
    basis, largest = problem.basis, problem.cover.largest
    in_sector = basis.conserving and (kind.needs is Need.STATES or basis.n_up is not None)
    cluster = Basis(largest.size)
    levels = (cluster.largest_sector() if in_sector else cluster).size
    dense = kind.needs is Need.LEVELS or math.inf in times or not largest.is_whole
    work = len(largest.sites) * levels * (10 * len(times) + 6 * levels * dense)
    return Footprint(work, 2 * len(times) * basis.n_sites ** len(kind.axes))


def axes_of(kind: type[Observable], scheme: Scheme) -> dict[str, tuple[str, ...]]:
    """The variables by name. An approximate scheme adds the errors, and the sums behind them."""
    names = [kind.name, *kind.further_variables]
    axes = dict.fromkeys(names, ("time", *kind.axes))
    if scheme.inner.is_dense and not scheme.has_clusters:
        return axes
    axes[f"{kind.name}_error"] = axes[kind.name]
    return axes | {f"{name}_sums": ("sum", *axes[name]) for name in names}


class Summarized(NamedTuple):
    """The standard observable, with one entry in each list for each of its variables."""

    values: list[Float[np.ndarray, "realization time number"]]
    error: Float[np.ndarray, "realization time number"]
    sums: list[Float[np.ndarray, "realization sum time number"]]
    status: Int[np.ndarray, " realization"]


def standard_measurements(
    kinds: Sequence[type[Observable]], problem: Problem, choices: Choices
) -> list[Summarized]:
    """The standard observables of ``kinds``, which are alike, from one evolution."""
    quench = choices.quench(kinds, problem)
    comparisons = quench.comparisons(costly=False)
    found = quench.sums(comparisons, keep_orders=True)
    scheme = problem.scheme
    is_unknown = not comparisons and not scheme.inner.is_dense and not quench.drops_nothing()
    n_sums = 4 + scheme.has_clusters * (1 if scheme.inner.is_dense else 3)

    def summarized(observable: Observable, summed: Summed) -> Summarized:
        has_value = choices.has_value(kinds[0])[:, None]
        arrays = summed.values, summed.error, summed.orders
        values, error, sums = (np.where(has_value, np.asarray(x), np.nan) for x in arrays)
        if is_unknown:  # nothing cheap shows the error
            error[:], sums[:, 1:] = np.nan, np.nan
        # Every size must give as many sums, so the last is repeated.
        sums = sums[:, np.minimum(np.arange(n_sums), sums.shape[1] - 1)]
        summaries = [observable.summaries(x, problem.basis) for x in (values, error, sums)]
        return Summarized(summaries[0], summaries[1][0], summaries[2], np.asarray(found.status))

    return list(map(summarized, quench.observables, found.observables))


def of_dynamics(
    kinds: Sequence[type[Observable]], problem: Problem, choices: Choices
) -> dict[str, np.ndarray]:
    """The variables of these observables, and the worst ``status`` of their clusters."""
    alike: dict[object, list[type[Observable]]] = {}
    for kind in kinds:
        # Clusters that grow do so for each observable on its own.
        shared = kind.needs, choices.has_value(kind).all()
        alike.setdefault(shared if problem.tolerance is None else kind, []).append(kind)
    variables = {"status": np.zeros(problem.model.batch_shape, np.int32)}
    for group in alike.values():
        for kind, found in zip(group, standard_measurements(group, problem, choices), strict=True):
            arrays = [*found.values, found.error, *found.sums]
            for name, array in zip(axes_of(kind, problem.scheme), arrays, strict=False):
                variables[name] = array if kind.axes else array[..., 0]
            variables["status"] = np.maximum(variables["status"], found.status)
    return variables
