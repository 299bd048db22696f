"""What an effective model does with batches, transformations, failures and bad input."""

import re
from unittest import mock

import jax
import numpy as np
import pytest
from oracles import close
from paths import PATHS, on_path

import jaxflow as jf
from benchmarks.gapped import HALF_FILLED, Case, hubbard, with_couplers
from jaxflow.cli import main
from jaxflow.effective import block_task

slow = pytest.mark.slow
BONDS = jf.bonds(4)
T = np.array([1.0, 0.8, 0.6])


def chain(U=12.0, t=T, scheme="windows:3", **options):
    return jf.effective_model(*hubbard(4, BONDS, U, t, np.linspace(-1, 1, 8)), scheme, **options)


def exchange(U, t=T):
    found = chain(U, t).coefficient("xx", BONDS)
    return found.values, found.scheme_error


@slow
@pytest.mark.parametrize("path", PATHS)
def test_batches_jit_and_vmap_give_the_same(path):
    Us = np.array([10.0, 14.0])
    expected = np.array([exchange(U) for U in Us]).swapaxes(0, 1)
    with on_path(path):
        close(exchange(Us[:, None]), expected, 1e-12)
        low = jax.jit(jax.vmap(chain))(Us)
        found = low.coefficient("xx", BONDS)
        close([found.values, found.scheme_error], expected, 1e-12)
        close(low[1].model.to_matrix(), chain(14.0).model.to_matrix(), 1e-12)
    assert found.axes == ("realization", "row") and found.average().mean.shape == (3,)


