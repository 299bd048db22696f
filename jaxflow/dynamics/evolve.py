"""``evolve``: several observables from one evolution."""

import functools
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxflow.batches.arrays import library
from jaxflow.dynamics import complaints
from jaxflow.dynamics.quench import Quench
from jaxflow.dynamics.routes import seconds_of_states
from jaxflow.ensembles.named_states import state_by_name
from jaxflow.flows.problem import Source, model_of, problem_of
from jaxflow.generators import GeneratorLike
from jaxflow.models.base import Model
from jaxflow.models.states import ProductState, start_of
from jaxflow.observables.local.base import Need
from jaxflow.observables.local.requests import AllWanted, kind_of, named, observable_of
from jaxflow.observables.local.times import Times
from jaxflow.observables.statistics.estimate import Estimate, Estimates
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.choice import seconds_of_eigh
from jaxflow.spins.space import Space
from jaxflow.sums import presenting
from jaxflow.sums.errors import Sums
from jaxflow.sums.pipeline import Comparison
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ResonanceWarning, silenced

State = ArrayLike | ProductState | None


def seconds_of_exact(
    model: Model, basis: Space, state: State, times: Times, needs: set[Need]
) -> float:
    """About the time that one core takes for the exact evolution of one realization."""
    sizes = [sector.size for sector in basis.sectors()]
    if Need.LEVELS in needs:  # each site costs a few products
        return seconds_of_eigh(model, sizes) * basis.n_sites
    start = start_of(state, basis, model)
    if is_traced(start) or not start.definite:
        return seconds_of_eigh(model, sizes)
    numbers = np.unique(basis.sector_number(basis.n_up_of(np.asarray(start.spins))))
    sizes = [max(basis.numbered_sector(number).size for number in numbers.tolist())]
    if is_traced(model, times) or times.infinite is not None:
        return seconds_of_eigh(model, sizes)
    return min(seconds_of_eigh(model, sizes), seconds_of_states(model, sizes[0], times))


def _comparisons(quench: Quench, with_error: bool) -> list[Comparison]:
    """What the values are compared with. Where nothing is, the scheme's own limits must warn."""
    problem, times = quench.problem, quench.points
    seen = not is_traced(quench.inputs())
    if problem.tolerance is not None and not seen:
        raise ValueError(
            "tolerance chooses clusters by their values, which jit and grad hide; leave it out."
        )
    comparisons = quench.comparisons(costly=with_error) if seen or with_error else []
    if not problem.scheme.inner.is_dense and not comparisons:
        latest = 0 if is_traced(times) else times.latest()
        problem.scheme.trust(problem.model, problem.generator, problem.basis).warn_of_time(latest)
    return comparisons


def _estimates(
    quench: Quench, sums: Sums, shape: tuple[int, ...], warn_of_values: bool
) -> list[Estimate]:
    """``sums`` for times of the user's ``shape``, with the warnings that they call for."""
    problem, times = quench.problem, quench.points
    remedy = complaints.remedy(problem, times.infinite is not None)
    coordinates = {"time": times.restored().reshape(shape)}
    estimates = [
        presenting.estimate_of(summed, observable, problem, coordinates, remedy)
        for observable, summed in zip(quench.observables, sums.observables, strict=True)
    ]
    if is_traced(quench.inputs()):
        return estimates
    complaints.warn_of_state(quench.per_realization, problem.basis, quench.observables)
    complaints.warn_of_unseen_terms(problem, times)
    if warn_of_values and not is_traced(estimates):
        for observable, estimate in zip(quench.observables, estimates, strict=True):
            complaints.warn_of_values(estimate, observable, problem, times)
    return estimates


