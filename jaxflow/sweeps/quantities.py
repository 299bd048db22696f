"""What a sweep can keep of the flow of each realization. The dynamics declare themselves."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.ensembles.named_states import random_configurations
from jaxflow.geometry.covers import Family
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.models.base import Model
from jaxflow.models.diagonalization import exact_spectrum
from jaxflow.observables.accuracy.spectra import spectrum_error
from jaxflow.observables.lbits.couplings import sizes_by_distance
from jaxflow.observables.lbits.profiles import lbits
from jaxflow.observables.local.base import Observable
from jaxflow.observables.local.entanglement import Entanglement
from jaxflow.observables.local.expectations import Expectation
from jaxflow.observables.statistics.levels import gap_ratio
from jaxflow.results.endings import finished
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.base import Footprint
from jaxflow.solver.status import Status
from jaxflow.spins.space import Space
from jaxflow.sums.labelled import in_eigenstates
from jaxflow.sweeps.dynamics import Choices

ALWAYS = {"converged": False, "status": np.int32(-1), "steps": np.int32(0)}
ALWAYS |= dict.fromkeys(["l", "i2_diag", "i2_off"], np.nan)
"""With their values for a realization that is not computed yet."""
_LABELS = 32
LEVELS = {"energies", "spectrum", "gap_ratio"}
"""The quantities that list every level, which a sparse result does not hold."""


def _gap_ratio(_: None, item: tuple[Array, Array | None]) -> Array:
    return gap_ratio(item[0], period=item[1])


def _gap_ratios(models: Model, levels: Array | np.ndarray) -> Array:
    """One at a time, so that their round-off does not depend on the chunk."""
    items = levels, models.period
    return over_batch(_gap_ratio, None, items, models.batch_shape, Cost(64 * levels.shape[-1]))


def _couplings(state: Hamiltonian) -> tuple[Array, Array]:
    terms = state.terms()
    pairs = terms.order == 2
    distances, mean, log = sizes_by_distance(terms.distance[pairs], terms.values[..., pairs])
    # A far term that fits in no window leaves a gap among the distances.
    blank = jnp.full((*mean.shape[:-1], distances[-1]), jnp.nan, mean.dtype)
    return blank.at[..., distances - 1].set(mean), blank.at[..., distances - 1].set(log)


def _of_lbits(basis: Space, largest: Family) -> Footprint:
    operators = len(largest.sites) * 24 * 4**largest.size
    return Footprint(2 * operators + 8 * basis.n_sites**2, 3 * basis.n_sites)


def _of_eigenstates(basis: Space, largest: Family) -> Footprint:
    return Footprint(len(largest.sites) * 8 * 4**largest.size, 4 * _LABELS * basis.n_sites)


def _in_eigenstates(
    kind: type[Observable], result: FlowResult, choices: Choices
) -> Sequence[Array]:
    """For the same random labels in every realization, in its sector or at half filling."""
    basis = result.basis
    n_up = basis.n_sites // 2 if basis.n_up is None else basis.n_up
    labels = random_configurations(choices.seed, range(_LABELS), basis.n_sites, n_up)
    observable = kind.standard(result.model, result.scheme, (choices.operator, choices.rows))
    estimate = in_eigenstates(result, labels, {kind.name: observable})[kind.name]
    return estimate.values, estimate.scheme_error


class Quantity(NamedTuple):
    axes: dict[str, tuple[str, ...]]
    """The quantity's variables by name, with their axes after that of the realizations."""
    footprint: Callable[[Space, Family], Footprint]
    of_state: Callable[[Hamiltonian], tuple[Array, ...]] | None = None
    """For one realization. It is compiled, so that its round-off does not depend on the chunk."""
    of_result: Callable[[FlowResult, Choices], Sequence[Array]] | None = None


