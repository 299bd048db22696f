"""The observables in time that a sweep stores. A quench starts from the checkerboard."""

import math
from collections.abc import Sequence

import numpy as np

from jaxflow.geometry.boxes import Boxes
from jaxflow.models.states import start_of
from jaxflow.observables.pieces.measurement import check_observable, measured
from jaxflow.observables.pieces.observable import Need, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Setup
from jaxflow.schemes.base import Footprint, Scheme
from jaxflow.spins.space import Space
from jaxflow.support.machine import require_memory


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


def check_dynamics(kind: type[Observable], setup: Setup, times: Sequence[float]) -> None:
    basis, boxes = setup.basis, setup.scheme.boxes(setup.basis)
    ups = int(np.sum(basis.lattice.checkerboard() > 0))
    if kind.needs is Need.STATES and basis.n_up not in (None, ups):
        raise ValueError(f"The {kind.name} of {basis.n_sites} sites needs n_up = {ups}, or none.")
    if not kind.has_infinite_time and not np.isfinite(times).any():
        raise ValueError(f"times holds only inf, where the {kind.name} has no value; add others.")
    check_observable(kind.standard(boxes), setup, _times_of(kind, times))
    require_memory(
        setup.model.dtype.itemsize * footprint(kind, basis, boxes, times).work // len(boxes.sites),
        f"The dynamics of {boxes.inside.n_sites} sites",
        "Use the scheme Windows, or fewer sites or times.",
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
    """The variables by name. Windows find their error in passing, and so add that."""
    errors = [f"{kind.name}_error"] if scheme.inner is not scheme else []
    return dict.fromkeys([kind.name, *kind.further_variables, *errors], ("time", *kind.axes))


def of_dynamics(
    kind: type[Observable], setup: Setup, times: Sequence[float]
) -> dict[str, np.ndarray]:
    """The variables of one observable, and the ``status`` of its flows."""
    basis, boxes = setup.basis, setup.scheme.boxes(setup.basis)
    observable = kind.standard(boxes)
    start = None
    if kind.needs is Need.STATES:
        start = start_of(basis.lattice.checkerboard(), basis, setup.model.batch_shape)
    others = setup.scheme.comparisons(basis, cheap=True, costly=False)
    found = measured(observable, setup, start, _times_of(kind, times), others)
    valid = (np.isfinite(times) | kind.has_infinite_time)[:, None]
    values, error = (np.where(valid, x, np.nan) for x in (found.values, found.error))
    arrays = [*observable.summaries(values, boxes), observable.summaries(error, boxes)[0]]
    names = axes_of(kind, setup.scheme)
    variables = {
        name: x if kind.axes else x[..., 0] for name, x in zip(names, arrays, strict=False)
    }
    return variables | {"status": np.asarray(found.status)}
