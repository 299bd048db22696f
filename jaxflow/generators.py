"""Generators: which way a flow rotates.

Each gives eta_uv = H_uv g(d, |H_uv|^2) for u < v, with d = H_uu - H_vv, and serves every scheme.
"""

import abc
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.batches.arrays import Shared, spread
from jaxflow.support.arguments import choice, finite_array, is_traced

T = TypeVar("T")


class Generator(Shared):
    """The base class of generators, which choose the direction of the flow dH/dl = [eta, H].

    A generator is a function g. It gives eta_uv = H_uv g(d, |H_uv|^2) for u < v, where
    d = H_uu - H_vv. To define your own, subclass this and write ``__call__``. Array fields are
    parameters, open to ``jax.grad``. All realizations share them, unless ``batch_shape`` names
    leading axes that they all have. Then ``__call__`` is given one of each.

    Examples:
        >>> class Saturating(jf.Generator):
        ...     def __call__(self, d, weight):
        ...         return d / (1 + jnp.abs(d))
        >>> float(jf.eta([[3.0, 1.0], [1.0, 0.0]], Saturating())[0, 1])
        0.75
    """

    local: ClassVar[bool] = True
    """Whether g is odd in d. Only then is the flow blind to the order of the configurations."""

    power: ClassVar[int | None] = None
    """p if g = d^p exactly, which lets a scheme use its algebraic shortcuts."""

    def suits_capped(self) -> bool:
        """Whether turning each pair as if it were alone is known to give this flow's labels."""
        return False

    def is_singular(self) -> bool:
        """Whether g is known to diverge at d = 0."""
        return False

    @abc.abstractmethod
    def __call__(self, d: Array, weight: Array) -> Array:
        """g, element by element, from d = H_uu - H_vv and weight = |H_uv|^2."""


class Toda(Generator):
    """Toda's generator, eta_uv = H_uv for u < v (Eq. etatoda).

    Its flow keeps the band of a matrix, and sorts the diagonal in descending order. So it does not
    keep the labels of the configurations, and does not suit l-bits.

    Examples:
        >>> float(jf.eta([[3.0, 0.5], [0.5, 1.0]], jf.Toda())[0, 1])
        0.5
    """

    local: ClassVar[bool] = False
    power: ClassVar[int | None] = 0

    def __call__(self, d: Array, weight: Array) -> Array:
        return jnp.ones_like(d)


class Wegner(Generator):
    """Wegner's generator, eta_uv = d H_uv with d = H_uu - H_vv (Eq. etawegnernk).

    It is the default. An element decays at the rate d^2, so those between distant levels go first.
    The flow stalls where coupled levels have d = 0.

    Examples:
        >>> float(jf.eta([[3.0, 0.5], [0.5, 1.0]], jf.Wegner())[0, 1])
        1.0
    """

    power: ClassVar[int | None] = 1

    def suits_capped(self) -> bool:
        return True

    def __call__(self, d: Array, weight: Array) -> Array:
        return d


class White(Generator):
    """White's generator, eta_uv = H_uv / d with d = H_uu - H_vv (Eq. etawhitenk).

    All elements decay at the same rate, so that I2_off falls as exp(-2 l).

    Args:
        regulator: An energy r that replaces 1 / d by d / (d^2 + r^2). Without it, a coupled pair
            with d = 0 ends the flow with the status ``SINGULAR``. An array gives a batch of flows.

    Examples:
        >>> float(jf.eta([[3.0, 0.5], [0.5, 1.0]], jf.White())[0, 1])
        0.25
    """

    regulator: Array | None

    def __init__(self, regulator: Any = None) -> None:
        self.regulator = None if regulator is None else _parameter("regulator", regulator, low=0)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.regulator)  # type: ignore[arg-type]

    def suits_capped(self) -> bool:
        return self.regulator is not None

    def is_singular(self) -> bool:
        return not is_traced(self) and not np.all(np.asarray(self.regulator))

    def __call__(self, d: Array, weight: Array) -> Array:
        denominator = d**2 if self.regulator is None else d**2 + self.regulator**2
        return jnp.where((denominator == 0) & (weight > 0), jnp.inf, _ratio(d, denominator))


class Sign(Generator):
    """The sign generator, eta_uv = sgn(d) H_uv with d = H_uu - H_vv (Eq. etasgnnk).

    An element decays at the rate |d|, which lies between Wegner's rate and White's.

    Examples:
        >>> float(jf.eta([[1.0, 0.5], [0.5, 3.0]], jf.Sign())[0, 1])
        -0.5
    """

    def suits_capped(self) -> bool:
        return True

    def __call__(self, d: Array, weight: Array) -> Array:
        return jnp.sign(d)


