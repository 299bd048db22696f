"""Any number of times gives the right values, and other numbers need no other programs."""

import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, generic_chain, kronecker

import jaxflow as jf

CHAIN, NEEL = generic_chain(0, 6), (-1) ** np.arange(6)


@pytest.mark.parametrize("count", [4, 5, 13, 80, 81])
def test_every_time_of_a_row_has_its_own_value(count):
    times = np.random.default_rng(count).uniform(-9, 9, count)
    states = [scipy.linalg.expm(-1j * t * kronecker(CHAIN))[:, 0b010101] for t in times]
    z = jf.evolve(CHAIN, NEEL, times, "magnetization")["magnetization"]
    close(z.values, np.abs(states) ** 2 @ all_spins(6), 1e-12)


def test_an_infinite_time_may_stand_in_any_block():
    late = jf.magnetization(CHAIN, NEEL, np.inf, scheme="exact")
    times = np.where(np.arange(12) % 4 == 3, np.inf, 0)
    values = jf.magnetization(CHAIN, NEEL, times, scheme="exact")
    close(values, np.where(np.isinf(times)[:, None], late, NEEL), 1e-12)


@pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")
def test_another_number_of_times_compiles_nothing(compiled):
    many = jf.imbalance(CHAIN, np.arange(40.0), scheme="windows:3")
    compiled.clear()
    few = jf.imbalance(CHAIN, np.arange(27.0), scheme="windows:3")
    assert not compiled
    close(np.asarray(few), np.asarray(many)[:27], 0)
