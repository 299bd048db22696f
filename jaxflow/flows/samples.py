"""``map_samples``: the user's own function of one realization, on all cores and devices."""

from collections.abc import Callable

from jaxtyping import PyTree

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.models.base import Model, check_model
from jaxflow.support.arguments import nonnegative


def _call(shared: PyTree, model: Model) -> PyTree:
    function, arguments = shared
    return function(model, *arguments)


def map_samples(
    function: Callable[..., PyTree],
    models: Model,
    *arguments: PyTree,
    gigabytes_each: float = 0.25,
    progress: bool = False,
) -> PyTree:
    """``function(model, *arguments)`` for each realization, compiled once and run in parallel.

    Inside ``jit`` or ``grad`` a batch runs on one core. So differentiate the function of one
    realization, and map that: ``map_samples(jax.value_and_grad(f), chains)`` uses every core of a
    CPU, or every local device. Keep the function in a variable, or each call compiles again.

    Args:
        function: Any that ``jax.jit`` can compile. It returns arrays, or a pytree of them.
        models: A batch of models.
        *arguments: What all realizations share, such as a generator or its parameters.
        gigabytes_each: The memory that one call needs, which limits how many run at once.
        progress: Whether to show a progress bar.

    Returns:
        What ``function`` returns, with the leading axes of ``models`` before those of each array.

    Examples:
        >>> chains = jf.XXZChain([[1.0, 2.0], [3.0, 4.0]], J=1.0, Jzz=0.5)
        >>> jf.map_samples(lambda chain: jnp.sum(chain.h), chains).tolist()
        [3.0, 7.0]
    """
    if not callable(function):
        raise ValueError(f"function must be a function of one model, got {function!r:.60}.")
    batch, each = check_model(models).batch_shape, nonnegative("gigabytes_each", gigabytes_each)
    return over_batch(_call, (function, arguments), models, batch, Cost(int(each * 1e9)), progress)
