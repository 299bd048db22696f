"""Random chains, in the literature's units."""

from collections.abc import Callable
from typing import Any

from jaxflow.ensembles.draws import unit_draws
from jaxflow.ensembles.potentials import WaveNumber, landscape
from jaxflow.models.chain import XXZChain, check_geometry
from jaxflow.support.arguments import integer


def random_chain(
    key: Any,
    n_sites: int,
    disorder: Any,
    realizations: int | range | None = None,
    anisotropy: Any = 1.0,
    periodic: bool = False,
    *,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Any = 0.0,
    bond_disorder: Any = 0.0,
) -> XXZChain:
    """H = sum_i b_i (Sx_i Sx_{i+1} + Sy_i Sy_{i+1} + anisotropy Sz_i Sz_{i+1}) + w_i Sz_i.

    With S = Pauli / 2, this is h = w / 2, J = b / 2 and Jzz = anisotropy b / 4.
    Realization k depends on ``key`` and k alone, whatever JAX's settings, and its fields scale
    with ``disorder``. In float32 it is the same chain, to round-off.

    Args:
        key: A ``jax.random.key`` or an integer seed.
        n_sites: N.
        disorder: W. An array broadcasts against the realizations' axis, so shape (3, 1) gives
            each realization at three values. Likewise ``anisotropy``, ``tilt`` and
            ``bond_disorder``.
        realizations: A count, or a ``range`` of indices k. None gives k = 0 with no leading axis.
        anisotropy: 1 for Heisenberg, 0 for XX.
        periodic: Whether the chain is a ring.
        fields: ``"uniform"`` in [-W, W], ``"gaussian"`` with standard deviation W, or
            ``"quasiperiodic"``: W cos(2 pi k i + a random phase).
        wave_number: That k, by default (sqrt(5) - 1) / 2.
        tilt: Adds tilt (i - (N - 1) / 2) to w_i.
        bond_disorder: b_i is uniform in [1 - bond_disorder, 1 + bond_disorder].

    Returns:
        An ``XXZChain``, whose fields ``h`` have the shape (R, N).

    Examples:
        >>> chain = jf.random_chain(0, 4, disorder=0.0, tilt=2.0)
        >>> chain.h.tolist()
        [-1.5, -0.5, 0.5, 1.5]
    """
    given = {"disorder": disorder, "bond_disorder": bond_disorder, "tilt": tilt}
    given |= {"anisotropy": anisotropy}
    return draw_chain(
        unit_draws, key, n_sites, realizations, periodic, fields, wave_number, **given
    )


def draw_chain(
    stream: Callable[..., Any],
    key: Any,
    n_sites: int,
    realizations: int | range | None,
    periodic: bool,
    fields: str,
    wave_number: WaveNumber = None,
    **given: Any,
) -> XXZChain:
    """``random_chain`` with the random numbers of ``stream``, which a sweep may have fixed."""
    lattice = check_geometry("n_sites", integer("n_sites", n_sites, 2), periodic).lattice
    n_bonds = len(lattice.bonds)
    w, b, p = landscape(key, realizations, lattice, n_bonds, fields, wave_number, given, stream)
    return XXZChain(w / 2, b / 2, p["anisotropy"] * b / 4, periodic)


def random_heisenberg(
    key: Any,
    n_sites: int,
    disorder: Any,
    realizations: int | range | None = None,
    anisotropy: Any = 1.0,
    periodic: bool = False,
) -> XXZChain:
    """H = sum_i S_i . S_{i+1} + w_i Sz_i, with w_i uniform in [-disorder, disorder].

    The standard model of many-body localization, with S = Pauli / 2.

    Args:
        key: A ``jax.random.key`` or an integer seed.
        n_sites: N.
        disorder: The strength W of the random fields w_i.
        realizations: A count R, a ``range`` of indices, or None for one with no leading axis.
        anisotropy: The weight of Sz Sz: 1 for Heisenberg, 0 for XX.
        periodic: Whether the chain is a ring.

    Returns:
        An ``XXZChain``, whose fields ``h`` have the shape (R, N).

    Examples:
        >>> chains = jf.random_heisenberg(0, 4, disorder=8.0, realizations=2)
        >>> chains.h.shape, chains.J[0].tolist()
        ((2, 4), [0.5, 0.5, 0.5])
    """
    return random_chain(key, n_sites, disorder, realizations, anisotropy, periodic)
