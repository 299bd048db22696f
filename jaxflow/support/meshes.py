"""Arrays and calls on a mesh of the user's. jaxflow shares out a batch by itself."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxflow.support import machine


def mesh_of(devices: Sequence[Any]) -> Mesh:
    """The mesh on which jaxflow itself shares out the realizations."""
    return Mesh(np.array(devices), ("realization",))


def is_mesh_set() -> bool:
    """Whether the caller is inside ``jax.set_mesh`` or ``jax.shard_map``."""
    return not jax.sharding.get_abstract_mesh().empty


@contextlib.contextmanager
def outside_mesh() -> Iterator[Mesh | None]:
    """Leave ``jax.set_mesh`` for this block, and give the mesh that was left.

    It gives None if no mesh is set, and under a transformation, where JAX lets none be left.
    """
    mesh = None
    if is_mesh_set():
        with contextlib.suppress(ValueError):
            mesh = jax.sharding.get_mesh()
    with contextlib.nullcontext() if mesh is None else jax.set_mesh(None):
        yield mesh


def _whole(leaf: object) -> object:
    if isinstance(leaf, jax.core.Tracer):
        sharding = jax.typeof(leaf).sharding
        if all(axis is None for axis in sharding.spec):
            return leaf
        return jax.sharding.reshard(leaf, NamedSharding(sharding.mesh, PartitionSpec()))
    if not isinstance(leaf, jax.Array) or not isinstance(leaf.sharding, NamedSharding):
        return leaf
    if leaf.sharding.mesh == mesh_of(machine.devices()):
        return leaf
    devices = leaf.devices()
    # Only an array that comes from the host is free to follow the work to any device.
    with outside_mesh(), jax.ensure_compile_time_eval():
        return jax.device_put(jax.device_get(leaf), devices.pop() if len(devices) == 1 else None)


def unsharded(tree: PyTree) -> PyTree:
    """``tree``, with each array that lies on a mesh of the user's gathered into a whole one."""
    leaves, structure = jax.tree.flatten(tree)
    whole = [_whole(leaf) for leaf in leaves]
    unchanged = all(new is old for new, old in zip(whole, leaves, strict=True))
    return tree if unchanged else jax.tree.unflatten(structure, whole)


def onto(mesh: Mesh | None, tree: PyTree) -> PyTree:
    """``tree``, with each array that is bound to devices copied to all those of ``mesh``."""
    if mesh is None:
        return tree

    def copy(leaf: object) -> object:
        bound = isinstance(leaf, jax.Array) and leaf.committed
        return jax.device_put(leaf, NamedSharding(mesh, PartitionSpec())) if bound else leaf

    return jax.tree.map(copy, tree)
