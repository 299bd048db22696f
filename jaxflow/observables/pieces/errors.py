"""The scheme's error in an observable, from its values by other schemes."""

import numpy as np
from jaxtyping import Array, Float

from jaxflow.batches.arrays import constant, namespace, running_maximum
from jaxflow.observables.pieces.observable import Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Setup
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, warn

RESOLVED = 0.02
"""The estimated error of a typical realization beyond which windows warn."""


def of_each_sample(
    totals: list[Float[Array, "realization time number"]],
    shares: Float[Array, "realization number"] | None,
    times: Times,
) -> Float[Array, "realization time number"]:
    """The largest difference so far between the first of ``totals`` and the others."""
    xp = namespace(totals[0])
    changes = constant(xp.stack([totals[0] - other for other in totals]))
    if shares is not None:
        # The sites' errors may cancel by chance, so take twice the spread of their mean too.
        changes = changes * shares[:, None]
        chance = 2 * xp.linalg.norm(changes, axis=-1, keepdims=True)
        changes = xp.maximum(xp.abs(changes.sum(-1, keepdims=True)), chance)
    error = xp.abs(changes).max(0)
    # A difference also passes through zero now and then, while the error does not shrink.
    order = xp.argsort(xp.abs(times.finite))
    late = False if times.infinite is None else times.infinite[:, None]
    so_far = running_maximum(xp.where(late, 0, error)[:, order], axis=1)
    return xp.where(late, error, so_far[:, xp.argsort(order)])


def warn_of_limits(observable: Observable, setup: Setup, times: Times) -> None:
    """Say what is known beforehand."""
    model, generator, scheme, basis, *_ = setup
    if not scheme.inner.is_dense:
        latest = 0 if is_traced(times) else times.spans().max()
        scheme.trust(model, generator, basis).warn_of_time(latest)
    held = [group.number for group in observable.groups(scheme.boxes(basis))]
    if (missed := np.setdiff1d(range(len(observable.sites)), np.concatenate([[], *held]))).size:
        warn(
            f"The sites {observable.sites[missed[0]].tolist()} fit in no window of {scheme}, so "
            f"their {observable.name} is given as 0. Use scheme=Windows(...) with a larger width.",
            ApproximationWarning,
        )


def warn_of_errors(observable: Observable, setup: Setup, error: Array, times: Times) -> None:
    each = np.sqrt(np.mean(np.square(np.asarray(error)), -1)).reshape(-1, error.shape[-2])
    each = each[np.isfinite(each).all(-1)]
    if setup.scheme.boxes(setup.basis).is_whole or not each.size:
        return
    if (beyond := np.median(each, 0) > RESOLVED).any():
        warn(
            f"{setup.scheme} does not resolve one realization's {observable.name} from t = "
            f"{times.spans()[beyond].min():.3g} on: narrower windows differ by up to "
            f"{np.median(each, 0).max():.2g}. Use scheme=Windows(...) with a larger width.",
            ApproximationWarning,
        )
