"""A model with the checked choices of how to solve it, and the small systems cut out of it."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import as_array, for_batch, gather, reshaped, split_shared
from jaxflow.flows.model_flow import checked_request, flow_directly, model_job
from jaxflow.generators import Generator, GeneratorLike, as_generator, in_one_batch
from jaxflow.geometry.covers import Cover
from jaxflow.models.base import Model, check_model
from jaxflow.models.flip_range import FlipRange
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.base import Direct, Scheme
from jaxflow.schemes.choice import GROWING_SIZE, Seconds, scheme_for, seconds_of_flow
from jaxflow.schemes.exact import Exact
from jaxflow.solver.job import Job
from jaxflow.solver.settings import Options, Request, Settings, check_options
from jaxflow.solver.units import fit_precision
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, nonnegative
from jaxflow.support.errors import ApproximationWarning, silenced

Source = Model | FlowResult

WIDEST = 14
"""The sites up to which clusters grow by default."""
_OPTIONS_OF_A_FLOW = ("l_max", "solver", "off_tol", "angle_tol", "max_steps", "step_size")


class Systems(eqx.Module):
    """Small models that share a basis, along one leading axis, and how each is to be flowed."""

    models: Model
    l_max: Float[Array, " system"] | None
    flips: FlipRange
    """The range of the flips of the whole model from which each was cut."""
    generator: Generator
    scheme: Direct = eqx.field(static=True)
    basis: Space = eqx.field(static=True)
    settings: Settings = eqx.field(static=True)
    progress: bool = eqx.field(static=True)
    max_count: int | None = eqx.field(static=True)
    """The number of all the clusters, if these are only some. It sets the batches of a GPU."""

    @property
    def request(self) -> Request:
        return Request(self.settings, self.l_max, progress=self.progress)

    def job(self) -> Job:
        """The flows of these systems, as the solver takes them."""
        return model_job(self.models, self.generator, self.scheme, self.basis, self.flips)

    def flow(self) -> FlowResult:
        """The flows of these systems, each as a model of its own."""
        return flow_directly(self.models, self.generator, self.scheme, self.basis, self.request)

    def without_uniform_field(self) -> tuple["Systems", Float[Array, "system level"] | None]:
        """These systems less a field that only shifts their sectors, and each level's shift.

        The shifts are None if there is only one sector, since they are then only a phase.
        """
        models, field = self.models.without_uniform_field()
        shifts = None
        if len(self.basis.sectors()) > 1:
            shifts = field[:, None] * self.basis.spins().sum(0).astype(field.dtype)
        placed = jax.tree.map(functools.partial(as_array, like=self.models), (models, shifts))
        return dataclasses.replace(self, models=placed[0]), placed[1]


class Problem(NamedTuple):
    """The arguments that all measurements share, checked and with their defaults."""

    model: Model
    generator: Generator
    scheme: Scheme
    basis: Space
    request: Request
    requires_flow: bool
    """Whether the user named a solver or stops the flow early, and so must get a flow."""
    tolerance: float | None = None
    """The weight above which a cluster grows. It is None if the clusters stay as they are."""
    widest: int = WIDEST
    """The sites in the largest cluster that can grow in this model."""
    result: FlowResult | None = None
    """The flow of the whole system, if the user gave that."""

    @classmethod
    def of_result(cls, result: FlowResult, progress: bool = False) -> "Problem":
        """The problem that ``result`` solved."""
        request = Request(result.settings, result.l_max, progress=progress)
        problem = cls(result.model, result.generator, result.scheme, result.basis, request, False)
        return problem.with_result(result)

    @property
    def cover(self) -> Cover:
        return self.scheme.cover(self.model)

    @property
    def skips_flow(self) -> bool:
        """Whether an observable that needs no labels may diagonalize in another way."""
        return self.scheme.inner.is_dense and not self.requires_flow

    @property
    def stops_early(self) -> bool:
        """Whether the user's ``off_tol`` or ``l_max`` may end a flow before its states do."""
        if self.result is None and not self.requires_flow:
            return False
        return self.request.settings.angle_tol is None or self.request.l_max is not None

    def with_result(self, result: FlowResult) -> "Problem":
        """This problem with its flow. A flow that is not the default one is run again as it was."""
        defaults = functools.partial(self.scheme.defaults, self.generator, self.basis)
        usual = check_options(Options(), (), self.model.dtype, defaults).settings
        requires_flow = result.l_max is not None or any(
            not eqx.tree_equal(getattr(result.settings, name), getattr(usual, name))
            for name in _OPTIONS_OF_A_FLOW[1:]
        )
        return self._replace(requires_flow=requires_flow, result=result)

    def with_model(self, model: Model) -> "Problem":
        """This problem for a model of the same realizations, whose sites have other states."""
        return self._replace(model=model, basis=model.sector(self.basis.n_up), result=None)

    def with_scheme(self, scheme: Scheme) -> "Problem":
        """This problem by another scheme. Another kind of flow gets its own defaults."""
        if scheme.inner == self.scheme.inner:
            return self._replace(scheme=scheme)
        generator = self.generator if self.generator.local else "wegner"  # sorting spoils labels
        options = {"n_up": self.basis.n_up, "progress": self.request.progress}
        with silenced(ApproximationWarning):
            return problem_of(self.model, generator, scheme, options)

    def realizations(self) -> tuple[Model, Float[Array, "*batch"] | None, Generator]:
        """All that may differ from one realization to the next."""
        return self.model, self.request.l_max, for_batch(self.generator, self.model.batch_shape)

    def with_realizations(
        self, model: Model, l_max: Float[Array, "*batch"] | None, generator: Generator
    ) -> "Problem":
        """This problem for some of the realizations."""
        request = self.request._replace(l_max=l_max)
        return self._replace(model=model, generator=generator, request=request)

    def flattened(self) -> "Problem":
        """This problem with all the realizations along one axis."""
        batch = self.model.batch_shape
        each, rejoin = split_shared(self.realizations())
        return self.with_realizations(*rejoin(reshaped(each, len(batch), (math.prod(batch),))))

    def systems(
        self,
        cut: Model,
        realization: Int[np.ndarray, " system"],
        cluster: Int[np.ndarray, " system"],
        basis: Space | None = None,
    ) -> Systems:
        """Some of the models ``cut``, in the order of their axes (realization, cluster).

        They are solved in ``basis``, which is by default the whole of their own.
        """
        everything = math.prod(cut.batch_shape)
        inherited, rejoin = split_shared(
            (self.request.l_max, self.model.flip_range(), self.generator)
        )
        chosen = jax.tree.map(functools.partial(gather, index=realization), inherited)
        are_all = len(cluster) == everything
        return Systems(
            reshaped(cut, 2, (everything,)) if are_all else cut[realization, cluster],
            *rejoin(chosen),
            scheme=self.scheme.inner if cut.basis.flips else Exact(),
            basis=basis or cut.basis,
            settings=self.request.settings,
            progress=self.request.progress,
            max_count=None if are_all else everything,
        )


