"""The discrete flow for spins (White; Rademaker and Ortuno): one ladder term at a time."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from jaxflow.geometry.lattice import Sites
from jaxflow.hamiltonians.sparse import SparseHamiltonian
from jaxflow.models.base import Model
from jaxflow.models.products import ProductModel
from jaxflow.results.rotation_result import RotationResult
from jaxflow.solver.settings import default_angle_tol
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.spins.ladder import MAX_SITES, LadderSum, add, bits, join
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, is_traced, nonnegative
from jaxflow.support.machine import Fits, largest_count, require_memory
from jaxflow.support.pairs import TIE

_BYTES_PER_TERM = 2000
"""The memory of one term, with the copies that a rotation makes."""


def rotation_angle(H: LadderSum, plus: int, minus: int, K: complex) -> complex:
    """theta of Eq. joffnewfinal, between -pi/4 and pi/4, times the phase of a complex K."""
    # Only products of an odd number of Z, all on the flipped sites, tell the two states apart.
    odd = np.bitwise_count(H.z) & 1 == 1
    split = H.where(odd & (H.flipped == 0) & (H.z & ~(plus | minus) == 0))
    gap = 2 * np.sum(np.where(np.bitwise_count(split.z & minus) & 1, -split.K, split.K)).real
    return (K if gap >= 0 else -K) / abs(K) * math.atan2(2 * abs(K), abs(gap)) / 2


def rotated(H: LadderSum, z: int, plus: int, minus: int, theta: complex) -> LadderSum:
    """u H u^dagger, for u = exp(theta (X^dagger - X)) of Eq. uxxexpeta and a Hermitian H."""
    angle, phase = abs(theta), np.sign(theta)

    def eta(terms: LadderSum) -> LadderSum:
        return add(
            terms.after(z, plus, minus).times(phase),
            terms.after(z, minus, plus).times(-phase.conj()),
        )

    def u(terms: LadderSum) -> LadderSum:
        once = eta(terms)
        return add(
            terms, once.times(math.sin(angle)), eta(once).times(2 * math.sin(angle / 2) ** 2)
        )

    return u(u(H).adjoint())


def _terms_of(model: ProductModel) -> LadderSum:
    with jax.ensure_compile_time_eval():
        catalogue, *values = jax.device_get(model.products())
    coefficients, amplitudes = (x.astype(np.result_type(x, float)) for x in values)
    terms = [
        (Ladder(z, (), ()), c / 2) for z, c in zip(catalogue.products, coefficients, strict=True)
    ]
    for ladder, K in zip(catalogue.ladders, amplitudes, strict=True):
        spins, sign = ladder.with_strings() if model.basis.fermionic else (ladder, 1)
        terms.append((spins, sign * K))
    masks = np.array([[sum(1 << i for i in part) for part in ladder] for ladder, _ in terms])
    half = LadderSum(*masks.T, np.array([K for _, K in terms]))  # type: ignore[call-arg]
    return add(half, half.adjoint())


def _sites(mask: int) -> Sites:
    return tuple(bit.bit_length() - 1 for bit in bits(int(mask)))


def _leading(H: LadderSum) -> Bool[np.ndarray, " term"]:
    """One of each pair X^dagger and X: that whose first flipped site is raised."""
    return H.plus & H.flipped & -H.flipped != 0


def _are_open(H: LadderSum, angle_tol: float) -> Bool[np.ndarray, " term"]:
    """The leading terms that have more than ``angle_tol`` left to turn, however weak they are.

    The angle is |K| / d, where d^2 is the mean square of the flip's cost over the spins around it.
    """
    diagonal, flipped = H.where((H.flipped == 0) & (H.z != 0)), H.flipped
    mean, variance = np.zeros((2, len(flipped)))
    for z, coefficient in zip(diagonal.z, diagonal.K.real, strict=True):
        change = np.where(np.bitwise_count(z & flipped) & 1, 2 * coefficient, 0)
        is_within = z & ~flipped == 0
        mean += is_within * np.where(np.bitwise_count(z & H.minus) & 1, -change, change)
        variance += ~is_within * change**2
    round_off = np.finfo(float).eps * np.abs(diagonal.K).max(initial=0)
    return _leading(H) & (np.abs(H.K) > angle_tol * np.sqrt(mean**2 + variance) + TIE * round_off)


def _as_hamiltonian(H: LadderSum, basis: Space, dtype: np.dtype) -> SparseHamiltonian:
    diagonal, off = H.where((H.flipped == 0) & (H.z != 0)), H.where(_leading(H))
    constant = H.K[(H.flipped | H.z) == 0].sum().real
    ladders = [Ladder(*map(_sites, masks)) for masks in zip(*off[:3], strict=True)]
    catalogue = Catalogue([(), *map(_sites, diagonal.z)], ladders)
    coefficients = jnp.asarray(np.append(constant, diagonal.K.real), np.finfo(dtype).dtype)
    return SparseHamiltonian(basis, coefficients, jnp.asarray(off.K, dtype), catalogue)


def _require_room_for_all_terms(what: str, n_sites: int, order: int) -> None:
    """Refuse an ``order`` whose terms cannot all fit, as they must without a threshold."""

    def terms(most: int) -> int:
        return sum(math.comb(n_sites, k) * 3**k // math.isqrt(4 * k) for k in range(1, most + 1))

    def remedy(fits: Fits) -> str:
        most = largest_count(order, lambda lower: fits(terms(lower), terms(order)))
        advice = f"It fits with up to {most} spins in a term. " if most > 1 else ""
        return f"{advice}Lower order, or raise threshold."

    require_memory(terms(order) * _BYTES_PER_TERM, what, remedy)


def rotate_spins(
    chain: Model,
    order: int | None = None,
    threshold: float = 0.0,
    n_up: int | None = None,
    off_tol: float = 1e-8,
    max_steps: int = 100_000,
) -> RotationResult:
    """Diagonalize a model by finite rotations, each of which removes its heaviest flipping term.

    A term K X^dagger + h.c., where X is a product of Z, s+ and s-, is removed by the rotation
    u = exp(theta (X^dagger - X)) of Eq. uxxexpeta. That creates further terms, so the method is
    repeated until the off-diagonal part is small.

    The sum of terms grows as it goes, so this runs in NumPy: on one chain, and outside ``jit``.

    Args:
        chain: One realization of a model, of at most 63 sites. Fermions are rotated as spins,
            and their Jordan-Wigner strings count towards ``order``.
        order: Drop terms that act on more than this many sites.
        threshold: Drop terms below this fraction of the chain's largest coefficient.
        n_up: The sector that ``energies`` lists. The rotations always cover all of them.
        off_tol: Stop when sqrt(I2_off / I2_off(0)) <= off_tol. At the default and below, each term
            must also have no angle left, however weak it is.
        max_steps: The most rotations to make.

    Returns:
        A ``RotationResult``, with the ``energies`` (D,) and a bound on their error.

    Examples:
        >>> pair = jf.XXZChain([1.0, -1.0], J=1.5, Jzz=0.0)
        >>> result = jf.rotate_spins(pair, n_up=1)
        >>> int(result.steps), np.round(result.energies, 6).tolist()
        (1, [2.5, -2.5])
    """
    if isinstance(chain, Model):
        chain.basis.require_spins("rotate_spins")
    if not isinstance(chain, ProductModel) or chain.batch_shape or is_traced(chain):
        raise ValueError(
            "chain must be one XXZChain, SpinModel or FermionModel, outside jit; for a batch, "
            "loop over chain[k]."
        )
    n = integer("The number of sites in chain", chain.n_sites, 2, MAX_SITES)
    order = n if order is None else min(n, integer("order", order, 2))
    threshold, off_tol = nonnegative("threshold", threshold), nonnegative("off_tol", off_tol)
    angle_tol = default_angle_tol(np.dtype(float)) if off_tol <= 1e-8 else None
    max_steps, basis = integer("max_steps", max_steps, 1), chain.sector(n_up)
    what, remedy = f"Rotating {n} spins up to order {order}", "Lower order, or raise threshold."
    if threshold == 0:
        _require_room_for_all_terms(what, n, order)

    H = _terms_of(chain)
    smallest = threshold * np.abs(H.K[(H.flipped | H.z) != 0]).max(initial=0)
    history = [H.weights[H.flipped != 0].sum()]
    angles: list[complex] = []
    dropped, removed = [], []

    def to_remove(H: LadderSum) -> Bool[np.ndarray, " term"]:
        if history[-1] > off_tol**2 * history[0]:
            return _leading(H)
        return np.zeros(len(H.K), bool) if angle_tol is None else _are_open(H, angle_tol)

    while (left := to_remove(H)).any() and len(angles) < max_steps:
        k = np.argmax(np.where(left, H.weights, -1))
        z, plus, minus = (int(column[k]) for column in H[:3])
        angles.append(rotation_angle(H, plus, minus, H.K[k]))
        removed.append(Ladder(*map(_sites, (z, plus, minus))))
        touched = ((H.z | H.flipped) & (plus | minus) | H.flipped & z) != 0
        H = add(H.where(~touched), rotated(H.where(touched), z, plus, minus, angles[-1]))
        # X^dagger and X stand or fall together, whatever round-off did to them.
        leading = H.where(_leading(H))
        H = join(H.where(H.flipped == 0), leading, leading.adjoint())
        kept = (np.bitwise_count(H.z | H.flipped) <= order) & (np.abs(H.K) >= smallest)
        kept |= (H.z | H.flipped) == 0
        dropped.append(H.weights[~kept].sum())
        H = H.where(kept)
        history.append(H.weights[H.flipped != 0].sum())
        if len(H.K) > 100_000:
            require_memory(len(H.K) * _BYTES_PER_TERM, what, remedy)

    status = Status.MAX_STEPS if left.any() else Status.CONVERGED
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
