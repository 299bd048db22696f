import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import close, flux_ladder, ising_terms, matrix_of_terms, random_terms, sector

import jaxflow as jf

KINDS = {False: jf.SpinModel, True: jf.FermionModel}
SITES, BONDS = [[0], [1], [2]], [[0, 1], [1, 2]]


@pytest.mark.parametrize("fermions", KINDS)
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 12))]
)
def test_random_sums_are_their_kronecker_products(seed, fermions):
    terms = [*random_terms(seed, 4, fermions), ("", [[]], 1.5)]
    close(KINDS[fermions](4, terms).to_matrix(), matrix_of_terms(4, terms, fermions), 1e-13)


def test_a_flux_through_a_ladder_in_one_sector():
    terms, rows = flux_ladder(0, 3), sector(6, 2)
    expected = matrix_of_terms(6, terms, fermions=True)[np.ix_(rows, rows)]
    model = jf.FermionModel((3, 2), terms)
    close(model.to_matrix(2), expected, 1e-13)
    close(jf.exact_spectrum(model, 2), np.linalg.eigvalsh(expected), 1e-12)


def test_what_is_conserved_and_what_is_real_follows_from_the_terms():
    def model(*terms):
        return jf.SpinModel(3, [(letters, BONDS, value) for letters, value in terms])

    assert model(("xx", 1), ("yy", 1)).basis.conserving and model(("yy", 1)).dtype == float
    assert not model(("xx", 1), ("yy", 1 + 1e-9)).basis.conserving
    twisted = model(("xy", 1), ("yx", -1))
    assert twisted.basis.conserving and twisted.dtype == complex
    assert jax.jit(lambda J: model(("xx", J), ("yy", J)))(1.0).basis.conserving
    assert not jax.jit(lambda a, b: model(("xx", a), ("yy", b)))(1.0, 1.0).basis.conserving


def test_repeated_sites_and_terms_batches_and_precision():
    twice = jf.SpinModel(3, [("zz", [[0, 0], [1, 2], [1, 2]], 0.5), ("xy", [[1, 1]], -1j)])
    plain = jf.SpinModel(3, [("", [[]], 0.5), ("zz", [[1, 2]], 1), ("z", [1], 1)])
    close(twice.to_matrix(), plain.to_matrix(), 1e-15)
    batch = jf.SpinModel(4, ising_terms(0, 4, (2, 3)))
    close(batch[1, 2].to_matrix(), matrix_of_terms(4, batch[1, 2].terms), 1e-14)
    assert jf.SpinModel(3, [("x", SITES, np.float32(1))]).to_matrix().dtype == np.float32


@pytest.mark.parametrize(
    ("kind", "term", "message"),
    [
        (jf.SpinModel, ("+-", BONDS, 1), r"not Hermitian: terms\[1\], '\+-' on the sites \[0, 1\]"),
        (jf.SpinModel, ("z", SITES, 1j), r"not Hermitian: terms\[1\]"),
        (jf.SpinModel, ("zq", BONDS, 1), r"terms\[1\] \('zq'\) has the unknown letter 'q'"),
        (jf.FermionModel, ("z", SITES, 1), r"terms\[1\].*unknown letter 'z'"),
        (jf.FermionModel, ("+", SITES, 1), r"terms\[1\].*odd number"),
        (jf.SpinModel, ("zz", [[2, 3]], 1), r"terms\[1\] \('zz'\) has the sites \[2, 3\]"),
        (jf.SpinModel, ("zz", [[-1, 0]], 1), r"terms\[1\].*\[-1, 0\]"),
        (jf.SpinModel, ("zz", SITES, 1), r"sites of terms\[1\].*rows of 2"),
        (jf.SpinModel, ("z", [[0.5]], 1), r"sites of terms\[1\].*integers"),
        (jf.SpinModel, ("zz", BONDS, [1, 2, 3]), r"terms\[1\].*\(\.\.\., 2\)"),
        (jf.SpinModel, ("zz", BONDS, np.nan), r"terms\[1\].*finite"),
        (jf.SpinModel, ("zz", BONDS, np.ones((3, 2))), r"leading axes.*terms\[1\]"),
        (jf.SpinModel, ("zz", BONDS), r"terms\[1\] is"),
    ],
)
def test_bad_terms_are_refused_by_name(kind, term, message):
    with pytest.raises(ValueError, match=message):
        kind(3, [("", [[]], np.ones((2, 1))), term])


def test_a_sector_of_a_model_that_has_none_is_refused():
    model = jf.SpinModel(4, ising_terms(0, 4))
    for call in jf.flow, jf.exact_spectrum, jf.rotate_spins:
        with pytest.raises(ValueError, match=r"terms\[2\], 'x' on the sites \[0\], does not"):
            call(model, n_up=2)


def test_a_sum_that_is_not_hermitian_under_jit_is_nan():
    matrix = jax.jit(lambda a, b: jf.SpinModel(3, [("+-", BONDS, a), ("-+", BONDS, b)]).to_matrix())
    assert jnp.isfinite(matrix(1.0, 1.0)).all() and jnp.isnan(matrix(1.0, 2.0)).any()


def test_spins_take_the_projector_n():
    constrained = [("nxn", [[0, 1, 2]], 0.7), ("n", [[1]], 2.0)]
    close(jf.SpinModel(3, constrained).to_matrix(), matrix_of_terms(3, constrained), 1e-15)


def test_round_off_is_not_physics():
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    levels = np.array([0.0, 1.0, -2.0, 3.0])
    h = U.T @ (U @ np.diag(levels) @ U.T) @ U
    assert np.any(h != h.T)
    model = jf.FermionModel(4, [("+-", list(np.ndindex(4, 4)), h.ravel())])
    close(model.to_matrix(), matrix_of_terms(4, [("n", [[0], [1], [2], [3]], levels)], True), 1e-13)
    fields = ("z", range(4), levels + 0.5)
    spins = jf.SpinModel(4, [fields, ("x", range(4), np.cos(np.pi / 2))])
    assert np.isfinite(spins.to_matrix(n_up=2)).all()
    with pytest.raises(ValueError, match="does not conserve it, by a defect of 1e-09"):
        jf.SpinModel(4, [fields, ("", [[]], 1e9), ("x", range(4), 1e-9)]).to_matrix(n_up=2)


def test_a_state_that_cannot_move_is_pointed_out():
    pairs = [[i, i + 2] for i in range(2)] + [[i + 2, i] for i in range(2)]
    hubbard = [("+-", pairs, -1.0), ("nn", [[0, 1], [2, 3]], 4.0)]
    with pytest.warns(UserWarning, match=r"stays as it is for ever.*shape \(sites, 2\)"):
        close(jf.imbalance(jf.FermionModel(4, hubbard), [1.0], scheme="exact"), [1], 1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert jf.imbalance(jf.FermionModel((2, 2), hubbard), [1.0], scheme="exact") < 0.9
