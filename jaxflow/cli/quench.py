"""``--times``: the mean of an observable, with the samples' error and the scheme's."""

import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflow.cli.remedies import in_shell
from jaxflow.dynamics import complaints
from jaxflow.flows.problem import Problem
from jaxflow.observables.local.base import Observable
from jaxflow.observables.local.solution import Times
from jaxflow.observables.statistics.averages import warn_of_excluded
from jaxflow.observables.statistics.curves import SHARE, Curve, curve_of
from jaxflow.results.endings import label_of
from jaxflow.support import tables
from jaxflow.sweeps.dynamics import Choices, standard_measurements


class Evolution(NamedTuple):
    kind: type[Observable]
    problem: Problem
    times: Float[np.ndarray, " time"]
    curve: Curve
    """With the axes (time, number)."""
    seconds: float

    @property
    def failed(self) -> bool:
        return bool(self.curve.samples.max() < self.problem.model.batch_shape[0])

    @property
    def method(self) -> str:
        if self.problem.skips_flow:
            tolerance = self.problem.tolerance
            grown = "" if tolerance is None else f", grown to a tolerance of {tolerance:g}"
            return f"{self.problem.scheme}{grown}, evolved exactly and without a flow"
        return f"{label_of(self.problem.generator)}, {self.problem.scheme}"

    @property
    def title(self) -> str:
        return f"sites: {self.problem.basis.lattice}; {self.problem.scheme}"

    def heading(self) -> str:
        rows = {"sites": str(self.problem.basis.lattice), "model": self.problem.model.describe()}
        rows |= {"method": self.method, "time": f"{self.seconds:.1f} s, compilation included"}
        return tables.fields(rows)

    def _row(self, k: int, number: int) -> list[str]:
        mean, error, scheme_error, resolved, _ = (x[k, number].item() for x in self.curve)
        # Distances count from 1, and sites from 0.
        place = [str(number + (self.kind.axes == ("distance",)))] * bool(self.kind.axes)
        errors = [tables.error_cell(x, ".1e") for x in (error, scheme_error)]
        mark = "yes" if resolved else "unknown" if np.isnan(scheme_error) else "NO"
        return [f"{self.times[k]:.4g}", *place, f"{mean:.5f}", *errors, mark]

    def table(self) -> str:
        name = self.kind.name
        if not (count := int(self.curve.samples.max())):
            return f"{name:12s} none: every flow failed"
        rows = [self._row(*k) for k in np.argwhere(self.curve.samples > 0)]
        header = ["t", *self.kind.axes, name, "+- samples", "+- scheme", "resolved"]
        width = max(map(len, header))
        lines = [
            f"mean {name} over {count} of {self.problem.model.batch_shape[0]} realizations",
            # Every time was asked for, so none is left out as in other long tables.
            *("  ".join(cell.rjust(width) for cell in row) for row in (header, *rows)),
        ]
        marks = {row[-1] for row in rows}
        remedy = in_shell(complaints.remedy(self.problem), ("--tolerance", "--widest", "--times"))
        if "NO" in marks:
            lines.append(f"NO: the scheme's error is above {SHARE:.0%} of the mean. {remedy}")
        if "unknown" in marks:
            lines.append(f"unknown: no exact scheme fits this model. {remedy}")
        return "\n".join(lines)


def evolve(kind: type[Observable], problem: Problem, choices: Choices) -> Evolution:
    start = time.perf_counter()
    complaints.warn_of_unseen_terms(problem, Times.of(np.array(choices.times))[0])
    (found,) = standard_measurements([kind], problem, choices)
    curve = Curve(*map(np.asarray, curve_of(found.sums[0].swapaxes(0, 1), found.error, 0)))  # type: ignore[arg-type]
    warn_of_excluded(len(found.error) - curve.samples, len(found.error))
    return Evolution(kind, problem, np.array(choices.times), curve, time.perf_counter() - start)
