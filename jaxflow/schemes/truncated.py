"""The paper's coefficient equations, truncated in the number and the range of their Z."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.generators import Generator, evaluate
from jaxflow.hamiltonians.sparse import SparseHamiltonian
from jaxflow.models.base import Model, Regime
from jaxflow.models.chain import XXZChain, require_chain
from jaxflow.models.static import StaticModel
from jaxflow.schemes import truncated_terms as terms
from jaxflow.schemes.base import Defaults, Direct, Footprint, Scheme
from jaxflow.schemes.dense import identity_like
from jaxflow.schemes.equations import EdgeEquation, EdgeValues, Resolvent, State, energy_scale
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.trust import QUICK_EXACT, horizon
from jaxflow.schemes.windows import Windows
from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis
from jaxflow.spins.catalogue import Catalogue
from jaxflow.spins.edges import Edges, accumulate, take
from jaxflow.spins.space import Space
from jaxflow.support import lapack
from jaxflow.support.arguments import integer
from jaxflow.support.matrices import product, rms
from jaxflow.support.pairs import Pairs, round_off_of

Tables = tuple[terms.Products, terms.Neighbourhoods | None]


class TruncatedEquation(EdgeEquation):
    """The state is the kept coefficients (H, J). With P the projection on them:

        Theta = P[J g]     dJ/dl = -P[Theta d]     dH/dl = P[Theta J (Z_n - Z_{n+1})]

    which conserves I2 for any Theta.
    """

    products: terms.Products
    neighbourhoods: terms.Neighbourhoods | None
    uniform_field: Array
    """What the state lacks of the field on each site."""
    basis: Space = eqx.field(static=True)
    catalogue: Catalogue = eqx.field(static=True)
    width: int = eqx.field(static=True)

    def _gaps(self, H: Array) -> Array:
        return 2 * Edges(self.products.left, self.products.right).difference(jnp.append(H, 0))

    def _times(self, d: Array, x: Array) -> Array:
        p = self.products
        return accumulate(x.size, p.a, take(d, p.gap) * take(x, p.b))

    def _on_configurations(self, width: int, index: Array, coefficients: Array) -> Array:
        dense = accumulate(self.basis.n_bonds << width, index, coefficients)
        return walsh.to_values(dense.reshape(self.basis.n_bonds, -1))

    def _theta(self, d: Array, J: Array) -> Array:
        if self.neighbourhoods is None:
            for _ in range(self.generator.power or 0):
                J = self._times(d, J)
            return J
        # Any other g is defined on configurations, of the few sites that a bond can see.
        hops, gaps = self.neighbourhoods
        J, d = (self._on_configurations(self.width, *x) for x in ((hops, J), (gaps, d)))
        return take(walsh.to_coefficients(J * evaluate(self.generator, d, J**2)).ravel(), hops)

    def field(self, y: State) -> State:
        (H, J), p = y, self.products
        d = self._gaps(H)
        theta = self._theta(d, J)
        flux = accumulate(d.size, p.gap, take(theta, p.a) * take(J, p.b))
        return Edges(p.left, p.right).divergence(H.size + 1, flux)[:-1], -self._times(d, theta)

    def _typical_differences(self, H: Array) -> Array:
        """For each bond, the root mean square of d over the configurations, with a sign."""
        p = self.products
        d = jnp.sqrt(accumulate(self.basis.n_bonds, p.gap_bond, self._gaps(H) ** 2))
        i, j = np.transpose(self.basis.bonds)
        return jnp.copysign(d, H[p.fields[i]] - H[p.fields[j]])

    def pairs(self, y: State) -> Pairs:
        """Each hopping term, with the typical difference of its bond."""
        d = take(self._typical_differences(y[0]), self.products.hop_bond)
        return Pairs(d, y[1], round_off_of(y[0], self.scale))

    def weakest_flip(self, y0: State) -> Array:
        return jnp.min(jnp.abs(take(y0[1], self.products.hoppings)))

    def decay(self, y: State) -> State:
        # The rate of a bond's typical configuration; for Wegner it is the Jacobian's diagonal.
        (H, J), p, bonds = y, self.products, self.basis.n_bonds
        d = self._typical_differences(H)
        rate = d * evaluate(self.generator, d, accumulate(bonds, p.hop_bond, J**2))
        return jnp.zeros_like(self.scale), take(rate, p.hop_bond)

    def resolvent(self, y: State) -> Resolvent:
        if self.generator.power != 1:
            return super().resolvent(y)
        # For Wegner dJ/dl = -A^2 J, with A = P d P a small matrix for each bond. On a resonant
        # bond it has fast and slow modes at once, which no single rate describes.
        p, side = self.products, self.catalogue.most_on_a_bond
        slot = jnp.arange(p.hop_bond.size) - p.hoppings[p.hop_bond]
        A = jnp.zeros((self.basis.n_bonds, side, side), y[1].dtype)
        A = A.at[p.hop_bond[p.a], slot[p.a], slot[p.b]].set(take(self._gaps(y[0]), p.gap))
        stiffness = jax.lax.stop_gradient(product(A, A))

        def at(h: Array) -> Callable[[State], State]:
            inverse = lapack.inverse(identity_like(A) + h * stiffness)

            def damp(x: State) -> State:
                rows = jnp.zeros(A.shape[:2], A.dtype).at[p.hop_bond, slot].set(x[1])
                return x[0], jnp.sum(inverse * rows[:, None, :], -1)[p.hop_bond, slot]

            return damp

        return at

    def i2_off(self, y: State) -> Array:
        return jnp.sum(y[1] ** 2)

    def error(self, y0: State, y1: State, error: State, rtol: Array, atol: Array) -> Array:
        # The error of a site, which the many small coefficients must not dilute.
        size = jnp.maximum(*(rms(e) * (e.size / self.basis.n_sites) ** 0.5 for e in error))
        return size / ((atol + rtol) * self.scale)

    def unpack(self, y: State) -> SparseHamiltonian:
        H = y[0].at[self.products.fields].add(self.uniform_field)
        return SparseHamiltonian(self.basis, H, y[1], self.catalogue)

    def values(self, y: State) -> EdgeValues:
        basis, n = self.basis, self.basis.n_sites
        others = [terms.near(basis, bond, n) for bond in range(basis.n_bonds)]
        index = jnp.asarray(terms.locate(others, n - 2, terms.hop_masks(self.catalogue, basis)))
        J, theta = (
            self._on_configurations(n - 2, index, x)[:, basis.surroundings].ravel()
            for x in (y[1], self._theta(self._gaps(y[0]), y[1]))
        )
        return EdgeValues(self.unpack(y).energies, J, theta)


class Truncated(Direct):
    """The scheme that flows the coefficients of an ``XXZChain``, and keeps only the short terms.

    It is the flow of ``Closed``, projected on products of a few nearby Z. The chain's own terms
    are always kept. The cost is polynomial in N, and linear at a fixed reach. Generators other
    than Toda and Wegner cost 4^reach for each bond.

    Args:
        order: The most Z in a term. The two sites of a hopping do not count.
        reach: The most consecutive sites that a term may span, those of a hopping included.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Truncated(2, 3))
        >>> print(f"{result.coupling((0, 1)):.2f}")
        0.23
    """

    order: int = eqx.field(static=True)
    reach: int = eqx.field(static=True)

    def __init__(self, order: int, reach: int) -> None:
        self.order, self.reach = integer("order", order, 1), integer("reach", reach, 1)

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        require_chain(model, "Truncated")
        super().check(model, generator, basis)

    def reference(self, basis: Space) -> Scheme:
        # Its own hierarchy ends at Closed, whose error it would not show.
        if basis.largest_sector().size <= QUICK_EXACT:
            return Exact()
        return Windows(min(max(self.reach, 7), 9, basis.n_sites - 1))

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        if self.order < 2 or self.reach < 3:
            return 0, 1 / regime.exchange
        return 2, horizon(regime, 2)

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return Defaults("linearly-implicit" if generator.power == 1 else "exponential", 1e-9)

    def footprint(self, generator: Generator, basis: Space) -> Footprint:
        diagonal, hops = terms.count_terms(basis.n_sites, self.order, self.reach)
        values = (
            0 if generator.power is not None else 1 << terms.neighbourhood_size(basis, self.reach)
        )
        work = 60 * (diagonal + hops) + 16 * hops**2 + 10 * values
        return Footprint(basis.n_sites * work, basis.n_sites * (diagonal + hops))

    def memory_growth(self, basis: Basis) -> int:
        return basis.n_sites

    def _catalogue(self, basis: Space) -> Catalogue:
        return terms.catalogue(basis.n_sites, basis.periodic, self.order, self.reach)

    def tables(self, generator: type[Generator], basis: Space) -> Tables:
        products, gaps = terms.multiplication(basis, self._catalogue(basis))
        if generator.power is not None:
            return products, None
        width, distance = terms.neighbourhood_size(basis, self.reach), max(self.reach - 1, 1)
        sites = [terms.near(basis, bond, distance) for bond in range(basis.n_bonds)]
        hops = terms.hop_masks(self._catalogue(basis), basis)
        return products, terms.Neighbourhoods(
            *(terms.locate(sites, width, x) for x in (hops, gaps))
        )

    def pack(
        self, model: StaticModel, generator: Generator, basis: Space, tables: Tables
    ) -> tuple[TruncatedEquation, State]:
        assert isinstance(model, XXZChain)
        model, field = model.without_uniform_field()
        catalogue, p = self._catalogue(basis), tables[0]
        own = jnp.concatenate([p.fields, p.interactions]), jnp.concatenate([model.h, model.Jzz])
        H = accumulate(len(catalogue.products), *own)
        J = accumulate(len(catalogue.ladders), p.hoppings, model.J)
        scale = energy_scale(model.h - jnp.mean(model.h), model.J, model.Jzz)
        width = terms.neighbourhood_size(basis, self.reach)
        return TruncatedEquation(generator, scale, *tables, field, basis, catalogue, width), (H, J)
