"""Every public function within ``jit``, on arguments that the compiled function closes over.

There the arguments are known numbers, and yet whatever JAX makes of them is traced.
"""

import functools
import inspect
from pathlib import Path

import jax
import numpy as np
import pytest
from oracles import close, hermitian

import jaxflow as jf

pytestmark = pytest.mark.slow
CHAINS, A = jf.random_heisenberg(0, 4, 8.0, 2), hermitian(0, 3, batch=(2,))
SPINS, TIMES, PAIR = np.array([1, -1, 1, -1]), [1.0, np.inf], [0, 1]
CHIP = "qubit f(GHz) a(MHz) j J(MHz)\n0 5.0 -300 1 3\n1 5.1 -300 0 3\n"
GAPPED = jf.SpinModel(4, [("z", range(4), -1.0), ("xx", [[0, 1], [1, 2], [2, 3]], 0.2)])
TWO = ["magnetization", "entanglement"]


@functools.cache
def flowed(scheme="exact"):
    """A known result. Each test makes its plain call first, and so this runs outside ``jit``."""
    return jf.flow(CHAINS, scheme=scheme)


def in_quspin_order():
    basis = pytest.importorskip("quspin.basis").spin_basis_1d(4, Nup=1)
    return jf.to_quspin_order(flowed().energies, basis)


def from_qiskit():
    paulis = pytest.importorskip("qiskit.quantum_info").SparsePauliOp
    return jf.from_qiskit(paulis(["IZ", "XX"], [1.5, 0.5]))


def from_circuit():
    period = pytest.importorskip("qiskit").QuantumCircuit(2)
    period.rx(0.3, range(2))
    period.rzz(0.8, 0, 1)
    return jf.from_circuit(period)


def from_netket():
    nk = pytest.importorskip("netket")
    return jf.from_netket(nk.operator.PauliStrings(nk.hilbert.Spin(0.5, 2), ["ZI"], [1.5]))


def from_openfermion():
    hop = pytest.importorskip("openfermion").FermionOperator("[0^ 1] + [1^ 0]")
    return jf.from_openfermion(hop, 2)


def read(reader, text):
    Path("input.txt").write_text(text)
    return reader("input.txt")


def read_circuit():
    pytest.importorskip("qiskit")
    return read(jf.read_circuit, "OPENQASM 2.0;\nqreg q[2];\nU(0.3, 0, 0) q;\nCX q[0], q[1];\n")


def saved_and_loaded():
    jf.save("result.h5", flowed(), overwrite=True)
    return jf.load("result.h5").energies


def swept():
    """Each call has a new folder, or the second would only read the first."""
    folder = f"grid{len(list(Path().iterdir()))}"
    jf.sweep(folder, 4, 8.0, 2, scheme="exact", store=["spectrum"], progress=False)
    return jf.open_sweep(folder).spectrum.values


def chip():
    return jf.transmon_array([5.0, 5.1, 4.9, 5.2], -0.3, jf.bonds(4), 0.01)


def values(estimates):
    return [(estimate.values, estimate.scheme_error) for estimate in estimates.values()]


def terms_of(found):
    return values({"": found.coefficient("xx", [PAIR])}), found.model.to_matrix()


