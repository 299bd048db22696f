"""Eigenstates, their energy variance, and entanglement."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.observables.replay import blank_failures, finished
from jaxflow.observables.rotation import Rotation
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import squared
from jaxflow.spins.basis import configurations
from jaxflow.spins.space import Space
from jaxflow.support.lapack import one_at_a_time


class Eigenstates(NamedTuple):
    """The states U^dagger |spins>. The axes of ``spins`` follow those of the realizations."""

    vectors: Array
    """Shape (..., D)."""
    energy: Array
    """<H> in the original Hamiltonian."""
    variance: Array
    """<H^2> - <H>^2, which vanishes for a true eigenstate."""
    entropy: Array
    """The von Neumann entropy of the first N // 2 sites, in nats."""


def product_states(basis: Space, spins: Any, dtype: np.dtype) -> Array:
    """The vectors (..., D) of the user's ``spins`` (..., N)."""
    spins = basis.check_spins(spins)
    vectors = jax.nn.one_hot(basis.position(spins), basis.size, dtype=dtype)
    return jnp.where(basis.contains(spins)[..., None], vectors, jnp.nan)


def half_chain_entropy(basis: Space, vectors: Array) -> Array:
    """Of ``vectors`` (..., D) that each lie in one sector."""
    left, right = basis.n_sites // 2, basis.n_sites - basis.n_sites // 2
    sound = jnp.all(jnp.isfinite(vectors), -1)
    vectors = jnp.where(sound[..., None], vectors, 0)
    if basis.n_up is None:
        blocks = [vectors.reshape(*vectors.shape[:-1], 1 << left, 1 << right)]
    else:  # one block for each share of the up spins
        shares = range(max(0, basis.n_up - right), min(left, basis.n_up) + 1)
        labels = [
            configurations(left, k)[:, None] << right | configurations(right, basis.n_up - k)
            for k in shares
        ]
        blocks = [vectors[..., np.searchsorted(basis.labels, block)] for block in labels]
    return jnp.where(sound, _entropy(blocks), jnp.nan)


@jax.jit
def _entropy(blocks: list[Array]) -> Array:
    p = jnp.concatenate([one_at_a_time(jnp.linalg.svdvals, block) for block in blocks], -1) ** 2
    return -jnp.sum(p * jnp.log(jnp.where(p > 0, p, 1)), -1)


def eigenstates(result: FlowResult, spins: Any) -> Eigenstates:
    """The eigenstates labelled by the configurations ``spins`` (..., N) of +1 and -1."""
    rotation, basis, model = Rotation(result, "eigenstates"), result.basis, result.model
    labels = product_states(basis, spins, result.l.dtype)
    vectors = blank_failures(rotation.apply_to_all(labels, inverse=True), finished(result))

    rows, (u, v) = vectors.reshape(*rotation.batch, -1, basis.size), basis.edges()
    J = model.hoppings_of(basis)[..., None, :]
    applied = model.energies_of(basis, jnp.asarray(basis.spins()))[..., None, :] * rows
    applied = applied.at[..., u].add(J * rows[..., v]).at[..., v].add(J.conj() * rows[..., u])
    applied = applied.reshape(vectors.shape)
    energy = jnp.sum(vectors.conj() * applied, -1).real / jnp.sum(squared(vectors), -1)
    variance = jnp.sum(squared(applied - energy[..., None] * vectors), -1)
    return Eigenstates(vectors, energy, variance, half_chain_entropy(basis, vectors))
