"""Any Hamiltonian of spins 1/2 or of fermions, as a list of terms."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact, Int

from jaxflow.batches.arrays import constant, library
from jaxflow.geometry.graph import Graph, Periodic, Shape, shape_of
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.expansion import Structure, defects, expansion, offence, round_off, tolerance
from jaxflow.models.products import ProductModel, Products
from jaxflow.models.term_lists import (
    Term,
    as_terms,
    as_triples,
    check_rows,
    checked_terms,
    describe_terms,
    generic_values,
    samples_of,
)
from jaxflow.spins.catalogue import Catalogue
from jaxflow.spins.space import Space
from jaxflow.support.arguments import float_dtype, is_traced


class TermModel(ProductModel):
    """What ``SpinModel`` and ``FermionModel`` share."""

    letters: ClassVar[str]
    fermionic: ClassVar[bool]

    structure: Structure = eqx.field(static=True)
    coefficients: tuple[Inexact[Array, "*batch _row"], ...]

    def __init__(
        self,
        shape: Shape,
        terms: Iterable[tuple[str, ArrayLike | list, ArrayLike | list]],
        *,
        periodic: Periodic = False,
    ) -> None:
        listed = as_triples(terms)
        dtype = float_dtype(*(term[2] for term in listed))
        lattice, rows, self.coefficients = checked_terms(
            shape, periodic, listed, self._check_letters, dtype
        )
        self.structure = Structure(rows, self.fermionic)
        conserving = self._check_sum([term[2] for term in listed])
        self.basis = space_of(lattice, self.structure, conserving)

    @classmethod
    def _check_letters(cls, name: str, letters: str) -> str:
        """The user's ``letters`` in lower case."""
        if unknown := [letter for letter in letters.lower() if letter not in cls.letters]:
            raise ValueError(
                f"{name} has the unknown letter {unknown[0]!r}; a {cls.__name__} takes "
                f"{' '.join(cls.letters)}."
            )
        if cls.fermionic and (letters.count("+") + letters.count("-")) % 2:
            raise ValueError(f"{name} has an odd number of fermions; each term needs an even one.")
        return letters.lower()

    def _samples(self, stand_ins: Sequence[object]) -> Inexact[np.ndarray, "sample row"]:
        return samples_of(self.coefficients, stand_ins)

    def _check_sum(self, given: list[object]) -> bool:
        """Refuse a sum that is not Hermitian, and find whether it conserves n_up."""
        skew, changing = defects(self.structure)
        if found := offence(self.structure, skew, self._samples([np.nan] * len(given))):
            raise ValueError(
                f"The sum of terms is not Hermitian: {self.structure.name(found.row)} is not "
                f"matched by its adjoint, with a defect of {2 * found.size:.2g}. "
                "List both halves of a hopping, with conjugate coefficients."
            )
        stand_ins = generic_values(given, self.coefficients)
        return offence(self.structure, changing, self._samples(stand_ins)) is None

    @property
    def shape(self) -> tuple[int, ...] | Graph:
        """The sides of the lattice, or the ``Graph``, as the constructor takes them."""
        return shape_of(self.basis.lattice)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.coefficients[0].shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        weights = expansion(self.structure, self.basis.conserving).off_diagonal.weight
        return jnp.result_type(*self.coefficients, 1j if np.iscomplexobj(weights) else 1.0)

    @property
    def terms(self) -> list[Term]:
        """The terms, as the constructor takes them."""
        return as_terms(self.structure.terms, self.coefficients)

    def sector(self, n_up: object) -> Space:
        if n_up is not None and not self.basis.conserving:
            changing = defects(self.structure)[1]
            found = offence(self.structure, changing, self._samples([1.0] * len(self.coefficients)))
            row = found.row if found else int(changing.source.min()) % len(self.structure.sized)
            size = f", by a defect of {found.size:.2g}" if found and not is_traced(self) else ""
            hint = " Traced 'xx' and 'yy' cancel only if they share one array of coefficients."
            raise ValueError(
                f"n_up = {n_up}, but {self.structure.name(row)} does not conserve it{size}; "
                f"leave n_up out.{hint if is_traced(self) and not self.fermionic else ''}"
            )
        return super().sector(n_up)

    def listed_terms(self) -> Catalogue:
        return expansion(self.structure, self.basis.conserving).catalogue

    def products(self) -> Products:
        """Where the sum has become invalid under ``jit``, and could not be refused, it is NaN."""
        catalogue, diagonal, off, vanishing, size = expansion(self.structure, self.basis.conserving)
        xp = library(self)
        values = xp.concatenate(self.coefficients, -1)
        values = xp.concatenate([values, values.conj()], -1)
        fixed = constant(values)
        bound = vanishing._replace(weight=abs(vanishing.weight))
        largest = xp.max(
            abs(fixed) * np.tile(self.structure.sized, 2), -1, keepdims=True, initial=0
        )
        slack = (
            tolerance(values.dtype) * bound(abs(fixed), size) + round_off(values.dtype) * largest
        )
        wrong = xp.abs(vanishing(fixed, size)) > slack
        coefficients = diagonal(values, len(catalogue.products)).real
        spoilt = xp.where(xp.any(wrong, -1, keepdims=True), np.nan, coefficients)
        return Products(catalogue, spoilt, off(values, len(catalogue.ladders)))

    def written_terms(self) -> tuple:
        return self.structure.terms

    def describe(self) -> str:
        return f"{'fermions' if self.fermionic else 'spins'}: {describe_terms(self.terms)}"


