"""Everything that fixes a sweep's numbers, as plain data, and the computing of one chunk."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxflow import generators, machine
from jaxflow.arguments import choice, finite_array, integer, nonnegative
from jaxflow.chain_flow import chain_job, flow
from jaxflow.models.chain import XXZChain
from jaxflow.models.disorder import random_chain
from jaxflow.schemes import names
from jaxflow.schemes.base import Composite, Direct, Footprint
from jaxflow.solver.driver import Job, check
from jaxflow.solver.settings import SOLVERS, Options
from jaxflow.spins.basis import Basis
from jaxflow.storage import files
from jaxflow.storage.methods import settings_record
from jaxflow.sweeps.quantities import QUANTITIES, check_quantities, measure

MODEL = {
    "anisotropy": 1.0,
    "periodic": False,
    "fields": "uniform",
    "tilt": 0.0,
    "bond_disorder": 0.0,
}
FLOW = ("l_max", "off_tol", "rtol", "atol", "max_steps", "solver", "step_size")
_CHUNK_NUMBERS = 1 << 26
"""The work of a chunk, as the sum of its flows' footprints: some seconds on a core."""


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

    def flat(self) -> dict[str, Any]:
        """Every setting by its name."""
        settings = dataclasses.asdict(self)
        model, options = settings.pop("model"), settings.pop("flow")
        return settings | model | options

    def sector(self, sites: int) -> Any:
        return sites // 2 if self.n_up == "half" else self.n_up

    def chains(self, chunk: Chunk) -> XXZChain:
        indices = range(chunk.start, chunk.stop)
        return random_chain(self.seed, chunk.sites, chunk.disorder, indices, **self.model)

    def jobs(self, sites: int) -> list[Job]:
        """The flows of one realization, after the scheme's own checks."""
        chain = self.chains(Chunk(sites, self.disorder[0], 0, 1))
        generator, scheme = generators.as_generator(self.generator), names.as_scheme(self.scheme)
        basis = chain.basis.sector(self.sector(sites))
        scheme.check(chain, generator, basis)
        if isinstance(scheme, Composite):
            return [chain_job(m, generator, inner, m.basis) for inner, m in scheme.parts(chain)]
        assert isinstance(scheme, Direct)
        return [chain_job(chain, generator, scheme, basis)]

    def footprint(self, sites: int) -> Footprint:
        """Of one realization, summed over its flows."""
        each = [[n * math.prod(job.batch_shape) for n in job.footprint] for job in self.jobs(sites)]
        return Footprint(*map(sum, zip(*each, strict=True)))

    def chunk_size(self, sites: int) -> int:
        """Long enough to hide the writing and fill the cores, short enough to lose little."""
        work, kept = self.footprint(sites)
        on_cpu = jax.default_backend() == "cpu"
        lanes = machine.cores() if on_cpu else 32 * jax.local_device_count()
        size = lanes * min(max(_CHUNK_NUMBERS // (2 * work), 2), 512)
        return max(1, min(size, machine.memory() // (128 * kept)))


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
) -> Study:
    """The user's arguments, checked for every size before anything is written."""
    if unknown := sorted(set(options) - {*MODEL, *FLOW}):
        raise ValueError(f"{unknown[0]} is no option of a sweep; use {', '.join([*MODEL, *FLOW])}.")
    generator_name = generators.name_of(generators.as_generator(generator))
    if generator_name is None or options.get("solver") not in (None, *SOLVERS):
        raise ValueError(
            "generator and solver must be built in, because a sweep stores no code; for your own, "
            "call flow on random_chain(..., realizations=range(a, b)) and save each result."
        )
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
        scheme=names.name_of(names.as_scheme(scheme)),
        n_up=n_up if n_up in (None, "half") else integer("n_up", n_up, 0),
        store=store,
        times=None if times is None else finite_array("times", times).ravel().tolist(),
        precision=np.finfo(jax.dtypes.canonicalize_dtype(float)).bits,
        model=model | {name: float(value) for name, value in numbers.items()},
        flow={name: options.get(name) for name in FLOW},
    )
    l_max = options.get("l_max")
    l_max = None if l_max in (None, math.inf) else nonnegative("l_max", l_max)
    requests = [check(job, Options(**study.flow)) for n in study.sites for job in study.jobs(n)]
    for n in study.sites:
        check_quantities(store, names.as_scheme(scheme), Basis(n, n_up=study.sector(n)))
    resolved = settings_record(requests[0].settings) | {"l_max": l_max}
    return dataclasses.replace(study, flow={name: resolved[name] for name in FLOW})


def compute(study: Study, chunk: Chunk) -> tuple[bytes, np.ndarray]:
    """The content of the chunk's file, and its statuses. Dask runs this on other machines."""
    with jax.enable_x64(study.precision == 64):
        sector = study.sector(chunk.sites)
        result = flow(study.chains(chunk), study.generator, study.scheme, sector, **study.flow)
        variables = measure(result, study.store, study.times)
    variables["realization"] = ("realization",), np.arange(chunk.start, chunk.stop)
    here = {"sites": chunk.sites, "disorder": chunk.disorder, "store": ",".join(study.store)}
    attributes = files.header("chunk") | study.flat() | here
    return files.encode(variables, attributes), np.asarray(result.status)
