import numpy as np
import pytest
from oracles import close, generic_chain, hermitian

import jaxflow as jf

pyplot = pytest.importorskip("matplotlib.pyplot")


def test_plots_draw_the_numbers_on_the_axes_given():
    result = jf.flow(generic_chain(0, 4, batch=(3,)), save_at=np.geomspace(1e-3, 1, 5))
    axes = pyplot.subplots(1, 6)[1]
    assert jf.plot.i2_off(result, axes[0]) is axes[0]
    close(axes[0].lines[2].get_ydata(), result.trajectory.i2_off[2], 0)
    close(
        jf.plot.levels(result[1], axes[1]).lines[5].get_ydata(),
        result.trajectory.energies[1, :, 5],
        0,
    )
    typical = jf.plot.coupling_decay(result, axes[2]).lines[0].get_ydata()
    close(typical.astype(float), jf.coupling_decay(result).typical.mean[:2], 0)
    assert "not resolved" in axes[2].get_legend_handles_labels()[1]
    weights = np.random.default_rng(0).random((3, 4, 4))
    profile = jf.LBits(weights, None, weights[..., 0], None, None)
    close(
        jf.plot.lbit_profile(profile, axes[3]).lines[0].get_ydata(), np.median(weights[:, 2], 0), 0
    )
    close(jf.plot.imbalance([1, 2], [[1, 0], [0, 1]], axes[4]).lines[0].get_ydata(), 0.5, 0)
    assert jf.plot.i2_off(jf.jacobi(hermitian(0, 6)), axes[5]).get_xlabel() == "step"
    with pytest.raises(ValueError, match="one realization"):
        jf.plot.levels(result)
    pyplot.close("all")
