"""Running a finished flow again, with something carried along."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

from jaxflow.flows.model_flow import model_job
from jaxflow.generators import Generator
from jaxflow.models.base import dense_bytes
from jaxflow.results.model_results import FlowResult, require_result
from jaxflow.schemes.base import Direct, Footprint
from jaxflow.schemes.equations import EdgeEquation, FlowEquation, Resolvent, State
from jaxflow.solver.driver import solve
from jaxflow.solver.integrate import Outcome
from jaxflow.solver.job import Job
from jaxflow.solver.settings import Request
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.spins.basis import size_of_matrix, size_of_vector
from jaxflow.spins.space import Space
from jaxflow.support.machine import by_parts, require_memory
from jaxflow.support.pairs import Pairs


def replay_request(result: FlowResult) -> Request:
    """The options that follow the same path to the same l, and skip the flows that failed."""
    if result.scheme.inner.is_dense and result.l_max is None and result.save_at is None:
        return Request(result.settings)  # the same steps again, and the limit's derivative
    l_max = jnp.where(result.status <= Status.L_MAX, result.reached_l(), 0)
    return Request(dataclasses.replace(result.settings, off_tol=0, angle_tol=None), l_max)


def replay(result: FlowResult, job: Job, request: Request) -> tuple[Outcome, Bool[Array, "*batch"]]:
    """The end of ``job``, and whether both it and ``result`` are sound."""
    outcome, sound = solve(job, request), result.status <= Status.L_MAX
    warn_of_failures(jnp.where(sound, outcome.status, Status.CONVERGED), l_max_intended=True)
    return outcome, sound & (outcome.status <= Status.L_MAX)


def replay_bytes(basis: Space, dtype: np.dtype) -> int:
    """The least memory of a sparse flow that carries one vector along."""
    return dtype.itemsize * (24 * basis.n_edges + 40 * basis.size)


def require_one_rotation(
    result: FlowResult, what: str, alternative: str, is_matrix: bool = False
) -> Direct:
    """The scheme of ``result``, if it has one rotation of the whole system that fits in memory.

    Args:
        result: The flow.
        what: The function that needs the rotation, for messages.
        alternative: What serves for a large system, for messages.
        is_matrix: Whether the rotation is formed as a dense matrix, as for ``Exact`` it always is.
    """
    scheme, basis = require_result(result).scheme, result.basis
    dtype, count = result.model.dtype, result.status.size
    if is_matrix or (scheme.inner.is_dense and not scheme.has_clusters):
        size, growth = dense_bytes(basis, dtype), size_of_matrix
    else:
        size, growth = replay_bytes(basis, dtype), size_of_vector
    no_rotation = (
        f"{what} needs one rotation of the whole system, which {scheme} does not have; use the "
        "scheme Closed, Span, Truncated or Exact"
    )
    change = f"At that size, {no_rotation}. " if scheme.has_clusters else ""
    fewer = basis.fewer_sites(growth, f"{change}For more, keep to {alternative}.")
    total = size * (count if growth is size_of_matrix else 1)
    remedy = by_parts(size, total, "the realizations", fewer)
    # This comes first, since no other scheme helps a system that is too large.
    require_memory(total, f"{what} on {basis.n_sites} sites", remedy)
    if scheme.has_clusters:
        raise ValueError(f"{no_rotation}, or keep to {alternative}.")
    return scheme.inner


class Carrying(FlowEquation):
    """A flow with cargo that does not act back on it: the state is (that of ``inner``, cargo)."""

    inner: EdgeEquation

    @abc.abstractmethod
    def cargo_error(self, cargo: Array, error: Array, rtol: Array, atol: Array) -> Array: ...

    def decay(self, y: State) -> State:
        return self.inner.decay(y[0]), jnp.zeros_like(self.scale)

    def resolvent(self, y: State) -> Resolvent:
        inner = self.inner.resolvent(y[0])

        def at(h: Array) -> Callable[[State], State]:
            damp = inner(h)
            return lambda x: (damp(x[0]), x[1])

        return at

    def i2_off(self, y: State) -> Array:
        return self.inner.i2_off(y[0])

    def pairs(self, y: State) -> Pairs:
        return self.inner.pairs(y[0])

    def weakest_flip(self, y0: State) -> Array:
        return self.inner.weakest_flip(y0[0])

    def error(self, y0: State, y1: State, error: State, rtol: Array, atol: Array) -> Array:
        own = self.inner.error(y0[0], y1[0], error[0], rtol, atol)
        return jnp.maximum(own, self.cargo_error(y1[1], error[1], rtol, atol))


Wrap = Callable[[FlowEquation, State, Any, Any], tuple[FlowEquation, State]]


def replay_job(
    result: FlowResult, wrap: Wrap, tables: Callable[[], Any], cargo: Any, extra: Footprint
) -> Job:
    """The job of ``result``, with ``wrap(system, y0, tables(), cargo)`` around each realization.

    ``cargo`` has the result's leading axes, and ``extra`` is the memory that it all adds.
    """
    job = model_job(result.model, result.generator, result.scheme.inner, result.basis)
    return job._replace(
        pack=_pack,
        shared=lambda: (job.pack, job.shared(), wrap, tables()),
        models=(job.models, cargo),
        footprint=Footprint(job.footprint.work + extra.work, extra.result),
    )


def _pack(shared: Any, generator: Generator, item: Any) -> tuple[FlowEquation, State]:
    (pack, common, wrap, tables), (model, cargo) = shared, item
    return wrap(*pack(common, generator, model), tables, cargo)
