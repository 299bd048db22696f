"""A batch of generators gives what each of them gives alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import close, generic_chain, hermitian

import jaxflow as jf

slow = pytest.mark.slow
CHAINS, ALPHAS = generic_chain(0, 4, batch=(2,)), np.array([0.0, 0.5, 1.0])
NEEL = [1, -1, 1, -1]
CALLS = {
    "closed": lambda g: jf.flow(CHAINS, g).energies,
    "exact": lambda g: jf.flow(CHAINS, g, "exact").steps,
    "windows": lambda g: jf.flow(CHAINS, g, "windows:3").coupling((0, 1)),
    "path": lambda g: jf.flow(CHAINS, g, "span:3", save_at=[0.1]).trajectory.i2_off,
    "matrices": lambda g: (
        jf.flow_matrix(hermitian(0, 3, batch=(2,)), g, l_max=0.1, off_tol=0).matrix
    ),
    "dynamics": lambda g: jf.imbalance(CHAINS, [1.0], generator=g),
    "eigenstates": lambda g: jf.eigenstates(jf.flow(CHAINS, g), NEEL).vectors,
    "in windows": lambda g: jf.eigenstate_entanglement(jf.flow(CHAINS, g, "windows:3"), NEEL),
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[slow] * (x != "closed")) for x in CALLS])
def test_parameters_broadcast_against_the_realizations(name):
    together = CALLS[name](jf.PowerLaw(ALPHAS[:, None], 0.3))
    alone = [CALLS[name](jf.PowerLaw(alpha, 0.3)) for alpha in ALPHAS]
    close(together, np.array(alone), 1e-10)


def test_a_part_of_the_result_keeps_its_generators():
    result = jf.flow(CHAINS, jf.PowerLaw(ALPHAS[:, None], 0.3))
    assert result[1, 0].generator.alpha == 0.5 and result[1].generator.batch_shape == (2,)
    assert "batch of parameters" in str(result)


@slow
def test_a_generator_of_the_users_names_its_batch():
    class Scaled(jf.Generator):
        factor: jax.Array

        @property
        def batch_shape(self):
            return self.factor.shape

        def __call__(self, d, weight):
            return self.factor * d

    def i2_off(generator, l):
        return jf.flow(CHAINS[0], generator, l_max=l, off_tol=0).i2_off

    close(
        i2_off(Scaled(jnp.array([1.0, 2.0])), 0.1), [i2_off("wegner", l) for l in (0.1, 0.2)], 1e-7
    )


@slow
def test_each_parameter_gets_its_own_gradient():
    def i2_off(alphas):
        return jf.flow(CHAINS[0], jf.PowerLaw(alphas, 0.3), l_max=0.1, off_tol=0).i2_off

    differences = (i2_off(ALPHAS + 1e-4) - i2_off(ALPHAS - 1e-4)) / 2e-4
    close(jax.grad(lambda alphas: i2_off(alphas).sum())(ALPHAS), differences, 1e-5)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match=r"values\[:, None\]"):
        jf.flow(CHAINS, jf.White(ALPHAS))
    with pytest.raises(ValueError, match="takes one generator"):
        jf.eta(np.eye(3), jf.White(ALPHAS))
