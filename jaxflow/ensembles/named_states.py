"""The initial states that the command and sweeps know by name."""

import re

import numpy as np
from jaxtyping import Int

from jaxflow.ensembles.draws import unit_draws
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.states import ProductState

SPELLINGS = (
    "checkerboard, wall, random, x, or a pattern of u and d such as uudd, or of 0 (up) and 1"
)
_SALT = 0x5DEECE66D5DEECE
"""It keeps the states apart from the fields that the same seed gives."""


def random_configurations(
    seed: int, indices: range, n_sites: int, n_up: int
) -> Int[np.ndarray, "..."]:
    """One with ``n_up`` up spins for each index, which depends on that and on the seed alone."""
    order = np.argsort(unit_draws(seed ^ _SALT, indices, n_sites, 1)[0], -1, kind="stable")
    return np.where(order < n_up, 1, -1)


def named_state(
    name: object, lattice: Lattice, n_up: int | None, seed: int, indices: range
) -> Int[np.ndarray, "*realization site"] | ProductState:
    """A wall and a random state have ``n_up`` up spins, by default half. A pattern is repeated."""
    n_sites = lattice.n_sites
    ups = n_sites // 2 if n_up is None else n_up
    text = name.strip().lower() if isinstance(name, str) else ""
    if text == "checkerboard":
        return lattice.checkerboard()
    if text == "wall":
        return np.where(np.arange(n_sites) < ups, 1, -1)
    if text == "random":
        return random_configurations(seed, indices, n_sites, ups)
    if text == "x":
        return ProductState(np.pi / 2, 0.0)
    if not re.fullmatch("[ud]+|[01]+", text):
        raise ValueError(f"state must be {SPELLINGS}; got {name!r}.")
    if len(text) > n_sites:
        raise ValueError(
            f"state has {len(text)} letters, but there are {n_sites} sites; shorten it."
        )
    return np.resize([1 if letter in "u0" else -1 for letter in text], n_sites)
