"""Sweeps of other models, what they mark as unresolved, and their dynamics."""

import json
import os
import re
import warnings

import jax
import numpy as np
import pytest
import scipy.linalg
import xarray
from oracles import DATA, all_spins, close, matrix_of_terms

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.geometry.lattice import Lattice
from jaxflow.observables.local.magnetizations import Correlation

slow = pytest.mark.slow
DYNAMICS = ["imbalance", "magnetization", "autocorrelation", "entanglement", "correlation"]


def own(key, size, disorder, J=0.5):
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    return jf.XXZChain(disorder * rng.uniform(-1, 1, size), J, 0.25)


def manifest_of(folder):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads((folder / "sweep.json").read_text(), parse_constant=refuse)


def test_a_function_gets_the_key_of_its_realization_and_only_it_resumes(tmp_path):
    study = {"sites": 4, "disorder": 8, "seed": 3, "store": ["fields", "couplings"]}
    jf.sweep(tmp_path, realizations=2, model=own, **study)
    data = jf.sweep(tmp_path, realizations=5, model=lambda *x: own(*x), chunk_size=2, **study)
    for k in range(5):
        close(data.h[0, 0, k], own(jax.random.fold_in(jax.random.key(3), k), 4, 8).h, 0)
    assert data.resolved.values.tolist() == [[[True, True, False]]]
    with pytest.raises(ValueError, match=r"other models: at N4_W8\.0"):
        jf.sweep(tmp_path, realizations=6, model=lambda *x: own(*x, J=0.5 + 1e-9), **study)
    with pytest.raises(ValueError, match="model is 'function' there and 'xxz' here"):
        jf.sweep(tmp_path, realizations=6, **study)
    xarray.testing.assert_identical(jf.open_sweep(tmp_path), data)


def dilute(key, size, disorder):
    h, u = np.asarray(jax.random.uniform(key, (2, size)))
    return jf.SpinModel(
        size, [("z", range(size), disorder * h), ("x", range(size), 0.3 * (u < 0.25))]
    )


def with_cut_bonds(key, size, disorder):
    h, u = np.asarray(jax.random.uniform(key, (2, size)))
    bonds = [[0.5 * (u[i] < 0.5), i, i + 1] for i in range(size - 1)]
    fields = [[disorder * h[i], i] for i in range(size)]
    return jf.from_quspin_spins([["z", fields], ["xx", bonds], ["yy", bonds]], size)


@pytest.mark.parametrize("model", [dilute, pytest.param(with_cut_bonds, marks=slow)])
def test_realizations_may_differ_in_their_terms(model, tmp_path):
    models = [model(jax.random.fold_in(jax.random.key(0), k), 3, 4.0) for k in range(8)]
    assert len({jax.tree.structure(x) for x in models}) > 1
    exact = [np.linalg.eigvalsh(matrix_of_terms(3, x.terms)) for x in models]
    for size in 8, 1:
        study = {"scheme": "exact", "model": model, "store": ["spectrum"], "chunk_size": size}
        close(jf.sweep(tmp_path / str(size), 3, 4, 8, **study).spectrum[0, 0], exact, 1e-12)


