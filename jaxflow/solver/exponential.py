"""Steppers for stiff flows, in which each element's own decay, exp(-d g l), is taken exactly."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxflow.schemes.dense import DenseEquation, conjugate, identity_like
from jaxflow.schemes.equations import State
from jaxflow.solver.steppers import Stepper, unfused
from jaxflow.support.lapack import inverse
from jaxflow.support.matrices import adjoint, product


class Phi(NamedTuple):
    """phi_0(z) = exp(z) and phi_{k+1}(z) = (phi_k(z) - 1 / k!) / z, for z <= 0."""

    zero: Array
    one: Array
    two: Array
    three: Array

    @classmethod
    def at(cls, z: Array) -> "Phi":
        # The recurrence cancels near zero: there, run it downwards from a Taylor series.
        near = z > -0.5
        small, large = jnp.where(near, z, 0), jnp.where(near, -1, z)
        three = jnp.zeros_like(z)
        for k in range(14, 2, -1):
            three = three * small + 1 / math.factorial(k)
        two = three * small + 0.5
        one = two * small + 1
        upwards = [jnp.exp(large)]
        for k in range(3):
            upwards.append((upwards[-1] - 1 / math.factorial(k)) * (1 / large))
        downwards = (one * small + 1, one, two, three)
        return cls(*(jnp.where(near, a, b) for a, b in zip(downwards, upwards, strict=True)))

    def doubled(self) -> "Phi":
        zero, one, two, three = self
        return Phi(
            zero**2,
            (zero + 1) * one / 2,
            ((zero + 1) * two + one) / 4,
            ((zero + 1) * three + two + one / 2) / 8,
        )


def exponential_step(
    field: Callable[[State], State], decay: State, h: Array, y0: State, slope: State
) -> tuple[State, State]:
    """Krogstad's fourth-order step for dy/dt = -decay y + N(y), and its error.

    The error is the defect of N's interpolant a quarter of the way through. Estimates that reuse
    the nodes 0, 1/2 and 1 cannot see a transient that is over before the midpoint.
    """
    tree = jax.tree.map
    # Growing elements stay in N. The split is arbitrary, so no gradient needs to pass through it.
    decay = tree(lambda k: jnp.maximum(jax.lax.stop_gradient(k), 0), decay)
    quarter = tree(lambda k: Phi.at(-k * h / 4), decay)
    half = tree(lambda _, phi: phi.doubled(), y0, quarter)
    whole = tree(lambda _, phi: phi.doubled(), y0, half)

    def advance(c: float, phis: State, *powers: State) -> State:
        """y after the fraction c of the step, if N - N(y0) = powers[0] s + powers[1] s^2."""

        def leaf(y: Array, f: Array, phi: Phi, *terms: Array) -> Array:
            weights = (c**2 * phi.two, 2 * c**3 * phi.three)
            return y + h * sum(
                (w * p for w, p in zip(weights, terms, strict=False)), c * phi.one * f
            )

        return tree(leaf, y0, slope, phis, *powers)

    def change_of_n(y: State) -> State:
        return tree(lambda f, f0, k, a, a0: f - f0 + k * (a - a0), field(y), slope, decay, y, y0)

    first = change_of_n(advance(0.5, half))
    second = change_of_n(advance(0.5, half, tree(lambda n: 4 * n, first)))
    last = change_of_n(advance(1.0, whole, tree(lambda n: 2 * n, second)))
    linear = tree(lambda a, b, c: 2 * (a + b) - c, first, second, last)
    quadratic = tree(lambda c, p: c - p, last, linear)
    probe = change_of_n(advance(0.25, quarter, linear, quadratic))
    error = tree(
        lambda n, p, q, phi: h * phi.one * (n - p / 4 - q / 16), probe, linear, quadratic, whole
    )
    return advance(1.0, whole, linear, quadratic), error


class Exponential(Stepper):
    """Krogstad's exponential Runge-Kutta solver of fourth order, for stiff flows.

    It writes the flow as dy/dl = -k y + N(y), and takes each element's own decay exp(-k l)
    exactly. So fast decays do not limit its step. Its name as a ``solver`` is ``"exponential"``.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> print(np.round(jf.flow_matrix(A, solver=jf.Exponential()).spectrum, 3))
        [0.255 1.823 3.177 4.745]
    """

    evaluations_in_step: ClassVar[int] = 5

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def advance(
        self, field: Callable[[State], State], h: Array, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        y1, error = exponential_step(field, args.decay(y0), h, y0, carried)
        return y1, error, field(y1)


def cayley(omega: Array) -> Array:
    """(1 - omega / 2)^-1 (1 + omega / 2): unitary for anti-Hermitian omega of any size."""
    one = identity_like(omega)
    return 2 * inverse(one - omega / 2) - one


class Unitary(Exponential):
    """A Lie-group method for dense flows: each step is one exact rotation, H -> C H C^dagger.

    The spectrum is kept to round-off at any step size, and the tolerances only say how closely
    the path is followed. The exponential step is taken for the rotation's Cayley coordinate.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> print(np.round(jf.flow_matrix(A, solver=jf.Unitary()).spectrum, 3))
        [0.255 1.823 3.177 4.745]
    """

    evaluations_at_start: ClassVar[int] = 0

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> None:
        if not isinstance(args.system, DenseEquation):
            raise ValueError(
                "solver 'unitary' needs a dense flow (flow_matrix, or the scheme Exact); "
                "use 'exponential' or 'runge-kutta' here."
            )

    def advance(
        self, field: Callable[[State], State], h: Array, y0: State, carried: Any, args: Any
    ) -> tuple[State, State, Any]:
        H, U = y0

        def eta(H: Array) -> Array:
            return args.system.eta(H) * (1 / args.rate)

        def velocity(omega: Array) -> Array:
            one = identity_like(omega)
            return product(one - omega / 2, eta(conjugate(cayley(omega), H)), one + omega / 2)

        omega, error = exponential_step(
            unfused(velocity, h >= 0), args.decay(y0)[0], h, jnp.zeros_like(H), eta(H)
        )
        C = cayley((omega - adjoint(omega)) / 2)
        # The error is an angle, so that close levels are resolved as well as distant ones.
        # That covers U too, and the steps are the same with it and without.
        rotated, exact = (None, None) if U is None else (product(C, U), jnp.zeros_like(U))
        return (conjugate(C, H), rotated), (error * args.system.scale, exact), None
