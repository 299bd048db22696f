"""Conversion of the user's arguments, with errors that name the argument and the remedy."""

import math
import numbers
import operator
from collections.abc import Mapping
from typing import SupportsIndex, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Inexact, PyTree

from jaxflow.support.meshes import unsharded

T = TypeVar("T")


def is_traced(*trees: PyTree) -> bool:
    """Whether any value is hidden by ``jit``, ``vmap`` or ``grad``."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_compiling() -> bool:
    """Whether this runs within ``jit``, where JAX hides even what it makes of known values."""
    return is_traced(jnp.zeros(()) + 0)


def unchecked(kind: type[T], **fields: object) -> T:
    """A module built past its constructor: a failed realization's NaN must not refuse a batch."""
    module = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(module, name, value)
    return module


def native(value: PyTree) -> PyTree:
    """``value`` in this machine's byte order, the only one that JAX takes."""
    if isinstance(value, np.ndarray) and not value.dtype.isnative:
        return value.astype(value.dtype.newbyteorder("="))
    return value


def float_dtype(*values: object) -> np.dtype:
    """The precision to work in: the widest one stated, and JAX's default if none is."""
    stated = [
        jnp.finfo(value.dtype).dtype
        for value in map(native, values)
        if isinstance(value, np.ndarray | np.generic | Array)
        and jnp.issubdtype(value.dtype, jnp.inexact)
        and not getattr(value, "weak_type", False)
    ]
    single = bool(stated) and all(dtype.itemsize <= 4 for dtype in stated)
    return jax.dtypes.canonicalize_dtype(np.float32 if single else np.float64)


def finite_array(
    name: str, value: object, dtype: DTypeLike | None = None, *, complex_ok: bool = False
) -> Inexact[Array, "..."]:
    """``value`` as an array of floats, checked as far as it is not traced."""
    dtype = dtype or float_dtype(value)
    try:
        array: PyTree = (
            jnp.asarray(jax.tree.map(native, unsharded(value)))
            if is_traced(value)
            else native(np.asarray(value))
        )
    except (TypeError, ValueError):
        raise ValueError(f"{name} is ragged or not numeric; pass an array of numbers.") from None
    if not (jnp.issubdtype(array.dtype, jnp.number) or array.dtype == bool):
        raise ValueError(f"{name} must hold numbers, got {value!r:.60}; pass a numeric array.")
    if jnp.iscomplexobj(array):
        if not complex_ok:
            raise ValueError(f"{name} must be real, got {array.dtype}; pass its real part.")
        dtype = np.result_type(dtype, np.complex64)
    if is_traced(array):
        return array.astype(dtype)
    with np.errstate(over="ignore"):
        array = array.astype(dtype)  # a copy: JAX may share the memory that it is given
    bad = ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f" at index {index}" if index else ""
        raise ValueError(
            f"{name} must be finite, got {array[index]}{where}; replace or remove that value."
        )
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """``value`` as an int in ``[low, high]``."""
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    if is_traced(value):
        raise ValueError(f"{name} sets a shape and cannot be traced; make it a static argument.")
    try:
        number = None if isinstance(value, bool) else operator.index(cast(SupportsIndex, value))
    except TypeError:
        number = None
    if number is None or number < low or (high is not None and number > high):
        raise ValueError(f"{name} must be an integer {allowed}, got {value!r}.")
    return number


def whole_numbers(name: str, value: object) -> np.ndarray | None:
    """``value`` as an array of integers, or None if it is ragged or holds anything else."""
    if is_traced(value):
        raise ValueError(f"{name} cannot be traced; pass a list or a NumPy array.")
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    is_whole = array.dtype.kind in "biu" or (array.dtype.kind == "f" and np.all(array % 1 == 0))
    return array.astype(int) if is_whole else None


def nonnegative(name: str, value: object) -> float:
    """``value`` as a plain float, finite and at least zero."""
    if is_traced(value):
        raise ValueError(f"{name} cannot be traced; pass a plain number, or make it static.")
    scalar = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    number = cast(float, value)
    if not scalar or np.iscomplexobj(number) or not 0 <= float(number) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, got {value!r}.")
    return float(number)


def choice(name: str, value: object, options: Mapping[str, T]) -> T:
    """The option called ``value``, in any letter case."""
    if isinstance(value, str) and value.lower() in options:
        return options[value.lower()]
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")
