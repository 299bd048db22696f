"""Random chains, in the literature's units."""

from typing import Any

import jax
import numpy as np

from jaxflow.ensembles.draws import unit_draws
from jaxflow.ensembles.potentials import WaveNumber, checked_parameters, plane_wave
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.chain import XXZChain, check_geometry
from jaxflow.support.arguments import integer, is_traced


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
    """
    basis = check_geometry("n_sites", integer("n_sites", n_sites, 2), periodic)
    drawn = unit_draws(key, realizations, basis.n_sites, basis.n_bonds, fields)
    return chain_of_draws(
        drawn, disorder, anisotropy, periodic, fields, tilt, bond_disorder, wave_number
    )


def chain_of_draws(
    drawn: tuple[Any, Any],
    disorder: Any,
    anisotropy: Any,
    periodic: bool,
    fields: str,
    tilt: Any,
    bond_disorder: Any,
    wave_number: WaveNumber = None,
) -> XXZChain:
    """The chain of ``random_chain``, from its ``unit_draws``."""
    arrays = checked_parameters(
        drawn[0].shape[:-1],
        disorder=disorder,
        bond_disorder=bond_disorder,
        tilt=tilt,
        anisotropy=anisotropy,
    )
    cosine = plane_wave(drawn[0], Lattice.chain(drawn[0].shape[-1]), fields, wave_number)
    values = cosine, drawn[1], *arrays.values()
    shapes, bonds, *numbers = values if is_traced(values) else jax.device_get(values)
    W, spread, slope, ratio = (number[..., None] for number in numbers)
    n_sites = shapes.shape[-1]
    ramp = slope * (np.arange(n_sites, dtype=shapes.dtype) - (n_sites - 1) / 2)
    b = 1 + spread * bonds
    return XXZChain((W * shapes + ramp) / 2, b / 2, ratio * b / 4, periodic)


def random_heisenberg(
    key: Any,
    n_sites: int,
    disorder: Any,
    realizations: int | range | None = None,
    anisotropy: Any = 1.0,
    periodic: bool = False,
) -> XXZChain:
    """H = sum_i S_i . S_{i+1} + w_i Sz_i, with w_i uniform in [-disorder, disorder].

    The standard model of many-body localization; the arguments are those of ``random_chain``.
    """
    return random_chain(key, n_sites, disorder, realizations, anisotropy, periodic)
