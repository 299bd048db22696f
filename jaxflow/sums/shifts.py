"""``energy_shifts``: dressed frequencies, anharmonicities, ZZ and ZZZ, with their errors."""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import ArrayLike, Int

from jaxflow.batches.arrays import as_array, library
from jaxflow.batches.planner import Cost
from jaxflow.flows.problem import Problem, problem_of
from jaxflow.geometry.connected import affordable_size
from jaxflow.geometry.covers import Rows
from jaxflow.geometry.lattice import padded
from jaxflow.models.base import Model
from jaxflow.models.static import check_static
from jaxflow.observables.statistics.estimate import Estimate
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.choice import FLOW_OVER_EIGH, PATIENCE, seconds_of_eigh
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.names import as_scheme, is_auto
from jaxflow.solver.scheduled import TieBreaking
from jaxflow.solver.status import warn_of_failures
from jaxflow.spins.basis import size_of_matrix
from jaxflow.spins.space import Space
from jaxflow.sums import presenting
from jaxflow.sums.pipeline import lower_orders, sum_over_clusters
from jaxflow.sums.shift_errors import SOURCES, SummedShifts, shifts_with_errors
from jaxflow.sums.shift_task import Shifts, ShiftTask, sectors_up_to
from jaxflow.support.arguments import integer, is_traced
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.machine import by_parts, require_memory

_LONGEST_ROW = 12
_LARGEST_EXACT = 128
"""``"auto"`` flows the whole model only if the sectors that it needs are at most this large."""


def _checked_rows(sites: object, basis: Space) -> Rows:
    """The user's ``sites`` as ascending rows, of which the short ones are filled up with -1."""
    if is_traced(sites):
        raise ValueError("sites cannot be traced; pass a list or a NumPy array.")
    given = np.asarray(sites).tolist() if hasattr(sites, "shape") else sites
    if not (isinstance(given, Iterable) and (listed := list(given))):
        raise ValueError(f"sites is {sites!r:.60}; pass rows of sites, such as [(0, 1), (1, 2)].")
    rows, states = [], basis.states
    for k, row in enumerate(listed):
        members = list(row) if np.ndim(row) else [row]
        integer(f"The length of sites[{k}]", len(members), 1, _LONGEST_ROW)
        members = [integer(f"each of sites[{k}]", x, 0, basis.n_sites - 1) for x in members]
        for site in members:
            if members.count(site) >= states[site]:
                raise ValueError(
                    f"sites[{k}] = {members} raises the site {site} to the state "
                    f"{members.count(site)}, but it has {states[site]} states; give it more."
                )
        rows.append(tuple(sorted(members)))
    return padded(rows)


def _automatic_scheme(model: Model, shifts: Shifts) -> Scheme:
    """``Exact`` where that is quick, or else clusters with two sites more than a row needs."""
    sizes = [sector.size for sector in sectors_up_to(model.basis, int(shifts.lengths.max()))]
    if not model.can_be_cut or max(sizes) <= _LARGEST_EXACT:
        seconds = math.prod(model.batch_shape) * FLOW_OVER_EIGH * seconds_of_eigh(model, sizes)
        if not model.can_be_cut or seconds <= PATIENCE:
            return Exact()
    most = affordable_size(model.graph(), 4 + int(shifts.lengths.max()))
    holding = (k for k in range(2, most) if not shifts.unheld(Clusters(k).cover(model)).size)
    size = max(min(next(holding, most) + 2, most), 3)
    return Exact() if size >= model.n_sites else Clusters(size)


def _cost(task: ShiftTask) -> Cost:
    """The memory of one realization. It refuses what cannot fit, before anything is listed."""
    problem, largest = task.problem, task.problem.cover.largest
    states = np.array(problem.basis.states)[largest.sites].max(0).tolist()
    sectors = task.sectors_solved(problem.basis.of_cluster(states))
    matrix = problem.model.dtype.itemsize * sum(map(size_of_matrix, sectors))
    fewer = max(sectors, key=size_of_matrix).fewer_sites(size_of_matrix, "Use smaller Clusters.")
    require_memory(30 * matrix, f"The flow of {largest.size} sites", fewer)
    cost = Cost(8 * matrix * len(largest.sites), 64 * len(task.observables[0].sites))
    results = cost.kept * math.prod(problem.model.batch_shape)
    remedy = by_parts(cost.work, results, "the realizations", fewer)
    require_memory(cost.work + results, f"The energy shifts by {problem.scheme}", remedy)
    return cost


def _remedy(problem: Problem) -> str:
    if np.finfo(problem.model.dtype).bits == 32:
        return "Use float64 in place of float32."
    return "" if problem.cover.is_whole else f"Use {problem.scheme.larger(problem.model)}."


