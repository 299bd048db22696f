"""Chains from other conventions: spin-1/2 operators, and QuSpin's lists."""

import math
from collections import defaultdict
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.converters.static_lists import SIZES
from jaxflow.models.chain import XXZChain, check_geometry
from jaxflow.spins.basis import Basis
from jaxflow.support.arguments import finite_array, integer, native
from jaxflow.support.errors import warn

_IN_LADDERS: dict[str, dict[str, complex]] = {"x": {"+": 1, "-": 1}, "y": {"+": -1j, "-": 1j}}


def from_spin_half(w: Any, Jxy: Any, Jz: Any, periodic: bool = False) -> XXZChain:
    """H = sum_i w_i Sz_i + Jxy_i (Sx_i Sx_{i+1} + Sy_i Sy_{i+1}) + Jz_i Sz_i Sz_{i+1}.

    Here S = Pauli / 2. The shapes are those of ``XXZChain``.
    """
    for name, value in ("w", w), ("Jxy", Jxy), ("Jz", Jz):
        finite_array(name, value)
    given = XXZChain(w, Jxy, Jz, periodic)
    return XXZChain(given.h / 2, given.J / 2, given.Jzz / 4, periodic)


def _collect(static: Any, n_sites: int, pauli: int) -> dict[tuple[tuple[int, str], ...], complex]:
    """The coefficient of each product of Z, s+ and s-, as ascending (site, operator)."""
    cartesian, ladder = SIZES[pauli]
    total: dict[Any, complex] = defaultdict(complex)
    for string, couplings in static:
        for value, *sites in couplings:
            sites = [integer(f"each site of {string!r}", site, 0, n_sites - 1) for site in sites]
            factors = sorted(pair for pair in zip(sites, string, strict=False) if pair[1] != "I")
            if len(dict(factors)) != len(factors) or len(sites) != len(string) or not string:
                raise ValueError(
                    f"static has {string!r} on sites {sites}; give each its own site, or use "
                    "from_quspin_spins, which multiplies the letters on one site."
                )
            terms: dict[Any, complex] = {(): complex(value)}
            for site, letter in factors:
                size = ladder if letter in "+-" else cartesian
                terms = {
                    (*product, (site, factor)): coefficient * size * weight
                    for product, coefficient in terms.items()
                    for factor, weight in _IN_LADDERS.get(letter, {letter: 1}).items()
                }
            for product, coefficient in terms.items():
                total[product] += coefficient
    return total


def from_quspin(static: Any, n_sites: int, pauli: int = 1) -> XXZChain:
    """The chain that QuSpin builds from ``static``. It is a ring if a term joins the two ends.

    For any other model of spins, use ``from_quspin_spins``.

    Args:
        static: Such as ``[["z", [[w, i], ...]], ["zz", [[Jz, i, j], ...]], ["+-", ...], ...]``.
            The terms must add up to an XXZ chain; "xx" with "yy" serves as "+-" with "-+".
            "I" is the identity. A chain holds no constant, so a warning gives the one left out.
        n_sites: N.
        pauli: As in ``spin_basis_1d``, whose default it shares: 0 for spin-1/2 operators, 1 for
            Pauli matrices with + = X + iY, and -1 for Pauli matrices with + = (X + iY) / 2.
    """
    n = integer("n_sites", n_sites, 2)
    try:
        total = _collect(static, n, integer("pauli", int(pauli), -1, 1))
    except TypeError:
        raise ValueError("static must be a list of [string, [[value, site, ...], ...]].") from None
    constant = total.pop((), 0j)
    noise = 1e-12 * max(map(abs, [0, *total.values()]))
    if not abs(constant.imag) <= noise + 1e-12 * abs(constant) or not math.isfinite(constant.real):
        raise ValueError(f"static is not a real XXZ chain: its constant is {constant:.3g}.")
    periodic = n > 2 and any([site for site, _ in product] == [0, n - 1] for product in total)
    bonds = check_geometry("n_sites", n, periodic).bonds

    def take(*product: tuple[int, str]) -> float:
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
    """``values`` by configuration (..., D), in the order of the states of a QuSpin ``basis``.

    Args:
        values: Such as ``result.energies`` or state vectors.
        basis: A spin-1/2 basis of QuSpin, with any ``Nup`` and no other symmetry.
        n_up: The sector that ``values`` covers, or None for all configurations.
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
