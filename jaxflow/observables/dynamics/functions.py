"""Dynamics after a quench and at infinite temperature, at a cost that does not depend on t.

Each function takes a model, which it flows with ``generator``, ``scheme`` and any further options
of ``flow``, or a result that is already there. A realization that failed gives NaN.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.models.base import Model, check_model
from jaxflow.observables.pieces.evolution import Method, Times
from jaxflow.observables.pieces.windowed import AcrossCut, OfPairs, OfSites, Quantity, over_windows
from jaxflow.observables.replays.replay import blank_failures, finished, replay_request
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Direct, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.names import as_scheme
from jaxflow.schemes.windows import Windows
from jaxflow.solver.settings import Options, Request, check_options
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.solver.units import fit_precision
from jaxflow.spins.space import Space
from jaxflow.support.arguments import finite_array, integer, is_traced
from jaxflow.support.errors import ApproximationWarning, warn

Source = Model | FlowResult
Values = Float[Array, "..."]

RESOLVED = 0.02
"""The estimated error of a typical realization beyond which windows warn."""


class _Setup(NamedTuple):
    model: Model
    generator: Generator
    scheme: Scheme
    basis: Space
    request: Request
    result: FlowResult | None = None


def _basis_of(chain: Source) -> Space:
    return chain.basis if isinstance(chain, FlowResult) else check_model(chain).basis


def _setup(
    chain: Source, generator: Any, scheme: Any, spins: Array | None, options: dict[str, Any]
) -> _Setup:
    if isinstance(chain, FlowResult):
        if generator is not None or scheme is not None or set(options) - {"n_up", "progress"}:
            raise ValueError("chain is already a result; leave out the options of the flow.")
        direct = isinstance(chain.scheme, Direct)
        request = replay_request(chain) if direct else Request(chain.settings, chain.l_max)
        request = request._replace(progress=options.get("progress", False))
        return _Setup(chain.model, chain.generator, chain.scheme, chain.basis, request, chain)
    model, options = fit_precision("chain", chain), dict(options)
    known = spins is not None and model.basis.conserving and not is_traced(spins)
    basis = model.sector(options.pop("n_up", int(np.sum(np.asarray(spins) > 0)) if known else None))
    generator = as_generator("wegner" if generator is None else generator)
    scheme = as_scheme("closed" if scheme is None else scheme)
    scheme.check(model, generator, basis)
    if unknown := sorted(set(options) - set(Options._fields)):
        raise TypeError(f"{unknown[0]} is no option of a flow; see jaxflow.flow.")
    defaults = functools.partial(scheme.defaults, generator, basis)
    request = check_options(Options(**options), model.batch_shape, model.dtype, defaults)
    return _Setup(model, generator, scheme, basis, request._replace(save_at=None))


def _check_times(times: object) -> tuple[Times, tuple[int, ...]]:
    infinite = None
    if not is_traced(times) and np.asarray(times).dtype.kind == "f" and np.isinf(times).any():  # type: ignore[call-overload]
        infinite, times = np.isinf(times).ravel(), np.where(np.isinf(times), 0, times)  # type: ignore[call-overload]
    array = finite_array("times", times)
    if not array.size:
        raise ValueError("times is empty; pass at least one time.")
    return Times(array.ravel() if is_traced(array) else np.ravel(array), infinite), array.shape  # type: ignore[arg-type]


def _spans(times: Times) -> np.ndarray:
    """|t|, with the infinite ones put back."""
    return np.where(False if times.infinite is None else times.infinite, np.inf, abs(times.finite))


@functools.partial(jax.jit, static_argnums=4)
def _with_error(
    values: Float[Array, "*batch time number"],
    others: list[Float[Array, "*batch time number"]],
    times: Times,
    signs: Int[Array, " number"] | None,
    bounded: bool,
) -> tuple[Values, Values]:
    """``values``, or their mean with ``signs``, and the error that ``others`` show."""
    error = 0 * values if signs is None else 0 * values[..., :1]
    for other in others:
        change = jax.lax.stop_gradient(values - other)
        if signs is not None:
            # The sites' errors may cancel by chance, so take twice the spread of their mean.
            chance = 2 * jnp.linalg.norm(change, axis=-1, keepdims=True) / len(signs)
            change = jnp.maximum(jnp.abs(jnp.mean(signs * change, -1, keepdims=True)), chance)
        error = jnp.maximum(error, jnp.abs(change))
    # A difference also passes through zero now and then, while the error does not shrink.
    order = jnp.argsort(jnp.abs(times.finite))
    late = False if times.infinite is None else times.infinite[:, None]
    so_far = jax.lax.cummax(jnp.where(late, 0, error)[..., order, :], error.ndim - 2)
    error = jnp.where(late, error, so_far[..., jnp.argsort(order), :])
    if signs is not None:
        return jnp.mean(signs * values, -1, keepdims=True), error
    return jnp.clip(values, -1, 1) if bounded else values, error


def _warn_beyond_windows(scheme: Windows, quantity: Quantity, error: Values, times: Times) -> None:
    each = np.sqrt(np.mean(np.square(np.asarray(error)), -1)).reshape(-1, error.shape[-2])
    each = each[np.isfinite(each).all(-1)]
    if each.size and (beyond := np.median(each, 0) > RESOLVED).any():
        time, worst = _spans(times)[beyond].min(), np.median(each, 0).max()
        what = (
            f"The entanglement has reached the size of the windows at t = {time:.3g}, and from then"
            " on saturates too early"
            if isinstance(quantity, AcrossCut)
            else f"{scheme} does not resolve one realization's dynamics from t = {time:.3g} on"
        )
        warn(
            f"{what}: narrower windows differ by up to {worst:.2g}. Use scheme=Windows(...) with a "
            "larger width, and see with_error=True. An average over samples may still be right.",
            ApproximationWarning,
        )


def _levels(setup: _Setup, quantity: Quantity, times: Times, narrower: bool) -> list[Values]:
    """The values (..., time, number); for ``Windows``, on request, those of the level below too."""
    model, generator, scheme, basis, request, result = setup
    if isinstance(scheme, Windows):
        if quantity.spins is None and basis.n_up is not None:
            raise ValueError("With Windows the autocorrelation covers all sectors; leave out n_up.")
        levels = [scheme.boxes(basis), scheme.boxes(basis).narrower()][: 1 + narrower]
        method = Method(generator, scheme.inner, request)
        found, status = over_windows(model, levels, quantity, method, times)
    else:
        assert isinstance(scheme, Direct)
        method, sites = Method(generator, scheme, request), np.arange(basis.n_sites)
        values, status = quantity.of_systems(model, basis, method, times, sites, result)
        found = [quantity.of_whole(values, basis, len(model.batch_shape))]
    meant = request.settings.off_tol == 0
    good = status <= (Status.L_MAX if meant else Status.CONVERGED)
    if result is not None and isinstance(scheme, Direct):  # it has warned of its own failures
        status, good = jnp.where(finished(result), status, 0), good & finished(result)
    warn_of_failures(status, l_max_intended=meant)
    if quantity.spins is not None and is_traced(quantity.spins):
        good &= basis.contains(quantity.spins)
    return [blank_failures(values, good) for values in found]


def _evolve(
    setup: _Setup,
    quantity: Quantity,
    times: object,
    shape: tuple[int, ...],
    with_error: bool,
    signs: Int[np.ndarray, " site"] | None = None,
) -> PyTree[Values]:
    """``quantity``, or its mean with ``signs``, with ``shape`` after the axes of the times."""
    (checked, time_shape), (model, generator, scheme, basis, *_) = _check_times(times), setup
    if quantity.spins is not None:
        basis.check_spins(quantity.spins)
    if checked.infinite is not None and isinstance(quantity, AcrossCut):
        raise ValueError(
            "times holds inf, but the entanglement has no value in the diagonal ensemble; average "
            "it over some late times."
        )
    seen = not is_traced(model, generator, checked, quantity.spins, setup.request)
    cut = isinstance(scheme, Windows) and max(scheme.boxes(basis).counts) > 1
    values, *others = _levels(setup, quantity, checked, cut and (seen or with_error))
    if not isinstance(scheme, Windows) or not isinstance(scheme.inner, Exact):
        latest = 0 if is_traced(checked) else _spans(checked).max()
        scheme.trust(model, generator, basis).warn_of_time(latest)
        if with_error and not scheme.is_exact(basis):
            generator = generator if generator.local else as_generator("wegner")
            options = {"n_up": basis.n_up, "progress": setup.request.progress}
            better = _setup(model, generator, scheme.reference(basis), None, options)
            others += _levels(better, quantity, checked, False)
    values, error = _with_error(
        values, others, checked, signs, cut and isinstance(quantity, OfSites)
    )
    if isinstance(scheme, Windows) and cut and seen:
        _warn_beyond_windows(scheme, quantity, error, checked)
    values, error = (x.reshape(model.batch_shape + time_shape + shape) for x in (values, error))
    return (values, error) if with_error else values


def _one_state(chain: Source, spins: object) -> Float[Array, " site"]:
    checked = _basis_of(chain).check_spins(spins)
    if checked.ndim != 1:
        raise ValueError(f"spins must be one configuration, got the shape {checked.shape}.")
    return checked


def magnetization(
    chain: Source,
    spins: ArrayLike,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    **options: Any,
) -> PyTree[Values]:
    """<Z_n(t)> from the product state ``spins`` (N,), shape (..., times, N).

    With ``Windows`` the cost is linear in N. The spins outside each window are frozen at their
    initial values, and the windows are added less their overlaps. Late on that sum gathers noise,
    and is cut off at +-1.

    Outside ``jit`` it warns of times that the scheme does not resolve. With ``Exact``, and with
    exact windows, the mean of its gradients over samples is the gradient of its mean.

    Args:
        chain: A model, or a result of ``flow``.
        spins: +1 or -1 for each site.
        times: Any times, in any order. ``inf`` gives the average over infinite time (the diagonal
            ensemble), for which a scheme other than ``Windows`` must form the dense U.
        generator: For the flow of a model; by default Wegner.
        scheme: Likewise; by default ``Closed()``.
        with_error: Whether to return (values, error). The scheme's error at each time is the
            largest difference so far from the next narrower windows, or for other schemes from
            the one that ``estimate_error`` takes.
        **options: Further options of ``flow``, such as ``progress=True``.
    """
    state = _one_state(chain, spins)
    quantity, setup = (
        OfSites(state, len(state)),
        _setup(chain, generator, scheme, state, options),
    )
    return _evolve(setup, quantity, times, state.shape, with_error)


def imbalance(
    chain: Source,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    **options: Any,
) -> PyTree[Values]:
    """The mean of Z_n(0) <Z_n(t)> from the state up-down-up-..., shape (..., times).

    It is 1 at t = 0. On a lattice it starts from the checkerboard. The arguments are those of
    ``magnetization``.
    """
    signs = _basis_of(chain).lattice.checkerboard().astype(np.int8)
    state = _one_state(chain, signs)
    quantity, setup = (
        OfSites(state, len(state)),
        _setup(chain, generator, scheme, state, options),
    )
    return _evolve(setup, quantity, times, (), with_error, signs)


def correlation(
    chain: Source,
    spins: ArrayLike,
    times: ArrayLike,
    sites: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    **options: Any,
) -> PyTree[Values]:
    """<Z_i Z_j> - <Z_i> <Z_j> at each time, from the product state ``spins``.

    ``sites`` is one pair (i, j), or an array of them whose leading axes follow those of the times.
    A pair that fits in no window gives 0, with a warning. At infinite time each of the three
    expectation values is averaged apart. The other arguments are those of ``magnetization``.
    """
    state, pairs = _one_state(chain, spins), np.asarray(sites)
    if pairs.shape[-1:] != (2,) or not pairs.size or pairs.dtype.kind not in "iu":
        raise ValueError(f"sites must be a pair (i, j) or an array of them, got {sites!r:.60}.")
    for site in pairs.min(), pairs.max():
        integer("each of sites", site, 0, len(state) - 1)
    setup, listed = _setup(chain, generator, scheme, state, options), pairs.reshape(-1, 2)
    if (
        isinstance(setup.scheme, Windows)
        and not (near := setup.scheme.boxes(setup.basis).fit(listed)).all()
    ):
        warn(
            f"The sites {listed[~near][0].tolist()} fit in no window of {setup.scheme}, so their "
            "correlation is given as 0. Use scheme=Windows(...) with a larger width.",
            ApproximationWarning,
        )
    return _evolve(setup, OfPairs(state, listed), times, pairs.shape[:-1], with_error)


def entanglement_growth(
    chain: Source,
    spins: ArrayLike,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    cut: int | None = None,
    with_error: bool = False,
    **options: Any,
) -> PyTree[Values]:
    """The entropy in nats of the first ``cut`` sites, from ``spins``; shape (..., times).

    ``cut`` is N // 2 by default; on a lattice, a multiple of the row's length cuts between rows.
    With ``Windows`` the entropy cannot grow beyond a window's size, and a warning says when it has
    reached that. The times must be finite. The other arguments are those of ``magnetization``.
    """
    state = _one_state(chain, spins)
    cut = len(state) // 2 if cut is None else integer("cut", cut, 1, len(state) - 1)
    setup = _setup(chain, generator, scheme, state, options)
    return _evolve(setup, AcrossCut(state, cut), times, (), with_error)


def autocorrelation(
    chain: Source,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    **options: Any,
) -> PyTree[Values]:
    """Tr(Z_n(t) Z_n) / D at infinite temperature, shape (..., times, N).

    The trace runs over all configurations, or over the sector ``n_up`` among the options. It needs
    the dense U, of the whole model or of each window. The arguments are those of ``magnetization``.
    """
    n_sites, setup = _basis_of(chain).n_sites, _setup(chain, generator, scheme, None, options)
    return _evolve(setup, OfSites(None, n_sites), times, (n_sites,), with_error)
