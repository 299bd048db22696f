"""Flows, observables and models under every transformation, on a CPU's path and on a GPU's.

A row is one line of ``ROWS``: a call, and the batch that it is given. Its plain call runs on both
paths, and its other cells are traced. The rows in ``COMPARED`` run those too, to compare numbers.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import close, hermitian
from paths import PATHS, on_path

import jaxflow as jf

slow = pytest.mark.slow

# A batch holds two realizations of three sites, so that the rows share their programs.
INPUTS = {
    "chain": lambda: jf.random_heisenberg(0, 3, 8.0, 2),
    "spins": lambda: jf.random_xyz(0, 3, 8.0, 2),
    "fermions": lambda: jf.random_fermions(0, 3, 8.0, 2),
    "kicks": lambda: jf.random_kicked_ising(0, 3, realizations=2, kick=0.05),
    "drive": lambda: jf.Drive([(jf.random_heisenberg(k, 3, 8.0, 2), 0.1) for k in (0, 1)]),
    "matrix": lambda: hermitian(0, 3, batch=(2,)),
    "bands": lambda: np.array([[[3, 1, 2], [0.5, 0.4, 0]], [[0, 2, 1], [0.3, 0.6, 0]]]),
}
SPINS, TIMES, PAIR = np.array([1, -1, 1]), [1.0, 3.0], [0, 1]
EXACT, WINDOWS = {"scheme": "exact"}, {"scheme": "windows:2"}
TWO = ["magnetization", "entanglement"]
NO_REVERSE = dict.fromkeys(["grad", "grad of vmap"], "use jax.jacfwd")
NO_TRACING = dict.fromkeys(["jit", "vmap", "grad", "jacfwd", "grad of vmap"], "outside jit")


class Row(NamedTuple):
    call: Callable
    """It takes the input, and returns arrays."""
    input: str = "chain"
    stepped: bool = False
    """Whether it differentiates the steps of a flow. Then ``call`` also takes ``adjoint``."""
    refuses: dict[str, str] | None = None
    """The columns in which it must refuse, each with the remedy that its error names."""


def exact(model, **options):
    return jf.flow(model, **EXACT, **options)


def both(estimates):
    return [estimate.values for estimate in estimates.values()]


def first(models):
    return models[0] if models.batch_shape else models


ROWS = {
    # Flows
    "closed": Row(lambda x, **o: jf.flow(x, **o).energies, stepped=True),
    "span": Row(lambda x, **o: jf.flow(x, scheme="span:2", **o).energies, stepped=True),
    "truncated": Row(lambda x, **o: jf.flow(x, scheme="truncated:2,2", **o).energies, stepped=True),
    "exact": Row(lambda x: exact(x).energies),
    "stopped": Row(lambda x, **o: exact(x, l_max=1, off_tol=0, **o).energies, stepped=True),
    "windows": Row(lambda x: jf.flow(x, **WINDOWS).coupling(PAIR)),
    "clusters": Row(lambda x: jf.flow(x, scheme="clusters:2").coupling(PAIR)),
    "flow_matrix": Row(lambda x: jf.flow_matrix(x).energies, "matrix"),
    "flow_band": Row(lambda x, **o: jf.flow_band(x, **o).energies, "bands", stepped=True),
    "jacobi": Row(lambda x: jf.jacobi(x).energies, "matrix", refuses=NO_REVERSE),
    "qr_iteration": Row(lambda x: jf.qr_iteration(x).energies, "matrix", refuses=NO_REVERSE),
    "toda_solution": Row(lambda x: jf.toda_solution(x, 1.0).matrix, "matrix", refuses=NO_REVERSE),
    "rotate_spins": Row(lambda x: jf.rotate_spins(first(x)).energies, refuses=NO_TRACING),
    "exact_spectrum": Row(jf.exact_spectrum),
    # Observables of a result
    "couplings": Row(lambda x: jf.couplings(exact(x))),
    "coupling_decay": Row(lambda x: jf.coupling_decay(exact(x)).typical.mean),
    "gap_ratio": Row(lambda x: jf.gap_ratio(exact(x))),
    "lbits": Row(lambda x: jf.lbits(exact(x)).weight_by_site),
    "eigenstates": Row(lambda x: jf.eigenstates(exact(x), SPINS)[1:]),
    "eigenstate_expectation": Row(lambda x: jf.eigenstate_expectation(exact(x), ("z", [0]), SPINS)),
    "eigenstate_entanglement": Row(lambda x: jf.eigenstate_entanglement(exact(x), SPINS)),
    "in_eigenstates": Row(lambda x: both(jf.in_eigenstates(jf.flow(x, **WINDOWS), SPINS, TWO))),
    "rotate_states": Row(lambda x: jf.rotate_states(exact(x), np.ones(8))),
    "flow_operator": Row(lambda x: jf.flow_operator(exact(x), "z", 0)),
    "spectrum_error": Row(lambda x: jf.spectrum_error(exact(x))),
    # Dynamics
    "evolve": Row(lambda x: both(jf.evolve(x, SPINS, TIMES, TWO, "clusters:2"))),
    "magnetization": Row(lambda x: jf.magnetization(x, SPINS, [1.0, np.inf], **EXACT)),
    "imbalance": Row(lambda x: jf.imbalance(x, TIMES, **EXACT)),
    "imbalance in windows": Row(lambda x: jf.imbalance(x, TIMES, with_error=True, **WINDOWS)),
    "imbalance after a flow": Row(lambda x, **o: jf.imbalance(x, TIMES, **o), stepped=True),
    "correlation": Row(lambda x: jf.correlation(x, SPINS, TIMES, PAIR, **EXACT)),
    "expectation": Row(lambda x: jf.expectation(x, ("+-", [PAIR]), SPINS, TIMES, **EXACT)),
    "entanglement_growth": Row(lambda x: jf.entanglement_growth(x, SPINS, TIMES, **EXACT)),
    "autocorrelation": Row(lambda x: jf.autocorrelation(x, TIMES, **EXACT)),
    "otoc": Row(lambda x: jf.otoc(x, TIMES, PAIR, **EXACT)),
    # Other kinds of model
    "flow of spins": Row(lambda x: exact(x).energies, "spins"),
    "flow of fermions": Row(lambda x: exact(x).energies, "fermions"),
    "flow of a drive": Row(lambda x: exact(x).energies, "drive"),
    "spectrum of a drive": Row(jf.exact_spectrum, "drive"),
    "dynamics of spins": Row(lambda x: jf.imbalance(x, TIMES, **EXACT), "spins"),
    "dynamics of fermions": Row(lambda x: jf.imbalance(x, TIMES, **EXACT), "fermions"),
    "dynamics of kicks": Row(lambda x: jf.imbalance(x, TIMES, **EXACT), "kicks"),
    "dynamics of a drive": Row(lambda x: jf.imbalance(x, TIMES, **EXACT), "drive"),
}
COMPARED = ["imbalance", "entanglement_growth", "otoc", "flow of a drive", "dynamics of a drive"]
QUICK = {("imbalance", "grad", "gpu"), ("otoc", "grad of vmap", "cpu"), ("jacobi", "grad", "cpu")}


def total(call):
    """One real number that depends on all that ``call`` returns, and that no sum rule fixes."""

    def number(x):
        values = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(call(x))])
        return jnp.sum(jnp.cos(1 + np.arange(values.size)) * (values.real + values.imag))

    return number


COLUMNS = {
    "plain": lambda call: call,
    "jit": jax.jit,
    "vmap": jax.vmap,
    "grad": lambda call: jax.grad(total(call)),
    "jacfwd": lambda call: jax.jacfwd(total(call)),
    "grad of vmap": lambda call: jax.grad(total(jax.vmap(call))),
}


@functools.cache
def input_of(kind):
    return INPUTS[kind]()


def function_of(name, column):
    row = ROWS[name]
    options = {"adjoint": "forward"} if row.stepped and column == "jacfwd" else {}
    return COLUMNS[column](functools.partial(row.call, **options))


def numbers(name, column, path):
    """What a cell gives, as one vector."""
    function = function_of(name, column)
    with on_path(path):
        found = (function if column == "plain" else jax.jit(function))(input_of(ROWS[name].input))
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(found)])


def marks_of(name, column, path):
    """Stepped flows take seconds to trace, so most of their cells run only with ``-m pairs``."""
    if (name, column, path) in QUICK:
        return ()
    if name == "closed" or not ROWS[name].stepped:
        return slow
    usual = "grad" if name == "imbalance after a flow" else "jit"
    return slow if (column, path) == (usual, "gpu") else pytest.mark.pairs


@pytest.mark.parametrize(
    ("name", "column", "path"),
    [
        pytest.param(name, column, path, marks=marks_of(name, column, path))
        for name in ROWS
        for path in PATHS
        for column in COLUMNS
        if column != "plain"
    ],
)
def test_a_cell_works_or_refuses_clearly(name, column, path):
    row, function = ROWS[name], function_of(name, column)
    given = input_of(row.input)
    if remedy := (row.refuses or {}).get(column):
        with on_path(path), pytest.raises((ValueError, RuntimeError), match=remedy):
            jax.eval_shape(function, given)
        return
    with on_path(path):
        shapes = [leaf.shape for leaf in jax.tree.leaves(jax.eval_shape(function, given))]
    if column == "vmap":
        assert {shape[0] for shape in shapes} == {2}
    elif column != "jit":
        assert shapes == [leaf.shape for leaf in jax.tree.leaves(given)]


@pytest.mark.parametrize(
    ("name", "path"),
    [
        pytest.param(name, path, marks=marks_of(name, "jacfwd", path))
        for name, row in ROWS.items()
        for path in PATHS
        if row.stepped
    ],
)
def test_forward_mode_through_steps_names_the_adjoint_that_it_needs(name, path):
    row = ROWS[name]
    with on_path(path), pytest.raises(ValueError, match='pass adjoint="forward"'):
        jax.eval_shape(COLUMNS["jacfwd"](row.call), input_of(row.input))


@slow
@pytest.mark.parametrize("wrap", [lambda call: call, jax.jit], ids=["plain", "jit"])
def test_jvp_through_steps_names_the_adjoint_that_it_needs(wrap):
    with pytest.raises(ValueError, match='pass adjoint="forward"'):
        wrap(lambda x: jax.jvp(ROWS["closed"].call, (x,), (x,)))(input_of("chain"))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=marks_of(name, "plain", None)) for name in ROWS]
)
def test_a_plain_call_gives_the_same_on_both_paths(name):
    close(numbers(name, "plain", "gpu"), numbers(name, "plain", "cpu"), 1e-9)


@slow
@pytest.mark.parametrize("name", COMPARED)
def test_the_slopes_are_those_of_finite_differences_on_both_paths(name):
    slopes = numbers(name, "grad", "gpu")
    close(numbers(name, "grad of vmap", "cpu"), slopes, 1e-9)

    given, step = input_of(ROWS[name].input), 1e-6
    direction = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(given)])
    value = total(ROWS[name].call)
    up, down = (value(jax.tree.map(lambda x, s=s: s * x, given)) for s in (1 + step, 1 - step))
    close(slopes @ direction, (up - down) / (2 * step), 1e-6)


@slow
@pytest.mark.parametrize("column", ["jit", "vmap", "jacfwd"])
def test_the_other_columns_give_the_same_numbers_on_a_gpu(column):
    reference = "grad" if column == "jacfwd" else "plain"
    close(numbers("imbalance", column, "gpu"), numbers("imbalance", reference, "cpu"), 1e-9)


@slow
def test_a_change_of_path_is_not_hidden_by_programs_that_were_traced_before():
    """A CPU diagonalizes the matrices of a batch in a loop, and a GPU all at once."""
    function = jax.jit(ROWS["imbalance"].call)
    for path in PATHS:
        with on_path(path):
            lines = function.lower(input_of("chain")).as_text().splitlines()
        calls = [line for line in lines if "syevd" in line]
        assert {": (tensor<2x" in call for call in calls} == {path == "gpu"}


@slow
def test_the_example_of_the_readme_gives_the_same_on_both_paths():
    def example():
        chains = jf.random_heisenberg(key=0, n_sites=5, disorder=8.0, realizations=3)
        result = jf.flow(chains[:2], scheme=jf.Windows(4))
        decay, length = jf.coupling_decay(result), jf.coupling_length(result, [1, 2])
        times = np.geomspace(0.1, 1000, 5)
        curve = jf.imbalance(chains, times, scheme=jf.Windows(3), average=True)
        return [np.log(decay.typical.mean), length.mean, curve.mean, curve.scheme_error]

    with on_path("gpu"):
        found = example()
    close(np.hstack(found), np.hstack(example()), 1e-7)
