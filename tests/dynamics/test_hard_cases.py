"""Dynamics where degeneracy, round-off, batching or memory could spoil the answer."""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, generic_chain, kronecker, sector
from paths import on_path

import jaxflow as jf
from jaxflow.batches import programs

NEEL = [1, -1, 1, -1]


def after_periods(drive, spins, periods):
    """<Z> by powers of the unitary of a period, in float64."""
    steps = [
        scipy.linalg.expm(-1j * float(t) * np.asarray(model.to_matrix(), complex))
        for model, t in drive.steps
    ]
    W, z = functools.reduce(np.matmul, steps[::-1]), all_spins(len(spins))
    start = np.all(z == spins, 1)
    return np.array([abs(np.linalg.matrix_power(W, n) @ start) ** 2 @ z for n in periods])


def hopping_drive():
    def step(bonds):
        terms = [("+-", bonds, 1.0), ("-+", bonds, 1.0), ("z", range(4), 1 / np.sqrt(3))]
        return jf.SpinModel(4, terms), 0.5

    return jf.Drive([step([(0, 1), (2, 3)]), step([(1, 2)])])


def test_a_drive_with_mirrored_levels_evolves_rightly():
    drive, spins, periods = hopping_drive(), [1, 1, -1, 1], [0, 1, 100]
    found = jf.magnetization(drive, spins, periods, scheme="exact")
    close(found, after_periods(drive, spins, periods), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("duration", "periods"), [(2.0**-13, 2**20), (1.0, 2**10), (512.0, 2**4)])
def test_the_error_of_a_float32_drive_covers_its_round_off(duration, periods):
    for seed in range(5):
        chains = (generic_chain(2 * seed + k, 4) for k in (0, 1))
        single = [jax.tree.map(lambda x: x.astype(np.float32), chain) for chain in chains]
        drive = jf.Drive([(chain, duration) for chain in single])
        found, error = jf.magnetization(drive, NEEL, [periods], scheme="exact", with_error=True)
        assert found.dtype == np.float32
        assert np.all(abs(found - after_periods(drive, NEEL, [periods])) <= error)


def test_periods_may_be_off_by_round_off():
    drive, spins = hopping_drive(), [1, 1, -1, 1]
    periods = np.geomspace(1, 1024, 11)[[3, 6, 9]]
    assert np.any(periods % 1)
    expected = after_periods(drive, spins, [8, 64, 512])
    close(jf.magnetization(drive, spins, periods, scheme="exact"), expected, 1e-11)
    with pytest.raises(ValueError, match=r"times holds 8\.000001, but"):
        jf.magnetization(drive, spins, [8.000001], scheme="exact")


@pytest.mark.slow
def test_traced_and_swept_periods_may_be_off_by_round_off(tmp_path):
    drive, periods = hopping_drive(), np.geomspace(1, 1024, 11)
    imbalance = functools.partial(jf.imbalance, drive, scheme="exact")
    traced = jax.jit(imbalance)(np.append(periods, 2.5))
    close(traced[:-1], imbalance(2 ** np.arange(11)), 1e-11)
    assert np.isnan(traced[-1])
    options = {"model": "kicked_ising", "scheme": "exact", "store": "imbalance"}
    rough = jf.sweep(tmp_path / "rough", 4, 1.5, 2, times=periods, **options)
    whole = jf.sweep(tmp_path / "whole", 4, 1.5, 2, times=2 ** np.arange(11), **options)
    close(rough.imbalance.values, whole.imbalance.values, 0)


def test_a_result_of_all_sectors_gives_the_autocorrelation_of_one():
    chain, rows = generic_chain(0, 4), sector(4, 1)
    U, z = scipy.linalg.expm(-2j * kronecker(chain)[rows][:, rows]), all_spins(4)[rows]
    found = jf.autocorrelation(jf.flow(chain, scheme="exact"), 2.0, n_up=1)
    close(found, np.mean(z * (abs(U) ** 2 @ z), 0), 1e-12)
    with pytest.raises(ValueError, match="n_up is 1, but the result holds only the sector n_up=2"):
        jf.autocorrelation(jf.flow(chain, scheme="exact", n_up=2), 2.0, n_up=1)


@pytest.mark.slow
def test_a_flow_that_was_meant_to_stop_has_couplings():
    result = jf.flow(generic_chain(0, 5, batch=(2,)), l_max=5, off_tol=0)
    bonds = np.stack([result.coupling((i, i + 1)) for i in range(4)], -1)
    close(np.sort(jf.couplings(result, 1)), np.sort(bonds), 1e-14)
    close(jf.coupling_decay(result).mean.mean[0], np.abs(bonds).mean(), 1e-14)
    assert jf.coupling_length(result, [1, 2]).samples == 2


@pytest.mark.slow
def test_the_entropy_has_slopes_in_a_product_state_and_at_equal_schmidt_values():
    def entropies(J):
        pair = jf.XXZChain(jnp.zeros(2), J[None], jnp.zeros(1))
        return jf.entanglement_growth(pair, [1, -1], [0, np.pi / 4, 0.3], scheme="exact")

    slope = 0.3 * np.sin(0.6) * np.log(1 / np.tan(0.3) ** 2)
    close(entropies(jnp.ones(()))[:2], [0, np.log(2)], 1e-14)
    close(jax.jacrev(entropies)(1.0), [0, 0, slope], 1e-12)


@pytest.mark.slow
def test_the_entropy_takes_no_svd_on_a_gpu():
    chains = generic_chain(0, 8, batch=(3,))
    entropy = jax.jit(lambda x: jf.entanglement_growth(x, 2 * NEEL, [1, 2], scheme="exact", cut=7))
    with on_path("gpu"):
        text = jax.export.export(entropy, platforms=["cuda"])(chains).mlir_module()
    assert "gesvd" not in text
    # One call solves the 2 by 2 Gram matrices of all chains and times.
    assert any("syevd" in line and "3x2x2x2xcomplex" in line for line in text.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("cut", [1, 5])
def test_the_entropy_keeps_to_the_memory_of_a_gpu(monkeypatch, cut):
    run, used = programs._mapped, []

    def spy(*arguments):
        memory = run.lower(*arguments).compile().compiled.memory_analysis()
        used.append(memory.temp_size_in_bytes + memory.output_size_in_bytes)
        return run(*arguments)

    monkeypatch.setattr(programs, "_mapped", spy)
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "0.1")
    chains, spins = generic_chain(0, 10, batch=(6,)), 3 * [1] + 7 * [-1]
    with on_path("gpu"):
        jf.entanglement_growth(chains, spins, np.arange(200), scheme="exact", cut=cut)
    assert 0 < max(used) < 0.1e9 / 4  # the planner gives one call a quarter of the memory


@pytest.mark.slow
def test_a_vmap_of_the_entropy_ends_on_two_threads():
    code = """
import jax, numpy as np, jaxflow as jf
def entropies(chain):
    at = lambda t: jf.entanglement_growth(chain, [1, -1] * 5, t, scheme="exact")
    return jax.vmap(at)(np.linspace(0, 10, 1000))
assert np.isfinite(jf.map_samples(entropies, jf.random_chain(0, 10, 4.0, 4))).all()
"""
    env = os.environ | {"JAXFLOW_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True, timeout=300)
