"""Models from the operators of other packages, which are read by their attributes alone."""

import cmath
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxflow.geometry.graph import Periodic, Shape, lattice_of
from jaxflow.geometry.lattice import Sites
from jaxflow.models.expansion import round_off, typical_size
from jaxflow.models.terms import FermionModel, SpinModel, TermModel
from jaxflow.support.arguments import integer
from jaxflow.support.errors import warn

M = TypeVar("M", bound=TermModel)

_SIGNS = {"": 1, "i": 1j, "-": -1, "-i": -1j}
_ACTIONS = {0: "-", 1: "+", "X": "x", "Y": "y", "Z": "z"}


class Summand(NamedTuple):
    """One product of operators with its coefficient, in jaxflow's letters and units."""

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


def model_of(kind: type[M], summands: Iterable[Summand], shape: Shape, periodic: Periodic) -> M:
    """The model of class ``kind`` that sums ``summands``, with a term for each word of letters."""
    total: dict[tuple[str, Sites], complex] = {}
    for letters, sites, value in summands:
        total[letters, sites] = total.get((letters, sites), 0) + value
    # Operator algebra leaves imaginary round-off, which would make the flow complex for nothing.
    listed = np.array(list(total.values()), complex)
    scale = np.maximum(typical_size([sites for _, sites in total], listed[None]), np.abs(listed))
    real = np.all(np.abs(listed.imag) <= round_off(listed.dtype) * scale)
    groups: dict[str, dict[Sites, complex]] = {}
    for (letters, sites), value in total.items():
        kept = value.real if real else value
        if kept:
            groups.setdefault(letters, {})[sites] = kept
    terms = []
    for letters, group in (groups or {"": {(): 0.0}}).items():
        values = np.array(list(group.values()))
        terms.append((letters, list(group), values if values.imag.any() else values.real))
    # The operator puts each coefficient on its sites, so the order of a graph's edges is no risk.
    lattice: Any = lattice_of(shape, periodic)
    return kind(lattice, terms)


def _fitting(shape: Shape | None, needed: int, exact: bool) -> Shape:
    """The user's ``shape``, or by default a chain, for an operator on ``needed`` sites.

    The shape may have more sites than the operator, unless ``exact`` is true.
    """
    if shape is None:
        if needed < 2 and exact:
            raise ValueError(f"operator acts on {needed} site; a model needs at least 2.")
        return max(needed, 2)
    n_sites = lattice_of(shape).n_sites
    if n_sites < needed or (exact and n_sites > needed):
        raise ValueError(
            f"shape = {shape!r} has {n_sites} sites, but operator acts on {needed}; pass a shape "
            f"of {'' if exact else 'at least '}that many, or leave it out for a chain."
        )
    return shape


def _is_pauli_string(label: object) -> bool:
    """Whether ``label`` is a string of I, X, Y and Z, which may have a sign, as in ``-iXZ``."""
    return isinstance(label, str) and label.rstrip("IXYZ") in _SIGNS


def _pauli_summand(signed: str, value: object, backwards: bool = False) -> Summand:
    """A Pauli string such as ``-XIZ`` times ``value``. ``backwards`` puts site 0 last."""
    sign = signed.rstrip("IXYZ")
    label = signed.removeprefix(sign)[:: -1 if backwards else 1]
    sites = tuple(site for site, letter in enumerate(label) if letter != "I")
    letters = label.replace("I", "").lower()
    name = f"operator's term {letters!r} on the sites {list(sites)}"
    return Summand(letters, sites, _SIGNS[sign] * coefficient_of(name, value))


def _factor_summand(factors: Sequence[tuple[int, Any]], value: object) -> Summand:
    """A product of pairs (site, action) times ``value``, as OpenFermion and NetKet list it."""
    letters = "".join(_ACTIONS[action] for _, action in factors)
    sites = tuple(int(site) for site, _ in factors)
    return Summand(letters, sites, coefficient_of(f"operator's term {factors}", value))


def from_qiskit(
    operator: object, shape: Shape | None = None, *, periodic: Periodic = False
) -> SpinModel:
    """Convert Qiskit's ``SparsePauliOp``, H = sum_k c_k P_k with Pauli strings P_k, to a model.

    Qubit i becomes site i. Qiskit writes qubit 0 last, so ``"IIZ"`` is Z on site 0. jaxflow makes
    site 0 the most significant bit, and so the model's matrix is
    ``Operator(operator).reverse_qargs().data``.

    Args:
        operator: A Hermitian sum of Pauli strings, with no unbound parameters.
        shape: The number of sites, the sides of a lattice, or a graph. By default it is a chain.
        periodic: Whether distances and windows go round the lattice, for all axes or for each. It
            adds no terms.

    Returns:
        A ``SpinModel`` of one realization, which keeps the constant.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> model = jf.from_qiskit(SparsePauliOp(["IIIZ", "XXII"], [1.5, 0.5]))
        >>> [(term.letters, term.sites.tolist()) for term in model.terms]
        [('z', [[0]]), ('xx', [[2, 3]])]
    """
    listing, n_sites = getattr(operator, "to_list", None), getattr(operator, "num_qubits", None)
    pairs = listing() if callable(listing) and n_sites is not None else None
    if pairs is None or not all(_is_pauli_string(pair[0]) for pair in pairs):
        raise ValueError(
            f"operator must be a SparsePauliOp of Qiskit, got {type(operator).__name__}; convert "
            "it with SparsePauliOp(...) or SparsePauliOp.from_operator."
        )
    n_sites = integer("operator.num_qubits", n_sites, 0)
    summands = [_pauli_summand(label, value, backwards=True) for label, value in pairs]
    return model_of(SpinModel, summands, _fitting(shape, n_sites, exact=True), periodic)


