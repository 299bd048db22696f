"""From the ways in which a user names observables to their objects."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxflow.models.base import Model
from jaxflow.models.observed import is_sum_of_terms, operator_on
from jaxflow.observables.local.base import OBSERVABLES, Observable
from jaxflow.observables.local.expectations import Expectation
from jaxflow.observables.local.term_sums import TermSum
from jaxflow.schemes.base import Scheme
from jaxflow.spins.space import Space

Wanted = str | tuple[str, Any] | Model | list | Observable
"""A name, a name with its sites, an operator (letters, sites), a model, or a list of terms."""
AllWanted = Mapping[str, Wanted] | Sequence[str] | str | Model


def named(observables: AllWanted) -> dict[str, Wanted]:
    """What the user wants, by name. One name, or a list of names, stands for itself."""
    if isinstance(observables, Mapping) and observables:
        return dict(observables)
    if isinstance(observables, Model):
        return {TermSum.name: observables}
    names: Any = [observables] if isinstance(observables, str) else observables
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        raise ValueError(
            f"observables is {observables!r:.60}; pass a name such as 'imbalance', a list of "
            "names, or a dictionary such as {'bonds': ('zz', [[0, 1]])}."
        )
    return {name: name for name in names}


def kind_of(wanted: Wanted, basis: Space) -> type[Observable]:
    """The class of the observable. A pair that starts with no known name is an operator."""
    if isinstance(wanted, Observable):
        return type(wanted)
    if is_sum_of_terms(wanted):
        return TermSum
    is_pair = isinstance(wanted, tuple | list) and len(wanted) == 2
    name = wanted[0] if is_pair else wanted
    if isinstance(name, str) and name.lower() in OBSERVABLES:
        return OBSERVABLES[name.lower()]
    if (
        is_pair
        and isinstance(name, str)
        and (basis.qudits or set(name.lower()) <= set(basis.alphabet))
    ):
        return Expectation
    names = ", ".join(repr(name) for name in sorted(OBSERVABLES) if name != Expectation.name)
    raise ValueError(
        f"An observable is {wanted!r:.60}; pass one of {names}, or an operator (letters, sites) "
        "such as ('zz', [[0, 1]]), or a model, or a list of (letters, sites, coefficients)."
    )


def observable_of(wanted: Wanted, model: Model, scheme: Scheme) -> Observable:
    """The observable, with its sites checked against the model."""
    if isinstance(wanted, Observable):
        return wanted
    if is_sum_of_terms(wanted):
        return TermSum(operator_on(model, wanted, "the observable"))
    assert not isinstance(wanted, Model)
    kind = kind_of(wanted, model.basis)
    if isinstance(wanted, str):
        return kind.standard(model, scheme)
    sites = wanted[1] if wanted[0].lower() in OBSERVABLES else wanted
    return kind.on_sites(sites, model.basis)
