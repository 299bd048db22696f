"""Windows that grow."""

import re

import jax
import numpy as np
import pytest
from oracles import close, flux_ladder, free_magnetization, generic_chain

import jaxflow as jf
from jaxflow.cli import main

slow = pytest.mark.slow
TIMES, NEEL = np.array([0, 0.7, 5.0]), (-1) ** np.arange(6)


@pytest.mark.parametrize("periodic", [False, pytest.param(True, marks=slow)])
def test_the_extremes_are_the_first_and_the_widest_windows(periodic):
    chains = generic_chain(0, 6, periodic, (2,))

    def imbalance(width, **options):
        return jf.imbalance(chains, TIMES, scheme=jf.Windows(width), **options)

    close(imbalance(3, tolerance=9), imbalance(3), 1e-13)
    with pytest.warns(jf.ApproximationWarning, match="4 sites.*the sites 0 to 5 of sample 0, and"):
        close(imbalance(3, tolerance=0, widest=4), imbalance(4), 1e-13)


@slow
@pytest.mark.parametrize("kind", ["chain", "ladder"])
def test_every_observable_becomes_exact_once_a_window_is_the_whole(kind):
    model = generic_chain(0, 4) if kind == "chain" else jf.FermionModel((3, 2), flux_ladder(0, 3))
    spins = model.basis.lattice.checkerboard()
    for observable in (
        lambda **how: jf.correlation(model, spins, TIMES, (1, 2), **how),
        lambda **how: jf.entanglement_growth(model, spins, TIMES, cut=2, **how),
        lambda **how: jf.autocorrelation(model, TIMES, **how),
    ):
        values, error = observable(scheme="windows:2", tolerance=1e-9, with_error=True)
        close(values, observable(scheme="exact"), 1e-12)
        assert error.max() < 1e-12


@slow
def test_a_long_xx_chain_reaches_its_tolerance():
    chain, neel = jf.random_heisenberg(0, 60, 8.0, anisotropy=0), (-1) ** np.arange(60)
    times = np.arange(10.0, 101, 10)
    exact = free_magnetization(chain, neel, times)
    values, error = jf.magnetization(chain, neel, times, tolerance=1e-3, with_error=True)
    fixed = jf.magnetization(chain, neel, times, scheme="windows:6")
    true, estimate, before = (
        np.sqrt(np.mean(x**2)) for x in (values - exact, error, fixed - exact)
    )
    assert true < min(2e-3, before / 10, estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": -1}, "tolerance must be"),
        ({"tolerance": 1e-3, "scheme": "closed"}, r"use scheme=Windows\(6\)"),
        ({"widest": 8}, "pass tolerance"),
        ({"tolerance": 1e-3, "scheme": "windows:2"}, "a chain or a ladder"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jf.imbalance(jf.random_heisenberg_lattice(0, (3, 3), 8.0), TIMES, **options)


def test_it_is_refused_under_jit():
    with pytest.raises(ValueError, match="jit and grad hide"):
        jax.jit(lambda x: jf.imbalance(x, TIMES, scheme="windows:3", tolerance=0.1))(
            generic_chain(0, 6)
        )


def test_the_command_and_sweeps_take_it(tmp_path, capsys):
    flags = "--sites 6 --disorder 3 --realizations 2 --scheme windows:3 --times 0,0.7,5 --quiet"
    flags += " --tolerance 0 --widest 4"
    expected = jf.imbalance(jf.random_chain(0, 6, 3.0, 2), TIMES, scheme="windows:4")
    assert main(f"run {flags}".split()) == 0
    assert f"{expected[:, 2].mean():.5f}" in capsys.readouterr().out
    with pytest.warns(jf.ApproximationWarning) as said:
        study = {"scheme": "windows:3", "store": ["imbalance"], "times": TIMES}
        data = jf.sweep(tmp_path, 6, 3, 2, tolerance=0, widest=4, **study)
    assert re.search("do not reach tolerance=0 on the sites", str(said[0].message))
    close(data.imbalance[0, 0], expected, 1e-12)
    assert main(f"sweep {flags} --store imbalance --out {tmp_path}".split()) == 0
    with pytest.raises(ValueError, match=r"tolerance is 0 there and None here"):
        jf.sweep(tmp_path, 6, 3, 2, **study)