def space_of(lattice: Lattice, structure: Structure, conserving: bool) -> Space:
    return Space(
        lattice.n_sites,
        lattice=lattice,
        flips=expansion(structure, conserving).catalogue.flips,
        conserving=conserving,
        fermionic=structure.fermionic,
    )


class SpinModel(TermModel):
    """Any Hermitian sum of products of spin-1/2 operators.

    The structure is static and the coefficients are the leaves, so a model can be batched and
    differentiated. Whether it conserves ``n_up`` follows from the terms. Repeated terms are added,
    and letters on one site are multiplied in the order given.

    Args:
        shape: N, a tuple whose sites are numbered row by row, a ``Graph``, or any graph that
            ``Graph`` takes. It gives distances and windows, and adds no terms.
        terms: A list of (letters, sites, coefficients). The letters are the Pauli matrices
            ``x y z``, ``+ -`` for (X +- iY) / 2, and ``n`` for (1 + Z) / 2. ``sites`` has a row for
            each product and a column for each letter. ``coefficients`` is a scalar or has shape
            (..., rows), real or complex; leading axes are realizations. No letters, with sites
            ``[[]]``, is a constant.
        periodic: Whether distances and windows go round the axes of 3 sites or more, or one such
            flag for each axis. It adds no terms.

    Examples:
        >>> model = jf.SpinModel(2, [("z", [0, 1], [1.0, 2.0]), ("xx", [[0, 1]], 0.5)])
        >>> model.to_matrix()[0].tolist()
        [3.0, 0.0, 0.0, 0.5]
    """

    letters: ClassVar[str] = "xyz+-n"
    fermionic: ClassVar[bool] = False


class FermionModel(TermModel):
    """Any Hermitian sum of products of fermion operators, with an even number of them in each.

    An occupied mode is an up spin, so Z means 2 n - 1 and ``n_up`` is the number of particles. A
    configuration is the state with its creation operators in the order of the sites.

    Args:
        shape: N, a tuple whose sites are numbered row by row, or a graph. It adds no terms.
        terms: A list of (letters, sites, coefficients). The letters are ``+`` for c^dagger, ``-``
            for c and ``n`` for their product. ``sites`` has a row for each product and a column
            for each letter. ``coefficients`` is a scalar or has shape (..., rows), where leading
            axes are realizations. List both halves of a hopping.
        periodic: Whether distances and windows go round the axes of 3 sites or more, or one such
            flag for each axis.

    Examples:
        >>> model = jf.FermionModel(2, [("n", [0], 2.0), ("+-", [[0, 1], [1, 0]], -1.0)])
        >>> model.to_matrix(n_up=1).tolist()
        [[2.0, -1.0], [-1.0, 0.0]]
    """

    letters: ClassVar[str] = "+-n"
    fermionic: ClassVar[bool] = True


def check_operator(operator: object, basis: Space) -> tuple[str, Int[np.ndarray, "row letter"]]:
    """The letters and the rows of sites of the user's ``operator``, a term with no coefficient."""
    if not (
        isinstance(operator, tuple | list) and len(operator) == 2 and isinstance(operator[0], str)
    ):
        raise ValueError(
            f"operator is {operator!r:.60}; pass (letters, sites), such as ('zz', [[0, 1]])."
        )
    letters = operator[0] if basis.qudits else operator[0].lower()
    name = f"operator ({letters!r})"
    if not basis.qudits:
        # For fermions Z stands for 2 n - 1, as it does in the other observables.
        kind: type[TermModel] = FermionModel if basis.fermionic else SpinModel
        kind._check_letters(name, letters.replace("z", "n"))
    elif unknown := [letter for letter in letters if letter not in basis.alphabet]:
        raise ValueError(
            f"{name} has the letter {unknown[0]!r}, but this QuditModel can measure only the "
            f"letters that are one known matrix for all sites: {' '.join(basis.alphabet) or 'none'}"
            ". Add the matrix that you want to measure to its operators."
        )
    rows = check_rows(name, letters, operator[1], basis.n_sites)
    if not letters or not rows:
        raise ValueError(f"{name} is empty; give at least one letter and one row of sites.")
    return letters, np.array(rows)
