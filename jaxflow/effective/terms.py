"""``TermList``: an operator as a sum of products, each with its coefficient and its error."""

import dataclasses
from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxflow.batches.arrays import as_array, library
from jaxflow.geometry.covers import Rows
from jaxflow.spins.operator_basis import OperatorProducts, pauli_shares


class TermList(eqx.Module):
    """The sum of ``values`` times ``products``, with the adjoint of each that is not Hermitian.

    Leading axes are realizations. One that failed is NaN.
    """

    products: OperatorProducts = eqx.field(static=True)
    values: Inexact[Array, "*batch term"]
    errors: Float[Array, "*batch term"]
    floor: Float[Array, "*batch site"]
    """The error of a Pauli term that is not listed, on each site."""
    round_off: Float[Array, "*batch"]
    """The part of each error that comes from the precision of the flows."""
    loss: Float[Array, "*batch"]
    """The sum of the norms of the terms that the user has dropped."""

    def floor_on(self, sites: Rows) -> Float[Array, "*batch row"]:
        """The error of a Pauli term on each row of ``sites``, if it is not listed."""
        xp = library(self)
        with_filling = xp.concatenate([self.floor, xp.asarray(self.round_off)[..., None]], -1)
        return with_filling[..., sites].max(-1)

    def without_small_terms(self, threshold: float) -> Self:
        """The constant, and the terms that are above ``threshold`` in any realization."""
        values, errors = np.asarray(self.values), np.asarray(self.errors)
        is_kept = np.any(abs(values) > threshold, tuple(range(values.ndim - 1)))
        is_kept[0] = True
        dropped = abs(values[..., ~is_kept])
        shares = pauli_shares(self.products.codes[~is_kept], self.products.states)
        unlisted = np.max(shares * (dropped + errors[..., ~is_kept]), -1, initial=0, keepdims=True)
        changed = {
            "values": values[..., is_kept],
            "errors": errors[..., is_kept],
            "floor": np.maximum(np.asarray(self.floor), unlisted),
            "loss": np.asarray(self.loss) + dropped.sum(-1),
        }
        arrays = {name: as_array(array, like=self) for name, array in changed.items()}
        return dataclasses.replace(self, products=self.products[is_kept], **arrays)
