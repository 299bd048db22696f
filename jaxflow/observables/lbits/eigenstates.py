"""Eigenstates, their energy variance, and entanglement."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.batches.arrays import as_array
from jaxflow.observables.local.entanglement import Entanglement, Entropy
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.statistics.ranges import cut_off
from jaxflow.results.endings import blank_failures, finished
from jaxflow.results.model_results import FlowResult
from jaxflow.spins.space import Space


class Eigenstates(NamedTuple):
    """What ``eigenstates`` returns: the states U^dagger |spins>, their energies and entropies.

    In each field the axes of the realizations come first, and then the leading axes of ``spins``.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> vectors, energy, variance, entropy = jf.eigenstates(result, [1, -1, 1, -1])
        >>> vectors.shape, bool(variance < 1e-10)
        ((16,), True)
    """

    vectors: Array
    """Shape (..., D)."""
    energy: Array
    """<H> in the original Hamiltonian; for a drive, the quasi-energy from <U>."""
    variance: Array
    """<H^2> - <H>^2, which vanishes for a true eigenstate."""
    entropy: Array
    """The von Neumann entropy of the first N // 2 sites, in nats."""


def product_states(basis: Space, spins: Any, dtype: np.dtype) -> Array:
    """The vectors (..., D) of the user's ``spins`` (..., N)."""
    spins = basis.check_spins(spins)
    vectors = jax.nn.one_hot(basis.position(spins), basis.size, dtype=dtype)
    return jnp.where(basis.contains(spins)[..., None], vectors, jnp.nan)


def eigenstates(result: FlowResult, spins: Any) -> Eigenstates:
    """The eigenstates U^dagger |spins> that a flow assigns to configurations of the l-bits.

    U is the rotation of the flow, H(l) = U H U^dagger. With an approximate scheme the states are
    approximate too, and their energy ``variance`` shows by how much.

    Args:
        result: A flow by ``Closed``, ``Span``, ``Truncated`` or ``Exact``. For windows and clusters
            use ``in_eigenstates``.
        spins: The labels of the states, +1 or -1 for each site, shape (..., N).

    Returns:
        An ``Eigenstates``, with ``vectors`` (realizations..., ..., D), and the ``energy``, its
        ``variance`` and the half-chain ``entropy`` of each. A realization that failed gives NaN.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> state = jf.eigenstates(result, [1, -1, 1, -1])
        >>> np.allclose(state.energy, result.energy([1, -1, 1, -1]))
        True
    """
    rotation, basis, model = Rotation(result, "eigenstates"), result.basis, result.model
    rotation.require_room_for(basis.check_spins(spins).size // basis.n_sites, model.dtype)
    labels = product_states(basis, spins, result.l.dtype)
    vectors = blank_failures(rotation.apply_to_all(labels, inverse=True), finished(result))

    rows = vectors.reshape(*rotation.batch, -1, basis.size)
    places = basis.position(basis.check_spins(spins)).ravel()
    moments = model.energy_and_variance(basis, rows, places)
    energy, variance = (x.reshape(vectors.shape[:-1]) for x in moments)
    entropy = Entropy.of(basis, np.arange(basis.n_sites) < basis.n_sites // 2)
    bounds = Entanglement(range(basis.n_sites // 2)).bounds(basis)
    entropies = cut_off(eqx.filter_jit(entropy)(vectors), *bounds)
    return Eigenstates(vectors, energy, variance, as_array(entropies, like=vectors))
