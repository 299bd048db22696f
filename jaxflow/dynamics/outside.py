"""The clusters of a drive, among outside spins that flip when the drive flips them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Float

from jaxflow.geometry.covers import Family
from jaxflow.models import layers
from jaxflow.models.drive import Drive
from jaxflow.models.operators import Alternation, Period, SingleSiteStep
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced, unchecked


class DrivenClusters(Drive):
    """One period of each cluster of a family, and the next period if that differs."""

    paired: tuple[layers.Pairs | None, ...]
    """The pairs of each step in each cluster, which their shared list of terms does not show."""
    second: "DrivenClusters | None"

    def pairs(self) -> Sequence[layers.Pairs | None]:
        return self.paired

    def operator(self, basis: Space) -> Period:
        first = super().operator(basis)
        if self.second is None:
            return first
        return Alternation(first.steps, self.second.operator(basis))


def _clusters(
    drive: Drive, family: Family, outside: Sequence[Array | None], second: DrivenClusters | None
) -> DrivenClusters:
    cut = drive.cut_steps(family, outside)
    pairs = [layers.pairs_of(model, family.sites) for model in drive.models]
    batch = drive.batch_shape
    paired = tuple(x if x is None else np.broadcast_to(x, batch + x.shape) for x in pairs)
    fields = {"basis": cut.basis, "models": cut.models, "durations": cut.durations}
    return unchecked(DrivenClusters, **fields, paired=paired, second=second)


def cut_along_path(
    drive: Drive, family: Family, z: Float[Array, "*batch site"] | None
) -> DrivenClusters:
    """The clusters of ``family`` among spins that start as ``z``. With None those are left out.

    If a period flips any spin, the clusters see the same outside only in every second period.
    """
    if z is None:
        return _clusters(drive, family, [None] * len(drive.models), None)
    signs, flipped = drive.path()
    outside, second = [z * sign for sign in signs], None
    can_flip = SingleSiteStep in map(layers.kind_of, drive.models)
    if can_flip and (is_traced(flipped) or flipped.any()):
        second = _clusters(drive, family, [x * (1 - 2 * flipped) for x in outside], None)
    return _clusters(drive, family, outside, second)
