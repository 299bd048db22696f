"""``Estimate``: values with their error. ``Estimates``: several of them from one solution."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import (
    AnyArray,
    as_array,
    library,
    namespace,
    numpy_or_compiled,
    read_out,
)
from jaxflow.observables.statistics import datasets
from jaxflow.observables.statistics.averages import average_over, warn_of_excluded
from jaxflow.observables.statistics.curves import SHARE, Curve, curve_of
from jaxflow.observables.statistics.error_sources import ErrorSource, of_stored_sums
from jaxflow.observables.statistics.propagation import largest_change, noisy_copies
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.names import name_of
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced, nonnegative
from jaxflow.support.errors import ApproximationWarning, warn

if TYPE_CHECKING:
    from xarray import Dataset

RESOLVED = 0.02
"""A single sample's value must have an error of at most this to be resolved."""
_NEGLIGIBLE = 1e-6
_MOST_PRINTED = 12


@numpy_or_compiled
def _within_limit(
    values: Inexact[Array, "sample time number"], error: Float[Array, "sample time number"]
) -> Bool[Array, "sample time number"]:
    """Which values are resolved. The limit is lower for a number that is always small."""
    xp = namespace(values)
    sizes = xp.nan_to_num(average_over(xp.abs(values), 0).mean).max(0)
    # A large number may have a larger error, unless it is large only because the scheme has failed.
    certain = xp.nan_to_num(average_over(xp.abs(values) - 3 * error, 0).mean).max(0)
    return error <= xp.clip(SHARE * sizes, _NEGLIGIBLE, RESOLVED * xp.maximum(certain, 1))


def _is_small_share(values: AnyArray, error: AnyArray, is_round_off: AnyArray) -> AnyArray:
    return (error <= SHARE * abs(values)) | is_round_off


