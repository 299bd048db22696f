"""The planner keeps to the memory, and to the device. A GPU's code path runs on the CPU."""

import jax
import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf
from jaxflow.batches import planner, programs
from jaxflow.batches.planner import Cost, over_batch, over_pieces

slow = pytest.mark.slow


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def planned_gigabytes(function, *arguments):
    memory = jax.jit(function).lower(*arguments).compile().memory_analysis()
    return (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e9


def twice(_, x):
    return 2 * x


@slow
@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_the_gradient_of_many_exact_flows_fits(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "6")
    gradient = jax.grad(lambda x: jf.flow(x, scheme="exact", n_up=5).spectrum[:, 0].sum())
    assert planned_gigabytes(gradient, jf.random_heisenberg(0, 10, 8.0, 4000)) < 6


@slow
@pytest.mark.parametrize("options", [{}, {"solver": "scheduled"}])
def test_the_dynamics_at_many_times_fit(options, gpu, monkeypatch):
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "6")

    def dynamics(chains):
        times, spins = np.linspace(0, 100, 1000), (-1) ** np.arange(6)
        return jf.magnetization(chains, spins, times, scheme="exact", **options)

    assert planned_gigabytes(dynamics, jf.random_heisenberg(0, 6, 8.0, 20_000)) < 6


def test_the_lanes_of_a_gpu_follow_its_memory_and_not_the_hosts_cores(gpu, monkeypatch):
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "60")
    monkeypatch.setenv("JAXFLOW_THREADS", "2")
    lanes = []

    def record(function, shared, items, width):
        lanes.append(width)
        raise InterruptedError

    monkeypatch.setattr(programs, "_mapped", record)
    with pytest.raises(InterruptedError):
        jf.imbalance(jf.random_heisenberg(0, 12, 8.0, 100), [1e9], scheme="exact")
    assert lanes == [128]


@pytest.mark.parametrize(("gigabytes", "kind"), [("1", jax.Array), ("1e-6", np.ndarray)])
def test_results_stay_on_a_gpu_unless_they_do_not_fit(gigabytes, kind, gpu, monkeypatch):
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", gigabytes)
    x = jax.numpy.arange(100.0)
    doubled = over_batch(twice, None, x, (100,), Cost(10**8))
    assert isinstance(doubled, kind)
    close(doubled, 2 * np.arange(100), 0)


@slow
def test_no_stage_of_a_call_on_a_gpu_goes_through_the_host(gpu, monkeypatch):
    chains, fetched = generic_chain(0, 5, batch=(3,)), []

    def watched(convert):
        def call(x, *arguments, **options):
            fetched.extend(y.size for y in jax.tree.leaves(x) if isinstance(y, jax.Array))
            return convert(x, *arguments, **options)

        return call

    monkeypatch.setattr(np, "asarray", watched(np.asarray))
    monkeypatch.setattr(jax, "device_get", watched(jax.device_get))
    jf.flow(chains, scheme="windows:3")
    jf.imbalance(chains, [0.1, 0.2], scheme="windows:3", solver="scheduled")
    assert (
        max(fetched) <= chains.h.size
    )  # only the checks of the input, the statuses and the errors


@slow
def test_a_traced_batch_in_pieces_has_the_same_derivatives(monkeypatch):
    chains = generic_chain(0, 4, batch=(5,))

    def loss(x):
        moved = jf.XXZChain(x * chains.h, chains.J, chains.Jzz)
        return jf.flow(moved, scheme="exact", n_up=2).spectrum[:, 1] @ np.arange(5.0)

    def derivatives():
        return jax.jit(lambda x: [jax.grad(loss)(x), jax.hessian(loss)(x)])(1.0)

    whole, plan = derivatives(), planner.plan
    monkeypatch.setattr(planner, "plan", lambda *x: plan(*x)._replace(piece=2))
    close(derivatives(), whole, 1e-9)


def test_pieces_have_one_shape_and_keep_the_order(monkeypatch):
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "2e-5")
    shapes = []

    def of_piece(x):
        shapes.append(x.shape)
        return 2 * x

    x = np.arange(22.0).reshape(1, 11, 2)
    close(over_pieces(of_piece, x, (1, 11), Cost(1000)), 2 * x, 0)
    assert shapes == [(4, 2)] * 3


def test_with_a_largest_count_no_other_count_compiles(gpu, compiled):
    def scaled(factor, item):
        return {"sum": factor * item[0].sum(), "next": item[1] + 1}

    factor = jax.numpy.asarray(3.0)
    for shape in (7,), (1,), (10,), (3, 11), (40,), (), (0,):
        x = np.random.default_rng(0).normal(size=(*shape, 2))
        items = x, np.ones(shape, np.int32)
        found = over_batch(scaled, factor, items, shape, Cost(64, 16), max_count=40)
        assert all(type(leaf) is np.ndarray for leaf in found.values())
        assert found["sum"].shape == shape
        close(found["sum"], 3 * x.sum(-1), 1e-14)
        np.testing.assert_array_equal(found["next"], items[1] + 1, strict=True)
        assert bool(compiled) == (shape == (7,))
        compiled.clear()


@pytest.mark.parametrize(
    ("most", "work", "gigabytes", "length"),
    [(40, 64, "8", 10), (1, 64, "8", 1), (4000, 1 << 24, "8", 16), (4000, 10**6, "0.01", 5)],
)
def test_the_length_of_a_round_follows_the_largest_count_and_the_memory(
    gpu, monkeypatch, most, work, gigabytes, length
):
    lengths = set()

    def record(function, shared, items, lanes):
        assert type(items) is np.ndarray
        lengths.update([len(items), lanes])
        return items

    monkeypatch.setenv("JAXFLOW_MEMORY_GB", gigabytes)
    monkeypatch.setattr(programs, "_mapped", record)
    for count in 1, most // 3 + 1, most:
        x = np.arange(count)
        close(over_batch(twice, None, x, (count,), Cost(work), max_count=most), x, 0)
    assert lengths == {length}


def test_a_largest_count_leaves_arrays_of_jax_as_they_are(gpu):
    def doubled(x):
        return over_batch(twice, None, x, (3,), Cost(64), max_count=40)

    x = jax.numpy.arange(3.0)
    assert isinstance(doubled(x), jax.Array)
    close(jax.jacfwd(doubled)(x), 2 * np.eye(3), 0)
