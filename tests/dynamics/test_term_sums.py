"""Models and lists of terms as observables."""

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import close, flux_ladder, matrix_of_terms, qudit_matrix, random_terms

import jaxflow as jf

slow = pytest.mark.slow
TIMES = np.array([0.0, 0.7, 3.0])


def means(H, A, start):
    states = [scipy.linalg.expm(-1j * t * H)[:, start] for t in TIMES]
    return np.array([np.vdot(state, A @ state).real for state in states])


@slow
@pytest.mark.parametrize("fermions", [False, True])
def test_a_list_of_terms_has_its_mean(fermions):
    terms = flux_ladder(0, 2) if fermions else random_terms(0, 4)
    measured = [*random_terms(1, 4, fermions), ("", [[]], [1.5])]
    model = (jf.FermionModel if fermions else jf.SpinModel)(4, terms)
    run = jf.evolve(model, [1, -1, 1, -1], TIMES, {"A": measured, "energy": model})
    H, A = (matrix_of_terms(4, x, fermions) for x in (terms, measured))
    close(run["A"].values, means(H, A, 5), 1e-11)
    close(run["energy"].values, [H[5, 5].real] * 3, 1e-11)
    assert run["A"].axes == ("time",) and run["A"].resolved.all()


@slow
def test_qudits_with_matrices_of_their_own_have_their_energy():
    letters = jf.spin_operators(1) | {
        "q": np.arange(1, 4)[:, None, None] * jf.spin_operators(1)["y"]
    }
    terms = [("z", [[0], [1], [2]], [3.0, 1.0, -2.0]), ("qx", [[0, 1], [1, 2]], [0.3, 0.4])]
    model = jf.QuditModel(3, terms, letters, states=[3, 2, 3])
    measured = [("xx", [[0, 2]], [1.0]), ("", [[]], [2.0])]
    run = jf.evolve(model, [0, 1, 1], TIMES, {"A": measured, "energy": model})
    H, A = np.asarray(model.to_matrix()), qudit_matrix(measured, jf.spin_operators(1), [3, 2, 3])
    close(run["A"].values, means(H, A, 4), 1e-11)
    close(run["energy"].values, [H[4, 4].real] * 3, 1e-11)


@slow
@pytest.mark.parametrize("scheme", ["windows:5", "clusters:5"])
def test_each_realization_keeps_its_own_energy_within_the_error(scheme):
    chains, state = jf.random_heisenberg(0, 20, 8.0, 3), np.array([1, -1] * 10)
    energy = jf.evolve(chains, state, TIMES, chains, scheme)["expectation"]
    exact = (chains.h @ state - chains.Jzz.sum(-1))[:, None]
    assert energy.axes == ("realization", "time") and energy.average().mean.shape == (3,)
    assert np.all(abs(energy.values - exact) <= energy.scheme_error + 1e-12)
    assert energy.scheme_error[:, 1].max() < 0.02


@slow
def test_in_eigenstates_the_model_gives_their_energies_and_an_l_bit_their_labels():
    chain = jf.random_heisenberg(0, 6, 8.0)
    result, labels = jf.flow(chain, scheme=jf.Exact()), np.array([[1, -1] * 3, [1, 1, -1] * 2])
    found = jf.in_eigenstates(
        result, labels, {"E": chain, "tau": jf.lbit_operator(result, 1).model}
    )
    close(found["E"].values, result.energy(labels), 1e-9)
    close(found["tau"].values, labels[:, 1], 1e-8)


@slow
def test_the_coefficients_of_an_observable_have_a_gradient():
    chain = jf.random_heisenberg(0, 4, 8.0)

    def mean(weights):
        wanted = {"A": [("z", range(4), weights)]}
        return jf.evolve(chain, [1, -1] * 2, 2.0, wanted)["A"].values

    z = jf.evolve(chain, [1, -1] * 2, 2.0, "magnetization")["magnetization"].values
    close(jax.jit(jax.grad(mean))(np.ones(4)), z, 1e-12)


def test_an_observable_that_does_not_suit_the_model_is_refused():
    chain = jf.random_heisenberg(0, 8, 8.0)
    for message, wanted in {
        "the same 8 sites": jf.random_heisenberg(0, 4, 8.0),
        "not Hermitian": [("+", [0], 1.0)],
        "fit in no window": [("zz", [[0, 7]], 1.0)],
    }.items():
        with pytest.raises(ValueError, match=message):
            jf.evolve(chain, [1, -1] * 4, 1.0, {"A": wanted}, "windows:3")
