"""Everything that fixes a sweep's numbers, as plain data."""

import dataclasses
import functools
import math
import platform
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxflow import generators
from jaxflow.flows.models import flow, model_job
from jaxflow.models.chain import XXZChain, check_geometry
from jaxflow.models.disorder import chain_of_draws
from jaxflow.results.models import FlowResult
from jaxflow.schemes import names
from jaxflow.schemes.base import Footprint
from jaxflow.solver.driver import Job, require_room
from jaxflow.solver.settings import SOLVERS, Options, check_options
from jaxflow.spins.space import Space
from jaxflow.storage.methods import settings_record
from jaxflow.support.arguments import choice, finite_array, integer, nonnegative
from jaxflow.sweeps.quantities import QUANTITIES, check_quantities, stored_footprint
from jaxflow.sweeps.stream import STREAMS, USUAL, Stream, sample_stream

MODEL = {
    "anisotropy": 1.0,
    "periodic": False,
    "fields": "uniform",
    "tilt": 0.0,
    "bond_disorder": 0.0,
}
FLOW = ("l_max", "off_tol", "rtol", "atol", "max_steps", "solver", "step_size")


class Chunk(NamedTuple):
    """The realizations from ``start`` up to ``stop`` at one point of the grid."""

    sites: int
    disorder: float
    start: int
    stop: int


@dataclasses.dataclass(frozen=True)
class Study:
    """Defaults are filled in, so that a sweep goes on as it began under any later version."""

    sites: list[int]
    disorder: list[float]
    seed: int
    generator: str
    scheme: str
    n_up: int | str | None
    store: list[str]
    times: list[float] | None
    precision: int
    model: dict[str, Any]
    flow: dict[str, Any]
    stream: Stream | None = None
    """None in a manifest that does not record it."""

    def settings(self) -> dict[str, Any]:
        """What the user chose, or left to the defaults."""
        return {name: x for name, x in dataclasses.asdict(self).items() if name != "stream"}

    def flat(self) -> dict[str, Any]:
        """Every setting by its name."""
        settings = self.settings()
        model, options = settings.pop("model"), settings.pop("flow")
        return settings | model | options

    def sector(self, sites: int) -> Any:
        return sites // 2 if self.n_up == "half" else self.n_up

    def _shape(self, sites: int) -> tuple[int, int, str]:
        """The last arguments of a stream."""
        bonds = check_geometry("sites", sites, self.model["periodic"]).n_bonds
        return sites, bonds, self.model["fields"]

    def with_stream(self, name: str) -> "Study":
        stream = sample_stream(name, self.seed, *self._shape(self.sites[0]))
        return dataclasses.replace(self, stream=stream)

    def check_stream(self) -> None:
        """Refuse to compute where the seed gives other numbers than the sweep began with."""
        assert self.stream is not None
        here = sample_stream(self.stream.name, self.seed, *self._shape(self.sites[0])).sample
        began = self.stream.sample
        if len(here) != len(began) or not np.allclose(here, began, rtol=0, atol=1e-5):
            raise ValueError(
                f"seed={self.seed} draws {here[:2]} on {platform.node()} with jax "
                f"{jax.__version__}, but the sweep began with {began[:2]}. Install the versions in "
                "its sweep.json on every node, or choose another folder."
            )

    def chains(self, chunk: Chunk) -> XXZChain:
        draw = STREAMS[self.stream.name if self.stream else USUAL]
        drawn = draw(self.seed, range(chunk.start, chunk.stop), *self._shape(chunk.sites))
        model = {name: value for name, value in self.model.items() if name != "fields"}
        return chain_of_draws(drawn, chunk.disorder, **model)

    def flowed(self, chunk: Chunk) -> FlowResult:
        sector = self.sector(chunk.sites)
        return flow(self.chains(chunk), self.generator, self.scheme, sector, **self.flow)

    def jobs(self, sites: int) -> list[Job]:
        """The flows of one realization, after the scheme's own checks."""
        chain = self.chains(Chunk(sites, self.disorder[0], 0, 1))
        generator, scheme = generators.as_generator(self.generator), names.as_scheme(self.scheme)
        basis = chain.basis.sector(self.sector(sites))
        scheme.check(chain, generator, basis)
        return [model_job(part, generator) for part in scheme.parts(chain, basis)]

    def footprint(self, sites: int) -> Footprint:
        """Of one realization, summed over its flows."""
        each = [[n * math.prod(job.batch_shape) for n in job.footprint] for job in self.jobs(sites)]
        return Footprint(*map(sum, zip(*each, strict=True)))

    def stored_footprint(self, sites: int) -> Footprint:
        """Of working out and keeping the stored quantities of one realization."""
        basis, scheme = Space.chain(sites).sector(self.sector(sites)), names.as_scheme(self.scheme)
        return stored_footprint(self.store, basis, scheme, self.times, self.footprint(sites))