@slow
def test_the_couplings_of_a_dilute_model_do_not_depend_on_the_chunks(tmp_path):
    whole, single = (
        jf.sweep(tmp_path / str(size), 3, 4, 4, model=with_cut_bonds, chunk_size=size)
        for size in (4, 1)
    )
    close(whole.coupling_mean, single.coupling_mean, 1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "potts"}, "model must be one of"),
        ({"model": "ising", "flux": 1}, "flux is no option of a sweep of the model 'ising'"),
        ({"model": "ising", "n_up": "half"}, "does not conserve"),
        ({"model": "ising", "store": ["fields"]}, "XXZChain"),
        ({"model": "ising", "scheme": "truncated:2,3"}, "XXZChain"),
        ({"model": "hubbard", "sites": "4x2"}, "is a chain"),
        ({"sites": "4by2"}, "'4x4'"),
        ({"model": own, "tilt": 1}, "your own function"),
        ({"model": lambda *_: np.eye(2)}, "returned a ndarray"),
        ({"model": lambda *x: jf.random_chain(*x, 2)}, "a batch"),
        ({"model": lambda _, n, W: jf.XXZChain(np.random.rand(n), 1, 1)}, "from the key"),
        ({"model": lambda key, n, W: own(key, n - 2, W), "sites": 6}, "4 sites when asked for 6"),
        ({"model": lambda key, n, W: own(key, 8, W)}, "8 sites when asked for 4"),
        ({"store": ["entanglement"], "times": [np.inf]}, "only inf"),
        ({"store": ["imbalance"], "times": [np.nan]}, "times must be"),
        ({"store": ["magnetization"], "times": [1], "n_up": 1}, "needs n_up = 2"),
        ({"store": ["autocorrelation"], "times": [1], "n_up": 2, "scheme": "windows:3"}, "n_up"),
        ({"store": ["autocorrelation"], "times": [1], "sites": 20}, "GB"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        jf.sweep(tmp_path / "new", **{"sites": 4, "disorder": 8, "realizations": 2} | change)
    assert not os.listdir(tmp_path)


def test_a_released_sweep_is_marked():
    resolved = jf.open_sweep(DATA / "format_1" / "sweep").resolved
    assert resolved.dims == ("sites", "disorder", "distance") and resolved.calibrated
    assert resolved.values.tolist() == [[[True, True, False]] * 2]


def test_one_warning_for_all_chunks(tmp_path):
    with pytest.warns(jf.ApproximationWarning) as said:
        jf.sweep(tmp_path, 4, [4, 8], 4, chunk_size=2)
    assert len(said) == 1 and re.search("1 more.*up to distance 2", str(said[0].message))


@pytest.mark.parametrize(
    ("shape", "periodic", "scheme", "reach"),
    [
        ((3, 2), False, jf.Closed(), 3),
        (6, True, jf.Windows(5), 3),
        ((4, 4), False, jf.Windows(3), 2),
    ],
)
def test_correlations_take_every_pair_at_their_distances(shape, periodic, scheme, reach):
    model = jf.random_heisenberg_lattice(0, shape, 1.0, periodic=periodic)
    basis, pairs = model.basis, Correlation.standard(model, scheme).sites
    apart = np.triu(Lattice.of(shape, periodic).distances())
    assert pairs.tolist() == np.argwhere((apart > 0) & (apart <= reach)).tolist()
    assert basis.lattice.diameters(pairs).tolist() == apart[*pairs.T].tolist()


@slow
def test_the_summary_has_the_decay_length_and_round_off_is_not_resolved(tmp_path, capsys):
    command = "sweep --sites 4 --disorder 8 --realizations 5 --scheme exact --quiet --out"
    assert main([*command.split(), str(tmp_path / "a")]) == 0
    length = jf.coupling_length(jf.flow(jf.random_chain(0, 4, 8.0, 5), scheme="exact"))
    expected = f"resolved to distance 3, decay length {length.mean:.4g} +- {length.error:.2g}"
    assert expected in capsys.readouterr().out
    assert not jf.sweep(tmp_path / "b", 4, 8, 5, scheme="exact", anisotropy=0).resolved.any()


@slow
def test_every_quantity_of_a_ladder_with_a_flux(tmp_path):
    store, times = [*DYNAMICS, "couplings", "spectrum", "spectrum_error", "lbits"], [2.0, np.inf]
    study = {"scheme": "exact", "model": "fermions", "flux": 0.7, "store": store, "times": times}
    jf.sweep(tmp_path, [(2, 2)], 6, 2, **study)
    point = jf.sweep(tmp_path, "2x2", 6, 4, **study).sel(sites="2x2", disorder=6, realization=3)
    assert manifest_of(tmp_path)["study"]["times"] == [2.0, "inf"]
    H = np.asarray(jf.random_fermions(0, (2, 2), 6.0, 4, flux=0.7)[3].to_matrix())
    (levels, V), U, z = np.linalg.eigh(H), scipy.linalg.expm(-2j * H), all_spins(4)
    close(point.spectrum, levels, 1e-10)
    state = U[:, 0b0110]
    weights = np.array([abs(state) ** 2, abs(V) ** 2 @ abs(V[0b0110]) ** 2])
    close(point.magnetization, weights @ z, 1e-6)
    close(point.imbalance, weights @ z @ [1, -1, -1, 1] / 4, 1e-6)
    close(point.autocorrelation[0], np.mean(z * (abs(U) ** 2 @ z), 0), 1e-6)
    C = (z.T * weights[0]) @ z - np.outer(weights[0] @ z, weights[0] @ z)
    close(point.correlation.sel(time=2, distance=2), (C[0, 3] + C[1, 2]) / 2, 1e-6)
    p = np.linalg.svdvals(state.reshape(4, 4)) ** 2
    close(point.entanglement[0], scipy.special.entr(p).sum(), 1e-6)
    assert point.entanglement[1].isnull() and "imbalance_error" not in point


@slow
def test_windows_store_their_errors_and_warn_once(tmp_path):
    study = {"scheme": "windows:3", "times": [0.1, 30, np.inf], "chunk_size": 2}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", jf.ApproximationWarning)
        data = jf.sweep(tmp_path / "s", 6, [2, 3], 4, store=["imbalance", "correlation"], **study)
    assert len(said) == 1 and "mean correlation at t = 0.1 for N = 6" in str(said[0].message)
    chains = jf.random_chain(0, 6, 3.0, range(2, 4))
    values, error = jf.imbalance(chains, study["times"], scheme="windows:3", with_error=True)
    close(data.imbalance[0, 1, 2:], values, 1e-7)
    close(data.imbalance_error[0, 1, 2:], error, 1e-7)
    assert data.distance.values.tolist() == [1, 2]
    assert main(["show", str(tmp_path / "s"), "--plot", str(tmp_path / "s.svg")]) == 0
    assert "not resolved" in (tmp_path / "s.svg").read_text()


@slow
@pytest.mark.parametrize(("model", "sites", "n_up"), [("xyz", 4, None), ("hubbard", 2, "half")])
def test_the_gap_ratio_warns_of_a_further_symmetry(tmp_path, model, sites, n_up):
    with pytest.warns(jf.ApproximationWarning, match="also conserves"):
        jf.sweep(
            tmp_path, sites, 8, 1, 0, "wegner", "exact", n_up, model=model, store=["gap_ratio"]
        )
