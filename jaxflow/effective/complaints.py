"""What a sum of terms says when one of its clusters fails, or when it has not settled."""

from collections.abc import Sequence

import numpy as np

from jaxflow.effective.errors import Judged
from jaxflow.effective.listing import ListedTerms
from jaxflow.effective.term_task import SummedTerms
from jaxflow.flows.problem import Problem
from jaxflow.geometry.covers import Family
from jaxflow.geometry.groups import GroupedFamily
from jaxflow.solver.status import Status, remedy_for
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, warn


def _sites_of(family: Family, cluster: int) -> list[int]:
    assert isinstance(family, GroupedFamily)
    return family.groups[cluster].tolist()


def _first_of(is_faulty: np.ndarray) -> tuple[tuple[int, ...], str]:
    """The first realization with a fault, and words that say which and how many have it."""
    first = tuple(np.argwhere(is_faulty)[0].tolist())
    if not first:
        return first, ""
    others = f" ({is_faulty.sum()} of {is_faulty.size} are affected)"
    return first, f" of the realization {', '.join(map(str, first))}{others}"


def warn_of_failed_clusters(summed: SummedTerms, listed: ListedTerms) -> None:
    """Outside ``jit``, name one of the smallest clusters whose flow failed."""
    if is_traced(summed.status) or not np.any(np.asarray(summed.status)):
        return
    first, which = _first_of(np.asarray(summed.status) != Status.CONVERGED)
    status = Status(int(np.asarray(summed.status)[first]))
    sites = _sites_of(*listed.numbered_cluster(int(np.asarray(summed.failed_cluster)[first])))
    fault = "The blocks overlap" if status == Status.BLOCKS_OVERLAP else "The flow did not converge"
    warn(
        f"{fault} in the cluster of the sites {sites}{which}, so there is no model, and its "
        f"coefficients are NaN. The status is {status.name}: {remedy_for(status)}.",
        ConvergenceWarning,
    )


def warn_of_unsettled_sum(judged: Judged, numbers: Sequence[int], problem: Problem) -> None:
    """Outside ``jit``, name the cluster that has changed the sum most where it has not settled.

    ``numbers`` says which group of the full model each site of the terms is.
    """
    if is_traced(judged) or not np.any(judged.is_unsettled):
        return
    is_unsettled = np.asarray(judged.is_unsettled)
    first, which = _first_of(np.asarray(is_unsettled.any(-1)))
    sites = judged.terms.products.sites
    steps = np.asarray(judged.last_steps)[first]
    steps = steps * np.any(is_unsettled[first][sites] & (sites >= 0), -1)
    worst = sites[np.argmax(steps)]
    groups = np.array(numbers)[worst[worst >= 0]]

    family = problem.cover.largest
    assert isinstance(family, GroupedFamily)
    cluster = int(np.argmax(np.isin(family.groups, groups).sum(-1)))
    warn(
        f"The sum by {problem.scheme} has not settled on {is_unsettled[first].sum()} of the "
        f"{len(numbers)} sites{which}: the cluster of the sites {_sites_of(family, cluster)} "
        f"and those of its size still change a term by {steps.max():.2g}. Use "
        f"{problem.scheme.larger(problem.model)}; if that does not help, states are in resonance.",
        ApproximationWarning,
    )