def model_of(source: Source, name: str = "chain") -> Model:
    """The model of the argument ``name``, which may also be the result of a flow."""
    return source.model if isinstance(source, FlowResult) else check_model(source, name)


def _with_growth(problem: Problem, tolerance: object, widest: object) -> Problem:
    if tolerance is None:
        if widest is not None:
            raise ValueError("widest limits clusters that grow; pass tolerance=1e-3 as well.")
        return problem
    tolerance = nonnegative("tolerance", tolerance)
    widest = integer("widest", problem.basis.sites_like(WIDEST) if widest is None else widest, 2)
    scheme = problem.scheme
    if not scheme.inner.is_dense:
        raise ValueError(
            f"tolerance widens exact windows, and {scheme} has none; use scheme=Windows(6)."
        )
    if scheme.is_whole(problem.basis):
        return problem
    nest = scheme.growth(problem.model)
    return problem._replace(tolerance=tolerance, widest=nest.most_nodes(widest) * nest.node_size)


def _of_result(result: FlowResult, n_up: int | None, progress: bool) -> Problem:
    problem = Problem.of_result(result, progress)
    if result.scheme.has_clusters:
        # Clusters evolve among frozen spins, so a failure of the result says nothing about them.
        problem = problem._replace(result=None)
    if n_up is None:
        return problem
    basis = result.model.sector(n_up)
    if result.n_up not in (None, basis.n_up):
        raise ValueError(
            f"n_up is {n_up}, but the result holds only the sector n_up={result.n_up}; "
            "leave out n_up, or pass the model."
        )
    result.scheme.check(result.model, result.generator, basis)
    return problem._replace(basis=basis)


def problem_of(
    source: Source,
    generator: GeneratorLike | None,
    scheme: Scheme | str | None,
    options: dict[str, Any],
    seconds_of_exact: Seconds = seconds_of_flow,
) -> Problem:
    """The user's arguments, checked. ``options`` are a flow's, and ``tolerance`` and ``widest``."""
    options = dict(options)
    tolerance, widest, n_up = (options.pop(name, None) for name in ("tolerance", "widest", "n_up"))
    if isinstance(source, FlowResult):
        if generator is not None or scheme not in (None, "auto") or set(options) - {"progress"}:
            raise ValueError("The model has flowed already; leave out the options of the flow.")
        problem = _of_result(source, n_up, options.get("progress", False))
        return _with_growth(problem, tolerance, widest)

    if unknown := sorted(set(options) - set(Options._fields)):
        raise TypeError(f"{unknown[0]} is no option of a flow; see jaxflow.flow.")
    model = fit_precision("The model", check_model(source))
    generator = as_generator("wegner" if generator is None else generator)
    model, generator = in_one_batch(model, model.batch_shape, generator)
    basis = model.sector(n_up)
    if scheme is None:
        growing = "windows" if basis.lattice.has_axes else "clusters"
        scheme = "closed" if tolerance is None else f"{growing}:{basis.sites_like(GROWING_SIZE)}"
    scheme = scheme_for(scheme, model, basis, seconds_of_exact, growing=tolerance is not None)
    request = checked_request(model, generator, scheme, basis, Options(**options))
    requires_flow = any(options.get(name) is not None for name in _OPTIONS_OF_A_FLOW)
    problem = Problem(model, generator, scheme, basis, request, requires_flow)
    return _with_growth(problem, tolerance, widest)
