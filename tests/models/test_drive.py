"""Periodic drives, against explicit products of matrices."""

import functools

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, flux_ladder, generic_chain, matrix_of_terms, random_terms

import jaxflow as jf
from jaxflow.cli import main

slow = pytest.mark.slow
PERIODS = [0, 1, 7, 10_000]
ISING = jf.SpinModel(4, [("z", range(4), [0.3, -1.1, 0.7, 1.4]), ("zz", jf.bonds(4), 0.8)])
DRIVES = {
    "kicked": lambda: jf.random_kicked_ising(0, 4, kick=0.15),
    "three steps": lambda: jf.Drive(
        [
            (generic_chain(0, 4), 0.4),
            (jf.SpinModel(4, [("y", range(4), 0.1), ("z", [1], 0.5), ("", [[]], 2.0)]), 0.9),
            (jf.SpinModel(4, random_terms(0, 4)), 0.3),
        ]
    ),
    "fermions": lambda: jf.Drive(
        [(jf.FermionModel((2, 2), flux_ladder(k, 2, flux=k)), 0.42 * k) for k in (1, 2)]
    ),
}
KINDS = ["kicked", *(pytest.param(kind, marks=slow) for kind in ("three steps", "fermions"))]


def one_period(drive):
    steps = [scipy.linalg.expm(-1j * t * np.asarray(x.to_matrix())) for x, t in drive.steps]
    return functools.reduce(np.matmul, steps[::-1])


def memory(drive, spins, periods):
    z = all_spins(len(spins))
    start = np.all(z == spins, 1)
    W = one_period(drive)
    return np.array([np.abs(np.linalg.matrix_power(W, n) @ start) ** 2 @ z for n in periods])


