"""A large batch, taken through an observable in pieces of bounded memory."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from tqdm import tqdm

from jaxflow.generators import Generator
from jaxflow.support import machine
from jaxflow.support.arguments import is_traced

_PIECE_BYTES = 1 << 28


def _is_shared(node: Any) -> bool:
    return isinstance(node, Generator)


def in_pieces(
    function: Callable[[Any], Any],
    tree: Any,
    batch_shape: tuple[int, ...],
    bytes_each: int,
    progress: bool = False,
) -> Any:
    """``function`` of ``tree``, whose arrays lead with ``batch_shape``, as do those it returns.

    It is handed batches with one leading axis, all of one size, so that it compiles once.
    """
    count, lead = math.prod(batch_shape), len(batch_shape)
    if not count:
        return function(tree)
    room = machine.memory() // 8
    # A piece has a realization for each core, if there is room at all.
    most = max(min(max(_PIECE_BYTES // bytes_each, machine.cores()), room // bytes_each), 1)
    number = -(-count // most)
    size = -(-count // number)
    rows = np.minimum(np.arange(number * size), count - 1).reshape(number, size)
    shared, batched = eqx.partition(tree, _is_shared, is_leaf=_is_shared)
    traced = is_traced(tree)
    flat = jax.tree.map(
        lambda x: (x if traced else np.asarray(x)).reshape(count, *x.shape[lead:]), batched
    )

    def piece(chosen: Any) -> Any:
        part = jax.tree.map(lambda x: jnp.asarray(x)[chosen] if traced else x[chosen], flat)
        return function(eqx.combine(shared, part, is_leaf=_is_shared))

    if traced and number > 1:
        values = jax.lax.map(jax.checkpoint(piece), rows)
        parts = [jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), values)]
    else:
        bar = tqdm(rows, disable=not progress or number < 2, unit="piece", leave=False)
        parts = [piece(chosen) for chosen in bar]

    def joined(*arrays: Any) -> Any:
        whole = (jnp if is_traced(arrays) else np).concatenate(arrays)
        return jnp.asarray(whole[:count].reshape(batch_shape + whole.shape[1:]))

    return jax.tree.map(joined, *parts)