class Estimate(eqx.Module):
    """The values of one observable by a scheme, with the error that the scheme causes.

    Attributes:
        values: Shape (realizations..., times..., numbers...), with labels in place of the times
            for eigenstates. A realization that failed is NaN.
        scheme_error: For each value, an estimate of its distance from the exact one.
        axes: The name of each axis.
        scheme: The scheme that gave the values, also if ``"auto"`` chose it.

    Examples:
        >>> chains = jf.random_heisenberg(0, 6, disorder=8.0, realizations=4)
        >>> z = jf.evolve(chains, [1, -1] * 3, [1.0, 2.0], "magnetization")["magnetization"]
        >>> z.values.shape, z.axes
        ((4, 2, 6), ('realization', 'time', 'site'))
        >>> bool(z.resolved.all()), z.average().mean.shape
        (True, (2, 6))
    """

    values: Inexact[Array, "*shape"]
    scheme_error: Float[Array, "*shape"]
    _orders: Inexact[AnyArray, " order *shape"] | None
    """The values before they are cut off at their bounds, and then those to compare with."""
    _coordinates: dict[str, AnyArray]
    """What labels the times or the eigenstates, and the sites of the numbers."""
    _axes: tuple[str, ...] = eqx.field(static=True)
    _own_ranks: tuple[int, int] = eqx.field(static=True)
    """How many axes belong to the realizations, and how many to the times or the labels."""
    name: str = eqx.field(static=True)
    scheme: Scheme = eqx.field(static=True)
    _remedy: str = eqx.field(static=True)
    _sources: tuple[ErrorSource, ...] = eqx.field(static=True)
    """The source of each of the ``_orders``."""
    _trials: Inexact[AnyArray, " trial *shape"] | None = None
    """After ``apply``, what its function made of the copies with random errors."""
    _is_round_off: Bool[AnyArray, "*shape"] | None = None
    """For an energy, which has no natural size, whether each error is only round-off."""

    @classmethod
    def from_sweep(cls, dataset: "Dataset", name: str) -> "Estimate":
        """The estimate of an observable in time that a sweep has stored.

        Args:
            dataset: From ``open_sweep``, or a selection from it that keeps all the realizations.
            name: The variable, such as ``"magnetization"``.

        Returns:
            An ``Estimate`` with that variable's axes: (sites, disorder, realization, time, ...).

        Examples:
            >>> data = jf.sweep("walls", 4, 8.0, 2, scheme="exact", store="imbalance", times=[1, 2])
            >>> jf.Estimate.from_sweep(data, "imbalance").apply(lambda x: x.mean(-1)).values.shape
            (1, 1, 2)
        """
        scheme, values, error, orders, axes = datasets.stored_sums(dataset, name)
        ranks, coordinates = (axes.index("time"), 1), {"time": dataset.time.values}
        remedy, sources = "Run a sweep with a better scheme.", of_stored_sums(orders, error)
        return cls(values, error, orders, coordinates, axes, ranks, name, scheme, remedy, sources)

    @property
    def _mapped(self) -> int:
        """The number of axes that ``vmap`` has put in front. They count as realizations."""
        return self.values.ndim - len(self._axes)

    @property
    def axes(self) -> tuple[str, ...]:
        return *(f"mapped_{k}" for k in range(self._mapped)), *self._axes

    @property
    def _ranks(self) -> tuple[int, int]:
        return self._mapped + self._own_ranks[0], self._own_ranks[1]

    def _stacked(self, copies: AnyArray) -> AnyArray:
        """The orders or the trials, with their own axis in front again."""
        return library(copies).moveaxis(copies, self._mapped, 0)

    def _labels(self) -> dict[str, AnyArray]:
        """The coordinates, which ``vmap`` may have given for each realization."""
        return {} if self._mapped else self._coordinates

    def in_three_axes(self, array: AnyArray) -> AnyArray:
        """``array`` with one axis each for the realizations, the times and the numbers."""
        batch, rows = self._ranks
        shape = self.values.shape
        parts = shape[:batch], shape[batch : batch + rows], shape[batch + rows :]
        return library(array).asarray(array).reshape(*map(math.prod, parts))

    @property
    def resolved(self) -> Bool[Array, "*shape"]:
        """Whether each error is at most 0.02, and at most 5% of the usual size of that number.

        An energy shift is resolved if its error is at most 5% of its value, or only round-off.
        """
        if self._is_round_off is not None:
            return read_out(_is_small_share, self.values, self.scheme_error, self._is_round_off)
        marks = _within_limit(*map(self.in_three_axes, (self.values, self.scheme_error)))
        return as_array(marks.reshape(self.values.shape), like=self.values)

    def apply(
        self, function: Callable[[AnyArray], AnyArray], name: str | None = None
    ) -> "Estimate":
        """Any function of the values, such as a weighted sum or a mean over times, with its error.

        The function is also run on the orders that the scheme is compared with, and on copies of
        the values with random errors of the estimated size. The new error is the largest change.

        Args:
            function: It gets an array shaped like ``values``. It must keep the axes of the
                realizations in front, and not mix them.
            name: What warnings and ``to_xarray`` call the new quantity.

        Returns:
            An ``Estimate`` of what ``function`` returns.

        Examples:
            >>> chains = jf.random_heisenberg(0, 6, disorder=8.0, realizations=4)
            >>> z = jf.evolve(chains, [1, -1] * 3, [1.0, 2.0], "magnetization")["magnetization"]
            >>> total = z.apply(lambda values: values.sum(-1).mean(-1))
            >>> total.values.shape, bool(np.allclose(total.values, 0))
            ((4,), True)
        """
        old, (batch, rows) = self.values.shape, self._ranks
        given = self._stacked(self._orders)
        orders = [function(order) for order in given]
        xp = library(self, orders)
        new = np.shape(orders[0])
        if new[:batch] != old[:batch]:
            raise ValueError(
                f"function turned the shape {old} into {new}; keep the realizations {old[:batch]} "
                "in front, and leave their mean to average()."
            )
        noisy = noisy_copies(given, self.scheme_error, self._ranks)
        copies = noisy if self._trials is None else self._stacked(self._trials)
        with np.errstate(invalid="ignore"):  # the error of a collision is inf
            trials = xp.stack([function(copy) for copy in copies]) * 1.0
        orders = xp.stack(orders) * 1.0
        values = xp.asarray(function(library(given).asarray(self.values))) * 1.0
        error = largest_change(values, orders, self._sources, trials)
        is_round_off = self._is_round_off
        if is_round_off is not None:
            error = xp.where(xp.isnan(error) & xp.isfinite(values), np.inf, error)
            everywhere = xp.all(is_round_off, tuple(range(batch, len(old))))
            is_round_off = xp.broadcast_to(
                xp.expand_dims(everywhere, tuple(range(batch, len(new)))), new
            )

        # The axes keep their names where their lengths leave no doubt.
        axes, coordinates = self.axes, self._labels()
        if new != old:
            keeps_rows = new[: batch + rows] == old[: batch + rows]
            rows *= keeps_rows and new[batch:] != old[batch + rows :]
            others = (f"axis_{k}" for k in range(batch + rows, len(new)))
            axes = *axes[: batch + rows], *others
            coordinates = {k: x for k, x in coordinates.items() if rows and k in ("time", "spins")}
        return dataclasses.replace(
            self,
            values=as_array(values, like=self.values),
            scheme_error=as_array(error, like=self.values),
            _orders=orders,
            _trials=trials,
            _is_round_off=is_round_off,
            _coordinates=coordinates,
            _axes=axes,
            _own_ranks=(batch, rows),
            name=name or self.name,
        )

    def average(self, rtol: float = SHARE, atol: float = 0.0) -> Curve:
        """The mean over the last axis of the realizations, with its two errors.

        It is taken before the values are cut off at their bounds, and is then kept within their
        range. Outside ``jit`` it warns of the means that are not resolved.

        Args:
            rtol: A mean is resolved if the scheme's error is at most rtol |mean| + atol.
            atol: Give it for a mean that is near zero.

        Returns:
            A ``Curve``, whose fields have the shape of ``values`` without that axis.

        Examples:
            >>> chains = jf.random_heisenberg(0, 6, disorder=8.0, realizations=4)
            >>> z = jf.evolve(chains, [1, -1] * 3, [1.0, 2.0], "magnetization")["magnetization"]
            >>> bool(z.average(rtol=0, atol=1e-3).resolved.all())
            True
        """
        rtol, atol = nonnegative("rtol", rtol), nonnegative("atol", atol)
        if not (batch := self._ranks[0]):
            raise ValueError("An average needs a batch of realizations; pass a batch of models.")
        orders = self._stacked(self._orders)
        curve = curve_of(self.values, orders, self.scheme_error, batch - 1, rtol, atol)
        count = self.values.shape[batch - 1]
        warn_of_excluded(count - curve.samples, count)
        if not is_traced(curve):
            self._warn_of_means(curve, f"{100 * rtol:g}%" + f" and {atol:g}" * (atol > 0))
        return jax.tree.map(lambda x: as_array(library(x).asarray(x), like=self.values), curve)

    def _warn_of_means(self, curve: Curve, limit: str) -> None:
        poor = ~np.asarray(curve.resolved) & np.isfinite(np.asarray(curve.scheme_error))
        if not poor.any():
            return
        first = ""
        if "time" in self._labels():
            spans = np.abs(np.asarray(self._coordinates["time"]))
            numbers = self.values.ndim - sum(self._ranks)
            spans = np.broadcast_to(spans.reshape(spans.shape + (1,) * numbers), poor.shape)
            first = f", first at t = {spans[poor].min():.3g}"
        warn(
            f"{self.scheme} does not resolve the mean {self.name} to {limit} in {poor.sum()} "
            f"of its {poor.size} values{first}; see the field 'resolved'. {self._remedy}",
            ApproximationWarning,
        )

    def to_xarray(self, name: str | None = None) -> "Dataset":
        """A Dataset with the variables ``name``, ``name_error`` and ``name_resolved``.

        The times, the labels and the sites of each row are its coordinates.
        """
        arrays = {"": self.values, "_error": self.scheme_error, "_resolved": self.resolved}
        found = datasets.labelled(name or self.name, arrays, self.axes, self._ranks, self._labels())
        return found.assign_attrs(scheme=name_of(self.scheme))

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.values):
            return eqx.tree_pformat(self)
        sizes = ", ".join(map("{}: {}".format, self.axes, self.values.shape))
        return (
            f"Estimate({self.name} by {self.scheme}; {sizes or 'one value'}; "
            f"{np.sum(self.resolved)} of {self.values.size} resolved)"
        )

    def __str__(self) -> str:
        """The summary, followed by a table of the values with their errors."""
        if is_traced(self) or not (eqx.is_array(self.values) and self.values.size):
            return repr(self)
        values, errors, marks = map(np.ravel, (self.values, self.scheme_error, self.resolved))
        shown = np.arange(min(values.size, _MOST_PRINTED))
        places = np.transpose(np.unravel_index(shown, self.values.shape or (1,)))[
            :, : len(self.axes)
        ]
        rows = [
            [*map(str, place), f"{values[k]:.6g}", f"{errors[k]:.2g}", "yes" if marks[k] else "NO"]
            for k, place in zip(shown, places, strict=True)
        ]
        table = tables.columns([*self.axes, "value", "scheme_error", "resolved"], rows)
        return "\n".join([repr(self), table] + ["..."] * (values.size > _MOST_PRINTED))


