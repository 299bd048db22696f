"""Any Hamiltonian of sites with any number of states, as a list of terms."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxflow.batches.arrays import AnyArray, constant, namespace, numpy_or_compiled
from jaxflow.geometry.graph import Graph, Periodic, Shape, shape_of
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.expansion import Structure, round_off, tolerance
from jaxflow.models.maps import Map
from jaxflow.models.qudit_expansion import (
    QuditStructure,
    breaking,
    halves_of,
    qudit_expansion,
    restricted,
)
from jaxflow.models.site_operators import checked_operators, checked_states
from jaxflow.models.term_lists import (
    Coefficients,
    Term,
    as_terms,
    as_triples,
    checked_terms,
    describe_terms,
    generic_values,
    samples_of,
)
from jaxflow.models.transition_sums import TransitionModel, TransitionSum
from jaxflow.spins.counting import MOST_STATES
from jaxflow.spins.letters import Letters
from jaxflow.spins.qudit_space import QuditSpace
from jaxflow.spins.transitions import Transitions
from jaxflow.support import tables
from jaxflow.support.arguments import float_dtype, is_traced, unchecked

Matrices = tuple[Inexact[Array, "*batch site state state"], ...]


def _values_of_elements(
    structure: QuditStructure, rows: Inexact[AnyArray, "*batch row"], matrices: Sequence[AnyArray]
) -> Inexact[AnyArray, "*batch value"]:
    """The value of each element of each product, and after those their conjugates."""
    xp, elements = namespace(rows), halves_of(structure).elements
    batch = rows.shape[:-1]
    rows = xp.concatenate([rows, xp.zeros((*batch, 1), rows.dtype)], -1)  # there may be no others
    kind = np.result_type(rows.dtype, np.complex64 if np.iscomplexobj(elements.weight) else bool)
    values = rows[..., elements.row] * elements.weight.astype(kind)
    if matrices:
        flat = [x.reshape(*batch, np.prod(x.shape[-3:])) for x in matrices]
        picked = xp.concatenate([*flat, xp.ones((*batch, 1), rows.dtype)], -1)[..., elements.picks]
        values = values * xp.prod(picked, -1)
    return xp.concatenate([values, values.conj()], -1)


def _exceeds_round_off(
    defect: Map, size: int, values: Inexact[AnyArray, "*batch value"]
) -> Bool[AnyArray, "*batch target"]:
    """Which sums of ``defect`` fail to vanish. A sum with an unknown value, NaN, does not."""
    xp, sizes = namespace(values), abs(values)
    largest = xp.max(xp.nan_to_num(sizes), -1, keepdims=True, initial=0)
    parts = defect._replace(weight=abs(defect.weight)).in_namespace(sizes, size)
    slack = tolerance(values.dtype) * parts + round_off(values.dtype) * largest
    return abs(defect.in_namespace(values, size)) > slack


@numpy_or_compiled
def _transition_values(
    structure: QuditStructure, modulus: int, coefficients: Coefficients, matrices: Matrices
) -> tuple[Array, Array]:
    """The coefficients and the amplitudes. The first are NaN if the sum has become invalid."""
    xp, expansion = namespace(coefficients[0]), qudit_expansion(structure, modulus)
    values = _values_of_elements(structure, xp.concatenate(coefficients, -1), matrices)
    wrong = _exceeds_round_off(expansion.vanishing, expansion.n_vanishing, constant(values))
    diagonal = expansion.to_diagonal(values, len(expansion.diagonal)).real
    spoilt = xp.where(xp.any(wrong, -1, keepdims=True), np.nan, diagonal)
    return spoilt, expansion.to_flipping(values, len(expansion.flipping))


@functools.lru_cache(maxsize=8)
def space_of_qudits(lattice: Lattice, structure: QuditStructure, modulus: int) -> QuditSpace:
    """The space of a model that keeps the sum of its states modulo ``modulus``, or for 0 whole."""
    space = QuditSpace(
        lattice.n_sites,
        qudits=structure.states,
        lattice=lattice,
        flips=(),
        moves=(),
        letters=structure.letters,
        conserving=modulus == 0,
        keeps_parity=modulus == 2,
    )
    return space.with_moves(qudit_expansion(structure, modulus).flipping)


class QuditModel(TransitionModel):
    """Any Hermitian sum of products of matrices, on sites with any number of states.

    The states of a site are the integers from 0 on, and so are the labels of the eigenstates and
    the initial state of ``evolve``. Whether the sum of the states is conserved, or only its parity,
    follows from the terms, and ``n_up`` is that sum. The schemes are ``Exact``, ``Windows`` and
    ``Clusters``. The coefficients and the matrices for each site are the leaves, so a model can be
    batched and differentiated.

    Args:
        shape: N, a tuple whose sites are numbered row by row, or a graph. It adds no terms.
        terms: A list of (letters, sites, coefficients), as for ``SpinModel``. The letters of a site
            that stands twice in a row are multiplied in the order given.
        operators: For each letter a matrix (d, d), or one for each site as (..., N, d, d). Upper
            and lower case differ. See ``boson_operators`` and ``spin_operators``.
        periodic: Whether distances and windows go round the axes of 3 sites or more, or one such
            flag for each axis.
        states: How many of the first states each site keeps, shape (N,); by default all d. Each
            matrix is cut down before it is multiplied.

    Examples:
        >>> terms = [("zz", [[0, 1]], 1.0), ("+-", [[0, 1]], 0.5), ("-+", [[0, 1]], 0.5)]
        >>> pair = jf.QuditModel(2, terms, jf.spin_operators(1))
        >>> np.round(jf.flow(pair, scheme=jf.Exact(), n_up=0).spectrum, 6).tolist()
        [1.0]
        >>> np.round(jf.exact_spectrum(pair, n_up=2), 6).tolist()
        [-2.0, -1.0, 1.0]
    """

    structure: QuditStructure = eqx.field(static=True)
    coefficients: Coefficients
    matrices: Matrices

    def __init__(
        self,
        shape: Shape,
        terms: Iterable[tuple[str, ArrayLike | list, ArrayLike | list]],
        operators: Mapping[str, ArrayLike],
        periodic: Periodic = False,
        states: ArrayLike | Sequence[int] | None = None,
    ) -> None:
        listed = as_triples(terms)
        given = [term[2] for term in listed]
        dtype = float_dtype(*given)
        lattice, rows, coefficients = checked_terms(shape, periodic, listed, lambda _, x: x, dtype)
        shared, varying, side = checked_operators(operators, lattice.n_sites, dtype)
        for k, (letters, _) in enumerate(rows):
            if unknown := [letter for letter in letters if letter not in operators]:
                raise ValueError(
                    f"terms[{k}] ({letters!r}) has the unknown letter {unknown[0]!r}; operators "
                    f"has {' '.join(operators)}."
                )
        self.structure = QuditStructure(
            Structure(rows, fermionic=False),
            Letters.of(shared, side),
            "".join(varying),
            checked_states(states, lattice.n_sites, side),
        )
        shapes = [coefficients[0].shape[:-1], *(x.shape[:-3] for x in varying.values())]
        try:
            batch = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"The leading axes of the coefficients {shapes[0]} and of the operators "
                f"{shapes[1:]} differ; give each the same realizations, or none."
            ) from None
        with jax.ensure_compile_time_eval():
            self.coefficients = tuple(
                jnp.broadcast_to(x, (*batch, x.shape[-1])) for x in coefficients
            )
            each = *batch, lattice.n_sites, side, side
            self.matrices = tuple(jnp.broadcast_to(x, each) for x in varying.values())
        self._check_hermitian()
        self.basis = space_of_qudits(lattice, self.structure, self._conserved_modulus(given))

    def _known_values(
        self, stand_ins: Sequence[object], matrix_stand_in: ArrayLike
    ) -> Inexact[np.ndarray, "sample value"]:
        """The values of the elements in NumPy, with stand-ins for what is traced."""
        rows = samples_of(self.coefficients, stand_ins)
        rows = rows if np.nan_to_num(rows).imag.any() else rows.real
        matrices = [
            np.broadcast_to(np.asarray(matrix_stand_in if is_traced(x) else x), x.shape)
            for x in self.matrices
        ]
        by_sample = [x.reshape(len(rows), *x.shape[-3:]) for x in matrices]
        return _values_of_elements(self.structure, rows, by_sample)

    def _check_hermitian(self) -> None:
        elements, transitions, _, skew = halves_of(self.structure)
        values = self._known_values([np.nan] * len(self.coefficients), np.nan)
        is_wrong = _exceeds_round_off(skew, len(transitions), values).any(0)
        guilty = skew.source[is_wrong[skew.target] & values[:, skew.source].any(0)]
        if guilty.size:
            row = int(elements.row[guilty % len(elements.row)].min())
            raise ValueError(
                f"The sum of terms is not Hermitian: {self.structure.written.name(row)} is not "
                "matched by its adjoint. List both halves of a hopping, with conjugate "
                "coefficients."
            )

    def _conserved_modulus(self, given: list[object]) -> int:
        """0 if the sum of the states is conserved, 2 if only its parity is, and otherwise 1."""
        _, transitions, hermitian, _ = halves_of(self.structure)
        side = self.structure.letters.states
        generic = np.random.default_rng(0).uniform(1, 2, (len(self.states), side, side))
        for modulus in 0, 2:
            if not (chosen := breaking(transitions, modulus)).any():
                return modulus
            values = self._known_values(generic_values(given, self.coefficients), generic)
            if not _exceeds_round_off(restricted(hermitian, chosen), chosen.sum(), values).any():
                return modulus
        return 1

    @property
    def shape(self) -> tuple[int, ...] | Graph:
        """The sides of the lattice, or the ``Graph``, as the constructor takes them."""
        return shape_of(self.basis.lattice)

    @property
    def states(self) -> tuple[int, ...]:
        """The number of states of each site."""
        return self.structure.states

    @property
    def terms(self) -> list[Term]:
        """The terms, as the constructor takes them."""
        return as_terms(self.structure.written.terms, self.coefficients)

    @property
    def operators(self) -> dict[str, AnyArray]:
        """The matrices of the letters, as the constructor takes them."""
        varying = dict(zip(self.structure.varying, self.matrices, strict=True))
        return self.structure.letters.matrices | varying

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.coefficients[0].shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        is_complex = np.iscomplexobj(halves_of(self.structure).elements.weight)
        return jnp.result_type(*self.coefficients, *self.matrices, 1j if is_complex else 1.0)

    def listed_transitions(self) -> tuple[Transitions, Transitions]:
        return qudit_expansion(self.structure, self.basis.modulus)[:2]

    def transitions(self) -> TransitionSum:
        """Where the sum has become invalid under ``jit``, and could not be refused, it is NaN."""
        leaves = self.coefficients, self.matrices
        values = _transition_values(self.structure, self.basis.modulus, *leaves)
        return TransitionSum(*self.listed_transitions(), *values)

    def with_one_more_state(self) -> "QuditModel | None":
        letters, cut_off = self.structure.letters, set(self.basis.cut_off_sites)
        used = {letter for term, _ in self.structure.written.terms for letter in term}
        states = tuple(count + (site in cut_off) for site, count in enumerate(self.states))
        if not used <= set(letters.of_bosons) or max(states) > MOST_STATES:
            return None
        wider = letters.with_states(max(letters.states, *states))
        structure = dataclasses.replace(self.structure, letters=wider, varying="", states=states)
        basis = space_of_qudits(self.basis.lattice, structure, self.basis.modulus)
        fields = {"structure": structure, "coefficients": self.coefficients, "matrices": ()}
        return unchecked(QuditModel, basis=basis, **fields)

    def written_terms(self) -> tuple:
        return self.structure.written.terms

    def describe(self) -> str:
        return (
            f"qudits, {tables.span('states', np.array(self.states))}: {describe_terms(self.terms)}"
        )