@slow
@pytest.mark.parametrize("path", PATHS)
def test_the_gradient_matches_differences_also_at_a_bond_that_vanishes(path):
    triangle = [(0, 1), (1, 2), (0, 2)]

    def loss(x):
        case = hubbard(3, triangle, x[3], x[:3], x[4] * np.arange(6))
        return jf.effective_model(*case).coefficient("xx", triangle).values @ np.arange(1.0, 4)

    x = np.array([1.0, 1.0, 0.0, 7.0, 0.3])
    with on_path(path):
        slope = jax.jit(jax.grad(loss))(x)
    differences = [(loss(x + h) - loss(x - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
    close(slope, differences, 1e-8)


@slow
def test_the_slope_of_a_rotated_complex_operator_holds_in_both_modes():
    def weight(g):
        terms = [("z", [0, 1], [-1.0, 0.1]), ("xy", [[0, 1]], g), ("x", [1], 0.2)]
        model, wanted = jf.SpinModel(2, terms), {"x": [("x", [0], 1.0)]}
        low = jf.effective_model(model, [(0, 1), (0, 0)], operators=wanted)
        return low.coefficient("y", [0], "x").values[0]

    expected = -1 / (1 - 0.1**2 - 0.2**2)  # by first order in g
    close([jax.jit(mode(weight))(0.0) for mode in (jax.grad, jax.jacfwd)], [expected] * 2, 1e-12)


@slow
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    ("case", "letter"),
    [
        (hubbard(3, jf.bonds(3), 12.0), "n"),
        (with_couplers([6.0, 6.1], [7.0], [(0, 1)]), "n"),
        (Case(jf.XXZChain([0.0, -5.0, 0.2], 0.3, 0.1), [(0, 0), (0, 1), (0, 0)]), "z"),
    ],
    ids=["fermions", "qudits", "chain"],
)
def test_under_jit_a_known_model_gives_the_same(case, letter, path):
    def matrices():
        low = jf.effective_model(*case, "clusters:2", {"A": [(letter, [0], 1.0), ("", [[]], 2.0)]})
        return low.model.to_matrix(), low.operators["A"].to_matrix()

    expected = matrices()
    with on_path(path):
        close(jax.jit(matrices)(), expected, 1e-10)


@slow
def test_equal_clusters_are_solved_once():
    counts = []
    for length in 8, 40:
        with mock.patch.object(
            block_task, "flow_to_blocks", wraps=block_task.flow_to_blocks
        ) as flow:
            jf.effective_model(*hubbard(length, jf.bonds(length), 12.0), jf.Windows(3))
        counts.append([len(call.args[0].H) for call in flow.call_args_list])
    assert counts[0] == counts[1] and set(counts[0]) == {1}


@slow
def test_the_model_flows_evolves_and_is_saved_like_any_other(tmp_path, capsys):
    low = chain(20.0, progress=True)
    result = jf.flow(low.model, scheme=jf.Exact())
    close(result.spectrum, np.sort(jf.exact_spectrum(low.model)), 1e-9)
    jf.save(tmp_path / "flow.h5", result)
    close(jf.load(tmp_path / "flow.h5").model.to_matrix(), low.model.to_matrix(), 0)

    full = hubbard(4, BONDS, 20.0, T, np.linspace(-1, 1, 8)).model
    z = jf.evolve(full, [1, -1, -1, 1] * 2, [5.0], "magnetization")["magnetization"].values
    spins = jf.evolve(low.model, [1, -1] * 2, [5.0], "magnetization")["magnetization"].values
    close(spins, (z[:, ::2] - z[:, 1::2]) / 2, 0.03)
    assert abs(spins[0, 0]) < 0.7

    jf.save(tmp_path / "low.h5", low)
    assert main(["show", str(tmp_path / "low.h5")]) == 0
    assert str(low) in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"pass its \.model"):
        jf.flow(low)


@slow
def test_it_prints_its_largest_terms_and_drops_small_ones_with_a_stated_loss():
    low = chain(scheme="exact")
    assert re.search(r"0\.16\d+ +\S+  s\+_0 s-_1 \+ h\.c\.\n", str(low)) and "Z_0 Z_1" in str(low)
    short = low.without_small_terms(1e-3)
    assert sum(len(term.sites) for term in short.model.terms) < 20
    moved = abs(np.sort(jf.exact_spectrum(short.model)) - np.sort(jf.exact_spectrum(low.model)))
    assert short.loss / 10 < moved.max() <= short.loss and "dropped" in str(short)
    dropped, true = (x.coefficient("zz", [[0, 2]]) for x in (short, low))
    assert dropped.values == 0 and dropped.scheme_error >= true.values > 0 and not dropped.resolved


@slow
def test_blocks_that_overlap_name_their_cluster_and_spoil_only_their_realization():
    t = np.array([[0.1] * 5, [0.1, 0.1, 1.0, 1.0, 1.0]])
    with pytest.warns(jf.ConvergenceWarning, match=r"overlap .* \[3, 4, 5\] of the realization 1"):
        low = jf.effective_model(*hubbard(6, jf.bonds(6), 2.0, t), jf.Windows(4))
    assert low.status.tolist() == [0, jf.Status.BLOCKS_OVERLAP]
    assert low.settled.tolist() == [True, False]
    found = low.coefficient("zz", [[0, 1], [0, 5]])
    assert np.isnan(found.values[1]).all() and not found.resolved[1].any() and found.resolved[0, 0]
    with pytest.warns(jf.ConvergenceWarning, match="holds NaN"):
        assert np.isnan(low.model[1].to_matrix()).any()
    assert np.isfinite(low[low.converged].model.to_matrix()).all()


@slow
def test_the_hubbard_ladder_has_no_spin_model_where_its_blocks_touch():
    with pytest.warns(jf.ConvergenceWarning, match="blocks overlap"):
        low = jf.effective_model(*hubbard((3, 2), jf.bonds((3, 2)), [[7.0], [5.0]]), jf.Exact())
    assert low.converged.tolist() == [True, False]
    with pytest.warns(jf.ConvergenceWarning):
        assert np.isnan(jf.exact_spectrum(low.model)).all(-1).tolist() == [False, True]


@slow
@pytest.mark.parametrize("coupler", [6.0, 6.03])
def test_a_qubit_in_resonance_with_its_coupler_is_no_model(coupler):
    with pytest.warns(jf.ConvergenceWarning, match="blocks overlap"):
        low = jf.effective_model(*with_couplers([6.0, 5.0], [coupler], [(0, 1)]))
    assert not low.converged and "blocks_overlap" in str(low)


@slow
def test_a_sum_that_does_not_settle_says_so():
    terms = [("z", range(20), -1.0), ("xx", jf.bonds(20), -1.5)]
    with pytest.warns(jf.ApproximationWarning, match=r"not settled .* cluster of the sites \[\d"):
        low = jf.effective_model(jf.SpinModel(20, terms), [0, 1], 1, scheme=jf.Windows(5))
    assert low.converged and not low.settled and "not settled" in str(low)
    assert not low.coefficient("+-", [[9, 10]]).resolved.any()
    with pytest.warns(jf.ApproximationWarning, match="not reliable"):
        assert low.model.n_sites == 20


@slow
def test_terms_that_fit_in_no_window_count_in_the_errors():
    terms = [("z", range(8), -1.0), ("xx", jf.bonds(8), 0.05), ("zz", [[0, 7]], 0.02)]
    with pytest.warns(jf.ApproximationWarning, match=r"sites \[0, 7\], fit in no cluster"):
        low = jf.effective_model(jf.SpinModel(8, terms), [0, 1], 2, scheme=jf.Windows(3))
    assert low.coefficient("zz", [[0, 7]]).scheme_error >= 0.02


@slow
def test_one_site_or_none_may_be_left():
    chip = jf.transmon_array([5.0, 7.0], -0.3, [(0, 1)], 0.1)
    low = jf.effective_model(chip, [(0, 0, 1), (0, 1, 2)])
    close(np.sort(jf.exact_spectrum(low.model)), [0, 6 - np.hypot(1, 0.1)], 1e-12)
    with pytest.raises(ValueError, match="only the constant is left"):
        print(jf.effective_model(chip, [0, 1, 2]).model)


@slow
def test_single_precision_is_widened():
    case = hubbard(2, [(0, 1)], np.float32(9), np.float32(1), np.float32(0))
    assert case.model.dtype == np.float32
    close(jf.effective_model(*case).coefficient("zz", [[0, 1]]).values, (97**0.5 - 9) / 8, 1e-13)


@slow
def test_auto_is_exact_for_a_small_model_and_takes_clusters_for_a_large_one():
    small, large = (jf.effective_model(*hubbard(n, jf.bonds(n), 20.0)) for n in (4, 50))
    assert (small.scheme, large.scheme) == (jf.Exact(), jf.Clusters(5))


PAIRS = [[0, 1], [2, 3]]
BAD = {
    "4 states of a site": {"charges": [0, 1]},
    "whole number": {"charges": [1, 0, 0, 0.5]},
    "least must be 0": {"charges": [2, 1, 1, 2]},
    "odd number of fermions": {"charges": [1, 0, 0, 0]},
    "up_to must be": {"up_to": -1},
    "equal lengths": {"groups": [[0, 1, 2], [3]]},
    "exactly once": {"groups": [[0, 1], [1, 2]]},
    "needs exact clusters": {"scheme": jf.Closed()},
    "dictionary from names": {"operators": [("n", [0], 1.0)]},
    r"In operators\['a'\].*not Hermitian": {"operators": {"a": [("+-", [[0, 1]], 1.0)]}},
    "the same 4 sites": {"operators": {"a": jf.SpinModel(4, [("z", [0], 1.0)])}},
    "has the realizations": {"operators": {"a": [("n", [0], np.ones((3, 1)))]}},
    "A Drive has no": {"model": jf.random_kicked_ising(0, 4)},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused(message):
    good = {"model": hubbard(2, [(0, 1)], 9.0).model, "charges": HALF_FILLED, "groups": PAIRS}
    with pytest.raises(ValueError, match=message):
        jf.effective_model(**good | BAD[message])


def test_a_bad_product_is_refused():
    low = jf.effective_model(*hubbard(2, [(0, 1)], 9.0))
    for message, arguments in {
        "unknown letter 'q'": ("q", [0]),
        "count from 0 to 1": ("z", [2]),
        "vanishes": ("++", [[0, 0]]),
        "rotated along are": ("z", [0], "double"),
    }.items():
        with pytest.raises(ValueError, match=message):
            low.coefficient(*arguments)
