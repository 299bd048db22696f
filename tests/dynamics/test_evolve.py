"""``evolve``, ``in_eigenstates`` and ``scheme="auto"``."""

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from oracles import all_spins, close, generic_chain, kronecker, matrix_of_terms
from paths import on_path

import jaxflow as jf
from jaxflow.dynamics import unlabelled
from jaxflow.dynamics.evolve import seconds_of_exact
from jaxflow.observables.local.base import Need
from jaxflow.observables.local.times import Times
from jaxflow.schemes.choice import scheme_for

slow = pytest.mark.slow
TIMES, NEEL = np.array([0, 0.7, 5.0]), (-1) ** np.arange(6)
WANTED = {"z": "magnetization", "s": ("entanglement", [0, 2]), "hop": ("+-", [[1, 2], [4, 3]])}


def test_several_observables_come_from_one_evolution(monkeypatch):
    chains, calls, by_eigh = generic_chain(0, 6, batch=(2,)), [], unlabelled.by_eigh
    monkeypatch.setattr(unlabelled, "by_eigh", lambda *x: calls.append(1) or by_eigh(*x))
    run = jf.evolve(chains, NEEL, TIMES, WANTED)
    assert run.scheme == jf.Exact() and list(run) == list(WANTED) and len(calls) == 1

    states = np.array(
        [scipy.linalg.expm(-1j * t * kronecker(chains[1]))[:, 0b010101] for t in TIMES]
    )
    close(run["z"].values[1], np.abs(states) ** 2 @ all_spins(6), 1e-12)
    hop = matrix_of_terms(6, [("+-", [[4, 3]], 1)])
    close(run["hop"].values[1, :, 1], np.sum(states.conj() * (states @ hop.T), -1), 1e-12)
    halves = states.reshape(3, 2, 2, 2, 8).swapaxes(2, 3).reshape(3, 4, 16)
    close(run["s"].values[1], scipy.special.entr(np.linalg.svdvals(halves) ** 2).sum(-1), 1e-12)
    assert all(x.resolved.all() for x in run.values()) and not run.status.any()


@slow
def test_by_windows_each_is_what_it_is_alone():
    chains = generic_chain(0, 6, batch=(2,))
    wanted = {"i": "imbalance", "s": "entanglement", "a": "autocorrelation"}
    run, options = jf.evolve(chains, NEEL, TIMES, wanted, "windows:3"), {"scheme": "windows:3"}
    alone = {
        "i": jf.imbalance(chains, TIMES, with_error=True, **options),
        "s": jf.entanglement_growth(chains, NEEL, TIMES, with_error=True, **options),
        "a": jf.autocorrelation(chains, TIMES, with_error=True, **options),
    }
    for name, expected in alone.items():
        close([run[name].values, run[name].scheme_error], expected, 1e-12)
    close(run["i"].average(), jf.imbalance(chains, TIMES, average=True, **options), 1e-12)


def test_the_dataset_labels_every_axis():
    run = jf.evolve(generic_chain(0, 6, batch=(2,)), NEEL, TIMES, WANTED)
    data = run.to_xarray()
    assert data.z.dims == ("realization", "time", "site") and data.s.dims == ("realization", "time")
    assert data.hop_sites.values.tolist() == [[1, 2], [4, 3]] and data.scheme == "exact"
    close(data.z.sel(time=0.7, site=3), run["z"].values[:, 1, 3], 0)
    assert data.hop_error.dims == data.hop_resolved.dims == ("realization", "time", "hop_row")
    assert "36 of 36 resolved" in repr(run)


def test_eigenstates_are_the_twin():
    result, labels = jf.flow(generic_chain(0, 4), scheme="auto"), all_spins(4)
    found = jf.in_eigenstates(result, labels, ["magnetization", "entanglement"])
    V = np.linalg.eigh(result.model.to_matrix())[1][:, np.argsort(np.argsort(result.energies))]
    close(found["magnetization"].values, V.T**2 @ labels, 1e-8)
    entropy = scipy.special.entr(np.linalg.svdvals(V.T.reshape(16, 4, 4)) ** 2).sum(-1)
    close(found["entanglement"].values, entropy, 1e-8)
    data = found.to_xarray()
    assert data.magnetization.dims == data.spins.dims == ("label", "site")
    with pytest.raises(ValueError, match="depends on time"):
        jf.in_eigenstates(result, labels, "imbalance")


def shuffled_chain(n):
    order = np.random.default_rng(0).permutation(n)
    pairs = np.stack([order[:-1], order[1:]], -1)
    return jf.SpinModel(n, [("+-", pairs, 0.5), ("-+", pairs, 0.5)])


