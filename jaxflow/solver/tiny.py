"""Many tiny blocks, which take the steps of the scheduled flow side by side.

One block of a few rows leaves the vector registers empty. So a group of them is laid out with the
batch last, as in ``support/lanes.py``. A group ends with its slowest block, and is therefore short.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxflow.batches.arrays import (
    as_array,
    for_batch,
    is_shared,
    library,
    padded_slice,
    plain,
    reshaped,
)
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.batches.programs import LightlyOptimized
from jaxflow.generators import Generator, evaluate
from jaxflow.solver.ends import BlockEnd, Goal
from jaxflow.solver.integrate import Plan
from jaxflow.solver.scheduled import Scheduled
from jaxflow.support.arguments import is_traced

Blocks = Inexact[Array, "*batch row column"]

LARGEST_TINY = 12
"""The side up to which blocks flow sooner side by side than one after the other."""
_FEWEST_LANES = 16
_ELEMENTS = 1024
"""The smallest blocks get more lanes, until a group holds about this many elements."""


def are_tiny(blocks: Blocks, goals: Goal, plan: Plan) -> bool:
    """Whether these blocks flow side by side. It never depends on how many they are."""
    is_scheduled = isinstance(plan.solver, Scheduled)
    return is_scheduled and goals.form.has_lanes and blocks.shape[-1] <= LARGEST_TINY


class _InLanes(Generator):
    """A batch of generators, of which each acts on its own lane."""

    generators: Generator

    @property
    def power(self) -> int | None:  # type: ignore[override]
        return self.generators.power

    def __call__(self, d: Array, weight: Array) -> Array:
        return jax.vmap(evaluate, (0, -1, -1), -1)(self.generators, d[None], weight[None])[0]


def _one_group(
    shared: tuple[Generator | None, Plan], item: tuple[Blocks, Goal, Generator | None]
) -> BlockEnd:
    (common, plan), (blocks, goals, own) = shared, item
    generator = common if own is None else _InLanes(own)
    assert generator is not None and isinstance(plan.solver, Scheduled)
    H = jnp.moveaxis(blocks, 0, -1)
    end = plan.solver.diagonalize_in_lanes(H, generator, goals, plan.max_steps)
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), end)


def flow_side_by_side(
    blocks: Blocks, goals: Goal, generator: Generator, plan: Plan, cost: Cost, progress: bool
) -> BlockEnd:
    """The end of each of the ``blocks``, of which each has this ``cost``."""
    batch = blocks.shape[:-2]
    count = math.prod(batch)
    lanes = _FEWEST_LANES * max(_ELEMENTS // (_FEWEST_LANES * blocks.shape[-1] ** 2), 1)
    common, own = (generator, None) if is_shared(generator) else (None, for_batch(generator, batch))
    if is_traced(blocks, goals):  # that program is compiled for its count anyway
        lanes = max(min(lanes, count), 1)
    groups = -(-count // lanes)
    items = padded_slice(
        reshaped(plain((blocks, goals, own)), len(batch), (count,)), 0, groups * lanes
    )
    grouped = reshaped(items, 1, (groups, lanes))
    of_group = Cost(lanes * cost.work, lanes * cost.kept)
    function = LightlyOptimized(_one_group, has_lanes=True)
    ends = over_batch(function, (common, plan), grouped, (groups,), of_group, progress)

    def in_batch(x: Array) -> Array:
        shape = x.shape[2:]
        flat = library(x).asarray(x).reshape(groups * lanes, *shape)
        return as_array(flat[:count].reshape(batch + shape), like=x)

    return jax.tree.map(in_batch, ends)
