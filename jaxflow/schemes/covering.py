"""What the schemes share that cut a large system into clusters, and add up their flows."""

import abc
import math
from typing import ClassVar

import numpy as np

from jaxflow.generators import Generator, Wegner
from jaxflow.geometry.covers import Family
from jaxflow.models.base import Model
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.base import Defaults, Part, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.spins.basis import size_of_vector
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, warn_once
from jaxflow.support.machine import by_parts, require_memory

_BYTES_PER_TERM = 200
_FEW_SITES = 16
"""The terms of a cluster of up to this many sites are quickly listed."""


def resolved_distance(size: int) -> int:
    """The longest distance at which exact clusters of this size get the typical coupling right."""
    return max(size - 3, min(size - 2, 2), 0)


class Covering(Scheme):
    """A scheme whose cover has many clusters."""

    has_clusters: ClassVar[bool] = True

    @abc.abstractmethod
    def families(self, model: Model) -> list[Family]:
        """The families that a flow needs: those of the cover, and those behind its ``change``."""

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        if not generator.local:
            raise ValueError(
                f"generator {type(generator).__name__} sorts each {self.noun} apart, so their "
                f"labels do not agree; with {type(self).__name__} use 'wegner' or 'tangent', or "
                "use Toda with Truncated."
            )
        _, _, lost, amplitudes = model.remainder(self.cover(model))
        if lost and (is_traced(amplitudes) or np.any(amplitudes)):
            size = "" if is_traced(amplitudes) else f", of up to {np.abs(amplitudes).max():.2g},"
            warn_once(
                f"{len(lost)} terms that flip spins{size} fit in no {self.noun} of {self} and are "
                f"dropped, such as that on the sites {list(lost[0])}. Use "
                f"{self.larger(model, lost[0])}, or scheme=Closed(), which keeps every term.",
                ApproximationWarning,
            )

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return self.inner.defaults(generator, basis, path_matters)

    def is_exact(self, basis: Space) -> bool:
        return self.is_whole(basis) and self.inner.is_exact(basis)

    def parts(self, model: Model, basis: Space) -> list[Part]:
        largest = self.cover(model).largest
        window = Space.chain(largest.size)
        if largest.size > _FEW_SITES:  # the flow of one cluster then needs the most
            work = self.inner.footprint(Wegner(), window).work * model.dtype.itemsize
            remedy = window.fewer_sites(self.inner.memory_growth, f"That is in one {self.noun}.")
            require_memory(work, f"One {self.noun} of {self}", remedy)
        terms, count = len(largest.sites) << largest.size, math.prod(model.batch_shape)
        smaller = window.fewer_sites(size_of_vector, f"That is in one {self.noun}.")
        require_memory(
            terms * (_BYTES_PER_TERM + 64 * count),
            f"{self} on {basis.n_sites} sites",
            by_parts(
                terms * (_BYTES_PER_TERM + 64), 64 * terms * count, "the realizations", smaller
            ),
        )
        flips = FlipRange(*(x[..., None] for x in model.flip_range()))
        cut = [model.cut(family) for family in self.families(model)]
        return [
            Part(self.inner if x.basis.flips else Exact(), x, x.basis, flips, diagonal_only=True)
            for x in cut
        ]
