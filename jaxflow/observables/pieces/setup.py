"""The arguments that all measurements share: a model or a result, and how to flow it."""

import functools
from typing import Any, NamedTuple

import equinox as eqx

from jaxflow.flows.models import checked_request
from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.models.base import Model, check_model
from jaxflow.observables.pieces.growth import Growth, axis_of
from jaxflow.observables.replays.unitaries import Method
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.names import as_scheme
from jaxflow.solver.settings import Options, Request, check_options
from jaxflow.solver.units import fit_precision
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, nonnegative
from jaxflow.support.errors import ApproximationWarning, silenced

Source = Model | FlowResult

WIDEST = 14
"""The sites up to which windows grow by default."""
_INSISTING = ("l_max", "solver", "off_tol", "max_steps", "step_size")


class Setup(NamedTuple):
    """The arguments, checked."""

    model: Model
    generator: Generator
    scheme: Scheme
    basis: Space
    request: Request
    insists: bool
    """Whether the user named a solver or stops the flow early, and so must get a flow."""
    growth: Growth | None = None
    result: FlowResult | None = None
    """The flow of the whole system, if the user gave that."""

    @property
    def method(self) -> Method:
        inner = self.scheme.inner
        return Method(self.generator, inner, self.request, inner.is_dense and not self.insists)

    def with_result(self, result: FlowResult) -> "Setup":
        """A flow that is not the default one is run again as it was."""
        defaults = functools.partial(self.scheme.defaults, self.generator, self.basis)
        usual = check_options(Options(), (), self.model.dtype, defaults).settings
        insists = result.l_max is not None or any(
            not eqx.tree_equal(getattr(result.settings, name), getattr(usual, name))
            for name in _INSISTING[1:]
        )
        return self._replace(insists=insists, result=result)

    def with_scheme(self, scheme: Scheme) -> "Setup":
        """For a comparison. Another kind of flow gets its own defaults, and does not sort."""
        if scheme.inner == self.scheme.inner:
            return self._replace(scheme=scheme)
        generator = self.generator if self.generator.local else as_generator("wegner")
        options = {"n_up": self.basis.n_up, "progress": self.request.progress}
        with silenced(ApproximationWarning):
            return setup_of(self.model, generator, scheme, options)


def basis_of(source: Source) -> Space:
    return source.basis if isinstance(source, FlowResult) else check_model(source).basis


def _growth(setup: Setup, tolerance: object, widest: object) -> Growth | None:
    if tolerance is None:
        if widest is not None:
            raise ValueError("widest limits windows that grow; pass tolerance=1e-3 as well.")
        return None
    growth = Growth(
        nonnegative("tolerance", tolerance),
        integer("widest", WIDEST if widest is None else widest, 2),
    )
    if not setup.scheme.inner.is_dense:
        raise ValueError(
            f"tolerance widens exact windows, and {setup.scheme} has none; use scheme=Windows(6)."
        )
    if (boxes := setup.scheme.boxes(setup.basis)).is_whole:
        return None
    axis_of(boxes)
    return growth


def _of_result(result: FlowResult, progress: bool) -> Setup:
    request = Request(result.settings, result.l_max, progress=progress)
    setup = Setup(result.model, result.generator, result.scheme, result.basis, request, False)
    setup = setup.with_result(result)
    # Windows evolve among frozen spins, so a failure of the result says nothing about them.
    return setup if result.scheme.inner is result.scheme else setup._replace(result=None)


def _in_sector(setup: Setup, n_up: int | None) -> Setup:
    """The setup of a result, narrowed to the sector ``n_up`` if the user names one."""
    if n_up is None:
        return setup
    basis = setup.model.sector(n_up)
    if setup.basis.n_up not in (None, basis.n_up):
        raise ValueError(
            f"n_up is {n_up}, but the result holds only the sector n_up={setup.basis.n_up}; "
            "leave out n_up, or pass the model."
        )
    setup.scheme.check(setup.model, setup.generator, basis)
    return setup._replace(basis=basis)


def _of_model(
    model: Model, generator: GeneratorLike, scheme: Scheme | str, options: dict[str, Any]
) -> Setup:
    model = fit_precision("chain", check_model(model))
    basis = model.sector(options.pop("n_up", None))
    generator = as_generator(generator)
    scheme = as_scheme(scheme)
    if unknown := sorted(set(options) - set(Options._fields)):
        raise TypeError(f"{unknown[0]} is no option of a flow; see jaxflow.flow.")
    request = checked_request(model, generator, scheme, basis, Options(**options))
    insists = any(options.get(name) is not None for name in _INSISTING)
    return Setup(model, generator, scheme, basis, request._replace(save_at=None), insists)


def setup_of(
    source: Source,
    generator: GeneratorLike | None,
    scheme: Scheme | str | None,
    options: dict[str, Any],
) -> Setup:
    """``options`` are those of a flow, and ``tolerance`` and ``widest``."""
    options = dict(options)
    tolerance = options.pop("tolerance", None)
    widest = options.pop("widest", None)
    if not isinstance(source, FlowResult):
        usual = "closed" if tolerance is None else "windows:6"
        generator = "wegner" if generator is None else generator
        setup = _of_model(source, generator, usual if scheme is None else scheme, options)
    elif generator is None and scheme is None and not set(options) - {"n_up", "progress"}:
        setup = _of_result(source, options.get("progress", False))
        setup = _in_sector(setup, options.get("n_up"))
    else:
        raise ValueError("chain is already a result; leave out the options of the flow.")
    return setup._replace(growth=_growth(setup, tolerance, widest))
