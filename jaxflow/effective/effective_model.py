"""``effective_model``: the small model that is left once the costly states are rotated away."""

from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import ArrayLike, Int

from jaxflow.effective import complaints
from jaxflow.effective.block_task import BlockTask, Kinds, listed_terms
from jaxflow.effective.charges import charged_sites, neutral_populations
from jaxflow.effective.choice import automatic_scheme
from jaxflow.effective.errors import OF_EFFECTIVE_MODEL, is_settled, with_errors
from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.result import EffectiveModel
from jaxflow.effective.term_task import smaller_clusters
from jaxflow.effective.unheld import with_unheld_terms
from jaxflow.flows.problem import Problem, problem_of
from jaxflow.geometry.covers import counted_clusters
from jaxflow.geometry.groups import Grouping
from jaxflow.models.base import Model, Populations, first_realization
from jaxflow.models.observed import operator_on
from jaxflow.models.static import check_static
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.grouped import Grouped
from jaxflow.schemes.names import as_scheme, is_auto
from jaxflow.solver.units import in_double_precision
from jaxflow.sums.pipeline import Comparison


def _checked_model(model: object) -> Model:
    checked = check_static(
        model, "A Drive has no effective_model; pass a model that is not driven."
    )
    if not checked.can_be_cut:
        raise ValueError(
            f"model is a {type(model).__name__}, which lists no terms; pass a SpinModel, a "
            "FermionModel, a QuditModel or an XXZChain."
        )
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise ValueError(
            "effective_model needs float64, because the round-off of float32 would pass as terms; "
            "unset JAX_ENABLE_X64."
        )
    return in_double_precision(checked)


def _checked_operators(operators: object, model: Model) -> dict[str, Model]:
    operators = {} if operators is None else operators
    if not (isinstance(operators, Mapping) and all(isinstance(name, str) for name in operators)):
        raise ValueError(
            f"operators is {operators!r:.60}; pass a dictionary from names to lists of terms, such "
            "as {'z': [('z', [0], 1.0)]}."
        )
    return {
        name: in_double_precision(operator_on(model, given, f"operators[{name!r}]"))
        for name, given in operators.items()
    }


def _task(
    problem: Problem,
    comparisons: list[Comparison],
    operators: list[Model],
    kinds: Kinds,
    outside: Populations,
) -> BlockTask:
    """The task, with the terms that H and the ``operators`` can get from the clusters."""
    covers = problem.cover, *(other.problem.cover for other in comparisons)
    examples = [first_realization(model) for model in (problem.model, *operators)]
    spaces = tuple(
        tuple(model.cut(family, outside).basis for model in examples)
        for family in counted_clusters(covers)
    )
    return BlockTask(problem, listed_terms(kinds, covers, spaces), operators, None, kinds, outside)


def effective_model(
    model: Model,
    charges: Int[ArrayLike, "*site state"] | list,
    up_to: int = 0,
    groups: Int[ArrayLike, "group member"] | list | None = None,
    scheme: Scheme | str = "auto",
    operators: Mapping[str, Model | list] | None = None,
    *,
    progress: bool = False,
) -> EffectiveModel:
    """The model of the cheap states alone, to all orders in their coupling to the costly ones.

    Each cluster flows until its configurations with a total charge of at most ``up_to`` are free of
    all other charges. What is left of them is written as terms, and the clusters are added with
    their counts. Equal clusters are solved once, unless ``jit`` or ``grad`` hides that they are
    equal. It works in float64, and can be differentiated.

    Where the blocks of a cluster overlap, the realization is NaN. Outside ``jit`` a warning names
    that cluster, and so it does where the sum over clusters has not settled.

    Args:
        model: A model of spins, fermions or qudits. Leading axes are realizations.
        charges: A whole number for each state of a site, shape (d,), or (N, d) for each site. Each
            site needs a state with the charge 0, and has none below. The state 0 of a spin is up,
            and that of a mode is occupied. A site with fewer than d states takes the first entries.
        up_to: The total charge up to which the result has the levels of ``model``. A site keeps its
            states with at most this charge, in their order, and is dropped if that is only one.
        groups: Rows of sites or modes, each of which counts as one site whose states are in
            ``numpy.kron`` order. The states that a group keeps must have one parity of fermions.
        scheme: ``Exact()``, ``Clusters(size)`` or ``Windows(width)``, which count groups.
            ``"auto"`` is exact where that takes seconds.
        operators: A dictionary from names to Hermitian operators that are rotated along, each as a
            list of (letters, sites, coefficients) or as a model on the sites of ``model``.
        progress: Whether to show a progress bar.

    Returns:
        An ``EffectiveModel``, with ``model``, ``sites``, ``operators`` and ``coefficient``.

    Examples:
        >>> hubbard = jf.random_hubbard(0, 20, disorder=0.0, interaction=20.0)
        >>> pairs = np.arange(40).reshape(20, 2)
        >>> low = jf.effective_model(hubbard, [1, 0, 0, 1], groups=pairs, scheme=jf.Windows(4))
        >>> print(f"J = {4 * low.coefficient('zz', [[9, 10]]).values[0]:.4f}")
        J = 0.1980
    """
    model = _checked_model(model)
    rotated = _checked_operators(operators, model)
    grouping = Grouping.of(groups, model.basis.lattice)
    sites = charged_sites(charges, up_to, grouping, model.basis)
    # A term of an operator counts once only if the clusters take its sites for neighbours.
    bonds = tuple(bond for x in (model, *rotated.values()) for bond in x.graph().bonds)
    graph = grouping.joined_by(bonds)
    remaining = RemainingSites.of(sites, grouping, graph, model.basis)
    if is_auto(scheme):
        scheme = automatic_scheme(model, sites, graph, grouping.lattice_of_groups)
    scheme = as_scheme(scheme)
    if not scheme.inner.is_dense:
        raise ValueError(f"effective_model needs exact clusters, not {scheme}; use Clusters(4).")

    problem = problem_of(model, None, Grouped(scheme, grouping, graph), {"progress": progress})
    comparisons = smaller_clusters(problem)
    outside = neutral_populations(sites, grouping)
    task = _task(problem, comparisons, list(rotated.values()), Kinds(sites, remaining), outside)
    summed = task.sums(comparisons)

    names = ["the model", *(f"operators[{name!r}]" for name in rotated)]
    parts = zip(summed.operators, task.observables, [model, *rotated.values()], names, strict=True)
    H, *others = (
        with_errors(
            with_unheld_terms(sums, operator, problem, name),
            listed.products,
            len(remaining.numbers),
            OF_EFFECTIVE_MODEL,
        )
        for sums, listed, operator, name in parts
    )
    complaints.warn_of_failed_clusters(summed, task.observables[0])
    complaints.warn_of_unsettled_sum(H, remaining.numbers, problem)
    settled = is_settled(summed.status, H)
    terms = {name: judged.terms for name, judged in zip(rotated, others, strict=True)}
    return EffectiveModel(summed.status, settled, scheme, remaining, H.terms, terms)
