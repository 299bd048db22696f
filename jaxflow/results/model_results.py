"""What a flow of a model returns."""

import abc
import dataclasses
import math
from typing import TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, Num

from jaxflow.batches import arrays
from jaxflow.generators import Generator
from jaxflow.hamiltonians.base import Hamiltonian, Terms
from jaxflow.models.base import Model
from jaxflow.results.endings import Ending, FlowEnding, label_of
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.trust import Trust
from jaxflow.solver.settings import Settings
from jaxflow.solver.status import Status
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced

T = TypeVar("T")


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
        return arrays.read_out(lambda H: H.energies, self._state)

    @property
    def spectrum(self) -> Float[Array, "*batch configuration"]:
        """The diagonal of H(l) in ascending order, shape (..., D)."""
        return arrays.read_out(
            lambda levels: arrays.namespace(levels).sort(levels, -1), self.energies
        )

    @property
    def i2_diag(self) -> Float[Array, "*batch"]:
        """Tr(H_diag^2) / D."""
        return arrays.read_out(lambda H: H.i2_diag, self._state)

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        """Tr(H_off^2) / D."""
        return arrays.read_out(lambda H: H.i2_off, self._state)

    def energy(self, spins: object) -> Float[Array, "..."]:
        """The energy of each configuration in ``spins`` (..., N) of +1 and -1.

        The axes of ``spins`` come after those of the realizations.
        """
        return arrays.read_out(Hamiltonian.energy, self._state, spins)

    def coupling(self, sites: object) -> Float[Array, "*batch"]:
        """The coefficient of the product of Z over ``sites`` in the diagonal part."""
        return arrays.read_out(lambda H: H.coupling(sites), self._state)

    def flip(self, plus: object, minus: object = (), z: object = ()) -> Inexact[Array, "*batch"]:
        """The amplitude K of the term K X + h.c. in H(l), where X flips the sites given.

        X is the product of s+ on the sites ``plus``, s- on ``minus`` and Z on ``z``. For fermions
        those are c^dagger, c and 2 n - 1, in the order of their sites. So ``flip(0, 1)`` of an XXZ
        chain starts at its J_0. A term that the scheme drops has the amplitude 0.
        """
        return arrays.read_out(lambda H: H.flip(plus, minus, z), self._state)


class Trajectory(Snapshot):
    """A flow of a model at its saved points, which lie along the last of the leading axes.

    Attributes:
        evaluations: How often the flow had formed a right-hand side by each point.
        status: ``L_MAX`` at a point that the flow reached, and its own status at any later one.
    """

    evaluations: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    model: Model
    generator: Generator
    scheme: Scheme = eqx.field(static=True)
    settings: Settings = eqx.field(static=True)

    def as_flows(self) -> "FlowResult":
        """Each point as a flow of its own, which was meant to stop there."""
        return FlowResult(
            l=self.l,
            _state=self._state,
            status=self.status,
            steps=arrays.read_out(lambda status: 0 * status, self.status),
            evaluations=self.evaluations,
            trajectory=None,
            model=self.model,
            generator=self.generator,
            scheme=self.scheme,
            settings=dataclasses.replace(self.settings, off_tol=0, angle_tol=None),
            l_max=self.l,
            save_at=None,
        )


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
        terms = arrays.plain(self._state).terms()
        return terms._replace(values=arrays.as_array(terms.values, like=self._state))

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
            "model": arrays.plain(model).describe(),
            "flow": method,
        }
        reach = "nothing is dropped" if self.is_exact else "an approximation"
        if trust.distance < math.inf and not basis.qudits:
            reach += f", which resolves couplings up to distance {trust.distance:g}"
        note = "" if trust.calibrated else " (not calibrated for this model)"
        return rows | super().summary() | {"accuracy": reach + note}


class FlowResult(FlowEnding, ModelResult):
    """What ``flow`` returns. Leading axes are realizations, and ``result[k]`` picks some.

    ``energies`` (..., D) is the diagonal of H(l) by configuration, and ``spectrum`` the same in
    ascending order. ``energy(spins)``, ``coupling(sites)`` and ``flip(plus, minus)`` read single
    values.

    Attributes:
        l: Where each flow stopped.
        status: Why it stopped, as a ``Status``.
        steps: The steps tried, rejected ones included.
        evaluations: How often a right-hand side or a rotation was formed, in rejected steps too.
            Of several sectors or clusters, that with the most counts. It is -1 if unknown.
        trajectory: The same read-outs and ``evaluations`` with a further axis for ``save_at``, or
            None. A flow that stopped early repeats its last state, and ``trajectory.l`` says so.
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

    trajectory: Trajectory | None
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

    def with_trajectory(
        self,
        l: Float[Array, "*batch point"],
        state: Hamiltonian,
        evaluations: Int[Array, "*batch point"],
    ) -> "FlowResult":
        """This result with its H(l) at the points of ``save_at``."""
        status = arrays.read_out(
            _status_at_points, self.status, arrays.constant(l), arrays.constant(self.save_at)
        )
        model = arrays.repeated(self.model, self.status.shape, l.shape)
        generator = arrays.for_batch(self.generator, l.shape)
        path = Trajectory(
            l, state, evaluations, status, model, generator, self.scheme, self.settings
        )
        return dataclasses.replace(self, trajectory=path)

    def _limits(self) -> Trust:
        return self.scheme.trust(self.model, self.generator, self.basis)

    def _origin(self) -> tuple[Model, str]:
        return self.model, f"{label_of(self.generator)}, {self.scheme}"

    def _subject(self) -> str:
        sector = "all sectors" if self.n_up is None else f"n_up={self.n_up}"
        method = f"{type(self.generator).__name__}, {self.scheme}"
        return f"{self.basis.n_sites} sites, {sector}, {method}: "


def _status_at_points(
    status: Int[Array, "*batch"],
    l: Float[Array, "*batch point"],
    asked: Float[Array, "*batch point"],
) -> Int[Array, "*batch point"]:
    """A failure spoils only the points that lie beyond it, unless the input itself was at fault."""
    was_reached = (l >= asked) & (status != Status.NONFINITE.value)[..., None]
    return arrays.namespace(status).where(was_reached, Status.L_MAX.value, status[..., None])


def require_result(result: object) -> FlowResult:
    if not isinstance(result, FlowResult):
        raise ValueError(f"result must come from jaxflow.flow, got {type(result).__name__}.")
    return result


def as_flows(source: T | Trajectory) -> T | FlowResult:
    """A trajectory as one flow to each of its points. Anything else stays as it is."""
    return source.as_flows() if isinstance(source, Trajectory) else source