class Tangent(Generator):
    """The generator of Savitz and Refael, eta_uv = d H_uv / (d^2 + 4 |H_uv|^2).

    Here d = H_uu - H_vv. It acts like White's between distant levels, but |eta_uv| never exceeds
    1/4, so it does not diverge at a resonance.

    Examples:
        >>> float(jf.eta([[3.0, 1.0], [1.0, 1.0]], jf.Tangent())[0, 1])
        0.25
    """

    def suits_capped(self) -> bool:
        return True

    def __call__(self, d: Array, weight: Array) -> Array:
        return _ratio(d, d**2 + 4 * weight)


class PowerLaw(Generator):
    """The family of generators eta_uv = g H_uv, with g = d (d^2 + r^2)^((alpha - 1) / 2).

    Here d = H_uu - H_vv. Away from d = 0, g is sgn(d) |d|^alpha.

    Args:
        alpha: 1 gives Wegner, 0 the sign generator, and -1 White. An array gives a batch of flows.
        regulator: The energy r below which g is linear in d. It makes the flow smooth, and
            differentiable in ``alpha``, where levels cross.

    Examples:
        >>> round(float(jf.eta([[4.0, 1.0], [1.0, 0.0]], jf.PowerLaw(0.5))[0, 1]), 6)
        2.0
    """

    alpha: Array
    regulator: Array

    def __init__(self, alpha: Any, regulator: Any = 0.0) -> None:
        alpha, regulator = _parameter("alpha", alpha), _parameter("regulator", regulator, low=0)
        shape = _common_shape("alpha", alpha.shape, "regulator", regulator.shape)
        self.alpha = spread(alpha, alpha.ndim, shape)
        self.regulator = spread(regulator, regulator.ndim, shape)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.alpha)

    def suits_capped(self) -> bool:
        return not self.is_singular()

    def is_singular(self) -> bool:
        if is_traced(self):
            return False
        return bool(np.any((np.asarray(self.alpha) < 0) & (np.asarray(self.regulator) == 0)))

    def __call__(self, d: Array, weight: Array) -> Array:
        square = d**2 + self.regulator**2
        zero = square == 0
        slope = jnp.exp((self.alpha - 1) / 2 * jnp.log(jnp.where(zero, 1, square)))
        g = d * jnp.where(zero, self.alpha == 1, slope)
        return jnp.where(zero & (self.alpha < 0) & (weight > 0), jnp.inf, g)


class OddFunction(Generator):
    """g = f(d) for a function or equinox module of the user's (Eq. etaf)."""

    f: Callable[[Array], Array]

    def __call__(self, d: Array, weight: Array) -> Array:
        return self.f(d)


class _Enclosing(Generator):
    """A generator that closes over traced values, with those as leaves that the solver can see."""

    converted: Callable[[Array, Array], Array]

    def __call__(self, d: Array, weight: Array) -> Array:
        columns = (jnp.broadcast_to(x, d.shape).reshape(-1, 1).astype(float) for x in (d, weight))
        return jax.vmap(self.converted)(*columns).reshape(d.shape)


class _EnclosingAndSorting(_Enclosing):
    local: ClassVar[bool] = False


GENERATORS: dict[str, type[Generator]] = {
    "toda": Toda,
    "wegner": Wegner,
    "white": White,
    "sign": Sign,
    "tangent": Tangent,
    "powerlaw": PowerLaw,
}
SPELLINGS = "wegner, toda, white[:REGULATOR], sign, tangent or powerlaw:ALPHA[,REGULATOR]"

GeneratorLike = str | Generator | Callable[[Array], Array]

_SCHEME_NAMES = ("closed", "span", "exact", "truncated", "windows", "clusters", "auto")
"""Schemes import this module, so it cannot ask them. A test keeps the two lists equal."""


def _refuse_scheme(value: Any) -> None:
    """The scheme follows the generator in ``flow``, and is easily put in its place."""
    if isinstance(value, str):
        is_scheme, text = value.partition(":")[0].strip().lower() in _SCHEME_NAMES, repr(value)
    else:
        kind = value if isinstance(value, type) else type(value)
        is_scheme = any(base.__module__ == "jaxflow.schemes.base" for base in kind.__mro__)
        text = f"{kind.__name__}(...)" if kind is value or not is_scheme else repr(value)
    if is_scheme:
        raise ValueError(
            f"generator must be {SPELLINGS}, but was given a scheme; for a chain, pass "
            f"scheme={text}."
        )


