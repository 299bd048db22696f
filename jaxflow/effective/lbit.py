"""``lbit_operator``: an l-bit U^dagger Z U as a sum of terms, from the clusters of its site."""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import numpy_or_compiled, plain, take
from jaxflow.batches.planner import Cost, over_batch, over_pieces
from jaxflow.effective import complaints
from jaxflow.effective.errors import OF_LBIT, is_settled, with_errors
from jaxflow.effective.listing import AlikeClusters, ListedTerms
from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.result import EffectiveModel
from jaxflow.effective.term_task import TermTask, smaller_clusters
from jaxflow.effective.transform import BYTES_PER_ELEMENT, Transform, transform_of
from jaxflow.flows.problem import Problem, Systems
from jaxflow.geometry.covers import Cover, counted_clusters
from jaxflow.geometry.groups import Grouping
from jaxflow.hamiltonians.blocks import FlowedBlocks, packing, rows_of
from jaxflow.models.base import first_realization
from jaxflow.observables.accuracy.leftovers import Accuracy, Leftover
from jaxflow.observables.replays.unitaries import unitary_bytes, with_unitaries
from jaxflow.results.model_results import FlowResult, require_result
from jaxflow.schemes.grouped import Grouped
from jaxflow.solver.status import Status
from jaxflow.spins.basis import size_of_matrix
from jaxflow.spins.operator_basis import Codes
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Measured
from jaxflow.sums.task import Batch
from jaxflow.support.arguments import integer
from jaxflow.support.machine import require_memory
from jaxflow.support.matrices import adjoint, product


class _Layout(NamedTuple):
    """Where the elements of an l-bit stand in the blocks of a cluster, and the terms they make."""

    z: Float[np.ndarray, "site block row"]
    """Z of each site in each row of the blocks."""
    elements: Int[np.ndarray, " element"]
    transform: Transform


@functools.lru_cache(maxsize=8)
def _layout(basis: Space) -> tuple[_Layout, Codes]:
    size = BYTES_PER_ELEMENT * sum(map(size_of_matrix, basis.sectors()))
    remedy = basis.fewer_sites(size_of_matrix, "For more, flow the model by Windows or Clusters.")
    require_memory(size, f"An l-bit on {basis.n_sites} sites", remedy, on_host=True)
    rows, (blocks, side, _) = rows_of(basis), packing(basis)
    z = np.zeros((basis.n_sites, blocks * side))
    z[:, rows] = basis.spins()
    sector, digits = basis.sector_of_each(), basis.digits().T.astype(np.int16)
    after, before = np.nonzero(sector[:, None] == sector)
    neutral = [(0, 0)] * basis.n_sites
    transform, products = transform_of(
        digits[after], digits[before], neutral, up_to=0, states=2, fermionic=basis.fermionic
    )
    elements = rows[after].astype(int) * side + rows[before] % side
    return _Layout(z.reshape(-1, blocks, side), elements, transform), products


def _lbit_in_blocks(
    _: None, item: tuple[FlowedBlocks, Accuracy, Float[Array, "block row"], Int[Array, ""]]
) -> tuple[Inexact[Array, " element"], Float[Array, ""]]:
    """U^dagger Z U, and how far the angles that the flow has left may move a coefficient."""
    end, accuracy, z, status = item
    U = jnp.where(status == Status.CONVERGED, end.U, 0)
    least_error = Leftover.of_blocks(end, accuracy).in_eigenstates().mean()
    return product(adjoint(U) * z[:, None], U).ravel(), least_error


@numpy_or_compiled
def _coefficients(lbits: Inexact[Array, "system element"], layout: _Layout) -> Array:
    return layout.transform(take(lbits, layout.elements))


