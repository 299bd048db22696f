"""One solved cluster of one realization, as an observable sees it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.observables.local.times import Times
from jaxflow.solver.steppers import unfused
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.matrices import adjoint, product, squared


class Solution(NamedTuple):
    """What ``Observable.on_cluster`` is given. What the observable does not need is None."""

    spins: Float[Array, "site configuration"]
    """Z of each site in each configuration."""
    times: Times
    levels: Eigensystem | None = None
    states: Inexact[Array, "time configuration"] | None = None
    """The state at each time, or each eigenstate."""
    late: Inexact[Array, "level configuration"] | None = None
    """The states of the diagonal ensemble, if some time is infinite."""

    def mean(self, expectation: Callable[[Array], Array]) -> Inexact[Array, "time row"]:
        """``expectation(states)``, a value <psi|A|psi> for each row, also at infinite time."""
        assert self.states is not None
        values = expectation(self.states)
        if self.late is None or self.times.infinite is None:
            return values
        return jnp.where(self.times.infinite[:, None], jnp.sum(expectation(self.late), 0), values)

    @property
    def probabilities(self) -> Float[Array, "time configuration"]:
        return self.mean(squared)


class FreeSolution(NamedTuple):
    """What ``Observable.on_free_cluster`` is given: the levels of one particle, over the sites."""

    levels: Eigensystem
    times: Times
    z: Float[Array, " site"] | None
    """The initial mean of Z on each site, or None at infinite temperature."""

    def _interference(self) -> Inexact[Array, "time level level"]:
        """exp(-i (E_a - E_b) t), or at infinite time whether the two levels are equal."""
        phases = self.levels.phases(self.times.finite)
        # Fused with what follows, each phase would be computed again for each pair of levels.
        phases = unfused(lambda same: same, jnp.isfinite(self.levels.energies[0]))(phases)
        factors = phases[:, :, None] * phases[:, None].conj()
        if self.times.infinite is None:
            return factors
        return jnp.where(self.times.infinite[:, None, None], self.levels.equal_levels(), factors)

    def coherence(
        self, first: Int[Array, " row"], second: Int[Array, " row"] | None = None
    ) -> Inexact[Array, "time row"]:
        """2 <c_second^dagger c_first>, less 1 on the diagonal. Without ``second`` it is <Z>."""
        assert self.z is not None
        U = self.levels.U
        factors = self._interference()
        if second is None and not jnp.iscomplexobj(U):  # the imaginary parts cancel
            factors = factors.real
        among_levels = factors * product(U * self.z, adjoint(U))
        ends = U[:, first if second is None else second]
        values = jnp.sum(U[:, first].conj() * product(among_levels, ends), 1)
        return values.real if second is None else values

    def transfer(
        self, first: Int[Array, " row"], second: Int[Array, " row"]
    ) -> Float[Array, "time row"]:
        """The probability that a particle has gone from the site ``second`` to ``first``."""
        paths = self.levels.U[:, first].conj() * self.levels.U[:, second]
        return jnp.sum(paths * product(self._interference(), paths.conj()), 1).real


def of_each_state(
    values: Inexact[Array | np.ndarray, "*batch state"],
    digits: Int[Array | np.ndarray, "site configuration"],
) -> Inexact[Array, "*batch site configuration"]:
    """The value of each site's state in each configuration, or 0 for a state beyond ``values``.

    The last leading axis of ``values``, if it has any, belongs to the sites.
    """
    chosen = jnp.zeros((), values.dtype)
    for state in range(values.shape[-1]):
        chosen = jnp.where(digits == state, values[..., state, None], chosen)
    return chosen


def product_state(
    amplitudes: Inexact[Array, "*batch site state"],
    digits: Int[Array | np.ndarray, "site configuration"],
) -> Inexact[Array, "*batch configuration"]:
    """The vector of the state that has these amplitudes on each site."""
    return jnp.prod(of_each_state(amplitudes, digits), -2)
