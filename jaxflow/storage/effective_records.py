"""An ``EffectiveModel`` in a file: its sites, and the terms of H and of each operator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.result import EffectiveModel
from jaxflow.effective.terms import TermList
from jaxflow.schemes.names import as_scheme, name_of
from jaxflow.spins.letters import Letters
from jaxflow.spins.operator_basis import OperatorProducts, factors_of
from jaxflow.storage import layout
from jaxflow.storage.files import Arrays, Variables
from jaxflow.storage.model_records import lattice_from, lattice_variables

_OF_TERMS = {
    "values": ("term_values", "term"),
    "errors": ("term_errors", "term"),
    "floor": ("unlisted_error", "site"),
    "round_off": ("round_off",),
    "loss": ("loss",),
}
"""For each array of a ``TermList``, its name in a file and its last dimension."""


def _site_variables(sites: RemainingSites) -> Variables:
    variables = lattice_variables(sites.lattice) | {
        "site_numbers": (("site",), np.array(sites.numbers, np.int32)),
        "site_states": (("site",), np.array(sites.states, np.int32)),
        "fermionic": ((), np.array(sites.fermionic)),
    }
    if sites.inherited is not None:
        matrices = np.array(list(sites.inherited.matrices.values()))
        variables["operator_letters"] = ("letter",), np.array(list(sites.inherited.names))
        variables["operators"] = ("letter", "state_row", "state_column"), matrices
    return variables


def _sites_from(arrays: Arrays) -> RemainingSites:
    inherited = None
    if "operators" in arrays:
        matrices = zip(arrays["operator_letters"].tolist(), arrays["operators"], strict=True)
        inherited = Letters.of(dict(matrices), arrays["operators"].shape[-1])
    numbers, states = (tuple(arrays[name].tolist()) for name in ("site_numbers", "site_states"))
    return RemainingSites(
        numbers, lattice_from(arrays), states, bool(arrays["fermionic"]), inherited
    )


def _term_variables(terms: TermList, batch: tuple[str, ...], prefix: str = "") -> Variables:
    factors = prefix + "term", prefix + "term_factor"
    variables: Variables = {
        prefix + "term_sites": (factors, terms.products.sites),
        prefix + "term_codes": (factors, terms.products.codes),
    }
    for field, (name, *dims) in _OF_TERMS.items():
        last = (prefix + dim if dim == "term" else dim for dim in dims)
        variables[prefix + name] = (*batch, *last), getattr(terms, field)
    return variables


def _terms_from(arrays: Arrays, states: int, prefix: str = "") -> TermList:
    factors = factors_of(arrays[prefix + "term_sites"], arrays[prefix + "term_codes"], states)
    fields: Any = {field: layout.on_device(arrays[prefix + x[0]]) for field, x in _OF_TERMS.items()}
    return TermList(OperatorProducts(factors, states), **fields)


def effective_record(
    result: EffectiveModel, batch: tuple[str, ...]
) -> tuple[Variables, dict[str, object]]:
    """The variables and the attributes of ``result``."""
    variables = _site_variables(result._sites) | _term_variables(result._terms, batch)
    variables |= {"status": (batch, result.status), "settled": (batch, result.settled)}
    for k, terms in enumerate(result._operators.values()):
        variables |= _term_variables(terms, batch, f"rotated_{k}_")
    if result._operators:
        variables["rotated_names"] = ("rotated",), np.array(list(result._operators))
    return variables, {"scheme": name_of(result.scheme)}


def effective_from(attributes: Mapping[str, Any], arrays: Arrays) -> EffectiveModel:
    """The result that ``effective_record`` has described."""
    sites = _sites_from(arrays)
    names = arrays["rotated_names"].tolist() if "rotated_names" in arrays else []
    operators = {
        name: _terms_from(arrays, sites.most_states, f"rotated_{k}_")
        for k, name in enumerate(names)
    }
    status, settled = (layout.on_device(arrays[name]) for name in ("status", "settled"))
    terms = _terms_from(arrays, sites.most_states)
    return EffectiveModel(status, settled, as_scheme(attributes["scheme"]), sites, terms, operators)  # type: ignore[arg-type]
