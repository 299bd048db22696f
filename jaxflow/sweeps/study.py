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
from jaxflow.batches.planner import Cost
from jaxflow.dynamics.evolve import seconds_of_exact
from jaxflow.ensembles.disorder import draw_chain
from jaxflow.ensembles.registry import DEFAULT, draw_named
from jaxflow.flows.problem import Problem, problem_of
from jaxflow.geometry.graph import Graph, graph_of, is_graph
from jaxflow.models.base import Model
from jaxflow.models.chain import check_geometry
from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.observables.local.expectations import Expectation
from jaxflow.observables.local.times import Times
from jaxflow.schemes import names
from jaxflow.schemes.choice import Seconds, scheme_for, seconds_of_flow
from jaxflow.schemes.trust import Trust
from jaxflow.spins.space import Space
from jaxflow.storage.methods import built_in_solver, settings_record
from jaxflow.sums.couplings import cost_of_flow
from jaxflow.support.arguments import choice, integer, nonnegative
from jaxflow.support.errors import ApproximationWarning, silenced
from jaxflow.sweeps import sampling
from jaxflow.sweeps import store as stores
from jaxflow.sweeps.dynamics import Choices, check_times
from jaxflow.sweeps.fingerprints import Fingerprint, fingerprint_of
from jaxflow.sweeps.own_generators import of_same_kind, recorded_name
from jaxflow.sweeps.sampling import Draw, Label, by_size, label_of, size_of
from jaxflow.sweeps.stream import STREAMS, USUAL, Stream, sample_stream

FLOW = ("l_max", "off_tol", "angle_tol", "rtol", "atol", "max_steps", "solver", "step_size")
QUENCH = ("tolerance", "widest", "state", "operator")
NO_FLOW = "eigh"
"""What stands for the solver if nothing that is stored needs labels."""
_SAMPLE = range(16)
"""The realizations that stand for a point of the grid, however many the sweep has."""
_NO_SETTINGS = ("stream", "fingerprints", "rows", "graphs", "function", "own_generator")


def point_name(sites: Label, disorder: float) -> str:
    return f"N{sites}_W{disorder!r}"


class Chunk(NamedTuple):
    """The realizations from ``start`` up to ``stop`` at one point of the grid."""

    sites: Label
    disorder: float
    start: int
    stop: int


