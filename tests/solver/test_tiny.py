"""Tiny blocks that flow side by side, against the same blocks one after the other."""

import numpy as np
import pytest
from oracles import close, hermitian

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


@pytest.mark.filterwarnings("ignore::jaxflow.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [np.float32, np.float64, complex])
@pytest.mark.parametrize("size", [3, 6, 12])
def test_close_levels_far_from_zero_turn_by_an_exact_rotation(dtype, size):
    """Half of the levels lie in each of two narrow groups, for widths over many decades."""
    eps, rng = np.finfo(dtype).eps, np.random.default_rng(0)
    widths = np.geomspace(100 * eps, 1, 300)[:, None, None]
    groups = rng.uniform(1, 2, (300, 1, 1)) * np.diag((-1.0) ** np.arange(size))
    H = (groups + widths * hermitian(0, size, dtype, batch=(300,))).astype(dtype)
    result = jf.flow_matrix(H, solver="scheduled", unitary=True)
    U, exact = np.asarray(result.unitary), np.linalg.eigvalsh(H.astype(complex))
    close(U @ U.conj().mT, np.broadcast_to(np.eye(size), U.shape), 100 * eps)
    # In the narrowest groups some coupled levels are equal to round-off, and say that they stall.
    missed = abs(result.spectrum - exact).max(-1) / abs(exact).max(-1)
    assert result.converged.mean() > 0.95 and missed[result.converged].max() < 100 * eps
