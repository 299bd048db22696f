"""``--times``: the imbalance, with the samples' error and the scheme's."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxflow.cli.remedies import in_shell
from jaxflow.generators import as_generator
from jaxflow.models.base import Model
from jaxflow.observables.dynamics.functions import imbalance
from jaxflow.observables.pieces.errors import RESOLVED
from jaxflow.results.endings import label_of
from jaxflow.schemes.names import as_scheme
from jaxflow.support import tables
from jaxflow.support.errors import ApproximationWarning, TooLargeError, silenced


class Quench(NamedTuple):
    """A failed realization has NaN. So has ``error`` if the better scheme failed or did not fit."""

    model: Model
    method: str
    times: Float[np.ndarray, " time"]
    values: Float[np.ndarray, "realization time"]
    error: Float[np.ndarray, "realization time"]
    remedy: str
    seconds: float

    @property
    def failed(self) -> bool:
        return not np.isfinite(self.values).all()

    @property
    def title(self) -> str:
        return f"sites: {self.model.basis.lattice}; {self.method}"

    def heading(self) -> str:
        rows = {"sites": str(self.model.basis.lattice), "model": self.model.describe()}
        rows |= {"flow": self.method, "time": f"{self.seconds:.1f} s, compilation included"}
        return tables.fields(rows)

    def table(self) -> str:
        good = np.isfinite(self.values).all(-1)
        if not (count := int(good.sum())):
            return "imbalance    none: every flow failed"
        values = self.values[good]
        spread = values.std(0, ddof=1) / count**0.5 if count > 1 else np.nan * values[0]
        # The errors are sizes, so their mean bounds the error of the mean.
        error = np.ma.masked_invalid(self.error[good]).mean(0).filled(np.nan)
        marks = np.where(error <= RESOLVED, "yes", np.where(np.isnan(error), "unknown", "NO"))
        rows = [
            [f"{t:.4g}", f"{mean:.5f}", *(tables.error_cell(x, ".1e") for x in errors), mark]
            for mark, t, mean, *errors in zip(
                marks, self.times, values.mean(0), spread, error, strict=True
            )
        ]
        header = ["t", "imbalance", "+- samples", "+- scheme", "resolved"]
        lines = [
            f"imbalance from the checkerboard, over {count} of {len(good)} realizations",
            # Every time was asked for, so none is left out as in other long tables.
            *("  ".join(f"{cell:>10}" for cell in row) for row in (header, *rows)),
        ]
        if "NO" in marks:
            lines.append(f"NO: the scheme's error is above {RESOLVED}. {self.remedy}")
        if "unknown" in marks:
            lines.append(f"unknown: the better scheme failed or does not fit. {self.remedy}")
        return "\n".join(lines)


def evolve(
    model: Model, times: Sequence[float], generator: str, scheme: str, **options: object
) -> Quench:
    start, rotation, kept = time.perf_counter(), as_generator(generator), as_scheme(scheme)
    basis = model.basis.largest_sector()
    kept.check(model, rotation, basis)
    listed = np.array(times)
    with silenced(ApproximationWarning):  # the table marks those times
        try:
            values, error = imbalance(model, listed, rotation, kept, with_error=True, **options)
        except TooLargeError:
            values = np.asarray(
                imbalance(model, listed, rotation, kept, with_error=False, **options)
            )
            error = np.nan * values
    remedy = in_shell(kept.trust(model, rotation, basis).better(5), ())
    return Quench(
        model,
        f"{label_of(rotation)}, {kept}",
        listed,
        np.reshape(values, (-1, len(times))),
        np.reshape(error, (-1, len(times))),
        remedy=remedy if kept.inner is kept else "Take wider windows.",
        seconds=time.perf_counter() - start,
    )
