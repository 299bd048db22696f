"""Models from the operators of other packages, which are read by their attributes alone."""

import cmath
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.models.expansion import round_off, typical_size
from jaxflow.models.terms import FermionModel, SpinModel, TermModel
from jaxflow.support.arguments import integer

Shape = int | tuple[int, ...]
Periodic = bool | tuple[bool, ...]
M = TypeVar("M", bound=TermModel)

_SIGNS = {"": 1, "i": 1j, "-": -1, "-i": -1j}


class Row(NamedTuple):
    """One product of operators, in jaxflow's letters and units."""

    letters: str
    sites: Sites
    coefficient: complex


def coefficient_of(name: str, value: object) -> complex:
    """``value`` as a plain finite number. ``name`` says which term it belongs to."""
    try:
        number = None if isinstance(value, str) else complex(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, RuntimeError):
        number = None
    if number is None or not cmath.isfinite(number):
        raise ValueError(
            f"{name} has the coefficient {value!r:.60}; pass a finite number. Give symbols their "
            "values first, and for batches or gradients build a SpinModel or a FermionModel."
        )
    return number


def model_of(kind: type[M], rows: Iterable[Row], shape: Shape, periodic: Periodic) -> M:
    """The sum of ``rows``, with one term for each string of letters."""
    total: dict[tuple[str, Sites], complex] = {}
    for letters, sites, value in rows:
        total[letters, sites] = total.get((letters, sites), 0) + value
    # Operator algebra leaves imaginary round-off, which would make the flow complex for nothing.
    listed = np.array(list(total.values()), complex)
    scale = np.maximum(typical_size([sites for _, sites in total], listed[None]), np.abs(listed))
    real = np.all(np.abs(listed.imag) <= round_off(listed.dtype) * scale)
    groups: dict[str, dict[Sites, complex]] = {}
    for (letters, sites), value in total.items():
        if kept := value.real if real else value:
            groups.setdefault(letters, {})[sites] = kept
    terms = []
    for letters, group in (groups or {"": {(): 0.0}}).items():
        values = np.array(list(group.values()))
        terms.append((letters, list(group), values if values.imag.any() else values.real))
    return kind(shape, terms, periodic=periodic)


def _fitting(shape: Shape | None, needed: int, exact: bool) -> Shape:
    """The user's ``shape``, or a chain, for an operator that acts on ``needed`` sites."""
    if shape is None:
        if needed < 2 and exact:
            raise ValueError(f"operator acts on {needed} site; a model needs at least 2.")
        return max(needed, 2)
    n_sites = Lattice.of(shape).n_sites
    if n_sites < needed or (exact and n_sites > needed):
        raise ValueError(
            f"shape = {shape!r} has {n_sites} sites, but operator acts on {needed}; pass a shape "
            f"of {'' if exact else 'at least '}that many, or leave it out for a chain."
        )
    return shape


def _is_pauli_string(label: object) -> bool:
    """It may begin with a sign, as in ``-iXZ``."""
    return isinstance(label, str) and label.rstrip("IXYZ") in _SIGNS


def _from_strings(
    pairs: Iterable[tuple[str, object]],
    n_sites: int,
    shape: Shape | None,
    periodic: Periodic,
    backwards: bool = False,
) -> SpinModel:
    """From strings such as XIZ with their coefficients. ``backwards`` puts site 0 last."""
    rows = []
    for signed, value in pairs:
        sign = signed.rstrip("IXYZ")
        label = signed.removeprefix(sign)[:: -1 if backwards else 1]
        sites = tuple(site for site, letter in enumerate(label) if letter != "I")
        letters = label.replace("I", "").lower()
        name = f"operator's term {letters!r} on the sites {list(sites)}"
        rows.append(Row(letters, sites, _SIGNS[sign] * coefficient_of(name, value)))
    return model_of(SpinModel, rows, _fitting(shape, n_sites, exact=True), periodic)


def from_qiskit(
    operator: object, shape: Shape | None = None, *, periodic: Periodic = False
) -> SpinModel:
    """The model of a Qiskit ``SparsePauliOp``. Qubit i becomes site i.

    Qiskit writes qubit 0 last, so ``"IIZ"`` is Z on site 0. jaxflow makes site 0 the most
    significant bit, and so the model's matrix is ``Operator(operator).reverse_qargs().data``.

    Args:
        operator: A Hermitian sum of Pauli strings, with no unbound parameters.
        shape: As in ``SpinModel``; by default a chain of all the qubits.
        periodic: As in ``SpinModel``. It adds no terms.
    """
    listing, n_sites = getattr(operator, "to_list", None), getattr(operator, "num_qubits", None)
    pairs = listing() if callable(listing) and n_sites is not None else None
    if pairs is None or not all(_is_pauli_string(pair[0]) for pair in pairs):
        raise ValueError(
            f"operator must be a SparsePauliOp of Qiskit, got {type(operator).__name__}; convert "
            "it with SparsePauliOp(...) or SparsePauliOp.from_operator."
        )
    n_sites = integer("operator.num_qubits", n_sites, 0)
    return _from_strings(pairs, n_sites, shape, periodic, backwards=True)


