"""Every observable after a quench from the checkerboard, by exact methods of its own."""

import numpy as np
from scipy.special import entr

import jaxflow as jf
from benchmarks.quench import states_by_chebyshev

Answers = dict[str, np.ndarray]


def pairs_of(model: jf.XXZChain | jf.SpinModel | jf.FermionModel) -> np.ndarray:
    """Those whose correlation is checked: one and two sites apart along the first axis."""
    lattice = model.basis.lattice
    step = np.eye(len(lattice.shape), dtype=int)[0]
    return np.concatenate([lattice.pairs(step), lattice.pairs(2 * step)])


def _one_particle(model: jf.XXZChain | jf.FermionModel) -> np.ndarray:
    if isinstance(model, jf.XXZChain):
        return np.diag(2 * model.h) + np.diag(model.J, 1) + np.diag(model.J, -1)
    h = np.zeros((model.n_sites,) * 2, complex)
    for letters, sites, values in model.terms:
        if letters in ("n", "+-"):
            np.add.at(h, (sites[:, 0], sites[:, -1]), values)
    return h


def of_free_fermions(model: jf.XXZChain | jf.FermionModel, times: np.ndarray) -> Answers:
    energies, modes = np.linalg.eigh(_one_particle(model))
    signs, half = model.basis.lattice.checkerboard(), model.n_sites // 2
    G = modes * np.exp(-1j * times[:, None, None] * energies) @ modes.conj().T
    C = G * (signs > 0) @ G.conj().mT
    z = 2 * np.diagonal(C, 0, 1, 2).real - 1
    filling = np.clip(np.linalg.eigvalsh(C[:, :half, :half]), 0, 1)
    return {
        "imbalance": z @ signs / len(signs),
        "magnetization": z,
        "correlation": -4 * np.abs(C[:, *pairs_of(model).T]) ** 2,
        "entanglement": np.sum(entr(filling) + entr(1 - filling), -1),
        "autocorrelation": np.abs(np.diagonal(G, 0, 1, 2)) ** 2,
    }


def of_state_vectors(model: jf.XXZChain | jf.SpinModel, times: np.ndarray) -> Answers:
    basis, n = model.basis.largest_sector(), model.n_sites
    states = states_by_chebyshev(model, times)
    weights, spins = np.abs(states) ** 2, basis.spins().astype(float)
    z = weights @ spins.T
    i, j = pairs_of(model).T
    whole = np.zeros((len(times), 2**n), complex)
    whole[:, basis.labels] = states
    schmidt = np.linalg.svdvals(whole.reshape(len(times), 2 ** (n // 2), -1))
    return {
        "imbalance": z @ basis.lattice.checkerboard() / n,
        "magnetization": z,
        "correlation": weights @ (spins[i] * spins[j]).T - z[:, i] * z[:, j],
        "entanglement": entr(schmidt**2).sum(-1),
    }


def of_all_levels(model: jf.XXZChain | jf.SpinModel, times: np.ndarray) -> Answers:
    """The autocorrelation, which needs every eigenstate."""
    total = np.zeros((len(times), model.n_sites))
    for sector in model.basis.sectors():
        energies, V = np.linalg.eigh(model.to_matrix(sector.n_up))
        phases = np.exp(1j * np.outer(times, energies))
        for site, z in enumerate(sector.spins()):
            total[:, site] += np.sum(phases @ (V.T * z @ V) ** 2 * phases.conj(), -1).real
    return {"autocorrelation": total / model.basis.size}
