"""The range of the amplitudes with which a model flips its spins."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxflow.batches.arrays import namespace


class FlipRange(NamedTuple):
    """The sizes of the flips of a whole model, which set the schedule of all its clusters.

    Flips that vanish do not count. If all do, the weakest ones are inf.
    """

    largest: Float[Array, "*batch"]
    weakest: Float[Array, "*batch"]
    weakest_site: Float[Array, "*batch"]
    """The least, over the sites, of the largest flip of a site. A tail of weak flips between
    distant spins leaves it large, and a weak part of the system makes it small."""

    @classmethod
    def of(
        cls, sizes: Float[Array, "*batch flip"], on_sites: Float[Array, "*batch site"]
    ) -> "FlipRange":
        """From the size of each flip, and that of the largest flip of each site."""
        largest = namespace(sizes).max(sizes, -1, initial=0)
        return cls(largest, least_above_zero(sizes), least_above_zero(on_sites))


def least_above_zero(sizes: Float[Array, "*batch size"]) -> Float[Array, "*batch"]:
    """The least of the ``sizes`` that are not zero, or inf if there is none."""
    xp = namespace(sizes)
    return xp.min(xp.where(sizes > 0, sizes, np.inf), -1, initial=np.inf)
