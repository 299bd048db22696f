"""Everything that ``store`` can name: its checks, its variables, and their values."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csgraph

from jaxflow.flows.models import run_flow
from jaxflow.models.base import require_dense_memory
from jaxflow.models.chain import XXZChain
from jaxflow.observables.dynamics.operators import Expectation
from jaxflow.observables.pieces.complaints import warn_of_unheld_numbers
from jaxflow.observables.pieces.observable import OBSERVABLES
from jaxflow.observables.pieces.setup import Setup
from jaxflow.observables.statistics.levels import warn_of_level_statistics
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.solver.status import Status
from jaxflow.spins.space import Space
from jaxflow.storage.files import Variables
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


def needs_no_labels(store: Sequence[str], setup: Setup) -> bool:
    """Whether ``eigh`` can stand in for every flow. A quasi-energy's branch needs its label."""
    scheme = setup.scheme
    levels = {"gap_ratio"} if setup.model.is_driven else _SORTED_LEVELS
    unlabelled = {*OBSERVABLES, *(levels if scheme.inner is scheme else ())}
    wanted = set(store) - {"fields"}
    return scheme.inner.is_dense and bool(wanted) and wanted <= unlabelled


def needs_flow(store: Sequence[str], setup: Setup) -> bool:
    """Whether the whole model is flowed. The dynamics run only the flows that they need."""
    if needs_no_labels(store, setup) and not setup.insists:
        return False
    return not set(store) & set(OBSERVABLES) or bool(set(store) - {"fields", *OBSERVABLES})


def footprint(store: Sequence[str], setup: Setup, choices: Choices) -> Footprint:
    """Numbers held for one realization: while the quantities are worked out, and afterwards."""
    basis, boxes = setup.basis, setup.scheme.boxes(setup.basis)
    each = [
        dynamics.footprint(OBSERVABLES[name], basis, boxes, choices.times)
        if name in OBSERVABLES
        else QUANTITIES[name].footprint(basis, boxes)
        for name in store
    ]
    return Footprint(max((x.work for x in each), default=0), sum(x.result for x in each))


def _warn_of_level_statistics(scheme: Scheme, basis: Space) -> None:
    warn_of_level_statistics(basis.n_up if basis.conserving else 0, scheme.is_exact(basis))
    if basis.conserving:
        kept = "the number on each part of the lattice"
        links = np.array([(sites[0], site) for sites in basis.flips for site in sites], int)
        graph = coo_array(
            (np.ones(len(links)), tuple(links.reshape(-1, 2).T)), (basis.n_sites,) * 2
        )
        mixed = csgraph.connected_components(graph, directed=False)[0] > 1
    else:
        kept = "the parity of the number of up spins"
        mixed = all(len(sites) % 2 == 0 for sites in basis.flips)
    if mixed:
        warn(
            f"This model also conserves {kept}. Levels that differ in it do not repel each other, "
            "so the gap ratio looks too Poissonian. Store the energies, and separate them.",
            ApproximationWarning,
        )


def check(store: Sequence[str], setup: Setup, choices: Choices) -> None:
    """Refuse what these flows cannot give, before the sweep's folder is bound to its settings."""
    model, scheme, basis = setup.model, setup.scheme, setup.basis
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
        require_memory(64 * basis.size, what, "Store the couplings.")
    if "gap_ratio" in wanted:
        if basis.size < 3:
            raise ValueError(
                f"store has 'gap_ratio', but {basis.n_sites} sites have under 3 levels here; take "
                "more."
            )
        _warn_of_level_statistics(scheme, basis)
    if "spectrum_error" in wanted or (wanted & _SORTED_LEVELS and not needs_flow(store, setup)):
        require_dense_memory(basis.largest_sector(), (), model.dtype)
    if "lbits" in wanted:
        width = scheme.boxes(basis).inside.n_sites
        what = f"Expanding the l-bits of {width} sites"
        require_memory(64 * 4**width, what, "Use the scheme Windows.")
    if "eigenstate_expectation" in wanted:
        warn_of_unheld_numbers(Expectation.standard(choices.setting(setup)), scheme, basis)
    for name in sorted(wanted & set(OBSERVABLES)):
        dynamics.check_dynamics(OBSERVABLES[name], setup, choices)


def flowed(store: Sequence[str], setup: Setup) -> Setup:
    """``setup`` with its result, if any of the quantities needs that."""
    if not needs_flow(store, setup):
        return setup
    result = run_flow(setup.model, setup.generator, setup.scheme, setup.basis, setup.request)
    return setup.with_result(result)


def variables_of(store: Sequence[str], setup: Setup, choices: Choices) -> Variables:
    """Those of a chunk. Without a result, the status is that of the flows behind the dynamics."""
    model = setup.model
    if setup.result is None and set(store) & _SORTED_LEVELS:
        arrays = of_levels(model, setup.basis, set(store) & _SORTED_LEVELS)
    elif setup.result is None:
        arrays = {name: np.full(model.batch_shape, blank) for name, blank in ALWAYS.items()}
    else:
        arrays = of_flow(
            setup.result, [x for x in store if x in QUANTITIES and x != "fields"], choices
        )
    if "fields" in store:
        arrays |= {name: np.asarray(getattr(model, name)) for name in QUANTITIES["fields"].axes}
    for name in sorted(set(store) & set(OBSERVABLES)):
        found = dynamics.of_dynamics(OBSERVABLES[name], setup, choices)
        arrays |= found | {"status": np.maximum(arrays["status"], found["status"])}
    arrays["converged"] = arrays["status"] == Status.CONVERGED

    axes = {k: v for name in store for k, v in axes_of(name, setup.scheme).items()}
    # The couplings and the correlations may reach different distances; NaN fills the shorter.
    reach = {name: arrays[name].shape[-1] for name in axes if axes[name][-1:] == ("distance",)}
    for name, size in reach.items():
        missing = [(0, 0)] * (arrays[name].ndim - 1) + [(0, max(reach.values()) - size)]
        arrays[name] = np.pad(arrays[name], missing, constant_values=np.nan)
    return {name: (("realization", *axes.get(name, ())), x) for name, x in arrays.items()}
