"""The physics by the most literal route: explicit Kronecker matrices and SciPy."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import jaxflow as jf

DATA = Path(__file__).parent / "data"
Z = np.diag([1.0, -1.0])
PLUS = np.array([[0.0, 1.0], [0.0, 0.0]])
MINUS = PLUS.T

G = {
    "toda": lambda d, H: np.ones_like(d),
    "wegner": lambda d, H: d,
    "white": lambda d, H: 1 / d,
    "sign": lambda d, H: np.sign(d),
    "tangent": lambda d, H: d / (d**2 + 4 * abs(H) ** 2),
}


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def chain_of(case):
    return jf.XXZChain(case["h"], case["J"], case["Jzz"], case["periodic"])


def operator(n_sites, factors):
    """The product of the single-site ``factors``, given as {site: matrix}."""
    return functools.reduce(np.kron, [factors.get(i, np.eye(2)) for i in range(n_sites)])


def generic_chain(seed, n_sites, periodic=False, batch=(), interacting=True):
    rng = np.random.default_rng(seed)
    bonds = (*batch, n_sites - (not periodic))
    J = rng.uniform(0.3, 0.8, bonds) * rng.choice([-1, 1], bonds)
    Jzz = rng.uniform(-0.4, 0.4, bonds) * interacting
    return jf.XXZChain(rng.uniform(-3, 3, (*batch, n_sites)), J, Jzz, periodic)


def kronecker(chain):
    h, J, Jzz = map(np.asarray, (chain.h, chain.J, chain.Jzz))
    n = len(h)
    H = sum(h[i] * operator(n, {i: Z}) for i in range(n))
    for i in range(len(J)):
        hop = operator(n, {i: PLUS, (i + 1) % n: MINUS})
        H = H + J[i] * (hop + hop.T) + Jzz[i] * operator(n, {i: Z, (i + 1) % n: Z})
    return H


def all_spins(n_sites):
    return np.array([np.diag(operator(n_sites, {i: Z})) for i in range(n_sites)]).T


def sector(n_sites, n_up):
    return np.flatnonzero((all_spins(n_sites) > 0).sum(1) == n_up)


def eta(H, generator):
    u, v = np.nonzero(np.triu(H, 1))
    upper = np.zeros_like(H)
    upper[u, v] = H[u, v] * G[generator]((H[u, u] - H[v, v]).real, H[u, v])
    return upper - upper.conj().T


def commutator(a, b):
    return a @ b - b @ a


def dense_flow(H, generator, l, keep=1):
    """H(l), with [eta, H] projected on the mask ``keep``."""

    def field(_, y):
        H_l = y.reshape(H.shape)
        return (keep * commutator(eta(H_l, generator), H_l)).ravel()

    solution = solve_ivp(field, (0, l), H.ravel(), "DOP853", rtol=1e-11, atol=1e-12)
    return solution.y[:, -1].reshape(H.shape)


def spectrum_error(levels, exact):
    return np.sqrt(np.mean((np.sort(levels) - np.asarray(exact)) ** 2, -1))


def close(actual, expected, atol):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def hermitian(seed, size, dtype=float, batch=()):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *batch, size, size))
    A = real + 1j * imaginary if dtype is complex else real
    return (A + np.swapaxes(A, -1, -2).conj()) / 2


LETTERS = {"x": PLUS + MINUS, "y": 1j * (MINUS - PLUS), "z": Z, "+": PLUS, "-": MINUS}


def matrix_of_terms(n_sites, terms, fermions=False):
    """The sum of ``terms`` of one realization. Fermions get their Jordan-Wigner strings."""

    def factor(letter, site):
        if letter == "n":
            return factor("+", site) @ factor("-", site)
        string = dict.fromkeys(range(site), -Z) if fermions else {}
        return operator(n_sites, string | {site: LETTERS[letter]})

    H = np.zeros((2**n_sites, 2**n_sites), complex)
    for letters, rows, values in terms:
        for sites, value in zip(rows, np.broadcast_to(values, len(rows)), strict=True):
            H += value * functools.reduce(np.matmul, map(factor, letters, sites), np.eye(len(H)))
    return H


def own_flips(model):
    """The mask of the elements that ``Closed`` keeps: the diagonal, and what the terms flip."""
    labels, n = np.arange(2**model.n_sites), model.n_sites
    masks = [sum(1 << (n - 1 - site) for site in sites) for sites in model.basis.flips]
    return np.isin(labels[:, None] ^ labels, [0, *masks])


def random_terms(seed, n_sites, fermions=False, count=6):
    """Strong fields, and products of random letters on random sites with their adjoints."""
    rng, adjoint = np.random.default_rng(seed), str.maketrans("+-", "-+")
    terms = [("n" if fermions else "z", [[i] for i in range(n_sites)], rng.uniform(-4, 4, n_sites))]
    while len(terms) <= 2 * count:
        letters = "".join(rng.choice(list("+-n" if fermions else "xyz+-"), rng.integers(1, 5)))
        sites, value = rng.integers(0, n_sites, (2, len(letters))), rng.normal(0, 0.2, (2, 2))
        if not fermions or (len(letters) - letters.count("n")) % 2 == 0:
            terms.append((letters, sites, value @ [1, 1j]))
            terms.append((letters[::-1].translate(adjoint), sites[:, ::-1], value @ [1, -1j]))
    return terms


def flux_ladder(seed, length, flux=0.7, disorder=6.0):
    """The terms of interacting fermions on (length, 2), with a flux through each plaquette."""
    legs = [[i, i + 2] for i in range(2 * length - 2)]
    pairs = np.array(legs + [[i, i + 1] for i in range(0, 2 * length, 2)])
    hopping = 0.5 * np.exp([0.5j * flux * (-1) ** i * (j == i + 2) for i, j in pairs])
    onsite = np.random.default_rng(seed).uniform(-disorder, disorder, 2 * length)
    return [
        ("n", [[i] for i in range(2 * length)], onsite),
        ("+-", pairs, hopping),
        ("+-", pairs[:, ::-1], hopping.conj()),
        ("nn", pairs, 1.0),
    ]


def ising_terms(seed, n_sites, batch=(), field=0.3):
    rng, sites = np.random.default_rng(seed), [[i] for i in range(n_sites)]
    return [
        ("z", sites, rng.uniform(-4, 4, (*batch, n_sites))),
        (
            "zz",
            [[i, i + 1] for i in range(n_sites - 1)],
            rng.uniform(0.8, 1.2, (*batch, n_sites - 1)),
        ),
        ("x", sites, field),
    ]


def free_magnetization(chain, spins, times):
    """<Z_i(t)> of an open XX chain, from the motion of one fermion."""
    modes = np.diag(2 * chain.h) + np.diag(chain.J, 1) + np.diag(chain.J, -1)
    energies, V = np.linalg.eigh(modes)
    return np.abs(V * np.exp(-1j * np.multiply.outer(times, energies))[:, None] @ V.T) ** 2 @ spins


def qudit_matrix(terms, operators, states):
    """The sum of ``terms`` by Kronecker products, with each matrix cut down to ``states``."""
    total = 0
    for letters, rows, coefficients in terms:
        for row, value in zip(rows, np.broadcast_to(coefficients, len(rows)), strict=True):
            factors = [np.eye(count) for count in states]
            for letter, site in zip(letters, row, strict=True):
                matrix, kept = np.asarray(operators[letter]), states[site]
                matrix = matrix[site] if matrix.ndim == 3 else matrix
                factors[site] = factors[site] @ matrix[:kept, :kept]
            total = total + value * functools.reduce(np.kron, factors)
    return total


def mixed_difference(level, row, n_sites):
    """The shift of ``row``, from the function that gives the ``level`` of each label."""
    subsets = (x for count in range(len(row) + 1) for x in itertools.combinations(row, count))
    return sum(
        (-1) ** (len(row) - len(x)) * level(tuple(x.count(site) for site in range(n_sites)))
        for x in subsets
    )


def shifts_of_matrix(H, states, rows):
    """Mixed differences of the eigenvalues of H, which are labelled by their largest overlap."""
    energies, vectors = np.linalg.eigh(H)

    def level(label):
        return energies[np.argmax(abs(vectors[np.ravel_multi_index(label, states)]))]

    return np.array([mixed_difference(level, tuple(row), len(states)) for row in rows])
