"""``sweep``: find what is missing, compute it, and write it."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxflow.generators import GeneratorLike
from jaxflow.geometry.graph import Graph, Shape
from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.schemes.base import Scheme
from jaxflow.solver.status import warn_of_failures
from jaxflow.storage.files import PathLike, decode_heading
from jaxflow.support.arguments import integer, is_compiling
from jaxflow.support.errors import (
    ApproximationWarning,
    ConvergenceWarning,
    TooLargeError,
    silenced,
    warn,
)
from jaxflow.support.progress import progress_bar
from jaxflow.sweeps import folder as on_disk
from jaxflow.sweeps.chunks import Backlog, compute
from jaxflow.sweeps.ownership import own_chunks
from jaxflow.sweeps.reading import open_sweep, require_room_for_grid
from jaxflow.sweeps.resolution import warn_of_limits, warn_of_means
from jaxflow.sweeps.resuming import earlier_study, resumed
from jaxflow.sweeps.sampling import Draw
from jaxflow.sweeps.study import Chunk, Study, plan_study
from jaxflow.sweeps.workers import driving, on_workers

if TYPE_CHECKING:
    from xarray import Dataset


def share_of(shard: Any, realizations: int) -> range:
    """The realizations of shard I of N. Shard N is shard 0, so that jobs may count from either."""
    if shard is None:
        return range(realizations)
    if isinstance(shard, str) and (match := re.fullmatch(r"(\d+)/(\d+)", shard)):
        shard = tuple(map(int, match.groups()))
    if np.shape(shard) != (2,):
        raise ValueError(f"shard must be I/N, such as 0/4, got {shard!r}.")
    count = integer("N of shard I/N", shard[1], 1)
    index = integer("I of shard I/N", shard[0], 0, count) % count
    return range(index * realizations // count, (index + 1) * realizations // count)


def _missing(folder: Path, study: Study, share: range) -> list[Chunk]:
    """The runs of realizations that no sound chunk of this sweep holds."""
    absent = {(n, W): np.ones(share.stop, bool) for n in study.sites for W in study.disorder}
    within = [
        (chunk, path)
        for chunk, path in on_disk.chunk_files(folder)
        if chunk.start < share.stop and chunk.stop > share.start
    ]
    for chunk, _ in own_chunks(study, within, decode_heading, mending=True):
        absent[chunk[:2]][chunk.start : chunk.stop] = False
    gaps = []
    for (n, W), mask in absent.items():
        mask[: share.start] = False
        ends = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
        gaps += [Chunk(n, W, start, stop) for start, stop in ends]
    return gaps


def run_study(
    folder: Path,
    study: Study,
    realizations: int,
    shard: Any = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> None:
    share = share_of(shard, integer("realizations", realizations, 1, 2**32))
    chunk_size = None if chunk_size is None else integer("chunk_size", chunk_size, 1)
    require_room_for_grid(study, int(realizations))
    study = resumed(folder, study)
    on_disk.prepare(folder, study, int(realizations))
    if not (gaps := _missing(folder, study, share)):
        return
    warn_of_limits(study)
    chunks = Backlog(study, gaps, chunk_size)
    # The bar counts work, so that the time left allows for the longer chains still to come.
    work = {n: sum(x.work for x in study.costs(n)) for n in study.sites}
    left = sum(work[gap.sites] * (gap.stop - gap.start) for gap in gaps)
    total = sum(work.values()) * len(study.disorder) * len(share)
    local = ((chunk, compute(study, chunk)) for chunk in chunks)
    statuses = []
    complaints = []
    with (
        silenced(ConvergenceWarning, ApproximationWarning),  # one warning at the end serves
        progress_bar(total, progress, total - left, lasting=True) as bar,
        contextlib.closing(on_workers(scheduler, study, chunks) if scheduler else local) as done,
    ):
        for chunk, computed in done:
            on_disk.check_still_ours(folder, study)
            on_disk.write_chunk(folder, chunk, computed.content)
            chunks.learn(chunk, computed)
            statuses.append(computed.status)
            if computed.complaint:
                place = f"N = {chunk.sites}, W = {chunk.disorder:g}, counting from {chunk.start}"
                complaints.append(f"At {place}: {computed.complaint}")
            bar.set_postfix_str(f"N = {chunk.sites}, W = {chunk.disorder:g}", refresh=False)
            bar.update(work[chunk.sites] * len(computed.status))
    if complaints:
        warn(complaints[0], ApproximationWarning)
    if study.times:
        with contextlib.suppress(TooLargeError):  # then the user reads them one by one
            warn_of_means(study, open_sweep(folder, [x for x in study.store if x in OBSERVABLES]))
    warn_of_failures(np.concatenate(statuses), l_max_intended=study.flow["off_tol"] == 0)


def sweep(
    path: PathLike,
    sites: int | str | Graph | Sequence[Shape | str],
    disorder: float | Sequence[float],
    realizations: int,
    seed: int = 0,
    generator: GeneratorLike = "wegner",
    scheme: Scheme | str = "closed",
    n_up: int | str | None = None,
    *,
    model: str | Draw = "xxz",
    store: Sequence[str] | None = None,
    times: Any = None,
    shard: tuple[int, int] | str | None = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    progress: bool = False,
    **options: Any,
) -> "Dataset":
    """Flow random models over a grid of sizes and disorder, streaming chunks into a folder.

    The same call again resumes, and more ``realizations`` extend. Realization k is that of
    ``random_chain(seed, N, W, ...)``, or of the named model's function, whatever the chunks,
    workers and interruptions.

    Args:
        path: The folder. One that holds a sweep with other settings is refused, and a chunk in it
            that was made with other settings does not count.
        sites: The values of N, or shapes such as ``[(4, 2), (4, 4)]`` or ``"4x4"``. A bare
            ``(4, 2)`` is two chains. Or a ``Graph``, or several, which the dataset names by their
            ``label``.
        disorder: The values of W.
        realizations: How many at each point.
        seed: Of the disorder.
        generator: As in ``flow``. Of your own the folder records a digest, and no code, so pass
            it again to resume.
        scheme: As in ``flow``. ``"auto"`` chooses for the largest size, and the sweep keeps that.
        n_up: A number, ``"half"``, or None for all sectors.
        model: ``"xxz"``, ``"ising"``, ``"xyz"``, ``"second-neighbours"``, ``"power-law"``,
            ``"fermions"``, ``"hubbard"``, ``"kicked-ising"``, or your own function from (key, size,
            disorder) to one model. Realization k gets the key
            ``jax.random.fold_in(jax.random.key(seed), k)``. The folder records what the function
            draws, and refuses one that draws anything else.
        store: Any of ``"couplings"``, ``"spectrum"``, ``"energies"``, ``"fields"``,
            ``"gap_ratio"``, ``"spectrum_error"``, ``"lbits"``, ``"eigenstate_expectation"`` and
            ``"eigenstate_entanglement"``, and with ``times`` of ``"imbalance"``,
            ``"magnetization"``, ``"autocorrelation"``, ``"entanglement"``, ``"correlation"``,
            ``"expectation"`` and ``"otoc"``. By default the couplings, if all sectors are flowed.
        times: For the dynamics; ``inf`` gives the average over infinite time.
        shard: (I, N), to compute only the I-th of N shares of the realizations.
        scheduler: The address of a Dask scheduler, or a ``distributed.Client``.
        chunk_size: Realizations in each file; by default at most about half a minute of work.
        progress: Whether to show a bar with the time left.
        **options: The parameters of the named model, such as ``anisotropy``, ``periodic``,
            ``fields``, ``tilt`` and ``bond_disorder``; ``l_max``, ``off_tol``, ``rtol``, ``atol``,
            ``max_steps``, ``solver`` and ``step_size`` of ``flow``. Those of ``flow`` that are left
            out keep the values that the folder's sweep was made with. ``tolerance`` and ``widest``
            are those of the dynamics. ``state`` is ``"checkerboard"``, ``"wall"``, ``"random"``,
            ``"x"`` or a pattern such as ``"uudd"`` or ``"0011"``. ``operator`` is the letters of
            an expectation: one for each site, or two for each of ``bonds``. ``solver`` is a
            built-in one, by name or as an object such as ``Scheduled(4)``.

    Returns:
        An xarray Dataset over sites, disorder and realization, as ``open_sweep`` gives it.

    Examples:
        >>> data = jf.sweep("grid", 4, [4, 8], 2, scheme="exact", store=["spectrum"])
        >>> dict(data.spectrum.sizes)
        {'sites': 1, 'disorder': 2, 'realization': 2, 'level': 16}
    """
    if is_compiling():
        raise ValueError("sweep writes files and compiles its own programs; call it outside jit.")
    folder = Path(path)
    with driving(scheduler):
        settings = sites, disorder, seed, generator, scheme, n_up, store, times
        study = plan_study(*settings, options | {"model": model}, earlier_study(folder))
        run_study(folder, study, realizations, shard, scheduler, chunk_size, progress)
    return open_sweep(path)
