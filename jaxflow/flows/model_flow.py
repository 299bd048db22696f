"""The flow of a model as one system: its checked options, its job, and its result."""

import functools
import math

from jaxtyping import PyTree

from jaxflow.generators import Generator
from jaxflow.models.base import Model
from jaxflow.models.flip_range import FlipRange
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.advice import IN_CLUSTERS
from jaxflow.schemes.base import Direct, Scheme, device_tables
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.driver import solve
from jaxflow.solver.integrate import Outcome
from jaxflow.solver.job import Job, Limit
from jaxflow.solver.scheduled import Scheduled
from jaxflow.solver.settings import Options, Request, check_options
from jaxflow.solver.stopping_point import ending_of
from jaxflow.spins.space import Space


def checked_request(
    model: Model, generator: Generator, scheme: Scheme, basis: Space, options: Options
) -> Request:
    """The options with their defaults, if this model can be flowed in this way."""
    if not scheme.inner.is_dense:
        remedy = "use scheme=Exact(), Windows or Clusters, or let scheme='auto' choose"
        basis.require_spins(f"The scheme {type(scheme.inner).__name__}", remedy)
    defaults = functools.partial(scheme.defaults, generator, basis)
    request = check_options(options, model.batch_shape, model.dtype, defaults)
    if model.is_driven:
        _check_flow_of_unitary(generator, scheme, request)
    scheme.check(model, generator, basis)
    return request


def _check_flow_of_unitary(generator: Generator, scheme: Scheme, request: Request) -> None:
    if not scheme.inner.is_dense:
        raise ValueError(
            f"{scheme} cannot take a drive, whose period is a dense matrix; use scheme=Exact() on "
            "up to 10 sites, or scheme=Windows(8)."
        )
    if generator.power != 1:
        raise ValueError(
            f"generator {type(generator).__name__} has no form for the unitary of a drive; use "
            "generator='wegner'."
        )
    if not isinstance(request.settings.solver, Scheduled):
        raise ValueError(
            "A drive flows only to its end, by the solver 'scheduled'; leave out solver, l_max, "
            "save_at, rtol, atol and step_size."
        )


def flow_directly(
    model: Model, generator: Generator, scheme: Direct, basis: Space, request: Request
) -> FlowResult:
    """The flow of the whole model as one system. It does not warn."""
    outcome = solve(model_job(model, generator, scheme, basis), request)
    return result_of(outcome, model, generator, scheme, request)


def result_of(
    outcome: Outcome, model: Model, generator: Generator, scheme: Scheme, request: Request
) -> FlowResult:
    """The ``outcome`` of a flow, together with all that it was given."""
    result = FlowResult(
        _state=outcome.state,
        trajectory=None,
        model=model,
        generator=generator,
        scheme=scheme,
        **ending_of(outcome, request, (model, generator)),
    )
    return result if outcome.saved is None else result.with_trajectory(*outcome.saved)


def model_job(
    model: Model, generator: Generator, scheme: Direct, basis: Space, flips: FlipRange | None = None
) -> Job:
    """The flow of a model as the solver takes it. Clusters get the ``flips`` of the whole model."""

    def limit() -> Limit:
        return Limit(scheme.stacking(model, basis), model.flip_range() if flips is None else flips)

    return Job(
        pack=_pack,
        shared=lambda: (scheme, basis, device_tables(scheme, type(generator), basis)),
        generator=generator,
        models=model,
        batch_shape=model.batch_shape,
        dtype=model.dtype,
        footprint=scheme.footprint(generator, basis),
        what=f"{scheme} on {math.prod(model.batch_shape)} chain(s) of {basis.n_sites} sites",
        remedy=basis.fewer_sites(scheme.memory_growth, IN_CLUSTERS),
        limit=limit if scheme.is_dense else None,
    )


def _pack(shared: PyTree, generator: Generator, model: Model) -> tuple[FlowEquation, State]:
    scheme, basis, tables = shared
    return scheme.pack(model, generator, basis, tables)
