"""What an evolution says when its numbers are not resolved."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxflow.dynamics.floor import unseen_terms
from jaxflow.flows.problem import Problem
from jaxflow.models.states import Start, can_move
from jaxflow.observables.local.base import Observable
from jaxflow.observables.local.magnetizations import Imbalance
from jaxflow.observables.local.times import Times
from jaxflow.observables.statistics.estimate import RESOLVED, Estimate
from jaxflow.spins.space import Space
from jaxflow.sums.presenting import RUN_TO_THE_END, advice_on_bosons, advice_on_ties, unresolved
from jaxflow.support.errors import ApproximationWarning, ToleranceWarning, warn

_MOST_RANGES = 4
_LEAST_OFFSET = 0.01
"""A thermal imbalance below this is not worth a warning."""


def _wider_limit(problem: Problem) -> str:
    """The advice that lets clusters grow further."""
    widest = problem.widest + 2
    return f"widest={widest}" if widest < problem.model.n_sites else "scheme=Exact()"


def remedy(problem: Problem, has_infinite_time: bool = False) -> str:
    """How to get a smaller error."""
    model, scheme, basis = problem.model, problem.scheme, problem.basis
    if problem.stops_early:
        return RUN_TO_THE_END
    if basis.cut_off_sites:
        return advice_on_bosons(problem)
    if scheme.is_exact(basis) and has_infinite_time:
        return advice_on_ties(problem)
    if scheme.is_exact(basis):
        single = np.finfo(model.dtype).bits == 32
        return "That is round-off in the phases; " + (
            "use float64 in place of float32." if single else "use times=inf."
        )
    if not scheme.inner.is_dense:
        better = scheme.trust(model, problem.generator, basis).better(5)
        return f"{better} With scheme='auto' the dynamics are exact wherever that takes seconds."
    if problem.tolerance is not None:
        return f"Use tolerance={problem.tolerance / 10:g}, if need be with {_wider_limit(problem)}."
    if not scheme.can_grow(basis):
        return f"Use {scheme.larger(model)}."
    return f"Use {scheme.larger(model)}, or let the {scheme.noun}s grow with tolerance=1e-3."


def warn_of_state(start: Start | None, basis: Space, observables: Sequence[Observable]) -> None:
    """Warn of an initial state whose evolution is easily misread."""
    if start is None:
        return
    if not can_move(start, basis):
        warn(
            "No term of the model can change the initial state, so it stays as it is for ever. If "
            "each site has two modes, give the model the shape (sites, 2), or take another state.",
            UserWarning,
        )
    total = np.max(np.abs(np.sum(start.z, -1)), initial=0)
    thermal = (total / basis.n_sites) ** 2
    has_imbalance = any(isinstance(observable, Imbalance) for observable in observables)
    # An odd number of sites cannot be nearer to half filling than by one spin.
    is_offset = basis.conserving and not basis.qudits and total > 1 and thermal >= _LEAST_OFFSET
    if has_imbalance and is_offset:
        warn(
            f"The initial state is not half filled, so even in a thermal state its imbalance tends "
            f"to {thermal:.2g}, the square of the mean spin, and not to 0. For the imbalance of "
            "the experiments, apply their weights to the magnetization of evolve.",
            UserWarning,
        )


def warn_of_unseen_terms(problem: Problem, times: Times) -> None:
    scheme = problem.scheme
    terms, sizes = unseen_terms(problem)
    largest = np.max(sizes, tuple(range(sizes.ndim - 1)), initial=0)
    if np.any(largest > RESOLVED / max(2 * times.latest(), 1e-300)):
        k = int(np.argmax(largest))
        warn(
            f"The term of size {largest[k]:.2g} on the sites {list(terms[k])} fits in no "
            f"{scheme.noun} of {scheme}, so the dynamics miss what it does. If the model is a "
            "ring, build it with periodic=True; otherwise use "
            f"{scheme.larger(problem.model, terms[k])}.",
            ApproximationWarning,
        )


def warn_of_values(
    estimate: Estimate, observable: Observable, problem: Problem, times: Times
) -> None:
    """Look at every sample, time and number."""
    poor = unresolved(estimate, observable, problem)
    if not poor.any():
        return
    values, error = map(estimate.in_three_axes, (estimate.values, estimate.scheme_error))
    where = f"{poor.any((1, 2)).sum()} of {len(poor)} samples"
    if (numbers := poor.shape[-1]) > 1:
        noun = "sites" if observable.sites.shape[-1] == 1 else "groups of sites"
        where += f", on {poor.any((0, 1)).sum()} of {numbers} {noun},"
    cause = ""
    if not problem.cover.is_whole:
        cause = f", as {observable.cause(np.asarray(values)[poor], problem.cover.largest.size)}"
    advice = remedy(problem, times.infinite is not None)
    mean = "; their mean may still be right, which its average tells" * (len(poor) > 1)
    warn(
        f"{problem.scheme} does not resolve the {observable.name} of {where} from "
        f"t = {times.spans()[poor.any((0, 2))].min():.3g} on: the error reaches "
        f"{np.asarray(error)[poor].max():.2g}{cause}{mean}. {advice}",
        ApproximationWarning,
    )


def warn_of_growth(problem: Problem, unfinished: Bool[np.ndarray, "*batch site"] | None) -> None:
    if unfinished is None or not np.any(unfinished):
        return
    rows = np.reshape(unfinished, (-1, unfinished.shape[-1]))
    samples = np.flatnonzero(rows.any(-1))
    ends = np.flatnonzero(np.diff(rows[samples[0]], prepend=False, append=False)).reshape(-1, 2)
    ranges = ", ".join(f"{start} to {stop - 1}" for start, stop in ends[:_MOST_RANGES])
    ranges += " and others" * (len(ends) > _MOST_RANGES)
    if len(rows) > 1:
        ranges += f" of sample {samples[0]}, and in {len(samples) - 1} more samples"
    warn(
        f"The widest {problem.scheme.noun}s, of {problem.widest} sites, do not reach tolerance="
        f"{problem.tolerance:g} on the sites {ranges}. "
        f"Use {_wider_limit(problem)}, or take earlier times.",
        ToleranceWarning,
    )
