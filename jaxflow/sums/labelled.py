"""Observables in the eigenstates that the flow labels, also of large systems.

In each cluster, the eigenstate with the label s is the one that the part of s in that cluster
labels. So each cluster gives a table over all its labels once, and any eigenstate is a sum of
entries.
"""

import dataclasses
import weakref
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact, PyTree

from jaxflow.batches.arrays import library, plain, reshaped
from jaxflow.batches.planner import over_batch, over_pieces
from jaxflow.batches.programs import LightlyOptimized
from jaxflow.flows.problem import Problem, Systems
from jaxflow.hamiltonians.blocks import FlowedBlocks
from jaxflow.observables.accuracy.leftovers import Accuracy, Leftover, leftovers_of
from jaxflow.observables.lbits.eigenstates import product_states
from jaxflow.observables.local.base import Need
from jaxflow.observables.local.magnetizations import Imbalance
from jaxflow.observables.local.requests import AllWanted, named, observable_of
from jaxflow.observables.local.times import Times
from jaxflow.observables.replays.replay import require_one_rotation
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.replays.unitaries import unitary_bytes, with_unitaries
from jaxflow.observables.statistics.estimate import Estimate, Estimates
from jaxflow.results.model_results import FlowResult, require_result
from jaxflow.schemes.advice import IN_CLUSTERS
from jaxflow.solver.status import Status
from jaxflow.spins.basis import size_of_matrix
from jaxflow.sums import presenting
from jaxflow.sums.errors import EstimatingTask, sums_with_errors
from jaxflow.sums.pipeline import Comparison, lower_orders
from jaxflow.sums.probe import Measured, Probe, for_each_value, with_failed_eigensolvers
from jaxflow.sums.references import reference_flow
from jaxflow.sums.task import Batch
from jaxflow.support import machine
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, silenced, warn

_tables: dict[int, dict[tuple, Measured]] = {}
"""The tables of the clusters of each realization, by the identity of a result while that lives."""


def _of_states(
    probe: Probe, item: tuple[Inexact[Array, "state configuration"], Array, Array]
) -> Measured:
    """``item`` has the conjugates of the states as rows. A failed flow is measured as zeros."""
    rows, least_error, status = item
    values = probe.of_states(jnp.where(status <= Status.L_MAX, rows.conj(), 0))
    return Measured(
        values, status, jnp.zeros((), least_error.dtype), for_each_value(least_error, values)
    )


def _of_unitary(probe: Probe, item: tuple[FlowedBlocks, Accuracy, Array]) -> Measured:
    """The values in every state of a flow that carried its U."""
    end, accuracy, status = item
    _, U = end.matrices()
    return _of_states(probe, (U, Leftover.of_blocks(end, accuracy).in_eigenstates(), status))


def _measured(measure: Callable, probe: Probe, items: tuple) -> Measured:
    """``measure`` on each of the ``items``, of which the last is the status."""
    cost = probe.cost(dense=False)
    measured = over_batch(LightlyOptimized(measure), probe, items, items[-1].shape, cost)
    return with_failed_eigensolvers(measured, probe.times.finite)


def _probe(batch: Batch, states: int) -> Probe:
    return Probe.of(batch.groups, batch.systems.basis, Times(np.zeros(states)))  # type: ignore[arg-type]


def _table(batch: Batch) -> Measured:
    """The values in every eigenstate of each system."""
    systems, count = batch.systems, len(batch.cluster)
    basis = systems.basis
    what = f"The eigenstates of {count} systems of {basis.n_sites} sites"
    fewer = basis.fewer_sites(size_of_matrix, IN_CLUSTERS)
    machine.require_memory(80 * basis.size**2 + unitary_bytes(systems), what, fewer)
    probe = _probe(batch, basis.size)

    def of_systems(some: Systems) -> Measured:
        end = with_unitaries(some.without_uniform_field()[0])
        accuracy = Accuracy.of(some.settings, plain(end.steps))
        return _measured(_of_unitary, probe, (end.state, accuracy, end.status))

    cost = probe.cost(dense=False)
    cost = cost._replace(work=cost.work + unitary_bytes(systems))
    remedy = machine.by_parts(cost.work, cost.kept * count, "the realizations", fewer)
    machine.require_memory(cost.work + cost.kept * count, what, remedy)
    return over_pieces(of_systems, systems, (count,), cost)