class Estimates(eqx.Module, Mapping[str, Estimate]):  # type: ignore[misc]
    """What ``evolve`` and ``in_eigenstates`` return: an ``Estimate`` under each name.

    Attributes:
        scheme: The scheme that was used, also if ``"auto"`` chose it.
        status: For each realization, the worst ``Status`` among its clusters.

    Examples:
        >>> chain = jf.random_heisenberg(0, 6, disorder=8.0)
        >>> run = jf.evolve(chain, [1, -1] * 3, [1.0, 2.0], "magnetization")
        >>> list(run), run.scheme
        (['magnetization'], Exact())
        >>> run.to_xarray().magnetization.dims
        ('time', 'site')
    """

    _estimates: list[Estimate]
    _names: tuple[str, ...] = eqx.field(static=True)
    status: Int[Array, "*batch"]

    @property
    def scheme(self) -> Scheme:
        return self._estimates[0].scheme

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._names:
            raise KeyError(f"{name!r} was not measured; there are {list(self._names)}.")
        return self._estimates[self._names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def to_xarray(self) -> "Dataset":
        """One Dataset with each observable, its error and its marks, on labelled axes."""
        import xarray

        parts = [estimate.to_xarray(name) for name, estimate in self.items()]
        return xarray.merge(parts, compat="no_conflicts", join="exact")

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {estimate!r}" for name, estimate in self.items())
