import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import all_spins, close, generic_chain, hermitian, kronecker

import jaxflow as jf

slow = pytest.mark.slow
CHAIN = generic_chain(3, 4)
TIGHT = {"rtol": 1e-11, "off_tol": 0}
# Three fields, a hopping, an interaction, the length of the flow and two generator parameters.
POINT = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.6, 0.4, 0.7])

GENERATORS = {
    "wegner": lambda a, r: jf.Wegner(),
    "toda": lambda a, r: jf.Toda(),
    "white": lambda a, r: jf.White(r),
    "tangent": lambda a, r: jf.Tangent(),
    "powerlaw": jf.PowerLaw,
}


def moved(x):
    return jf.XXZChain(CHAIN.h.at[:3].add(x[:3]), CHAIN.J.at[1].add(x[3]), CHAIN.Jzz + x[4])


def differences(function, x, step=1e-4):
    steps = step * np.eye(len(x))
    return np.array([(function(x + dx) - function(x - dx)) / (2 * step) for dx in steps])


def check_gradient(function, x=POINT):
    both = jax.jit(jax.value_and_grad(function))
    expected = differences(lambda x: both(x)[0], x)
    close(both(x)[1], expected, 1e-5 * np.abs(expected).max())
    assert np.abs(expected).max() > 1e-3
    return both(x)[1]


def summary(x, generator="powerlaw", scheme="closed", **options):
    result = jf.flow(moved(x), GENERATORS[generator](*x[6:]), scheme, l_max=x[5], **TIGHT | options)
    return result.energies[5] + 3 * result.coupling((1, 2)) + result.i2_off


# Each generator and each scheme once. `make test-gradients` checks every pair.
MARKS = {
    ("powerlaw", "closed"): (),
    ("tangent", "span:3"): slow,
    ("toda", "exact"): slow,
    ("white", "truncated:2,3"): slow,
    ("wegner", "windows:3"): slow,
}


@pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")
@pytest.mark.parametrize(
    ("generator", "scheme"),
    [
        pytest.param(generator, scheme, marks=MARKS.get((generator, scheme), pytest.mark.pairs))
        for generator in GENERATORS
        for scheme in ["closed", "span:3", "exact", "truncated:2,3", "windows:3"]
        if (generator, scheme) != ("toda", "windows:3")
    ],
)
def test_gradients_match_central_differences(generator, scheme):
    check_gradient(lambda x: summary(x, generator, scheme))


@slow
def test_forward_mode():
    def energies(x):
        return jf.flow(moved(x), "toda", l_max=x[5], adjoint="forward", **TIGHT).energies

    both = jax.jit(lambda x, v: jax.jvp(energies, (x,), (v,)))
    v = np.linspace(-1, 1, len(POINT))
    (expected,) = differences(lambda s: both(POINT + s * v, v)[0], np.zeros(1))
    close(both(POINT, v)[1], expected, 1e-6)
    at_the_start = both(0 * POINT, np.eye(len(POINT))[5])[1]
    close(at_the_start, jf.rhs(CHAIN, "toda").energies, 1e-12)


@slow
@pytest.mark.parametrize(
    ("second", "options"),
    [
        (jax.hessian, {}),
        (jax.hessian, {"save_at": [0.1], "scheme": "windows:2,closed"}),
        (lambda f: jax.jacfwd(jax.jacfwd(f)), {"adjoint": "forward"}),
        (lambda f: jax.jacrev(jax.jacrev(f)), {"adjoint": "direct", "max_steps": 250}),
    ],
)
def test_second_derivatives(second, options):
    scheme = options.get("scheme", "closed")
    expected = differences(jax.jit(jax.grad(lambda x: summary(x, scheme=scheme))), POINT)
    close(jax.jit(second(lambda x: summary(x, **options)))(POINT), expected, 1e-5)


@slow
def test_a_saved_point_at_l_max_and_few_checkpoints():
    check_gradient(lambda x: summary(x, save_at=jnp.array([0.1, 1.0]) * x[5], checkpoints=2))
    saved = jax.grad(lambda x: summary(x, save_at=[0.1, POINT[5]]))(POINT)
    close(saved, jax.grad(summary)(POINT), 1e-8)


def test_exact_obeys_hellmann_feynman_also_at_zero_couplings():
    ring = generic_chain(0, 4, periodic=True, interacting=False)
    ring = jf.XXZChain(ring.h, ring.J.at[2].set(0), 0, True)
    gradient = jax.grad(lambda chain: jf.flow(chain, scheme=jf.Exact()).spectrum[6])(ring)
    state = np.linalg.eigh(kronecker(ring))[1][:, 6]
    close(gradient.h, state**2 @ all_spins(4), 1e-7)
    for name in "J", "Jzz":
        units = [
            jf.XXZChain(np.zeros(4), **{"J": 0, "Jzz": 0, name: unit}, periodic=True)
            for unit in np.eye(4)
        ]
        close(getattr(gradient, name), [state @ kronecker(one) @ state for one in units], 1e-7)


