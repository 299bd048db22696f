"""The initial states that ``evolve``, the command and sweeps know by name."""

import re

import numpy as np
from jaxtyping import Int

from jaxflow.ensembles.draws import unit_draws
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.base import Model
from jaxflow.models.states import ProductState

SPELLINGS = (
    "neel or checkerboard, wall, random, x, or a pattern of u and d such as uudd, or of 0 (up) "
    "and 1"
)
_SALT = 0x5DEECE66D5DEECE
"""A change of the seed, which keeps the states apart from the fields that the same seed gives."""


def random_configurations(
    seed: int, indices: range, n_sites: int, n_up: int
) -> Int[np.ndarray, "..."]:
    """One with ``n_up`` up spins for each index, which depends on that and on the seed alone."""
    order = np.argsort(unit_draws(seed ^ _SALT, indices, n_sites, 1)[0], -1, kind="stable")
    return np.where(order < n_up, 1, -1)


def _repeated(pattern: list[int], n_sites: int) -> Int[np.ndarray, " site"]:
    if len(pattern) > n_sites:
        raise ValueError(
            f"state has {len(pattern)} letters, but there are {n_sites} sites; shorten it."
        )
    return np.resize(pattern, n_sites)


def named_state(
    name: object, lattice: Lattice, n_up: int | None, seed: int, indices: range
) -> Int[np.ndarray, "*realization site"] | ProductState:
    """A wall and a random state have ``n_up`` up spins, by default half. A pattern is repeated."""
    n_sites = lattice.n_sites
    ups = n_sites // 2 if n_up is None else n_up
    text = name.strip().lower() if isinstance(name, str) else ""
    if text in ("checkerboard", "neel", "néel"):
        return lattice.checkerboard()
    if text == "wall":
        return np.where(np.arange(n_sites) < ups, 1, -1)
    if text == "random":
        return random_configurations(seed, indices, n_sites, ups)
    if text == "x":
        return ProductState(np.pi / 2, 0.0)
    if not re.fullmatch("[ud]+|[01]+", text):
        raise ValueError(f"state must be {SPELLINGS}; got {name!r}.")
    return _repeated([1 if letter in "u0" else -1 for letter in text], n_sites)


def state_by_name(name: str, model: Model, n_up: int | None) -> np.ndarray | ProductState:
    """The state that ``name`` stands for in each realization. Random ones have the seed 0."""
    if model.basis.qudits:
        if not re.fullmatch("[0-9]+", name.strip()):
            raise ValueError(
                f"state is {name!r}; for a QuditModel pass the number of each site's state, as a "
                "list or as a pattern such as '10'."
            )
        return _repeated(list(map(int, name.strip())), model.n_sites)
    batch = model.batch_shape
    n_up = model.sector(n_up).n_up
    state = named_state(name, model.basis.lattice, n_up, 0, range(batch[-1] if batch else 1))
    is_one_row = not batch and isinstance(state, np.ndarray)
    return state.ravel() if is_one_row else state  # type: ignore[union-attr]