def _from_netket_fermions(operator: Any, shape: Shape | None, periodic: Periodic) -> FermionModel:
    orbitals, n_modes = operator.hilbert.n_orbitals, operator.hilbert.size
    spins = n_modes // orbitals
    rows = [
        Row(
            "".join("-+"[action] for _, action in factors),
            tuple(int(spins * (mode % orbitals) + mode // orbitals) for mode, _ in factors),
            coefficient_of(f"operator's term {factors}", value),
        )
        for factors, value in operator.operators.items()
    ]
    shape = (orbitals, spins) if shape is None and spins > 1 else shape
    return model_of(FermionModel, rows, _fitting(shape, n_modes, exact=True), periodic)


def from_netket(
    operator: object, shape: Shape | None = None, *, periodic: Periodic = False
) -> SpinModel | FermionModel:
    """The model of NetKet's ``PauliStrings`` or ``FermionOperator2nd``.

    The first letter of a string is on site 0. Fermions with spin get a last axis for it, in
    NetKet's order of the spins, so that a window holds all the modes of its orbitals.

    Args:
        operator: A Hermitian operator. Other spin operators of NetKet become Pauli strings by
            ``to_pauli_strings()``. A constraint on its Hilbert space is not read: pass ``n_up``
            to the flow.
        shape: As in ``SpinModel``, with the axis of the spin; by default a chain of all the sites.
        periodic: As in ``SpinModel``. It adds no terms.
    """
    labels, weights = getattr(operator, "operators", ()), getattr(operator, "weights", None)
    hilbert = getattr(operator, "hilbert", None)
    if hasattr(hilbert, "n_orbitals") and "Pauli" not in type(operator).__name__:
        if not isinstance(labels, Mapping):
            raise ValueError(
                f"operator must be a FermionOperator2nd of NetKet, got {type(operator).__name__}; "
                "convert it with to_fermionoperator2nd(), or list its terms in a FermionModel."
            )
        return _from_netket_fermions(operator, shape, periodic)
    n_sites = getattr(hilbert, "size", None)
    if weights is None or n_sites is None or not all(map(_is_pauli_string, labels)):
        raise ValueError(
            f"operator must be PauliStrings of NetKet, got {type(operator).__name__}; convert a "
            "LocalOperator with to_pauli_strings(), and an Ising with to_local_operator() first."
        )
    pairs = zip(map(str, labels), np.asarray(weights), strict=True)
    return _from_strings(pairs, n_sites, shape, periodic)


def from_openfermion(
    operator: object, shape: Shape | None = None, *, periodic: Periodic = False
) -> SpinModel | FermionModel:
    """The model of OpenFermion's ``QubitOperator`` or ``FermionOperator``.

    It is a ``SpinModel`` or a ``FermionModel``, and qubit or mode i becomes site i.

    Args:
        operator: A Hermitian operator with numbers for coefficients. It need not be normal ordered.
        shape: As in ``SpinModel``; by default a chain that ends at the highest index in use. A
            Hubbard chain of N sites has the shape (N, 2).
        periodic: As in ``SpinModel``. It adds no terms.
    """
    terms, actions = getattr(operator, "terms", None), set(getattr(operator, "actions", ()))
    # Bosons have the same two actions as fermions.
    fermionic = actions == {0, 1} and not getattr(operator, "different_indices_commute", True)
    if not isinstance(terms, Mapping) or not (fermionic or (actions and actions <= set("XYZ"))):
        raise ValueError(
            "operator must be a QubitOperator or a FermionOperator of OpenFermion, got "
            f"{type(operator).__name__}; convert other fermion operators with get_fermion_operator."
        )
    rows = [
        Row(
            "".join("-+"[action] if fermionic else action.lower() for _, action in factors),
            tuple(int(site) for site, _ in factors),
            coefficient_of(f"operator's term {factors}", value),
        )
        for factors, value in terms.items()
    ]
    needed = 1 + max((site for row in rows for site in row.sites), default=0)
    shape = _fitting(shape, needed, exact=False)
    if fermionic:
        return model_of(FermionModel, rows, shape, periodic)
    return model_of(SpinModel, rows, shape, periodic)
