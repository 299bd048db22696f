"""The peer of a flow: LAPACK's ``eigh``, with labels from the best assignment by overlap."""

import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import linear_sum_assignment

import jaxflow as jf


def labelled_levels(H: np.ndarray) -> np.ndarray:
    """The eigenvalues, each at the row with which its vector is matched."""
    levels, vectors = np.linalg.eigh(H)
    return levels[linear_sum_assignment(np.abs(vectors) ** 2, maximize=True)[1]]


def energies(chains: jf.XXZChain) -> np.ndarray:
    """Those of all sectors, shape (realization, 2^N)."""
    found = np.zeros((*chains.batch_shape, chains.basis.size))
    for sector in chains.basis.sectors():
        matrices = np.asarray(chains.to_matrix(sector.n_up))
        found[:, sector.labels] = [labelled_levels(H) for H in matrices]
    return found


def by_windows(chains: jf.XXZChain, width: int) -> np.ndarray:
    """The same from the sum over windows less their overlaps."""
    n, labels = chains.n_sites, np.arange(chains.basis.size)

    def part(first: int, size: int) -> np.ndarray:
        bonds = np.s_[:, first : first + size - 1]
        window = jf.XXZChain(chains.h[:, first : first + size], chains.J[bonds], chains.Jzz[bonds])
        return energies(window)[:, labels >> (n - first - size) & (2**size - 1)]

    windows = sum(part(first, width) for first in range(n - width + 1))
    return windows - sum(part(first, width - 1) for first in range(1, n - width + 1))


def typical_couplings(energies: np.ndarray) -> np.ndarray:
    """The typical size of the coefficient of Z_i Z_j at each distance, from all 2^N energies."""
    size = energies.shape[-1]
    logs = np.log(np.abs(np.asarray(energies) @ hadamard(size)) / size + 1e-17)
    n = size.bit_length() - 1
    return np.exp([logs[:, (1 + 2**d) << np.arange(n - d)].mean() for d in range(1, n)])