def _warn_of_shifts(
    estimate: Estimate, summed: SummedShifts, shifts: Shifts, problem: Problem
) -> None:
    error = np.asarray(summed.error).reshape(-1, len(shifts.sites))
    poor = ~np.asarray(estimate.resolved).reshape(error.shape) & ~np.isnan(error)
    poor[:, shifts.unheld(problem.cover)] = False
    is_cut_off = 2 * np.asarray(summed.by_cutoff).reshape(error.shape) > error
    causes = {
        "use a level that is in a collision, so that its label means nothing; their error is inf. "
        "Move a frequency. Sites whose frequencies are equal by design share their excitations, "
        "and need an effective model of those in place of labels; see effective_model.": np.isinf(
            error
        ),
        "depend on the states at which the bosons are cut off; give the sites more states.": (
            is_cut_off
        ),
        f"have an error of more than 5% by {problem.scheme}. {_remedy(problem)}": (
            np.isfinite(error) & ~is_cut_off
        ),
    }
    for cause, applies in causes.items():
        if (found := np.argwhere(poor & applies)).size:
            row = [site for site in shifts.sites[found[0, 1]].tolist() if site >= 0]
            warn(
                f"{len(found)} of {poor.size} energy shifts, such as that of the sites {row}, are "
                f"not resolved. They {cause}",
                ApproximationWarning,
            )


def energy_shifts(
    model: Model,
    sites: Int[ArrayLike, "row member"] | Iterable,
    scheme: Scheme | str = "auto",
    *,
    progress: bool = False,
) -> Estimate:
    """Dressed frequencies, anharmonicities, ZZ and ZZZ: mixed differences of the labelled levels.

    It starts from the state 0 on all sites, and raises each site of a row by one. So the row (i)
    gives the dressed frequency, (i, i) the anharmonicity, (i, j) the ZZ, which is
    E(11) - E(10) - E(01) + E(00), and (i, j, k) the ZZZ. Only the clusters that hold a whole row
    flow, and only their sectors with that few excitations. It can be differentiated.

    A shift is ``resolved`` if its error is at most 5% of its value, or only the round-off of
    float64. In a collision a level has less than two thirds of its weight on its label. A row that
    uses such a level has the error inf, even by ``Exact``, and so has one that fits in no cluster.

    Args:
        model: A ``QuditModel``, such as a ``transmon_array``, or another model that is no drive.
            Leading axes are realizations.
        sites: Rows of sites, which may differ in length. A flat list has one site in each row.
        scheme: ``Exact()``, ``Clusters(size)`` or ``Windows(width)``. ``"auto"`` is exact for a
            small model, and otherwise takes clusters with two sites more than the rows need.
        progress: Whether to show a progress bar.

    Returns:
        An ``Estimate`` of the shape (realizations..., rows), in the unit of the model.

    Examples:
        >>> chip = jf.transmon_array([5.0, 5.1, 4.95], -0.3, [(0, 1), (1, 2)], 0.003)
        >>> zz = jf.energy_shifts(chip, [(0, 1), (1, 2)])
        >>> print(f"{1e6 * zz.values[0]:.1f} kHz", zz.resolved.tolist())
        135.2 kHz [True, True]
    """
    model = check_static(model, "A Drive has no energy_shifts; pass a model that is not driven.")
    shifts = Shifts(_checked_rows(sites, model.basis))
    scheme = _automatic_scheme(model, shifts) if is_auto(scheme) else as_scheme(scheme)
    if not scheme.inner.is_dense:
        raise ValueError(f"energy_shifts needs exact clusters, not {scheme}; use Clusters(4).")
    problem = problem_of(model, None, scheme, {"solver": TieBreaking(1), "progress": progress})
    presenting.check_held(shifts, problem)

    task = ShiftTask(problem, [shifts], None, None)
    summed = sum_over_clusters(task, lower_orders(problem), shifts_with_errors, _cost(task))
    warn_of_failures(summed.status)
    batch = problem.model.batch_shape
    estimate = Estimate(
        as_array(summed.values, like=model),
        as_array(summed.error, like=model),
        library(summed.orders).moveaxis(summed.orders, len(batch), 0),
        {"sites": shifts.sites},
        _axes=(*presenting.axis_names("realization", len(batch)), "row"),
        _own_ranks=(len(batch), 0),
        name="shift",
        scheme=scheme,
        _remedy=_remedy(problem),
        _sources=SOURCES,
        _is_round_off=summed.is_round_off,
    )
    if not is_traced(summed):
        _warn_of_shifts(estimate, summed, shifts, problem)
    return estimate
