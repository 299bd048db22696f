"""``flow``: the entry point for the flow of a model by any scheme."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxflow.flows.model_flow import flow_directly, result_of
from jaxflow.flows.problem import Problem, problem_of
from jaxflow.generators import GeneratorLike
from jaxflow.models.base import Model, check_model
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.closed import Closed
from jaxflow.solver.settings import Options, SolverLike
from jaxflow.solver.status import Status, remedy_for, warn_of_failures
from jaxflow.sums.couplings import flow_by_clusters
from jaxflow.support.arguments import is_traced


def flow(
    chain: Model,
    generator: GeneratorLike = "wegner",
    scheme: Scheme | str = Closed(),  # noqa: B008 (immutable)
    n_up: int | None = None,
    l_max: Float[ArrayLike, "*batch"] | None = None,
    off_tol: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    save_at: Float[ArrayLike, " point"] | Sequence[float] | None = None,
    solver: SolverLike = None,
    *,
    step_size: float | None = None,
    progress: bool = False,
    adjoint: str = "reverse",
    checkpoints: int | None = None,
    angle_tol: float | None = None,
) -> FlowResult:
    """Flow a model, or a batch of them, towards diagonal form by dH/dl = [eta, H].

    It can be differentiated. But ``energies`` and ``coupling`` jump where labels swap, and so does
    the ``spectrum`` of any scheme but ``Exact``: the mean of their gradients is not the gradient of
    their mean. ``disorder_slope`` gives that.

    Args:
        chain: An ``XXZChain``, a ``SpinModel``, a ``FermionModel``, a ``Drive``, or the
            ``hamiltonian`` of a closed flow. Leading axes are realizations.
        generator: ``"wegner"``, ``"toda"``, ``"white"``, ``"sign"``, ``"tangent"``, a
            ``Generator``, or an odd function f(d). Arrays as the parameters of ``White`` or
            ``PowerLaw`` broadcast against the realizations.
        scheme: Which terms are kept: ``Closed()``, ``Span(k)``, ``Exact()``,
            ``Truncated(order, reach)``, ``Windows(width)`` or ``Clusters(size)``. ``"auto"`` is
            exact where that takes seconds, and otherwise takes the windows or clusters that suit
            the model; ``result.scheme`` says which.
        n_up: The number of up spins, or None for all 2^N configurations.
        l_max: Where to stop at the latest: one number, or one for each realization.
        off_tol: Stop when sqrt(I2_off(l) / I2_off(0)) <= off_tol; by default 1e-8, or 1e-4 in
            float32. With 0 the flow runs to exactly ``l_max``.
        rtol: The relative error allowed in a step; by default 1e-8, or 1e-5 in float32.
        atol: The absolute error, in units of the chain's energy scale; by default ``rtol``.
        max_steps: The steps to try for each realization; by default 100,000.
        save_at: Ascending values of l for ``result.trajectory``.
        solver: A name or any diffrax solver; by default the scheme's choice.
        step_size: A fixed step in l, in place of error control.
        progress: Whether to show a progress bar.
        adjoint: ``"reverse"`` serves ``grad``, ``jacrev`` and ``hessian``; ``"forward"`` serves
            ``jvp`` and ``jacfwd``; ``"direct"`` serves any mix, and is slow. A dense flow that
            runs to its end serves every mode, whatever is given here.
        checkpoints: The states that reverse mode keeps. Fewer save memory and repeat steps. By
            default as many as fit in 2 GB, from 4 to 64.
        angle_tol: The flow also goes on until each pair of levels, however weak, has at most this
            angle |H_uv| / |d| left. By default it is 1e-6, or 1e-3 in float32, unless ``off_tol``
            or ``l_max`` is given.

    Returns:
        A ``FlowResult``. Outside ``jit``, realizations that fail raise a ``ConvergenceWarning``.

    Examples:
        >>> chain = jf.random_heisenberg(0, 4, 8.0)
        >>> result = jf.flow(chain)
        >>> bool(result.converged), result.energies.shape
        (True, (16,))
        >>> exact = jf.flow(chain, scheme=jf.Exact())
        >>> np.allclose(exact.spectrum, jf.exact_spectrum(chain))
        True
    """
    options = Options.among(locals())._asdict() | {"n_up": n_up}
    result = run_flow(problem_of(check_model(chain), generator, scheme, options))
    far = not is_traced(result.status) and np.asarray(result.status) == Status.FAR_FROM_DIAGONAL
    if np.size(far) and np.all(far):
        raise ValueError(
            f"This drive is far from diagonal: {remedy_for(Status.FAR_FROM_DIAGONAL)}."
        )
    warn_of_failures(result.status, l_max_intended=result.settings.off_tol == 0)
    return result


def run_flow(problem: Problem) -> FlowResult:
    """``flow``, for arguments that are checked already. It does not warn."""
    model, generator, scheme, basis, request, *_ = problem
    if scheme.has_clusters:
        return result_of(flow_by_clusters(problem), model, generator, scheme, request)
    return flow_directly(model, generator, scheme.inner, basis, request)
