"""``energy_shifts``: dressed frequencies, anharmonicities, ZZ and ZZZ, with their errors."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxflow.batches.arrays import as_array, constant, library, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost
from jaxflow.flows.problem import Problem, problem_of
from jaxflow.geometry.connected import affordable_size
from jaxflow.geometry.covers import Cover, Rows
from jaxflow.geometry.lattice import padded
from jaxflow.models.base import Model
from jaxflow.models.static import check_static
from jaxflow.observables.statistics import error_sources
from jaxflow.observables.statistics.estimate import Estimate
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.choice import FLOW_OVER_EIGH, PATIENCE, seconds_of_eigh
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.names import as_scheme, is_auto
from jaxflow.solver.scheduled import TieBreaking
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.spins.basis import size_of_matrix
from jaxflow.spins.space import Space
from jaxflow.sums import presenting
from jaxflow.sums.cutoff import missed_by_cutoff
from jaxflow.sums.pipeline import Totals, levels_below, sum_over_clusters
from jaxflow.sums.resonances import missed_by_resonances
from jaxflow.sums.shift_task import Shifts, ShiftTask, sectors_up_to
from jaxflow.support.arguments import integer, is_traced
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.machine import by_parts, require_memory

_LONGEST_ROW = 12
_LARGEST_EXACT = 128
"""``"auto"`` flows the whole model only if the sectors that it needs are at most this large."""
_ROUND_OFFS = 8
"""A level that has flowed is right to about so many last digits of the largest one."""
_MARGINS = 2.0, 5.0
"""On the last step in size, if a step before it is known, and if it is the only one."""
_SOURCES = error_sources.OWN, error_sources.ONE_BELOW, error_sources.FLOOR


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


def _terms_in_sums(shifts: Shifts, cover: Cover) -> Float[np.ndarray, " number"]:
    """By how much the round-off of one level grows in each sum, as independent errors add up."""
    squares = np.zeros(len(shifts.sites))
    for family, counts in cover.counts.items():
        cluster, row, _ = family.holding(shifts.sites)
        np.add.at(squares, row, counts[cluster] ** 2)
    return np.sqrt(2.0**shifts.lengths * squares)


class _Summed(NamedTuple):
    values: Float[Array, "*batch number"]
    error: Float[Array, "*batch number"]
    levels: Float[Array, "*batch level number"]
    """The values, and those that they are compared with."""
    is_round_off: Bool[Array, "*batch number"]
    by_cutoff: Float[Array, "*batch number"]
    status: Int[Array, "*batch"]


class _Findings(NamedTuple):
    """What the error of each shift follows from."""

    sums: list[Float[Array, "realization number"]]
    """By the scheme's own clusters, and by up to two smaller sizes."""
    is_held: list[Bool[np.ndarray, " number"]]
    """Whether the clusters of each of those hold a row."""
    collisions: Float[Array, "#realization number"]
    round_off: Float[Array, "realization number"]
    by_cutoff: Float[Array, "realization number"]
    by_resonances: Float[Array, "realization number"]
    status: Int[Array, " realization"]


@numpy_or_compiled
def _with_errors(found: _Findings) -> _Summed:
    xp, limits = namespace(found.sums[0]), np.finfo(found.sums[0].dtype)
    is_sound = (found.status == Status.CONVERGED.value)[:, None]
    values = xp.where(is_sound, found.sums[0], np.nan)
    own, *below = constant([values, *found.sums[1:]])
    change = abs(own - below[0]) if below else 0 * own
    if len(below) > 1:
        # The last step may be small by chance. In a geometric series the one before foretells it.
        earlier = abs(below[0] - below[1])
        foretold = earlier * earlier / (xp.maximum(abs(own), earlier) + limits.tiny)
        change = xp.maximum(change, found.is_held[2] * foretold)
    change = change * xp.where(found.is_held[-1] & (len(below) > 1), *_MARGINS).astype(own.dtype)
    round_off = found.round_off + limits.eps * _ROUND_OFFS * abs(own)
    unseen = abs(found.by_cutoff) + found.by_resonances + round_off
    is_unknown = is_sound & ((found.collisions > 0) | ~found.is_held[0] | xp.isinf(unseen))
    error = xp.where(is_unknown, np.inf, change + unseen)
    compared = [below[0] if below else own, own + xp.where(is_unknown, abs(own), unseen)]
    # The round-off of float32 is as large as the shifts that matter.
    is_round_off = (error <= 4 * round_off) & (limits.bits == 64)
    levels = xp.stack([values, *compared], 1)
    return _Summed(values, error, levels, is_round_off, abs(found.by_cutoff), found.status)


def _concluded(task: ShiftTask, found: Totals) -> _Summed:
    (shifts,), model = task.observables, task.problem.model
    sums = [library(x).asarray(x)[:, 0] for (x,) in found.sums]
    own, real = constant(sums[0]), sums[0].dtype
    cutoff = missed_by_cutoff(task, found, needs_flow=True)
    terms = _ROUND_OFFS * np.finfo(real).eps * _terms_in_sums(shifts, found.cover)
    findings = _Findings(
        sums,
        [cover.fits(shifts.sites) for cover in found.covers],
        collisions=found.doubts[0][0][:, 0],
        round_off=found.findings.peaks[:, None] * terms.astype(real),
        by_cutoff=0 * own if cutoff is None else constant(cutoff[0][:, 0]),
        by_resonances=missed_by_resonances(constant(model), found.cover, shifts.sites, own),
        status=found.findings.status,
    )
    return _with_errors(findings)


def _remedy(problem: Problem) -> str:
    if np.finfo(problem.model.dtype).bits == 32:
        return "Use float64 in place of float32."
    return "" if problem.cover.is_whole else f"Use {problem.scheme.larger(problem.model)}."


def _warn_of_shifts(estimate: Estimate, summed: _Summed, shifts: Shifts, problem: Problem) -> None:
    error = np.asarray(summed.error).reshape(-1, len(shifts.sites))
    poor = ~np.asarray(estimate.resolved).reshape(error.shape) & ~np.isnan(error)
    poor[:, shifts.unheld(problem.cover)] = False
    is_cut_off = 2 * np.asarray(summed.by_cutoff).reshape(error.shape) > error
    causes = {
        "use a level that is in a collision, so that its label means nothing; their error is inf. "
        "Move a frequency. Sites whose frequencies are equal by design share their excitations, "
        "and need an effective model of those in place of labels.": np.isinf(error),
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
    summed = sum_over_clusters(task, levels_below(problem), _concluded, _cost(task))
    warn_of_failures(summed.status)
    batch = problem.model.batch_shape
    estimate = Estimate(
        as_array(summed.values, like=model),
        as_array(summed.error, like=model),
        library(summed.levels).moveaxis(summed.levels, len(batch), 0),
        {"sites": shifts.sites},
        _axes=(*presenting.axis_names("realization", len(batch)), "row"),
        _own_ranks=(len(batch), 0),
        name="shift",
        scheme=scheme,
        _remedy=_remedy(problem),
        _sources=_SOURCES,
        _is_round_off=summed.is_round_off,
    )
    if not is_traced(summed):
        _warn_of_shifts(estimate, summed, shifts, problem)
    return estimate
