"""Clear refusals of forward or of reverse mode, for loops that only the other can differentiate.

Both modes push a tangent forwards. Reverse mode then transposes that step and never runs it, so
only forward mode evaluates, batches or compiles a marked tangent. Each of those raises the error.
"""

from typing import NoReturn, TypeVar

import equinox.internal as eqxi
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxflow.support.arguments import is_traced

T = TypeVar("T")


def _refuse(*_: object) -> NoReturn:
    raise ValueError(
        "jvp and jacfwd cannot pass through the steps of a flow with adjoint='reverse', which is "
        'the default; pass adjoint="forward", or use grad, jacrev or hessian.'
    )


_tangent = Primitive("reverse_only_tangent")
_tangent.def_abstract_eval(lambda x: x)
_tangent.def_impl(_refuse)
mlir.register_lowering(_tangent, _refuse)
batching.primitive_batchers[_tangent] = _refuse
ad.deflinear2(_tangent, lambda cotangent, _: [cotangent])

_value = Primitive("reverse_only")
_value.def_abstract_eval(lambda x: x)
_value.def_impl(lambda x: x)
mlir.register_lowering(_value, lambda _, x: [x])
batching.primitive_batchers[_value] = lambda xs, axes: (_value.bind(*xs), axes[0])
# The value loses its mark, so that hessian can take forward mode over the finished reverse mode.
ad.primitive_jvps[_value] = lambda xs, changes: (xs[0], _tangent.bind(*changes))


def reverse_only(array: Array) -> Array:
    """``array`` unchanged. Forward mode through it raises an error that names the remedy."""
    return _value.bind(array)


def forward_only(arrays: T, name: str) -> T:
    """``arrays`` unchanged. Reverse mode through them raises an error that names the method."""
    if not is_traced(arrays):
        return arrays
    message = (
        f"{name} keeps none of its steps, so grad and jacrev cannot pass through it; use "
        "jax.jacfwd, or flow_matrix, which serves every mode."
    )
    return eqxi.nondifferentiable_backward(arrays, msg=message)
