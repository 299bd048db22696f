"""``flow``: convert, validate, batch, and solve."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.machine import require_memory
from jaxflow.models.hamiltonian import Model
from jaxflow.models.running import check_model
from jaxflow.results import FlowResult, Snapshot
from jaxflow.schemes.base import Scheme, device_tables
from jaxflow.schemes.closed import Closed
from jaxflow.solver.batch import map_realizations
from jaxflow.solver.integrate import Outcome, Plan, integrate
from jaxflow.solver.settings import SolverLike, check_l_max, check_save_at, resolve_settings
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.units import fit_precision
from jaxflow.spins.basis import Basis


def flow(
    chain: Model,
    generator: GeneratorLike = "wegner",
    scheme: Scheme = Closed(),  # noqa: B008 (immutable)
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
) -> FlowResult:
    """Flow a chain, or a batch of chains, towards diagonal form by dH/dl = [eta, H].

    Args:
        chain: An ``XXZChain`` or a ``RunningHamiltonian``. Leading axes are realizations.
        generator: ``"wegner"``, ``"toda"``, ``"white"``, ``"sign"``, ``"tangent"``, a
            ``Generator``, or an odd function f(d).
        scheme: Which terms are kept.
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

    Returns:
        A ``FlowResult``. Outside ``jit``, realizations that fail raise a ``ConvergenceWarning``.
    """
    chain = fit_precision("chain", check_model(chain))
    generator = as_generator(generator)
    if not isinstance(scheme, Scheme):
        raise ValueError(f"scheme must be an object such as jaxflow.Closed(), got {scheme!r}.")
    basis = chain.basis.sector(n_up)
    l_max = check_l_max(l_max, chain.batch_shape, chain.dtype)
    save_at = check_save_at(save_at, l_max, chain.dtype)
    settings = resolve_settings(
        chain.dtype,
        scheme.default_solver,
        has_l_max=l_max is not None,
        off_tol=off_tol,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
        solver=solver,
        step_size=step_size,
    )
    scheme.check(chain, generator, basis)
    plan = Plan.of(settings, save_at, chain.dtype)
    outcome = _run(chain, generator, scheme, basis, l_max, plan, progress)
    warn_of_failures(outcome.status, l_max_intended=settings.off_tol == 0)
    return FlowResult(
        l=outcome.l,
        _state=outcome.state,
        status=outcome.status,
        steps=outcome.steps,
        trajectory=None if outcome.saved is None else Snapshot(*outcome.saved),
        model=chain,
        generator=generator,
        scheme=scheme,
        settings=settings,
    )


def _run(
    chain: Model,
    generator: Generator,
    scheme: Scheme,
    basis: Basis,
    l_max: Array | None,
    plan: Plan,
    progress: bool,
) -> Outcome:
    batch, itemsize = chain.batch_shape, np.dtype(chain.dtype).itemsize
    footprint = scheme.footprint(generator, basis)
    copies = math.prod(batch) * (1 if plan.save_at is None else len(plan.save_at) + 2)
    require_memory(
        itemsize * (footprint.work + 2 * copies * footprint.result),
        f"{scheme} on {math.prod(batch)} chain(s) of {basis.n_sites} sites",
        "Take one sector (n_up), fewer sites, realizations or saved points, or the scheme Windows.",
    )
    if l_max is not None:
        with jax.ensure_compile_time_eval():
            l_max = jnp.broadcast_to(l_max, batch)
    shared = (generator, scheme, basis, device_tables(scheme, type(generator), basis), plan)
    work = itemsize * footprint.work
    return map_realizations(_solve, shared, (chain, l_max), batch, work, progress)


def _solve(shared: Any, item: tuple[Model, Array | None]) -> Outcome:
    generator, scheme, basis, tables, plan = shared
    model, l_max = item
    system, y0 = scheme.pack(model, generator, basis, tables)
    return integrate(system, y0, l_max, plan)
