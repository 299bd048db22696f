"""The paper's closed flow (Eq. flotjtoda and flothdiagtoda), pointwise on configurations.

For each edge u < v that one of the model's terms flips, with d = E_u - E_v and J^2 = |H_uv|^2:

    dE_u/dl += 2 J^2 g        dE_v/dl -= 2 J^2 g        dJ/dl = -J d g

That is all of [eta, H] on those edges, unless two of the model's flips make a third, as two hops to
neighbours make one to a second neighbour. Then the equations of ``Span`` add the paths through it.
"""

import functools
import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.generators import Generator, GeneratorLike, evaluate, single_generator
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.on_edges import EdgeHamiltonian
from jaxflow.models.base import Model, Regime
from jaxflow.models.static import StaticModel, check_static
from jaxflow.schemes.base import Defaults, Direct, Footprint, Scheme, device_tables
from jaxflow.schemes.equations import (
    EdgeEquation,
    EdgeValues,
    FlowEquation,
    State,
    centred_elements,
)
from jaxflow.schemes.span import Span, SpanEquation, SpanTables, pack_edges
from jaxflow.spins.basis import size_of_vector
from jaxflow.spins.edges import Edges
from jaxflow.spins.ranges import count_own_triangles, triangles
from jaxflow.spins.space import Listing, Space
from jaxflow.support.machine import require_memory
from jaxflow.support.matrices import rms, squared
from jaxflow.support.pairs import Pairs, round_off_of


def closed_equations(
    generator: Generator, edges: Edges, energies: Array, weight: Array
) -> tuple[Array, Array]:
    """dE/dl and d ln J / dl, given weight = J^2."""
    d = edges.difference(energies)
    g = evaluate(generator, d, weight)
    return 2 * edges.divergence(energies.size, weight * g), -d * g


@functools.lru_cache(maxsize=32)
def _has_triangles(basis: Space) -> bool:
    """An XXZ chain keeps to the paper's equations, even on a ring of three."""
    return not basis.is_chain and any(basis.flip_triples())


def rhs(H: Model, generator: GeneratorLike = "wegner") -> Hamiltonian:
    """The right-hand side dH/dl = [eta, H] of the flow, less the terms that ``Closed`` drops.

    For Toda's generator these are Eq. hldiagflowcoef and jtodacoef. It is a pure function.
    Under ``jax.jit`` pass the generator as an object, or its name as static.

    Args:
        H: A model, or the ``hamiltonian`` of a closed flow, with any leading axes.
        generator: A name, a ``Generator`` or an odd function f(d).

    Returns:
        The form of ``result.hamiltonian``: for an XXZ chain a ``RunningHamiltonian``, and
        otherwise one with ``energies``, ``hoppings`` and ``to_matrix()``.

    Examples:
        >>> pair = jf.XXZChain([1.0, 0.0], J=0.5, Jzz=0.0)
        >>> jf.rhs(pair).couplings.tolist()  # dJ/dl = -d^2 J, with d = 2
        [[-2.0]]
    """
    H = check_static(H)
    H.basis.require_spins("rhs", "use eta, which gives the generator as a matrix")
    chosen, basis = single_generator(generator, "rhs"), H.basis
    require_memory(
        4 * math.prod(H.batch_shape) * Closed().footprint(chosen, basis).work,
        f"dH/dl of {basis.n_sites} sites",
        basis.fewer_sites(size_of_vector),
    )
    tables = device_tables(Closed(), Generator, basis)
    listing = tables.own if isinstance(tables, SpanTables) else tables

    def one(energies: Array, J: Array) -> tuple[Array, Array]:
        if isinstance(tables, SpanTables):
            unit = jnp.ones((), energies.dtype)
            return SpanEquation(chosen, unit, tables, 0 * unit, basis, None).field((energies, J))
        dE, rate = closed_equations(chosen, listing.edges, energies, squared(J))
        return dE, J * rate

    values = H.energies_of(basis, listing.spins), H.hoppings_of(basis, listing)
    rates = jnp.vectorize(one, signature="(d),(e)->(d),(e)")(*values)
    return EdgeHamiltonian(basis, *rates).public()


