"""``--times``: the mean of an observable, with the samples' error and the scheme's."""

import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflow.cli.remedies import in_shell
from jaxflow.cli.report import table_of_means, time_cell
from jaxflow.dynamics import complaints
from jaxflow.flows.problem import Problem
from jaxflow.observables.local.base import Observable
from jaxflow.observables.local.times import Times
from jaxflow.observables.statistics.averages import warn_of_excluded
from jaxflow.observables.statistics.curves import Curve, curve_of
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

    def heading(self, after_flow: bool) -> str:
        """The lines above the table. The summary of a flow has given the model already."""
        if after_flow:
            return tables.fields({"dynamics": self.method})
        rows = {"sites": str(self.problem.basis.lattice), "model": self.problem.model.describe()}
        rows |= {"method": self.method, "time": f"{self.seconds:.1f} s, compilation included"}
        return tables.fields(rows)

    def table(self) -> str:
        name = self.kind.name
        if not (count := int(self.curve.samples.max())):
            return f"{name:12s} none: every flow failed"
        places = {"t": list(map(time_cell, self.times.tolist()))}
        for axis in self.kind.axes:
            first = int(axis == "distance")  # distances count from 1, and sites from 0
            places[axis] = [str(first + k) for k in range(self.curve.mean.shape[-1])]
        remedy = in_shell(complaints.remedy(self.problem), ("--tolerance", "--widest", "--times"))
        title = f"mean {name} over {count} of {self.problem.model.batch_shape[0]} realizations"
        return "\n".join([title, *table_of_means(name, self.curve, places, remedy)])


def evolve(kind: type[Observable], problem: Problem, choices: Choices) -> Evolution:
    start = time.perf_counter()
    complaints.warn_of_unseen_terms(problem, Times.of(np.array(choices.times))[0])
    (found,) = standard_measurements([kind], problem, choices)
    means = curve_of(found.values[0], found.sums[0].swapaxes(0, 1), found.error, 0)
    curve = Curve(*map(np.asarray, means))  # type: ignore[arg-type]
    warn_of_excluded(len(found.error) - curve.samples, len(found.error))
    return Evolution(kind, problem, np.array(choices.times), curve, time.perf_counter() - start)
