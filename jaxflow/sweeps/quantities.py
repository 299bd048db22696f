"""What a sweep can keep of each realization."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.models.base import require_dense_memory
from jaxflow.observables.accuracy import spectrum_error
from jaxflow.observables.couplings import sizes_by_distance
from jaxflow.observables.dynamics import imbalance
from jaxflow.observables.lbits import lbits
from jaxflow.observables.levels import gap_ratio, warn_of_level_statistics
from jaxflow.observables.replay import finished, require_one_rotation
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.schemes.windows import Windows
from jaxflow.solver.batch import map_realizations
from jaxflow.spins.space import Space
from jaxflow.storage.files import Variables
from jaxflow.support.machine import require_memory

ALWAYS = {"converged": False, "status": np.int32(-1), "steps": np.int32(0)}
ALWAYS |= dict.fromkeys(["l", "i2_diag", "i2_off"], np.nan)
"""With their values for a realization that is not computed yet."""
_LEVELS = {"energies", "spectrum", "gap_ratio"}
"""These list every level, which a sparse result does not hold."""


def _couplings(state: Hamiltonian) -> tuple[Array, Array]:
    terms = state.terms()
    pairs = terms.order == 2
    _, mean, log = sizes_by_distance(terms.distance[pairs], terms.values[..., pairs])
    return mean, log


class Quantity(NamedTuple):
    """Variables by name, with their dimension after the realizations, if they have one."""

    dims: dict[str, str | None]
    of_state: Callable[[Hamiltonian], tuple[Array, ...]] | None = None
    """For one realization. It is compiled, so that its round-off does not depend on the chunk."""
    of_result: Callable[[Any, Any], tuple[Array, ...]] | None = None
    """From the whole result and the times."""


QUANTITIES = {
    "fields": Quantity(
        {"h": "site", "J": "bond", "Jzz": "bond"},
        of_result=lambda result, _: (result.model.h, result.model.J, result.model.Jzz),
    ),
    "energies": Quantity({"energies": "configuration"}, lambda state: (state.energies,)),
    "spectrum": Quantity({"spectrum": "level"}, lambda state: (jnp.sort(state.energies),)),
    "couplings": Quantity({"coupling_mean": "distance", "coupling_log": "distance"}, _couplings),
    "gap_ratio": Quantity({"gap_ratio": None}, lambda state: (gap_ratio(state.energies),)),
    "spectrum_error": Quantity(
        {"spectrum_error": None}, of_result=lambda result, _: (spectrum_error(result),)
    ),
    "lbits": Quantity(
        {"lbit_overlap": "site", "lbit_length": "site", "lbit_fit_quality": "site"},
        of_result=lambda result, _: lbits(result)[2:],
    ),
    "imbalance": Quantity(
        {"imbalance": "time"}, of_result=lambda result, times: (imbalance(result, times),)
    ),
}


def check_quantities(names: Sequence[str], scheme: Scheme, basis: Space) -> None:
    """Refuse what these flows cannot give, before the sweep's folder is bound to its settings."""
    n, wanted = basis.n_sites, set(names)
    if basis.n_up is not None and (whole := wanted & {"couplings", "lbits"}):
        raise ValueError(f"store has {min(whole)!r}, which need all sectors; leave out n_up.")
    if wanted & _LEVELS:
        require_memory(64 * basis.size, f"Listing the levels of {n} sites", "Store the couplings.")
    if "gap_ratio" in wanted:
        warn_of_level_statistics(basis.n_up, scheme.is_exact(basis))
    if "spectrum_error" in wanted:
        require_dense_memory(basis.largest_sector(), (), np.dtype(float))
    if "lbits" in wanted and not isinstance(scheme, Windows):
        require_memory(64 * 4**n, f"Expanding the l-bits of {n} sites", "Use the scheme Windows.")
    if "imbalance" in wanted:
        require_one_rotation(scheme, "Time evolution", "lbits and couplings")
        if basis.n_up not in (None, (n + 1) // 2):
            raise ValueError(f"The imbalance of {n} sites needs n_up = {(n + 1) // 2}, or none.")


def stored_footprint(
    names: Sequence[str], basis: Space, scheme: Scheme, times: Any, flowing: Footprint
) -> Footprint:
    """Numbers held for one realization: while the quantities are worked out, and afterwards."""
    n, sector, points = basis.n_sites, basis.largest_sector().size, len(times or ())
    width = scheme.boxes(basis).inside.n_sites if isinstance(scheme, Windows) else n
    # The l-bits and the dynamics run the flow again, and carry a matrix or states along.
    operators = (n if width < n else 1) * 24 * 4**width + 8 * n**2
    each = {
        "fields": Footprint(3 * n, 3 * n),
        "couplings": Footprint(0, 2 * n),
        "energies": Footprint(0, basis.size),
        "spectrum": Footprint(0, basis.size),
        "spectrum_error": Footprint(4 * sector**2, 1),
        "lbits": Footprint(2 * flowing.work + operators, 3 * n),
        "imbalance": Footprint(2 * flowing.work + 40 * points * basis.size, points),
    }
    wanted = [each.get(name, Footprint(0, 1)) for name in names]
    return Footprint(max((x.work for x in wanted), default=0), sum(x.result for x in wanted))


def _of_state(names: tuple[str, ...], state: Hamiltonian) -> dict[str, tuple[Array, ...]]:
    functions = {name: QUANTITIES[name].of_state for name in names}
    values = {name: function(state) for name, function in functions.items() if function}
    return values | {"i2": (state.i2_diag, state.i2_off)}


def _in_pieces(
    function: Callable[[Any, Any], tuple[Array, ...]], result: FlowResult, times: Any, piece: int
) -> list[np.ndarray]:
    """``function`` of at most ``piece`` realizations at a time."""
    count, parts = len(result.status), []
    if count <= piece:
        return list(jax.device_get(function(result, times)))
    for start in range(0, count, piece):
        first = min(start, count - piece)  # the last piece overlaps, so that all have one shape
        arrays = jax.device_get(function(result[first : first + piece], times))
        parts.append([array[start - first :] for array in arrays])
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def measure(result: FlowResult, names: Sequence[str], times: Any, piece: int) -> Variables:
    """The variables of a chunk. What was derived from a failed flow is NaN."""
    work = sum(leaf.nbytes for leaf in jax.tree.leaves(result._state) if isinstance(leaf, Array))
    batch, failed = result.status.shape, ~np.asarray(finished(result))
    levels = 64 * result.basis.size if _LEVELS & set(names) else 0
    each = 4 * work // batch[0] + levels
    values = map_realizations(_of_state, tuple(names), result._state, batch, each)
    always = result.converged, result.status, result.steps, result.l, *values["i2"]
    variables: Variables = {
        name: (("realization",), array) for name, array in zip(ALWAYS, always, strict=True)
    }
    for name in names:
        dims, _, of_result = QUANTITIES[name]
        arrays = _in_pieces(of_result, result, times, piece) if of_result else values[name]
        for (variable, dim), array in zip(dims.items(), map(np.array, arrays), strict=True):
            if name != "fields":
                array[failed] = np.nan
            variables[variable] = ("realization", dim) if dim else ("realization",), array
    return variables
