"""What the schemes share that cut a large system into clusters, and add up their flows."""

import abc
import math
from typing import ClassVar

import numpy as np

from jaxflow.generators import Generator
from jaxflow.geometry.covers import Family
from jaxflow.models.base import Model
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.base import Defaults, Part, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, warn_once
from jaxflow.support.machine import require_memory

_BYTES_PER_TERM = 200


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
        terms = len(largest.sites) << largest.size
        require_memory(
            terms * (_BYTES_PER_TERM + 64 * math.prod(model.batch_shape)),
            f"{self} on {basis.n_sites} sites",
            f"Use smaller {self.noun}s, such as scheme={type(self).__name__}(6), or take fewer "
            "realizations.",
        )
        flips = FlipRange(*(x[..., None] for x in model.flip_range()))
        cut = [model.cut(family) for family in self.families(model)]
        return [
            Part(self.inner if x.basis.flips else Exact(), x, x.basis, flips, diagonal_only=True)
            for x in cut
        ]
