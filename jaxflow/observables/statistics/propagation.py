"""The error of a function of values, from what it makes of other sums and of noisy copies."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Array

from jaxflow.batches.arrays import AnyArray, constant, namespace, numpy_or_compiled
from jaxflow.observables.statistics.error_sources import ErrorSource, weighted_changes

_TRIALS = 8
"""The copies with random errors, of each of two kinds, that ``apply`` sends through a function."""


def noisy_copies(orders: AnyArray, error: AnyArray, ranks: tuple[int, int]) -> Iterator[AnyArray]:
    """Copies of the values, each moved by its error, with signs that are chosen at random.

    In the first half each number has one sign for all its times, and follows in time the order
    that differs most. So an error that oscillates cancels in a mean over times, and one that
    drifts does not. In the second half all signs are independent.
    """
    xp = namespace(orders)
    changes = xp.nan_to_num(constant(orders - orders[0]))
    most = xp.take_along_axis(changes, xp.abs(changes).argmax(0)[None], 0)[0]
    step = xp.where(most == 0, 1, xp.sign(most)) * xp.asarray(constant(error))
    random, (batch, rows) = np.random.default_rng(0), ranks
    for first_axis in [batch + rows] * _TRIALS + [batch] * _TRIALS:
        signs = random.choice(np.array([-1, 1], np.int8), error.shape[first_axis:])
        yield orders[0] + signs * step


@numpy_or_compiled
def largest_change(
    values: Array, orders: Array, sources: tuple[ErrorSource, ...], trials: Array
) -> Array:
    """From the first order: that of any source, of the cut-off ``values``, or of typical trials."""
    xp = namespace(orders)
    values, orders, trials = constant((values, orders, trials))
    # A sweep that began in an earlier format lacks some orders.
    by_sources = xp.nan_to_num(xp.abs(weighted_changes(orders, sources, 0))).max(0)
    squares = xp.abs(trials - orders[0]) ** 2
    typical = [xp.sqrt(squares[:_TRIALS].mean(0)), xp.sqrt(squares[_TRIALS:].mean(0))]
    return xp.stack([by_sources, xp.abs(values - orders[0]), *typical]).max(0)
