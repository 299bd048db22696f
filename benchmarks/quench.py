"""Exact states and imbalances, by methods that share nothing with a flow."""

import numpy as np
import scipy.sparse
import scipy.special

import jaxflow as jf


def sparse_quench(model: jf.XXZChain | jf.SpinModel) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """H at half filling if that is conserved, and the imbalance of each configuration."""
    basis = model.basis.largest_sector()
    upper = scipy.sparse.coo_array(
        (model.hoppings_of(basis), tuple(basis.edges())), (basis.size,) * 2
    )
    diagonal = scipy.sparse.diags_array(np.asarray(model.energies_of(basis, basis.spins())))
    signs = basis.lattice.checkerboard()
    return (upper + upper.T + diagonal).tocsr(), signs @ basis.spins() / model.n_sites


def by_diagonalization(model: jf.XXZChain | jf.SpinModel, times: np.ndarray) -> np.ndarray:
    H, imbalance = sparse_quench(model)
    energies, vectors = np.linalg.eigh(H.toarray())
    weights = np.exp(-1j * np.outer(times, energies)) * vectors[np.argmax(imbalance)]
    return np.abs(weights @ vectors.T) ** 2 @ imbalance


def by_chebyshev(model: jf.XXZChain, times: np.ndarray) -> np.ndarray:
    return np.abs(states_by_chebyshev(model, times)) ** 2 @ sparse_quench(model)[1]


def states_by_chebyshev(model: jf.XXZChain | jf.SpinModel, times: np.ndarray) -> np.ndarray:
    """Exact to round-off, at a cost in proportion to the latest time."""
    H, imbalance = sparse_quench(model)
    radius = abs(H).sum(1).max()
    orders = np.arange(int(radius * times.max() + 10 * (radius * times.max()) ** (1 / 3)) + 20)
    weights = 2 * scipy.special.jv(orders, radius * times[:, None]) * (-1.0) ** (orders // 2)
    weights[:, 0] /= 2
    H, now = 2 * H / radius, 1.0 * (imbalance == 1)
    before, parts = H @ now / 2, np.zeros((2, len(times), len(now)))
    for start in range(0, len(orders), 64):
        chosen, block = weights[:, start : start + 64], []
        for _ in chosen.T:
            block.append(now)
            before, now = now, H @ now - before
        for odd in 0, 1:  # the even orders are the real part
            parts[odd] += chosen[:, odd::2] @ np.array(block)[odd::2]
    return parts[0] - 1j * parts[1]
