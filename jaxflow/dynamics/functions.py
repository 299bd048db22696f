"""One observable in time for each function. They are short forms of ``evolve``."""

from typing import Any

from jaxtyping import ArrayLike, PyTree

from jaxflow.dynamics.evolve import State, estimates_in_time
from jaxflow.flows.problem import Source, model_of
from jaxflow.generators import GeneratorLike
from jaxflow.models.states import ProductState
from jaxflow.observables.local.requests import Wanted
from jaxflow.schemes.base import Scheme
from jaxflow.sums.presenting import as_asked, check_average
from jaxflow.support.docstrings import arguments_as_in


def _evolve_one(wanted: Wanted, source: Source, state: State, arguments: dict[str, Any]) -> PyTree:
    """``arguments`` are those of the calling function, which takes each of the others by name."""
    with_error, average = arguments["with_error"], arguments["average"]
    check_average(average, with_error, model_of(source).batch_shape)
    chosen = {name: arguments[name] for name in ("generator", "scheme", "tolerance", "widest")}
    found = estimates_in_time(
        source,
        state,
        arguments["times"],
        {"": wanted},
        arguments["options"] | chosen,
        with_error=with_error or average,
        keep_orders=average,
        warn_of_values=not average,
    )
    return as_asked(found[""], with_error, average)