def estimates_in_time(
    source: Source,
    state: State,
    times: ArrayLike,
    wanted: AllWanted,
    options: dict[str, Any],
    with_error: bool = True,
    keep_orders: bool = True,
    warn_of_values: bool = True,
) -> Estimates:
    """``evolve``, which can leave out the work that its caller does not need."""
    names = named(wanted)
    needs = {kind_of(x, model_of(source).basis).needs for x in names.values()}
    if state is None and Need.STATES in needs:
        raise ValueError("state is None; pass +1 or -1 for each site, or a ProductState.")
    checked, shape = Times.of(times)
    options = dict(options)
    generator, scheme = options.pop("generator"), options.pop("scheme")
    seconds = functools.partial(seconds_of_exact, state=state, times=checked, needs=needs)
    with silenced(ResonanceWarning):  # the errors say from which time on that matters
        problem = problem_of(source, generator, scheme, options, seconds)
    model = problem.model
    observables = {name: observable_of(x, model, problem.scheme) for name, x in names.items()}
    for observable in observables.values():
        presenting.check_held(observable, problem)

    # Infinite temperature has no spins to freeze, so its clusters are cut and solved apart.
    found: dict[str, Estimate] = {}
    statuses = []
    for need in sorted(needs, key=lambda need: need.value):
        chosen = {name: x for name, x in observables.items() if x.needs is need}
        start = start_of(state, problem.basis, model) if need is Need.STATES else None
        quench = Quench.of(problem, list(chosen.values()), start, checked)
        sums = quench.sums(_comparisons(quench, with_error), keep_orders)
        found |= dict(zip(chosen, _estimates(quench, sums, shape, warn_of_values), strict=True))
        statuses.append(sums.status)
    worst = functools.reduce(library(statuses).maximum, statuses)
    return Estimates([found[name] for name in names], tuple(names), worst)


def _checked_state(state: State | str, source: Source, n_up: int | None) -> State:
    """The argument ``state`` of ``evolve``, with a name replaced by the state itself."""
    model = model_of(source, "model")
    if n_up is None and isinstance(source, FlowResult):
        n_up = source.n_up
    checked = state_by_name(state, model, n_up) if isinstance(state, str) else state
    if not (checked is None or isinstance(checked, ProductState)):
        model.sector(n_up).check_spins(checked, "state")
    return checked


def evolve(
    model: Source,
    state: State | str,
    times: ArrayLike,
    observables: AllWanted,
    scheme: Scheme | str = "auto",
    *,
    tolerance: float | None = None,
    widest: int | None = None,
    generator: GeneratorLike | None = None,
    **options: Any,
) -> Estimates:
    """Evolve a product state by exp(-i H t), and measure several observables with their errors.

    With ``Windows`` or ``Clusters`` the cost is linear in N, and no time, however late, costs more
    than diagonalizing the clusters. Each cluster evolves exactly, among outside spins that keep
    their initial values or flip along with a drive, and the clusters are added with their counts.
    ``Exact`` and exact clusters run no flow, unless you name a solver or stop the flow early.
    Outside ``jit`` it warns of values that are not resolved.

    Args:
        model: Any model or ``Drive``, whose leading axes are realizations; or a result of ``flow``.
        state: +1 or -1 for each site, shape (N,), or (..., N) for each realization; or a
            ``ProductState``. For a ``QuditModel`` it has the number of each site's state. The
            autocorrelation and the otoc need none, and accept None. The names are ``"neel"``,
            ``"wall"``, ``"random"``, ``"x"``, and patterns that repeat, such as ``"uudd"``.
        times: Any times, in any order. ``inf`` gives the average over infinite time. For a
            ``Drive`` they are whole numbers of periods.
        observables: A dictionary from your own names to observables, or one or several of the
            names ``"magnetization"``, ``"imbalance"``, ``"correlation"``, ``"entanglement"``,
            ``"autocorrelation"`` and ``"otoc"``. In a dictionary an observable may also be an
            operator (letters, sites), ``("correlation", pairs)``, ``("otoc", pairs)``, or
            ``("entanglement", sites)`` with the sites of a region or their number. A model, or a
            list of (letters, sites, coefficients), gives the mean of that sum, such as the energy.
        scheme: ``"auto"`` is ``Exact`` where that takes seconds, and otherwise the windows or the
            clusters that suit the model. Any scheme of ``flow`` serves too.
        tolerance: With it, each cluster grows until what its last site adds is less than this.
        widest: The most sites that a growing cluster may have; by default 14.
        generator: For the schemes that flow; by default Wegner's.
        **options: Further options of ``flow``, such as ``n_up`` or ``progress=True``.

    Returns:
        ``Estimates``, which holds an ``Estimate`` under each name, and the ``scheme`` that was
        used. The values have the shape (realizations..., times..., numbers...).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> wanted = {"z": "magnetization", "entropy": "entanglement"}
        >>> run = jf.evolve(pair, "ud", np.pi / 2, wanted)
        >>> print(f"{abs(run['z'].values[0]):.3f}, {run['entropy'].values / np.log(2):.3f}")
        0.000, 1.000
    """
    chosen = {"scheme": scheme, "generator": generator, "tolerance": tolerance, "widest": widest}
    state = _checked_state(state, model, options.get("n_up"))
    return estimates_in_time(model, state, times, observables, options | chosen)
