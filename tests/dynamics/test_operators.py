"""Any operator and any product state, against explicit matrices."""

import functools

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, flux_ladder, generic_chain, matrix_of_terms, random_terms

import jaxflow as jf
from jaxflow.cli import main

slow = pytest.mark.slow
TIMES = np.array([0, 0.7, 5.0])
ANGLES = np.random.default_rng(0).uniform(0, 3, (2, 4))


def vector(theta, phi=0):
    sites = np.transpose([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)])
    return functools.reduce(np.kron, sites)


def explicit(H, start, letters, rows, fermions=False, times=TIMES):
    states = [scipy.linalg.expm(-1j * t * np.asarray(H)) @ start for t in times]
    n = len(start).bit_length() - 1
    operators = [matrix_of_terms(n, [(letters, [row], 1)], fermions) for row in rows]
    return np.array([[state.conj() @ A @ state for A in operators] for state in states])


@pytest.mark.parametrize(
    ("letters", "rows", "real"),
    [
        ("x", [[0], [3]], True),
        ("+-", [[0, 1], [3, 1]], False),
        pytest.param("ynz", [[0, 1, 2], [3, 1, 0]], True, marks=slow),
        pytest.param("xy", [[1, 1], [1, 2]], False, marks=slow),
    ],
)
def test_a_complex_model_of_spins_from_tilted_spins(letters, rows, real):
    terms = random_terms(0, 4)
    state = jf.ProductState(*ANGLES)
    values = jf.expectation(jf.SpinModel(4, terms), (letters, rows), state, TIMES, scheme="exact")
    close(values, explicit(matrix_of_terms(4, terms), vector(*ANGLES), letters, rows), 1e-12)
    assert np.isrealobj(values) == real


@pytest.mark.parametrize("kind", ["flux", pytest.param("pairing", marks=slow)])
def test_fermions(kind):
    terms = (
        flux_ladder(0, 2)
        if kind == "flux"
        else [*flux_ladder(0, 2), ("++", [[0, 3]], 1), ("--", [[3, 0]], 1)]
    )
    spins, operator = np.array([1, -1, -1, 1]), ("+-" if kind == "flux" else "--", [[0, 3], [2, 0]])
    values = jf.expectation(jf.FermionModel((2, 2), terms), operator, spins, TIMES, scheme="exact")
    H = matrix_of_terms(4, terms, fermions=True)
    close(values, explicit(H, vector(np.arccos(spins)), *operator, fermions=True), 1e-12)
    assert np.abs(values).max() > 1e-2


@slow
def test_fermion_signs_across_rims_and_round_a_ring():
    ring, spins = (
        jf.random_fermions(0, 8, 6.0, periodic=True, flux=0.9),
        [1, 1, -1, 1, -1, -1, 1, -1],
    )
    operator = "+-", [[i, (i + step) % 8] for step in (1, 2) for i in range(8)]
    H = matrix_of_terms(8, ring.terms, fermions=True)
    exact = explicit(H, vector(np.arccos(spins)), *operator, True, [1.0])
    misses = []
    for width in 4, 6:
        scheme = jf.Windows(width)
        values, error = jf.expectation(ring, operator, spins, [1.0], scheme=scheme, with_error=True)
        assert np.all(np.abs(values - exact) < error)
        misses.append(np.abs(values - exact).max())
    assert misses[1] < min(misses[0] / 10, 1e-3) and np.abs(exact[0, 8:]).max() > 0.05


@slow
@pytest.mark.parametrize("scheme", ["exact", "span:4", "windows:4"])
def test_infinite_time_and_other_schemes(scheme):
    chain, operator = generic_chain(0, 4), ("xx", [[0, 1], [1, 3]])
    V = np.linalg.eigh(chain.to_matrix())[1]
    weights = np.abs(V.T @ vector(*ANGLES)) ** 2
    late = [weights @ np.diag(V.T @ matrix_of_terms(4, [("xx", [x], 1)]) @ V) for x in operator[1]]
    values = jf.expectation(chain, operator, jf.ProductState(*ANGLES), [np.inf, 0.7], scheme=scheme)
    close(values, [late, explicit(chain.to_matrix(), vector(*ANGLES), *operator)[1]], 1e-6)


@slow
def test_each_realization_may_have_its_own_state():
    chains = generic_chain(0, 6, batch=(4,))
    states = np.random.default_rng(0).choice([-1, 1], (4, 6))
    together = jf.imbalance(chains, TIMES, scheme="windows:3", state=states)
    for k in range(4):
        close(
            together[k], jf.imbalance(chains[k], TIMES, scheme="windows:3", state=states[k]), 1e-12
        )
    exact = explicit(
        chains[2].to_matrix(), vector(np.arccos(states[2])), "z", np.arange(6)[:, None]
    )
    close(
        jf.imbalance(chains, TIMES, scheme="exact", state=states)[2], exact @ states[2] / 6, 1e-12
    )
    tilted = jf.ProductState(np.arccos(states))
    close(jf.imbalance(chains, TIMES, scheme="windows:3", state=tilted), together, 1e-12)


