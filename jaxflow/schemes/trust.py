"""How far a scheme can be trusted. The rules are calibrated by ``benchmarks/trust.py``."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.models.base import Regime
from jaxflow.schemes.advice import windows_of
from jaxflow.spins.space import Space
from jaxflow.support.errors import ApproximationWarning, warn, warn_once

QUICK_EXACT = 300
"""The largest sector on which ``Exact`` takes well under a second."""
THERMAL = 1.7
"""Below this disorder there are no local l-bits, and every scheme's far couplings are off."""
_SHORTEST_PROFILE = 5


def horizon(regime: Regime, sites: int) -> float:
    """The time up to which a scheme follows a quench, if it keeps processes on that many sites."""
    disorder = regime.disorder
    if sites < 4:  # a tilt leaves the hopping of a dipole resonant, and that takes four sites
        disorder = min(disorder, max(regime.dipole, math.sqrt(disorder)))
    return max(0.3 * min(disorder, 1e6) ** min(sites, 20), 1) / regime.exchange


def resolved_distance(size: int) -> int:
    """The longest distance at which exact clusters of this size get the typical coupling right."""
    return max(size - 3, min(size - 2, 2), 0)


class Trust(NamedTuple):
    """The distances and the times up to which one result is right, and the warnings beyond."""

    subject: str
    """The method, for messages."""
    basis: Space
    distance: float = math.inf
    """The longest range at which the typical coupling of two Z is within a factor 2."""
    time: float = math.inf
    """The latest at which one realization's dynamics are right to about 0.02."""
    calibrated: bool = True
    """Whether those limits were measured on this kind of model."""
    noise: float = 0.0
    """Couplings below this are round-off."""
    thermal: bool = False
    by_clusters: bool = False
    """Whether the advice names ``Clusters``, as it always does on a graph."""

    def reach(self, order: int | None) -> float:
        """The longest resolved range of couplings with ``order`` Z; one less for more than two."""
        return self.distance - (order is None or order > 2)

    def resolves(
        self,
        distances: Int[np.ndarray, " distance"],
        sizes: Float[Array | np.ndarray, " distance"],
        order: int | None = 2,
    ) -> Bool[Array | np.ndarray, " distance"]:
        """Whether couplings of these typical ``sizes`` are right."""
        return (distances <= self.reach(order)) & (sizes > self.noise)

    def better(self, distance: float = 0) -> str:
        """The advice that names a scheme which resolves ``distance``."""
        if self.basis.largest_sector().size <= QUICK_EXACT:
            return "Use scheme=Exact()."
        if self.by_clusters or not self.basis.lattice.has_axes:
            return "Use scheme=Clusters(8), or the largest clusters that you can afford."
        if len(self.basis.lattice.shape) > 1:
            sides = [3, 3] if min(self.basis.lattice.shape) > 2 else [4, 4]
            box = [*sides, *[1] * (len(self.basis.lattice.shape) - 2)]
            windows = windows_of(self.basis.lattice, box)
            return f"Use {windows}, or the largest box that you can afford."
        if self.thermal:
            return "The disorder is too weak for local l-bits; use scheme=Exact() on fewer sites."
        width = max(8, int(distance) + 3, 0 if distance else int(min(self.distance, 99)) + 5)
        if width > 12:
            return "Use scheme=Windows(8) up to distance 5, and each site more for one further."
        if width >= self.basis.n_sites:
            return "Use scheme=Exact()."
        return f"Use scheme=Windows({width})."

    def remedy(
        self, distances: Int[np.ndarray, " distance"], resolved: Bool[np.ndarray, " distance"]
    ) -> str:
        """Why too few of ``distances`` are ``resolved``."""
        if np.any(~resolved & (distances <= self.distance)):
            return "The others are at the level of round-off, as without interaction or in float32."
        return "Take more sites." if self.distance == math.inf else self.better()

    def _warn_if_uncalibrated(self) -> None:
        if not self.calibrated:
            warn_once(
                f"The distances and times that {self.subject} resolves are not calibrated for this "
                "model, only for XXZ chains. Check the number that you need with "
                "estimate_error(result, observable), where observable is a function of a result.",
                ApproximationWarning,
            )

    def warn_of_distance(self, distance: int, order: int | None = 2) -> None:
        if distance > (reach := self.reach(order)):
            more = "" if reach == self.distance else " of more than two Z"
            warn(
                f"{self.subject} resolves l-bit couplings{more} up to distance {max(reach, 0):g}, "
                f"and those at distance {distance} are wrong; the error grows fast with distance. "
                + self.better(distance + (reach < self.distance)),
                ApproximationWarning,
            )
        self._warn_if_uncalibrated()

    def warn_of_profiles(self, in_windows: bool = False) -> None:
        if self.distance < min(_SHORTEST_PROFILE, self.basis.n_sites - 1):
            warn(
                f"{self.subject} resolves the l-bits up to distance {self.distance:g}, so their "
                "tails and their length are wrong, however well they fit; their overlap is less "
                f"affected. {self.better(_SHORTEST_PROFILE)}",
                ApproximationWarning,
            )
        elif in_windows:
            warn(
                f"{self.subject} fits the length of an l-bit inside one window, where it comes out "
                "too short, so that length is not resolved. Its overlap is right; for the length "
                "use scheme=Exact() on up to 10 sites.",
                ApproximationWarning,
            )
        self._warn_if_uncalibrated()

    def warn_of_eigenstates(self) -> None:
        warn(
            f"{self.subject} misses the longer resonances, so its eigenstates look too localized, "
            f"as with_error=True shows. {self.better(_SHORTEST_PROFILE)}",
            ApproximationWarning,
        )

    def warn_of_time(self, time: float) -> None:
        if time > self.time:
            warn(
                f"{self.subject} follows these dynamics up to about t = {self.time:.2g}, and the "
                f"times reach {time:.3g}; later, single curves are wrong, and averages look too "
                f"localized. {self.better(_SHORTEST_PROFILE)}",
                ApproximationWarning,
            )
        self._warn_if_uncalibrated()
