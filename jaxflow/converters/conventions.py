"""Chains from other conventions: spin-1/2 operators, and QuSpin's lists."""

import math
from collections import defaultdict
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.converters.static_lists import Alphabet, spin_summands, translated
from jaxflow.models.chain import XXZChain, check_geometry
from jaxflow.spins.basis import Basis
from jaxflow.support.arguments import finite_array, integer, native
from jaxflow.support.errors import warn

_IN_LADDERS: Alphabet = {
    "x": {"+": 1, "-": 1},
    "y": {"+": -1j, "-": 1j},
    **{letter: {letter: 1} for letter in "z+-"},
}


def from_spin_half(w: Any, Jxy: Any, Jz: Any, periodic: bool = False) -> XXZChain:
    """Convert an XXZ chain that is written with spin-1/2 operators S = Pauli / 2.

    H = sum_i w_i Sz_i + Jxy_i (Sx_i Sx_{i+1} + Sy_i Sy_{i+1}) + Jz_i Sz_i Sz_{i+1}.

    Args:
        w: The fields, shape (..., N). Leading axes are realizations.
        Jxy: The exchange in the plane, as one number or one for each bond, shape (..., bonds).
        Jz: The exchange along z, as one number or shape (..., bonds).
        periodic: Whether the chain is a ring, which has N bonds in place of N - 1.

    Returns:
        The ``XXZChain`` with h = w / 2, J = Jxy / 2 and Jzz = Jz / 4.

    Examples:
        >>> chain = jf.from_spin_half([1.0, -3.0, 2.0, 0.5], Jxy=1, Jz=1)
        >>> chain.h.tolist(), chain.Jzz.tolist()
        ([0.5, -1.5, 1.0, 0.25], [0.25, 0.25, 0.25])
    """
    for name, value in ("w", w), ("Jxy", Jxy), ("Jz", Jz):
        finite_array(name, value)
    given = XXZChain(w, Jxy, Jz, periodic)
    return XXZChain(given.h / 2, given.J / 2, given.Jzz / 4, periodic)


def _collect(static: Any, n_sites: int, pauli: int) -> dict[tuple[tuple[int, str], ...], complex]:
    """The coefficient of each product of Z, s+ and s-, whose key lists ascending (site, letter)."""
    total: dict[Any, complex] = defaultdict(complex)
    for summand in spin_summands(static, n_sites, pauli):
        if len(set(summand.sites)) < len(summand.sites):
            raise ValueError(
                f"static has {summand.letters!r} on sites {list(summand.sites)}; give each its "
                "own site, or use from_quspin_spins, which multiplies the letters on one site."
            )
        for letters, sites, coefficient in translated("static", summand, _IN_LADDERS):
            factors = sorted(zip(sites, letters, strict=True))
            total[tuple(factors)] += coefficient
    return total


