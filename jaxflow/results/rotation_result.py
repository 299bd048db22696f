"""What ``rotate_spins`` returns."""

import equinox as eqx
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.models.base import Model
from jaxflow.results.model_results import ModelResult
from jaxflow.schemes.trust import Trust
from jaxflow.spins.catalogue import Ladder
from jaxflow.support.arguments import is_traced


class RotationResult(ModelResult):
    """The end of ``rotate_spins``, with ``energies``, ``energy`` and ``coupling`` as in a flow.

    Attributes:
        dropped_weight: The I2 of all the terms that truncation removed.
        error_bound: A rigorous bound on the root mean square error of the 2^N sorted levels.
        history: I2_off after each rotation, starting with the chain's.
        angles: theta of each rotation; for a complex term, times its phase.
        removed: The term (z, plus, minus) that each rotation removed, as tuples of sites.

    Examples:
        >>> pair = jf.XXZChain([1.0, -1.0], J=1.5, Jzz=0.0)
        >>> jf.rotate_spins(pair).removed
        (Ladder(z=(), plus=(0,), minus=(1,)),)
    """

    dropped_weight: Float[Array, ""]
    error_bound: Float[Array, ""]
    history: Float[Array, " step"]
    angles: Inexact[Array, " rotation"]
    model: Model
    removed: tuple[Ladder, ...] = eqx.field(static=True)

    @property
    def evaluations(self) -> Int[Array, ""]:
        """The rotations that were made, which are its ``steps``."""
        return self.steps

    @property
    def is_exact(self) -> bool:
        return not self.dropped_weight

    def _limits(self) -> Trust:
        exact = is_traced(self.dropped_weight) or self.is_exact
        return Trust("truncated rotations", self.basis, calibrated=exact)

    def _origin(self) -> tuple[Model, str]:
        return self.model, "rotations"
