"""Large systems from small ones: the sum over all windows, less the sum over their overlaps."""

import math
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import numpy as np

from jaxflow.generators import Generator
from jaxflow.geometry.boxes import Boxes, with_overlaps
from jaxflow.geometry.connected import SMALLEST_USEFUL, affordable_size
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.nests import Nest, WindowNest
from jaxflow.models.base import Model, Regime
from jaxflow.schemes.advice import wider
from jaxflow.schemes.base import Direct, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.strides import follows_terms, strides_of
from jaxflow.schemes.trust import resolved_distance
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, unchecked


class Windows(Scheme):
    """Flow every window of ``width`` sites by the scheme ``inner``. The cost is linear in N.

    The diagonal Hamiltonians of the windows are added, and those of their overlaps subtracted.
    ``result.hamiltonian.change`` shows where the width does not suffice. A term that fits in no
    window is kept as it is if it is diagonal, and is otherwise dropped with a warning. Windows
    follow the numbers of the sites, and ``Clusters`` follows the terms.

    Args:
        width: On a lattice, the sides of a box such as (3, 3). One number serves for every axis.
        inner: ``Exact()``, ``Closed()``, a ``Span`` or a ``Truncated``.

    Examples:
        >>> chain = jf.random_heisenberg(0, 100, disorder=8.0)
        >>> result = jf.flow(chain, scheme=jf.Windows(4))
        >>> result.hamiltonian.change.shape
        (97,)
    """

    width: int | tuple[int, ...] = eqx.field(static=True)
    inner: Direct = eqx.field(static=True)
    noun: ClassVar[str] = "window"

    def __init__(
        self,
        width: int | tuple[int, ...],
        inner: Direct = Exact(),  # noqa: B008 (immutable)
    ) -> None:
        if not isinstance(inner, Direct):
            raise ValueError(
                f"inner must be Exact(), Closed(), a Span or a Truncated, got {inner!r}."
            )
        if isinstance(width, tuple | list):
            sides = tuple(integer("each of width", side, 1) for side in width)
            integer("The number of sites in width", math.prod(sides) if sides else 0, 2)
            self.width = sides if len(sides) > 1 else sides[0]
        else:
            self.width = integer("width", width, 2)
        self.inner = inner

    def __str__(self) -> str:
        return f"Windows({self.width}{'' if self.inner == Exact() else f', {self.inner}'})"

    def boxes(self, basis: Space) -> Boxes:
        """The windows, none of which is longer than the lattice."""
        shape = basis.lattice.shape
        if not basis.lattice.has_axes:
            raise ValueError(
                f"{self} needs a chain or a lattice, but the model lies on a Graph; use "
                f"scheme=Clusters({np.max(self.width)})."
            )
        if isinstance(self.width, tuple) and len(self.width) != len(shape):
            raise ValueError(
                f"{self} has {len(self.width)} sides, but the model has the shape "
                f"{shape}; give one side for each axis."
            )
        return Boxes(basis.lattice, tuple(np.minimum(self.width, shape).tolist()))

    def cover(self, model: Model) -> Cover:
        return with_overlaps(self.boxes(model.basis))

    def is_whole(self, basis: Space) -> bool:
        return self.boxes(basis).is_whole

    def _window(self, basis: Space) -> Space:
        """About the space of one window, for choices that depend on its size."""
        inside = self.boxes(basis).inside
        return Space(
            inside.n_sites, lattice=inside, flips=inside.bonds, conserving=basis.conserving
        )

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        if generator.local:
            if basis.periodic and self.is_whole(basis):
                raise ValueError(f"{self} covers the ring; pass scheme={self.inner}.")
            self.inner.check(model, generator, self._window(basis))
        super().check(model, generator, basis)

    def reference(self, basis: Space) -> Scheme:
        """One site wider. Of a box only one side grows, or the cost would rise a thousandfold."""
        sides, shape = np.array(self.boxes(basis).sides), basis.lattice.shape
        sides[np.argmin(np.where(sides < shape, sides, np.inf))] += 1
        wider = Windows(tuple(sides.tolist()))
        inner = self.inner.reference(wider._window(basis))
        if (basis.periodic and wider.is_whole(basis)) or inner.has_clusters:
            return inner
        return Windows(wider.width, inner.inner)

    def _of_boxes(self, boxes: Boxes) -> "Windows":
        """The scheme with these boxes, which may be single sites."""
        width = boxes.sides if len(boxes.sides) > 1 else boxes.sides[0]
        return unchecked(Windows, width=width, inner=self.inner)

    def lower_orders(self, model: Model) -> list[Scheme]:
        """Along a chain there are two, because the sums swing with the parity of the width.

        On a square, one step already takes a row and a column off.
        """
        boxes = self.boxes(model.basis)
        if boxes.is_whole:
            return []
        strides = strides_of(model, boxes)
        below = [boxes.narrower(strides), boxes.narrower(2 * strides)]
        return [self._of_boxes(x) for x in (below if len(boxes.cut_axes) == 1 else below[:1])]

    def larger(self, model: Model, holding: Sequence[int] = ()) -> str:
        """Where the terms do not follow the numbers of the sites, clusters are named first."""
        boxes = self.boxes(model.basis)
        advice = wider(boxes, holding)
        if boxes.is_whole or follows_terms(model, boxes):
            return advice
        size = affordable_size(model.graph(), boxes.size)
        if size < min(SMALLEST_USEFUL, boxes.size):
            return advice
        return f"scheme=Clusters({size}), which follows the terms of the model, or {advice}"

    def can_grow(self, basis: Space) -> bool:
        return len(self.boxes(basis).cut_axes) == 1

    def growth(self, model: Model) -> Nest:
        boxes = self.boxes(model.basis)
        return WindowNest.of(boxes, strides_of(model, boxes))

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        boxes, window = self.boxes(basis), self._window(basis)
        width = min((boxes.sides[axis] for axis in boxes.cut_axes), default=basis.n_sites + 3)
        if self.inner.is_exact(window):
            return resolved_distance(width), math.inf
        distance, time = self.inner.limits(window, regime)
        return min(distance, resolved_distance(width)), time
