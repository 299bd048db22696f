"""The decay of the couplings in a sweep, and what ``show`` says of sweeps."""

import jax
import numpy as np
import pytest
import xarray
from oracles import close

import jaxflow as jf
from jaxflow.cli import main

DISTANCES = np.arange(1, 7)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("decay") / "uniform"
    jf.sweep(path, [3, 4], [4, 8], 5, scheme="exact")
    return path


def stored(logarithms, noise=0.005):
    """A point of a sweep whose 50 realizations scatter about these mean logarithms."""
    logs = logarithms + np.random.default_rng(0).normal(0, noise, (50, len(logarithms)))
    axes = "realization", "distance"
    variables = {"coupling_log": (axes, logs), "coupling_mean": (axes, np.exp(logs))}
    variables |= {"computed": (axes[0], [True] * 50), "resolved": (axes[1], [True] * 6)}
    return xarray.Dataset(variables, {"distance": DISTANCES})


@pytest.mark.slow
def test_a_sweep_gives_what_its_flows_give(folder):
    data, result = jf.open_sweep(folder), jf.flow(jf.random_chain(0, 4, 8.0, 5), scheme="exact")
    point = data.sel(sites=4, disorder=8)
    for function in jf.coupling_decay, jf.coupling_length:
        leaves = (jax.tree.leaves(function(x)) for x in (point, result))
        for ours, theirs in zip(*leaves, strict=True):
            close(1.0 * ours, 1.0 * theirs, 1e-9)
    decay = jf.coupling_decay(data)
    close(decay.typical.mean[1, 1], jf.coupling_decay(result).typical.mean, 1e-12)
    assert decay.resolved[0].tolist() == [[True, True, False]] * 2 and "NO" in repr(decay)
    with pytest.warns(jf.ApproximationWarning, match="NaN at 2 of the sweep's points"):
        lengths = jf.coupling_length(data)
    assert np.isnan(lengths.mean[0]).all() and "too few distances" in repr(lengths)
    assert repr(jf.coupling_length(point)) in repr(lengths)
    close(
        jf.coupling_length(data, [1, 2]).mean[1, 1], jf.coupling_length(result, [1, 2]).mean, 1e-9
    )


@pytest.mark.slow
def test_what_a_sweep_lacks_is_refused(folder):
    data = jf.open_sweep(folder)
    with pytest.raises(ValueError, match="only the couplings of two Z"):
        jf.coupling_decay(data, order=3)
    with pytest.raises(ValueError, match="stores 'couplings'"):
        jf.coupling_decay(jf.open_sweep(folder, []))
    with pytest.raises(ValueError, match=r"the sweep resolves \[1, 2\]"):
        jf.coupling_length(data.sel(sites=3))


@pytest.mark.slow
def test_the_plot_has_curves_for_each_point(folder):
    axes = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    labels = jf.plot.coupling_decay(jf.open_sweep(folder), axes).get_legend_handles_labels()[1]
    assert len(labels) == 8 and "N = 4, W = 8.0, typical" in labels


def test_a_bent_decay_says_so_and_a_straight_or_noisy_one_does_not():
    bent = np.where(DISTANCES <= 3, -DISTANCES / 0.30, -3 / 0.30 - (DISTANCES - 3) / 0.74)
    length = jf.coupling_length(stored(bent))
    close([length.near, length.far], [0.30, 0.74], 0.005)
    assert not length.is_exponential
    assert repr(length).endswith("the near distances give 0.3 and the far ones 0.74")
    for data in stored(-DISTANCES / 0.4), stored(bent, noise=30):
        assert jf.coupling_length(data).is_exponential
        assert "exponential" not in repr(jf.coupling_length(data))
    assert jf.coupling_length(stored(bent), [1, 2]).is_exponential


@pytest.mark.slow
def test_show_names_the_potential_of_several_sweeps_and_of_a_file(folder, tmp_path, capsys):
    other, figure, file = (str(tmp_path / name) for name in ("other", "both.png", "run.h5"))
    jf.sweep(other, 4, 8, 2, scheme="exact", fields="quasiperiodic", anisotropy=0.5)
    assert main(["show", str(folder), other, "--plot", figure]) == 0
    first, second = capsys.readouterr().out.split(f"== {other} ==")
    assert "uniform potential, anisotropy 1," in first
    assert "quasiperiodic potential, anisotropy 0.5," in second
    assert (tmp_path / "both.png").stat().st_size > 10_000

    assert (
        main([*["run", "--sites", "4", "--potential", "gaussian", "--quiet", "--out"], file]) == 0
    )
    assert main(["show", file, other]) == 0
    assert "xxz, seed 0, disorder 8.0, gaussian potential" in capsys.readouterr().out
    assert main(["show", file, other, "--plot", figure, "--overwrite"]) == 2
