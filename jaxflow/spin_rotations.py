"""The discrete flow for spins (White; Rademaker and Ortuno): one ladder term at a time."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import integer, is_traced, nonnegative
from jaxflow.machine import require_memory
from jaxflow.models.chain import XXZChain
from jaxflow.models.sparse import Catalogue, Ladder, Sites, SparseHamiltonian
from jaxflow.results import ModelResult
from jaxflow.schemes.trust import Trust
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.spins.basis import Basis
from jaxflow.spins.ladder import MAX_SITES, LadderSum, add, bits, join

_BYTES_PER_TERM = 2000
"""With the copies that a rotation makes."""


class RotationResult(ModelResult):
    """The end of ``rotate_spins``, with ``energies``, ``energy`` and ``coupling`` as in a flow.

    Attributes:
        dropped_weight: The I2 of all the terms that truncation removed.
        error_bound: A rigorous bound on the root mean square error of the 2^N sorted levels.
        history: I2_off after each rotation, starting with the chain's.
        angles: theta of each rotation.
        removed: The term (z, plus, minus) that each rotation removed, as tuples of sites.
    """

    dropped_weight: Array
    error_bound: Array
    history: Array
    angles: Array
    model: XXZChain
    removed: tuple[Ladder, ...] = eqx.field(static=True)

    @property
    def is_exact(self) -> bool:
        return not self.dropped_weight

    def _limits(self) -> Trust:
        exact = is_traced(self.dropped_weight) or self.is_exact
        return Trust("truncated rotations", self.basis, calibrated=exact)

    def _origin(self) -> tuple[XXZChain, str]:
        return self.model, "rotations"


def rotation_angle(H: LadderSum, plus: int, minus: int, K: float) -> float:
    """theta of Eq. joffnewfinal, between -pi/4 and pi/4."""
    # Only products of an odd number of Z, all on the flipped sites, tell the two states apart.
    odd = np.bitwise_count(H.z) & 1 == 1
    split = H.where(odd & (H.flipped == 0) & (H.z & ~(plus | minus) == 0))
    gap = 2 * np.sum(np.where(np.bitwise_count(split.z & minus) & 1, -split.K, split.K))
    return math.atan2(2 * K if gap >= 0 else -2 * K, abs(gap)) / 2


def rotated(H: LadderSum, z: int, plus: int, minus: int, theta: float) -> LadderSum:
    """u H u^dagger, for u = exp(theta (X^dagger - X)) of Eq. uxxexpeta and a Hermitian H."""

    def eta(terms: LadderSum) -> LadderSum:
        return add(terms.after(z, plus, minus), terms.after(z, minus, plus).times(-1))

    def u(terms: LadderSum) -> LadderSum:
        once = eta(terms)
        return add(
            terms, once.times(math.sin(theta)), eta(once).times(2 * math.sin(theta / 2) ** 2)
        )

    return u(u(H).adjoint())


def _terms_of(chain: XXZChain) -> LadderSum:
    h, J, Jzz = (np.asarray(x, float) for x in (chain.h, chain.J, chain.Jzz))
    terms = [(1 << i, 0, 0, field) for i, field in enumerate(h)]
    for (i, j), hop, zz in zip(chain.basis.bonds, J, Jzz, strict=True):
        terms += [(1 << i | 1 << j, 0, 0, zz), (0, 1 << i, 1 << j, hop), (0, 1 << j, 1 << i, hop)]
    return add(LadderSum(*map(np.array, zip(*terms, strict=True))))


def _sites(mask: int) -> Sites:
    return tuple(bit.bit_length() - 1 for bit in bits(int(mask)))


def _leading(H: LadderSum) -> np.ndarray:
    """One of each pair X^dagger and X: that whose first flipped site is raised."""
    return H.plus & H.flipped & -H.flipped != 0


def _as_hamiltonian(H: LadderSum, basis: Basis, dtype: np.dtype) -> SparseHamiltonian:
    diagonal, off = H.where((H.flipped == 0) & (H.z != 0)), H.where(_leading(H))
    ladders = [Ladder(*map(_sites, masks)) for masks in zip(*off[:3], strict=True)]
    catalogue = Catalogue([(), *map(_sites, diagonal.z)], ladders)
    coefficients = jnp.asarray(np.append(0, diagonal.K), dtype)
    return SparseHamiltonian(basis, coefficients, jnp.asarray(off.K, dtype), catalogue)


def rotate_spins(
    chain: XXZChain,
    order: int | None = None,
    threshold: float = 0.0,
    n_up: int | None = None,
    off_tol: float = 1e-8,
    max_steps: int = 100_000,
) -> RotationResult:
    """Remove the heaviest ladder term by the paper's rotation, again and again.

    The sum of terms grows as it goes, so this runs in NumPy: on one chain, and outside ``jit``.

    Args:
        chain: One realization, of at most 63 sites.
        order: Drop terms that act on more than this many sites.
        threshold: Drop terms below this fraction of the chain's largest coefficient.
        n_up: The sector that ``energies`` lists. The rotations always cover all of them.
        off_tol: Stop when sqrt(I2_off / I2_off(0)) <= off_tol.
        max_steps: The most rotations to make.
    """
    if not isinstance(chain, XXZChain) or chain.batch_shape or is_traced(chain):
        raise ValueError(
            "chain must be one XXZChain, outside jit; for a batch, loop over chain[k]."
        )
    n = integer("The number of sites in chain", chain.n_sites, 2, MAX_SITES)
    order = n if order is None else min(n, integer("order", order, 2))
    threshold, off_tol = nonnegative("threshold", threshold), nonnegative("off_tol", off_tol)
    max_steps, basis = integer("max_steps", max_steps, 1), chain.basis.sector(n_up)
    what, remedy = f"Rotating {n} spins up to order {order}", "Lower order, or raise threshold."
    if threshold == 0:
        count = sum(math.comb(n, k) * 3**k // math.isqrt(4 * k) for k in range(1, order + 1))
        require_memory(count * _BYTES_PER_TERM, what, remedy)

    H = _terms_of(chain)
    smallest = threshold * np.abs(H.K).max(initial=0)
    history = [H.weights[H.flipped != 0].sum()]
    angles: list[float] = []
    dropped, removed = [], []
    while history[-1] > off_tol**2 * history[0] and len(angles) < max_steps:
        k = np.argmax(np.where(_leading(H), H.weights, -1))
        z, plus, minus = (int(column[k]) for column in H[:3])
        angles.append(rotation_angle(H, plus, minus, H.K[k]))
        removed.append(Ladder(*map(_sites, (z, plus, minus))))
        touched = ((H.z | H.flipped) & (plus | minus) | H.flipped & z) != 0
        H = add(H.where(~touched), rotated(H.where(touched), z, plus, minus, angles[-1]))
        # X^dagger and X stand or fall together, whatever round-off did to them.
        leading = H.where(_leading(H))
        H = join(H.where(H.flipped == 0), leading, leading.adjoint())
        kept = (np.bitwise_count(H.z | H.flipped) <= order) & (np.abs(H.K) >= smallest)
        dropped.append(H.weights[~kept].sum())
        H = H.where(kept)
        history.append(H.weights[H.flipped != 0].sum())
        if len(H.K) > 100_000:
            require_memory(len(H.K) * _BYTES_PER_TERM, what, remedy)

    status = Status.CONVERGED if history[-1] <= off_tol**2 * history[0] else Status.MAX_STEPS
    status = status if np.isfinite(H.weights.sum()) else Status.NONFINITE
    warn_of_failures(status.value)
    return RotationResult(
        l=jnp.asarray(len(angles)),
        _state=_as_hamiltonian(H, basis, chain.dtype),
        status=jnp.asarray(status.value, jnp.int32),
        steps=jnp.asarray(len(angles), jnp.int32),
        dropped_weight=jnp.asarray(np.sum(dropped)),
        error_bound=jnp.asarray(np.sum(np.sqrt([*dropped, history[-1]]))),
        history=jnp.asarray(history),
        angles=jnp.asarray(np.array(angles)),
        model=chain,
        removed=tuple(removed),
    )