def cut_in_the_middle(drive):
    kicks, ising = drive.models
    half = drive.n_sites // 2
    terms = [(x, rows, c * (np.ptp(rows // half, axis=1) == 0)) for x, rows, c in ising.terms]
    return jf.Drive([(kicks, 0.5), (jf.SpinModel(drive.n_sites, terms), 0.5)])


@pytest.mark.parametrize("kind", KINDS)
def test_quasi_energies_and_eigenstates(kind):
    drive = DRIVES[kind]()
    W, result = one_period(drive), jf.flow(drive, scheme="exact", off_tol=1e-11)
    close(drive.to_matrix(), W, 1e-13)
    states = jf.eigenstates(result, all_spins(4))
    V = np.asarray(states.vectors).T
    close(W @ V, V * np.exp(-1j * drive.period * result.energies), 1e-9)
    close([states.energy, states.variance], [result.energies, np.zeros(16)], 1e-9)
    mean = sum(t * np.diag(x.to_matrix()).real for x, t in drive.steps)
    assert np.all(np.abs(drive.period * result.energies - mean) < np.pi)
    assert np.ptp(mean) > 2 * np.pi  # so the branch matters
    close(jf.spectrum_error(result), 0, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_dynamics_up_to_ten_thousand_periods(kind):
    drive, spins = DRIVES[kind](), np.array([1, -1, -1, 1])
    close(
        jf.magnetization(drive, spins, PERIODS, scheme="exact"), memory(drive, spins, PERIODS), 1e-9
    )


@slow
def test_the_other_observables_and_a_named_solver():
    drive, spins, z = DRIVES["kicked"](), np.array([1, -1, -1, 1]), all_spins(4)
    W = np.linalg.matrix_power(one_period(drive), 7)
    state = W[:, 0b0110]
    close(jf.autocorrelation(drive, 7, scheme="exact"), np.mean(np.abs(W) ** 2 @ z * z, 0), 1e-12)
    Y = matrix_of_terms(4, [("y", [[2]], 1)])
    close(
        jf.expectation(drive, ("y", [2]), spins, 7, scheme="exact"), state.conj() @ Y @ state, 1e-12
    )
    both = (W.conj().T * z[:, 0] @ W) * z[:, 1]
    close(jf.otoc(drive, 7, (0, 1), scheme="exact"), np.trace(both @ both) / 16, 1e-12)
    V = np.linalg.eig(one_period(drive))[1]
    late = np.abs(V) ** 2 @ np.abs(V[0b0110]) ** 2 @ z
    close(jf.magnetization(drive, spins, np.inf, scheme="exact"), late, 1e-10)
    flowed = jf.magnetization(drive, spins, 7, scheme="exact", solver="scheduled")
    close(flowed, np.abs(state) ** 2 @ z, 1e-7)


def test_the_kicked_ising_model_is_what_it_says():
    drives = jf.random_kicked_ising(0, (2, 2), realizations=50, kick=np.array([[0.1], [0.2]]))
    (_, _, h), (_, bonds, J) = drives[1, 7].models[1].terms
    ising = matrix_of_terms(4, [("z", np.arange(4)[:, None], h / 2), ("zz", bonds, J / 2)])
    kicks = matrix_of_terms(4, [("x", np.arange(4)[:, None], 0.2)])
    close(
        one_period(drives[1, 7]),
        scipy.linalg.expm(-1j * ising) @ scipy.linalg.expm(-1j * kicks),
        1e-14,
    )
    h, J = (term.coefficients / 2 for term in drives.models[1].terms)
    close([h.min(), h.max(), J.min(), J.max()], np.pi * np.array([-4, 4, 1, 3]) / 8, 0.1)
    assert drives.batch_shape == (2, 50) and not drives.basis.conserving
    assert DRIVES["fermions"]().basis.conserving


@slow
def test_one_short_step_gives_the_lbits_of_the_static_model():
    chains = jf.random_heisenberg(0, 6, 8.0, 4)
    for scheme in "exact", "windows:4":
        static, driven = (jf.flow(x, scheme=scheme) for x in (chains, jf.Drive([(chains, 0.01)])))
        close(driven.energies, static.energies, 1e-9)
    close(jf.lbits(driven).weight_by_site, jf.lbits(static).weight_by_site, 1e-7)


@slow
@pytest.mark.parametrize("kick", [0.05, 0.2])
def test_separate_chains_have_no_coupling(kick):
    drives = cut_in_the_middle(jf.random_kicked_ising(0, 6, realizations=200, kick=kick))
    E = np.asarray(jf.flow(drives, scheme="windows:4").energies).reshape(-1, 8, 8)
    close(np.diff(np.diff(E, axis=1), axis=2), 0, 1e-10)


@slow
def test_windows_follow_a_time_crystal_and_a_small_kick():
    spins = np.array([1, 1, -1, 1, -1, -1, 1, -1])
    for kick, tolerance in (0.97 * np.pi / 2, 1e-3), (0.05, 1e-5):
        drives = jf.random_kicked_ising(0, 8, realizations=6, kick=kick)
        values, error = jf.magnetization(
            drives, spins, [30, 31], scheme="windows:6", with_error=True
        )
        true = np.abs(values - np.array([memory(drives[k], spins, [30, 31]) for k in range(6)]))
        assert np.median(true) < tolerance and np.mean(true < 3 * error) > 0.97
        assert np.all(drives.path()[1] == (kick > 1))
        assert np.mean(values[:, 1] * spins) * np.cos(2 * kick) > 0.8


@slow
@pytest.mark.parametrize("kick", [0.0, 0.1, 0.95 * np.pi / 2])
def test_the_gradient_of_the_memory(kick):
    both = memory_and_gradient()
    close(both(kick)[1], (both(kick + 1e-6)[0] - both(kick - 1e-6)[0]) / 2e-6, 1e-6)


@functools.cache
def memory_and_gradient():
    def late(kick):
        return jf.imbalance(jf.random_kicked_ising(0, 5, kick=kick), 100, scheme="windows:3")

    return jax.jit(jax.value_and_grad(late))


@slow
def test_gradients_of_quasi_energies_by_a_duration():
    def level(t):
        return jf.flow(
            jf.Drive([(generic_chain(0, 4), t), (ISING, 1.0)]), scheme="exact", n_up=2
        ).energies[3]

    both = jax.jit(jax.value_and_grad(level))
    close(both(0.4)[1], (both(0.40001)[0] - both(0.39999)[0]) / 2e-5, 1e-7)


def test_a_time_crystal_has_no_lbits_that_look_sound():
    with pytest.raises(ValueError, match=r"far from diagonal.*study the dynamics"):
        jf.flow(jf.random_kicked_ising(0, 4, kick=1.5), scheme="exact")
    with pytest.warns(jf.ConvergenceWarning, match="1 FAR_FROM_DIAGONAL"):
        result = jf.flow(jf.random_kicked_ising(0, 4, kick=np.array([0.1, 1.5])), scheme="exact")
    assert result.converged.tolist() == [True, False] and np.isnan(result.coupling((0, 1))[1])


def test_the_gap_ratio_of_a_drive_goes_round_the_circle():
    result = jf.flow(DRIVES["kicked"](), scheme="exact")
    phases = np.sort(np.angle(np.linalg.eigvals(one_period(result.model))))
    gaps = np.diff(phases, append=phases[0] + 2 * np.pi)
    pairs = [gaps, np.roll(gaps, 1)]
    close(jf.gap_ratio(result), np.mean(np.min(pairs, 0) / np.max(pairs, 0)), 1e-9)
    close(jf.gap_ratio(-phases / 2, period=2), jf.gap_ratio(result), 1e-9)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "empty"),
        (ISING, r"must be \(model, duration\)"),
        ([(np.eye(2), 1)], r"must be \(model, duration\)"),
        ([(ISING, 1), (generic_chain(0, 5), 1)], "same shape"),
        ([(ISING, 1), (generic_chain(0, 4, periodic=True), 1)], "same periodic"),
        ([(ISING, 1), (jf.random_fermions(0, 4, 1.0), 1)], "spins with fermions"),
        ([(ISING, np.inf)], r"duration of steps\[0\] must be finite"),
        ([(ISING, -1)], "at least 0"),
        ([(ISING, np.ones(2)), (ISING, np.ones(3))], "leading axes"),
    ],
)
def test_bad_steps(steps, message):
    with pytest.raises(ValueError, match=message):
        jf.Drive(steps)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (jf.flow, r"use scheme=Exact\(\)"),
        (lambda x: jf.flow(x, "toda", "exact"), "generator='wegner'"),
        (lambda x: jf.flow(x, scheme="exact", l_max=1), "only to its end"),
        (lambda x: jf.flow(x, scheme="exact", n_up=2), "does not conserve"),
        (lambda x: jf.imbalance(x, [1, 2.5], scheme="exact"), "2.5.*whole periods"),
        (jf.rhs, "no single Hamiltonian"),
        (jf.eta, "no single Hamiltonian"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(DRIVES["kicked"]())


@slow
def test_the_command_and_sweeps(tmp_path, capsys):
    flags = (
        "--model kicked-ising --kick 0.15 --sites 4 --disorder 1.5 --realizations 3 --scheme exact"
    )
    drives = jf.random_kicked_ising(0, 4, 1.5, 3, 0.15)
    result = jf.flow(drives, scheme="exact")
    outputs = f"--check --out {tmp_path / 'a.h5'} --plot {tmp_path / 'a.png'} --times 10"
    assert main(f"run {flags} {outputs}".split()) == 0
    assert f"{jf.imbalance(drives, 10, scheme='exact').mean():.5f}" in capsys.readouterr().out
    close(jf.lbits(jf.load(tmp_path / "a.h5")).overlap, jf.lbits(result).overlap, 0)
    for store in "couplings,gap_ratio,imbalance", "gap_ratio,imbalance":
        assert (
            main(f"sweep {flags} --store {store} --times 10 --out {tmp_path / store}".split()) == 0
        )
        data = jf.open_sweep(tmp_path / store).isel(sites=0, disorder=0)
        close(data.gap_ratio, jf.gap_ratio(result), 1e-9)
        close(data.imbalance, jf.imbalance(drives, [10], scheme="exact"), 1e-12)
