"""The times at which an evolution is measured."""

from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxflow.batches.arrays import namespace, reshaped
from jaxflow.batches.programs import map_first
from jaxflow.support.arguments import finite_array, is_traced
from jaxflow.support.sizes import power_of_two_above

_SHORTEST_ROW = 80
"""The fewest times in a row that is filled up."""
_SHORT_BLOCK, _LONG_BLOCK = 5, 20
"""The times of such a row that are measured together. Fewer than a short block stay as they are."""


class Times(eqx.Module):
    """The times of an evolution in one row. Infinite times are held as 0, and marked."""

    finite: Float[Array, " time"]
    infinite: Bool[np.ndarray, " time"] | None = None
    blocks: Int[np.ndarray, ""] | None = None
    """If the row is filled up, the number of its blocks that hold the real times."""
    block: int | None = eqx.field(default=None, static=True)
    """The number of times in each of those blocks."""

    @classmethod
    def of(cls, times: ArrayLike) -> tuple["Times", tuple[int, ...]]:
        """The user's ``times`` in one row, and their shape."""
        infinite = None
        if not is_traced(times) and np.asarray(times).dtype.kind == "f" and np.isinf(times).any():
            infinite = np.ravel(np.isinf(times))
            times = np.where(np.isinf(times), 0, times)
        array = finite_array("times", times)
        if not array.size:
            raise ValueError("times is empty; pass at least one time.")
        row = array.ravel() if is_traced(array) else np.ravel(array)
        return cls(row, infinite), array.shape  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.finite)

    def restored(self) -> Float[Array, " time"]:
        """The times, with the infinite ones put back."""
        late = False if self.infinite is None else self.infinite
        return namespace(self.finite).where(late, np.inf, self.finite)

    def latest(self) -> float:
        """The largest |t|, of times that are known."""
        return float(self.spans().max())

    def spans(self) -> Float[Array, " time"]:
        """|t|, which is inf for the infinite times."""
        return abs(self.restored())

    def filled_up(self, cheap: bool) -> "Times":
        """Known times, followed by zeros up to a length of 80, 160, 320 or more.

        XLA compiles a program for each shape, and so all the numbers of times share a few programs.
        Where a time is ``cheap`` the blocks are longer, so that the loop over them costs little.
        """
        count = len(self.finite)
        if count < _SHORT_BLOCK:
            return self
        factor = power_of_two_above(-(-count // _SHORTEST_ROW))
        block = factor * (_LONG_BLOCK if cheap else _SHORT_BLOCK)
        filled = jax.tree.map(lambda row: np.pad(row, (0, factor * _SHORTEST_ROW - count)), self)
        blocks = np.asarray(-(-count // block), np.int32)
        return Times(filled.finite, filled.infinite, blocks, block)

    @property
    def at_once(self) -> int:
        """The number of times that ``in_blocks`` hands on together."""
        return self.block or len(self.finite)

    def in_blocks(self, measure: Callable[["Times"], PyTree]) -> PyTree:
        """``measure(times)``, whose arrays lead with the time. Blocks of filling cost nothing."""
        if self.blocks is None:
            return measure(self)
        rows = reshaped(Times(self.finite, self.infinite), 1, (-1, self.at_once))
        return reshaped(map_first(measure, rows, self.blocks), 2, (len(self),))
