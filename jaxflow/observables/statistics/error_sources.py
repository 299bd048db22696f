"""Where the error of a value comes from, and how much each source counts.

A value is compared with the same sum as other sources give it. Its error is the largest of those
differences, each times the share of its source. ``evolve``, ``in_eigenstates`` and
``Estimate.apply`` all weigh them here.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxflow.batches.arrays import constant, namespace, numpy_or_compiled


class ErrorSource(NamedTuple):
    """One way to get a sum, whose difference from the scheme's own shows the error."""

    name: str
    share: float = 1.0
    """How much of that difference counts."""


OWN = ErrorSource("the scheme itself")
ONE_BELOW = ErrorSource("clusters that are one step smaller")
TWO_BELOW = ErrorSource("clusters that are two steps smaller", share=0.25)
"""The order two below overstates the error, if the number has neighbours that show the rest."""
REFERENCE = ErrorSource("a better scheme")
FLOOR = ErrorSource("round-off, leftover angles and terms that fit in no cluster")
FREE_RELATIVE = ErrorSource("what the clusters miss in the model without its interaction")
CUTOFF = ErrorSource("bosons with one more state")
STORED = ErrorSource("a sum that a sweep has stored")


def for_numbers(sources: list[ErrorSource], count: int) -> list[ErrorSource]:
    """``sources`` for an observable of ``count`` numbers. For a single one, each counts whole."""
    return sources if count > 1 else [source._replace(share=1.0) for source in sources]


def of_stored_sums(
    sums: Inexact[np.ndarray, " source *shape"], error: Float[np.ndarray, "*shape"]
) -> tuple[ErrorSource, ...]:
    """The sources of a sweep's sums, which have no names. Only one may exceed the stored error."""
    slack = np.finfo(np.float32).eps * 100 * (1 + np.abs(sums[0]))
    exceeds = (np.any(np.abs(other - sums[0]) > error + slack) for other in sums[1:])
    return OWN, *(TWO_BELOW if too_far else STORED for too_far in exceeds)


@numpy_or_compiled
def weighted_changes(
    sums: Inexact[Array, "..."], sources: tuple[ErrorSource, ...], axis: int
) -> Inexact[Array, "..."]:
    """The difference of the scheme's own sum from each along ``axis``, times its source's share."""
    xp = namespace(sums)
    sums = xp.moveaxis(constant(sums), axis, -1)
    shares = xp.asarray([source.share for source in sources], sums.real.dtype)
    return xp.moveaxis((sums[..., :1] - sums) * shares, -1, axis)
