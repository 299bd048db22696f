"""``flow``: convert, validate, batch, and solve."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.models.hamiltonian import Model
from jaxflow.models.running import check_model
from jaxflow.results import FlowResult, Snapshot
from jaxflow.schemes.base import Composite, Direct, Scheme, State, System, device_tables
from jaxflow.schemes.closed import Closed
from jaxflow.schemes.names import as_scheme
from jaxflow.solver.driver import Job, Request, solve
from jaxflow.solver.integrate import Outcome
from jaxflow.solver.settings import (
    Options,
    SolverLike,
    check_l_max,
    check_save_at,
    for_each,
)
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.units import fit_precision
from jaxflow.spins.basis import Basis


def flow(
    chain: Model,
    generator: GeneratorLike = "wegner",
    scheme: Scheme | str = Closed(),  # noqa: B008 (immutable)
    n_up: int | None = None,
    l_max: Any = None,
    off_tol: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    save_at: Any = None,
    solver: SolverLike = None,
    *,
    step_size: float | None = None,
    progress: bool = False,
    adjoint: str = "reverse",
    checkpoints: int | None = None,
) -> FlowResult:
    """Flow a chain, or a batch of chains, towards diagonal form by dH/dl = [eta, H].

    Args:
        chain: An ``XXZChain`` or a ``RunningHamiltonian``. Leading axes are realizations.
        generator: ``"wegner"``, ``"toda"``, ``"white"``, ``"sign"``, ``"tangent"``, a
            ``Generator``, or an odd function f(d).
        scheme: Which terms are kept: ``Closed()``, ``Span(k)``, ``Exact()``,
            ``Truncated(order, reach)`` or ``Windows(width)``.
        n_up: The number of up spins, or None for all 2^N configurations.
        l_max: Where to stop at the latest: one number, or one for each realization.
        off_tol: Stop when sqrt(I2_off(l) / I2_off(0)) <= off_tol; by default 1e-8, or 1e-4 in
            float32. With 0 the flow runs to exactly ``l_max``.
        rtol: The relative error allowed in a step; by default 1e-8, or 1e-5 in float32.
        atol: The absolute error, in units of the chain's energy scale; by default ``rtol``.
        max_steps: The steps to try for each realization; by default 100,000.
        save_at: Ascending values of l for ``result.trajectory``.
        solver: A name or any diffrax solver; by default the scheme's choice.
        step_size: A fixed step in l, in place of error control.
        progress: Whether to show a progress bar.
        adjoint: ``"reverse"`` serves ``grad``, ``jacrev`` and ``hessian``; ``"forward"`` serves
            ``jvp`` and ``jacfwd``; ``"direct"`` serves any mix, and is slow.
        checkpoints: The states that reverse mode keeps. Fewer save memory and repeat steps. By
            default as many as fit in 2 GB, from 4 to 128.

    Returns:
        A ``FlowResult``. Outside ``jit``, realizations that fail raise a ``ConvergenceWarning``.
    """
    chain = fit_precision("chain", check_model(chain))
    generator = as_generator(generator)
    scheme, basis = as_scheme(scheme), chain.basis.sector(n_up)
    scheme.check(chain, generator, basis)
    options = Options(
        l_max,
        off_tol,
        rtol,
        atol,
        max_steps,
        save_at,
        solver,
        step_size,
        progress,
        adjoint,
        checkpoints,
    )
    outcome, request = _solve(chain, generator, scheme, basis, options)
    warn_of_failures(outcome.status, l_max_intended=request.settings.off_tol == 0)
    return FlowResult(
        l=outcome.l,
        _state=outcome.state,
        status=outcome.status,
        steps=outcome.steps,
        trajectory=None if outcome.saved is None else Snapshot(*outcome.saved),
        model=chain,
        generator=generator,
        scheme=scheme,
        **request._asdict(),
    )


def _solve(
    chain: Model, generator: Generator, scheme: Scheme, basis: Basis, options: Options
) -> tuple[Outcome, Request]:
    if not isinstance(scheme, Composite):
        assert isinstance(scheme, Direct)
        return solve(chain_job(chain, generator, scheme, basis), options, warn=False)

    l_max, outcomes = check_l_max(options.l_max, chain.batch_shape, chain.dtype), []
    for inner, pieces in scheme.parts(chain):
        with jax.ensure_compile_time_eval():
            each = None if l_max is None else jnp.broadcast_to(l_max[..., None], pieces.batch_shape)
        outcome, request = _solve(
            pieces, generator, inner, pieces.basis, options._replace(l_max=each)
        )
        outcomes.append(outcome)

    def worst(values: Sequence[Array]) -> Array:
        return jnp.max(jnp.concatenate(values, -1), -1)

    states, ls, statuses, steps, paths = zip(*outcomes, strict=True)
    saved = None
    if options.save_at is not None:
        axis = len(chain.batch_shape)
        points, along = zip(*jax.tree.map(lambda x: x.swapaxes(axis, axis + 1), paths), strict=True)
        saved = worst(points), scheme.assemble(chain, basis, along)
    state = scheme.assemble(chain, basis, states)
    save_at = for_each(check_save_at(options.save_at, l_max, chain.dtype), chain.batch_shape)
    outcome = Outcome(state, worst(ls), worst(statuses), worst(steps), saved)
    return outcome, Request(request.settings, l_max, save_at)


def chain_job(chain: Model, generator: Generator, scheme: Direct, basis: Basis) -> Job:
    """The flow of ``chain`` as the solver takes it."""
    return Job(
        pack=_pack,
        shared=lambda: (generator, scheme, basis, device_tables(scheme, type(generator), basis)),
        models=chain,
        batch_shape=chain.batch_shape,
        dtype=chain.dtype,
        footprint=scheme.footprint(generator, basis),
        what=f"{scheme} on {math.prod(chain.batch_shape)} chain(s) of {basis.n_sites} sites",
        remedy="Take one sector (n_up), fewer sites, realizations or saved points, or Windows.",
        defaults=functools.partial(scheme.defaults, generator),
    )


def _pack(shared: Any, model: Model) -> tuple[System, State]:
    generator, scheme, basis, tables = shared
    return scheme.pack(model, generator, basis, tables)
