"""``Estimate``: values with their error. ``Estimates``: several of them from one solution."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, as_array, library, namespace, numpy_or_compiled
from jaxflow.observables.statistics.averages import average_over, warn_of_excluded
from jaxflow.observables.statistics.curves import SHARE, Curve, curve_of
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.names import name_of
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, warn

if TYPE_CHECKING:
    from xarray import Dataset

RESOLVED = 0.02
"""A single sample's value must have an error of at most this to be resolved."""
_NEGLIGIBLE = 1e-6


@numpy_or_compiled
def _within_limit(
    values: Inexact[Array, "sample time number"], error: Float[Array, "sample time number"]
) -> Bool[Array, "sample time number"]:
    """Which values are resolved. The limit is lower for a number that is always small."""
    xp = namespace(values)
    sizes = xp.nan_to_num(average_over(xp.abs(values), 0).mean).max(0)
    return error <= xp.clip(SHARE * sizes, _NEGLIGIBLE, RESOLVED)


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
    _levels: Inexact[AnyArray, " level *shape"] | None
    """The values before they are cut off at their bounds, and then those to compare with."""
    _coordinates: dict[str, AnyArray]
    """What labels the times or the eigenstates, and the sites of the numbers."""
    axes: tuple[str, ...] = eqx.field(static=True)
    _ranks: tuple[int, int] = eqx.field(static=True)
    """How many axes belong to the realizations, and how many to the times or the labels."""
    name: str = eqx.field(static=True)
    scheme: Scheme = eqx.field(static=True)
    _remedy: str = eqx.field(static=True)

    def in_three_axes(self, array: AnyArray) -> AnyArray:
        """``array`` with one axis each for the realizations, the times and the numbers."""
        batch, rows = self._ranks
        shape = self.values.shape
        sizes = np.prod(shape[:batch], dtype=int), np.prod(shape[batch : batch + rows], dtype=int)
        return library(array).asarray(array).reshape(*sizes, -1)

    @property
    def resolved(self) -> Bool[Array, "*shape"]:
        """Whether each error is at most 0.02, and at most 5% of the usual size of that number."""
        marks = _within_limit(*map(self.in_three_axes, (self.values, self.scheme_error)))
        return as_array(marks.reshape(self.values.shape), like=self.values)

    def average(self) -> Curve:
        """The mean over the last axis of the realizations, with its two errors.

        It is taken before the values are cut off at their bounds. Outside ``jit`` it warns of the
        means that are not resolved.
        """
        if not (batch := self._ranks[0]):
            raise ValueError("An average needs a batch of realizations; pass a batch of models.")
        curve = curve_of(self._levels, self.scheme_error, batch - 1)
        count = self.values.shape[batch - 1]
        warn_of_excluded(count - curve.samples, count)
        if not is_traced(curve):
            self._warn_of_means(curve)
        return jax.tree.map(lambda x: as_array(library(x).asarray(x), like=self.values), curve)

    def _warn_of_means(self, curve: Curve) -> None:
        poor = ~np.asarray(curve.resolved) & np.isfinite(np.asarray(curve.scheme_error))
        if not poor.any():
            return
        first = ""
        if "time" in self._coordinates:
            spans = np.abs(np.asarray(self._coordinates["time"]))
            numbers = self.values.ndim - sum(self._ranks)
            spans = np.broadcast_to(spans.reshape(spans.shape + (1,) * numbers), poor.shape)
            first = f", first at t = {spans[poor].min():.3g}"
        warn(
            f"{self.scheme} does not resolve the mean {self.name} to {SHARE:.0%} in {poor.sum()} "
            f"of its {poor.size} values{first}; see the field 'resolved'. {self._remedy}",
            ApproximationWarning,
        )

    def to_xarray(self, name: str | None = None) -> "Dataset":
        """A Dataset with the variables ``name``, ``name_error`` and ``name_resolved``.

        The times, the labels and the sites of each row are its coordinates.
        """
        import xarray

        name = name or self.name
        batch, rows = self._ranks
        own = [axis if axis == "site" else f"{name}_{axis}" for axis in self.axes[batch + rows :]]
        axes = *self.axes[: batch + rows], *own
        arrays = {"": self.values, "_error": self.scheme_error, "_resolved": self.resolved}
        variables = {name + ending: (axes, np.asarray(x)) for ending, x in arrays.items()}
        where: dict[str, Any] = {
            "time": ("time", axes[batch : batch + rows]),
            "spins": ("spins", (*axes[batch : batch + rows], "site")),
            "site": ("site", "site"),
            "sites": (f"{name}_sites", (*own, f"{name}_member")),
        }
        coordinates = {
            where[key][0]: (where[key][1], np.asarray(x)) for key, x in self._coordinates.items()
        }
        return xarray.Dataset(variables, coordinates, {"scheme": name_of(self.scheme)})

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.values):
            return eqx.tree_pformat(self)
        sizes = ", ".join(map("{}: {}".format, self.axes, self.values.shape))
        return (
            f"Estimate({self.name} by {self.scheme}; {sizes or 'one value'}; "
            f"{np.sum(self.resolved)} of {self.values.size} resolved)"
        )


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