def magnetization(
    chain: Source,
    spins: ArrayLike | ProductState,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """<Z_n(t)> on every site, after a quench from a product state.

    With ``Windows`` or ``Clusters`` the cost is linear in N, and one sample's sum is cut off at
    +-1. Outside ``jit`` it warns of every value that the scheme does not resolve. With ``Exact``
    and with exact clusters, the mean of its gradients over samples is the gradient of its mean.

    Args:
        chain: A model or a ``Drive``, whose leading axes are realizations; or a result of ``flow``.
        spins: +1 or -1 for each site, shape (N,), or (..., N) for each realization; or a
            ``ProductState``.
        times: Any times, in any order. ``inf`` gives the average over infinite time. For a
            ``Drive`` they are whole numbers of periods.
        generator: For the schemes that flow; by default Wegner's.
        scheme: By default ``Closed()``, or with ``tolerance`` ``Windows(6)``. ``"auto"`` chooses
            as ``evolve`` does.
        with_error: Whether to return (values, error), with the scheme's error of each value.
        average: Whether to return a ``Curve``: the mean over the last axis of the realizations,
            with its statistical error, the scheme's error and ``resolved``.
        tolerance: With it, each cluster grows until what its last site adds is less than this.
        widest: The most sites that a growing cluster may have; by default 14.
        **options: Further options of ``flow``, such as ``n_up`` or ``progress=True``.

    Returns:
        The values, shape (realizations..., times..., N). A realization that failed gives NaN.

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> np.round(jf.magnetization(pair, [1, -1], np.pi, scheme="auto"), 6).tolist()
        [-1.0, 1.0]
    """
    return _evolve_one("magnetization", chain, spins, locals())


@arguments_as_in(magnetization)
def imbalance(
    chain: Source,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    state: ArrayLike | ProductState | None = None,
    with_error: bool = False,
    average: bool = False,
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """The memory of the initial state: the mean over the sites of <Z_n(0)> <Z_n(t)>.

    From any configuration it is 1 at t = 0. In a thermal state that conserves the number of up
    spins it tends to the square of the mean spin, which is 0 only at half filling.

    Args:
        state: As ``spins`` in ``magnetization``; by default up-down-up-..., and on a lattice or
            a graph the checkerboard.

    Returns:
        The values, shape (realizations..., times...).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> np.round(jf.imbalance(pair, [0.0, np.pi], scheme="auto"), 6).tolist()
        [1.0, -1.0]
    """
    spins = model_of(chain).basis.lattice.checkerboard() if state is None else state
    return _evolve_one("imbalance", chain, spins, locals())


@arguments_as_in(magnetization)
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
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """The connected correlation <Z_i Z_j> - <Z_i> <Z_j>, after a quench from a product state.

    A pair that fits in no cluster gives 0, with a warning. At infinite time each of the three
    expectation values is averaged apart.

    Args:
        sites: One pair (i, j), or an array of them, shape (..., 2).

    Returns:
        The values, shape (realizations..., times..., pairs...).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> print(f"{jf.correlation(pair, [1, -1], np.pi / 2, (0, 1), scheme='auto'):.3f}")
        -1.000
    """
    return _evolve_one(("correlation", sites), chain, spins, locals())


@arguments_as_in(magnetization)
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
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """The entropy -Tr(rho ln rho) of the first ``cut`` sites, after a quench from a product state.

    By clusters the entropy cannot grow beyond what one of them holds, and one sample's sum is cut
    off at 0.

    Args:
        times: Any finite times. For a ``Drive`` they are whole numbers of periods.
        cut: The number of sites before the cut; by default N // 2. On a lattice, a multiple of
            the row's length cuts between rows.

    Returns:
        The entropies in nats, shape (realizations..., times...).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> print(f"{jf.entanglement_growth(pair, [1, -1], np.pi / 2, scheme='auto'):.3f}")
        0.693
    """
    region = model_of(chain).n_sites // 2 if cut is None else cut
    return _evolve_one(("entanglement", region), chain, spins, locals())


@arguments_as_in(magnetization)
def autocorrelation(
    chain: Source,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """Tr(Z_n(t) Z_n) / D on every site, at infinite temperature.

    The trace runs over all D configurations, or over the sector ``n_up`` among the options. It
    needs all the eigenvectors, of the whole model or of each cluster.

    Args:
        chain: A model or a ``Drive``, or a result of ``flow``. It needs no initial state.

    Returns:
        The values, shape (realizations..., times..., N).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> np.round(jf.autocorrelation(pair, np.inf, scheme="auto"), 6).tolist()
        [0.5, 0.5]
    """
    return _evolve_one("autocorrelation", chain, None, locals())


@arguments_as_in(magnetization)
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
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """The mean <psi(t)| A |psi(t)> of an operator A, after a quench from a product state.

    It gives one number for each row of the operator's sites, which is real if every row is
    Hermitian. A row that fits in no cluster is refused.

    Args:
        model: A model or a ``Drive``, whose leading axes are realizations; or a result of ``flow``.
        operator: A term without its coefficients, (letters, sites), such as ``("+-", bonds)``.
            Fermions also take ``z`` for 2 n - 1.
        state: +1 or -1 for each site, shape (N,), or (..., N) for each realization; or a
            ``ProductState``.

    Returns:
        The values, shape (realizations..., times..., rows).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> filling = jf.expectation(pair, ("n", [0]), [1, -1], np.pi / 2, scheme="auto")
        >>> np.round(filling, 6).tolist()
        [0.5]
    """
    return _evolve_one(("expectation", operator), model, state, locals())


@arguments_as_in(magnetization)
def otoc(
    model: Source,
    times: ArrayLike,
    sites: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    tolerance: float | None = None,
    widest: int | None = None,
    **options: Any,
) -> PyTree:
    """The out-of-time-order correlator Tr(Z_i(t) Z_j Z_i(t) Z_j) / D, at infinite temperature.

    A pair that fits in no cluster gives 1, with a warning. Each time costs a few products of
    dense matrices.

    Args:
        model: A model or a ``Drive``, whose leading axes are realizations; or a result of ``flow``.
        times: Any finite times. For a ``Drive`` they are whole numbers of periods.
        sites: One pair (i, j), or an array of them, shape (..., 2).

    Returns:
        The values, shape (realizations..., times..., pairs...).

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> print(f"{jf.otoc(pair, np.pi / 4, (0, 1), scheme='auto'):.3f}")
        0.500
    """
    return _evolve_one(("otoc", sites), model, None, locals())
