"""The error of a result, from its difference from a much better scheme."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxflow.batches.arrays import add_at, as_array, library, read_out
from jaxflow.hamiltonians.sparse import SparseHamiltonian
from jaxflow.models.base import Model
from jaxflow.observables.accuracy.spectra import sorted_difference
from jaxflow.observables.lbits.decay import CouplingDecay
from jaxflow.observables.statistics.averages import Average
from jaxflow.results.endings import blank_failures, finished
from jaxflow.results.model_results import FlowResult, require_result
from jaxflow.schemes.base import Scheme
from jaxflow.solver.settings import default_angle_tol
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.sums.flow import flow
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, silenced

_LONGEST_LISTED = 1 << 22


def reference_flow(result: FlowResult, reference: Scheme | str | None = None) -> FlowResult:
    """The model of ``result``, flowed by the scheme that it is to be compared with."""
    scheme, settings = result.scheme, result.settings
    if reference == "narrower":
        if not scheme.has_clusters:
            raise ValueError(
                f"reference='narrower' needs Windows or Clusters, not {scheme}; leave it out."
            )
        reference = (scheme.lower_orders(result.model) or [scheme])[0]
        if reference.cover(result.model).largest.size < 2:
            raise ValueError(f"{scheme} has no narrower {scheme.noun}s to compare with; widen it.")
    run = functools.partial(
        flow,
        generator=result.generator if result.generator.local else "wegner",  # sorting spoils all
        scheme=scheme.reference(result.basis) if reference is None else reference,
        n_up=result.n_up,
        off_tol=settings.off_tol or None,
        angle_tol=settings.angle_tol or default_angle_tol(result.model.dtype),
        max_steps=settings.max_steps,
    )
    if is_traced(result):
        return run(result.model)
    with silenced(ConvergenceWarning):
        other = run(result.model)
    if np.any(stalled := np.asarray(other.status) == Status.STALLED):
        return run(_without_symmetry(result.model, stalled))
    warn_of_failures(other.status, l_max_intended=False)
    return other


def _without_symmetry(model: Model, chosen: Bool[np.ndarray, "*batch"]) -> Model:
    """The coefficients of the ``chosen`` realizations, each changed in its last third of digits.

    A wider scheme also couples the equal levels of a symmetric model, such as a clean tilted chain.
    """
    random = np.random.default_rng(0)

    def changed(x: Array) -> Array:
        noise = np.multiply.outer(chosen, random.uniform(-1, 1, x.shape[chosen.ndim :]))
        return x * (1 + np.finfo(x.dtype).eps ** (2 / 3) * noise).astype(x.dtype)

    return jax.tree.map(changed, model)


def _level_difference(result: FlowResult, other: FlowResult) -> Array:
    ours, theirs = result._state, other._state
    sparse = isinstance(ours, SparseHamiltonian) and isinstance(theirs, SparseHamiltonian)
    if not sparse or result.basis.size <= _LONGEST_LISTED:
        return read_out(sorted_difference, result.energies, other.energies)
    assert isinstance(ours, SparseHamiltonian) and isinstance(theirs, SparseHamiltonian)
    index = dict(theirs.catalogue.index)
    places = np.array([index.setdefault(sites, len(index)) for sites in ours.catalogue.products])

    def norm_of_change(old: Array, new: Array) -> Array:
        change = add_at(len(index), np.arange(new.shape[-1]), new) - add_at(len(index), places, old)
        return (change**2).sum(-1) ** 0.5

    return read_out(norm_of_change, ours.coefficients, theirs.coefficients)


def _difference(ours: Any, theirs: Any, good: Array) -> Array:
    """Element by element. Where only ``ours`` has an element, as a longer range has, it is NaN."""
    if isinstance(ours, CouplingDecay):
        ours, theirs = ours.typical, theirs.typical
    averaged = isinstance(ours, Average)
    xp = library(ours, theirs)
    ours, theirs = (xp.asarray(x.mean if averaged else x) for x in (ours, theirs))
    ours, theirs = (x.astype(jnp.result_type(x, 1.0)) for x in (ours, theirs))
    if ours.ndim != theirs.ndim:
        raise ValueError(
            f"observable gave the shapes {ours.shape} and {theirs.shape} in the two schemes; "
            "return the same quantity in both."
        )
    common = tuple(slice(size) for size in map(min, ours.shape, theirs.shape))
    error = read_out(lambda a, b: abs(a[common] - b[common]), ours, theirs)
    if error.shape != ours.shape:
        missing = [(0, size) for size in np.subtract(ours.shape, error.shape)]
        error = as_array(xp.pad(error, missing, constant_values=np.nan), like=good)
    each = not averaged and error.shape[: good.ndim] == good.shape
    return blank_failures(error, good) if each else error


def estimate_error(
    result: FlowResult,
    observable: Callable[[FlowResult], Any] | None = None,
    *,
    reference: Scheme | str | None = None,
) -> Any:
    """The error that the scheme causes, as the difference from a much better scheme.

    ``Closed``, ``Span(k)`` and ``Truncated`` are compared with ``Exact`` if no sector has over 300
    levels. Otherwise ``Closed`` goes to ``Span(4)``, ``Span(k)`` to ``Span(k + 2)``, and
    ``Truncated`` to ``Windows``. ``Windows`` and ``Clusters`` go one site wider.

    Args:
        result: A flow. The error is NaN where it or the other flow failed. If it stopped at your
            ``l_max`` or ``off_tol``, the other still runs to its end, so the error covers the stop.
        observable: Any function of a result. It may return an array or a pytree of them, and the
            error has the same form. For an ``Average`` it is that of the mean, and for a
            ``CouplingDecay`` that of the typical couplings. By default it is the root mean square
            over the levels, sorted if they can be listed and else label by label.
        reference: Another scheme to compare with. For ``Windows`` and ``Clusters``,
            ``"narrower"`` costs a fraction of the flow, but often overstates the error.

    Returns:
        The absolute difference between the two schemes, in the form of the observable. By default
        that is one number for each realization, shape (...).

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0))
        >>> error = jf.estimate_error(result, lambda r: r.coupling((0, 1)))
        >>> print(f"{result.coupling((0, 1)):.3f} +- {error:.0e}")
        0.233 +- 3e-02
    """
    if observable is not None and not callable(observable):
        raise ValueError(
            f"observable must be a function of a result, got {type(observable).__name__}; "
            "for example lambda r: r.coupling((0, 3))."
        )
    settings = require_result(result).settings
    # A small I2_off bounds the error of the levels. Anything else needs small angles as well.
    runs_to_end = settings.off_tol != 0 if observable is None else settings.angle_tol is not None
    exact = result.is_exact and runs_to_end and reference is None
    with silenced(ApproximationWarning):  # this is the check that they ask for
        other = result if exact else reference_flow(result, reference)
        good = read_out(operator.and_, finished(result), finished(other))
        if observable is None:
            if exact:
                return blank_failures(read_out(lambda x: x**0.5, result.i2_off), good)
            return blank_failures(_level_difference(result, other), good)
        ours = observable(result)
        theirs = ours if exact else observable(other)
    return jax.tree.map(
        lambda a, b: _difference(a, b, good),
        ours,
        theirs,
        is_leaf=lambda node: isinstance(node, Average | CouplingDecay),
    )
