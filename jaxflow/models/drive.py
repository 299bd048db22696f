"""Periodic drives: models that act one after another, for given durations."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, add_at, as_array, constant, library, namespace
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.geometry.covers import Cover, Family
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Sites
from jaxflow.models import layers, operators
from jaxflow.models.base import (
    Model,
    Populations,
    Remainder,
    operator_of,
    require_dense_memory,
    z_of,
)
from jaxflow.models.products import ProductModel
from jaxflow.spins.edges import Edges
from jaxflow.spins.space import Space
from jaxflow.support.arguments import finite_array, is_traced, unchecked
from jaxflow.support.eigensystems import Eigensystem, of_unitary
from jaxflow.support.matrices import product

_LARGEST_FROZEN_FLIP = 0.3
"""The angle by which a period may turn a spin outside a window that still counts as frozen."""


def _fault_of(step: object) -> str:
    """What is wrong with a step that is no pair (model, duration)."""
    if not isinstance(step, tuple | list):
        return f"got {type(step).__name__} alone"
    kinds = ", ".join(type(part).__name__ for part in step)
    swapped = len(step) == 2 and isinstance(step[1], ProductModel)
    return f"got ({kinds})" + ", so put the model first" * swapped


def _checked_steps(steps: object) -> list[tuple[ProductModel, object]]:
    listed: list = (
        list(steps) if isinstance(steps, Iterable) and not isinstance(steps, Model) else [steps]
    )
    if not listed:
        raise ValueError("steps is empty; list at least one (model, duration).")
    for k, step in enumerate(listed):
        if not (
            isinstance(step, tuple | list) and len(step) == 2 and isinstance(step[0], ProductModel)
        ):
            raise ValueError(
                f"steps[{k}] must be (model, duration), with an XXZChain, a SpinModel or a "
                f"FermionModel; {_fault_of(step)}."
            )
        first, own = listed[0][0].basis, step[0].basis
        if own.lattice != first.lattice:
            raise ValueError(
                f"steps[{k}] has the sites {own.lattice}, and steps[0] has {first.lattice}; give "
                "every step the same shape and the same periodic."
            )
        if own.fermionic != first.fermionic:
            raise ValueError(
                f"steps[0] and steps[{k}] mix spins with fermions; use one kind in all."
            )
    return listed


def _space_of(models: Iterable[ProductModel]) -> Space:
    spaces = [model.basis for model in models]
    flips = tuple(dict.fromkeys(sites for space in spaces for sites in space.flips))
    conserving = all(space.conserving for space in spaces)
    return dataclasses.replace(spaces[0], flips=flips, conserving=conserving)


class Drive(Model):
    """One period of a drive, U = ... exp(-i H_2 t_2) exp(-i H_1 t_1).

    The times of its dynamics count whole periods, and its flow gives quasi-energies. Both take the
    schemes ``Exact``, ``Windows`` and ``Clusters``. It conserves ``n_up`` if every step does.

    Args:
        steps: A list of (model, duration), of which the first acts first. The models are all of
            spins or all of fermions, on one lattice. Their leading axes and those of the durations
            are realizations, and broadcast against each other.

    Examples:
        A kick that flips every spin, and then an Ising step:

        >>> kick = jf.SpinModel(3, [("x", range(3), 1.0)])
        >>> ising = jf.SpinModel(3, [("zz", jf.bonds(3), 0.8)])
        >>> drive = jf.Drive([(kick, np.pi / 2), (ising, 1.0)])
        >>> jf.magnetization(drive, [1, 1, -1], [1, 2], scheme="exact").round(3).tolist()
        [[-1.0, -1.0, 1.0], [1.0, 1.0, -1.0]]
    """

    models: tuple[ProductModel, ...]
    durations: Float[Array, "*batch step"]

    can_be_cut: ClassVar[bool] = True
    is_driven: ClassVar[bool] = True
    usual_scheme: ClassVar[str] = "auto"

    def __init__(self, steps: Iterable[tuple[Model, ArrayLike]]) -> None:
        models, given = zip(*_checked_steps(steps), strict=True)
        real = np.finfo(np.result_type(*(model.dtype for model in models))).dtype
        durations = [
            finite_array(f"The duration of steps[{k}]", t, real) for k, t in enumerate(given)
        ]
        shapes = [model.batch_shape for model in models] + [t.shape for t in durations]
        try:
            batch = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"The leading axes of the models {shapes[: len(models)]} and of the durations "
                f"{shapes[len(models) :]} differ; give each the same realizations, or none."
            ) from None

        def spread(x: Array) -> Array:
            xp = library(x)
            wide = xp.asarray(x, np.promote_types(x.dtype, real))
            return as_array(xp.broadcast_to(wide, (*batch, x.shape[-1])), like=x)

        xp = library(durations)
        with jax.ensure_compile_time_eval():
            self.models = jax.tree.map(spread, models)
            self.durations = spread(xp.stack([xp.broadcast_to(t, batch) for t in durations], -1))
        if not is_traced(durations):
            known = np.asarray(self.durations)
            if np.any(known < 0) or np.any(known.sum(-1) == 0):
                raise ValueError(
                    "The durations must be at least 0, and not all 0; to run a step backwards, "
                    "change the sign of its terms."
                )
        self.basis = _space_of(models)

    @property
    def steps(self) -> list[tuple[ProductModel, Float[Array, "*batch"]]]:
        """The steps, as the constructor takes them."""
        durations = library(self.durations).asarray(self.durations)
        return [(model, durations[..., k]) for k, model in enumerate(self.models)]

    def with_steps(self, steps: Sequence[tuple[Model, ArrayLike]]) -> "Drive":
        return Drive(steps)

    @property
    def period(self) -> Float[Array, "*batch"]:
        """T, the sum of the durations."""
        return library(self.durations).sum(self.durations, -1)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.durations.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return np.promote_types(self.durations.dtype, np.complex64)

    @staticmethod
    def nearest_times(times: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        return namespace(times).round(times)

    def checked_times(self, times: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        """Whole numbers of periods. A traced time cannot be refused, and so may become NaN."""
        xp, nearest = namespace(times), self.nearest_times(times)
        size = xp.maximum(xp.abs(nearest), 1)
        # A power, as in np.geomspace, multiplies the round-off in its exponent by the logarithm.
        round_off = 4 * np.finfo(times.dtype).eps * size * (1 + xp.log(size))
        is_whole = xp.abs(times - nearest) <= xp.minimum(round_off, 0.25)
        if not is_traced(times) and not is_whole.all():
            raise ValueError(
                f"times holds {times[~is_whole][0]}, but a drive is seen only after whole periods; "
                "pass numbers of periods, such as 1, 10 and 100."
            )
        return xp.where(is_whole, nearest, np.nan)

    def round_off_of_steps(self, cluster_size: int) -> Float[Array, "*batch"]:
        """Each step is a unitary with elements of size 1, however short it is.

        A long one also loses the digits of its whole turns, which the phases no longer show.
        """
        share = cluster_size / self.n_sites
        total = 0 * self.period
        for model, duration in self.steps:
            offset = abs(model.products()[1][..., 0])
            total = total + 2 + (offset + share * model.norm_bound()) * duration
        return total

    def written_terms(self) -> tuple:
        return tuple(model.written_terms() for model in self.models)

    def flips(self) -> Inexact[Array, "*batch flip"]:
        """As angles. No element of a unitary grows with them beyond about 1/2."""
        xp = library(self)
        angles = [xp.abs(model.flips()) * t[..., None] for model, t in self.steps]
        return xp.minimum(xp.concatenate(angles, -1), 0.5)

    def flipped_sites(self) -> tuple[Sites, ...]:
        return tuple(sites for model in self.models for sites in model.flipped_sites())

    def describe(self) -> str:
        return "a drive of " + "; then ".join(model.describe() for model in self.models)

    def _turns(self) -> list[Float[Array, "*batch site"]]:
        """For each step, a bound on the angle by which it turns each spin. It ignores detuning."""
        xp, turns = library(self), []
        for model, t in constant(self).steps:
            catalogue, _, amplitudes = model.products()
            pairs = [(k, i) for k, ladder in enumerate(catalogue.ladders) for i in ladder.flipped]
            term, site = np.array(pairs, int).reshape(-1, 2).T
            turns.append(add_at(self.n_sites, site, xp.abs(amplitudes)[..., term] * t[..., None]))
        return turns

    def path(self) -> tuple[list[Float[Array, "*batch site"]], Bool[AnyArray, "*batch site"]]:
        """The sign of each spin in each step, relative to its start, and whether a period flips it.

        A step of single-site terms flips the spins that it turns more than half way. A spin that
        strays too far from this path of up and down has the sign 0.
        """
        xp, turns = library(self), self._turns()
        flipped, before = np.zeros(turns[0].shape, bool), []
        for k, (model, t) in enumerate(constant(self).steps):
            before.append(flipped)
            if layers.kind_of(model) is operators.SingleSiteStep:
                rotations = layers.on_single_sites(model, t).rotations()
                kept = xp.minimum(xp.abs(rotations[..., 0, 0]), 1)
                flips = kept**2 < 0.5
                turns[k] = xp.where(flips, xp.arcsin(kept), turns[k])
                flipped = flipped ^ flips
        follows = sum(turns) < _LARGEST_FROZEN_FLIP
        signs = [(follows * (1 - 2 * x)).astype(self.durations.dtype) for x in before]
        return signs, flipped & follows

    def graph(self) -> Graph:
        return Graph([bond for model in self.models for bond in model.graph().bonds], self.n_sites)

    def cut_out(self, family: Family, frozen: Populations | None) -> "Drive":
        """A spin that the drive flips is never frozen, but left out."""
        z = None if frozen is None else z_of(frozen) * (sum(self._turns()) < _LARGEST_FROZEN_FLIP)
        return self.cut_steps(family, [z] * len(self.models))

    def cut_steps(
        self, family: Family, outside: Sequence[Float[Array, "*batch site"] | None]
    ) -> "Drive":
        """``cut_out``, among ``outside`` spins that have their own values in each step."""
        frozen = [z if z is None else library(z).stack([1 + z, 1 - z], -1) / 2 for z in outside]
        models: tuple = tuple(x.cut(family, p) for x, p in zip(self.models, frozen, strict=True))
        xp = library(self.durations)
        durations = xp.repeat(xp.expand_dims(self.durations, -2), len(family.sites), -2)
        durations = as_array(durations, like=self)
        return unchecked(Drive, basis=_space_of(models), models=models, durations=durations)

    def remainder(self, cover: Cover) -> Remainder:
        """Each step's, weighted by its share of the period."""
        xp = library(self)
        parts = [(model.remainder(cover), (t / self.period)[..., None]) for model, t in self.steps]
        return Remainder(
            sum((part.products for part, _ in parts), ()),
            xp.concatenate([part.coefficients * share for part, share in parts], -1),
            sum((part.flipping for part, _ in parts), ()),
            xp.concatenate([part.amplitudes * share for part, share in parts], -1),
        )

    def mean_phases(self, basis: Space) -> Float[Array, "*batch configuration"]:
        """The mean energy of each configuration over a period, times the period."""
        with jax.default_matmul_precision("highest"):
            return sum(model.elements(basis)[0] * t[..., None] for model, t in self.steps)  # type: ignore[return-value]

    def pairs(self) -> Sequence[layers.Pairs | None]:
        """For each step that is a layer of two-site terms, the pairs on which it acts."""
        return [layers.pairs_of(model, np.arange(self.n_sites)) for model in self.models]

    def operator(self, basis: Space) -> operators.Period:
        steps = zip(self.steps, self.pairs(), strict=True)
        return operators.Period([layers.step_of(*step, pairs, basis) for step, pairs in steps])

    def to_matrix(self, n_up: int | None = None) -> Inexact[Array, "*batch row column"]:
        """The unitary of one period, in all configurations or in one sector."""
        basis = self.sector(n_up)
        require_dense_memory(basis, self.batch_shape, self.dtype)
        size = self.dtype.itemsize * basis.size**2
        period = operator_of(self, basis)
        return over_batch(_matrix, basis.edges(), period, self.batch_shape, Cost(8 * size, size))

    def exact_levels(self, basis: Space) -> Float[Array, " level"]:
        """The quasi-energies from -pi / T to pi / T."""
        phases = of_unitary(self.to_matrix(basis.n_up)).energies
        return ((phases + np.pi) % (2 * np.pi) - np.pi) / self.period

    @staticmethod
    def eigensystem_of_steps(matrices: Sequence[operators.Matrix]) -> Eigensystem:
        return of_unitary(product(*map(operators.exponential, matrices[::-1])))

    def energy_and_variance(
        self, basis: Space, states: Inexact[Array, "*batch state d"], labels: Int[Array, " state"]
    ) -> tuple[Float[Array, "*batch state"], Float[Array, "*batch state"]]:
        """From <U>: its phase on the branch of the label, and (1 - |<U>|^2) / T^2."""
        W = self.to_matrix(basis.n_up)
        mean = jnp.einsum("...su,...uv,...sv->...s", states.conj(), W, states, precision="highest")
        phases = on_branch(-jnp.angle(mean), jnp.asarray(self.mean_phases(basis))[..., labels])
        period = jnp.asarray(self.period)[..., None]
        return phases / period, jnp.maximum(1 - jnp.abs(mean) ** 2, 0) / period**2


def on_branch(phases: Array, near: Array) -> Array:
    """``phases``, each moved by whole turns to the nearest of ``near``."""
    return phases + 2 * np.pi * constant((near - phases) / (2 * np.pi)).round()


def _matrix(edges: Edges, period: operators.Period) -> operators.Matrix:
    return period.matrix(edges)
