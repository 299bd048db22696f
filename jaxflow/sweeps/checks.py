"""Whether a sweep can store what it is asked to."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csgraph

from jaxflow.models.base import Model, require_dense_memory
from jaxflow.models.chain import XXZChain
from jaxflow.observables.statistics.levels import warn_of_level_statistics
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.windows import Windows
from jaxflow.spins.space import Space
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.machine import require_memory
from jaxflow.sweeps import dynamics
from jaxflow.sweeps.quantities import DYNAMICS, LEVELS, dynamics_footprint


def _warn_of_level_statistics(scheme: Scheme, basis: Space) -> None:
    warn_of_level_statistics(basis.n_up if basis.conserving else 0, scheme.is_exact(basis))
    links = np.array([(sites[0], site) for sites in basis.flips for site in sites], int).reshape(
        -1, 2
    )
    graph = coo_array((np.ones(len(links)), tuple(links.T)), (basis.n_sites,) * 2)
    if basis.conserving:
        kept = "the number on each part of the lattice"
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


def _check_dynamics(
    wanted: set[str], scheme: Scheme, model: Model, basis: Space, times: Sequence[float]
) -> None:
    if quenches := wanted - {"autocorrelation"}:
        dynamics.check_checkerboard(basis, min(quenches))
    if "entanglement" in wanted and not np.isfinite(times).any():
        raise ValueError("times holds only inf, where the entanglement has no value; add others.")
    if "correlation" in wanted and not dynamics.correlated_pairs(basis, scheme)[0].size:
        raise ValueError(
            f"store has 'correlation', but some neighbours share no window of {scheme}; widen it."
        )
    if isinstance(scheme, Windows):
        if "autocorrelation" in wanted and basis.n_up is not None:
            raise ValueError("With Windows the autocorrelation covers all sectors; leave out n_up.")
    else:
        work = max(dynamics_footprint(x, basis, scheme, times).work for x in wanted)
        require_memory(
            model.dtype.itemsize * work,
            f"The dynamics of {basis.n_sites} sites",
            "Use the scheme Windows, or fewer sites or times.",
        )


def check_quantities(
    names: Sequence[str], scheme: Scheme, model: Model, basis: Space, times: Sequence[float] | None
) -> None:
    """Refuse what these flows cannot give, before the sweep's folder is bound to its settings."""
    n, wanted = basis.n_sites, set(names)
    if basis.n_up is not None and (whole := wanted & {"couplings", "lbits"}):
        raise ValueError(f"store has {min(whole)!r}, which need all sectors; leave out n_up.")
    if "fields" in wanted and not isinstance(model, XXZChain):
        raise ValueError(
            "store has 'fields', which are the h, J and Jzz of an XXZChain, but this model is a "
            f"{type(model).__name__}; leave them out, since the seed gives the same terms again."
        )
    if wanted & LEVELS:
        require_memory(64 * basis.size, f"Listing the levels of {n} sites", "Store the couplings.")
    if "gap_ratio" in wanted:
        if basis.size < 3:
            raise ValueError(
                f"store has 'gap_ratio', but {n} sites have under 3 levels here; take more."
            )
        _warn_of_level_statistics(scheme, basis)
    if "spectrum_error" in wanted:
        require_dense_memory(basis.largest_sector(), (), model.dtype)
    if "lbits" in wanted and not isinstance(scheme, Windows):
        require_memory(64 * 4**n, f"Expanding the l-bits of {n} sites", "Use the scheme Windows.")
    if times:
        _check_dynamics(wanted & set(DYNAMICS), scheme, model, basis, times)
