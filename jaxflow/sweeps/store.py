"""Everything that ``store`` can name: its checks, its variables, and their values."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from jaxflow.flows.problem import Problem
from jaxflow.geometry.graph import Graph
from jaxflow.models.base import require_dense_memory
from jaxflow.models.chain import XXZChain
from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.observables.local.expectations import Expectation
from jaxflow.observables.statistics.levels import warn_of_level_statistics
from jaxflow.schemes.advice import IN_CLUSTERS
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.solver.status import Status
from jaxflow.spins.basis import Basis, size_of_matrix, size_of_vector
from jaxflow.spins.space import Space
from jaxflow.storage.files import Variables
from jaxflow.sums.flow import run_flow
from jaxflow.sums.presenting import check_held
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.machine import require_memory
from jaxflow.sweeps import dynamics
from jaxflow.sweeps.dynamics import Choices
from jaxflow.sweeps.quantities import ALWAYS, LEVELS, QUANTITIES, of_flow, of_levels

_SORTED_LEVELS = {"spectrum", "gap_ratio"}


def names() -> list[str]:
    return [*QUANTITIES, *OBSERVABLES]


def axes_of(name: str, scheme: Scheme) -> dict[str, tuple[str, ...]]:
    """The variables of one quantity, with their axes after that of the realizations."""
    if name in OBSERVABLES:
        return dynamics.axes_of(OBSERVABLES[name], scheme)
    if name not in QUANTITIES:
        raise ValueError(f"The sweep stores {name!r}; import the module that declares it first.")
    return QUANTITIES[name].axes


def needs_no_labels(store: Sequence[str], problem: Problem) -> bool:
    """Whether ``eigh`` can stand in for every flow. A quasi-energy's branch needs its label."""
    scheme = problem.scheme
    levels = {"gap_ratio"} if problem.model.is_driven else _SORTED_LEVELS
    unlabelled = {*OBSERVABLES, *(() if scheme.has_clusters else levels)}
    wanted = set(store) - {"fields"}
    return scheme.inner.is_dense and bool(wanted) and wanted <= unlabelled


def needs_flow(store: Sequence[str], problem: Problem) -> bool:
    """Whether the whole model is flowed. The dynamics run only the flows that they need."""
    if needs_no_labels(store, problem) and not problem.requires_flow:
        return False
    return not set(store) & set(OBSERVABLES) or bool(set(store) - {"fields", *OBSERVABLES})


def footprint(store: Sequence[str], problem: Problem, choices: Choices) -> Footprint:
    """Numbers held for one realization: while the quantities are worked out, and afterwards."""
    each = [
        dynamics.footprint(OBSERVABLES[name], problem, choices.times)
        if name in OBSERVABLES
        else QUANTITIES[name].footprint(problem.basis, problem.cover.largest)
        for name in store
    ]
    return Footprint(max((x.work for x in each), default=0), sum(x.result for x in each))


def _warn_of_level_statistics(scheme: Scheme, basis: Space) -> None:
    warn_of_level_statistics(basis.n_up if basis.conserving else 0, scheme.is_exact(basis))
    if basis.conserving:
        kept = "the number on each part of the lattice"
        links = [(first, site) for first, *others in basis.flips for site in others]
        mixed = csgraph.connected_components(Graph(links, basis.n_sites).adjacency)[0] > 1
    else:
        kept = "the parity of the number of up spins"
        mixed = all(len(sites) % 2 == 0 for sites in basis.flips)
    if mixed:
        warn(
            f"This model also conserves {kept}. Levels that differ in it do not repel each other, "
            "so the gap ratio looks too Poissonian. Store the energies, and separate them.",
            ApproximationWarning,
        )


def check(store: Sequence[str], problem: Problem, choices: Choices) -> None:
    """Refuse what these flows cannot give, before the sweep's folder is bound to its settings."""
    model, scheme, basis = problem.model, problem.scheme, problem.basis
    wanted = set(store)
    if basis.n_up is not None and (whole := wanted & {"couplings", "lbits"}):
        raise ValueError(f"store has {min(whole)!r}, which need all sectors; leave out n_up.")
    if "fields" in wanted and not isinstance(model, XXZChain):
        raise ValueError(
            "store has 'fields', which are the h, J and Jzz of an XXZChain, but this model is a "
            f"{type(model).__name__}; leave them out, since the seed gives the same terms again."
        )
    if wanted & LEVELS:
        what = f"Listing the levels of {basis.n_sites} sites"
        require_memory(
            64 * basis.size,
            what,
            basis.fewer_sites(size_of_vector, "For more, store the couplings."),
        )
    if "gap_ratio" in wanted:
        if basis.size < 3:
            raise ValueError(
                f"store has 'gap_ratio', but {basis.n_sites} sites have under 3 levels here; take "
                "more."
            )
        _warn_of_level_statistics(scheme, basis)
    if "spectrum_error" in wanted or (wanted & _SORTED_LEVELS and not needs_flow(store, problem)):
        require_dense_memory(basis.largest_sector(), (), model.dtype)
    if "lbits" in wanted:
        width = problem.cover.largest.size
        what = f"Expanding the l-bits of {width} sites"
        require_memory(64 * 4**width, what, Basis(width).fewer_sites(size_of_matrix, IN_CLUSTERS))
    if "eigenstate_expectation" in wanted:
        check_held(choices.observable(Expectation, problem), problem)
    for name in sorted(wanted & set(OBSERVABLES)):
        dynamics.check_dynamics(OBSERVABLES[name], problem, choices)


def flowed(store: Sequence[str], problem: Problem) -> Problem:
    """``problem`` with its result, if any of the quantities needs that."""
    if not needs_flow(store, problem):
        return problem
    return problem.with_result(run_flow(problem))


def variables_of(store: Sequence[str], problem: Problem, choices: Choices) -> Variables:
    """The variables of a chunk. Without a result, the status is that of the dynamics."""
    model = problem.model
    if problem.result is None and set(store) & _SORTED_LEVELS:
        arrays = of_levels(model, problem.basis, set(store) & _SORTED_LEVELS)
    elif problem.result is None:
        arrays = {name: np.full(model.batch_shape, blank) for name, blank in ALWAYS.items()}
    else:
        arrays = of_flow(
            problem.result, [x for x in store if x in QUANTITIES and x != "fields"], choices
        )
    if "fields" in store:
        arrays |= {name: np.asarray(getattr(model, name)) for name in QUANTITIES["fields"].axes}
    if kinds := [OBSERVABLES[name] for name in store if name in OBSERVABLES]:
        found = dynamics.of_dynamics(kinds, problem, choices)
        arrays |= found | {"status": np.maximum(arrays["status"], found["status"])}
    arrays["converged"] = arrays["status"] == Status.CONVERGED

    axes = {k: v for name in store for k, v in axes_of(name, problem.scheme).items()}
    # The couplings and the correlations may reach different distances; NaN fills the shorter.
    reach = {name: arrays[name].shape[-1] for name in axes if axes[name][-1:] == ("distance",)}
    for name, size in reach.items():
        missing = [(0, 0)] * (arrays[name].ndim - 1) + [(0, max(reach.values()) - size)]
        arrays[name] = np.pad(arrays[name], missing, constant_values=np.nan)
    return {name: (("realization", *axes.get(name, ())), x) for name, x in arrays.items()}
