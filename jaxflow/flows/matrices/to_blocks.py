"""The flow of matrices to blocks, as ``flow_matrix`` runs it for given charges."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxflow.batches.arrays import AnyArray, as_array, namespace, numpy_or_compiled
from jaxflow.flows.matrices.checks import Matrices
from jaxflow.generators import Generator
from jaxflow.schemes.base import Defaults
from jaxflow.schemes.dense import diagonal_of
from jaxflow.solver.blocks import (
    MOST_STEPS,
    Blocks,
    ChargedMatrix,
    Stopping,
    cost_of_blocks,
    flow_to_blocks,
)
from jaxflow.solver.integrate import Outcome
from jaxflow.solver.settings import Options, Request, check_options
from jaxflow.support.arguments import is_traced, whole_numbers
from jaxflow.support.machine import at_most, by_parts, require_memory

_OF_A_PATH = "l_max", "off_tol", "rtol", "atol", "save_at", "solver", "step_size"
"""The options that mean nothing to a flow which takes only infinite steps."""
_ANGLE_TOL = {32: 1e-5, 64: 1e-11}
"""For each precision. The steps converge only linearly, so none passes far below this."""


def checked_charges(charges: object, A: Matrices) -> Int[Array, "*batch row"]:
    """The user's ``charges`` for each row of each of the matrices ``A``."""
    table: AnyArray = (
        jnp.asarray(charges) if is_traced(charges) else whole_numbers("charges", charges)
    )
    rows = A.shape[:-1]
    if table is None or not table.ndim or table.shape != rows[-table.ndim :]:
        raise ValueError(
            f"charges is {charges!r:.60}; pass a whole number for each of the {rows[-1]} rows of A."
        )
    return as_array(namespace(table).broadcast_to(table, rows).astype(np.int32), like=A)


def checked_request(options: Options, generator: Generator, A: Matrices) -> Request:
    """The options of a flow to blocks, with their defaults."""
    if not generator.local:
        raise ValueError(
            f"generator {type(generator).__name__} would sort the blocks by energy, and so move "
            "the charges; with charges leave the generator out."
        )
    for name in _OF_A_PATH:
        if getattr(options, name) is not None:
            raise ValueError(
                f"With charges the flow finds only its end, and so takes no {name}; angle_tol and "
                "max_steps say when it stops."
            )
    if options.angle_tol is None:
        options = options._replace(angle_tol=_ANGLE_TOL[np.finfo(A.dtype).bits])
    if options.max_steps is None:
        options = options._replace(max_steps=MOST_STEPS)
    defaults = Defaults("scheduled", allows_end_solver=True)
    return check_options(options, A.shape[:-2], A.dtype, lambda _: defaults)


def _mean_level(A: Matrices) -> Matrices:
    return diagonal_of(A).mean(-1)[..., None, None] * namespace(A).eye(A.shape[-1], dtype=A.dtype)


@numpy_or_compiled
def _centred(A: Matrices, charges: Int[Array, "*batch row"]) -> ChargedMatrix:
    """Without its mean level, so that a large constant costs no accuracy."""
    return ChargedMatrix(A - _mean_level(A), charges, namespace(A).ones(charges.shape, bool))


@numpy_or_compiled
def _restored(end: Blocks, A: Matrices) -> tuple[Matrices, Array]:
    """H with its mean level again, and the l of the finite steps, of which there are none."""
    return end.H + _mean_level(A), namespace(A).zeros(A.shape[:-2], A.real.dtype)


def flow_matrix_to_blocks(
    A: Matrices, charges: Int[Array, "*batch row"], request: Request, unitary: bool
) -> Outcome:
    """The flow of each matrix, until no element joins rows of different charge."""
    work, kept, _ = cost_of_blocks(A.shape[-1], A.dtype)
    results = 2 * kept * math.prod(A.shape[:-2])
    remedy = by_parts(work + 2 * kept, results, "the matrices", at_most(A.shape[-1], "rows", 2))
    require_memory(work + results, f"Flowing A of shape {A.shape}", remedy)

    angle_tol = np.asarray(request.settings.angle_tol, A.real.dtype)
    stopping = Stopping(angle_tol, np.int32(request.settings.max_steps))
    end = flow_to_blocks(_centred(A, charges), stopping, unitary, request.progress)
    H, l = (as_array(x, like=A) for x in _restored(end, A))
    return Outcome((H, end.U), l, end.status, end.steps, end.steps, None)
