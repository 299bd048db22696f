"""The observables in time that a sweep stores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxflow.ensembles.states import named_state
from jaxflow.geometry.boxes import Boxes
from jaxflow.models.states import Start, start_of
from jaxflow.observables.pieces import complaints
from jaxflow.observables.pieces.errors import comparisons, is_exact
from jaxflow.observables.pieces.measurement import check_observable, measured
from jaxflow.observables.pieces.observable import Need, Observable, Setting
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Setup
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.spins.space import Space
from jaxflow.support.machine import require_memory


class Choices(NamedTuple):
    """What the user of a sweep or of the command has chosen for the observables."""

    times: Sequence[float]
    state: str | None
    operator: str | None
    seed: int
    indices: range
    """Those of the realizations, each of which has its own random state."""
    rows: list[list[int]] | None = None
    """The sites of the operator, if a sweep has fixed them."""

    def setting(self, setup: Setup) -> Setting:
        return Setting(setup.basis, setup.scheme.boxes(setup.basis), self.operator, self.rows)

    def start(self, kind: type[Observable], setup: Setup) -> Start | None:
        if kind.needs is not Need.STATES:
            return None
        basis = setup.basis
        name = "checkerboard" if self.state is None else self.state
        state = named_state(name, basis.lattice, basis.n_up, self.seed, self.indices)
        if isinstance(state, np.ndarray):
            ups = int(np.sum(state > 0, -1).max())
            if basis.n_up not in (None, ups):
                raise ValueError(
                    f"The {kind.name} of {basis.n_sites} sites needs n_up = {ups}, or none."
                )
        return start_of(state, basis, setup.model)


def check_times(times: object) -> list[float]:
    try:
        array = np.ravel(np.asarray(times))
    except ValueError:
        array = np.empty(0)
    if not array.size or array.dtype.kind not in "iuf" or not np.all(array > -np.inf):
        raise ValueError(f"times must be one or more real numbers or inf, got {times!r:.60}.")
    return array.astype(float).tolist()


def _times_of(kind: type[Observable], times: Sequence[float]) -> Times:
    """An observable that has no value at infinite time is measured at 0 instead, and blanked."""
    return Times.of(np.where(np.isfinite(times) | kind.has_infinite_time, times, 0))[0]


def check_dynamics(kind: type[Observable], setup: Setup, choices: Choices) -> None:
    basis, boxes, times = setup.basis, setup.scheme.boxes(setup.basis), choices.times
    complaints.warn_of_standstill(choices.start(kind, setup), basis)
    if not kind.has_infinite_time and not np.isfinite(times).any():
        raise ValueError(f"times holds only inf, where the {kind.name} has no value; add others.")
    observable = kind.standard(choices.setting(setup))
    check_observable(observable, setup, _times_of(kind, times))
    complaints.warn_of_unheld_numbers(observable, setup.scheme, basis)
    require_memory(
        setup.model.dtype.itemsize * footprint(kind, basis, boxes, times).work // len(boxes.sites),
        f"The dynamics of {boxes.inside.n_sites} sites",
        "Use scheme=Windows(8), or fewer sites or times.",
    )


def footprint(
    kind: type[Observable], basis: Space, boxes: Boxes, times: Sequence[float]
) -> Footprint:
    width = boxes.inside.n_sites
    in_sector = basis.conserving and (kind.needs is Need.STATES or basis.n_up is not None)
    levels = math.comb(width, width // 2) if in_sector else 2**width
    dense = kind.needs is Need.LEVELS or math.inf in times or not boxes.is_whole
    work = len(boxes.sites) * levels * (10 * len(times) + 6 * levels * dense)
    return Footprint(work, 2 * len(times) * basis.n_sites ** len(kind.axes))


def axes_of(kind: type[Observable], scheme: Scheme) -> dict[str, tuple[str, ...]]:
    """The variables by name. An approximate scheme adds the errors, and the sums behind them."""
    names = [kind.name, *kind.further_variables]
    axes = dict.fromkeys(names, ("time", *kind.axes))
    if scheme.inner is scheme and scheme.inner.is_dense:
        return axes
    axes[f"{kind.name}_error"] = axes[kind.name]
    return axes | {f"{name}_sums": ("sum", *axes[name]) for name in names}


class Summarized(NamedTuple):
    """The standard observable, with one entry in each list for each of its variables."""

    values: list[Float[np.ndarray, "realization time number"]]
    error: Float[np.ndarray, "realization time number"]
    sums: list[Float[np.ndarray, "realization sum time number"]]
    status: Int[np.ndarray, " realization"]


def standard_measurement(kind: type[Observable], setup: Setup, choices: Choices) -> Summarized:
    boxes, times = setup.scheme.boxes(setup.basis), choices.times
    observable = kind.standard(choices.setting(setup))
    start = choices.start(kind, setup)
    others = comparisons(observable, setup, asked=False)
    found = measured(observable, setup, start, _times_of(kind, times), others, with_sums=True)
    complaints.warn_of_growth(setup, found.unfinished)
    valid = (np.isfinite(times) | kind.has_infinite_time)[:, None]
    values, error, sums = (np.where(valid, x, np.nan) for x in found[:3])
    if not others and not setup.scheme.inner.is_dense and not is_exact(setup):
        error[:], sums[:, 1:] = np.nan, np.nan  # nothing cheap shows the error
    # Every size must give as many sums, so the last is repeated.
    count = 4 if setup.scheme.inner.is_dense or setup.scheme.inner is setup.scheme else 6
    sums = sums[:, np.minimum(np.arange(count), sums.shape[1] - 1)]
    summaries = [observable.summaries(x, boxes) for x in (values, error, sums)]
    return Summarized(summaries[0], summaries[1][0], summaries[2], np.asarray(found.status))


def of_dynamics(kind: type[Observable], setup: Setup, choices: Choices) -> dict[str, np.ndarray]:
    """The variables of one observable, and the ``status`` of its flows."""
    found = standard_measurement(kind, setup, choices)
    arrays = zip(
        axes_of(kind, setup.scheme), [*found.values, found.error, *found.sums], strict=False
    )
    return {name: x if kind.axes else x[..., 0] for name, x in arrays} | {"status": found.status}
