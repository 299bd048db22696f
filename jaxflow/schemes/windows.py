"""Large systems from small ones: the sum over all windows, less the sum over their overlaps."""

import math
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxflow.generators import Generator
from jaxflow.geometry.boxes import Boxes
from jaxflow.hamiltonians import windows
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.models.base import Model, Regime
from jaxflow.schemes.advice import wider
from jaxflow.schemes.base import Defaults, Direct, Part, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, is_traced, unchecked
from jaxflow.support.errors import ApproximationWarning, warn_once
from jaxflow.support.machine import require_memory

_BYTES_PER_TERM = 200


class Windows(Scheme):
    """Flow every window of ``width`` sites by the scheme ``inner``. The cost is linear in N.

    The diagonal Hamiltonians of the windows are added, and those of their overlaps subtracted.
    ``result.hamiltonian.change`` shows where the width does not suffice. A term that fits in no
    window is kept as it is if it is diagonal, and is otherwise dropped with a warning.

    Args:
        width: On a lattice, the sides of a box such as (3, 3). One number serves for every axis.
        inner: Any scheme but ``Windows``.
    """

    width: int | tuple[int, ...] = eqx.field(static=True)
    inner: Direct = eqx.field(static=True)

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
        if isinstance(self.width, tuple) and len(self.width) != len(shape):
            raise ValueError(
                f"{self} has {len(self.width)} sides, but the model has the shape "
                f"{shape}; give one side for each axis."
            )
        return Boxes(basis.lattice, tuple(np.minimum(self.width, shape).tolist()))

    def _window(self, basis: Space) -> Space:
        """About the space of one window, for choices that depend on its size."""
        inside = self.boxes(basis).inside
        return Space(
            inside.n_sites, lattice=inside, flips=inside.bonds, conserving=basis.conserving
        )

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        if not generator.local:
            raise ValueError(
                f"generator {type(generator).__name__} sorts each window apart, so their labels "
                "do not agree; with Windows use 'wegner' or 'tangent', or use Toda with Truncated."
            )
        if basis.periodic and self.boxes(basis).is_whole:
            raise ValueError(f"{self} covers the ring; pass scheme={self.inner}.")
        self.inner.check(model, generator, self._window(basis))
        boxes = self.boxes(basis)
        terms = basis.n_sites << boxes.inside.n_sites
        require_memory(
            terms * (_BYTES_PER_TERM + 64 * math.prod(model.batch_shape)),
            f"{self} on {basis.n_sites} sites",
            "Use narrower windows, such as scheme=Windows(6), or take fewer realizations.",
        )
        _, _, lost, amplitudes = model.remainder(boxes)
        if lost and (is_traced(amplitudes) or np.any(amplitudes)):
            size = "" if is_traced(amplitudes) else f", of up to {np.abs(amplitudes).max():.2g},"
            warn_once(
                f"{len(lost)} terms that flip spins{size} fit in no window of {self} and are "
                f"dropped, such as that on the sites {list(lost[0])}. Use "
                f"{wider(boxes, lost[0])}, or scheme=Closed(), which keeps every term.",
                ApproximationWarning,
            )

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return self.inner.defaults(generator, basis, path_matters)

    def is_exact(self, basis: Space) -> bool:
        return self.boxes(basis).is_whole and self.inner.is_exact(basis)

    def refined(self) -> Scheme:
        return Windows(np.add(self.width, 1).tolist(), self.inner.refined())  # type: ignore[arg-type]

    def reference(self, basis: Space) -> Scheme:
        """One site wider. Of a box only one side grows, or the cost would rise a thousandfold."""
        sides, shape = np.array(self.boxes(basis).sides), basis.lattice.shape
        sides[np.argmin(np.where(sides < shape, sides, np.inf))] += 1
        wider = Windows(tuple(sides.tolist()))
        inner = self.inner.reference(wider._window(basis))
        if (basis.periodic and wider.boxes(basis).is_whole) or inner.inner is not inner:
            return inner
        return Windows(wider.width, inner.inner)

    def narrower(self, basis: Space) -> "Windows":
        """The level below: one site less along each axis on which there are several windows."""
        if self.boxes(basis).is_whole:
            return self
        sides = self.boxes(basis).narrower().sides
        width = sides if len(sides) > 1 else sides[0]
        return unchecked(Windows, width=width, inner=self.inner)  # it may be a single site

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        boxes, window = self.boxes(basis), self._window(basis)
        cut = [side for side, count in zip(boxes.sides, boxes.counts, strict=True) if count > 1]
        width = min(cut, default=basis.n_sites + 3)
        own = max(width - 3, min(width - 2, 2), 0)
        if self.inner.is_exact(window):
            return own, math.inf
        distance, time = self.inner.limits(window, regime)
        return min(distance, own), time

    def parts(self, model: Model, basis: Space) -> list[Part]:
        pieces = (model.cut(boxes) for boxes in windows.needed_boxes(self.boxes(basis)))
        flips = model.largest_flip()[..., None]
        return [
            Part(self.inner if x.basis.flips else Exact(), x, x.basis, flips, diagonal_only=True)
            for x in pieces
        ]

    def assemble(
        self, model: Model, basis: Space, parts: Sequence[windows.Diagonal]
    ) -> Hamiltonian:
        boxes = self.boxes(basis)
        return windows.assemble(basis, boxes, parts, model.remainder(boxes))