@pytest.mark.parametrize(
    ("model", "latest", "expected"),
    [
        (lambda: jf.random_heisenberg(0, 12, 8.0, 10), 1e6, jf.Exact()),
        (lambda: jf.random_heisenberg(0, 18, 8.0), 5.0, jf.Exact()),
        (lambda: jf.random_heisenberg(0, 18, 8.0), 1e6, jf.Windows(8)),
        (lambda: jf.random_heisenberg(0, 12, 8.0, 1000), 1e6, jf.Windows(8)),
        (lambda: jf.random_heisenberg(0, 100, 8.0, periodic=True), 1.0, jf.Clusters(8)),
        (lambda: jf.random_heisenberg_lattice(0, (8, 8), 8.0), 1.0, jf.Windows((3, 3))),
        (lambda: jf.random_hubbard(0, 20, 8.0), 1.0, jf.Windows((4, 2))),
        (lambda: jf.random_power_law(0, 40, 8.0), 1.0, jf.Windows(8)),
        (lambda: shuffled_chain(40), 1.0, jf.Clusters(8)),
    ],
)
def test_what_auto_chooses(model, latest, expected):
    model = model()
    state, times = model.basis.lattice.checkerboard(), Times.of([latest])[0]

    def seconds(model, basis):
        return seconds_of_exact(model, basis, state, times, {Need.STATES})

    assert scheme_for("auto", model, model.basis, seconds) == expected


@pytest.mark.parametrize(
    ("state", "observables", "message"),
    [
        (NEEL, "magnetisation", "pass one of 'autocorrelation'"),
        (NEEL, ("zz", [[0, 1]]), "or a dictionary"),
        (NEEL, {}, "or a dictionary"),
        (NEEL, {"z": ("magnetization", [0])}, "covers every site"),
        (NEEL, {"s": ("entanglement", range(6))}, "sites in the region"),
        (None, "imbalance", "state is None"),
    ],
)
def test_refusals(state, observables, message):
    with pytest.raises(ValueError, match=message):
        jf.evolve(generic_chain(0, 6), state, TIMES, observables)


def test_the_memory_of_a_flow_does_not_refuse_the_dynamics(monkeypatch):
    """The couplings of these chains would take 33 GB, but their dynamics run in slices."""

    def stop(systems, *_):
        raise InterruptedError(len(systems.flips))

    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "8")
    monkeypatch.setattr(unlabelled, "by_eigh", stop)
    chains = jf.XXZChain(np.ones((20_000, 100)), 0.5, 0.25)
    with pytest.raises(InterruptedError) as stopped:
        jf.imbalance(chains, TIMES, scheme=jf.Windows(8))
    assert stopped.value.args[0] < 20_000
    with pytest.raises(jf.TooLargeError):
        jf.flow(chains, scheme=jf.Windows(8))


@slow
@pytest.mark.parametrize("options", [{}, {"tolerance": 0.02, "widest": 4}])
def test_new_states_compile_nothing_on_the_path_of_a_gpu(options, compiled):
    chains = jf.random_heisenberg(0, 12, 4.0, 16)
    first, second = np.random.default_rng(0).choice([1, -1], (2, 16, 12))

    def imbalance(state):
        return jf.imbalance(chains, TIMES, scheme="windows:3", state=state, **options)

    with on_path("gpu"):
        imbalance(first)
        compiled.clear()
        values = imbalance(second)
    assert len(compiled) <= 2
    close(values, imbalance(second), 1e-12)


@pytest.mark.parametrize(
    ("name", "spins"),
    [
        ("neel", [1, -1, 1, -1]),
        ("udud", [1, -1, 1, -1]),
        ("wall", [1, 1, -1, -1]),
        ("uud", [1, 1, -1, 1]),
    ],
)
def test_a_state_may_be_given_by_its_name(name, spins):
    run = jf.evolve(jf.random_heisenberg(0, 4, 8.0), name, 0.0, "magnetization")
    np.testing.assert_allclose(run["magnetization"].values, spins, atol=1e-12)


@pytest.mark.slow
def test_named_states_of_batches_and_of_qudits():
    def at_start(model, name, **options):
        return np.round(
            jf.evolve(model, name, 0.0, "magnetization", **options)["magnetization"].values
        )

    random = at_start(jf.random_heisenberg(0, 4, 8.0, 8), "random", n_up=1)
    assert np.all(random.sum(-1) == -2) and len(np.unique(random, axis=0)) > 1
    assert at_start(jf.random_heisenberg(0, 4, 8.0), "random").sum() == 0
    assert at_start(jf.random_bose_hubbard(0, 3, 8.0), "10").tolist() == [1, 0, 1]


def test_messages_name_the_arguments_of_evolve():
    chain, bosons = jf.random_heisenberg(0, 4, 8.0), jf.random_bose_hubbard(0, 3, 8.0)
    for message, (model, state) in {
        "^model must be": (np.eye(4), "neel"),
        "^state has shape": (chain, [1, -1]),
        r"^state must be \+1": (chain, [1, 0, 1, 0]),
        "^state must be neel": (chain, "stripes"),
        "^state is 'neel'; for a QuditModel": (bosons, "neel"),
    }.items():
        with pytest.raises(ValueError, match=message):
            jf.evolve(model, state, 1.0, "imbalance")
