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


def test_the_imbalance_marks_the_schemes_error_and_infinite_time():
    values, error = [[0.2, 0.5, 0.9], [0.4, 0.7, 0.9]], [[0, 0.1, 0.01]] * 2
    curve, *others = jf.plot.imbalance([np.inf, 10, 1], values, error=error).lines
    close(curve.get_xydata(), [[1, 0.9], [10, 0.6]], 1e-15)
    labelled = {line.get_label(): line for line in others}
    close(labelled["not resolved"].get_xydata(), [[10, 0.6]], 1e-15)
    close(labelled[r"$t = \infty$"].get_ydata(), 0.3, 1e-15)
    with pytest.raises(ValueError, match="error has shape"):
        jf.plot.imbalance([1, 2, 3], values, error=[0.1])
    pyplot.close("all")


def test_maps_of_sites():
    values = np.random.default_rng(0).uniform(-1, 1, (2, 3, 6))
    ax = jf.plot.site_map([np.inf, 0, 1], values)
    close(ax.images[0].get_array(), values.mean(0)[[1, 2, 0]].T, 1e-15)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1", r"$\infty$"]
    image = jf.plot.lattice(values[0, 0], (3, 2)).images[0]
    close(image.get_array(), values[0, 0].reshape(3, 2), 0)
    assert sum(image.get_clim()) == 0
    with pytest.raises(ValueError, match="the 4 sites"):
        jf.plot.lattice(values, (2, 2))
    with pytest.raises(ValueError, match="times, sites"):
        jf.plot.site_map([1, 2], values)
    pyplot.close("all")


def test_values_on_a_graph_stand_at_its_positions():
    graph = jf.heavy_hex(1, 1)
    values = np.linspace(-1, 2, graph.n_sites)
    ax = jf.plot.lattice([values - 1, values + 1], graph)
    close(ax.collections[0].get_offsets(), graph.positions, 0)
    close(ax.collections[0].get_array(), values, 1e-15)
    close([line.get_xydata() for line in ax.lines], graph.positions[np.array(graph.bonds)], 0)
    pyplot.close("all")


@pytest.mark.parametrize(
    "graph",
    [jf.Graph(jf.heavy_hex(6, 3).bonds), jf.Graph([(0, 1), (0, 2), (0, 3), (4, 5)], 7)],
    ids=["eagle", "three parts"],
)
def test_a_layout_has_even_bonds_and_keeps_the_sites_apart(graph):
    points = np.asarray(jf.plot.lattice(np.ones(graph.n_sites), graph).collections[0].get_offsets())
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    assert apart[np.triu_indices(graph.n_sites, 1)].min() > 0.6
    assert apart[*np.transpose(graph.bonds)].max() < 1.4
    pyplot.close("all")
