"""What a sweep can keep of each realization."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.observables.accuracy.estimates import spectrum_error
from jaxflow.observables.lbits.couplings import sizes_by_distance
from jaxflow.observables.lbits.profiles import lbits
from jaxflow.observables.replays.replay import finished
from jaxflow.observables.statistics.levels import gap_ratio
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.schemes.windows import Windows
from jaxflow.spins.space import Space
from jaxflow.storage.files import Variables
from jaxflow.sweeps import dynamics

ALWAYS = {"converged": False, "status": np.int32(-1), "steps": np.int32(0)}
ALWAYS |= dict.fromkeys(["l", "i2_diag", "i2_off"], np.nan)
"""With their values for a realization that is not computed yet."""
LEVELS = {"energies", "spectrum", "gap_ratio"}
"""These list every level, which a sparse result does not hold."""


def _couplings(state: Hamiltonian) -> tuple[Array, Array]:
    terms = state.terms()
    pairs = terms.order == 2
    distances, mean, log = sizes_by_distance(terms.distance[pairs], terms.values[..., pairs])
    # A far term that fits in no window leaves a gap among the distances.
    blank = jnp.full((*mean.shape[:-1], distances[-1]), jnp.nan, mean.dtype)
    return blank.at[..., distances - 1].set(mean), blank.at[..., distances - 1].set(log)


OfResult = Callable[[Any, Any], Sequence[Array | np.ndarray]]


class Quantity(NamedTuple):
    """Variables by name, with their dimensions after the realizations."""

    dims: dict[str, str]
    of_state: Callable[[Hamiltonian], tuple[Array, ...]] | None = None
    """For one realization. It is compiled, so that its round-off does not depend on the chunk."""
    of_result: OfResult | None = None
    """From the whole result and the times."""

    def variables(self, scheme: Scheme) -> dict[str, tuple[str, ...]]:
        """``Windows`` adds the error of what depends on time."""
        found = {name: tuple(dims.split()) for name, dims in self.dims.items()}
        name, dims = next(iter(found.items()))
        measured = "time" in dims and isinstance(scheme, Windows)
        return found | {f"{name}_error": dims} if measured else found


QUANTITIES = {
    "fields": Quantity(
        {"h": "site", "J": "bond", "Jzz": "bond"},
        of_result=lambda result, _: (result.model.h, result.model.J, result.model.Jzz),
    ),
    "energies": Quantity({"energies": "configuration"}, lambda state: (state.energies,)),
    "spectrum": Quantity({"spectrum": "level"}, lambda state: (jnp.sort(state.energies),)),
    "couplings": Quantity({"coupling_mean": "distance", "coupling_log": "distance"}, _couplings),
    "gap_ratio": Quantity({"gap_ratio": ""}, lambda state: (gap_ratio(state.energies),)),
    "spectrum_error": Quantity(
        {"spectrum_error": ""}, of_result=lambda result, _: (spectrum_error(result),)
    ),
    "lbits": Quantity(
        {"lbit_overlap": "site", "lbit_length": "site", "lbit_fit_quality": "site"},
        of_result=lambda result, _: lbits(result)[2:],
    ),
    "imbalance": Quantity({"imbalance": "time"}, of_result=dynamics.imbalance),
    "magnetization": Quantity({"magnetization": "time site"}, of_result=dynamics.magnetization),
    "autocorrelation": Quantity(
        {"autocorrelation": "time site"}, of_result=dynamics.autocorrelation
    ),
    "entanglement": Quantity({"entanglement": "time"}, of_result=dynamics.entanglement),
    "correlation": Quantity(
        dict.fromkeys(["correlation", "correlation_size"], "time distance"),
        of_result=dynamics.correlation,
    ),
}
DYNAMICS = tuple(name for name, x in QUANTITIES.items() if "time" in x.dims.get(name, ""))


def dynamics_footprint(
    name: str, basis: Space, scheme: Scheme, times: Sequence[float]
) -> Footprint:
    n, points = basis.n_sites, len(times)
    if isinstance(scheme, Windows):
        boxes = scheme.boxes(basis)
        width, systems = boxes.inside.n_sites, len(boxes.sites)
        whole = name == "autocorrelation" or not basis.conserving
        levels, dense = 2**width if whole else math.comb(width, width // 2), True
    else:
        width, systems, levels = n, 1, basis.size
        dense = name == "autocorrelation" or math.inf in times
    numbers = {"entanglement": 1, "correlation": n * width}.get(name, n)
    kept = {"imbalance": 1, "entanglement": 1, "correlation": 2 * width}.get(name, n)
    evolving = systems * levels * (10 * points + 6 * levels * dense)
    return Footprint(evolving + 8 * points * numbers, 2 * points * kept)


def stored_footprint(
    names: Sequence[str],
    basis: Space,
    scheme: Scheme,
    times: Sequence[float] | None,
    flowing: Footprint,
) -> Footprint:
    """Numbers held for one realization: while the quantities are worked out, and afterwards."""
    n, sector = basis.n_sites, basis.largest_sector().size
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
    }
    for name in set(names) & set(DYNAMICS):
        work, kept = dynamics_footprint(name, basis, scheme, times or ())
        each[name] = Footprint(2 * flowing.work + work, kept)
    wanted = [each.get(name, Footprint(0, 1)) for name in names]
    return Footprint(max((x.work for x in wanted), default=0), sum(x.result for x in wanted))


def _of_state(names: tuple[str, ...], state: Hamiltonian) -> dict[str, tuple[Array, ...]]:
    functions = {name: QUANTITIES[name].of_state for name in names}
    values = {name: function(state) for name, function in functions.items() if function}
    return values | {"i2": (state.i2_diag, state.i2_off)}


def _in_pieces(function: OfResult, result: FlowResult, times: Any, piece: int) -> list[np.ndarray]:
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
    levels = 64 * result.basis.size if LEVELS & set(names) else 0
    each = 4 * work // batch[0] + levels
    values = over_batch(_of_state, tuple(names), result._state, batch, Cost(each))
    always = result.converged, result.status, result.steps, result.l, *values["i2"]
    variables: Variables = {
        name: (("realization",), array) for name, array in zip(ALWAYS, always, strict=True)
    }
    for name in names:
        dims, of_result = QUANTITIES[name].variables(result.scheme), QUANTITIES[name].of_result
        arrays = _in_pieces(of_result, result, times, piece) if of_result else values[name]
        for (variable, dim), array in zip(dims.items(), map(np.array, arrays), strict=True):
            if name != "fields":
                array[failed] = np.nan
            variables[variable] = ("realization", *dim), array
    return _on_common_axes(variables)


def _on_common_axes(variables: Variables) -> Variables:
    """The couplings and the correlations may reach different distances; NaN fills the shorter."""
    reach = {name: x.shape[-1] for name, (dims, x) in variables.items() if dims[-1] == "distance"}
    for name, size in reach.items():
        dims, x = variables[name]
        if missing := max(reach.values()) - size:
            pad = [(0, 0)] * (x.ndim - 1) + [(0, missing)]
            variables[name] = dims, np.pad(x, pad, constant_values=np.nan)
    return variables
