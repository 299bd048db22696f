"""The dense flow on a fixed schedule."""

import diffrax
import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import close, dense_flow, generic_chain, hermitian

import jaxflow as jf
from jaxflow.batches import programs
from jaxflow.schemes.stacks import stacking_of
from jaxflow.solver.pace import Pace
from jaxflow.solver.rotations import Rotation, made_unitary

slow = pytest.mark.slow


def scheduled(A, **options):
    return jf.flow_matrix(A, solver="scheduled", **options)


def cut_in_the_middle(chains):
    kept = np.arange(chains.n_sites - 1) != chains.n_sites // 2 - 1
    return jf.XXZChain(chains.h, chains.J * kept, chains.Jzz * kept)


def largest_coupling_across_the_middle(result):
    assert result.converged.all()
    H, middle = result.hamiltonian, result.basis.n_sites // 2
    across = [bool(sites) and sites[0] < middle <= sites[-1] for sites in H.catalogue.products]
    return np.abs(np.asarray(H.coefficients)[..., across]).max()


@pytest.mark.parametrize(
    ("dtype", "atol"), [(np.float32, 3e-6), (np.float64, 5e-15), (np.complex128, 5e-15)]
)
@pytest.mark.parametrize("norm", [1e-4, 0.06, 1.29, 5.0])
def test_the_rotation_is_the_exponential(dtype, atol, norm):
    A = np.triu(hermitian(0, 6, complex if dtype is np.complex128 else float), 1)
    omega = (A - A.conj().T) * norm / np.linalg.norm(A - A.conj().T, 2)
    close(jax.jit(Rotation.exp)(omega.astype(dtype)).X + np.eye(6), scipy.linalg.expm(omega), atol)


def test_a_rough_unitary_is_made_exact():
    Q = np.linalg.qr(hermitian(0, 6))[0]
    U = made_unitary((Q + 1e-6 * hermitian(1, 6)).astype(np.float32), np.float64)
    close(U @ U.T, np.eye(6), 1e-15)
    close(U, Q, 1e-5)


def test_nearly_equal_rows_are_made_unitary_and_equal_rows_are_not_passed_off():
    rough = np.array([[0.6, 0.8], [0.6, 0.8]], np.float32)
    assert np.isnan(made_unitary(np.diag([1, 0]).astype(np.float32), np.float64)).all()
    rough[1, 0] += 1e-6
    U = made_unitary(rough, np.float64)
    close(U @ U.T, np.eye(2), 1e-15)


def test_it_is_the_default_of_models_where_only_the_end_matters():
    def solver(generator="wegner", scheme="exact", **options):
        return jf.flow(jf.XXZChain([1, 2], 0, 0), generator, scheme, 0, **options).settings.solver

    assert solver() == solver("tangent") == solver(scheme="windows:2") == jf.Scheduled()
    assert solver("toda") == jf.Unitary() and solver(rtol=1e-6) == jf.Exponential()


def test_its_step_in_diffrax_turns_one_pair_as_wegners_flow_does():
    H, pace = np.array([[0.3, 0.5], [0.5, -0.1]]), Pace(jf.Wegner(), np.float64(1))
    term = diffrax.ODETerm(lambda t, y, args: y)
    solution = diffrax.diffeqsolve(term, jf.Scheduled(), 0, 1, 0.5, (H, np.eye(2)), pace)
    close(solution.ys[0][0], dense_flow(H, "wegner", 1.0), 1e-7)


@pytest.mark.parametrize("kind", [float, pytest.param(complex, marks=slow)])
def test_levels_and_unitary_are_right_to_round_off(kind):
    A = np.diag(np.arange(6.0)) + hermitian(0, 6, kind, (20,))
    result = scheduled(A)
    close(result.spectrum, np.linalg.eigvalsh(A), 2e-14)
    U = np.asarray(result.unitary)
    close(U @ U.conj().mT - np.eye(6), 0, 2e-15)
    close(U @ A @ U.conj().mT, result.matrix, 2e-14)
    assert result.steps.max() < 14


def test_it_acts_on_two_separate_systems_as_on_each_alone():
    A, B = hermitian(0, 2, batch=(200,)), hermitian(1, 3, batch=(200,))
    B[:, 0, 1] = B[:, 1, 0] = A[:, 0, 1] = A[:, 1, 0] = 3
    H = np.array([np.kron(a, np.eye(3)) + np.kron(np.eye(2), b) for a, b in zip(A, B, strict=True)])
    E = np.asarray(scheduled(H).energies).reshape(-1, 2, 3)
    close(np.diff(np.diff(E, axis=1), axis=2), 0, 1e-12)


def test_it_keeps_the_statuses():
    A = hermitian(0, 6, batch=(3,))
    A[1], A[2] = np.eye(6, k=1) + np.eye(6, k=-1), np.diag(np.arange(6.0))
    with pytest.warns(jf.ConvergenceWarning, match="MAX_STEPS"):
        result = scheduled(A, max_steps=3)
    assert result.status.tolist() == [jf.Status.MAX_STEPS, jf.Status.STALLED, jf.Status.CONVERGED]
    assert result.steps[0] == 3 and result.steps[2] == 0
    close(np.linalg.eigvalsh(result.matrix), np.linalg.eigvalsh(A), 1e-14)


def test_noise_does_not_break_a_tie_while_the_other_levels_flow():
    tied = np.kron([[0, 0.5], [0.5, 0]], np.eye(3))
    A = tied + np.array([np.kron(np.eye(2), B) for B in hermitian(0, 3, batch=(30,))])
    with pytest.warns(jf.ConvergenceWarning, match="30 STALLED"):
        result = scheduled(A)
    close(result.i2_off, np.sum(tied**2), 1e-12)


