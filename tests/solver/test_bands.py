"""The late steps of a wide flow, in bands of nearby levels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from oracles import close, hermitian

import jaxflow as jf
from jaxflow.solver import rough
from jaxflow.solver.bands import Bands
from jaxflow.solver.pace import Pace

slow = pytest.mark.slow


def half_filled(n_sites, W, count):
    return np.asarray(jf.random_heisenberg(0, n_sites, W, count).to_matrix(n_sites // 2))


def rough_unitaries(matrices, scale):
    """Traced anew in each call, so that a patched constant takes effect."""
    lengths = jf.Scheduled().lengths(jf.Wegner(), jnp.asarray(0.5))
    pace = Pace(jf.Wegner(), np.float64(scale))
    program = jax.jit(lambda H: rough.rough_steps(H, pace, lengths, len(lengths))[0])
    return np.array([program(H) for H in matrices])


@pytest.mark.parametrize("size", [30, 47])
def test_the_bands_put_a_rotation_of_neighbouring_levels_together_again(size):
    random = np.random.default_rng(size)
    energies, U = random.normal(size=size), random.normal(size=(size, size))
    lower, upper = np.argsort(energies)[: size // 2 * 2].reshape(-1, 2).T
    omega = np.zeros((size, size))
    omega[lower, upper] = random.normal(size=len(lower))
    omega -= omega.T
    bands = Bands.of(energies)
    rotations = scipy.linalg.expm(np.asarray(jax.jit(Bands.cut)(bands, omega)))
    close(jax.jit(Bands.after)(bands, rotations, U), scipy.linalg.expm(omega) @ U, 1e-13)


@pytest.mark.parametrize("W", [8.0, pytest.param(2.0, marks=slow)])
def test_the_bands_turn_every_level_as_the_whole_matrix_does(W, monkeypatch):
    matrices = half_filled(10, W, 2)
    in_bands = rough_unitaries(matrices, W / 3)
    monkeypatch.setattr(rough, "_WIDE", 1000)
    whole = rough_unitaries(matrices, W / 3)
    assert not np.array_equal(in_bands, whole)
    close(np.sum(in_bands * whole, -1), 1, 1e-3)


@slow
@pytest.mark.parametrize("kind", [float, complex])
def test_a_wide_flow_is_right_to_round_off_and_keeps_separate_systems_apart(kind):
    A = 3 * np.diag(np.arange(14.0)) + hermitian(0, 14, kind, (6,))
    B = 2 * np.diag(np.arange(15.0)) + hermitian(1, 15, kind, (6,))
    H = np.kron(A, np.eye(15)) + np.kron(np.eye(14), B)
    result = jf.flow_matrix(H, solver="scheduled")
    U, norm = np.asarray(result.unitary), np.abs(H).max()
    close(U @ U.conj().mT - np.eye(210), 0, 1e-14)
    close(U @ H @ U.conj().mT, result.matrix, 1e-14 * norm)
    close(result.spectrum, np.linalg.eigvalsh(H), 1e-13 * norm)
    E = np.asarray(result.energies).reshape(-1, 14, 15)
    close(np.diff(np.diff(E, axis=1), axis=2), 0, 1e-13 * norm)


@slow
def test_a_wide_flow_that_is_stopped_early_says_so_and_keeps_its_spectrum():
    H = half_filled(10, 8.0, 1)[0]
    for max_steps in 1, 6:
        with pytest.warns(jf.ConvergenceWarning, match="MAX_STEPS"):
            result = jf.flow_matrix(H, solver="scheduled", max_steps=max_steps)
        assert result.steps == max_steps
        close(np.linalg.eigvalsh(result.matrix), np.linalg.eigvalsh(H), 1e-12)


@slow
def test_wide_windows_invent_no_coupling_between_separate_chains():
    chains = jf.random_heisenberg(0, 11, [[2.0], [4.0]], 4)
    kept = np.arange(10) != 4
    cut = jf.XXZChain(chains.h, chains.J * kept, chains.Jzz * kept)
    H = jf.flow(cut, scheme=jf.Windows(10)).hamiltonian
    across = [bool(sites) and sites[0] < 5 <= sites[-1] for sites in H.catalogue.products]
    close(np.asarray(H.coefficients)[..., across], 0, 1e-12)


@slow
def test_the_gpu_path_of_a_wide_flow_gives_the_same_levels_and_gradient(monkeypatch):
    chains = jf.random_heisenberg(0, 10, np.array([3.0, 8.0]))

    def levels(chains):
        return jf.flow(chains, scheme=jf.Exact(), n_up=5).energies

    expected = levels(chains)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    close(levels(chains), expected, 1e-12)
    text = jax.export.export(jax.jit(levels), platforms=["cuda"])(chains).mlir_module()
    assert not any(word in text for word in ("custom_call", "triangular_solve", "callback"))

    # By Hellmann and Feynman, the slope of the lowest level along a field is its <Z>.
    slopes = jax.grad(lambda chains: levels(chains).min(-1).sum())(chains).h
    lowest = np.linalg.eigh(chains.to_matrix(5))[1][..., 0]
    close(slopes, lowest**2 @ chains.sector(5).spins().T, 1e-7)
