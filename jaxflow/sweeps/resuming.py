"""What a sweep takes over from the folder that it goes on in."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, silenced
from jaxflow.sweeps import folder as on_disk
from jaxflow.sweeps import store
from jaxflow.sweeps.ownership import own_chunks
from jaxflow.sweeps.sampling import by_size
from jaxflow.sweeps.stream import STREAMS, USUAL
from jaxflow.sweeps.study import Chunk, Study


def earlier_study(folder: Path) -> Study | None:
    """The study of the sweep in ``folder``, if it holds one."""
    return on_disk.read_manifest(folder)[0] if (folder / on_disk.MANIFEST).exists() else None


def _other_chains(folder: Path, study: Study) -> ValueError:
    return ValueError(
        f"{folder} holds other chains than seed={study.seed} gives now, as after a run with "
        "jax_threefry_partitionable or jax_default_prng_impl changed. It still opens; compute "
        "further realizations in another folder."
    )


def _finished_sample(folder: Path, study: Study) -> tuple[Chunk, np.ndarray] | None:
    """A few finished realizations with their I2: the cheapest, where the disorder counts most."""
    found = on_disk.chunk_files(folder)
    found.sort(key=lambda x: (by_size(x[0].sites), -x[0].disorder))
    has_own = False
    # Which stream the chunks are from is the very question.
    for chunk, part in own_chunks(dataclasses.replace(study, stream=None), found, mending=True):
        has_own = True
        i2 = (part.i2_diag + part.i2_off).values[:2]
        if np.isfinite(i2).all():
            return chunk._replace(stop=chunk.start + len(i2)), i2
    if not has_own and on_disk.chunk_files(folder):
        raise _other_chains(folder, study)
    return None


def _recognized(folder: Path, study: Study) -> Study:
    """For a manifest that names no stream: the one that gives a finished chunk's numbers again."""
    if (sample := _finished_sample(folder, study)) is None:
        return study
    chunk, i2 = sample

    def distance(name: str) -> float:
        with silenced(ConvergenceWarning, ApproximationWarning):
            result = store.flowed([], study.problem(study.with_stream(name).models(chunk))).result
        assert result is not None
        # A flow conserves I2, so it tells chains apart whatever steps the solver takes.
        return float(np.max(np.abs(np.asarray(result.i2_diag + result.i2_off) / i2 - 1)))

    single = study.precision == 32
    least, name = min((distance(name), name) for name in (STREAMS if single else [USUAL]))
    if least <= max(1e-3 if single else 1e-5, 10 * study.flow["rtol"]):
        return study.with_stream(name)
    raise _other_chains(folder, study)


def resumed(folder: Path, study: Study) -> Study:
    """``study``, with the random numbers and the bonds that the sweep in ``folder`` began with."""
    on_disk.check_same(folder, study)
    if (earlier := earlier_study(folder)) is None:
        return study
    if earlier.rows is None:
        study = study.with_rows(ascending=True)
    else:
        study = dataclasses.replace(study, rows=earlier.rows)
    if earlier.stream is None:
        return _recognized(folder, study)
    study = dataclasses.replace(study, stream=earlier.stream)
    study.check_stream()
    return study
