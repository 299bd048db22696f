"""Tiny blocks that flow side by side, against the same blocks one after the other."""

import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from jaxflow.solver import tiny

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("generator", ["wegner", "tangent"])
@pytest.mark.parametrize("disorder", [1.0, 8.0])
def test_both_layouts_give_every_level_the_same_label(generator, disorder, monkeypatch):
    chains = jf.random_heisenberg(0, 4, disorder, 200)
    side_by_side = jf.flow(chains, generator, jf.Exact(), 2, solver="scheduled")
    monkeypatch.setattr(tiny, "LARGEST_TINY", 0)
    in_turn = jf.flow(chains, generator, jf.Exact(), 2, solver="scheduled")
    close(side_by_side.energies, in_turn.energies, 1e-11)


def test_a_block_does_not_feel_the_others_in_its_group():
    fields = np.random.default_rng(0).uniform(-4, 4, (37, 2))
    fields[5] = 1.0  # equal coupled levels, which stall
    chains = jf.XXZChain(fields, 0.5, 0.2)
    with pytest.warns(jf.ConvergenceWarning, match="1 STALLED"):
        together = jf.flow(chains, scheme=jf.Exact())
    for k in 4, 36:
        alone = jf.flow(chains[k], scheme=jf.Exact())
        close(together.energies[k], alone.energies, 0)
        assert (together.steps[k], together.l[k]) == (alone.steps, alone.l)