def _from_netket_fermions(operator: Any, shape: Shape | None, periodic: Periodic) -> FermionModel:
    """The model of a ``FermionOperator2nd``, with the modes of each orbital side by side."""
    orbitals, n_modes = operator.hilbert.n_orbitals, operator.hilbert.size
    spins = n_modes // orbitals
    summands = []
    for factors, value in operator.operators.items():
        letters, modes, coefficient = _factor_summand(factors, value)
        sites = tuple(spins * (mode % orbitals) + mode // orbitals for mode in modes)
        summands.append(Summand(letters, sites, coefficient))
    shape = (orbitals, spins) if shape is None and spins > 1 else shape
    return model_of(FermionModel, summands, _fitting(shape, n_modes, exact=True), periodic)


def from_netket(
    operator: object, shape: Shape | None = None, *, periodic: Periodic = False
) -> SpinModel | FermionModel:
    """Convert NetKet's ``PauliStrings`` or ``FermionOperator2nd`` to a model.

    The first letter of a Pauli string acts on site 0, and the model's matrix is
    ``operator.to_dense()``. Fermions with spin get a last axis for it, in NetKet's order of the
    spins, so that a window holds all the modes of its orbitals.

    Args:
        operator: A Hermitian operator. Other spin operators of NetKet become Pauli strings by
            ``to_pauli_strings()``. A constraint on its Hilbert space is not read: pass ``n_up``
            to the flow.
        shape: The number of sites, a graph, or the sides of a lattice with the axis of the
            fermions' spin. By default the sites form a chain.
        periodic: Whether distances and windows go round the lattice, for all axes or for each. It
            adds no terms.

    Returns:
        A ``SpinModel`` or a ``FermionModel`` of one realization, which keeps the constant.

    Warns:
        UserWarning: If the Hilbert space has ``inverted_ordering=True``. A spin that NetKet lists
            as +1 then has Z = -1 in the model.

    Examples:
        >>> import netket as nk
        >>> spins = nk.hilbert.Spin(0.5, 4)
        >>> model = jf.from_netket(nk.operator.PauliStrings(spins, ["ZIII"], [1.5]))
        >>> [(term.letters, term.sites.tolist()) for term in model.terms]
        [('z', [[0]])]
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
    if list(getattr(hilbert, "local_states", ())) == [-1, 1]:
        warn(
            "operator's Hilbert space has inverted_ordering=True, so a spin that NetKet lists as "
            "+1 has Z = -1 in this model. The matrix is NetKet's, but negate its configurations "
            "and its total_sz before you use them here.",
            UserWarning,
        )
    pairs = zip(labels, np.asarray(weights), strict=True)
    summands = [_pauli_summand(str(label), value) for label, value in pairs]
    return model_of(SpinModel, summands, _fitting(shape, n_sites, exact=True), periodic)


def from_openfermion(
    operator: object, shape: Shape | None = None, *, periodic: Periodic = False
) -> SpinModel | FermionModel:
    """Convert OpenFermion's ``QubitOperator`` or ``FermionOperator`` to a model.

    Qubit or mode i becomes site i, so ``"0^ 1"`` is c+_0 c_1.

    Args:
        operator: A Hermitian operator with numbers for coefficients. It need not be normal ordered.
        shape: The number of sites, the sides of a lattice, or a graph. By default it is a chain
            that ends at the highest index in use. A Hubbard chain of N sites has shape (N, 2).
        periodic: Whether distances and windows go round the lattice, for all axes or for each. It
            adds no terms.

    Returns:
        A ``SpinModel`` or a ``FermionModel`` of one realization, which keeps the constant.

    Examples:
        >>> from openfermion import FermionOperator
        >>> model = jf.from_openfermion(FermionOperator("[0^ 1] + [1^ 0]"), 4)
        >>> [(term.letters, term.sites.tolist()) for term in model.terms]
        [('+-', [[0, 1], [1, 0]])]
    """
    terms, actions = getattr(operator, "terms", None), set(getattr(operator, "actions", ()))
    # Bosons have the same two actions as fermions.
    fermionic = actions == {0, 1} and not getattr(operator, "different_indices_commute", True)
    if not isinstance(terms, Mapping) or not (fermionic or (actions and actions <= set("XYZ"))):
        raise ValueError(
            "operator must be a QubitOperator or a FermionOperator of OpenFermion, got "
            f"{type(operator).__name__}; convert other fermion operators with get_fermion_operator."
        )
    summands = [_factor_summand(factors, value) for factors, value in terms.items()]
    needed = 1 + max((site for summand in summands for site in summand.sites), default=0)
    shape = _fitting(shape, needed, exact=False)
    if fermionic:
        return model_of(FermionModel, summands, shape, periodic)
    return model_of(SpinModel, summands, shape, periodic)