@dataclasses.dataclass(frozen=True)
class _LBitTask(TermTask):
    site: int

    def bytes_to_solve(self, batch: Batch) -> int:
        return unitary_bytes(batch.systems)

    def solve(self, batch: Batch) -> Measured:
        layout = _layout(batch.systems.basis)[0]
        real = np.finfo(batch.systems.models.dtype).dtype
        z = layout.z[np.argmax(batch.sites == self.site, -1)].astype(real)
        cost = Cost(self.bytes_to_solve(batch))

        def of_piece(piece: tuple[Systems, Float[Array, "system block row"]]) -> tuple:
            systems, z = piece
            end = with_unitaries(systems.without_uniform_field()[0])
            items = end.state, Accuracy.of(systems.settings, plain(end.steps)), z, end.status
            lbits, least_error = over_batch(_lbit_in_blocks, None, items, end.status.shape, cost)
            return [_coefficients(lbits, layout)], least_error, end.status

        found = over_pieces(of_piece, (batch.systems, z), batch.cluster.shape, cost)
        coefficients, least_error, status = plain(found)
        return self.measured(batch, coefficients, least_error[:, None], status)


@functools.lru_cache(maxsize=2)
def _listed_terms(site: int, covers: tuple[Cover, ...], spaces: tuple[Space, ...]) -> ListedTerms:
    """The terms on the clusters that hold ``site``. Each of ``counted_clusters`` has a space."""
    kinds = []
    for (family, counts), space in zip(counted_clusters(covers).items(), spaces, strict=True):
        if (clusters := np.flatnonzero(counts & np.any(family.sites == site, -1))).size:
            kinds.append(AlikeClusters(family, clusters, family.sites[clusters], _layout(space)[1]))
    return ListedTerms(kinds, states=2)


def _problem_of(result: FlowResult) -> Problem:
    """The problem that ``result`` solved, in all sectors, and with ascending sites in a cluster."""
    problem = Problem.of_result(require_result(result))
    model, scheme = problem.model, problem.scheme
    model.basis.require_spins("lbit_operator")
    if not (scheme.inner.is_dense and model.can_be_cut):
        raise ValueError(
            f"lbit_operator needs exact clusters of a model with terms, but result is a flow of a "
            f"{type(model).__name__} by {scheme}; flow it with scheme=Windows(8) or Exact()."
        )
    if problem.stops_early:
        raise ValueError(
            "result is a flow that may have stopped before its l-bits were right; flow again "
            "without l_max and off_tol."
        )
    grouped = Grouped(scheme, Grouping.of(None, model.basis.lattice), model.graph())
    return problem._replace(scheme=grouped, basis=model.basis, result=None)


def lbit_operator(result: FlowResult, site: int) -> EffectiveModel:
    """The l-bit U^dagger Z U of one site, as a sum of terms with errors.

    Only the clusters that hold the site flow again, now with their rotations, so the length of the
    chain does not matter. The terms keep the numbering of the whole model. For fermions Z stands
    for 2 n - 1, and the terms are products of fermions.

    Args:
        result: The flow of spins or fermions by ``Exact``, ``Windows`` or ``Clusters``.
        site: The site whose Z is dressed.

    Returns:
        An ``EffectiveModel``. Its ``coefficient`` gives the weight of any Pauli product with its
        error, and its ``model`` is the operator, which ``evolve`` takes as an observable.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 40, disorder=8.0), scheme=jf.Windows(4))
        >>> tau = jf.lbit_operator(result, 20)
        >>> print(f"{tau.coefficient('z', [20]).values[0]:.2f}")
        0.99
    """
    problem = _problem_of(result)
    model, comparisons = problem.model, smaller_clusters(problem)
    site = integer("site", site, 0, model.n_sites - 1)
    covers = problem.cover, *(other.problem.cover for other in comparisons)
    example = first_realization(model)
    spaces = tuple(example.cut(family).basis for family in counted_clusters(covers))
    listed = _listed_terms(site, covers, spaces)
    summed = _LBitTask(problem, [listed], None, None, site).sums(comparisons)

    lbit = with_errors(summed.operators[0], listed.products, model.n_sites, OF_LBIT)
    remaining = RemainingSites.all_of(model.basis)
    complaints.warn_of_failed_clusters(summed, listed)
    complaints.warn_of_unsettled_sum(lbit, remaining.numbers, problem)
    settled = is_settled(summed.status, lbit)
    return EffectiveModel(summed.status, settled, result.scheme, remaining, lbit.terms, {})