@dataclasses.dataclass(frozen=True)
class _Labelled(EstimatingTask):
    """``points`` are the labels, and ``per_realization`` numbers the realizations."""

    result: FlowResult

    def is_valid(self) -> Bool[ArrayLike, "1 #point"]:
        if not is_traced(self.points):
            return super().is_valid()
        return self.problem.basis.contains(self.points)[None]

    def solve(self, batch: Batch) -> Measured:
        if not (self.problem.scheme.has_clusters or batch.systems.scheme.is_dense):
            return self._by_replay(batch)
        table = self._kept_table(batch)
        clusters, cluster = np.unique(batch.cluster, return_inverse=True)
        labels = batch.systems.basis.position(self.points[:, batch.family.sites[clusters]])
        xp = library(table, labels)
        index = np.arange(len(cluster))[:, None], labels.T[cluster]
        values, least_errors = jax.tree.map(
            lambda x: xp.asarray(x)[index], (table.values, table.least_errors)
        )
        return table._replace(values=values, least_errors=least_errors)

    def _by_replay(self, batch: Batch) -> Measured:
        """For a sparse flow of the whole system, whose U is too large to form."""
        systems, _ = batch.systems.without_uniform_field()
        result = systems.flow()
        rotation = Rotation(result, "An eigenstate")
        rotation.require_room_for(self.n_points, systems.models.dtype)
        labels = product_states(systems.basis, self.points, result.l.dtype)
        states = rotation.apply_to_all(labels, inverse=True)
        lost = ~jnp.isfinite(states).all((1, 2)) & (result.status <= Status.L_MAX)
        status = jnp.where(lost, Status.NONFINITE.value, result.status)
        leftovers = leftovers_of(result._state, Accuracy.of(result.settings, result.steps))
        least_errors = jax.vmap(Leftover.in_eigenstates)(leftovers)[
            :, systems.basis.position(self.points)
        ]
        return _measured(
            _of_states, _probe(batch, self.n_points), (states.conj(), least_errors, status)
        )

    def _kept_table(self, batch: Batch) -> Measured:
        """``_table``, which is flowed only once for each realization of a result."""
        if is_traced(self.result, self.per_realization, batch.systems):
            return _table(batch)
        owners = np.asarray(self.per_realization)[np.unique(batch.realization)].tolist()
        clusters = np.unique(batch.cluster).tobytes()
        measuring = tuple(observable.key for observable, _ in batch.groups)
        keys = [
            (x, batch.systems.scheme, batch.family, batch.systems.basis, clusters, measuring)
            for x in owners
        ]
        kept = _tables.get(id(self.result), {})
        if all(key in kept for key in keys):
            xp = library(kept[keys[0]])
            return jax.tree.map(lambda *parts: xp.concatenate(parts), *(kept[x] for x in keys))

        table = _table(batch)
        size = sum(leaf.nbytes for leaf in jax.tree.leaves((table, list(kept.values()))))
        if not is_traced(table) and size < machine.memory() // 4:
            if id(self.result) not in _tables:
                weakref.finalize(self.result, _tables.pop, id(self.result), None)
            split = reshaped(table, 1, (len(keys), len(batch.cluster) // len(keys)))
            for k, key in enumerate(keys):
                own = jax.tree.map(lambda x, k=k: x[k], split)
                _tables.setdefault(id(self.result), {})[key] = own
        return table


def _warn_of_values(poor: Bool[np.ndarray, "..."], estimate: Estimate, remedy: str) -> None:
    if poor.any():
        warn(
            f"{estimate.scheme} does not resolve {poor.sum()} of the {poor.size} values of the "
            f"{estimate.name} in eigenstates. Look at their errors or at their average. {remedy}",
            ApproximationWarning,
        )


def _remedy(problem: Problem) -> str:
    """Why values in eigenstates are not resolved, and what helps."""
    if problem.stops_early:
        return presenting.RUN_TO_THE_END
    if problem.basis.cut_off_sites:
        return presenting.advice_on_bosons(problem)
    if problem.scheme.is_exact(problem.basis):
        return presenting.advice_on_ties(problem)
    whole = "scheme=Exact() or scheme=Windows(8)"
    better = whole if problem.cover.is_whole else problem.scheme.larger(problem.model)
    return f"Resonances are longer than it keeps. Use {better}."


def labelled_estimates(
    result: FlowResult,
    labels: ArrayLike,
    wanted: AllWanted,
    with_error: bool = True,
    keep_orders: bool = True,
    warn_of_values: bool = True,
) -> Estimates:
    """``in_eigenstates``, which can leave out the work that its caller does not need."""
    problem = Problem.of_result(require_result(result))
    model, scheme = problem.model, problem.scheme
    names = named(wanted)
    observables = [observable_of(x, model, scheme) for x in names.values()]
    for observable in observables:
        if observable.needs is Need.LEVELS or isinstance(observable, Imbalance):
            raise ValueError(
                f"The {observable.name} depends on time, and so has no value in an eigenstate; "
                "use jaxflow.evolve."
            )
        presenting.check_held(observable, problem)
    if not (scheme.has_clusters or scheme.inner.is_dense):
        require_one_rotation(result, "An eigenstate", "the schemes Windows and Clusters")
    checked = result.basis.check_spins(labels, "labels")
    rows = library(checked).asarray(checked).reshape(-1, model.n_sites)

    seen = not is_traced(result, rows)
    comparisons = lower_orders(problem) if seen or with_error else []
    if not scheme.inner.is_dense and not result.is_exact:
        if with_error:
            with silenced(ApproximationWarning):
                reference = Problem.of_result(reference_flow(result))
            comparisons += [Comparison(reference)]
        else:
            result.trust().warn_of_eigenstates()
    numbers = np.arange(result.status.size).reshape(result.status.shape)
    task = _Labelled(problem, observables, numbers, rows, result)
    sums = sums_with_errors(task, comparisons, keep_orders)

    remedy = _remedy(problem)
    estimates = [
        presenting.estimate_of(summed, observable, problem, {"spins": checked}, remedy)
        for observable, summed in zip(observables, sums.observables, strict=True)
    ]
    if seen and warn_of_values and not is_traced(estimates):
        for observable, estimate in zip(observables, estimates, strict=True):
            _warn_of_values(presenting.unresolved(estimate, observable, problem), estimate, remedy)
    return Estimates(estimates, tuple(names), sums.status)


def in_eigenstates(result: FlowResult, labels: ArrayLike, observables: AllWanted) -> Estimates:
    """Several observables in the eigenstates U^dagger |s> that the configurations s label.

    With ``Windows`` or ``Clusters`` the cost is linear in N. The first call flows the clusters
    again with their rotations. Later calls for the same result and observables only look up their
    labels.

    Args:
        result: The flow of a model.
        labels: Configurations of +1 and -1, shape (..., N), which all realizations share. For a
            ``QuditModel`` they have the number of each site's state.
        observables: As in ``evolve``: ``"magnetization"``, ``"correlation"``, ``"entanglement"``,
            operators (letters, sites), models or lists of terms, in a dictionary that names them.

    Returns:
        ``Estimates``, each of the shape (realizations..., labels..., numbers...). The error is the
        difference from smaller clusters, or for a sparse scheme from the scheme that
        ``estimate_error`` takes. It also covers the angles that the flow has left.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, disorder=20.0), scheme=jf.Exact())
        >>> found = jf.in_eigenstates(result, [1, -1, 1, 1], {"z": ("z", range(4))})
        >>> np.sign(found["z"].values).tolist()
        [1.0, -1.0, 1.0, 1.0]
    """
    return labelled_estimates(result, labels, observables)


def _one_observable(
    wanted: tuple, result: FlowResult, labels: ArrayLike, with_error: bool, average: bool
) -> PyTree:
    presenting.check_average(average, with_error, require_result(result).status.shape)
    asked = with_error or average
    found = labelled_estimates(result, labels, {"": wanted}, asked, average, not average)
    return presenting.as_asked(found[""], with_error, average)


def eigenstate_expectation(
    result: FlowResult,
    operator: tuple[str, ArrayLike | list],
    labels: ArrayLike,
    *,
    with_error: bool = False,
    average: bool = False,
) -> PyTree:
    """The mean <s| U A U^dagger |s> of an operator A in the eigenstate of each label s.

    Args:
        result: The flow of a model. With ``Windows`` or ``Clusters`` the cost is linear in N.
        operator: (letters, sites), such as ``("zz", [[0, 1]])``. It gives a number for each row.
        labels: Configurations of +1 and -1, shape (..., N), which all realizations share.
        with_error: Whether to return (values, error), with the scheme's error of each value.
        average: Whether to return a ``Curve`` of the mean over the realizations, for each label.

    Returns:
        The values, shape (realizations..., labels..., rows).

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, disorder=20.0), scheme=jf.Exact())
        >>> z = jf.eigenstate_expectation(result, ("z", range(4)), [1, -1, 1, 1])
        >>> print(f"{z.sum():.3f}")
        2.000
    """
    return _one_observable(("expectation", operator), result, labels, with_error, average)


def eigenstate_entanglement(
    result: FlowResult,
    labels: ArrayLike,
    cut: int | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
) -> PyTree:
    """The entropy -Tr(rho ln rho) of the first ``cut`` sites in the eigenstate of each label.

    Args:
        result: The flow of a model. One eigenstate's sum over clusters is cut off at 0.
        labels: Configurations of +1 and -1, shape (..., N), which all realizations share.
        cut: The number of sites before the cut; by default N // 2.
        with_error: Whether to return (values, error), with the scheme's error of each value.
        average: Whether to return a ``Curve`` of the mean over the realizations, for each label.

    Returns:
        The entropies in nats, shape (realizations..., labels...).

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, disorder=20.0), scheme=jf.Exact())
        >>> print(f"{abs(jf.eigenstate_entanglement(result, [1, 1, 1, 1])):.3f}")
        0.000
    """
    cut = require_result(result).basis.n_sites // 2 if cut is None else cut
    return _one_observable(("entanglement", cut), result, labels, with_error, average)
