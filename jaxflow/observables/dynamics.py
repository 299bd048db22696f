"""Time evolution as U^dagger exp(-i E t) U, at a cost that does not depend on t.

Each function takes a chain, which it flows with ``generator``, ``scheme`` and any further options
of ``flow``, or a result that is already there. A realization that failed gives NaN.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.flows.models import flow
from jaxflow.generators import GeneratorLike
from jaxflow.models.base import Model, check_model, require_dense_memory
from jaxflow.observables.replay import blank_failures, finished, require_one_rotation
from jaxflow.observables.rotation import Rotation
from jaxflow.observables.states import half_chain_entropy, product_states
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Scheme, squared
from jaxflow.schemes.closed import Closed
from jaxflow.schemes.dense import product
from jaxflow.schemes.names import as_scheme
from jaxflow.support.arguments import finite_array, is_traced
from jaxflow.support.machine import require_memory

Source = Model | FlowResult


def _basis_of(chain: Source) -> Any:
    return chain.basis if isinstance(chain, FlowResult) else check_model(chain).basis


def _flowed(chain: Source, generator: Any, scheme: Any, options: dict[str, Any]) -> FlowResult:
    if isinstance(chain, FlowResult):
        if generator is not None or scheme is not None or set(options) - {"n_up"}:
            raise ValueError("chain is already a result; leave out the options of the flow.")
        return chain
    scheme = as_scheme(Closed() if scheme is None else scheme)
    require_one_rotation(scheme, "Time evolution", "lbits and couplings")
    return flow(chain, "wegner" if generator is None else generator, scheme, **options)


def _warn_of_times(result: FlowResult, times: Array) -> None:
    result.trust().warn_of_time(0 if is_traced(times) else np.max(np.abs(np.asarray(times))))


def _phases(result: FlowResult, times: Array) -> Array:
    """exp(-i E t), shape (..., times, D)."""
    energies = jnp.where(finished(result)[..., None], result.energies, 0)
    return jnp.exp(-1j * times.reshape(-1, 1) * energies[..., None, :])


def _evolve(
    chain: Source, spins: Any, times: Any, generator: Any, scheme: Any, options: dict[str, Any]
) -> tuple[FlowResult, Array]:
    """The flow, and the states (..., times, D) that grow from the product state ``spins``."""
    spins, times = _basis_of(chain).check_spins(spins), finite_array("times", times)
    if spins.ndim != 1 or not times.size:
        raise ValueError("spins must be one configuration, and times at least one time.")
    sector = (
        None
        if is_traced(spins) or not _basis_of(chain).conserving
        else int(np.sum(np.asarray(spins) > 0))
    )
    result = _flowed(chain, generator, scheme, {"n_up": sector} | options)
    rotation, basis = Rotation(result, "Time evolution"), result.basis
    _warn_of_times(result, times)
    require_memory(
        80 * result.status.size * times.size * basis.size,
        f"The states of {basis.n_sites} sites at {times.size} times",
        "Take fewer times or realizations in each call.",
    )
    start = rotation.apply_to_all(product_states(basis, spins, result.l.dtype)[None])
    start = jnp.where(jnp.isfinite(start), start, 0)  # so that no NaN enters the gradient
    states = rotation.apply(start * _phases(result, times.astype(result.l.dtype)), inverse=True)
    states = blank_failures(states, finished(result) & jnp.any(start != 0, (-2, -1)))
    return result, states.reshape(*rotation.batch, *times.shape, basis.size)


def magnetization(
    chain: Source,
    spins: Any,
    times: Any,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    **options: Any,
) -> Array:
    """<Z_n(t)> from the product state ``spins`` (N,), shape (..., times, N).

    Args:
        chain: A chain, or a result of ``flow``.
        spins: +1 or -1 for each site.
        times: Any times, in any order.
        generator: For the flow of a chain; by default Wegner.
        scheme: Likewise; by default ``Closed()``.
        **options: Further options of ``flow``.
    """
    result, states = _evolve(chain, spins, times, generator, scheme, options)
    sound = jnp.isfinite(states)
    weights = squared(jnp.where(sound, states, 0))
    values = product(weights, jnp.asarray(result.basis.spins().T))
    return jnp.where(sound[..., :1], values, jnp.nan)


def imbalance(
    chain: Source,
    times: Any,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    **options: Any,
) -> Array:
    """The mean of (-1)^n <Z_n(t)> from the state up-down-up-..., shape (..., times).

    It is 1 at t = 0. The arguments are those of ``magnetization``.
    """
    neel = _basis_of(chain).lattice.checkerboard()
    return jnp.mean(
        neel.astype(np.int8) * magnetization(chain, neel, times, generator, scheme, **options), -1
    )


def entanglement_growth(
    chain: Source,
    spins: Any,
    times: Any,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    **options: Any,
) -> Array:
    """The entropy in nats of the first N // 2 sites, from ``spins``; shape (..., times).

    The arguments are those of ``magnetization``.
    """
    result, states = _evolve(chain, spins, times, generator, scheme, options)
    return half_chain_entropy(result.basis, states)


def autocorrelation(
    chain: Source,
    times: Any,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    **options: Any,
) -> Array:
    """Tr(Z_n(t) Z_n) / D at infinite temperature, shape (..., times, N).

    The trace runs over all configurations, or over the sector ``n_up`` among the options. It
    needs the dense matrix of Z_n(l). The arguments are those of ``magnetization``.
    """
    times = finite_array("times", times)
    model = chain.model if isinstance(chain, FlowResult) else check_model(chain)
    require_dense_memory(
        _basis_of(chain).sector(options.get("n_up")), model.batch_shape, model.dtype
    )
    result = _flowed(chain, generator, scheme, options)
    U = Rotation(result, "autocorrelation").matrix
    _warn_of_times(result, times)
    phases = _phases(result, times.astype(result.l.dtype))

    def of_site(spins: Array) -> Array:
        weights = squared(product(U * spins, U.mT.conj()))
        return jnp.mean(product(phases, weights) * phases.conj(), -1).real

    values = jnp.moveaxis(jax.lax.map(of_site, jnp.asarray(result.basis.spins())), 0, -1)
    return blank_failures(values.reshape(*result.status.shape, *times.shape, -1), finished(result))
