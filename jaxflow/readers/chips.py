"""``Chip``: the parameters of a chip of transmons, as a file gives them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxflow.ensembles.bosons import States, transmon_array
from jaxflow.geometry.graph import Graph
from jaxflow.models.qudits import QuditModel


class Chip(NamedTuple):
    """What ``read_chip`` returns. All frequencies are f = omega / 2 pi, in GHz.

    Examples:
        >>> chip = jf.Chip(("A", "B"), [5.0, 5.1], [-0.3, -0.3], [(0, 1)], [0.003])
        >>> chip.model().states
        (3, 3)
    """

    names: tuple[str, ...]
    """What the file calls each qubit. The sites are numbered in this order."""
    frequencies: Float[np.ndarray, " site"]
    anharmonicities: Float[np.ndarray, " site"]
    pairs: Int[np.ndarray, "bond 2"]
    couplings: Float[np.ndarray, " bond"]
    positions: Float[np.ndarray, "site 2"] | None = None
    known: Bool[np.ndarray, " bond"] | None = None
    """If the file lacks some values, which are then 0, the bonds that have all of theirs."""
    units: str = "GHz"
    """The units in which the file gave its numbers."""

    @property
    def graph(self) -> Graph:
        """The sites and the bonds, with the positions that the file has."""
        return Graph(self.pairs, len(self.names), self.positions)

    def model(self, states: States = 3, rotating_wave: bool = True) -> QuditModel:
        """The ``transmon_array`` with these parameters."""
        parameters = self.frequencies, self.anharmonicities, self.pairs, self.couplings
        return transmon_array(*parameters, states, rotating_wave)
