"""What the sums of effective models and of l-bits share on their way through the pipeline."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import AnyArray, library
from jaxflow.batches.planner import Cost
from jaxflow.effective.errors import SummedOperator
from jaxflow.effective.listing import ListedTerms
from jaxflow.flows.problem import Problem
from jaxflow.solver.status import Status
from jaxflow.sums.pipeline import Comparison, Totals, sum_over_clusters
from jaxflow.sums.probe import Measured, Values
from jaxflow.sums.task import Batch, Task
from jaxflow.support.machine import by_parts, require_memory

_ORDERS = 4
"""The sizes of cluster whose sums are kept."""


class _Maxima(NamedTuple):
    """The figures of which a realization keeps the largest among its clusters."""

    round_off: Float[AnyArray, "system operator"]
    failed_cluster: Int[AnyArray, " system"]


class SummedTerms(NamedTuple):
    """The sums of each operator of a task. A realization that failed is NaN."""

    operators: list[SummedOperator]
    status: Int[Array, "*batch"]
    failed_cluster: Int[Array, "*batch"]
    """One of the smallest clusters that failed, as ``ListedTerms`` numbers them, or -1."""


def smaller_clusters(problem: Problem) -> list[Comparison]:
    """The problem by each of the next sizes below its own, as far as there are any."""
    schemes = [problem.scheme]
    while len(schemes) < _ORDERS:
        below = schemes[-1].lower_orders(problem.model)
        if not below or below[0] == schemes[-1]:
            break
        schemes.append(below[0])
    return [Comparison(problem.with_scheme(scheme)) for scheme in schemes[1:]]


@dataclasses.dataclass(frozen=True)
class TermTask(Task[ListedTerms]):
    """A task whose clusters give the coefficients of the terms of some operators."""

    @property
    def n_points(self) -> int:
        return 1

    def least_maxima(self) -> _Maxima:
        batch = self.problem.model.batch_shape
        real = np.finfo(self.problem.model.dtype).dtype
        return _Maxima(
            np.zeros((*batch, len(self.observables)), real), np.full(batch, -1, np.int32)
        )

    def measured(
        self,
        batch: Batch,
        coefficients: Values,
        round_off: Float[Array, "system operator"],
        status: Int[Array, " system"],
    ) -> Measured:
        """What ``solve`` returns, from the coefficients (system, product) of each operator."""
        numbers = self.observables[0].numbers_of(batch.family, batch.cluster)
        failed = library(status).where(status == Status.CONVERGED.value, -1, numbers)
        return Measured([x[:, None] for x in coefficients], status, _Maxima(round_off, failed))

    def _summed(self, found: Totals) -> SummedTerms:
        status, maxima = found.findings.status, found.findings.maxima
        xp = library(found.sums, status, maxima)
        blank = xp.where(status == Status.CONVERGED.value, 0, np.nan).astype(maxima.round_off.dtype)
        operators = []
        for k, listed in enumerate(self.observables):
            orders = xp.concatenate([sums[k] for sums in found.sums], 1)
            orders = xp.where(xp.isnan(blank)[:, None, None], np.nan, orders)
            round_off = maxima.round_off[:, k] * listed.largest_count(found.cover) + blank
            operators.append(SummedOperator(orders, round_off, blank))
        return SummedTerms(operators, status, maxima.failed_cluster)

    def sums(self, comparisons: list[Comparison]) -> SummedTerms:
        """The sums by the task's own clusters, and by those of the ``comparisons``."""
        model = self.problem.model
        itemsize = model.dtype.itemsize
        kept = _ORDERS * itemsize * sum(len(listed.products) for listed in self.observables)
        work = 4 * itemsize * sum(listed.n_entries for listed in self.observables)
        results = 4 * kept * int(np.prod(model.batch_shape))
        remedy = by_parts(work, results, "the realizations", "Use smaller clusters.")
        require_memory(work + results, f"Adding up the terms by {self.problem.scheme}", remedy)
        return sum_over_clusters(self, comparisons, TermTask._summed, Cost(work, kept))
