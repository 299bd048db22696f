"""``EffectiveModel``: what ``effective_model`` and ``lbit_operator`` return."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxflow.batches.arrays import as_array, library, read_out
from jaxflow.effective.as_model import as_model
from jaxflow.effective.coefficients import coefficients_of
from jaxflow.effective.printing import largest_terms
from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.terms import TermList
from jaxflow.models.base import select
from jaxflow.models.qudits import QuditModel
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.observables.statistics import error_sources
from jaxflow.observables.statistics.estimate import Estimate
from jaxflow.schemes.base import Scheme
from jaxflow.solver.status import Status, describe
from jaxflow.sums.presenting import axis_names
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced, nonnegative
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, warn

AnyModel = SpinModel | FermionModel | QuditModel


class EffectiveModel(eqx.Module):
    """An effective Hamiltonian or an l-bit, as a sum of terms with errors.

    ``print`` shows its largest terms. Leading axes are realizations, and ``low[k]`` picks some.

    Attributes:
        status: For each realization, the worst ``Status`` among its clusters. Unless that is
            ``CONVERGED``, all its coefficients are NaN.
        settled: For each realization, whether the sum over clusters has settled: on every site,
            larger clusters should change the terms by less than 5% of the largest interaction.
            For an l-bit it is 15% of its largest term.
        scheme: The scheme that was used, also if ``"auto"`` chose it.

    Examples:
        >>> hubbard = jf.random_hubbard(0, 2, disorder=0.0, interaction=20.0)
        >>> low = jf.effective_model(hubbard, [1, 0, 0, 1], groups=[[0, 1], [2, 3]])
        >>> type(low.model).__name__, low.sites.tolist(), bool(low.settled)
        ('SpinModel', [0, 1], True)
    """

    status: Int[Array, "*batch"]
    settled: Bool[Array, "*batch"]
    scheme: Scheme = eqx.field(static=True)
    _sites: RemainingSites = eqx.field(static=True)
    _terms: TermList
    _operators: dict[str, TermList]

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether the flows of all the clusters of each realization have converged."""
        return read_out(lambda status: status == Status.CONVERGED.value, self.status)

    @property
    def sites(self) -> Int[np.ndarray, " site"]:
        """For each site of ``model``, its number among the sites or groups of the full model."""
        return np.array(self._sites.numbers, int)

    @property
    def loss(self) -> Float[Array, "*batch"]:
        """The sum of the norms of the terms that were dropped. No level has moved by more."""
        return self._terms.loss

    def _as_model(self, terms: TermList) -> AnyModel:
        if not is_traced(self.status) and np.asarray(self.status).any():
            warn(
                f"This model holds NaN where its flows failed: {describe(self.status)}. Pick the "
                "other realizations by low[low.converged].",
                ConvergenceWarning,
            )
        elif not is_traced(self.settled) and not np.asarray(self.settled).all():
            warn(
                f"This model is not reliable, because its sum by {self.scheme} has not settled. "
                "Look at the errors of its coefficients, and use larger clusters.",
                ApproximationWarning,
            )
        return as_model(terms, self._sites)

    @property
    def model(self) -> AnyModel:
        """The terms as a model, with the constant. Sites with two states give a ``SpinModel``."""
        return self._as_model(self._terms)

    @property
    def operators(self) -> dict[str, AnyModel]:
        """Each operator that was rotated along, as a model on the same sites."""
        return {name: self._as_model(terms) for name, terms in self._operators.items()}

    def coefficient(
        self, letters: str, sites: ArrayLike | list, operator: str | None = None
    ) -> Estimate:
        """Tr(P^dagger H) / Tr(P^dagger P) for the product P of ``letters`` on each row of sites.

        A coefficient is ``resolved`` if its error is at most 5% of its value, or only round-off.

        Args:
            letters: Letters of ``model``, such as ``"zz"`` or ``"+-"``. No letters, with the sites
                ``[[]]``, give the constant.
            sites: A row for each product, with a site for each letter, as ``model`` numbers them.
            operator: The name of one of the ``operators``, to read that in place of H.

        Returns:
            An ``Estimate`` of the shape (realizations..., rows).

        Examples:
            >>> hubbard = jf.random_hubbard(0, 2, disorder=0.0, interaction=20.0)
            >>> low = jf.effective_model(hubbard, [1, 0, 0, 1], groups=[[0, 1], [2, 3]])
            >>> print(f"{4 * low.coefficient('zz', [[0, 1]]).values[0]:.5f}")
            0.19804
        """
        if operator is not None and operator not in self._operators:
            raise ValueError(
                f"operator is {operator!r}, but those that were rotated along are "
                f"{list(self._operators)}."
            )
        terms = self._terms if operator is None else self._operators[operator]
        rows, values, errors, is_round_off = coefficients_of(terms, self._sites, letters, sites)
        return Estimate(
            as_array(values, like=terms),
            as_array(errors, like=terms),
            library(values, errors).stack([values, values + errors]),
            {"sites": rows},
            _axes=(*axis_names("realization", self.status.ndim), "row"),
            _own_ranks=(self.status.ndim, 0),
            name="coefficient",
            scheme=self.scheme,
            _remedy="Use larger clusters.",
            _sources=(error_sources.OWN, error_sources.FLOOR),
            _is_round_off=is_round_off,
        )

    def without_small_terms(self, threshold: float) -> Self:
        """This model without the terms whose coefficients are at most ``threshold`` in size.

        A term stays if any realization has it larger. The operators stay as they are. The loss is
        stated as ``loss``, and the error of a coefficient that was dropped covers its size.

        Examples:
            >>> hubbard = jf.random_hubbard(0, 4, disorder=0.0, interaction=20.0)
            >>> low = jf.effective_model(hubbard, [1, 0, 0, 1], groups=np.arange(8).reshape(4, 2))
            >>> print(f"{low.without_small_terms(1e-3).loss:.1e}")
            7.4e-04
        """
        threshold = nonnegative("threshold", threshold)
        if is_traced(self):
            raise ValueError(
                "without_small_terms chooses terms by their values, which jit and grad hide; call "
                "it outside."
            )
        return dataclasses.replace(self, _terms=self._terms.without_small_terms(threshold))

    def __getitem__(self, index: object) -> Self:
        """Some of the realizations."""
        return select(self, self.status.shape, index)

    def _has_values(self) -> bool:
        return not is_traced(self) and eqx.is_array(self.status) and self.status.dtype.kind == "i"

    def __repr__(self) -> str:
        if not self._has_values():
            return eqx.tree_pformat(self)
        terms = f"{len(self._terms.products)} terms on {self._sites.describe()}"
        return f"EffectiveModel({terms}, by {self.scheme}; {describe(self.status)})"

    def __str__(self) -> str:
        if not (self._has_values() and self.status.size):
            return repr(self)
        converged, settled = np.asarray(self.converged), np.asarray(self.settled)
        heading = {
            "model": f"{len(self._terms.products)} terms on {self._sites.describe()}",
            "scheme": str(self.scheme),
            "convergence": f"{describe(self.status)} of {self.status.size}",
        }
        if unsettled := np.sum(converged & ~settled):
            heading["warning"] = f"the sum over clusters has not settled in {unsettled}"
        if np.any(np.asarray(self.loss) > 0):
            heading["dropped"] = f"terms that move no level by over {np.nanmax(self.loss):.2g}"
        if not converged.any():
            return tables.fields(heading)
        first = tuple(np.argwhere(converged)[0].tolist())
        if first:
            heading["shown"] = f"the realization {', '.join(map(str, first))}"
        terms = (self[first] if first else self)._terms
        return f"{tables.fields(heading)}\n{largest_terms(terms, self._sites)}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
