"""What a flow of a chain returns."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import is_traced
from jaxflow.generators import Generator
from jaxflow.models.chain import select
from jaxflow.models.hamiltonian import Hamiltonian, Model
from jaxflow.schemes.base import Scheme
from jaxflow.solver.settings import Settings
from jaxflow.solver.status import Status, describe
from jaxflow.spins.basis import Basis


class Snapshot(eqx.Module):
    """H(l) of a chain at the values ``l``. Every quantity has the leading axes of ``l``."""

    l: Array
    _state: Hamiltonian

    @property
    def basis(self) -> Basis:
        """The configurations kept: ``n_sites``, ``periodic``, ``n_up`` and ``spins()`` (N, D)."""
        return self._state.basis

    @property
    def hamiltonian(self) -> Hamiltonian:
        """H(l); for ``Closed`` a ``RunningHamiltonian``, from which a flow can go on."""
        return self._state.public()

    @property
    def energies(self) -> Array:
        """The diagonal of H(l) by configuration, shape (..., D)."""
        return self._state.energies

    @property
    def spectrum(self) -> Array:
        """The same, sorted."""
        return jnp.sort(self.energies, -1)

    @property
    def i2_diag(self) -> Array:
        """Tr(H_diag^2) / D."""
        return self._state.i2_diag

    @property
    def i2_off(self) -> Array:
        """Tr(H_off^2) / D."""
        return self._state.i2_off

    def energy(self, spins: Any) -> Array:
        """The energy of each configuration in ``spins`` (..., N) of +1 and -1.

        The axes of ``spins`` come after those of the realizations.
        """
        return self._state.energy(spins)

    def coupling(self, sites: Any) -> Array:
        """The coefficient of the product of Z over ``sites`` in the diagonal part."""
        return self._state.coupling(sites)


class Ending(eqx.Module):
    """How each realization ended. ``result[k]`` picks realizations."""

    status: Array
    steps: Array

    @property
    def converged(self) -> Array:
        """Whether each realization reached ``off_tol``."""
        return self.status == Status.CONVERGED

    def __getitem__(self, index: Any) -> Self:
        def is_shared(node: Any) -> bool:
            return isinstance(node, Generator)

        shared, batched = eqx.partition(self, is_shared, is_leaf=is_shared)
        return eqx.combine(shared, select(batched, self.status.shape, index), is_leaf=is_shared)

    def _subject(self) -> str:
        return ""

    def __repr__(self) -> str:
        status = self.status
        if is_traced(status) or not eqx.is_array(status) or status.dtype.kind != "i":
            return eqx.tree_pformat(self)
        steps = np.median(self.steps) if status.size else 0
        return f"{type(self).__name__}({self._subject()}{describe(status)}; median {steps:g} steps)"


class FlowEnding(Ending):
    """The same for a continuous flow, with the options that it was given."""

    settings: Settings = eqx.field(static=True)
    l_max: Array | None
    save_at: Array | None


class FlowResult(FlowEnding, Snapshot):
    """The end of ``flow``. Leading axes are realizations, and ``result[k]`` picks some.

    Attributes:
        l: Where each flow stopped.
        status: Why, as a ``Status``.
        steps: The steps tried, rejected ones included.
        trajectory: A ``Snapshot`` with a further axis for ``save_at``, or None. A flow that
            stopped early repeats its last state there, and ``trajectory.l`` says so.
        model: The Hamiltonian at l = 0.
        generator: As an object.
        scheme: As given.
        settings: The tolerances and the solver, defaults filled in.
        l_max: As given, for each realization, or None. Likewise ``save_at``.
    """

    trajectory: Snapshot | None
    model: Model
    generator: Generator
    scheme: Scheme = eqx.field(static=True)

    @property
    def n_up(self) -> int | None:
        """The sector, or None for all configurations."""
        return self.basis.n_up

    def _subject(self) -> str:
        sector = "all sectors" if self.n_up is None else f"n_up={self.n_up}"
        method = f"{type(self.generator).__name__}, {self.scheme}"
        return f"{self.basis.n_sites} sites, {sector}, {method}: "
