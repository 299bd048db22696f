"""The random kicked Ising model."""

import math

import numpy as np

from jaxflow.ensembles.named import random_ising, spin_model
from jaxflow.ensembles.neighbours import pairs_of
from jaxflow.ensembles.potentials import Key, Parameter, WaveNumber, landscape
from jaxflow.geometry.graph import Periodic, Shape, lattice_of
from jaxflow.models.drive import Drive
from jaxflow.support.docstrings import arguments_as_in


@arguments_as_in(random_ising)
def random_kicked_ising(
    key: Key,
    shape: Shape,
    disorder: Parameter = math.pi / 2,
    realizations: int | range | None = None,
    kick: Parameter = 0.1,
    periodic: Periodic = False,
    *,
    interaction: Parameter = math.pi / 4,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.5,
) -> Drive:
    """U = exp(-i sum (w_i Z_i + interaction b_ij Z_i Z_j)) exp(-i kick sum X_i), with period 1.

    By default w is uniform in [-pi / 2, pi / 2] and the bonds in [pi / 8, 3 pi / 8]. A small kick
    gives l-bits, and one near pi / 2 a discrete time crystal.

    Args:
        kick: The angle of the kick, of which pi / 2 flips every spin.
        interaction: The mean angle of Z_i Z_j.

    Returns:
        A ``Drive`` of two steps, with the realizations along its leading axis.

    Examples:
        >>> jf.random_kicked_ising(0, 4).durations.tolist()
        [0.5, 0.5]
    """
    lattice = lattice_of(shape, periodic)
    pairs = pairs_of(lattice)
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"kick": kick, "interaction": interaction}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    sites = np.arange(lattice.n_sites)
    # Each step lasts half of the period, and so has twice the angles as its coefficients.
    kicks = [("x", sites, 2 * p["kick"])]
    ising = [("z", sites, 2 * w), ("zz", pairs, 2 * p["interaction"] * b)]
    return Drive([(spin_model(lattice, terms), 0.5) for terms in (kicks, ising)])
