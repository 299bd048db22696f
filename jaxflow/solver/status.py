"""How a flow ended."""

import enum
from typing import Any

import numpy as np

from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ConvergenceWarning, warn


class Status(enum.IntEnum):
    """Why a flow stopped. ``result.status`` holds one of these integers for each realization.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0))
        >>> jf.Status(int(result.status)).name
        'CONVERGED'
    """

    CONVERGED = 0
    """The off-diagonal part fell to ``off_tol``, and each angle to ``angle_tol``."""
    L_MAX = 1
    """The flow reached ``l_max`` first."""
    MAX_STEPS = 2
    """The flow ran out of steps."""
    STALLED = 3
    """The flow came to rest while an off-diagonal part remains."""
    SINGULAR = 4
    """The generator diverges, because two coupled levels have met."""
    NONFINITE = 5
    """The Hamiltonian holds NaN or inf, or is out of range for its precision."""
    FAR_FROM_DIAGONAL = 6
    """One period of a drive leaves the spins so little of their Z that there are no l-bits."""
    EIGENSOLVER_FAILED = 7
    """LAPACK or cuSOLVER returned eigenvalues or eigenvectors that failed their check."""
    BLOCKS_OVERLAP = 8
    """Blocks of different charge overlap in energy and mix, so that no flow parts them."""


_REMEDIES = {
    Status.L_MAX: "raise l_max, or pass off_tol=0 if stopping there is intended",
    Status.MAX_STEPS: "raise max_steps, or loosen off_tol or rtol",
    Status.STALLED: (
        "coupled levels are equal, as a symmetry makes them, or opposite for plain QR; break the "
        "symmetry with a small random field on every site or mode, or for a matrix use jacobi(A), "
        "and for a model generator='toda' with scheme='exact'; Truncated also stalls at a "
        "resonance with any but generator='wegner'"
    ),
    Status.SINGULAR: (
        "two coupled levels have met, where g diverges; use generator='tangent' or "
        "White(regulator=0.1), where 0.1 stands for a fifth of a typical flip"
    ),
    Status.NONFINITE: "check the input for NaN, inf and extreme units",
    Status.FAR_FROM_DIAGONAL: (
        "one period flips or scrambles the spins, as in a time crystal, so there are no l-bits "
        "near Z; weaken the kick, or study the dynamics, which need no flow"
    ),
    Status.EIGENSOLVER_FAILED: (
        "the eigensolver of LAPACK or cuSOLVER gave a wrong answer; update jax and its CUDA "
        "libraries, or run on the CPU with JAX_PLATFORMS=cpu"
    ),
    Status.BLOCKS_OVERLAP: (
        "states of different charge are in resonance; give the states that mix the same charge, "
        "or move their energies further apart"
    ),
}


def remedy_for(status: Status) -> str:
    return _REMEDIES[status]


def census(status: Any) -> dict[Status, int]:
    """How many realizations ended in each way."""
    codes, counts = np.unique(np.asarray(status), return_counts=True)
    return {Status(int(code)): int(count) for code, count in zip(codes, counts, strict=True)}


def describe(status: Any) -> str:
    """For example ``"98 converged, 2 stalled"``."""
    return ", ".join(f"{count} {kind.name.lower()}" for kind, count in census(status).items())


def failures(status: Any, *, l_max_intended: bool = False) -> dict[Status, int]:
    """The census of the realizations that did not end as they were asked to."""
    fine = (Status.CONVERGED, Status.L_MAX) if l_max_intended else (Status.CONVERGED,)
    return {kind: count for kind, count in census(status).items() if kind not in fine}


def warn_of_failures(status: Any, *, l_max_intended: bool = False) -> None:
    """Outside ``jit``, say which realizations did not converge and what to do."""
    if not is_traced(status) and (failed := failures(status, l_max_intended=l_max_intended)):
        causes = "; ".join(f"{n} {kind.name} ({_REMEDIES[kind]})" for kind, n in failed.items())
        warn(
            f"{sum(failed.values())} of {np.size(status)} realizations did not converge: "
            f"{causes}. See result.converged and result.status.",
            ConvergenceWarning,
        )
