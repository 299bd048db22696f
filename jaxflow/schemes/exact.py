"""The full flow of a model, on the dense matrix of each sector."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxflow.generators import Generator
from jaxflow.hamiltonians.blocks import BlockHamiltonian, packing, rows_of
from jaxflow.models.base import Model
from jaxflow.models.static import StaticModel
from jaxflow.schemes import dense
from jaxflow.schemes.base import Defaults, Direct, Footprint, Scheme
from jaxflow.schemes.equations import FlowEquation, State, centred_elements
from jaxflow.schemes.periods import DriveStacking
from jaxflow.schemes.stacks import stacking_of
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Listing, Space
from jaxflow.support.scatter import with_set


class BlockEquation(dense.DenseEquation):
    offsets: Array
    """What each row of the blocks lacks of its energy."""
    basis: Space = eqx.field(static=True)

    def unpack(self, y: State) -> State:
        """H(l), and beside it U if that is carried."""
        H, U = y
        blocks = BlockHamiltonian(self.basis, H + self.offsets[..., None] * dense.identity_like(H))
        return blocks if U is None else (blocks, U)


class ExactTables(NamedTuple):
    listing: Listing
    rows: Int[Indices, " configuration"]


class Exact(Direct):
    """The scheme that drops nothing: it flows the dense matrix of each sector.

    Unlike an eigensolver, it labels each level by the configuration that flows into it, which
    defines the l-bits. For a sector of D configurations, memory grows as D^2 and time as D^3.

    Examples:
        >>> chain = jf.random_heisenberg(0, 4, 8.0)
        >>> result = jf.flow(chain, scheme=jf.Exact())
        >>> np.allclose(result.spectrum, jf.exact_spectrum(chain))
        True
    """

    is_dense: ClassVar[bool] = True

    def is_exact(self, basis: Space) -> bool:
        return True

    def reference(self, basis: Space) -> Scheme:
        return self

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return dense.defaults("scheduled", generator, path_matters)

    def stacking(self, model: Model, basis: Space) -> dense.Stacking:
        sectors = stacking_of(basis)
        return DriveStacking(sectors) if model.is_driven else sectors

    def footprint(self, generator: Generator, basis: Space) -> Footprint:
        count, side, _ = packing(basis)
        return Footprint(work=30 * count * side**2, result=count * side**2)

    def tables(self, generator: type[Generator], basis: Space) -> ExactTables:
        return ExactTables(basis.listing(), rows_of(basis))

    def pack(
        self, model: StaticModel, generator: Generator, basis: Space, tables: ExactTables
    ) -> tuple[FlowEquation, State]:
        energies, J, offsets, scale = centred_elements(model, basis, tables.listing)
        count, side, _ = packing(basis)
        rows, u, v = tables.rows, *(tables.rows[end] for end in tables.listing.edges)
        H = jnp.zeros((count * side, side), J.dtype)
        H = with_set(H, (rows, rows % side), energies.astype(J.dtype))
        H = with_set(H, (u, v % side), J)
        H = with_set(H, (v, u % side), J.conj()).reshape(count, side, side)
        offsets = jnp.zeros(count * side, energies.dtype).at[rows].set(offsets).reshape(count, side)
        return BlockEquation(generator, scale, offsets, basis), (H, None)