QUANTITIES = {
    "fields": Quantity(
        {"h": ("site",), "J": ("bond",), "Jzz": ("bond",)},
        lambda basis, _: Footprint(0, 3 * basis.n_sites),
    ),
    "energies": Quantity(
        {"energies": ("configuration",)},
        lambda basis, _: Footprint(0, basis.size),
        lambda state: (state.energies,),
    ),
    "spectrum": Quantity(
        {"spectrum": ("level",)},
        lambda basis, _: Footprint(0, basis.size),
        lambda state: (jnp.sort(state.energies),),
    ),
    "couplings": Quantity(
        dict.fromkeys(["coupling_mean", "coupling_log"], ("distance",)),
        lambda basis, _: Footprint(0, 2 * basis.n_sites),
        _couplings,
    ),
    "gap_ratio": Quantity(
        {"gap_ratio": ()},
        lambda *_: Footprint(0, 1),
        of_result=lambda result, _: (_gap_ratios(result.model, result.energies),),
    ),
    "spectrum_error": Quantity(
        {"spectrum_error": ()},
        lambda basis, _: Footprint(4 * basis.largest_sector().size ** 2, 1),
        of_result=lambda result, _: (spectrum_error(result),),
    ),
    "lbits": Quantity(
        dict.fromkeys(["lbit_overlap", "lbit_length", "lbit_fit_quality"], ("site",)),
        _of_lbits,
        of_result=lambda result, _: lbits(result)[2:],
    ),
    "eigenstate_expectation": Quantity(
        dict.fromkeys(["eigenstate_expectation", "eigenstate_expectation_error"], ("label", "row")),
        _of_eigenstates,
        of_result=functools.partial(_in_eigenstates, Expectation),
    ),
    "eigenstate_entanglement": Quantity(
        dict.fromkeys(["eigenstate_entanglement", "eigenstate_entanglement_error"], ("label",)),
        _of_eigenstates,
        of_result=functools.partial(_in_eigenstates, Entanglement),
    ),
}


def _of_state(names: tuple[str, ...], state: Hamiltonian) -> dict[str, tuple[Array, ...]]:
    functions = {name: QUANTITIES[name].of_state for name in names}
    values = {name: function(state) for name, function in functions.items() if function}
    return values | {"i2": (state.i2_diag, state.i2_off)}


def of_flow(result: FlowResult, names: Sequence[str], choices: Choices) -> dict[str, np.ndarray]:
    """The variables of ``ALWAYS`` and of these quantities, which are NaN for a failed flow."""
    batch = result.status.shape
    held = sum(leaf.nbytes for leaf in jax.tree.leaves(result._state)) // batch[0]
    levels = 64 * result.basis.size if LEVELS & set(names) else 0
    values = over_batch(_of_state, tuple(names), result._state, batch, Cost(4 * held + levels))
    always = result.converged, result.status, result.steps, result.l, *values["i2"]
    variables = dict(zip(ALWAYS, map(np.array, always), strict=True))
    failed = ~np.asarray(finished(result))
    for name in names:
        quantity = QUANTITIES[name]
        arrays = quantity.of_result(result, choices) if quantity.of_result else values[name]
        for variable, array in zip(quantity.axes, map(np.array, arrays), strict=True):
            array[failed] = np.nan
            variables[variable] = array
    return variables


def of_levels(models: Model, basis: Space, names: set[str]) -> dict[str, np.ndarray]:
    """The variables of the spectrum and the gap ratio, which need no labels and so no flow."""
    count, spectra = models.batch_shape[0], np.array(exact_spectrum(models, basis.n_up))
    variables = {name: np.full(count, blank) for name, blank in ALWAYS.items()}
    failed = np.isnan(spectra).any(-1)
    variables["status"][:] = np.where(failed, Status.EIGENSOLVER_FAILED, Status.CONVERGED)
    if "spectrum" in names:
        variables |= {
            "spectrum": spectra,
            "i2_diag": np.mean(spectra**2, -1),
            "i2_off": np.zeros(count),
        }
    if "gap_ratio" in names:
        variables["gap_ratio"] = np.asarray(_gap_ratios(models, spectra))
    return variables