def as_generator(generator: GeneratorLike) -> Generator:
    """The generator that a name, an object or an odd function f(d) stands for."""
    if isinstance(generator, Generator):
        is_known = isinstance(generator, _Enclosing) or is_built_in(generator)
        return generator if is_known else _checked(generator)
    _refuse_scheme(generator)
    if isinstance(generator, type):
        raise ValueError(f"generator is a class; pass an instance, {generator.__name__}().")
    if callable(generator):
        # A Partial keeps a plain function out of the leaves, so results can leave jax.jit.
        is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(generator))
        is_module = isinstance(generator, eqx.Module | jax.tree_util.Partial)
        wrap = is_leaf and not is_module
        return _checked(OddFunction(jax.tree_util.Partial(generator) if wrap else generator))
    name, _, rest = generator.partition(":") if isinstance(generator, str) else (generator, "", "")
    kind: Any = choice("generator", name, GENERATORS)
    try:
        numbers = [float(word) for word in rest.split(",")] if rest else []
        inspect.signature(kind).bind(*numbers)
    except (TypeError, ValueError):
        raise ValueError(f"generator must be {SPELLINGS}; got {generator!r}.") from None
    return kind(*numbers)


def in_one_batch(
    models: T, batch_shape: tuple[int, ...], generator: Generator
) -> tuple[T, Generator]:
    """``models`` and a generator that has a batch of its own, broadcast against each other."""
    if not (own := generator.batch_shape):
        return models, generator
    shape = _common_shape("the generator's parameters", own, "the realizations", batch_shape)
    return spread(models, len(batch_shape), shape), spread(generator, len(own), shape)


def single_generator(generator: GeneratorLike, who: str) -> Generator:
    """``as_generator``, for a function ``who`` that takes no batch of generators."""
    chosen = as_generator(generator)
    if chosen.batch_shape:
        raise ValueError(
            f"generator has parameters of shape {chosen.batch_shape}, but {who} takes one "
            "generator; call it for each."
        )
    return chosen


def _common_shape(
    name: str, shape: tuple[int, ...], other_name: str, other: tuple[int, ...]
) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(shape, other)
    except ValueError:
        raise ValueError(
            f"The shape {shape} of {name} and the shape {other} of {other_name} do not broadcast; "
            "for every combination give the first a further axis, as in values[:, None]."
        ) from None


def is_built_in(generator: Generator) -> bool:
    return type(generator) in GENERATORS.values()


def name_of(generator: Generator) -> str | None:
    """The text that ``as_generator`` turns back into ``generator``, if it is one of ours."""
    if not is_built_in(generator) or generator.batch_shape:
        return None
    values = [getattr(generator, field.name) for field in dataclasses.fields(generator)]
    words = ",".join(repr(float(value)) for value in values if value is not None)
    return type(generator).__name__.lower() + (f":{words}" if words else "")


@eqx.filter_jit
def _probe(generator: Generator) -> tuple[Array, Array]:
    d = jnp.array([[1.0], [-1.0]]) * jnp.array([0.013, 0.31, 1.0, 2.7, 19.0])
    return d, generator(d, jnp.full_like(d, 0.2))


def _checked(generator: Generator) -> Generator:
    """The user's ``generator``, if it acts element by element and is as odd as it claims."""
    first = (0,) * len(generator.batch_shape)
    with jax.ensure_compile_time_eval():
        d, g = _probe(jax.tree.map(lambda x: x[first], generator) if first else generator)
    if np.shape(g) != d.shape or jnp.iscomplexobj(g):
        raise ValueError(
            f"generator must return one real number for each element of d, but gave shape "
            f"{np.shape(g)} for shape {d.shape}; for a network on scalars, use jnp.vectorize."
        )
    if is_traced(g):
        return generator if first else _with_closure_as_leaves(generator)
    if generator.local:
        forth, back = np.asarray(g, float)
        wrong = np.abs(forth + back) > 1e-5 * np.abs(forth - back)
        if wrong.any():
            k, x = np.argmax(wrong), np.asarray(d)[0, np.argmax(wrong)]
            raise ValueError(
                f"generator must be odd in d, but g({x:.3g}) = {forth[k]:.3g} and g({-x:.3g}) = "
                f"{back[k]:.3g}; use (f(d) - f(-d)) / 2, or subclass Generator with local = False."
            )
    return generator


def _with_closure_as_leaves(generator: Generator) -> Generator:
    one = jax.ShapeDtypeStruct((1,), jax.dtypes.canonicalize_dtype(float))
    converted = eqx.filter_closure_convert(lambda d, weight: generator(d, weight), one, one)
    own = {id(leaf) for leaf in jax.tree.leaves(generator)}
    if not is_traced([leaf for leaf in jax.tree.leaves(converted) if id(leaf) not in own]):
        return generator
    return (_Enclosing if generator.local else _EnclosingAndSorting)(converted)


def evaluate(generator: Generator, d: Array, weight: Array) -> Array:
    """g in the precision of ``d``, whatever that of the generator's parameters."""
    return jnp.asarray(generator(d, weight)).astype(d.dtype)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, with value and gradient 0 where the denominator vanishes."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def _parameter(name: str, value: Any, low: float = -np.inf) -> Array:
    array = finite_array(name, value)
    if not is_traced(array) and np.any(np.asarray(array) < low):
        raise ValueError(f"{name} must be at least {low}, got {value}.")
    return array
