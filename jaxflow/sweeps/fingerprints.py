"""A short record of the models at one point of a sweep, by which other models are told apart."""

import hashlib
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxflow.models.base import Model
from jaxflow.schemes.trust import Trust


class Fingerprint(NamedTuple):
    terms: str
    """A digest of the lattice, and of the letters and sites of the terms."""
    numbers: list[float]
    """The norm of the coefficients and two weighted sums. A digest would trip over round-off."""
    eps: float
    """The precision of the models."""
    distance: float | None
    """The longest that the scheme resolves, or None for all. A reader may lack the model's code."""
    calibrated: bool

    def matches(self, other: "Fingerprint") -> bool:
        slack = 100 * self.eps * self.numbers[0]
        same = (self.terms, self.eps) == (other.terms, other.eps)
        return same and np.allclose(self.numbers, other.numbers, rtol=0, atol=slack)


def fingerprint_of(sample: Model, trust: Trust) -> Fingerprint:
    lattice = sample.basis.lattice
    text = repr((lattice.shape, lattice.closed, sample.basis.fermionic, sample.written_terms()))
    if not lattice.has_axes:
        text += repr(lattice.bonds)
    values = np.concatenate([np.ravel(x) for x in jax.tree.leaves(sample)]).astype(complex)
    parts = values.view(float)
    turns = np.arange(1, parts.size + 1)
    numbers = [np.linalg.norm(parts), parts @ np.cos(turns), parts @ np.sin(turns)]
    return Fingerprint(
        hashlib.sha256(text.encode()).hexdigest()[:16],
        [float(x) for x in numbers],
        float(np.finfo(sample.dtype).eps),
        None if trust.distance == math.inf else trust.distance,
        trust.calibrated,
    )
