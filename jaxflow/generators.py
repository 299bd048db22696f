"""Generators: which way a flow rotates.

Each gives eta_uv = H_uv g(d, |H_uv|^2) for u < v, with d = H_uu - H_vv, and serves every scheme.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import choice, finite_array, is_traced


class Generator(eqx.Module):
    """Subclass this and write ``__call__``. Array fields are parameters, open to ``jax.grad``."""

    local: ClassVar[bool] = True
    """Whether g is odd in d. Only then is the flow blind to the order of the configurations."""

    power: ClassVar[int | None] = None
    """p if g = d^p exactly, which lets a scheme use its algebraic shortcuts."""

    @abc.abstractmethod
    def __call__(self, d: Array, weight: Array) -> Array:
        """g, element by element, from d = H_uu - H_vv and weight = |H_uv|^2."""


class Toda(Generator):
    """g = 1 (Eq. etatoda). Keeps a band, and sorts the diagonal in descending order."""

    local: ClassVar[bool] = False
    power: ClassVar[int | None] = 0

    def __call__(self, d: Array, weight: Array) -> Array:
        return jnp.ones_like(d)


class Wegner(Generator):
    """g = d (Eq. etawegnernk). Removes large energy differences first; stalls where d = 0."""

    power: ClassVar[int | None] = 1

    def __call__(self, d: Array, weight: Array) -> Array:
        return d


class White(Generator):
    """g = 1 / d (Eq. etawhitenk). I2_off falls as exp(-2 l).

    Args:
        regulator: An energy r that makes g = d / (d^2 + r^2). Without it, a coupled pair with
            d = 0 ends the flow with the status ``SINGULAR``.
    """

    regulator: Array | None

    def __init__(self, regulator: Any = None) -> None:
        self.regulator = None if regulator is None else _parameter("regulator", regulator, low=0)

    def __call__(self, d: Array, weight: Array) -> Array:
        denominator = d**2 if self.regulator is None else d**2 + self.regulator**2
        return jnp.where((denominator == 0) & (weight > 0), jnp.inf, _ratio(d, denominator))


class Sign(Generator):
    """g = sgn d (Eq. etasgnnk)."""

    def __call__(self, d: Array, weight: Array) -> Array:
        return jnp.sign(d)


class Tangent(Generator):
    """g = d / (d^2 + 4 |H_uv|^2) (Savitz and Refael). Like White, with eta bounded by 1/4."""

    def __call__(self, d: Array, weight: Array) -> Array:
        return _ratio(d, d**2 + 4 * weight)


class OddFunction(Generator):
    """g = f(d) for a function or equinox module of the user's (Eq. etaf)."""

    f: Callable[[Array], Array]

    def __call__(self, d: Array, weight: Array) -> Array:
        return self.f(d)


GENERATORS: dict[str, type[Generator]] = {
    "toda": Toda,
    "wegner": Wegner,
    "white": White,
    "sign": Sign,
    "tangent": Tangent,
}

GeneratorLike = str | Generator | Callable[[Array], Array]


def as_generator(generator: GeneratorLike) -> Generator:
    """The generator that a name, an object or an odd function f(d) stands for."""
    if isinstance(generator, Generator):
        return generator
    if isinstance(generator, type):
        raise ValueError(f"generator is a class; pass an instance, {generator.__name__}().")
    if callable(generator):
        # A Partial keeps a plain function out of the leaves, so results can leave jax.jit.
        is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(generator))
        is_module = isinstance(generator, eqx.Module | jax.tree_util.Partial)
        wrap = is_leaf and not is_module
        return OddFunction(jax.tree_util.Partial(generator) if wrap else generator)
    return choice("generator", generator, GENERATORS)()  # type: ignore[abstract]


def evaluate(generator: Generator, d: Array, weight: Array) -> Array:
    """g in the precision of ``d``, whatever that of the generator's parameters."""
    return jnp.asarray(generator(d, weight)).astype(d.dtype)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, with value and gradient 0 where the denominator vanishes."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def _parameter(name: str, value: Any, low: float = -np.inf) -> Array:
    array = finite_array(name, value)
    if array.ndim or (not is_traced(array) and np.asarray(array) < low):
        bound = f" of at least {low}" if np.isfinite(low) else ""
        raise ValueError(f"{name} must be one number{bound}, got {value}.")
    return array
