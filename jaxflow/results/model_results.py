"""What a flow of a model returns."""

import abc
import math

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Num

from jaxflow.batches.arrays import as_array, namespace, plain
from jaxflow.generators import Generator
from jaxflow.hamiltonians.base import Hamiltonian, Terms
from jaxflow.models.base import Model
from jaxflow.results.endings import Ending, FlowEnding, label_of
from jaxflow.results.readouts import read_out
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.trust import Trust
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced


class Snapshot(eqx.Module):
    """H(l) of a model at the values ``l``. Every quantity has the leading axes of ``l``."""

    l: Num[Array, "*batch"]
    _state: Hamiltonian

    @property
    def basis(self) -> Space:
        """The configurations kept: ``n_sites``, ``periodic``, ``n_up`` and ``spins()`` (N, D)."""
        return self._state.basis

    @property
    def hamiltonian(self) -> Hamiltonian:
        """H(l); for ``Closed`` a ``RunningHamiltonian``, from which a flow can go on."""
        return self._state.public()

    @property
    def energies(self) -> Float[Array, "*batch configuration"]:
        """The diagonal of H(l) by configuration, shape (..., D)."""
        return read_out(lambda H: H.energies, self._state)

    @property
    def spectrum(self) -> Float[Array, "*batch configuration"]:
        """The diagonal of H(l) in ascending order, shape (..., D)."""
        return read_out(lambda levels: namespace(levels).sort(levels, -1), self.energies)

    @property
    def i2_diag(self) -> Float[Array, "*batch"]:
        """Tr(H_diag^2) / D."""
        return read_out(lambda H: H.i2_diag, self._state)

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        """Tr(H_off^2) / D."""
        return read_out(lambda H: H.i2_off, self._state)

    def energy(self, spins: object) -> Float[Array, "..."]:
        """The energy of each configuration in ``spins`` (..., N) of +1 and -1.

        The axes of ``spins`` come after those of the realizations.
        """
        return read_out(Hamiltonian.energy, self._state, spins)

    def coupling(self, sites: object) -> Float[Array, "*batch"]:
        """The coefficient of the product of Z over ``sites`` in the diagonal part."""
        return read_out(lambda H: H.coupling(sites), self._state)


class ModelResult(Ending, Snapshot):
    """The base of the results that ``flow`` and ``rotate_spins`` give for a model."""

    @property
    @abc.abstractmethod
    def is_exact(self) -> bool:
        """Whether the method dropped nothing."""

    @abc.abstractmethod
    def _limits(self) -> Trust: ...

    @abc.abstractmethod
    def _origin(self) -> tuple[Model, str]:
        """The model, and the name of the method."""

    def trust(self) -> Trust:
        """Up to which distance and time this result is right."""
        if is_traced(self.l):
            return self._limits()
        squares = np.asarray(self.i2_diag)[np.asarray(self.converged)]
        size = np.sqrt(np.median(squares)) if squares.size else 0
        return self._limits()._replace(noise=10 * np.finfo(squares.dtype).eps * size)

    def terms(self) -> Terms:
        """Every coupling that the scheme holds, with its order and its distance."""
        terms = plain(self._state).terms()
        return terms._replace(values=as_array(terms.values, like=self._state))

    def coupling(self, sites: object) -> Float[Array, "*batch"]:
        """The coefficient of the product of Z over ``sites`` in the diagonal part.

        It warns if they lie further apart than the scheme resolves. It jumps where labels swap, so
        differentiate its disorder average with ``disorder_slope``, not with ``jax.grad``.
        """
        value, sites = super().coupling(sites), self.basis.check_sites(sites)
        if len(sites) > 1:
            self._limits().warn_of_distance(self.basis.lattice.diameter(sites), len(sites))
        return value

    def summary(self) -> dict[str, str]:
        (model, method), basis, trust = self._origin(), self.basis, self._limits()
        sector = "all sectors" if basis.n_up is None else f"n_up = {basis.n_up}"
        rows = {
            "sites": f"{basis.lattice}, {sector}",
            "model": plain(model).describe(),
            "flow": method,
        }
        reach = "nothing is dropped" if self.is_exact else "an approximation"
        if trust.distance < math.inf:
            reach += f", which resolves couplings up to distance {trust.distance:g}"
        note = "" if trust.calibrated else " (not calibrated for this model)"
        return rows | super().summary() | {"accuracy": reach + note}


class FlowResult(FlowEnding, ModelResult):
    """What ``flow`` returns. Leading axes are realizations, and ``result[k]`` picks some.

    ``energies`` (..., D) is the diagonal of H(l) by configuration, and ``spectrum`` the same in
    ascending order. ``energy(spins)`` and ``coupling(sites)`` read single values, at any size.

    Attributes:
        l: Where each flow stopped.
        status: Why it stopped, as a ``Status``.
        steps: The steps tried, rejected ones included.
        trajectory: A ``Snapshot`` with a further axis for ``save_at``, or None. A flow that
            stopped early repeats its last state there, and ``trajectory.l`` says so.
        model: The Hamiltonian at l = 0.
        generator: The ``Generator`` that was used.
        scheme: The scheme that was used.
        settings: The tolerances and the solver, defaults filled in.
        l_max: The limit on l for each realization, or None.
        save_at: The points that were asked for, repeated for each realization, or None.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> np.allclose(result.energy([1, 1, 1, 1]), result.energies[0])
        True
    """

    trajectory: Snapshot | None
    model: Model
    generator: Generator
    scheme: Scheme = eqx.field(static=True)

    @property
    def n_up(self) -> int | None:
        """The sector, or None for all configurations."""
        return self.basis.n_up

    @property
    def is_exact(self) -> bool:
        return self.scheme.is_exact(self.basis)

    def _limits(self) -> Trust:
        return self.scheme.trust(self.model, self.generator, self.basis)

    def _origin(self) -> tuple[Model, str]:
        return self.model, f"{label_of(self.generator)}, {self.scheme}"

    def _subject(self) -> str:
        sector = "all sectors" if self.n_up is None else f"n_up={self.n_up}"
        method = f"{type(self.generator).__name__}, {self.scheme}"
        return f"{self.basis.n_sites} sites, {sector}, {method}: "
