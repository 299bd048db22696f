"""A clear refusal of reverse mode, for loops that only forward mode can differentiate."""

from typing import TypeVar

import equinox.internal as eqxi

from jaxflow.support.arguments import is_traced

T = TypeVar("T")


def forward_only(arrays: T, name: str) -> T:
    """``arrays`` unchanged. Reverse mode through them raises an error that names the method."""
    if not is_traced(arrays):
        return arrays
    message = (
        f"{name} keeps none of its steps, so grad and jacrev cannot pass through it; use "
        "jax.jacfwd, or flow_matrix, which serves every mode."
    )
    return eqxi.nondifferentiable_backward(arrays, msg=message)
