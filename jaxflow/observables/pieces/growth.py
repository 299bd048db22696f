"""Windows that grow where they need to, on chains and ladders.

A window's weight is what it adds beyond the narrower windows inside it. While that is above the
tolerance, the window is widened by one site to either side. The value is the sum of the weights of
all windows, and the weights of the outermost ones show its error.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxflow.batches.arrays import add_at, take_or_zero
from jaxflow.geometry.boxes import Boxes
from jaxflow.observables.pieces import sums

Family = dict[int, Bool[np.ndarray, "realization window"]]
"""For each width, which windows belong. With a window, so do all those inside it."""


class Growth(NamedTuple):
    """What the user asked for."""

    tolerance: float
    widest: int
    """In sites."""


class Grown(NamedTuple):
    readings: dict[Boxes, list[sums.Reading]]
    sums: list[sums.Sum]
    """That of all the windows, and that without one and two outermost layers."""
    unfinished: Bool[np.ndarray, "realization site"]
    """The sites of the widest windows whose weight is still above the tolerance."""


def axis_of(boxes: Boxes) -> int:
    """The one axis along which there are several windows."""
    axes = boxes.cut_axes
    if len(axes) > 1:
        raise ValueError(
            f"tolerance needs a chain or a ladder, but windows of {boxes.sides} lie side by side "
            f"along {len(axes)} axes of {boxes.lattice.shape}; let them span all axes but one."
        )
    return axes[0]


class _Windows:
    """The windows of every width along one axis, with the values that they have given so far."""

    def __init__(self, task: sums.Task, first: Boxes, widest: int) -> None:
        self.task = task
        axis = axis_of(first)
        length = first.lattice.shape[axis]
        self.ring = first.lattice.closed[axis]
        self.first = first.sides[axis]
        rung = first.lattice.n_sites // length
        self.last = max(min(math.ceil(widest / rung), length - self.ring), self.first)
        along = np.eye(len(first.sides), dtype=int)[axis]
        widths = range(max(self.first - 2, 1), self.last + 1)
        self.boxes = {w: first.shorter((self.first - w) * along) for w in widths}
        self.readings: dict[Boxes, list[sums.Reading]] = {x: [] for x in self.boxes.values()}
        self.known = self.family(0)

    def family(self, width: int) -> Family:
        """All the windows up to that width."""
        count = self.task.model.batch_shape[0]
        return {w: np.full((count, len(x.sites)), w <= width) for w, x in self.boxes.items()}

    def shifted(self, family: Family, width: int, by: int, onto: int) -> Bool[np.ndarray, "..."]:
        """For each window of the width ``onto``, whether the one ``by`` places further belongs."""
        places = np.arange(len(self.boxes[onto].sites)) + by
        if width not in family:
            return np.zeros_like(self.known[onto])
        count = family[width].shape[-1]
        return take_or_zero(family[width], places % count if self.ring else places % (count + 2))

    def covered(self, family: Family, width: int) -> Bool[np.ndarray, "realization window"]:
        """Whether each window lies in a wider one of the family."""
        return self.shifted(family, width + 1, -1, width) | self.shifted(
            family, width + 1, 0, width
        )

    def read(self, family: Family) -> bool:
        """Evolve the windows that are new, and say whether there were any."""
        new = {self.boxes[w]: family[w] & ~self.known[w] for w in family}
        new = {boxes: chosen for boxes, chosen in new.items() if chosen.any()}
        for boxes, found in sums.read(self.task, new).items():
            self.readings[boxes] += found
        self.known = {w: self.known[w] | family[w] for w in family}
        return bool(new)

    def weights(self, width: int) -> Float[np.ndarray, "realization window"]:
        """The largest of each window, over the times and the numbers."""
        count = len(self.boxes[width].sites)
        numbers = len(self.task.observable.sites)
        keys: list[Int[np.ndarray, " entry"]] = []
        terms = []
        for sign, less, shift in (1, 0, 0), (-1, 1, 0), (-1, 1, 1), (1, 2, 1):
            for reading in self.readings.get(self.boxes.get(width - less), []):  # type: ignore[arg-type]
                window = (reading.box - shift) % count if self.ring else reading.box - shift
                inside = (window >= 0) & (window < count)
                keys.append((window * numbers + reading.number)[inside])
                terms.append(sign * np.asarray(reading.values)[..., inside])
        largest = np.zeros(self.known[width].shape)
        if keys:
            distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
            weights = add_at(len(distinct), place, np.concatenate(terms, -1))
            np.fmax.at(largest.T, distinct // numbers, np.abs(weights).max(1).T)
        return largest * self.known[width]

    def widened(self, heavy: Family) -> Family:
        family = dict(self.known)
        for w in range(self.last, self.first, -1):
            for less, by in (1, 0), (1, 1), (2, 1):
                family[w] = family[w] | self.shifted(heavy, w - less, by, w)
            family[w] = family[w] | self.covered(family, w)
        return family

    def peeled(self, family: Family) -> Family:
        """Without its outermost windows, unless one of them is the whole system."""
        exact = family[self.last][:, :1] & self.boxes[self.last].is_whole
        kept = {w: x & (self.covered(family, w) | exact) for w, x in family.items()}
        return {w: x if w < self.first else kept[w] for w, x in family.items()}

    def sum_of(self, family: Family) -> sums.Sum:
        """The sum of the weights, as a count for each window."""
        return {
            self.boxes[w]: members.astype(np.int8)
            - self.shifted(family, w + 1, -1, w)
            - self.shifted(family, w + 1, 0, w)
            + self.shifted(family, w + 2, -1, w)
            for w, members in family.items()
        }


def grown(task: sums.Task, first: Boxes, growth: Growth) -> Grown:
    """Start from the windows ``first``, and widen them until their weights are small."""
    windows = _Windows(task, first, growth.widest)
    family = windows.family(windows.first)
    heavy: Family = {}
    while windows.read(family):
        widths = [w for w in family if w >= windows.first and family[w].any()]
        heavy = {w: windows.weights(w) > growth.tolerance for w in widths}
        family = windows.widened(heavy)

    unfinished = np.zeros((*task.model.batch_shape, first.lattice.n_sites), bool)
    widest = windows.boxes[windows.last]
    if windows.last in heavy and not widest.is_whole:
        realization, window = np.nonzero(heavy[windows.last])
        unfinished[realization[:, None], widest.sites[window]] = True
    inner = windows.peeled(family)
    layers = family, inner, windows.peeled(inner)
    return Grown(windows.readings, [windows.sum_of(x) for x in layers], unfinished)
