"""``flow``: convert, validate, batch, and solve."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Float, PyTree

from jaxflow.batches.arrays import library
from jaxflow.generators import Generator, GeneratorLike, as_generator, in_one_batch
from jaxflow.hamiltonians.summed import diagonal_of
from jaxflow.models.base import Model, check_model
from jaxflow.models.flip_range import FlipRange
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.advice import IN_CLUSTERS
from jaxflow.schemes.base import Part, Scheme, State, System, device_tables, keep_all
from jaxflow.schemes.choice import scheme_for
from jaxflow.schemes.closed import Closed
from jaxflow.solver.driver import solve_parts
from jaxflow.solver.job import Job, Limit
from jaxflow.solver.scheduled import Scheduled
from jaxflow.solver.settings import Options, Request, SolverLike, check_options
from jaxflow.solver.status import Status, remedy_for, warn_of_failures
from jaxflow.solver.stopping_point import stopping_point
from jaxflow.solver.units import fit_precision
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced


def flow(
    chain: Model,
    generator: GeneratorLike = "wegner",
    scheme: Scheme | str = Closed(),  # noqa: B008 (immutable)
    n_up: int | None = None,
    l_max: Float[ArrayLike, "*batch"] | None = None,
    off_tol: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    save_at: Float[ArrayLike, " point"] | Sequence[float] | None = None,
    solver: SolverLike = None,
    *,
    step_size: float | None = None,
    progress: bool = False,
    adjoint: str = "reverse",
    checkpoints: int | None = None,
    angle_tol: float | None = None,
) -> FlowResult:
    """Flow a model, or a batch of them, towards diagonal form by dH/dl = [eta, H].

    It can be differentiated. But ``energies`` and ``coupling`` jump where labels swap, and so does
    the ``spectrum`` of any scheme but ``Exact``: the mean of their gradients is not the gradient of
    their mean. ``disorder_slope`` gives that.

    Args:
        chain: An ``XXZChain``, a ``SpinModel``, a ``FermionModel``, a ``Drive``, or the
            ``hamiltonian`` of a closed flow. Leading axes are realizations.
        generator: ``"wegner"``, ``"toda"``, ``"white"``, ``"sign"``, ``"tangent"``, a
            ``Generator``, or an odd function f(d). Arrays as the parameters of ``White`` or
            ``PowerLaw`` broadcast against the realizations.
        scheme: Which terms are kept: ``Closed()``, ``Span(k)``, ``Exact()``,
            ``Truncated(order, reach)``, ``Windows(width)`` or ``Clusters(size)``. ``"auto"`` is
            exact where that takes seconds, and otherwise takes the windows or clusters that suit
            the model; ``result.scheme`` says which.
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
            ``jvp`` and ``jacfwd``; ``"direct"`` serves any mix, and is slow. A dense flow that
            runs to its end serves every mode, whatever is given here.
        checkpoints: The states that reverse mode keeps. Fewer save memory and repeat steps. By
            default as many as fit in 2 GB, from 4 to 64.
        angle_tol: The flow also goes on until each pair of levels, however weak, has at most this
            angle |H_uv| / |d| left. By default it is 1e-6, or 1e-3 in float32, unless ``off_tol``
            or ``l_max`` is given.

    Returns:
        A ``FlowResult``. Outside ``jit``, realizations that fail raise a ``ConvergenceWarning``.

    Examples:
        >>> chain = jf.random_heisenberg(0, 4, 8.0)
        >>> result = jf.flow(chain)
        >>> bool(result.converged), result.energies.shape
        (True, (16,))
        >>> exact = jf.flow(chain, scheme=jf.Exact())
        >>> np.allclose(exact.spectrum, jf.exact_spectrum(chain))
        True
    """
    chain = fit_precision("chain", check_model(chain))
    chain, generator = in_one_batch(chain, chain.batch_shape, as_generator(generator))
    basis = chain.sector(n_up)
    scheme = scheme_for(scheme, chain, basis)
    request = checked_request(chain, generator, scheme, basis, Options.among(locals()))
    result = run_flow(chain, generator, scheme, basis, request)
    far = not is_traced(result.status) and np.asarray(result.status) == Status.FAR_FROM_DIAGONAL
    if np.size(far) and np.all(far):
        raise ValueError(
            f"This drive is far from diagonal: {remedy_for(Status.FAR_FROM_DIAGONAL)}."
        )
    warn_of_failures(result.status, l_max_intended=request.settings.off_tol == 0)
    return result


def checked_request(
    model: Model, generator: Generator, scheme: Scheme, basis: Space, options: Options
) -> Request:
    """The options with their defaults, if this model can be flowed in this way."""
    if model.is_driven and not scheme.inner.is_dense:
        raise ValueError(
            f"{scheme} cannot take a drive, whose period is a dense matrix; use scheme=Exact() on "
            "up to 10 sites, or scheme=Windows(8)."
        )
    if model.is_driven and generator.power != 1:
        raise ValueError(
            f"generator {type(generator).__name__} has no form for the unitary of a drive; use "
            "generator='wegner'."
        )
    scheme.check(model, generator, basis)
    defaults = functools.partial(scheme.defaults, generator, basis)
    request = check_options(options, model.batch_shape, model.dtype, defaults)
    if model.is_driven and not isinstance(request.settings.solver, Scheduled):
        raise ValueError(
            "A drive flows only to its end, by the solver 'scheduled'; leave out solver, l_max, "
            "save_at, rtol, atol and step_size."
        )
    return request


def run_flow(
    model: Model, generator: Generator, scheme: Scheme, basis: Space, request: Request
) -> FlowResult:
    """``flow``, for arguments that are checked already. It does not warn."""
    jobs = [model_job(part, generator) for part in scheme.parts(model, basis)]
    assemble = functools.partial(scheme.assemble, model, basis)
    outcome = solve_parts(jobs, request, len(model.batch_shape), assemble)
    result = FlowResult(
        l=stopping_point(outcome, request, (model, generator)),
        _state=outcome.state,
        status=outcome.status,
        steps=outcome.steps,
        evaluations=outcome.evaluations,
        trajectory=None,
        model=model,
        generator=generator,
        scheme=scheme,
        **request.for_result(model.batch_shape),
    )
    return result if outcome.saved is None else result.with_trajectory(*outcome.saved)


def model_job(part: Part, generator: Generator) -> Job:
    """The flow of a model as the solver takes it."""
    scheme, chain, basis, flips, diagonal_only = part
    footprint = scheme.footprint(generator, basis)

    def limit() -> Limit:
        sizes = chain.flip_range() if flips is None else flips
        each = FlipRange(*(library(x).broadcast_to(x, chain.batch_shape) for x in sizes))
        return Limit(scheme.stacking(chain, basis), each)

    return Job(
        pack=_pack,
        shared=lambda: (scheme, basis, device_tables(scheme, type(generator), basis)),
        generator=generator,
        models=chain,
        batch_shape=chain.batch_shape,
        dtype=chain.dtype,
        footprint=footprint._replace(result=basis.size) if diagonal_only else footprint,
        what=f"{scheme} on {math.prod(chain.batch_shape)} chain(s) of {basis.n_sites} sites",
        remedy=basis.fewer_sites(scheme.memory_growth, IN_CLUSTERS),
        keep=diagonal_of if diagonal_only else keep_all,
        limit=limit if scheme.is_dense else None,
    )


def _pack(shared: PyTree, generator: Generator, model: Model) -> tuple[System, State]:
    scheme, basis, tables = shared
    return scheme.pack(model, generator, basis, tables)
