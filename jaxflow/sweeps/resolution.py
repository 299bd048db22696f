"""Which of a sweep's numbers its scheme resolves."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxflow.dynamics import complaints
from jaxflow.observables.lbits.decay import FEWEST_FITTED, RIM
from jaxflow.schemes.names import as_scheme
from jaxflow.schemes.trust import Trust
from jaxflow.support.errors import ApproximationWarning, silenced, warn
from jaxflow.sweeps.sampling import FUNCTION, Label
from jaxflow.sweeps.study import Study, point_name

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def _limits(study: Study, sites: Label, disorder: float) -> tuple[float, bool, float]:
    """The longest resolved distance, whether that is calibrated, and the flow's precision."""
    if study.model_name == FUNCTION:
        assert study.fingerprints is not None
        known = study.fingerprints[point_name(sites, disorder)]
        return math.inf if known.distance is None else known.distance, known.calibrated, known.eps
    trust = study.trust(study.sample(sites, disorder))
    return trust.distance, trust.calibrated, float(np.finfo(f"float{study.precision}").eps)


def resolved_couplings(study: Study, dataset: "Dataset") -> "DataArray":
    """Over sites, disorder and distance. It is False where there is no coupling."""
    logs = dataset.coupling_log
    marks, calibrated = logs.isel(realization=0, drop=True).isnull() & False, True
    for (i, j), _ in np.ndenumerate(marks.values[..., 0]):
        if (good := dataset.converged.values[i, j]).any():
            distance, known, eps = _limits(study, study.sites[i], study.disorder[j])
            noise = 10 * eps * np.sqrt(np.median(dataset.i2_diag.values[i, j, good]))
            typical = np.exp(logs.values[i, j, good].mean(0))
            marks[i, j] = (dataset.distance.values <= distance) & (typical > noise)
            calibrated &= known
    return marks.assign_attrs(calibrated=int(calibrated))


def _warn_of_couplings(study: Study, sites: Label, trust: Trust) -> None:
    clusters = as_scheme(study.scheme).cover(study.one(sites)).largest.sites
    from_the_first = np.stack(np.broadcast_arrays(clusters[:, :1], clusters), -1).reshape(-1, 2)
    beyond = trust.basis.lattice.diameters(from_the_first).max() - trust.distance
    poor = beyond > RIM or (beyond > 0 and trust.distance < FEWEST_FITTED)
    trust.warn_of_distance(int(trust.distance) + 1 if poor else 0)


def _complaints(study: Study, sites: Label, trust: Trust) -> list[str]:
    """What the observables would say of one point."""
    with silenced(ApproximationWarning) as said:
        if "couplings" in study.store:
            _warn_of_couplings(study, sites, trust)
        if "lbits" in study.store:
            trust.warn_of_profiles(not as_scheme(study.scheme).is_whole(trust.basis))
    return said


def warn_of_limits(study: Study) -> None:
    """One warning for the whole grid, in the words of its worst point."""
    if not {"couplings", "lbits"} & set(study.store):
        return
    trusts = {(n, W): study.trust(study.sample(n, W)) for n in study.sites for W in study.disorder}
    said = {
        point: found for point, x in trusts.items() if (found := _complaints(study, point[0], x))
    }
    if said:
        n, W = min(said, key=lambda x: (-len(said[x]), trusts[x].distance, trusts[x].time))
        sentences = (x.rstrip(".") for message in said[n, W] for x in message.split(". "))
        others = f" and {len(said) - 1} more of the sweep's points" if len(said) > 1 else ""
        text = ". ".join(dict.fromkeys(sentences))
        warn(f"At N = {n}, W = {W:g}{others}: {text}.", ApproximationWarning)


def warn_of_means(study: Study, dataset: "Dataset") -> None:
    """One warning for all the means of the dynamics that are not resolved."""
    late: dict[tuple[str, Label, float], float] = {}
    for name in (x for x in study.store if f"{x}_resolved" in dataset):
        poor = ~dataset[f"{name}_resolved"] & dataset[f"{name}_scheme_error"].notnull()
        for i, j, k, *_ in np.argwhere(poor.values):
            point = name, study.sites[i], study.disorder[j]
            late[point] = min(abs(float(dataset.time[k])), late.get(point, math.inf))
    if late:
        (name, n, W), time = min(late.items(), key=lambda item: item[1])
        with silenced(ApproximationWarning):
            remedy = complaints.remedy(study.problem(study.one(n)))
        warn(
            f"{as_scheme(study.scheme)} does not resolve the mean {name} at t = {time:.3g} for "
            f"N = {n}, W = {W:g}{', among others' * (len(late) > 1)}, as the variables that end "
            f"in '_resolved' show. {remedy}",
            ApproximationWarning,
        )
