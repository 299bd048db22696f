"""Flows of small systems that carry their whole rotation U."""

import jax.numpy as jnp
from jaxtyping import PyTree

from jaxflow.batches.arrays import namespace
from jaxflow.flows.problem import Systems
from jaxflow.generators import Generator
from jaxflow.hamiltonians.blocks import FlowedBlocks, rows_of
from jaxflow.models.base import Model
from jaxflow.observables.replays.rotation import Rotating
from jaxflow.schemes.base import Footprint
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.driver import solve
from jaxflow.solver.integrate import Outcome


class _WithUnitary(Rotating):
    def unpack(self, y: State) -> State:
        # The flow's own values leave out the mean of each sector, which a tilted state feels.
        energies = self.inner.unpack(y[0]).energies
        H = self.edges.matrix(energies, self.inner.values(y[0]).elements)
        return FlowedBlocks(H[None], y[1][None], jnp.arange(len(H), dtype=jnp.int32))


def _pack_with_unitary(
    shared: PyTree, generator: Generator, model: Model
) -> tuple[FlowEquation, State]:
    pack, common, edges = shared
    system, y0 = pack(common, generator, model)
    identity = jnp.eye(system.basis.size, dtype=model.dtype)
    return _WithUnitary(system.generator, system.scale, system, edges), (y0, identity)


def _as_blocks(state: State) -> FlowedBlocks:
    H, U = state
    rows = namespace(U).broadcast_to(rows_of(H.basis), (*U.shape[:-3], H.basis.size))
    return FlowedBlocks(H.blocks, U, rows)


def unitary_bytes(systems: Systems) -> int:
    """The memory that one of the systems needs while it flows with its U."""
    scheme, basis = systems.scheme, systems.basis
    cargo = 5 * basis.size if scheme.is_dense else 20 * basis.size + 4 * basis.n_edges
    work = scheme.footprint(systems.generator, basis).work + basis.size * cargo
    return systems.models.dtype.itemsize * work


def with_unitaries(systems: Systems) -> Outcome:
    """The flows of ``systems``, which end in ``FlowedBlocks``."""
    scheme, basis, job = systems.scheme, systems.basis, systems.job()
    work = unitary_bytes(systems) // job.dtype.itemsize
    carrying = job._replace(footprint=Footprint(work, 2 * basis.size**2))
    if scheme.is_dense:
        carrying = carrying._replace(unitary=True, keep=_as_blocks)
    else:
        carrying = carrying._replace(
            pack=_pack_with_unitary, shared=lambda: (job.pack, job.shared(), scheme.graph(basis))
        )
    return solve(carrying, systems.request)
