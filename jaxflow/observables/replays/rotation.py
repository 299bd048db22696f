"""U(l) and its inverse, applied to states and to operators."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.flows.model_flow import model_job
from jaxflow.hamiltonians.blocks import unblock
from jaxflow.models.base import require_dense_memory
from jaxflow.observables.replays.replay import (
    Carrying,
    replay,
    replay_job,
    replay_request,
    require_one_rotation,
)
from jaxflow.results.endings import blank_failures
from jaxflow.results.model_results import FlowResult, Trajectory, as_flows
from jaxflow.schemes import dense
from jaxflow.schemes.base import Footprint
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.integrate import Outcome, Plan, integrate
from jaxflow.spins.edges import Edges, accumulate, take
from jaxflow.spins.space import Space
from jaxflow.support.arguments import choice, finite_array, integer
from jaxflow.support.machine import at_most, require_memory
from jaxflow.support.matrices import squared

_COLUMNS = 8
"""Vectors that share one flow: enough to hide its cost, and few enough to bound the memory."""


class Rotating(Carrying):
    """Carries vectors (D, columns) by d psi / dl = eta psi."""

    edges: Edges

    def field(self, y: State) -> State:
        (u, v), psi, eta = self.edges, y[1], self.inner.values(y[0]).eta[:, None]
        from_above = accumulate(len(psi), u, eta * take(psi, v))
        from_below = accumulate(len(psi), v, eta.conj() * take(psi, u))
        return self.inner.field(y[0]), from_above - from_below

    def cargo_error(self, cargo: Array, error: Array, rtol: Array, atol: Array) -> Array:
        norm = jnp.sum(squared(cargo))
        return jnp.sqrt(jnp.sum(squared(error)) / jnp.where(norm > 0, norm, 1)) / (atol + rtol)

    def unpack(self, y: State) -> Array:
        return y[1]


def _load_vectors(
    system: Any, y0: State, edges: Edges, groups: Array
) -> tuple[FlowEquation, State]:
    return Rotating(system.generator, system.scale, system, edges), (y0, groups)


def _forwards(system: FlowEquation, y0: State, l_max: Array | None, plan: Plan) -> Outcome:
    one = jax.checkpoint(lambda group: integrate(system, (y0[0], group), l_max, plan))
    outcome = jax.lax.map(one, y0[1])
    return outcome._replace(status=jnp.max(outcome.status))


def _transposed(inputs: tuple[FlowEquation, State, Array | None], plan: Plan) -> Outcome:
    """U^T, as the transpose of the linear map psi -> U psi. The flow itself cannot run back."""
    system, y0, l_max = inputs

    def rotated(psi: Array) -> tuple[Array, Outcome]:
        outcome = integrate(system, (y0[0], psi), l_max, plan.for_reverse_mode())
        return outcome.state, outcome

    # The probe sets the steps, so it must have weight on every configuration.
    probe = jax.random.normal(jax.random.key(0), y0[1].shape[1:], y0[1].dtype)
    _, transpose, outcome = jax.vjp(rotated, probe, has_aux=True)
    return outcome._replace(state=jax.lax.map(lambda group: transpose(group)[0], y0[1]))


_transposed_in_reverse_mode = eqx.filter_custom_vjp(_transposed)


@_transposed_in_reverse_mode.def_fwd
def _(perturbed: Any, inputs: Any, plan: Plan) -> tuple[Outcome, None]:
    return _transposed(inputs, plan), None


@_transposed_in_reverse_mode.def_bwd
def _(residual: None, cotangent: Outcome, perturbed: Any, inputs: Any, plan: Plan) -> Any:
    """<c, U^T x> = <U c, x>, so no reverse pass is needed through the reverse pass."""
    system, (y0, x), l_max = inputs
    c = jnp.zeros_like(x) if cotangent.state is None else cotangent.state

    def forwards(system: FlowEquation, y0: State, l_max: Array | None) -> Array:
        return _forwards(system, (y0, c), l_max, plan).state

    of_x, pull_back = eqx.filter_vjp(forwards, system, y0, l_max)
    of_system, of_y0, of_l_max = pull_back(x)
    return of_system, (of_y0, of_x), of_l_max


def _backwards(system: FlowEquation, y0: State, l_max: Array | None, plan: Plan) -> Outcome:
    run = _transposed_in_reverse_mode if plan.adjoint == "reverse" else _transposed
    return run((system, y0, l_max), plan)


def _unitary_of(state: State) -> Array:
    return state[1]


class Rotation:
    """The U of a result, H(l) = U H U^dagger. Where the flow failed, its values are NaN."""

    def __init__(self, result: FlowResult, what: str, is_matrix: bool = False) -> None:
        self.scheme = require_one_rotation(result, what, "couplings, lbits and dynamics", is_matrix)
        self.result = result
        self.batch = result.status.shape

    def _replay(self, job: Any) -> Array:
        outcome, good = replay(self.result, job, replay_request(self.result))
        return blank_failures(outcome.state, good)

    @functools.cached_property
    def matrix(self) -> Array:
        """U, shape (..., D, D)."""
        result, basis = self.result, self.result.basis
        require_dense_memory(basis, self.batch, result.model.dtype)
        if not self.scheme.is_dense:
            identity = jax.lax.broadcast(jnp.eye(basis.size, dtype=result.model.dtype), self.batch)
            return self.apply(identity).mT
        job = model_job(result.model, result.generator, self.scheme, basis)
        return unblock(basis, self._replay(job._replace(unitary=True, keep=_unitary_of)))

    def apply(self, vectors: Array, inverse: bool = False) -> Array:
        """U or U^dagger on ``vectors`` (..., K, D), which have the result's leading axes."""
        if self.scheme.is_dense:
            return dense.product(vectors, self.matrix.conj() if inverse else self.matrix.mT)
        count, size = vectors.shape[-2:]
        dtype = self.result.model.dtype
        if jnp.iscomplexobj(vectors) and dtype.kind != "c":
            both = self.apply(jnp.concatenate([vectors.real, vectors.imag], -2), inverse)
            return both[..., :count, :] + 1j * both[..., count:, :]
        groups = -(-count // _COLUMNS)
        columns = -(-count // groups)
        padding = [(0, 0)] * len(self.batch) + [(0, groups * columns - count), (0, 0)]
        grouped = jnp.pad(vectors, padding).reshape(*self.batch, groups, columns, size).mT
        edges = self.scheme.graph(self.result.basis)
        extra = Footprint(columns * (20 * size + 4 * len(edges.u)), 2 * groups * columns * size)
        cargo = (grouped.conj() if inverse else grouped).astype(dtype)
        job = replay_job(self.result, _load_vectors, lambda: jax.device_put(edges), cargo, extra)
        rotated = self._replay(job._replace(run=_backwards if inverse else _forwards))
        rotated = rotated.conj() if inverse else rotated  # U^dagger x = conj(U^T conj(x))
        return rotated.mT.reshape(*self.batch, -1, size)[..., :count, :]

    def require_room_for(self, states: int, dtype: np.dtype) -> None:
        """Refuse so many ``states`` in each realization, if they cannot fit."""
        each = 4 * np.dtype(dtype).itemsize * self.result.basis.size * self.result.status.size
        remedy = at_most(states, "states", otherwise="Or split the realizations.")
        require_memory(each * states, f"Rotating {states} states", remedy)

    def apply_to_all(self, vectors: Array, inverse: bool = False) -> Array:
        """U or U^dagger of every realization, on ``vectors`` (..., D) that they all share."""
        self.require_room_for(vectors.size // vectors.shape[-1], vectors.dtype)
        rows = jax.lax.broadcast(vectors.reshape(-1, vectors.shape[-1]), self.batch)
        return self.apply(rows, inverse).reshape(self.batch + vectors.shape)


def rotate_states(result: FlowResult, states: Any, inverse: bool = False) -> Array:
    """Apply the rotation U of a flow, with H(l) = U H U^dagger, to state vectors.

    With a sparse scheme U is never formed: eight real vectors share one more flow, and the inverse
    costs about twice that.

    Args:
        result: A flow by ``Closed``, ``Span``, ``Truncated`` or ``Exact``.
        states: Vectors over the D configurations of ``result.basis``, shape (..., D).
        inverse: Whether to apply U^dagger, which turns a configuration into its eigenstate.

    Returns:
        The rotated vectors, shape (realizations..., ..., D). A realization that failed gives NaN.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> psi = jf.rotate_states(result, np.eye(16)[5], inverse=True)
        >>> np.allclose(result.model.to_matrix() @ psi, result.energies[5] * psi, atol=1e-6)
        True
    """
    rotation = Rotation(result, "rotate_states")
    states = finite_array("states", states, result.l.dtype, complex_ok=True)
    if states.shape[-1:] != (result.basis.size,) or not states.size:
        raise ValueError(f"states has shape {states.shape}; pass (..., {result.basis.size}).")
    return rotation.apply_to_all(states, inverse)


def site_operator(basis: Space, kind: str, site: Any) -> np.ndarray:
    """The matrix of Z, s+ or s- on one site; for fermions 2 n - 1, c^dagger or c."""
    basis.require_spins("An operator that is given by its letter", "pass its matrix")
    letter = choice("operator", kind, {x: x for x in "z+-"})
    site = integer("site", site, 0, basis.n_sites - 1)
    if letter != "z" and basis.n_up is not None:
        raise ValueError(f"operator {kind!r} leaves the sector n_up; flow with n_up=None.")
    targets, factors = basis.action(letter, [site])
    matrix = np.zeros((basis.size, basis.size))
    matrix[targets, np.arange(basis.size)] = factors
    return matrix


def flow_operator(
    result: FlowResult | Trajectory,
    operator: Any,
    site: int | None = None,
    *,
    inverse: bool = False,
) -> Array:
    """An operator in the basis of a flow, A(l) = U A U^dagger.

    It solves dA/dl = [eta, A] (Eq. flowA), as H(l) = U H U^dagger solves dH/dl = [eta, H].

    Args:
        result: A flow by ``Closed``, ``Span``, ``Truncated`` or ``Exact``, or its ``trajectory``.
        operator: ``"z"``, ``"+"`` or ``"-"`` on ``site``, or a matrix (D, D). For fermions
            those are 2 n - 1, c^dagger and c.
        site: The site on which a named operator acts.
        inverse: Whether to give U^dagger A U. For ``"z"`` that is the l-bit tau of the site.

    Returns:
        The matrix for each realization, shape (..., D, D), or for a trajectory
        (..., points, D, D). One that failed gives NaN.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> tau, H = jf.flow_operator(result, "z", 1, inverse=True), result.model.to_matrix()
        >>> np.allclose(tau @ H, H @ tau, atol=1e-6)  # an l-bit is conserved
        True
    """
    result = as_flows(result)
    rotation, basis = Rotation(result, "flow_operator", is_matrix=True), result.basis
    if isinstance(operator, str):
        operator = site_operator(basis, operator, site)
    A = finite_array("operator", operator, result.l.dtype, complex_ok=True)
    if A.shape != (basis.size, basis.size):
        raise ValueError(f"operator has shape {A.shape}; pass ({basis.size}, {basis.size}).")
    U = dense.adjoint(rotation.matrix) if inverse else rotation.matrix
    return dense.product(U, A, dense.adjoint(U))