@slow
@pytest.mark.parametrize("solver", ["unitary", "exponential"])
def test_complex_matrices(solver):
    A, B = hermitian(0, 5, complex), hermitian(1, 5, complex)
    gradient = jax.grad(lambda s: jf.flow_matrix(A + s * B, solver=solver).spectrum[1])(0.0)
    state = np.linalg.eigh(A)[1][:, 1]
    close(gradient, (state.conj() @ B @ state).real, 1e-6)


@slow
def test_bands():
    bands = jf.to_fermions(generic_chain(0, 5, interacting=False)).bands()
    check_gradient(lambda x: jf.flow_band(x[0] * bands, x[1], **TIGHT).energies[1], np.ones(2))


@slow
@pytest.mark.parametrize("scheme", ["closed", "span:3", "truncated:2,3"])
def test_at_convergence_with_vanishing_couplings(scheme):
    def level(x):
        chain = jf.XXZChain(CHAIN.h * x[0], CHAIN.J.at[0].set(x[1]), x[2])
        return jf.flow(chain, scheme=scheme, rtol=1e-11).energies[5]

    check_gradient(level, np.array([1.0, 0.0, 0.0]))


@slow
@pytest.mark.parametrize("scheme", ["closed", "span:3", "exact", "truncated:2,3"])
def test_imbalance(scheme):
    def imbalance(x, **options):
        generator = jf.PowerLaw(*x[6:]) if scheme == "closed" else "wegner"
        return jf.imbalance(moved(x), [2.0], generator, scheme, rtol=1e-10, **options)[0]

    gradient = check_gradient(imbalance)
    if scheme == "closed":
        forward = jax.jacfwd(lambda x: imbalance(x, adjoint="forward"))
        close(jax.jit(forward)(POINT), gradient, 1e-6)


@slow
@pytest.mark.parametrize("mapped", [False, True])
def test_failed_realizations_can_be_masked(mapped):
    def loss(x, offsets):
        def energy(offset):
            chain = jf.XXZChain(x[0] * CHAIN.h * offset[..., None], CHAIN.J, 0)
            result = jf.flow(chain, jf.PowerLaw(x[1]), max_steps=300)
            return jnp.where(result.converged, result.energies[..., 5] ** 2, 0), result.status

        values, status = (jax.vmap(energy) if mapped else energy)(offsets)
        return values.sum(), status

    both, x = jax.jit(jax.value_and_grad(loss, has_aux=True)), np.array([1.0, -0.2])
    (_, status), gradient = both(x, np.array([1.0, 0.0, 1e200]))
    assert status[0] == jf.Status.CONVERGED and min(status[1:]) > jf.Status.L_MAX
    expected = differences(lambda x: both(x, np.ones(3))[0][0] / 3, x, 1e-3)
    close(gradient, expected, 1e-4 * np.abs(expected).max())


@slow
def test_steps_that_overflow_leave_the_gradient_right(monkeypatch):
    monkeypatch.setattr("jaxflow.solver.integrate.FIRST_STEP", 1e9)
    A, B = hermitian(0, 7), hermitian(1, 7)

    def level(x):
        return jf.flow_matrix(A + x[0] * B, l_max=x[1], solver="runge-kutta", **TIGHT).energies[0]

    check_gradient(level, np.array([0.0, 30.0]))


@slow
def test_disorder_strength_and_a_network_as_generator():
    class Learned(eqx.Module):
        network: eqx.nn.MLP

        def __call__(self, d):
            return d * jnp.exp(jnp.vectorize(self.network)(jnp.tanh(d**2)))

    model = Learned(eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0)))

    def coupling(x):
        bias = eqx.tree_at(lambda m: m.network.layers[0].bias, model, x[1] * jnp.ones(4))
        chains = jf.random_heisenberg(0, 4, x[0], 2)
        return jf.flow(chains, bias, l_max=0.3, **TIGHT).coupling((1, 2)).sum()

    check_gradient(coupling, np.array([3.0, 0.2]))


@slow
@pytest.mark.parametrize("scheme", ["closed", "windows:3"])
def test_a_generator_may_close_over_a_traced_value(scheme):
    def level(x):
        result = jf.flow(CHAIN, lambda d: x[0] * d, scheme, l_max=0.1, **TIGHT)
        return result.energies[5]

    gradient = check_gradient(level, np.array([0.7]))
    close(jax.grad(level)(np.array([0.7])), gradient, 1e-9)


@slow
def test_a_batch_of_gradients_on_all_cores():
    def level(chain, generator):
        return jf.flow(chain, generator, "exact", n_up=2).spectrum[0]

    chains, both = generic_chain(0, 4, batch=(2, 3)), jax.value_and_grad(level)
    values, gradients = jf.map_samples(both, chains, jf.Tangent())
    energies, states = np.linalg.eigh(chains.to_matrix(2))
    close(values, energies[..., 0], 1e-12)
    close(gradients.h, states[..., 0] ** 2 @ chains.sector(2).spins().T, 1e-7)


@slow
def test_the_checkpoints_of_all_lanes_fit_in_memory(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "0.5")
    gradient = jax.jit(jax.grad(lambda chains: jf.flow(chains, n_up=6).energies[:, 0].sum()))
    planned = gradient.lower(jf.random_heisenberg(0, 12, 8.0, 1000)).compile().memory_analysis()
    assert 0.05e9 < planned.temp_size_in_bytes < 0.5e9
