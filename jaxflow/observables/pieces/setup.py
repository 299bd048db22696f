"""The arguments that all measurements share: a model or a result, and how to flow it."""

import functools
from typing import Any, NamedTuple

from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.models.base import Model, check_model
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.names import as_scheme
from jaxflow.solver.settings import Options, Request, check_options
from jaxflow.solver.units import fit_precision
from jaxflow.spins.space import Space

Source = Model | FlowResult


class Setup(NamedTuple):
    """The arguments, checked."""

    model: Model
    generator: Generator
    scheme: Scheme
    basis: Space
    request: Request
    result: FlowResult | None = None
    """The flow of the whole system, if the user gave that."""

    def with_scheme(self, scheme: Scheme) -> "Setup":
        """For a comparison. Another kind of flow gets its own defaults, and does not sort."""
        if scheme.inner == self.scheme.inner:
            return self._replace(scheme=scheme)
        generator = self.generator if self.generator.local else as_generator("wegner")
        options = {"n_up": self.basis.n_up, "progress": self.request.progress}
        return setup_of(self.model, generator, scheme, options)


def basis_of(source: Source) -> Space:
    return source.basis if isinstance(source, FlowResult) else check_model(source).basis


def setup_of(
    source: Source,
    generator: GeneratorLike | None,
    scheme: Scheme | str | None,
    options: dict[str, Any],
) -> Setup:
    if isinstance(source, FlowResult):
        if generator is not None or scheme is not None or set(options) - {"n_up", "progress"}:
            raise ValueError("chain is already a result; leave out the options of the flow.")
        request = Request(source.settings, source.l_max, progress=options.get("progress", False))
        whole = source if source.scheme.inner is source.scheme else None
        return Setup(source.model, source.generator, source.scheme, source.basis, request, whole)
    model = fit_precision("chain", check_model(source))
    options = dict(options)
    basis = model.sector(options.pop("n_up", None))
    generator = as_generator("wegner" if generator is None else generator)
    scheme = as_scheme("closed" if scheme is None else scheme)
    scheme.check(model, generator, basis)
    if unknown := sorted(set(options) - set(Options._fields)):
        raise TypeError(f"{unknown[0]} is no option of a flow; see jaxflow.flow.")
    defaults = functools.partial(scheme.defaults, generator, basis)
    request = check_options(Options(**options), model.batch_shape, model.dtype, defaults)
    return Setup(model, generator, scheme, basis, request._replace(save_at=None))
