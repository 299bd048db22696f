"""Models with a gap between cheap and costly states, for the benchmarks of effective models."""

from typing import Any, NamedTuple

import numpy as np

import jaxflow as jf

HALF_FILLED = [1, 0, 0, 1]
"""The charges of a site of the Hubbard model: it is costly if it is full or empty."""


class Case(NamedTuple):
    """The arguments of ``effective_model``, without the scheme."""

    model: Any
    charges: Any
    up_to: int = 0
    groups: Any = None


def hubbard(shape: Any, bonds: Any, U: Any, hopping: Any = 1.0, fields: Any = 0.0) -> Case:
    """The Hubbard model on sites of this ``shape``, with a ``hopping`` on the ``bonds``."""
    shape = tuple(np.atleast_1d(shape).tolist())
    pairs = np.arange(2 * np.prod(shape)).reshape(-1, 2)
    terms = [("nn", pairs, U), ("n", pairs.ravel(), fields)]
    for spin in range(2):
        modes = 2 * np.array(bonds) + spin
        terms += [("+-", modes, -hopping), ("+-", modes[:, ::-1], -hopping)]
    return Case(jf.FermionModel((*shape, 2), terms), HALF_FILLED, groups=pairs)


def with_couplers(
    qubits: Any, couplers: Any, bonds: Any, g: Any = 0.1, direct: Any = 0.005
) -> Case:
    """Transmons with these frequencies, and a coupler on each of the ``bonds`` of the qubits."""
    n, bonds = len(qubits), np.array(bonds)
    between = n + np.arange(len(bonds))
    pairs = np.concatenate([np.c_[bonds[:, 0], between], np.c_[bonds[:, 1], between], bonds])
    couplings = np.r_[np.broadcast_to(g, 2 * len(bonds)), np.broadcast_to(direct, len(bonds))]
    anharmonicities = [-0.22] * n + [-0.12] * len(bonds)
    chip = jf.transmon_array(np.r_[qubits, couplers], anharmonicities, pairs, couplings)
    return Case(chip, [(0, 0, 1)] * n + [(0, 1, 2)] * len(bonds))


def _random_bonds(random: np.random.Generator, n: int) -> np.ndarray:
    """A chain, a tree, or a tree with up to two loops, whose sites are numbered at random."""
    kind = random.integers(3)
    bonds = {(int(random.integers(max(k - 3, 0), k)) if kind else k - 1, k) for k in range(1, n)}
    for _ in range(2 * (kind == 2)):
        bonds.add(tuple(sorted(random.choice(n, 2, replace=False).tolist())))
    return random.permutation(n)[np.array(sorted(bonds))]


def _couplings(random: np.random.Generator, count: int) -> np.ndarray:
    """Couplings of up to 1 that are equal, vary by a factor of 2, or span three decades."""
    return 10 ** (-random.choice([0, 0.3, 0.3, 3]) * random.random(count))


def _disorder(random: np.random.Generator, width: float, count: int) -> np.ndarray:
    """Random offsets, of which a third of the models have almost none."""
    return width * random.choice([0.01, 0.5, 1]) * random.uniform(-1, 1, count)


def _random_hubbard(random: np.random.Generator) -> Case:
    bonds, U = _random_bonds(random, 6), 7 * 4 ** random.random()
    return hubbard(6, bonds, U, _couplings(random, len(bonds)), _disorder(random, 0.15 * U, 12))


def _random_magnons(random: np.random.Generator) -> Case:
    bonds, x = _random_bonds(random, 9), 0.03 * 15 ** random.random()
    J = x * _couplings(random, len(bonds))
    fields = -1 + _disorder(random, 0.3, 9)
    terms = [("z", range(9), fields), ("xx", bonds, -J), ("zz", bonds, J * random.uniform(-1, 1))]
    return Case(jf.SpinModel(jf.Graph(bonds), terms), [0, 1], up_to=int(random.integers(1, 3)))


def _random_couplers(random: np.random.Generator) -> Case:
    bonds = [(0, 1), (1, 2), (2, 3), (0, 3)][: random.integers(3, 5)]
    qubits = 6 + _disorder(random, 0.05, 4)
    couplers = 6 + random.choice([-1.5, 1]) * random.uniform(0.8, 1.4, len(bonds))
    g = random.uniform(0.04, 0.11, 2 * len(bonds))
    return with_couplers(qubits, couplers, bonds, g, random.uniform(0, 0.007, len(bonds)))


def _random_spin_one(random: np.random.Generator) -> Case:
    bonds, D = _random_bonds(random, 6), 6 * 5 ** random.random()
    J = _couplings(random, len(bonds))
    on_sites = np.repeat(np.arange(6), 2).reshape(6, 2)
    terms = [("zz", on_sites, -D), ("z", range(6), _disorder(random, 0.1 * D, 6))]
    terms += [(letters, bonds, J) for letters in ("xx", "yy", "zz")]
    return Case(jf.QuditModel(jf.Graph(bonds), terms, jf.spin_operators(1)), [0, 1, 0])


def _random_mott_bosons(random: np.random.Generator) -> Case:
    bonds, U = _random_bonds(random, 7), 12 * 5 ** random.random()
    t = -_couplings(random, len(bonds))
    on_sites = np.repeat(np.arange(7), 2).reshape(7, 2)
    terms = [("nn", on_sites, U / 2), ("n", range(7), -U + _disorder(random, 0.1 * U, 7))]
    terms += [("+-", bonds, t), ("-+", bonds, t)]
    return Case(jf.QuditModel(jf.Graph(bonds), terms, jf.boson_operators(3)), [1, 0, 1], up_to=1)


KINDS = {
    "Hubbard": _random_hubbard,
    "magnons": _random_magnons,
    "couplers": _random_couplers,
    "spin 1": _random_spin_one,
    "Mott bosons": _random_mott_bosons,
}


def random_case(seed: int) -> tuple[str, Case]:
    """The kind and the model of a ``seed``. The kinds take turns."""
    name = list(KINDS)[seed % len(KINDS)]
    return name, KINDS[name](np.random.default_rng(seed))