CALLS = {
    "autocorrelation": lambda: jf.autocorrelation(CHAINS, TIMES, scheme="exact"),
    "boson_operators": lambda: jf.boson_operators(3),
    "spin_operators": lambda: jf.spin_operators(1),
    "transmon_array": chip,
    "random_bose_hubbard": lambda: jf.random_bose_hubbard(0, 4, 8.0, 2),
    "effective_model": lambda: terms_of(jf.effective_model(GAPPED, [0, 1], 1, None, "windows:3")),
    "lbit_operator": lambda: terms_of(jf.lbit_operator(flowed(), 1)),
    "energy_shifts": lambda: values({"": jf.energy_shifts(chip(), [PAIR], "clusters:3")}),
    "read_chip": lambda: read(jf.read_chip, CHIP).model(),
    "bonds": lambda: jf.bonds(4),
    "correlation": lambda: jf.correlation(CHAINS, SPINS, TIMES, PAIR, scheme="exact"),
    "coupling_decay": lambda: jf.coupling_decay(flowed()).typical.mean,
    "coupling_length": lambda: jf.coupling_length(flowed()).mean,
    "couplings": lambda: jf.couplings(flowed()),
    "diagnose": lambda: jf.diagnose(flowed("closed"), [0.1]),
    "disorder_average": lambda: jf.disorder_average(flowed().energies, flowed().converged),
    "disorder_slope": lambda: jf.disorder_slope(lambda x: x**2 * np.arange(3.0), 1.0).mean,
    "divergence": lambda: jf.divergence(A),
    "eigenstate_entanglement": lambda: jf.eigenstate_entanglement(flowed(), SPINS),
    "eigenstate_expectation": lambda: jf.eigenstate_expectation(flowed(), ("z", [0]), SPINS),
    "eigenstates": lambda: jf.eigenstates(flowed(), SPINS)[1:],
    "entanglement_growth": lambda: jf.entanglement_growth(CHAINS, SPINS, 1.0, scheme="exact"),
    "estimate_error": lambda: jf.estimate_error(flowed("windows:3")),
    "eta": lambda: jf.eta(A),
    "evolve": lambda: values(jf.evolve(CHAINS, SPINS, [1.0], TWO, "windows:3")),
    "exact_spectrum": lambda: jf.exact_spectrum(CHAINS),
    "expectation": lambda: jf.expectation(CHAINS, ("+-", [PAIR]), SPINS, TIMES, scheme="exact"),
    "flow": lambda: [jf.flow(CHAINS, scheme=x).energies for x in ("closed", "exact", "windows:3")],
    "flow_band": lambda: jf.flow_band([[3, 1, 2], [0.5, 0.4, 0]]).energies,
    "flow_matrix": lambda: jf.flow_matrix(A).energies,
    "flow_operator": lambda: jf.flow_operator(flowed(), "z", 0),
    "from_fermions": lambda: jf.from_fermions(np.arange(3.0), 1.0, 0.5),
    "from_ladder": lambda: jf.from_ladder([2.0, 0.5, 0.5, 1.0]),
    "from_pauli": lambda: jf.from_pauli([2.0, 0.5, 0.0, 1.0]),
    "from_quspin": lambda: jf.from_quspin([["z", [[1.0, 0], [2.0, 1]]]], 2),
    "from_quspin_fermions": lambda: jf.from_quspin_fermions([["n|n", [[4.0, 0, 0]]]], 2),
    "from_quspin_spins": lambda: jf.from_quspin_spins([["x", [[0.6, 0], [0.6, 1]]]], 2),
    "from_spin_half": lambda: jf.from_spin_half(np.arange(3.0), 1.0, 0.5),
    "from_circuit": from_circuit,
    "from_netket": from_netket,
    "from_openfermion": from_openfermion,
    "from_qiskit": from_qiskit,
    "read_chain": lambda: read(jf.read_chain, "h\n1.5\n-0.7\n2\n"),
    "read_circuit": read_circuit,
    "read_matrix": lambda: read(jf.read_matrix, "1 0.5\n0.5 2\n"),
    "read_model": lambda: read(jf.read_model, "spins 2\nzz 0 1 0.25\nx 1 -0.3\n"),
    "save": saved_and_loaded,
    "sweep": swept,
    "gap_ratio": lambda: jf.gap_ratio(flowed()),
    "heavy_hex": lambda: np.array(jf.heavy_hex(1, 1).bonds),
    "imbalance": lambda: jf.imbalance(CHAINS, TIMES, scheme="windows:3", average=True),
    "in_eigenstates": lambda: values(jf.in_eigenstates(flowed("windows:3"), SPINS, TWO)),
    "invariant": lambda: jf.invariant(CHAINS, 2),
    "jacobi": lambda: jf.jacobi(A).energies,
    "lbits": lambda: jf.lbits(flowed()).weight_by_site,
    "magnetization": lambda: jf.magnetization(CHAINS, SPINS, TIMES),
    "map_samples": lambda: jf.map_samples(jf.exact_spectrum, CHAINS),
    "non_closed_term": lambda: jf.non_closed_term(CHAINS),
    "otoc": lambda: jf.otoc(CHAINS, [1.0], PAIR, scheme="exact"),
    "qr_iteration": lambda: jf.qr_iteration(A).energies,
    "random_chain": lambda: jf.random_chain(0, 4, 8.0, 2),
    "random_heisenberg_lattice": lambda: jf.random_heisenberg_lattice(0, (2, 2), 8.0, 2),
    "random_kicked_ising": lambda: jf.random_kicked_ising(0, 4, realizations=2),
    "rhs": lambda: jf.rhs(CHAINS),
    "rotate_spins": lambda: jf.rotate_spins(CHAINS[0]).energies,
    "rotate_states": lambda: jf.rotate_states(flowed(), np.ones(16)),
    "spectrum_error": lambda: jf.spectrum_error(flowed("closed")),
    "to_fermions": lambda: jf.to_fermions(CHAINS),
    "to_ladder": lambda: jf.to_ladder(np.diag([3.0, 1.0])),
    "to_pauli": lambda: jf.to_pauli(flowed().hamiltonian.to_matrix()),
    "to_quspin_order": in_quspin_order,
    "toda_solution": lambda: jf.toda_solution(A, 1.0).matrix,
}
for name in ["heisenberg", "fermions", "hubbard", "ising", "power_law", "second_neighbours", "xyz"]:
    CALLS[f"random_{name}"] = functools.partial(getattr(jf, f"random_{name}"), 0, 4, 8.0, 2)
CALLED_BY_OTHERS = {"load", "open_sweep"}
REFUSES = {"sweep": "outside jit"}


def test_every_public_function_has_a_call():
    functions = {name for name in jf.__all__ if inspect.isfunction(getattr(jf, name))}
    assert functions == {*CALLS, *CALLED_BY_OTHERS, "use_compilation_cache"}


@pytest.mark.parametrize("name", CALLS)
def test_it_gives_the_same_as_outside_or_refuses_clearly(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain, compiled = CALLS[name](), jax.jit(CALLS[name])
    if name in REFUSES:
        with pytest.raises(ValueError, match=REFUSES[name]):
            compiled()
        return
    for found, expected in zip(*map(jax.tree.leaves, (compiled(), plain)), strict=True):
        np.testing.assert_allclose(1.0 * found, 1.0 * np.asarray(expected), rtol=0, atol=1e-7)


def test_a_loss_with_the_spectrum_error_has_its_slope():
    def loss(alpha):
        return jf.spectrum_error(
            jf.flow(CHAINS, jf.PowerLaw(alpha, 0.3), l_max=0.1, off_tol=0)
        ).sum()

    close(jax.jit(jax.grad(loss))(0.5), (loss(0.501) - loss(0.499)) / 0.002, 1e-5)
