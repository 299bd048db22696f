"""Observables in labelled eigenstates."""

import jax
import numpy as np
import pytest
import scipy.special
from oracles import all_spins, close, flux_ladder, generic_chain, matrix_of_terms, random_terms

import jaxflow as jf
from jaxflow.sums import labelled

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        ("chain", "exact"),
        pytest.param("chain", "span:4", marks=slow),
        pytest.param("complex", "exact", marks=slow),
        pytest.param("flux", "exact", marks=slow),
    ],
)
def test_against_explicit_eigenvectors(kind, scheme):
    model = {
        "chain": lambda: generic_chain(0, 4),
        "complex": lambda: jf.SpinModel(4, random_terms(0, 4)),
        "flux": lambda: jf.FermionModel((2, 2), flux_ladder(0, 2)),
    }[kind]()
    result, rows = jf.flow(model, scheme=scheme, off_tol=1e-11), [[3, 0], [1, 2]]
    V = np.linalg.eigh(model.to_matrix())[1][:, np.argsort(np.argsort(result.energies))]
    operators = [matrix_of_terms(4, [("+-", [row], 1)], kind == "flux") for row in rows]
    expected = np.transpose([np.diag(V.conj().T @ A @ V) for A in operators])
    atol = 1e-8 if scheme == "exact" else 1e-6
    close(jf.eigenstate_expectation(result, ("+-", rows), all_spins(4)), expected, atol)
    entropy = scipy.special.entr(np.linalg.svdvals(V.T.reshape(16, 2, 8)) ** 2).sum(-1)
    close(jf.eigenstate_entanglement(result, all_spins(4), cut=1), entropy, atol)


def test_windows_are_exact_on_a_chain_of_short_pieces_and_flow_once(monkeypatch):
    chains = generic_chain(0, 6, batch=(2, 2))
    joined = np.array([1, 0, 1, 1, 0])
    chains = jf.XXZChain(chains.h, chains.J * joined, chains.Jzz * joined)
    result, labels = jf.flow(chains, scheme="windows:4"), all_spins(6).reshape(8, 8, 6)
    first = jf.eigenstate_expectation(result, ("z", range(6)), labels[0])
    piece = jf.flow(
        jf.XXZChain(chains.h[..., 2:5], chains.J[..., 2:4], chains.Jzz[..., 2:4]), scheme="exact"
    )
    expected = jf.eigenstate_expectation(piece, ("z", range(3)), labels[..., 2:5])
    monkeypatch.setattr(labelled, "with_unitaries", None)
    values = jf.eigenstate_expectation(result, ("z", range(6)), labels)
    close(values[..., 2:5], expected, 1e-8)
    close(values[:, :, 0], first, 0)
    key = id(result)
    del result
    assert values.shape == (2, 2, 8, 8, 6) and key not in labelled._tables


@slow
def test_windows_of_eight_on_ten_sites():
    chains, labels, operator = jf.random_heisenberg(0, 10, 8.0, 12), all_spins(10), ("z", range(10))
    windows, exact = (jf.flow(chains, scheme=x) for x in ("windows:8", "exact"))
    with pytest.warns(jf.ApproximationWarning, match="does not resolve .* values"):
        values, error = jf.eigenstate_expectation(windows, operator, labels, with_error=True)
    true = np.abs(values - jf.eigenstate_expectation(exact, operator, labels))
    assert np.median(true) < 1e-5 and np.mean(true <= error + 1e-9) > 0.9
    entropy = jf.eigenstate_entanglement(exact, labels)
    close(jf.eigenstate_entanglement(windows, labels).mean(), entropy.mean(), 0.003)
    curve = jf.eigenstate_entanglement(windows, labels, average=True)
    assert np.mean(np.abs(curve.mean - entropy.mean(0)) <= curve.scheme_error + 1e-9) > 0.9


@slow
def test_the_gradient():
    chain, label = generic_chain(0, 5), [1, -1, -1, 1, -1]

    def both(x):
        result = jf.flow(jf.XXZChain(chain.h, x * chain.J, chain.Jzz), scheme="windows:3")
        value = jf.eigenstate_expectation(result, ("xx", [[1, 2]]), label)[0]
        return value + jf.eigenstate_entanglement(result, label, cut=3)

    value = jax.jit(jax.value_and_grad(both))
    close(value(1.0)[1], (value(1.0001)[0] - value(0.9999)[0]) / 2e-4, 1e-6)


@slow
def test_a_sparse_scheme_warns_or_gives_its_error():
    chain, labels = generic_chain(0, 4), all_spins(4)
    with pytest.warns(jf.ApproximationWarning, match="look too localized.*scheme=Exact"):
        values = jf.eigenstate_entanglement(jf.flow(chain), labels)
    error = jf.eigenstate_entanglement(jf.flow(chain), labels, with_error=True)[1]
    difference = abs(values - jf.eigenstate_entanglement(jf.flow(chain, scheme="exact"), labels))
    of_the_steps = 2 * 10 * (1e-8 + 1e-8)  # twice the angle that ten times rtol + atol allow
    close(error, np.maximum(difference, of_the_steps), 1e-9)


@slow
def test_a_sweep_stores_them(tmp_path):
    store = ["eigenstate_expectation", "eigenstate_entanglement"]
    data = jf.sweep(tmp_path, 5, 30, 2, scheme="windows:3", store=store, operator="z")
    z = data.eigenstate_expectation.values[0, 0]
    result, labels = jf.flow(jf.random_chain(0, 5, 30.0, 2), scheme="windows:3"), np.sign(z[0])
    close(z, jf.eigenstate_expectation(result, ("z", range(5)), labels), 1e-12)
    entropy, error = jf.eigenstate_entanglement(result, labels, with_error=True)
    close(data.eigenstate_entanglement[0, 0], entropy, 1e-12)
    close(data.eigenstate_entanglement_error[0, 0], error, 1e-12)


@slow
def test_the_length_of_an_lbit_by_windows_is_marked():
    chain = jf.random_heisenberg(0, 9, 8.0)
    with pytest.warns(jf.ApproximationWarning, match="length is not resolved"):
        assert not jf.lbits(jf.flow(chain, scheme="windows:8")).resolved
    profile = jf.lbits(jf.flow(generic_chain(0, 4), scheme="exact"))
    assert profile.resolved and len(profile) == 5 and jax.tree.map(lambda x: x, profile).resolved


def test_a_decay_length_names_its_distances():
    result = jf.flow(generic_chain(0, 4, batch=(3,)), scheme="exact")
    assert str(jf.coupling_length(result)).endswith("(3 samples), fitted over the distances 1 to 3")
    length = jf.coupling_length(result, [3, 1])
    assert (
        str(length).endswith("distances 1, 3")
        and isinstance(length, jf.Average)
        and len(length) == 4
    )
