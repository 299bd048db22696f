"""The diagonal Hamiltonian of a lattice, put together from those of its windows."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.lattice import Sites
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.sparse import SparseHamiltonian
from jaxflow.models.base import Remainder
from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Indices
from jaxflow.spins.products import Catalogue
from jaxflow.spins.space import Space


class WindowHamiltonian(SparseHamiltonian):
    """The diagonal part that ``Windows`` assembles.

    Attributes:
        change: For each window, the root mean square of what its full width added to the narrower
            windows inside it. Resonances show as peaks. On a lattice the windows are listed row by
            row, and the width is that along the first axis on which there are several.
        residual: What stands for I2_off: the same sum over windows, and at least the worst one's.
    """

    change: Float[Array, "*batch window"]
    residual: Float[Array, "*batch"]

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return self.residual

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        return Hamiltonian.to_matrix(self)


class Diagonal(NamedTuple):
    """All that the sum needs of a window."""

    energies: Float[Array, "*batch configuration"]
    i2_off: Float[Array, "*batch"]


def diagonal_of(window: Hamiltonian) -> Diagonal:
    return Diagonal(window.energies, window.i2_off)


def _along(boxes: Boxes) -> Int[np.ndarray, " axis"]:
    """The direction in which ``change`` is measured."""
    scores = (np.array(boxes.counts) > 1) * (1 + (np.array(boxes.sides) > 1))
    return np.eye(len(scores), dtype=int)[np.argmax(scores)]


@functools.lru_cache(maxsize=16)
def needed_boxes(boxes: Boxes) -> tuple[Boxes, ...]:
    """``boxes``, their overlaps, and the narrower ones that ``change`` needs."""
    narrower = [boxes.shorter(steps * _along(boxes)) for steps in (1, 2)]
    listed = [kind for kind, _ in boxes.with_overlaps()] + narrower
    return tuple(kind for kind in dict.fromkeys(listed) if min(kind.sides) > 0)


class _Recipe(NamedTuple):
    """Index tables, by the place of a kind of box in ``needed_boxes``."""

    sums: dict[int, tuple[Int[Indices, " box"], Int[Indices, "box subset"]]]
    """The weight of each box, and the place in the catalogue of each of its products."""
    bare: Int[Indices, " product"]
    changes: dict[int, list[tuple[int, Int[Indices, " window"], Int[Indices, " subset"]]]]
    """Boxes inside each window: their sign, which they are, and their part of a configuration."""


@functools.lru_cache(maxsize=8)
def _recipe(boxes: Boxes, bare: tuple[Sites, ...]) -> tuple[Catalogue, _Recipe]:
    index: dict[Sites, int] = {}
    kinds, sums = needed_boxes(boxes), dict[int, tuple[Indices, Indices]]()
    for kind, weights in boxes.with_overlaps():
        places = []
        for row in kind.sites.tolist():
            subsets: list[Sites] = [()]
            for site in reversed(row):
                subsets += [(site, *subset) for subset in subsets]
            ordered = subsets if row == sorted(row) else (tuple(sorted(x)) for x in subsets)
            places.append([index.setdefault(subset, len(index)) for subset in ordered])
        sums[kinds.index(kind)] = weights, np.array(places, np.int32)
    extra = np.array([index.setdefault(sites, len(index)) for sites in bare], np.int32)

    along, down = _along(boxes), Basis(boxes.inside.n_sites).spins() < 0
    changes: dict[int, list] = {}
    for sign, shorter, shift in (1, 0, 0), (-1, 1, 0), (-1, 1, 1), (1, 2, 1):
        if min((kind := boxes.shorter(shorter * along)).sides) > 0:
            inner = boxes.inside.site_at(kind.inside.coordinates + shift * along)
            part = (1 << np.arange(len(inner))[::-1]) @ down[inner]
            entry = sign, kind.at(boxes.corners + shift * along), part
            changes.setdefault(kinds.index(kind), []).append(entry)
    return Catalogue(list(index), []), _Recipe(sums, extra, changes)


def assemble(
    basis: Space, boxes: Boxes, parts: Sequence[Diagonal], remainder: Remainder
) -> WindowHamiltonian:
    """From H(l) of each of ``needed_boxes``. An axis of saved points may precede the boxes'."""
    catalogue, recipe = _recipe(boxes, remainder.products)
    size = len(catalogue.products)
    coefficients, none, change, residual = _combine(
        list(parts), remainder.coefficients, recipe, size
    )
    return WindowHamiltonian(basis, coefficients, none, catalogue, change, residual)


@functools.partial(jax.jit, static_argnums=3)
def _combine(
    parts: list[Diagonal], bare: Float[Array, "..."], recipe: _Recipe, size: int
) -> tuple[
    Float[Array, "*batch product"],
    Float[Array, "*batch 0"],
    Float[Array, "*batch window"],
    Float[Array, "*batch"],
]:
    values = [part.energies for part in parts]
    batch, dtype = values[0].shape[:-2], values[0].dtype
    bare = jnp.expand_dims(bare, range(bare.ndim - 1, len(batch))).astype(dtype)
    coefficients = jnp.zeros((*batch, size), dtype).at[..., recipe.bare].add(bare)
    residual = jnp.zeros(batch, dtype)
    for k, (weights, places) in recipe.sums.items():
        net = walsh.to_coefficients(values[k]) * weights[:, None]
        coefficients = coefficients.at[..., places].add(net)
        residual += jnp.sum(parts[k].i2_off * weights, -1)
    added = sum(
        sign * values[k][..., box[:, None], part]
        for k, entries in recipe.changes.items()
        for sign, box, part in entries
    )
    change = jnp.sqrt(jnp.mean(jax.lax.stop_gradient(added) ** 2, -1)).astype(dtype)
    residual = jnp.maximum(residual, jnp.max(parts[0].i2_off, -1))
    return coefficients, jnp.zeros((*batch, 0), dtype), change, residual