@dataclasses.dataclass(frozen=True)
class Study:
    """Defaults are filled in, so that a sweep goes on as it began under any later version."""

    sites: list[Label]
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
    quench: dict[str, Any] | None = None
    """The options of the observables, if any were given."""
    stream: Stream | None = None
    """None in a manifest that does not record it."""
    fingerprints: dict[str, Fingerprint] | None = None
    """By ``point_name``. The XXZ chain has none: ``stream`` fixes its numbers."""
    rows: dict[str, list[list[int]]] | None = None
    """For each size, the sites of each row of a stored expectation. None before format 4."""
    graphs: dict[Label, Graph] = dataclasses.field(default_factory=dict)
    """The graphs among the sizes, by their labels."""
    function: Draw | None = dataclasses.field(default=None, compare=False)
    """The user's own model. It is never stored."""
    own_generator: generators.Generator | None = dataclasses.field(default=None, compare=False)
    """The user's own generator, of which ``generator`` is a digest. It is never stored either."""

    def settings(self) -> dict[str, Any]:
        """What the user chose, or left to the defaults."""
        return {name: x for name, x in vars(self).items() if name not in _NO_SETTINGS}

    def flat(self) -> dict[str, Any]:
        """Every setting by its name."""
        settings = self.settings()
        model, options = settings.pop("model"), settings.pop("flow")
        if isinstance(closed := model.get("periodic"), list):  # netCDF has no booleans
            model = model | {"periodic": list(map(int, closed))}
        quench = settings.pop("quench") or {}
        return settings | model | options | {name: quench.get(name) for name in QUENCH}

    @property
    def model_name(self) -> str:
        return self.model.get("model", DEFAULT)

    def is_xxz_chain(self, sites: Label) -> bool:
        return self.model_name == DEFAULT and isinstance(sites, int)

    def basis(self, model: Model) -> Space:
        return model.sector(model.n_sites // 2 if self.n_up == "half" else self.n_up)

    def _shape(self, sites: Label) -> tuple[int, int, str]:
        """The last arguments of a stream."""
        if not self.is_xxz_chain(sites):
            return 2, 1, "uniform"
        bonds = check_geometry("sites", int(sites), self.model["periodic"]).n_bonds
        return int(sites), bonds, self.model["fields"]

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

    def models(self, chunk: Chunk) -> Model:
        size = self.graphs.get(chunk.sites) or size_of(chunk.sites)
        indices = range(chunk.start, chunk.stop)
        if self.function:
            return sampling.draw_own(self.function, self.seed, size, chunk.disorder, indices)
        model = {name: value for name, value in self.model.items() if name != "model"}
        if not self.is_xxz_chain(chunk.sites):
            return draw_named(self.model_name, self.seed, size, chunk.disorder, indices, model)
        stream = STREAMS[self.stream.name if self.stream else USUAL]
        model["disorder"] = chunk.disorder
        return draw_chain(stream, self.seed, int(chunk.sites), indices, **model)

    def sample(self, sites: Label, disorder: float) -> Model:
        """From the usual stream, so that a sweep of any other can still be read."""
        chunk = Chunk(sites, disorder, _SAMPLE.start, _SAMPLE.stop)
        return dataclasses.replace(self, stream=None).models(chunk)

    def trust(self, sample: Model) -> Trust:
        generator = of_same_kind(self.generator)
        return names.as_scheme(self.scheme).trust(sample, generator, self.basis(sample))

    def fingerprint(self, sites: Label, disorder: float) -> Fingerprint:
        sample = self.sample(sites, disorder)
        return fingerprint_of(sample, self.trust(sample))

    def check_models(self, sites: Label, disorder: float) -> None:
        """Refuse to compute where the models are not those that the sweep began with."""
        began = (self.fingerprints or {}).get(point_name(sites, disorder))
        if began and not began.matches(self.fingerprint(sites, disorder)):
            raise ValueError(
                f"model gives other numbers on {platform.node()} than it first did for the same "
                f"keys, at N = {sites}, W = {disorder:g}. Draw every random number from the key, "
                "and install the same versions on every node."
            )

    def problem(self, models: Model) -> Problem:
        options = {} if self.flow["solver"] == NO_FLOW else dict(self.flow)
        if (solver := built_in_solver(options.get("solver"))) is not None:
            options["solver"] = solver
        options |= {name: (self.quench or {}).get(name) for name in ("tolerance", "widest")}
        options["n_up"] = self.basis(models).n_up
        generator = self.own_generator or of_same_kind(self.generator)
        return problem_of(models, generator, self.scheme, options)

    def choices(self, sites: Label, indices: range) -> Choices:
        quench = self.quench or {}
        state, operator = quench.get("state"), quench.get("operator")
        rows = self.rows[str(sites)] if self.rows else None
        return Choices(self.times or (), state, operator, self.seed, indices, rows)

    def with_rows(self, ascending: bool = False) -> "Study":
        """This study with the sites of its expectations, if it stores any.

        Args:
            ascending: Whether a ring closes with (0, N - 1), as in sweeps before format 4.
        """
        if not _has_expectation(self.store):
            return self
        scheme, operator = names.as_scheme(self.scheme), (self.quench or {}).get("operator")
        rows = {}
        for sites in self.sites:
            sample = self.sample(sites, self.disorder[-1])
            found = Expectation.standard(sample, scheme, (operator, None)).sites
            rows[str(sites)] = (np.sort(found) if ascending else found).tolist()
        return dataclasses.replace(self, rows=rows)

    def one(self, sites: Label) -> Model:
        """A batch of one realization, at the strongest disorder, where no term vanishes."""
        return self.models(Chunk(sites, self.disorder[-1], 0, 1))

    def costs(self, sites: Label) -> tuple[Cost, Cost]:
        """The memory of one realization: of its flow, and of the quantities that are stored."""
        with silenced(ApproximationWarning):
            problem = self.problem(self.one(sites))
        flowing = cost_of_flow(problem) if stores.needs_flow(self.store, problem) else Cost(0)
        stored = stores.footprint(self.store, problem, self.choices(sites, range(1)))
        return flowing, Cost(8 * stored.work, 8 * stored.result)


def _has_expectation(store: Sequence[str]) -> bool:
    return any(name.endswith("expectation") for name in store)


def _listed(name: str, values: Any) -> list[Any]:
    """The values along one axis of the grid, of which the user may have given a single one."""
    is_list = isinstance(values, list | tuple) or (not is_graph(values) and np.ndim(values))
    if is_list and not len(values):
        raise ValueError(f"{name} is empty; list at least one value.")
    return list(values) if is_list else [values]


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
    options = dict(options)
    model = options.pop("model", DEFAULT)
    parameters = sampling.model_parameters(model, options, (*FLOW, *QUENCH))
    generator = generators.single_generator(generator, "sweep")
    generator_name = recorded_name(generator)
    solver = options.get("solver")
    if solver is not None and built_in_solver(solver) is None:
        raise ValueError(
            "solver must be built in, because a sweep stores no code; for your own, call "
            "flow on random_chain(..., realizations=range(a, b)) and save each result."
        )
    scheme_name = names.AUTO if names.is_auto(scheme) else names.name_of(names.as_scheme(scheme))
    if earlier and scheme_name == names.AUTO:
        scheme_name = earlier.scheme
    # Another method is refused later by name; here its solver might only give a puzzling error.
    same = earlier and (earlier.generator, earlier.scheme) == (generator_name, scheme_name)
    if earlier and same and earlier.flow.get("solver") != NO_FLOW:
        options = options | {k: earlier.flow.get(k) for k in FLOW if options.get(k) is None}
    if store is None:
        store = ["couplings"] if n_up is None else []
    store = store.split(",") if isinstance(store, str) else store
    kinds = {name: name for name in stores.names()}
    store = sorted({choice("each of store", name.strip(), kinds) for name in store if name})
    if bool(set(OBSERVABLES) & set(store)) != (times is not None):
        raise ValueError(
            f"times and the quantities {', '.join(map(repr, OBSERVABLES))} go together; give "
            "both, such as times=10 and store='imbalance', or neither."
        )
    quench = {name: options[name] for name in QUENCH if options.get(name) is not None}
    if (dynamic := sorted(set(quench) - {"operator"})) and times is None:
        raise ValueError(f"{dynamic[0]} is for the dynamics; give times=10, or leave it out.")
    if "operator" in quench and not _has_expectation(store):
        raise ValueError("operator is that of an expectation; store one, or leave it out.")
    sizes = {label_of(size): size for size in _listed("sites", sites)}
    study = Study(
        sites=sorted(sizes, key=by_size),
        disorder=sorted(
            {nonnegative("each of disorder", W) for W in _listed("disorder", disorder)}
        ),
        seed=integer("seed", seed, 0, 2**63 - 1),
        generator=generator_name,
        scheme=scheme_name,
        n_up=n_up if n_up in (None, "half") else integer("n_up", n_up, 0),
        store=store,
        times=None if times is None else check_times(times),
        precision=np.finfo(jax.dtypes.canonicalize_dtype(float)).bits,
        model=parameters,
        flow={name: options.get(name) for name in FLOW},
        quench=quench or None,
        graphs={label: graph_of(x) for label, x in sizes.items() if is_graph(x)},
        function=model if callable(model) else None,
        own_generator=None if generators.is_built_in(generator) else generator,
    )
    return _fingerprinted(_with_defaults(_with_scheme(study)).with_stream(USUAL).with_rows())


def _with_scheme(study: Study) -> Study:
    """With the scheme that "auto" gives a sample of the largest size, for every size."""
    if study.scheme != names.AUTO:
        return study
    sample = study.sample(study.sites[-1], study.disorder[-1])
    seconds: Seconds = seconds_of_flow
    if study.times is not None and set(study.store) <= {*OBSERVABLES, "fields"}:  # no flow runs
        seconds = functools.partial(
            seconds_of_exact,
            state=study.choices(study.sites[-1], _SAMPLE).initial_state(study.basis(sample)),
            times=Times.of(np.array(study.times))[0],
            needs={OBSERVABLES[name].needs for name in study.store if name in OBSERVABLES},
        )
    growing = (study.quench or {}).get("tolerance") is not None
    scheme = scheme_for(names.AUTO, sample, study.basis(sample), seconds, growing)
    return dataclasses.replace(study, scheme=names.name_of(scheme))


def _with_defaults(study: Study) -> Study:
    """With every option of the flow filled in, once each size has passed its checks."""
    l_max = study.flow["l_max"]
    l_max = None if l_max in (None, math.inf) else nonnegative("l_max", l_max)
    first = study.problem(study.one(study.sites[0]))
    for sites in study.sites:
        problem = study.problem(study.one(sites))
        if stores.needs_flow(study.store, problem):
            cost_of_flow(problem)
        stores.check(study.store, problem, study.choices(sites, range(1)))
    quench = study.quench and {name: np.asarray(x).item() for name, x in study.quench.items()}
    resolved = settings_record(first.request.settings) | {"l_max": l_max}
    if not first.requires_flow and stores.needs_no_labels(study.store, first):
        resolved = dict.fromkeys(FLOW) | {"solver": NO_FLOW}
    return dataclasses.replace(study, flow={name: resolved[name] for name in FLOW}, quench=quench)


def _fingerprinted(study: Study) -> Study:
    points = [(n, W) for n in study.sites if not study.is_xxz_chain(n) for W in study.disorder]
    if points:
        found = {point_name(*point): study.fingerprint(*point) for point in points}
        study = dataclasses.replace(study, fingerprints=found)
        study.check_models(*points[-1])  # a function that ignores its key fails this already
    return study
