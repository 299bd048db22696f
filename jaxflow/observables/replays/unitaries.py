"""Flows of small systems that carry their whole rotation U."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxflow.batches.planner import Cost
from jaxflow.flows.models import model_job
from jaxflow.generators import Generator
from jaxflow.hamiltonians.blocks import unblock
from jaxflow.models.base import Model
from jaxflow.observables.replays.rotation import Rotating
from jaxflow.schemes.base import Direct, Footprint, Part, State, System
from jaxflow.solver.driver import solve
from jaxflow.solver.integrate import Outcome
from jaxflow.solver.settings import Request
from jaxflow.spins.space import Space


class Method(NamedTuple):
    """How systems are flowed."""

    generator: Generator
    scheme: Direct
    request: Request
    skips_flow: bool = False
    """Whether an observable that needs no labels may diagonalize in another way."""


class Systems(NamedTuple):
    """Pieces of realizations, each with what it inherits from its whole model."""

    models: Model
    l_max: Float[Array, " system"] | None
    flips: Float[Array, " system"]


class _WithUnitary(Rotating):
    def unpack(self, y: State) -> State:
        # The flow's own values leave out the mean of each sector, which a tilted state feels.
        return self.inner.unpack(y[0]).energies, y[1]


def _pack_with_unitary(shared: PyTree, model: Model) -> tuple[System, State]:
    pack, common, edges = shared
    system, y0 = pack(common, model)
    identity = jnp.eye(system.basis.size, dtype=model.dtype)
    return _WithUnitary(system.generator, system.scale, system, edges), (y0, identity)


def _energies_and_unitary(state: State) -> State:
    H, U = state
    return H.energies, unblock(H.basis, U)


def unitary_cost(models: Model, basis: Space, method: Method) -> Cost:
    cargo = 5 * basis.size if method.scheme.is_dense else 20 * basis.size + 4 * basis.n_edges
    work = method.scheme.footprint(method.generator, basis).work + basis.size * cargo
    return Cost(models.dtype.itemsize * work)


def with_unitaries(systems: Systems, basis: Space, method: Method) -> Outcome:
    """The flows of ``systems``, which end in the state (energies, U)."""
    scheme = method.scheme
    job = model_job(Part(scheme, systems.models, basis, systems.flips), method.generator)
    work = unitary_cost(systems.models, basis, method).work // job.dtype.itemsize
    carrying = job._replace(footprint=Footprint(work, basis.size**2))
    if scheme.is_dense:
        carrying = carrying._replace(unitary=True, keep=_energies_and_unitary)
    else:
        carrying = carrying._replace(
            pack=_pack_with_unitary, shared=lambda: (job.pack, job.shared(), scheme.graph(basis))
        )
    return solve(carrying, method.request._replace(l_max=systems.l_max))
