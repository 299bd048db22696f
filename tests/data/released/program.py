"""A user's program for jaxflow 0.1.0 (commit 5003d49). Every later release must run it unchanged.

Each part checks its numbers against plain linear algebra, or against those that the release gave.
It writes into the current folder.
"""

import shlex
import warnings
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxflow as jf
from jaxflow.cli import main

FIELDS = np.array([2.0, -1.0, 0.6, -2.9])
SPINS = 1 - 2 * (np.arange(16)[:, None] >> np.arange(4)[::-1] & 1)
NEEL = [1, -1, 1, -1]
A = np.array([[1.0, 0.5, 0.0], [0.5, 3.0, 0.25], [0.0, 0.25, 6.0]])

H = np.diag(SPINS @ FIELDS + 0.25 * np.sum(SPINS[:, 1:] * SPINS[:, :-1], 1))
for site in range(3):
    unlike = np.flatnonzero(SPINS[:, site] != SPINS[:, site + 1])
    H[unlike, unlike ^ (12 >> site)] = 0.5
LEVELS = np.linalg.eigvalsh(H)
CHAIN = jf.XXZChain(h=FIELDS, J=0.5, Jzz=0.25, periodic=False)


def close(actual, expected, atol=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def models():
    assert isinstance(jf.__version__, str) and (CHAIN.n_sites, CHAIN.periodic) == (4, False)
    close(CHAIN.to_matrix(), H)
    close(jf.exact_spectrum(CHAIN), LEVELS)
    close(jf.from_spin_half(2 * FIELDS, 1, 1).to_matrix(), H)
    bonds = [[0.25, i, i + 1] for i in range(3)]
    static = [
        ["z", [[h, i] for i, h in enumerate(FIELDS)]],
        *([x, bonds] for x in ("xx", "yy", "zz")),
    ]
    converted = jf.from_quspin(static, 4)
    assert type(converted) is jf.XXZChain
    close([converted.J, converted.Jzz], [[0.5] * 3, [0.25] * 3])
    basis = SimpleNamespace(sps=2, N=2, Ns=2, states=[1, 2], blocks={})
    close(jf.to_quspin_order(np.arange(4.0), basis), [2, 1])
    fermions = jf.to_fermions(CHAIN)
    assert isinstance(fermions, jf.FermionChain)
    chain, constant = jf.from_fermions(fermions.onsite, fermions.hopping, fermions.interaction)
    close([*chain.h, constant], [*FIELDS, -fermions.constant])
    close(jf.to_pauli(H)[3], FIELDS[3])
    close(jf.from_pauli(jf.to_pauli(H)), H)
    close(jf.from_ladder(jf.to_ladder(H)), H)
    close(
        jf.random_heisenberg(0, 4, 8.0, realizations=2).h[1],
        [-0.149869155, -3.47341616, 2.28152042, -2.545072448],
    )
    drawn = jf.random_chain(jax.random.key(1), 4, 3.0, fields="gaussian", tilt=1, bond_disorder=0.2)
    close([drawn.h[2], drawn.J[1]], [-1.830492547, 0.487091987])
    running = jf.RunningHamiltonian.from_chain(CHAIN)
    close([running.diagonal[8], running.couplings[0, 0]], [FIELDS[0], 0.5])
    close([running.i1, running.i2, jf.invariant(CHAIN, 2)], [0, *[np.mean(LEVELS**2)] * 2])
    close(jf.rhs(running, "wegner").energies, np.diag(jf.eta(H) @ H - H @ jf.eta(H)))
    close(jf.non_closed_term(running), 0)


def closed_flow():
    result = jf.flow(CHAIN, jf.Wegner(), jf.Closed(), save_at=[0.0, 0.1])
    assert isinstance(result, jf.FlowResult) and result.n_up is None
    assert result.converged and result.status == jf.Status.CONVERGED
    assert result.steps > 0 and result.l > 0.1 and result.settings.rtol == 1e-8
    assert result.scheme == jf.Closed() and isinstance(result.generator, jf.Generator)
    assert isinstance(result.hamiltonian, jf.RunningHamiltonian)
    basis = result.basis
    assert (basis.n_sites, basis.periodic, basis.n_up) == (4, False, None)
    close(basis.spins(), SPINS.T)
    close([result.energy(NEEL), result.coupling((0, 1))], [5.93828327, 0.244106504])
    close(result.spectrum, np.sort(result.energies))
    close([result.i2_diag, result.i2_off], [np.mean(LEVELS**2), 0], 1e-6)
    close(result.trajectory.l, [0, 0.1])
    close(result.trajectory.energies[0], np.diag(H))
    close(jf.spectrum_error(result), 0.001550935)
    # An estimate promises to be near the true error, and not which scheme it compares with.
    close(jf.estimate_error(result) / np.sqrt(np.mean((result.spectrum - LEVELS) ** 2)), 1, 1e-3)
    report = jf.diagnose(result)
    assert isinstance(report, jf.Diagnostics) and report.l.shape == report.dropped.shape
    close([report.error_bound, report.i3_drift], [0.047420204, 0.001932186], 1e-5)
    jf.save("closed.h5", result, seed=0, shape="chain")
    close(jf.load("closed.h5").energies, result.energies, 0)
    slope = jax.grad(lambda h: jf.flow(jf.XXZChain(h, 0.5, 0.25)).energy(NEEL))(FIELDS)
    close(slope, [0.984443092, -0.900275844, 0.904616626, -0.988783874], 1e-6)
    with pytest.warns(jf.ConvergenceWarning):
        assert jf.flow(CHAIN, l_max=0.01).status == jf.Status.L_MAX
    with pytest.warns(jf.ApproximationWarning):
        jf.gap_ratio(result)
    with pytest.raises(jf.TooLargeError):
        jf.flow(jf.random_heisenberg(0, 50, 8.0))

    assert len(jf.plot.levels(result).lines) == 16
    close(jf.plot.i2_off(result).lines[0].get_ydata(), result.trajectory.i2_off)


def schemes():
    close(jf.flow(CHAIN, scheme=jf.Span(4), solver=jf.Exponential()).spectrum, LEVELS, 1e-6)
    truncated = jf.flow(CHAIN, scheme=jf.Truncated(2, 3), solver=jf.LinearlyImplicit())
    close(truncated.energy(NEEL), 5.933863046)
    windows = jf.flow(CHAIN, scheme=jf.Windows(3, inner=jf.Exact()))
    close(
        [windows.energy(NEEL), *windows.hamiltonian.change], [5.93252303, 0.00929727, 0.008953452]
    )
    rotated = jf.rotate_spins(CHAIN, off_tol=1e-6)
    assert isinstance(rotated, jf.RotationResult) and rotated.dropped_weight == 0
    assert len(rotated.removed) == len(rotated.angles) == len(rotated.history) - 1
    close(rotated.spectrum, LEVELS, float(rotated.error_bound))


def observables():
    result, times = jf.flow(CHAIN, scheme=jf.Exact()), np.array([0.5, 3.0])
    close(result.spectrum, LEVELS)
    close(jf.flow_operator(result, H), np.diag(result.energies), 1e-6)
    states = jf.eigenstates(result, SPINS)
    assert isinstance(states, jf.Eigenstates)
    close(states.vectors @ H, states.energy[:, None] * states.vectors, 1e-6)
    close([states.variance[5], states.entropy[5]], [0.0, 0.172711907], 1e-6)
    close(jf.rotate_states(result, states.vectors), np.eye(16), 1e-6)
    bits = jf.lbits(result)
    assert isinstance(bits, jf.LBits)
    close(bits.weight_by_order.sum(-1), 1)
    close(
        [bits.overlap[0], bits.length[0], bits.fit_quality[0]],
        [0.992591716, 0.340283336, 0.997723777],
        1e-6,
    )
    distance, mean, typical = decay = jf.coupling_decay(result)
    assert isinstance(decay, jf.CouplingDecay) and list(distance) == [1, 2, 3]
    close(jf.couplings(result, distance=3, order=2), [result.coupling((0, 3))])
    close([mean.mean[2], typical.mean[2]], abs(result.coupling((0, 3))))

    U = np.array([scipy.linalg.expm(-1j * t * H) for t in times])
    profile = np.abs(U[:, :, 5]) ** 2 @ SPINS
    close(jf.magnetization(result, NEEL, times), profile, 1e-6)
    imbalance = jf.imbalance(result, times)
    close(imbalance, profile @ NEEL / 4, 1e-6)
    kept = np.einsum("un,tuv,vn->tn", SPINS, np.abs(U) ** 2, SPINS) / 16
    close(jf.autocorrelation(result, times), kept, 1e-6)
    schmidt = np.linalg.svd(U[:, :, 5].reshape(2, 4, 4), compute_uv=False) ** 2
    entropy = -np.sum(schmidt * np.log(schmidt + 1e-300), 1)
    close(jf.entanglement_growth(result, NEEL, times), entropy, 1e-6)
    close(jf.gap_ratio([0.0, 1.0, 3.0]), 0.5)
    average = jf.disorder_average(np.array([1.0, 3.0]), converged=True)
    assert isinstance(average, jf.Average)
    close([average.mean, average.error, average.samples, average.excluded], [2, 1, 2, 0])

    close(jf.plot.coupling_decay(result).lines[0].get_ydata().astype(float), typical.mean)
    close(jf.plot.lbit_profile(bits, site=1).lines[0].get_ydata(), bits.weight_by_site[1])
    close(jf.plot.imbalance(times, imbalance).lines[0].get_ydata(), imbalance)


def matrices():
    levels = np.linalg.eigvalsh(A)

    class Doubled(jf.Generator):
        def __call__(self, d, weight):
            return 2 * d

    generators = jf.Toda(), jf.Sign(), jf.White(), jf.Tangent(), jf.PowerLaw(2.0), Doubled()
    for generator, g in zip(generators, [1, -1, -0.5, -0.4, -4, -4], strict=True):
        close(jf.eta(A, generator)[0, 1], 0.5 * g)
    close(jf.divergence(A), -36.75)
    result = jf.flow_matrix(A, solver=jf.Unitary())
    assert isinstance(result, jf.MatrixResult)
    close(result.unitary @ A @ result.unitary.T, result.matrix)
    close(result.energies, levels)
    band = jf.flow_band([[1, 3, 6], [0.5, 0.25, 0]], l_max=0.3, off_tol=0, solver=jf.RungeKutta())
    assert isinstance(band, jf.BandResult)
    close(band.bands[0], np.diag(jf.toda_solution(A, 0.3).matrix))
    for result in jf.jacobi(A, order="largest"), jf.qr_iteration(A, shifted=True):
        assert isinstance(result, jf.IterationResult)
        close(result.spectrum, levels)
        close(result.history[0], 0.625)


def commands():
    def run(line):
        assert main(shlex.split(line)) == 0, line

    assert Path(jf.use_compilation_cache()).is_dir()
    np.savetxt("fields.txt", np.c_[range(4), FIELDS])
    np.savetxt("A.txt", A)
    close(jf.read_chain("fields.txt", columns="site,h").to_matrix(), H)
    close(jf.read_matrix("A.txt"), A)
    run("run --fields fields.txt --columns site,h --scheme exact --check --out a.h5 --quiet")
    close(jf.load("a.h5").spectrum, LEVELS)
    run("matrix A.txt --method jacobi --out a.h5 --overwrite --plot a.png --quiet --no-cache")
    close(jf.load("a.h5").spectrum, np.linalg.eigvalsh(A))

    shared = (
        "--sites 4 --disorder 6 --realizations 2 --seed 3 --anisotropy 0.5 --potential gaussian "
        "--tilt 0.1 --bond-disorder 0.2 --periodic --scheme closed --n-up half --generator tangent "
        "--l-max 1000 --off-tol 1e-7 --rtol 1e-9 --atol 1e-9 --max-steps 9999 --solver runge-kutta "
        "--quiet"
    )
    run(f"run {shared} --out b.h5")
    close(jf.load("b.h5")[1].spectrum[:2], [-10.054135996, -6.07130805])
    run(f"sweep {shared} --store spectrum,imbalance --times 0,1 --shard 0/1 --chunk-size 1 --out s")
    data = jf.open_sweep("s").sel(sites=4, disorder=6)
    close(data.spectrum, jf.load("b.h5").spectrum)
    close(data.imbalance[1], [1.0, 0.938967426], 1e-6)
    run("show s --plot a.png --overwrite")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    jf.sweep("t", sites=[4], disorder=[8], realizations=2, store=["couplings", "fields"])
    data = jf.open_sweep("t")
    assert data.converged.all() and data.computed.all()
    close(
        data.coupling_mean.mean("realization").values.ravel(),
        [0.239692007, 0.015375289, 0.000173402],
    )
    assert main(["run", "--sites", "1"]) == 2


PARTS = [models, closed_flow, schemes, observables, matrices, commands]

if __name__ == "__main__":
    warnings.simplefilter("ignore", jf.ApproximationWarning)
    for part in PARTS:
        part()
