"""A repair of jax 0.10.0 and 0.10.1, the only sound versions that Python 3.11 can install."""

import functools
from collections.abc import Callable

import jax
from jax.extend.core import ClosedJaxpr
from jax.interpreters import ad


def _with_names(rule: Callable, *values: object, cond_jaxpr: ClosedJaxpr, **rest: object) -> object:
    inner = cond_jaxpr.jaxpr
    if inner.debug_info.arg_names is None:
        names = inner.debug_info._replace(arg_names=("",) * len(inner.invars))
        cond_jaxpr = ClosedJaxpr(inner.replace(debug_info=names), cond_jaxpr.consts)
    return rule(*values, cond_jaxpr=cond_jaxpr, **rest)


def mend_second_derivatives() -> None:
    """``jax.checkpoint`` erases the names of a loop's arguments, and its JVP then raises TypeError.

    That would break ``jax.hessian`` of any batch. The names serve only error messages.
    """
    if jax.__version_info__[:3] <= (0, 10, 1):
        loop = jax.lax.while_p
        ad.primitive_jvps[loop] = functools.partial(_with_names, ad.primitive_jvps[loop])