def test_the_otoc():
    terms, z = random_terms(0, 4), all_spins(4)
    values = jf.otoc(jf.SpinModel(4, terms), TIMES, [[0, 2], [3, 2], [1, 1]], scheme="exact")
    for t, row in zip(TIMES, values, strict=True):
        W = scipy.linalg.expm(-1j * t * matrix_of_terms(4, terms))
        products = [(W.conj().T * z[:, i] @ W) * z[:, j] for i, j in [[0, 2], [3, 2], [1, 1]]]
        close(row, [np.trace(x @ x) / 16 for x in products], 1e-12)


@slow
def test_the_otoc_by_windows():
    chain, pairs = jf.random_heisenberg(0, 7, 8.0), [[2, 3], [3, 1], [0, 6]]
    with pytest.warns(jf.ApproximationWarning, match=r"\[0, 6\] fit in no window.*given as 1"):
        values, error = jf.otoc(chain, [1.0, 3.0], pairs, scheme="windows:5", with_error=True)
    exact = jf.otoc(chain, [1.0, 3.0], pairs, scheme="exact")
    assert np.all(np.abs(values - exact) < np.minimum(error, 0.01)) and exact.min() < 0.95


@slow
def test_gradients_by_the_state_and_the_model():
    chain = generic_chain(0, 4)

    def both(x):
        moved, state = jf.XXZChain(x[0] * chain.h, chain.J, chain.Jzz), jf.ProductState(x[1], 0.3)
        value = jf.expectation(moved, ("y", [1]), state, 2.0, scheme="windows:3")[0]
        return value + jf.otoc(moved, 2.0, (1, 2), scheme="exact")

    value, x = jax.jit(jax.value_and_grad(both)), np.array([1.0, 0.8])
    close(value(x)[1], [(value(x + d)[0] - value(x - d)[0]) / 2e-5 for d in 1e-5 * np.eye(2)], 1e-7)


@pytest.mark.parametrize(
    ("operator", "state", "options", "message"),
    [
        ("x", [1] * 4, {}, r"pass \(letters, sites\)"),
        (("q", [0]), [1] * 4, {}, "unknown letter 'q'"),
        (("xx", [[0, 4]]), [1] * 4, {}, "count from 0 to 3"),
        (("xx", [[0, 3]]), [1] * 4, {"scheme": "windows:3"}, "fit in no window"),
        (("x", [0]), np.ones((3, 4)), {}, "one for each realization"),
        (("x", [0]), jf.ProductState([1, 2, 3]), {}, "each of 4 sites"),
        (("x", [0]), jf.ProductState(1), {"n_up": 2}, "leave out n_up"),
    ],
)
def test_refusals(operator, state, options, message):
    with pytest.raises(ValueError, match=message):
        jf.expectation(generic_chain(0, 4), operator, state, TIMES, **options)


def test_fermions_refuse_tilted_spins_and_odd_operators():
    model = jf.random_fermions(0, 4, 8.0)
    with pytest.raises(ValueError, match="even and odd"):
        jf.expectation(model, ("n", [0]), jf.ProductState(1), TIMES)
    with pytest.raises(ValueError, match="odd number of fermions"):
        jf.expectation(model, ("+", [0]), [1] * 4, TIMES)


@slow
def test_the_command_and_sweeps_take_states_and_operators(tmp_path, capsys):
    study = {"sites": 4, "disorder": 8, "scheme": "exact", "times": TIMES}
    chains = jf.random_chain(0, 4, 8.0, 5)
    for name, spins in ("wall", [1, 1, -1, -1]), ("udd", [1, -1, -1, 1]):
        data = jf.sweep(tmp_path / name, realizations=5, store=["imbalance"], state=name, **study)
        close(data.imbalance[0, 0], jf.imbalance(chains, TIMES, scheme="exact", state=spins), 1e-12)

    study |= {
        "store": ["magnetization", "expectation", "otoc"],
        "state": "random",
        "operator": "+-",
    }
    jf.sweep(tmp_path / "a", realizations=2, **study)
    data = jf.sweep(tmp_path / "a", realizations=5, **study).isel(sites=0, disorder=0)
    spins = data.magnetization.values[:, 0].round()
    assert len(np.unique(spins, axis=0)) > 1 and not spins.sum(-1).any()
    currents = jf.expectation(chains, ("+-", jf.bonds(4)), spins, TIMES, scheme="exact")
    close(data.expectation, currents, 1e-12)
    close(data.expectation_mean, currents.mean(0), 1e-12)
    close(data.otoc, jf.otoc(chains, TIMES, [[1, 2], [1, 3]], scheme="exact"), 1e-12)
    assert main(["show", str(tmp_path / "a"), "--plot", str(tmp_path / "a.png")]) == 0

    command = "run --sites 4 --realizations 5 --scheme exact --times 0,0.7,5"
    assert main(f"{command} --state random".split()) == 0
    memory = np.mean(data.magnetization.values[:, 2] * spins)
    assert f"{memory:.5f}" in capsys.readouterr().out
    assert main(f"{command} --state x --operator x".split()) == 0
    along_x = jf.expectation(
        chains, ("x", range(4)), jf.ProductState(np.pi / 2), TIMES, scheme="exact"
    )
    assert f"{along_x[:, 1, 2].mean():.5f}" in capsys.readouterr().out
    assert main(f"{command} --state sideways".split()) == 2
