"""Any Hamiltonian of spins 1/2 or of fermions, as a list of terms."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact, Int

from jaxflow.batches.arrays import constant, library
from jaxflow.geometry.graph import (
    Graph,
    Periodic,
    Shape,
    graph_of,
    is_graph,
    lattice_of,
    shape_of,
    sorted_bonds_of,
)
from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.models.expansion import Structure, defects, expansion, offence, round_off, tolerance
from jaxflow.models.products import ProductModel, Products
from jaxflow.spins.catalogue import Catalogue
from jaxflow.spins.space import Space
from jaxflow.support import tables
from jaxflow.support.arguments import finite_array, float_dtype, is_traced
from jaxflow.support.errors import warn


class Term(NamedTuple):
    """One kind of product, on each row of ``sites``."""

    letters: str
    sites: Int[np.ndarray, "row letter"]
    coefficients: Inexact[Array, "*batch row"]


def _check_sites(name: str, letters: str, sites: object, n_sites: int) -> tuple[Sites, ...]:
    if is_traced(sites):
        raise ValueError(f"The sites of {name} cannot be traced; pass a list or a NumPy array.")
    try:
        rows = np.asarray(sites)
    except ValueError:
        rows = np.asarray(None)
    if rows.shape == (0,) or (rows.ndim == 1 and len(letters) == 1):
        rows = rows.reshape(len(rows), len(letters))
    if rows.shape[1:] != (len(letters),) or (rows.size and rows.dtype.kind not in "iu"):
        raise ValueError(
            f"The sites of {name} are {sites!r:.60}; pass rows of {len(letters)} integers, one row "
            f"for each product, such as {[list(range(len(letters)))]}."
        )
    if (outside := np.flatnonzero(np.any((rows < 0) | (rows >= n_sites), -1))).size:
        raise ValueError(
            f"{name} has the sites {rows[outside[0]].tolist()}, but the {n_sites} sites count from "
            f"0 to {n_sites - 1}; on a ring, take them modulo its length."
        )
    return tuple(map(tuple, rows.astype(int).tolist()))


def _warn_of_sorted_bonds(name: str, coefficients: Inexact[Array, "..."]) -> None:
    """For a term on the bonds of a graph that has sorted them, if their order matters."""
    if coefficients.shape[-1:] in ((), (1,)):
        return
    if is_traced(coefficients) or np.any(np.diff(np.asarray(coefficients)) != 0):
        warn(
            f"{name} has a coefficient for each of the graph's bonds, which are sorted, and so are "
            "not in the order in which you listed the edges. If the coefficients follow your list, "
            "give that list as the sites of the term. If they follow the bonds, build the graph "
            "from those, as Graph(graph.bonds, graph.n_sites).",
            UserWarning,
        )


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
        shape = graph_of(shape) if is_graph(shape) else shape
        lattice, listed = lattice_of(shape, periodic), self._as_triples(terms)
        dtype = float_dtype(*(term[2] for term in listed))
        rows, values = [], []
        for k, (letters, sites, given) in enumerate(listed):
            name = f"terms[{k}] ({letters!r})"
            self._check_letters(name, letters)
            rows.append((letters.lower(), _check_sites(name, letters, sites, lattice.n_sites)))
            values.append(
                finite_array(f"The coefficients of {name}", given, dtype, complex_ok=True)
            )
            if values[-1].shape[-1:] not in ((), (1,), (count := len(rows[-1][1]),)):
                raise ValueError(
                    f"The coefficients of {name} have shape {values[-1].shape}, but it has {count} "
                    f"rows of sites; pass a scalar or an array of shape (..., {count})."
                )
            if rows[-1][1] == sorted_bonds_of(shape):
                _warn_of_sorted_bonds(name, values[-1])
        try:
            batch = np.broadcast_shapes(*(x.shape[:-1] for x in values))
        except ValueError:
            shapes = ", ".join(f"terms[{k}] {x.shape}" for k, x in enumerate(values))
            raise ValueError(
                f"The leading axes of the coefficients differ: {shapes}; give each the same "
                "realizations, or none."
            ) from None
        self.structure = Structure(tuple(rows), self.fermionic)
        with jax.ensure_compile_time_eval():
            self.coefficients = tuple(
                jnp.broadcast_to(x, (*batch, len(sites)))
                for x, (_, sites) in zip(values, rows, strict=True)
            )
        conserving = self._check_sum([term[2] for term in listed])
        self.basis = space_of(lattice, self.structure, conserving)

    @staticmethod
    def _as_triples(terms: object) -> list[tuple]:
        listed = list(terms) if isinstance(terms, Iterable) else []
        for k, term in enumerate(listed or [terms]):
            if not (isinstance(term, tuple | list) and len(term) == 3 and isinstance(term[0], str)):
                raise ValueError(
                    f"terms[{k}] is {term!r:.60}; pass a list of (letters, sites, coefficients), "
                    "such as [('z', [[0], [1]], 0.5)]."
                )
        return listed

    @classmethod
    def _check_letters(cls, name: str, letters: str) -> None:
        if unknown := [letter for letter in letters.lower() if letter not in cls.letters]:
            raise ValueError(
                f"{name} has the unknown letter {unknown[0]!r}; a {cls.__name__} takes "
                f"{' '.join(cls.letters)}."
            )
        if cls.fermionic and (letters.count("+") + letters.count("-")) % 2:
            raise ValueError(f"{name} has an odd number of fermions; each term needs an even one.")

    def _samples(self, stand_ins: list[object]) -> Inexact[np.ndarray, "sample row"]:
        """The coefficients in NumPy, with a stand-in for each term whose values are traced."""
        count = max(int(np.prod(self.batch_shape)), 1)
        columns = [
            np.broadcast_to(np.asarray(other if is_traced(x) else x), x.shape)
            for x, other in zip(self.coefficients, stand_ins, strict=True)
        ]
        joined = np.concatenate(columns, -1)
        single = np.finfo(self.coefficients[0].dtype).bits == 32
        return joined.reshape(count, -1).astype(np.complex64 if single else complex)

    def _check_sum(self, given: list[object]) -> bool:
        """Refuse a sum that is not Hermitian, and find whether it conserves n_up."""
        skew, changing = defects(self.structure)
        if found := offence(self.structure, skew, self._samples([np.nan] * len(given))):
            raise ValueError(
                f"The sum of terms is not Hermitian: {self.structure.name(found.row)} is not "
                f"matched by its adjoint, with a defect of {2 * found.size:.2g}. "
                "List both halves of a hopping, with conjugate coefficients."
            )
        # Traced values are known to be equal only if they are one object, as for "xx" with "yy".
        generic = {
            id(x): np.random.default_rng(k).uniform(1, 2, np.shape(values)[-1:])
            for k, (x, values) in enumerate(zip(given, self.coefficients, strict=True))
        }
        stand_ins: list[object] = [
            np.resize(generic[id(x)], values.shape[-1:])
            for x, values in zip(given, self.coefficients, strict=True)
        ]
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
        return [
            Term(letters, np.array(rows, int).reshape(len(rows), len(letters)), values)
            for (letters, rows), values in zip(self.structure.terms, self.coefficients, strict=True)
        ]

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
        spans = [tables.span(letters or "1", x) for letters, _, x in self.terms if x.size]
        shown = ", ".join(spans[:6]) + (f" and {len(spans) - 6} more" if len(spans) > 6 else "")
        return f"{'fermions' if self.fermionic else 'spins'}: {shown}"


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
    letters = operator[0].lower()
    name = f"operator ({letters!r})"
    # For fermions Z stands for 2 n - 1, as it does in the other observables.
    kind: type[TermModel] = FermionModel if basis.fermionic else SpinModel
    kind._check_letters(name, letters.replace("z", "n"))
    rows = _check_sites(name, letters, operator[1], basis.n_sites)
    if not letters or not rows:
        raise ValueError(f"{name} is empty; give at least one letter and one row of sites.")
    return letters, np.array(rows)
