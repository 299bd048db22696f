"""The cost of a flow, against a count of the calls of its generator."""

import diffrax
import jax
import numpy as np
import pytest
from oracles import generic_chain, hermitian

import jaxflow as jf

slow = pytest.mark.slow
CHAIN = generic_chain(0, 3)


@pytest.mark.parametrize(
    "solver",
    ["runge-kutta", *(pytest.param(x, marks=slow) for x in ("linearly-implicit", "exponential"))]
    + [pytest.param(x, marks=slow) for x in (diffrax.Tsit5(), diffrax.Heun())],
    ids=lambda solver: solver if isinstance(solver, str) else type(solver).__name__,
)
def test_evaluations_are_the_right_hand_sides_that_were_formed(solver, monkeypatch):
    from jaxflow.schemes.span import SpanEquation

    calls, field = [], SpanEquation.field

    def counted(system, y):
        jax.debug.callback(lambda _: calls.append(1), y[0])
        return field(system, y)

    class Fresh(jf.Generator):  # a new class, so that no earlier program serves
        def __call__(self, d, weight):
            return d

    monkeypatch.setattr(SpanEquation, "field", counted)
    options = {"l_max": 0.2, "off_tol": 0, "rtol": 1e-4, "atol": 1e-4, "save_at": [0.05, 0.1]}
    result = jf.flow(CHAIN, Fresh(), jf.Span(3), solver=solver, **options)
    jax.block_until_ready(result)
    jax.effects_barrier()
    assert result.evaluations == len(calls) > result.steps
    first, second = result.trajectory.evaluations
    assert 0 < first < second < result.evaluations


def test_a_step_of_the_scheduled_solver_is_one_rotation():
    result = jf.flow(generic_chain(0, 4), scheme=jf.Exact())
    assert result.evaluations == result.steps > 0


@slow
def test_an_implicit_solver_of_diffrax_is_not_counted():
    result = jf.flow(CHAIN, solver=diffrax.Kvaerno3(), l_max=0.01, off_tol=0, save_at=[0.01])
    assert result.evaluations == -1
    with pytest.raises(ValueError, match="no count"):
        jf.plot.i2_off(result, against="evaluations")


@slow
def test_flows_and_iterations_are_drawn_against_their_evaluations():
    A = hermitian(0, 4)
    for result in jf.flow_matrix(A, save_at=[0.1, 1.0]), jf.flow_band(A[:1], save_at=[0.1, 1.0]):
        line = jf.plot.i2_off(result, against="evaluations").lines[0]
        np.testing.assert_array_equal(line.get_xdata(), result.trajectory.evaluations)
    sweeps = jf.jacobi(A)
    line = jf.plot.i2_off(sweeps, against="evaluations").lines[0]
    assert line.get_xdata()[-1] == sweeps.evaluations == 3 * sweeps.steps
    with pytest.raises(ValueError, match="against"):
        jf.plot.i2_off(sweeps, against="time")