@pytest.mark.parametrize("spread", [0, 1e-12, 1e-6, 1e-3])
def test_clusters_of_nearly_equal_levels_converge(spread):
    Q = np.linalg.qr(hermitian(0, 6, batch=(10,)))[0]
    levels = np.repeat([-1.0, 2.0], 3) + spread * np.arange(6)
    close(scheduled(Q * levels @ Q.mT, off_tol=1e-13).spectrum - levels, 0, 1e-12)


@slow
@pytest.mark.parametrize("W", [2.0, 4.0, 8.0])
def test_windows_invent_no_coupling_between_separate_chains(W):
    chains = cut_in_the_middle(jf.random_heisenberg(0, 10, W, 300))
    result = jf.flow(chains, scheme=jf.Windows(6))
    assert largest_coupling_across_the_middle(result) < 1e-12
    close(jf.spectrum_error(result[34]), 0, 1e-12)


@slow
@pytest.mark.parametrize("draw", [jf.random_ising, jf.random_fermions])
def test_nor_between_separate_chains_of_other_models(draw):
    model = draw(0, 8, 2.0, 200)
    terms = [(x, rows, c * (np.ptp(rows // 4, axis=1) == 0)) for x, rows, c in model.terms]
    result = jf.flow(type(model)(8, terms), scheme=jf.Windows(5))
    assert largest_coupling_across_the_middle(result) < 1e-12


@slow
def test_refining_leads_to_the_labels_of_the_continuous_flow():
    chains = jf.random_heisenberg(0, 8, [[8.0], [3.0]], 32)
    tight = jf.flow(chains, scheme="exact", n_up=4, solver="unitary").energies

    def share(solver):
        ours = jf.flow(chains, scheme="exact", n_up=4, solver=solver).energies
        return np.mean(np.abs(ours - tight) < 1e-7, (1, 2))

    assert np.all(share(None) >= np.array([0.99, 0.9])) and np.all(share(jf.Scheduled(16)) >= 0.99)


@slow
def test_single_precision():
    A = (np.diag(np.arange(6.0)) + hermitian(0, 6, batch=(5,))).astype(np.float32)
    result = scheduled(A)
    assert result.matrix.dtype == result.l.dtype == np.float32
    close(result.spectrum, np.linalg.eigvalsh(A), 1e-5)


def test_a_second_model_does_not_compile_the_solver_again(monkeypatch):
    jf.flow(generic_chain(0, 5), scheme=jf.Windows(4))
    scheduled(hermitian(0, 6))
    monkeypatch.setattr(jf.Scheduled, "diagonalize", None)
    assert jf.flow(jf.random_fermions(0, 7, 8.0, 2), scheme=jf.Windows(4)).converged.all()
    assert jf.flow(jf.random_second_neighbours(0, 4, 8.0), scheme="exact", n_up=2).converged


def test_windows_of_six_to_eight_sites_share_four_sizes_of_matrix():
    def stacks(n):
        return [x.shape[:2] for x in stacking_of(jf.XXZChain(np.ones(n), 1, 1).basis).stacked]

    assert stacks(8) == [(1, 70), (2, 56), (2, 36)]
    assert stacks(7) == [(2, 36), (3, 21)]
    assert stacks(6) == [(3, 21)]


def test_an_xla_without_the_older_code_generator_takes_the_usual_program(monkeypatch):
    monkeypatch.setattr(programs, "_LIGHT_OPTIONS", {"xla_cpu_no_such_option": False})
    assert programs.light_first_of_chunk.__wrapped__() is programs.first_of_chunk


def test_an_option_that_xla_lacks_takes_no_other_with_it(monkeypatch):
    known = {"xla_disable_hlo_passes": "tree_reduction_rewriter"}
    monkeypatch.setattr(programs, "_LIGHT_OPTIONS", {"xla_cpu_no_such_option": False} | known)
    assert programs.light_options() == known


def test_the_users_own_xla_flags_are_not_overridden(monkeypatch):
    options = {"xla_cpu_no_such_option": False, "xla_backend_optimization_level": 1}
    monkeypatch.setattr(programs, "_LIGHT_OPTIONS", options)
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_no_such_option=true")
    assert programs.light_first_of_chunk.__wrapped__() is not programs.first_of_chunk


def test_the_gpu_path_gives_the_same_numbers_with_products_alone(monkeypatch):
    chains = generic_chain(0, 4, batch=(3,))
    expected = jf.flow(chains, scheme=jf.Exact()).energies
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    close(jf.flow(chains, scheme=jf.Exact()).energies, expected, 1e-12)
    program = jax.jit(lambda chains: jf.flow(chains, scheme=jf.Windows(3)).energies)
    text = jax.export.export(program, platforms=["cuda"])(chains).mlir_module()
    products = [line for line in text.splitlines() if "dot_general" in line and "tensor" in line]
    assert products and all("HIGHEST" in line for line in products)
    assert not any(word in text for word in ("custom_call", "triangular_solve", "callback"))


def test_a_refinement_is_checked_and_saved(tmp_path):
    with pytest.raises(ValueError, match="refinement must be an integer from 1"):
        jf.Scheduled(0.5)
    with pytest.raises(ValueError, match="'scheduled' finds only the end"):
        scheduled(np.eye(2), l_max=1)
    result = jf.flow(jf.XXZChain([1, 2], 0, 0), scheme="exact", n_up=0, solver=jf.Scheduled(3))
    jf.save(tmp_path / "a.h5", result)
    assert jf.load(tmp_path / "a.h5").settings.solver == jf.Scheduled(3)
