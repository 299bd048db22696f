"""Observables that are made ready for the clusters of one basis, and what measuring gives."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost
from jaxflow.observables.local.base import Group, Observable, TablesWithWorkspace
from jaxflow.observables.local.solution import Solution, of_each_state, product_state
from jaxflow.observables.local.times import Times
from jaxflow.solver.status import Status
from jaxflow.spins.space import Space
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.matrices import product

_CHEAP_SIZE = 32
"""Up to this many configurations, the means at one time cost less than a turn of a loop."""

Amplitudes = Inexact[Array, "*system site state"] | None
"""The amplitudes of the product state at t = 0, or None at infinite temperature."""
Values = list[Inexact[Array, "*system time _row"]]
"""The values of each observable of a probe."""


class Measured(NamedTuple):
    """What a probe found on each of some systems."""

    values: Values
    status: Int[Array, "*system"]
    maxima: PyTree
    """Figures of which a realization keeps the largest among its clusters. In the dynamics that is
    about the largest level, which sets the round-off in the phases."""
    least_errors: Values | None = None
    """The least error of each value, where the solution of a system has any beyond that.
    The last axis has the length 1 if all the values of a row share it."""


def for_each_value(least_error: Float[Array, "*system row"], values: Values) -> Values:
    """One ``least_error`` of each time or state, as that of all its ``values``."""
    return [least_error[..., None] for _ in values]


@numpy_or_compiled
def with_failed_eigensolvers(measured: Measured, times: Float[Array, " time"]) -> Measured:
    """``measured``, marked as failed where a sound input gave NaN, as a failed eigensystem does."""
    xp = namespace(measured.status)
    values = xp.concatenate(measured.values, -1)
    has_nan = xp.any(xp.isnan(values) & xp.isfinite(times)[:, None], (-2, -1))
    failed = has_nan & (measured.status <= Status.L_MAX.value)
    status = xp.where(failed, Status.EIGENSOLVER_FAILED.value, measured.status)
    return measured._replace(status=status.astype(np.int32))


class Outline(NamedTuple):
    """The sizes of a probe, from which its cost follows before any of its tables is built."""

    configurations: int
    times: Times
    n_values: int

    @classmethod
    def of(
        cls, groups: Sequence[tuple[Observable, Group]], basis: Space, times: Times
    ) -> "Outline":
        return cls(basis.size, times, sum(len(group.rows) for _, group in groups))

    def cost(self, dense: bool) -> Cost:
        """The cost of measuring one cluster, with its ``dense`` U or with its states alone."""
        size, values = self.configurations, 16 * len(self.times.finite) * self.n_values
        return Cost(80 * size * (self.times.at_once + dense * size) + 3 * values, 2 * values)


class Probe(eqx.Module):
    """The observables that some clusters measure, with their tables for the basis of those."""

    functions: tuple[Callable[[Solution, PyTree], Array], ...] = eqx.field(static=True)
    tables: list[PyTree]
    digits: Int[np.ndarray, "site configuration"]
    z: tuple[float, ...] = eqx.field(static=True)
    """Z in each state of a site."""
    times: Times
    n_values: int = eqx.field(static=True)
    """The number of values that all the observables give at one time."""

    @classmethod
    def of(cls, groups: Sequence[tuple[Observable, Group]], basis: Space, times: Times) -> "Probe":
        functions = tuple(observable.on_cluster for observable, _ in groups)
        tables = [observable.tables(basis, group.rows) for observable, group in groups]
        n_values = Outline.of(groups, basis, times).n_values
        return cls(functions, tables, basis.digits(), tuple(basis.z.tolist()), times, n_values)

    def in_sector(self, configurations: Int[Array, " member"]) -> "Probe":
        return dataclasses.replace(self, digits=self.digits[:, configurations])

    def at(self, times: Times) -> "Probe":
        return dataclasses.replace(self, times=times)

    def with_times_filled_up(self) -> "Probe":
        """This probe for known times, in a row whose length other numbers of times share."""
        only_means = not any(isinstance(x, TablesWithWorkspace) for x in self.tables)
        cheap = only_means and self.digits.shape[-1] <= _CHEAP_SIZE
        return self.at(self.times.filled_up(cheap))

    def _measure(self, real: np.dtype, times: Times, **solved: PyTree) -> Values:
        solution = Solution(of_each_state(np.array(self.z, real), self.digits), times, **solved)  # type: ignore[arg-type]
        pairs = zip(self.functions, self.tables, strict=True)
        return [function(solution, tables) for function, tables in pairs]

    def of_states(self, states: Inexact[Array, "time configuration"]) -> Values:
        """The values in the state of each time."""
        return self._measure(states.real.dtype, self.times, states=states)

    def of_levels(self, levels: Eigensystem, amplitudes: Amplitudes) -> Values:
        """The values after a quench from ``amplitudes``, or at infinite temperature."""
        real = levels.energies.dtype
        if amplitudes is None:
            return self._measure(real, self.times, levels=levels)
        start = product_state(amplitudes, self.digits)
        late = None if self.times.infinite is None else levels.dephased(start)

        def at(times: Times) -> Values:
            states = levels.evolved(start, times.finite)
            return self._measure(real, times, levels=levels, states=states, late=late)

        return self.times.in_blocks(at)

    def of_two_periods(
        self, levels: Eigensystem, first: Inexact[Array, "row column"], amplitudes: Amplitudes
    ) -> Values:
        """The values under two periods in turn, from the levels of both and the ``first`` one."""
        assert amplitudes is not None
        start = product_state(amplitudes, self.digits)
        late = None
        if self.times.infinite is not None:  # half of all periods are even, and half are odd
            even = levels.dephased(start)
            late = jnp.concatenate([even, product(even, first.T)]) * 0.5**0.5

        def at(times: Times) -> Values:
            doubles, odd = jnp.divmod(times.finite, 2)
            states = levels.evolved(start, doubles)
            states = jnp.where(odd[:, None] == 1, product(states, first.T), states)
            return self._measure(levels.energies.dtype, times, states=states, late=late)

        return self.times.in_blocks(at)

    def cost(self, dense: bool) -> Cost:
        """The cost of measuring one cluster, with its ``dense`` U or with its states alone."""
        workspace = sum(
            x.bytes_per_state() for x in self.tables if isinstance(x, TablesWithWorkspace)
        )
        cost = Outline(self.digits.shape[-1], self.times, self.n_values).cost(dense)
        return cost._replace(work=cost.work + self.times.at_once * workspace)
