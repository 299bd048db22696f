"""What every scheme can answer: its clusters, its limits, and how it packs a model."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxflow.generators import Generator
from jaxflow.geometry.boxes import whole_system
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.nests import Nest
from jaxflow.models.base import Model, Regime
from jaxflow.models.static import StaticModel
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.schemes.resonance import warn_of_resonance
from jaxflow.schemes.trust import THERMAL, Trust
from jaxflow.spins.basis import Basis, size_of_matrix, size_of_vector
from jaxflow.spins.edges import Edges
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, warn_once


class Footprint(NamedTuple):
    """The memory of one realization's flow, counted in numbers and not in bytes."""

    work: int
    """The numbers held while it flows."""
    result: int
    """The numbers in its result, and again in each saved point."""


class Defaults(NamedTuple):
    """The stepper that suits a flow, and its tolerance in float64."""

    solver: str
    rtol: float = 1e-8
    allows_end_solver: bool = False


class Scheme(eqx.Module):
    """Which terms are kept. Its fields are static: they set shapes.

    Every scheme is a sum over the clusters of its ``cover``, each of which is flowed by ``inner``.
    A direct scheme has the whole system as its one cluster, and is its own inner scheme.
    """

    has_clusters: ClassVar[bool] = True
    """Whether it cuts a model into clusters, as ``Windows`` and ``Clusters`` do."""
    noun: ClassVar[str] = "cluster"
    """What messages call one of its clusters."""

    if TYPE_CHECKING:  # a field of some schemes, and a property of the others

        @property
        def inner(self) -> "Direct": ...

    def cover(self, model: Model) -> Cover:
        """The clusters of ``model``, each with its count."""
        return whole_system(model.basis.lattice)

    def is_whole(self, basis: Space) -> bool:
        """Whether the one cluster is the whole system."""
        return True

    def lower_orders(self, model: Model) -> list["Scheme"]:
        """This scheme with smaller clusters, from which its error is estimated."""
        return []

    def larger(self, model: Model, holding: Sequence[int] = ()) -> str:
        """The advice that names larger clusters, or the smallest that hold the sites given."""
        return "scheme=Exact()"

    def can_grow(self, basis: Space) -> bool:
        """Whether ``tolerance`` can make its clusters grow."""
        return self.has_clusters

    def growth(self, model: Model) -> Nest:
        """How its clusters grow by ``tolerance``."""
        raise NotImplementedError

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        """Refuse, or warn of, a combination that makes no sense."""
        if not generator.local:
            raise ValueError(
                f"generator {type(generator).__name__} sorts each {self.noun} apart, so their "
                f"labels do not agree; with {type(self).__name__} use 'wegner' or 'tangent', or "
                "use Toda with Truncated."
            )
        _, _, lost, amplitudes = model.remainder(self.cover(model))
        if lost and (is_traced(amplitudes) or np.any(amplitudes)):
            size = "" if is_traced(amplitudes) else f", of up to {np.abs(amplitudes).max():.2g},"
            warn_once(
                f"{len(lost)} terms that flip spins{size} fit in no {self.noun} of {self} and are "
                f"dropped, such as that on the sites {list(lost[0])}. Use "
                f"{self.larger(model, lost[0])}, or scheme=Closed(), which keeps every term.",
                ApproximationWarning,
            )

    def is_exact(self, basis: Space) -> bool:
        """Whether nothing is dropped."""
        return self.is_whole(basis) and self.inner.is_exact(basis)

    @abc.abstractmethod
    def reference(self, basis: Space) -> "Scheme":
        """A scheme that is so much better that the difference from it measures the error."""

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        """The longest distance and the latest time that it resolves with a local generator."""
        return 0, 0.0

    def trust(self, model: Model, generator: Generator, basis: Space) -> Trust:
        """What a flow of ``model`` gets right."""
        if self.is_exact(basis):
            return Trust(str(self), basis)
        known = model.regime()
        regime = known or Regime()
        distance: float
        distance, time = self.limits(basis, regime)
        thermal = regime.disorder < THERMAL
        if not generator.local:
            distance, time = 0, math.inf if regime.free else 1 / regime.exchange
        distance = math.inf if regime.free else min(distance, 2) if thermal else distance
        return Trust(str(self), basis, distance, time, known is not None, thermal=thermal)

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        """The solver and the tolerance to use where the user chose none.

        ``path_matters`` if the user gave ``l_max``, ``save_at``, ``rtol`` or ``atol``.
        """
        return self.inner.defaults(generator, basis, path_matters)


class Direct(Scheme):
    """A scheme that packs a model into one ODE."""

    has_clusters: ClassVar[bool] = False
    is_dense: ClassVar[bool] = False
    """Whether its system is a ``DenseEquation``."""
    is_exact_if_free: ClassVar[bool] = False
    """Whether Toda's flow of an open XX chain drops nothing."""

    @property
    def inner(self) -> "Direct":
        return self

    @abc.abstractmethod
    def footprint(self, generator: Generator, basis: Space) -> Footprint:
        """The memory of one realization's flow, estimated without building any table."""

    def memory_growth(self, basis: Basis) -> int:
        """What the footprint is in proportion to, at the least, as the sites become more."""
        return size_of_matrix(basis) if self.is_dense else size_of_vector(basis)

    @abc.abstractmethod
    def tables(self, generator: type[Generator], basis: Space) -> Any:
        """The index arrays that all realizations share, in NumPy."""

    @abc.abstractmethod
    def pack(
        self, model: StaticModel, generator: Generator, basis: Space, tables: Any
    ) -> tuple[FlowEquation, State]:
        """The ODE of one realization and its initial state."""

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return Defaults("runge-kutta")

    def is_exact(self, basis: Space) -> bool:
        return False

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        """Warn of a generator or a model for which this scheme drops too much."""
        if self.is_exact(basis):
            return
        if generator.local:
            warn_of_resonance(model, Trust(str(self), basis, distance=0))
        else:
            warn_of_sorting(model, generator)

    def stacking(self, model: Model, basis: Space) -> Any:
        """For a dense scheme, the ``Stacking`` by which it flows to its end."""
        raise NotImplementedError

    def graph(self, basis: Space) -> Edges:
        """The off-diagonal elements that a sparse scheme keeps, as edges in NumPy."""
        return basis.edges()


def warn_of_sorting(model: Model, generator: Generator) -> None:
    """Tell the user where a truncated Toda flow is known to be poor."""
    if generator.local or is_traced(model):
        return
    with jax.ensure_compile_time_eval():
        exact = model.is_free() and not model.basis.periodic
    if not exact:
        warn_once(
            "The truncated Toda flow is exact only for the open XX chain. It sorts the sites by "
            "field, so on an interacting chain or a ring the dropped terms grow with disorder, and "
            "the spectrum can be worse than with no flow at all. Prefer generator='wegner'.",
            ApproximationWarning,
        )


@functools.lru_cache(maxsize=6)
def device_tables(scheme: Direct, generator: type[Generator], basis: Space) -> Any:
    """A scheme's tables on the device, to be passed as arguments and not compiled in."""
    with jax.ensure_compile_time_eval():
        return jax.tree.map(jnp.asarray, scheme.tables(generator, basis))
