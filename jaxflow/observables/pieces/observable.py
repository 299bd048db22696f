"""``Observable``: the one declaration from which the function, the sweep and the error follow."""

import abc
import enum
import math
from typing import ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxflow.geometry.boxes import Boxes
from jaxflow.models.states import Start
from jaxflow.observables.pieces.piece import Piece
from jaxflow.spins.space import Space


class Need(enum.Enum):
    """What an observable needs of each piece."""

    STATES = enum.auto()
    """The state at each time after a quench."""
    LEVELS = enum.auto()
    """All the levels and the rotation U, as at infinite temperature."""


class Group(NamedTuple):
    """Boxes that are measured alike, and where their values belong."""

    places: Int[np.ndarray, "place member"]
    """The sites of each value, numbered within a box."""
    box: Int[np.ndarray, " entry"]
    place: Int[np.ndarray, " entry"]
    number: Int[np.ndarray, " entry"]
    """For each entry, the value ``place`` of ``box`` adds to this number of the observable."""


class Setting(NamedTuple):
    """Where a sweep or the command measures."""

    basis: Space
    boxes: Boxes
    operator: str | None = None
    """The letters that the user gave, for the observables that take them."""
    rows: list[list[int]] | None = None
    """The sites of those letters, if a sweep has fixed them."""


OBSERVABLES: dict[str, type["Observable"]] = {}
"""By the names that ``--store`` and ``--observable`` take."""


class Observable(abc.ABC):
    """A list of numbers at each time, each of which any piece that holds its sites can give.

    A subclass sets ``name`` and writes ``on_piece``. By default it has one number for each site.

    Args:
        sites: Those of each number, along the last axis. The other axes shape the values.
    """

    name: ClassVar[str]
    axes: ClassVar[tuple[str, ...]] = ("site",)
    """The names of the axes after that of time, as a sweep stores them."""
    further_variables: ClassVar[tuple[str, ...]] = ()
    """What ``summaries`` gives besides the variable ``name``."""
    needs: ClassVar[Need] = Need.STATES
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """One sample's sum over windows is cut off at these."""
    beyond_windows: ClassVar[float | None] = 0.0
    """The value of a number whose sites fit in no window, or None to refuse such a number."""
    has_infinite_time: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            OBSERVABLES[cls.name] = cls

    def __init__(self, sites: Int[np.ndarray, "*shape member"]) -> None:
        self.shape = sites.shape[:-1]
        self.sites = sites.reshape(-1, sites.shape[-1])

    @classmethod
    def standard(cls, setting: Setting) -> Self:
        """The one that a sweep stores and the command prints."""
        return cls(np.arange(setting.basis.n_sites)[:, None])

    @property
    def key(self) -> tuple:
        """Observables with equal keys give the same values."""
        return type(self), self.sites.shape, self.sites.tobytes()

    @staticmethod
    @abc.abstractmethod
    def on_piece(piece: Piece, tables: PyTree) -> Float[Array, "time place"]:
        """The values on one piece of one realization. It is compiled."""

    def tables(self, basis: Space, places: Int[np.ndarray, "place member"]) -> PyTree:
        """The NumPy arrays that ``on_piece`` gets. By default they are the sites of its values."""
        return places

    def groups(self, boxes: Boxes) -> list[Group]:
        """Which boxes give which numbers. By default each gives all those whose sites it holds."""
        box, number, sites = boxes.holding(self.sites)
        places, place = np.unique(sites, axis=0, return_inverse=True)
        return [Group(places, box, place.ravel(), number)]

    def shares(self, start: Start) -> Float[Array, "realization number"] | None:
        """The weights with which the numbers add up to a single one, if they do."""
        return None

    def cause(self, values: Float[np.ndarray, " unresolved"], boxes: Boxes) -> str:
        """Why windows do not resolve these values, for the warning."""
        return "the windows miss longer processes and fall out of phase"

    def summaries(self, values: Float[np.ndarray, "..."], boxes: Boxes) -> list[np.ndarray]:
        """What is kept of the values of the ``standard`` observable, variable by variable."""
        return [values]