def _axis(name: str, values: Any, convert: Any) -> list[Any]:
    listed = list(values) if np.ndim(values) else [values]
    if not listed:
        raise ValueError(f"{name} is empty; list at least one value.")
    return sorted({convert(f"each of {name}", value) for value in listed})


def plan_study(
    sites: Any,
    disorder: Any,
    seed: int,
    generator: Any,
    scheme: Any,
    n_up: Any,
    store: Sequence[str] | str | None,
    times: Any,
    options: dict[str, Any],
    earlier: Study | None = None,
) -> Study:
    """The user's arguments, checked for every size before anything is written.

    Options of the flow that are not given are those of the ``earlier`` sweep in the folder, so that
    it goes on as it began when a default changes.
    """
    if unknown := sorted(set(options) - {*MODEL, *FLOW}):
        raise ValueError(f"{unknown[0]} is no option of a sweep; use {', '.join([*MODEL, *FLOW])}.")
    generator_name = generators.name_of(generators.as_generator(generator))
    if generator_name is None or options.get("solver") not in (None, *SOLVERS):
        raise ValueError(
            "generator and solver must be built in, because a sweep stores no code; for your own, "
            "call flow on random_chain(..., realizations=range(a, b)) and save each result."
        )
    scheme_name = names.name_of(names.as_scheme(scheme))
    # Another method is refused later by name; here its solver might only give a puzzling error.
    if earlier and (earlier.generator, earlier.scheme) == (generator_name, scheme_name):
        options = options | {k: earlier.flow.get(k) for k in FLOW if options.get(k) is None}
    if store is None:
        store = ["couplings"] if n_up is None else []
    store = store.split(",") if isinstance(store, str) else store
    kinds = {name: name for name in QUANTITIES}
    store = sorted({choice("each of store", name.strip(), kinds) for name in store if name})
    if ("imbalance" in store) != (times is not None):
        raise ValueError("times and the quantity 'imbalance' go together; give both or neither.")
    model = {name: options.get(name, default) for name, default in MODEL.items()}
    numbers = {name: value for name, value in model.items() if isinstance(MODEL[name], float)}
    for name, value in numbers.items():
        if finite_array(name, value).ndim:
            raise ValueError(f"{name} must be one number in a sweep; run one sweep for each.")
    study = Study(
        sites=_axis("sites", sites, functools.partial(integer, low=2)),
        disorder=_axis("disorder", disorder, nonnegative),
        seed=integer("seed", seed, 0, 2**63 - 1),
        generator=generator_name,
        scheme=scheme_name,
        n_up=n_up if n_up in (None, "half") else integer("n_up", n_up, 0),
        store=store,
        times=None if times is None else finite_array("times", times).ravel().tolist(),
        precision=np.finfo(jax.dtypes.canonicalize_dtype(float)).bits,
        model=model | {name: float(value) for name, value in numbers.items()},
        flow={name: options.get(name) for name in FLOW},
    )
    l_max = options.get("l_max")
    l_max = None if l_max in (None, math.inf) else nonnegative("l_max", l_max)
    defaults = functools.partial(
        names.as_scheme(scheme).defaults,
        generators.as_generator(generator),
        Space.chain(study.sites[0]),
    )
    request = check_options(
        Options(**study.flow), (), jax.dtypes.canonicalize_dtype(float), defaults
    )
    for n in study.sites:
        for job in study.jobs(n):
            require_room(job, request)
        check_quantities(store, names.as_scheme(scheme), Space.chain(n).sector(study.sector(n)))
    resolved = settings_record(request.settings) | {"l_max": l_max}
    study = dataclasses.replace(study, flow={name: resolved[name] for name in FLOW})
    return study.with_stream(USUAL)
