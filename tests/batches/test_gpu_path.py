"""What would be slow on a GPU, as far as its code path shows that on a CPU."""

import re

import jax
import numpy as np
import pytest
from oracles import close, hermitian
from paths import on_path

import jaxflow as jf
from jaxflow.batches import programs
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.models import diagonalization

slow = pytest.mark.slow
SPINS, MATRICES = np.array([1, -1, 1, -1]), hermitian(0, 4, complex, batch=(2,))
WANTED = {"hop": ("+-", [[0, 1]]), "s": "entanglement"}


def ring(x):
    return jf.random_fermions(0, 4, 8.0 * x, 2, periodic=True, flux=0.7)


def evolved(model, *arguments):
    return sum(abs(x.values).sum() for x in jf.evolve(model, SPINS, 2, WANTED, *arguments).values())


CALLS = {
    "exact": lambda x: jf.flow(ring(x), scheme="exact", n_up=2).spectrum[:, 0].sum(),
    "span": lambda x: jf.flow(ring(x), scheme="span:3", n_up=2).spectrum[:, 0].sum(),
    "jacobi": lambda x: jf.jacobi(x * MATRICES).spectrum[:, 0].sum(),
    "qr": lambda x: jf.qr_iteration(x * MATRICES).spectrum[:, 0].sum(),
    "eigenstates": lambda x: jf.eigenstates(
        jf.flow(ring(x), "wegner", "exact", 2), SPINS
    ).energy.sum(),
    "evolve": lambda x: evolved(ring(x), "clusters:3"),
    "drive": lambda x: evolved(jf.random_kicked_ising(0, 4, x, 2), "exact"),
}
CALLS["slope"] = jax.grad(lambda x: evolved(ring(x), "exact"))


@slow
@pytest.mark.parametrize("name", CALLS)
def test_no_scatter_is_complex_and_the_numbers_are_the_same(name):
    with on_path("gpu"):
        program = jax.jit(CALLS[name])
        text = program.trace(1.0).lower(lowering_platforms=("cuda",)).as_text()
        assert not re.findall(r'"stablehlo\.scatter".*\n.*complex<f64>', text)
        found = program(1.0)
    close(found, CALLS[name](1.0), 1e-7)


@slow
@pytest.mark.parametrize("draw", [jf.random_heisenberg, jf.random_kicked_ising])
def test_exact_spectra_are_one_batch_on_the_device(draw, monkeypatch, tmp_path):
    models, lanes, run = draw(0, 3, 1.0, 8), [], programs._mapped
    expected = jf.exact_spectrum(models)

    def watched(function, shared, items, width):
        lanes.extend([width] * (function is diagonalization._of_one))
        return run(function, shared, items, width)

    monkeypatch.setattr(diagonalization, "spectrum_on_host", None)
    monkeypatch.setattr(programs, "_mapped", watched)
    with on_path("gpu"):
        close(jf.exact_spectrum(models), expected, 1e-10)
        data = jf.sweep(tmp_path, 4, 1.0, 8, scheme="exact", n_up=2, store="gap_ratio")
    assert set(lanes) == {8}
    levels = np.linalg.eigvalsh(jf.random_chain(0, 4, 1.0, 8).to_matrix(2))
    close(data.gap_ratio[0, 0], jf.gap_ratio(levels), 1e-9)


def test_batches_of_many_sizes_share_a_few_programs():
    traces = []

    def twice(_, x):
        traces.append(x.shape)
        return 2 * x

    with on_path("gpu"):
        for count in 17, 23, 32:
            close(
                over_batch(twice, None, np.arange(count), (count,), Cost(8)),
                2 * np.arange(count),
                0,
            )
    assert len(traces) == 1


def test_a_sweep_is_read_within_the_memory_of_the_host(tmp_path, monkeypatch):
    data = jf.sweep(tmp_path, 4, 8.0, 2, scheme="exact", store="spectrum")
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "1e-7")
    with on_path("gpu"):
        assert jf.open_sweep(tmp_path).identical(data)
    with pytest.raises(jf.TooLargeError):
        jf.open_sweep(tmp_path)
