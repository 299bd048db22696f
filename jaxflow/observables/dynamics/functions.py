"""Dynamics after a quench and at infinite temperature, at a cost that does not depend on t.

Each function takes a model, which it flows with ``generator``, ``scheme`` and any further options
of ``flow``, or a result that is already there. A realization that failed gives NaN.
"""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxflow.generators import GeneratorLike
from jaxflow.models.states import ProductState
from jaxflow.observables.dynamics.entanglement import Entanglement
from jaxflow.observables.dynamics.kinds import (
    Autocorrelation,
    Correlation,
    Imbalance,
    Magnetization,
)
from jaxflow.observables.dynamics.operators import Expectation, OutOfTimeOrder
from jaxflow.observables.pieces.measure import measure
from jaxflow.observables.pieces.setup import Source, basis_of
from jaxflow.schemes.base import Scheme
from jaxflow.support.arguments import integer


def _each_site(chain: Source) -> np.ndarray:
    return np.arange(basis_of(chain).n_sites)[:, None]


def _pairs(chain: Source, sites: ArrayLike) -> np.ndarray:
    pairs = np.asarray(sites)
    if pairs.shape[-1:] != (2,) or not pairs.size or pairs.dtype.kind not in "iu":
        raise ValueError(f"sites must be a pair (i, j) or an array of them, got {sites!r:.60}.")
    for site in pairs.min(), pairs.max():
        integer("each of sites", site, 0, basis_of(chain).n_sites - 1)
    return pairs


def magnetization(
    chain: Source,
    spins: ArrayLike | ProductState,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """<Z_n(t)> from the product state ``spins`` (N,), shape (..., times, N).

    With ``Windows`` the cost is linear in N. The spins outside each window are frozen at their
    initial values, and the windows are added less their overlaps. Late on that sum gathers noise,
    and one sample's is cut off at +-1.

    ``Exact`` and exact windows need no labels here, and so take ``eigh`` or a Chebyshev series in
    place of the flow, unless you name a solver or stop the flow early.

    Outside ``jit`` it warns of every value that the scheme does not resolve. With ``Exact``, and
    with exact windows, the mean of its gradients over samples is the gradient of its mean.

    Args:
        chain: A model, or a result of ``flow``.
        spins: +1 or -1 for each site, shape (N,), or (..., N) for each realization; or a
            ``ProductState``.
        times: Any times, in any order. ``inf`` gives the average over infinite time (the diagonal
            ensemble), for which a scheme other than ``Windows`` must form the dense U. For a
            ``Drive`` they are whole numbers of periods.
        generator: For the flow of a model; by default Wegner.
        scheme: Likewise; by default ``Closed()``, or with ``tolerance`` ``Windows(6)``.
        with_error: Whether to return (values, error). The error of each value is its largest
            difference so far from two narrower windows, or for other schemes from exact ones.
        average: Whether to return a ``Curve``: the mean over the last axis of the realizations,
            with its statistical error, the scheme's error and ``resolved``.
        **options: Further options of ``flow``, such as ``progress=True``, and two more. With
            ``tolerance``, the windows of a chain or a ladder grow until what their last step adds
            is less than that. ``widest`` is the most sites that they may have, by default 14.
    """
    observable = Magnetization(_each_site(chain))
    return measure(
        observable,
        chain,
        spins,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )


def imbalance(
    chain: Source,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    state: ArrayLike | ProductState | None = None,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """The mean over the sites of <Z_n(0)> <Z_n(t)>, shape (..., times).

    ``state`` is by default up-down-up-..., and on a lattice the checkerboard. From any
    configuration it is 1 at t = 0. The other arguments are those of ``magnetization``.
    """
    spins = basis_of(chain).lattice.checkerboard() if state is None else state
    observable = Imbalance(_each_site(chain))
    return measure(
        observable,
        chain,
        spins,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )


def correlation(
    chain: Source,
    spins: ArrayLike | ProductState,
    times: ArrayLike,
    sites: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """<Z_i Z_j> - <Z_i> <Z_j> at each time, from the product state ``spins``.

    ``sites`` is one pair (i, j), or an array of them whose leading axes follow those of the times.
    A pair that fits in no window gives 0, with a warning. At infinite time each of the three
    expectation values is averaged apart. The other arguments are those of ``magnetization``.
    """
    observable = Correlation(_pairs(chain, sites))
    return measure(
        observable,
        chain,
        spins,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )


def entanglement_growth(
    chain: Source,
    spins: ArrayLike | ProductState,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    cut: int | None = None,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """The entropy in nats of the first ``cut`` sites, from ``spins``; shape (..., times).

    ``cut`` is N // 2 by default; on a lattice, a multiple of the row's length cuts between rows.
    With ``Windows`` the entropy cannot grow beyond a window's size, and one sample's sum is cut off
    at 0. The times must be finite. The other arguments are those of ``magnetization``.
    """
    n_sites = basis_of(chain).n_sites
    cut = n_sites // 2 if cut is None else integer("cut", cut, 1, n_sites - 1)
    observable = Entanglement(n_sites, cut)
    return measure(
        observable,
        chain,
        spins,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )


def autocorrelation(
    chain: Source,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """Tr(Z_n(t) Z_n) / D at infinite temperature, shape (..., times, N).

    The trace runs over all configurations, or over the sector ``n_up`` among the options. It needs
    the dense U, of the whole model or of each window. The arguments are those of ``magnetization``.
    """
    observable = Autocorrelation(_each_site(chain))
    return measure(
        observable,
        chain,
        None,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )


def expectation(
    model: Source,
    operator: tuple[str, ArrayLike | list],
    state: ArrayLike | ProductState,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """The mean of an operator after a quench from ``state``, shape (..., times, rows).

    ``operator`` is a term without its coefficients, (letters, sites), such as ``("+-", bonds)``.
    It gives one number for each row of ``sites``, which is real if every row is Hermitian. Fermions
    also take ``z`` for 2 n - 1. A row that fits in no window is refused. The other arguments are
    those of ``magnetization``.
    """
    observable = Expectation(operator, basis_of(model))
    return measure(
        observable,
        model,
        state,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )


def otoc(
    model: Source,
    times: ArrayLike,
    sites: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """The out-of-time-order correlator Tr(Z_i(t) Z_j Z_i(t) Z_j) / D, at infinite temperature.

    ``sites`` is one pair (i, j), or an array of them whose leading axes follow those of the times.
    A pair that fits in no window gives 1, with a warning. The times must be finite, and each costs
    a few products of dense matrices. The other arguments are those of ``autocorrelation``.
    """
    observable = OutOfTimeOrder(_pairs(model, sites))
    return measure(
        observable,
        model,
        None,
        times,
        generator,
        scheme,
        with_error=with_error,
        average=average,
        **options,
    )
