"""What every result says of how it ended."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxflow.batches import arrays
from jaxflow.batches.arrays import Shared
from jaxflow.generators import Generator, is_built_in, name_of
from jaxflow.models.base import select
from jaxflow.solver.settings import Settings
from jaxflow.solver.status import Status, census, describe
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced


def label_of(generator: Generator) -> str:
    if is_built_in(generator) and generator.batch_shape:
        return f"{type(generator).__name__.lower()} with a batch of parameters"
    return name_of(generator) or "a generator of the user's"


class Ending(eqx.Module):
    """How each realization ended. ``result[k]`` picks realizations."""

    status: Int[Array, "*batch"]
    steps: Int[Array, "*batch"]

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether each realization has converged."""
        return arrays.read_out(lambda status: status == Status.CONVERGED.value, self.status)

    def __getitem__(self, index: object) -> Self:
        batched, rejoin = arrays.split_shared(self._with_own_generators())
        return rejoin(select(batched, self.status.shape, index))

    def _with_own_generators(self) -> Self:
        """This result with all its axes on a generator that has only the first, as after vmap."""

        def widened(node: object) -> object:
            lacks_axes = isinstance(node, Shared) and len(node.batch_shape) < self.status.ndim
            return arrays.for_batch(node, self.status.shape) if lacks_axes else node  # type: ignore[type-var]

        return jax.tree.map(widened, self, is_leaf=lambda node: isinstance(node, Shared))

    def _subject(self) -> str:
        return ""

    def _has_values(self) -> bool:
        status = self.status
        return not is_traced(status) and eqx.is_array(status) and status.dtype.kind == "i"

    def headline(self) -> str:
        """What was run and how it ended, in one line."""
        steps = np.median(self.steps) if self.status.size else 0
        return f"{self._subject()}{describe(self.status)}; median {steps:g} steps"

    def summary(self) -> dict[str, str]:
        """The rows that ``print`` shows."""
        point: PyTree = self
        # Where a flow converged, its l says nothing about the model.
        stopped = f"l = {np.median(point.l):.3g}, " * (Status.L_MAX in census(self.status))
        steps, rest = np.median(self.steps), np.median(point.i2_off)
        return {
            "convergence": f"{describe(self.status)} of {self.status.size}",
            "medians": f"{stopped}{steps:g} steps, I2_off = {rest:.2g}",
        }

    def __repr__(self) -> str:
        if not self._has_values():
            return eqx.tree_pformat(self)
        return f"{type(self).__name__}({self.headline()})"

    def __str__(self) -> str:
        shown = self._has_values() and self.status.size
        return tables.fields(self.summary()) if shown else repr(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class FlowEnding(Ending):
    """How each realization of a continuous flow ended, with the options that it was given."""

    evaluations: Int[Array, "*batch"]
    settings: Settings = eqx.field(static=True)
    l_max: Float[Array, "*batch"] | None
    save_at: Float[Array, "*batch point"] | None

    def reached_l(self) -> Float[Array, "*batch"]:
        """``l``, which passes a derivative on to ``l_max`` and to nothing else."""
        point: PyTree = self
        if self.l_max is None:
            return arrays.constant(point.l)
        return jnp.where(self.status == Status.L_MAX, self.l_max, arrays.constant(point.l))


def finished(result: Ending) -> Array:
    """Whether each realization converged, or stopped at an ``l_max`` that was meant."""
    meant = isinstance(result, FlowEnding) and result.settings.off_tol == 0
    last = Status.L_MAX if meant else Status.CONVERGED
    return arrays.read_out(lambda status: status <= last.value, result.status)


def blank_failures(values: PyTree, good: Array) -> PyTree:
    """The arrays of ``values``, with NaN for the realizations that are not ``good``."""
    xp = arrays.library(values, good)

    def blanked(array: Array) -> Array:
        kept = xp.expand_dims(xp.asarray(good), tuple(range(good.ndim, array.ndim)))
        return arrays.as_array(xp.where(kept, array, np.nan), like=values)

    return jax.tree.map(blanked, values)
