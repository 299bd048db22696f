"""The paper's closed flow (Eq. flotjtoda and flothdiagtoda), pointwise on configurations.

For each edge u < v that exchanges one neighbouring pair, with d = E_u - E_v:

    dE_u/dl += 2 J^2 g        dE_v/dl -= 2 J^2 g        dJ/dl = -J d g
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxflow.generators import Generator, GeneratorLike, as_generator, evaluate
from jaxflow.models.edgewise import EdgeHamiltonian
from jaxflow.models.hamiltonian import Model, Regime
from jaxflow.models.running import RunningHamiltonian, check_model
from jaxflow.schemes.base import (
    EdgeScheme,
    EdgeSystem,
    EdgeValues,
    Footprint,
    Scheme,
    State,
    System,
    chain_scale,
    rms,
    sector_means,
    warn_of_sorting,
)
from jaxflow.schemes.span import Span
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Edges


def closed_equations(
    generator: Generator, edges: Edges, energies: Array, weight: Array
) -> tuple[Array, Array]:
    """dE/dl and d ln J / dl, given weight = J^2."""
    d = edges.difference(energies)
    g = evaluate(generator, d, weight)
    return 2 * edges.divergence(energies.size, weight * g), -d * g


def rhs(H: Model, generator: GeneratorLike = "wegner") -> RunningHamiltonian:
    """dH/dl of the closed flow; for Toda, Eq. hldiagflowcoef and jtodacoef.

    A pure function. Under ``jax.jit`` pass the generator as an object, or its name as static.

    Args:
        H: A ``RunningHamiltonian`` or an ``XXZChain``, with any leading axes.
        generator: A name, a ``Generator`` or an odd function f(d).
    """
    chosen = as_generator(generator)
    if not isinstance(check_model(H), RunningHamiltonian):
        H = RunningHamiltonian.from_chain(H)
    assert isinstance(H, RunningHamiltonian)
    edges = Edges(*map(jnp.asarray, H.basis.edges()))

    def one(energies: Array, J: Array) -> tuple[Array, Array]:
        dE, rate = closed_equations(chosen, edges, energies, J**2)
        return dE, J * rate

    rates = jnp.vectorize(one, signature="(d),(e)->(d),(e)")(H.energies, H.hoppings_of(H.basis))
    return RunningHamiltonian.from_values(H.basis, *rates)


class LogarithmicSystem(EdgeSystem):
    """The state is (E, x) with J = J(0) exp(x), in which Wegner's decay is not stiff."""

    edges: Edges
    J0: Array
    ceiling: Array
    """A bound on J^2 from the conservation of I2, which only a rejected step can pass."""
    offsets: Array
    basis: Basis = eqx.field(static=True)

    def start(self, energies: Array) -> State:
        return energies, jnp.zeros(self.edges.u.shape, energies.dtype)

    def exponent(self, y: State) -> Array:
        return y[1]

    def weight(self, y: State) -> Array:
        return jnp.minimum(self.J0**2 * bounded_exp(2 * self.exponent(y)), self.ceiling)

    def hoppings(self, y: State) -> Array:
        return self.J0 * bounded_exp(self.exponent(y))

    def field(self, y: State) -> State:
        return closed_equations(self.generator, self.edges, y[0], self.weight(y))

    def values(self, y: State) -> EdgeValues:
        J = jnp.clip(self.hoppings(y), -jnp.sqrt(self.ceiling), jnp.sqrt(self.ceiling))
        return EdgeValues(y[0], J, J * evaluate(self.generator, self.edges.difference(y[0]), J**2))

    def i2_off(self, y: State) -> Array:
        return jnp.sum(self.weight(y))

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


class PotentialSystem(LogarithmicSystem):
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


class ClosedTables(NamedTuple):
    spins: Any
    edges: Edges


class Closed(EdgeScheme):
    """The paper's ansatz (Eq. htoda): any diagonal part, and exchanges of neighbours only."""

    def check(self, model: Model, generator: Generator, basis: Basis) -> None:
        warn_of_sorting(model, generator)

    def refined(self) -> Scheme:
        return Span(3)

    def reference(self, basis: Basis) -> Scheme:
        return Span(2).reference(basis)

    def is_exact(self, basis: Basis) -> bool:
        return Span(2).is_exact(basis)

    def limits(self, basis: Basis, regime: Regime) -> tuple[int, float]:
        return Span(2).limits(basis, regime)

    def footprint(self, generator: Generator, basis: Basis) -> Footprint:
        state = basis.size + basis.n_bonds * basis.count(2)
        return Footprint(work=20 * state, result=state)

    def tables(self, generator: type[Generator], basis: Basis) -> ClosedTables:
        return ClosedTables(basis.spins(), Edges(*basis.edges()))

    def pack(
        self, model: Model, generator: Generator, basis: Basis, tables: ClosedTables
    ) -> tuple[System, State]:
        energies, J0 = model.energies_of(basis, tables.spins), model.hoppings_of(basis)
        offsets = sector_means(basis, tables.spins, energies)
        scale = chain_scale(basis, energies - offsets, J0)
        ceiling = 4.0 * basis.size * basis.n_sites * scale**2
        kind = PotentialSystem if generator.power == 0 else LogarithmicSystem
        system = kind(generator, scale, tables.edges, J0, ceiling, offsets, basis)
        return system, system.start(energies - offsets)