def from_quspin(static: Any, n_sites: int, pauli: int = 1) -> XXZChain:
    """Convert QuSpin's static list for an XXZ chain. For other spins, use ``from_quspin_spins``.

    The terms must add up to H = sum_i h_i Z_i + J_i (s+_i s-_{i+1} + h.c.) + Jzz_i Z_i Z_{i+1},
    with Pauli matrices Z and s+- = (X +- iY) / 2.

    Args:
        static: Such as ``[["z", [[w, i], ...]], ["zz", [[Jz, i, j], ...]], ["+-", ...], ...]``.
            "xx" with "yy" serves as "+-" with "-+", and "I" is the identity.
        n_sites: The number of sites.
        pauli: As in ``spin_basis_1d``, whose default it shares: 0 for spin-1/2 operators, 1 for
            Pauli matrices with + = X + iY, and -1 for Pauli matrices with + = (X + iY) / 2.

    Returns:
        An ``XXZChain`` of one realization, which is a ring if a term joins the two ends. A chain
        holds no constant, so a warning gives the one that is left out.

    Examples:
        >>> bonds = [[1.0, i, i + 1] for i in range(3)]
        >>> chain = jf.from_quspin([["xx", bonds], ["yy", bonds], ["zz", bonds]], 4, pauli=0)
        >>> chain.J.tolist(), chain.Jzz.tolist()
        ([0.5, 0.5, 0.5], [0.25, 0.25, 0.25])
    """
    n = integer("n_sites", n_sites, 2)
    total = _collect(static, n, int(pauli))
    constant = total.pop((), 0j)
    noise = 1e-12 * max(map(abs, [0, *total.values()]))
    if not abs(constant.imag) <= noise + 1e-12 * abs(constant) or not math.isfinite(constant.real):
        raise ValueError(f"static is not a real XXZ chain: its constant is {constant:.3g}.")
    periodic = n > 2 and any([site for site, _ in product] == [0, n - 1] for product in total)
    bonds = check_geometry("n_sites", n, periodic).bonds

    def take(*product: tuple[int, str]) -> float:
        """Move the real part of a product's coefficient out of ``total``."""
        value = total.get(product, 0j).real
        total[product] = total.get(product, 0j) - value
        return value

    h = [take((i, "z")) for i in range(n)]
    Jzz = [take((i, "z"), (j, "z")) for i, j in bonds]
    J = [take((i, "+"), (j, "-")) for i, j in bonds]
    for (i, j), hop in zip(bonds, J, strict=True):
        total[(i, "-"), (j, "+")] -= hop
    for product, rest in total.items():
        if not abs(rest) <= noise:
            sites, letters = zip(*product, strict=True)
            raise ValueError(
                f"static is not a real XXZ chain: {rest:.3g} of {''.join(letters)!r} on sites "
                f"{sites} is left over. For other models, use from_quspin_spins."
            )
    if constant.real:
        warn(
            f"static holds the constant {constant.real!r}, which an XXZChain leaves out; add it to "
            "the energies to get QuSpin's, or use from_quspin_spins, which keeps it.",
            UserWarning,
        )
    return XXZChain(h, J, Jzz, periodic)


def _lists_configurations(basis: Any) -> bool:
    """Whether the states of a QuSpin basis are plain configurations, and not sums of them."""
    if getattr(basis, "sps", None) != 2 or not getattr(basis, "_made_basis", True):
        return False
    # A general basis lets the user name its symmetries. "a" is the unit cell of a 1d basis, but
    # could be such a name too, so the states must also fill their sectors.
    if any(name != "a" and value is not None for name, value in basis.blocks.items()):
        return False
    sectors = np.unique(np.bitwise_count(np.asarray(basis.states, np.uint64)))
    return basis.Ns == sum(math.comb(basis.N, int(n_up)) for n_up in sectors)


def to_quspin_order(values: Any, basis: Any, n_up: int | None = None) -> Array:
    """Put values that are listed by configuration into the order of a QuSpin basis.

    Args:
        values: Shape (..., D), in jaxflow's order of the D configurations, such as
            ``result.energies`` or state vectors.
        basis: A spin-1/2 basis of QuSpin, with any ``Nup`` and no other symmetry.
        n_up: The number of up spins in the sector that ``values`` covers, or None if it covers all
            2^N configurations.

    Returns:
        Shape (..., ``basis.Ns``), with the value of ``basis.states[k]`` at k.

    Examples:
        >>> from quspin.basis import spin_basis_1d
        >>> jf.to_quspin_order(np.arange(16), spin_basis_1d(4, Nup=1)).tolist()
        [7, 11, 13, 14]
    """
    if not _lists_configurations(basis):
        raise ValueError(
            f"basis must list spins 1/2, with no symmetry but Nup; got {type(basis).__name__} with "
            f"blocks {getattr(basis, 'blocks', None)}. Build one with Nup alone."
        )
    ours, values = Basis(basis.N).sector(n_up), jnp.asarray(native(values))
    if values.shape[-1:] != (ours.size,):
        raise ValueError(
            f"values has shape {values.shape}, but n_up = {n_up} has {ours.size} configurations; "
            "pass the n_up of the flow."
        )
    labels = (1 << basis.N) - 1 - np.asarray(basis.states, np.int64)  # QuSpin's bit 1 is up
    if not np.isin(labels, ours.labels).all():
        raise ValueError(f"basis has states outside n_up = {n_up}; flow with n_up=None.")
    return values[..., np.searchsorted(ours.labels, labels)]
