"""Every way in which a flow can end, and every input that must still work."""

import diffrax
import jax
import numpy as np
import pytest
from oracles import all_spins, close, generic_chain

import jaxflow as jf
from jaxflow import Status

FIELDS = np.array([0.3, -1.1, 2.0, 0.9])
CHAIN = jf.XXZChain(FIELDS, 0.5, 0.25)


@pytest.mark.parametrize(
    ("generator", "status"), [("wegner", Status.STALLED), ("white", Status.SINGULAR)]
)
def test_a_clean_chain_fails_alone(generator, status):
    with pytest.warns(jf.ConvergenceWarning, match=f"1 of 2 .*{status.name}"):
        result = jf.flow(jf.XXZChain([0 * FIELDS, FIELDS], 0.5, 0.25), generator)
    assert result.status.tolist() == [status, Status.CONVERGED]
    assert result.i2_off[0] > 0.01
    np.testing.assert_array_equal(result.energies[1], jf.flow(CHAIN, generator).energies)


def test_a_regulator_keeps_white_finite():
    with pytest.warns(jf.ConvergenceWarning):
        assert jf.flow(jf.XXZChain(0 * FIELDS, 0.5, 0), jf.White(0.1)).status == Status.STALLED


@pytest.mark.parametrize(
    ("options", "status"), [({"max_steps": 3}, Status.MAX_STEPS), ({"l_max": 0.1}, Status.L_MAX)]
)
def test_stopping_early_is_not_convergence(options, status):
    with pytest.warns(jf.ConvergenceWarning, match=status.name):
        result = jf.flow(CHAIN, **options)
    assert result.status == status and not result.converged
    assert result.steps <= options.get("max_steps", 100)


def test_a_nan_inside_jit_and_vmap_spoils_only_its_own_realization():
    h = np.stack([FIELDS, FIELDS * np.nan, FIELDS * 1e-200])
    result = jax.jit(jax.vmap(lambda h: jf.flow(jf.XXZChain(h, h[0] / 0.6, h[0] / 1.2))))(h)
    assert result.status.tolist() == [Status.CONVERGED, Status.NONFINITE, Status.NONFINITE]
    close(result.energies[0], jf.flow(CHAIN).energies, 1e-12)
    assert np.isnan(result.hamiltonian.diagonal[1]).all()


def test_the_flow_stops_at_off_tol():
    loose, tight = jf.flow(CHAIN, off_tol=1e-2), jf.flow(CHAIN)
    assert 1e-8 < np.sqrt(loose.i2_off / 0.375) <= 1e-2 and loose.converged
    assert np.sqrt(tight.i2_off / 0.375) <= 1e-8 and loose.l < tight.l


def test_nothing_to_do_is_converged():
    for result in jf.flow(jf.XXZChain(FIELDS, 0, 0)), jf.flow(jf.XXZChain(0 * FIELDS, 0, 0)):
        assert result.converged and result.l == 0
        close(result.energies, all_spins(4) @ result.model.h, 1e-15)
    for n_up, sign in (0, -1), (4, 1):
        result = jf.flow(CHAIN, n_up=n_up)
        assert result.converged
        close(result.energies, [sign * FIELDS.sum() + 0.75], 1e-15)


@pytest.mark.parametrize("unit", [1e9, 1.6e-22])
@pytest.mark.parametrize("generator", ["wegner", "white"])
def test_units_do_not_matter(unit, generator):
    plain = jf.flow(CHAIN, generator)
    scaled = jf.flow(jf.XXZChain(FIELDS * unit, 0.5 * unit, 0.25 * unit), generator)
    close(scaled.energies / unit, plain.energies, 1e-10)
    assert scaled.steps == plain.steps


def test_float32_stays_float32_unless_its_units_overflow():
    single = jf.flow(jf.XXZChain(FIELDS.astype(np.float32), 0.5, 0.25))
    assert single.energies.dtype == single.l.dtype == np.float32 and single.converged
    close(single.energies, jf.flow(CHAIN).energies, 1e-4)
    joules = jf.flow(jf.XXZChain(np.float32(1e-24 * FIELDS), 0.5e-24, 0.25e-24))
    close(joules.energies * 1e24, single.energies, 1e-4)


def test_saved_points_are_exact_and_never_inf():
    result = jf.flow(CHAIN, save_at=[0, 0.1, 0.1, 1e6, 1e7])
    path = result.trajectory
    close(path.l, [0, 0.1, 0.1, result.l, result.l], 0)
    close(path.energies[0], np.diag(CHAIN.to_matrix()), 1e-14)
    close(path.energies[1], jf.flow(CHAIN, l_max=0.1, off_tol=0).energies, 1e-8)
    close(path.energies[-1], result.energies, 0)
    assert path.coupling((0, 1)).shape == path.i2_off.shape == (5,)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [diffrax.Dopri5(), diffrax.Kvaerno5()])
def test_any_diffrax_solver(solver):
    result = jf.flow(CHAIN, solver=solver)
    close(result.energies, jf.flow(CHAIN).energies, 1e-6)


def test_fixed_steps_have_the_order_of_their_solver():
    def error(step):
        euler = jf.flow(CHAIN, l_max=0.02, off_tol=0, solver=diffrax.Euler(), step_size=step)
        return np.abs(euler.energies - jf.flow(CHAIN, l_max=0.02, off_tol=0).energies).max()

    close(error(2e-5) / error(1e-5), 2, 0.01)


def test_energy_and_coupling_agree_with_the_diagonal():
    result = jf.flow(generic_chain(0, 4, batch=(3,)))
    spins = all_spins(4)
    close(result.energy(spins), result.energies, 0)
    close(result.coupling((0, 3)), result.energies @ (spins[:, 0] * spins[:, 3]) / 16, 1e-14)
    close(result[2].energies, result.energies[2], 0)
    assert "3 converged" in repr(result)
    for call, message in [
        (lambda: result.energy([1, 0, 1, 1]), "spins must be"),
        (lambda: result.energy([1, 1]), "spins has shape"),
        (lambda: result.coupling((0, 4)), "from 0 to 3"),
        (lambda: result.coupling((1, 1)), "repeats"),
        (lambda: jf.flow(CHAIN, n_up=4).coupling((0, 1)), "n_up=None"),
        (lambda: jf.flow(CHAIN, n_up=4).energy([1, 1, 1, -1]), "outside the sector"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    "bad",
    [
        {"chain": np.eye(2)},
        {"generator": "wagner"},
        {"generator": jf.Toda},
        {"scheme": 3},
        {"n_up": 5},
        {"n_up": 1.5},
        {"l_max": -1},
        {"l_max": np.nan},
        {"off_tol": 0},
        {"rtol": -1},
        {"atol": 0},
        {"max_steps": 0},
        {"save_at": [1, 0.5]},
        {"save_at": [2], "l_max": 1},
        {"solver": "euler"},
        {"solver": diffrax.Euler()},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        jf.flow(**{"chain": CHAIN} | bad)
