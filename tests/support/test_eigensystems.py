"""No spectrum defeats the eigensystems, and a solver that fails is noticed."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from oracles import close, generic_chain, hermitian

import jaxflow as jf
from jaxflow.support import eigensystems, lapack

SIZE = 32
EVEN = 2 * np.pi * np.arange(SIZE) / SIZE
RANDOM = np.random.default_rng(0).uniform(-np.pi, np.pi, SIZE)


def on_the_first_poles():
    """Phases with their mean at 0, of which 15 lie on the first 15 poles that are tried."""
    poles = np.pi + np.pi * (3 - math.sqrt(5)) * np.arange(15)
    return np.concatenate([poles, -poles, [0, 0]])


SPECTRA = {
    "random": RANDOM,
    "identity": 0 * EVEN,
    "minus the identity": 0 * EVEN + np.pi,
    "evenly spaced": EVEN,
    "four levels": EVEN[::8].repeat(8),
    "narrow": 1e-7 * RANDOM,
    "one level opposite the rest": np.append(1e-3 * RANDOM[1:], np.pi),
    "one level nearly opposite": np.append(1e-3 * RANDOM[1:], np.pi - 0.01),
    "close pairs": np.append(RANDOM[:16], RANDOM[:16] + np.geomspace(1e-15, 0.1, 16)),
    "on the poles": on_the_first_poles(),
    **{
        f"mirrored about {angle:.3g}": angle + np.append(RANDOM[:16], -RANDOM[:16])
        for angle in (0, 1, 2 / math.sqrt(3), -2 / math.sqrt(3), np.pi / 2)
    },
}


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_no_spectrum_defeats_the_eigensystem_of_a_unitary(dtype):
    Q = np.linalg.qr(hermitian(0, SIZE, complex))[0]
    solve, eps = jax.jit(eigensystems.of_unitary), np.finfo(dtype).eps
    for name, phases in SPECTRA.items():
        for basis in Q, np.eye(SIZE):
            W = (basis * np.exp(-1j * phases)) @ basis.conj().T
            energies, U, _, residual = map(np.asarray, solve(W.astype(dtype))[:4])
            assert np.abs(U @ U.conj().T - np.eye(SIZE)).max() < 50 * eps, name
            error = np.abs((U.conj().T * np.exp(-1j * energies)) @ U - W).max()
            # The tangents reach 8 SIZE. The digits that this costs show in the residual.
            assert error < min(32 * SIZE * eps, 10 * eps + 2 * residual), name


@pytest.mark.parametrize("name", ["identity", "minus the identity", "four levels"])
def test_equal_phases_stay_equal_wherever_they_lie(name):
    Q, phases = np.linalg.qr(hermitian(0, SIZE, complex))[0], SPECTRA[name]
    levels = jax.jit(eigensystems.of_unitary)((Q * np.exp(-1j * phases)) @ Q.conj().T)
    assert levels.equal_levels().sum() == np.sum(phases[:, None] == phases)


def test_small_entropies_keep_their_digits():
    left, right = (np.linalg.qr(hermitian(k, 8, complex))[0] for k in (0, 1))
    weights = np.array([1, 1e-12, 1e-20, 0])
    M = (left[:, :4] * np.sqrt(weights)) @ np.linalg.qr(right[:4, :4])[0]
    found = np.sort(jax.jit(eigensystems.squared_singular_values)(M))[::-1]
    close(scipy.special.entr(found[1:]).sum() / scipy.special.entr(weights).sum(), 1, 1e-6)


def mix_two_vectors(values, vectors):
    first, last = vectors[:, 0], vectors[:, -1]
    mixed = vectors.at[:, 0].set(0.8 * first + 0.6 * last)
    return values, mixed.at[:, -1].set(0.8 * last - 0.6 * first)


def stretch_one_vector(values, vectors):
    return values, vectors.at[:, 0].multiply(1 + 1e-8)


@pytest.fixture
def break_solver(monkeypatch):
    """Spoil the answers of ``eigh`` for the matrices that ``where`` picks."""

    def install(fault, where=lambda H: True):
        eigh = lapack.eigh
        monkeypatch.setattr(lapack, "eigh", lambda H: fault(*eigh(H)) if where(H) else eigh(H))

    # jit keeps programs apart by this setting, so no other test meets a spoiled one.
    usual = jax.config.jax_default_matmul_precision
    jax.config.update("jax_default_matmul_precision", "float32")
    yield install
    jax.config.update("jax_default_matmul_precision", usual)


@pytest.mark.parametrize("fault", [mix_two_vectors, stretch_one_vector])
def test_a_wrong_eigensystem_is_nan(monkeypatch, fault):
    eigh, H = lapack.eigh, hermitian(0, 6, complex)
    monkeypatch.setattr(lapack, "eigh", lambda H: fault(*eigh(H)))

    @jax.jit
    def solve(H, W):
        spectra = eigensystems.of_hermitian(H).energies, eigensystems.of_unitary(W).energies
        return *spectra, eigensystems.squared_singular_values(H)

    assert np.isnan(solve(H, np.linalg.qr(H)[0])).all()


@pytest.mark.parametrize("scale", [0, 1e-30, 1e30])
def test_the_check_accepts_any_unit(scale):
    H = (scale * hermitian(0, 6)).astype(np.float32)
    for energies in eigensystems.of_hermitian(H).energies, eigensystems.spectrum_on_host(H):
        close(energies, np.linalg.eigvalsh(H), 1e-5 * scale)


CHAIN = generic_chain(0, 4)
DRIVE = jf.Drive([(CHAIN, 0.4), (generic_chain(1, 4), 0.3)])
NEEL = [1, -1, 1, -1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "where"),
    [
        (lambda: jf.imbalance(CHAIN, [1.0], scheme="exact"), lambda H: True),
        (lambda: jf.imbalance(DRIVE, [1], scheme="exact"), jnp.isrealobj),
        (lambda: jf.otoc(DRIVE, [1], (0, 1), scheme="exact"), jnp.iscomplexobj),
        (lambda: jf.entanglement_growth(CHAIN, NEEL, [1.0], scheme="exact"), jnp.iscomplexobj),
        (lambda: jf.entanglement_growth(CHAIN, NEEL, [1.0]), jnp.iscomplexobj),
    ],
    ids=["hamiltonian", "step", "period", "entropy", "entropy after a flow"],
)
def test_a_failed_solver_gives_nan_and_its_status(break_solver, call, where):
    break_solver(mix_two_vectors, where)
    with pytest.warns(jf.ConvergenceWarning, match="1 EIGENSOLVER_FAILED"):
        assert np.isnan(call()).all()


def test_the_exact_spectrum_is_checked(monkeypatch):
    eigvalsh = np.linalg.eigvalsh
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda H: eigvalsh(H) * (1 + 1e-8 * (len(H) == 6)))
    with pytest.warns(jf.ConvergenceWarning, match="failed its check for 1 of 1"):
        assert np.isnan(jf.exact_spectrum(CHAIN)).all()