class LogarithmicEquation(EdgeEquation):
    """The state is (E, x) with J = J(0) exp(x), in which Wegner's decay is not stiff."""

    edges: Edges
    J0: Array
    ceiling: Array
    """A bound on J^2 from the conservation of I2, which only a rejected step can pass."""
    offsets: Array
    basis: Space = eqx.field(static=True)

    def start(self, energies: Array) -> State:
        return energies, jnp.zeros(self.edges.u.shape, energies.dtype)

    def exponent(self, y: State) -> Array:
        return y[1]

    def weight(self, y: State) -> Array:
        return jnp.minimum(squared(self.J0) * bounded_exp(2 * self.exponent(y)), self.ceiling)

    def hoppings(self, y: State) -> Array:
        return self.J0 * bounded_exp(self.exponent(y))

    def field(self, y: State) -> State:
        return closed_equations(self.generator, self.edges, y[0], self.weight(y))

    def values(self, y: State) -> EdgeValues:
        J = self.hoppings(y)
        J = jnp.where(squared(J) > self.ceiling, jnp.sqrt(self.ceiling), J)
        g = evaluate(self.generator, self.edges.difference(y[0]), squared(J))
        return EdgeValues(y[0], J, J * g)

    def i2_off(self, y: State) -> Array:
        return jnp.sum(self.weight(y))

    def pairs(self, y: State) -> Pairs:
        return Pairs(self.edges.difference(y[0]), self.hoppings(y), round_off_of(y[0], self.scale))

    def weakest_flip(self, y0: State) -> Array:
        return jnp.min(jnp.abs(self.J0), initial=jnp.inf)

    def error(self, y0: State, y1: State, error: State, rtol: Array, atol: Array) -> Array:
        of_energies = super().error(y0[0], y1[0], error[0], rtol, atol)
        return jnp.maximum(of_energies, self._exponent_error(y0, y1, error[1], rtol, atol))

    def _exponent_error(self, y0: State, y1: State, dx: Array, rtol: Array, atol: Array) -> Array:
        # The error of J, not of x: edges that have died do not hold the step back.
        weight = self.weight(y1)
        relative = weight / ((atol * self.scale) ** 2 + rtol**2 * weight)
        return jnp.sqrt(jnp.sum(dx**2 * relative) / max(dx.size, 1))

    def unpack(self, y: State) -> EdgeHamiltonian:
        return EdgeHamiltonian(self.basis, y[0] + self.offsets, self.hoppings(y))


def bounded_exp(x: Array) -> Array:
    """exp(x), short of overflow: where J(0) = 0 nothing bounds x, and 0 * inf must not arise."""
    return jnp.exp(jnp.minimum(x, 0.4 * math.log(jnp.finfo(x.dtype).max)))


class PotentialEquation(LogarithmicEquation):
    """For g = 1, x = q_v - q_u with dq/dl = E: the state is two numbers a configuration."""

    def start(self, energies: Array) -> State:
        return energies, jnp.zeros_like(energies)

    def exponent(self, y: State) -> Array:
        return -self.edges.difference(y[1])

    def field(self, y: State) -> State:
        return super().field(y)[0], y[0]

    def _exponent_error(self, y0: State, y1: State, dx: Array, rtol: Array, atol: Array) -> Array:
        # Toda's small couplings grow again, so all of them need their relative accuracy.
        return rms(dx / (atol + rtol * jnp.abs(y1[1] - y0[1])))


class Closed(Direct):
    """The default scheme of ``flow``: it keeps any diagonal part, and only the model's own flips.

    This is the paper's ansatz (Eq. htoda). Each flip has an amplitude for every configuration; in
    an XXZ chain the flips exchange neighbours. All other elements of [eta, H] are dropped, so the
    result is approximate, and best at strong disorder. The cost grows as N 2^N.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Closed())
        >>> result.is_exact
        False
        >>> print(f"{jf.spectrum_error(result):.0e}")
        1e-01
    """

    is_exact_if_free: ClassVar[bool] = True

    def reference(self, basis: Space) -> Scheme:
        return Span(2).reference(basis)

    def is_exact(self, basis: Space) -> bool:
        return basis.n_sites == 2 and basis.conserving

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        return Span(2).limits(basis, regime)

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return Defaults("exponential" if _has_triangles(basis) else "runge-kutta")

    def footprint(self, generator: Generator, basis: Space) -> Footprint:
        state = basis.size + basis.n_edges
        if _has_triangles(basis):
            return Footprint(work=30 * state + 12 * count_own_triangles(basis), result=state)
        return Footprint(work=20 * state, result=state)

    def tables(self, generator: type[Generator], basis: Space) -> Listing | SpanTables:
        own = basis.listing()
        if not _has_triangles(basis):
            return own
        sides = tuple(triangles(own.edges, basis.size))
        each = np.arange(basis.n_edges, dtype=np.int32)
        return SpanTables(own, own.edges, sides, each)

    def pack(
        self, model: StaticModel, generator: Generator, basis: Space, tables: Listing | SpanTables
    ) -> tuple[FlowEquation, State]:
        if isinstance(tables, SpanTables):
            return pack_edges(model, generator, basis, tables, None)
        energies, J0, offsets, scale = centred_elements(model, basis, tables)
        ceiling = 4.0 * (basis.size * basis.n_sites + basis.n_edges) * scale**2
        kind = PotentialEquation if generator.power == 0 else LogarithmicEquation
        system = kind(generator, scale, tables.edges, J0, ceiling, offsets, basis)
        return system, system.start(energies)
