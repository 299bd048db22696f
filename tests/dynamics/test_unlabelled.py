"""Dynamics that need no labels skip the flow."""

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
import pytest
from oracles import all_spins, close, flux_ladder, free_magnetization, generic_chain, kronecker

import jaxflow as jf
from jaxflow.dynamics import chebyshev, flowed, unlabelled

slow = pytest.mark.slow
TIMES, NEEL = np.array([0, 0.7, 5.0]), (-1) ** np.arange(6)


@pytest.mark.parametrize(
    ("options", "flows"),
    [({}, False), ({"rtol": 1e-6}, False), ({"solver": "scheduled"}, True), ({"l_max": 1}, True)],
)
def test_it_flows_only_for_a_named_solver_or_an_early_stop(options, flows, monkeypatch):
    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr(flowed, "with_unitaries", stop)
    if flows:
        with pytest.raises(InterruptedError):
            jf.imbalance(generic_chain(0, 6), TIMES, scheme="exact", **options)
    else:
        close(jf.imbalance(generic_chain(0, 6), TIMES, scheme="exact", **options)[0], 1, 1e-14)


def test_a_symmetric_model_does_not_stall():
    clean = jf.XXZChain(np.zeros(6), 0.5, 0)
    values = jf.magnetization(clean, NEEL, TIMES, scheme="exact")
    close(values, free_magnetization(clean, NEEL, TIMES), 1e-13)


@slow
@pytest.mark.parametrize("observable", ["magnetization", "autocorrelation"])
def test_gradients_are_right_at_equal_levels(observable):
    clean, z = jf.XXZChain(np.zeros(4), 0.5, 0, periodic=True), all_spins(4)
    direction = generic_chain(0, 4, periodic=True)

    def ours(x):
        chain = jax.tree.map(lambda a, b: a + x * b, clean, direction)
        if observable == "magnetization":
            return jf.magnetization(chain, [1, 1, -1, -1], 3.0, scheme="exact")
        return jf.autocorrelation(chain, 3.0, scheme="exact")

    def explicit(x):
        U = jax.scipy.linalg.expm(-3j * (kronecker(clean) + x * kronecker(direction)))
        weights = (U * U.conj()).real
        return (
            weights[:, 0b0011] @ z
            if observable == "magnetization"
            else jnp.mean(weights @ z * z, 0)
        )

    expected = jax.jit(jax.jacfwd(explicit))(0.0)
    assert np.abs(expected).max() > 1e-2
    close(jax.jit(jax.jacrev(ours))(0.0), expected, 1e-9)


@slow
def test_a_large_matrix_is_split_by_sector(monkeypatch):
    chain, times = generic_chain(0, 5), [2.0, np.inf]
    traced = jax.jit(lambda spins: jf.magnetization(chain, spins, times, scheme="exact"))
    expected = jf.autocorrelation(chain, times, scheme="exact")
    monkeypatch.setattr(unlabelled, "_LARGEST_WHOLE", 4)
    monkeypatch.setattr(unlabelled, "tables_of", unlabelled.tables_of.__wrapped__)
    close(jf.autocorrelation(chain, times, scheme="exact"), expected, 1e-12)
    close(traced(NEEL[:5]), jf.magnetization(chain, NEEL[:5], times, scheme="exact"), 1e-12)


@pytest.mark.parametrize("kind", ["chain", pytest.param("flux", marks=slow)])
def test_the_chebyshev_series_gives_the_same_states(kind, monkeypatch):
    model = generic_chain(0, 6) if kind == "chain" else jf.FermionModel((3, 2), flux_ladder(0, 3))
    times = np.array([0, -0.7, 50.0])
    expected = jf.magnetization(model, NEEL, times, scheme="exact")
    monkeypatch.setattr(chebyshev, "is_cheaper", lambda *_: True)
    monkeypatch.setattr(unlabelled, "by_eigh", None)
    close(jf.magnetization(model, NEEL, times, scheme="exact"), expected, 1e-11)


def test_a_sweep_of_sorted_levels_takes_no_flow_unless_a_solver_is_named(tmp_path):
    study = {"sites": 4, "disorder": [0, 8], "scheme": "exact", "n_up": 2, "anisotropy": 0}
    study["store"] = ["spectrum", "gap_ratio"]
    jf.sweep(tmp_path / "a", realizations=1, **study)
    data = jf.sweep(tmp_path / "a", realizations=3, **study)
    assert data.solver == "eigh" and data.converged.all() and not data.steps.any()
    levels = np.linalg.eigvalsh(jf.random_chain(0, 4, 8.0, 3, 0).to_matrix(2))
    close(data.spectrum[0, 1], levels, 1e-13)
    close(data.gap_ratio[0, 1], jf.gap_ratio(levels), 1e-12)
    with pytest.raises(ValueError, match="solver is 'eigh' there and 'scheduled' here"):
        jf.sweep(tmp_path / "a", realizations=3, solver="scheduled", **study)
    flowed = jf.sweep(tmp_path / "b", realizations=3, solver="scheduled", **study | {"disorder": 8})
    assert flowed.steps.all()
