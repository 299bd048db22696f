"""The planner: from the bytes of one realization to how many run at once, and where.

``over_batch`` runs one compiled function of a realization. ``over_pieces`` hands slices of a batch
to a function that runs several such programs in turn. ``side_by_side`` runs unrelated batches.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from jaxtyping import PyTree

from jaxflow.batches import arrays, programs, threads
from jaxflow.batches.blas import limited_blas
from jaxflow.support import machine, meshes
from jaxflow.support.arguments import is_traced
from jaxflow.support.cache import make_room_for_programs
from jaxflow.support.progress import progress_bar
from jaxflow.support.sizes import power_of_two_above, power_of_two_below

T = TypeVar("T")

_DERIVATIVE = 4
"""How many times the memory of a value its derivative may take."""
_CHUNK_BYTES = 1 << 22
"""Small problems go to a core in chunks of about this much work, to hide the dispatch."""
_LONGEST_CHUNK = 64
_PIECE_BYTES = 1 << 28
"""On a CPU a larger piece is no faster."""
_ROUND_BYTES = 1 << 28
"""A round with this much work is taken to fill an accelerator."""
_ROUNDS = 4
"""The longest batch is cut into at least this many rounds, so that padding wastes little."""
_THREADED_BYTES = 1 << 25
"""From this much work on, a realization's matrices are large enough for the threads of BLAS."""


class Cost(NamedTuple):
    """The memory that one realization needs, in bytes."""

    work: int
    """The bytes while it runs, at all the times or points that were asked for."""
    kept: int = 0
    """The bytes of its result, which stays until the whole batch is done."""
    checkpoints: int = 0
    """The bytes of the states that reverse mode keeps, if it is differentiated."""


class Layout(NamedTuple):
    """How many realizations go together."""

    lanes: int
    """The realizations that run at once: one on each core, or side by side on one accelerator."""
    chunk: int
    """The realizations that one device or core takes in one call."""
    piece: int
    """The realizations whose intermediate arrays are held together."""
    held: int
    """The realizations whose results a caller should keep at once, if it can choose."""


def plan(cost: Cost, count: int = 1, traced: bool = False) -> Layout:
    """The layout of ``count`` realizations, within the memory of the device.

    A ``traced`` batch may be differentiated, so there must be room for that.
    """
    memory = machine.memory()
    each = max(cost.work, 1)
    kept = count * cost.kept
    if traced:
        each = _DERIVATIVE * each + cost.checkpoints
        kept = 2 * kept
    free = max(memory - kept, memory // 16)
    # Half of the free memory is for the lanes, and a quarter for the piece around them.
    lanes = max(free // (2 * each), 1)
    piece = max(free // (4 * each), 1)
    held = max(memory // (16 * max(cost.kept, 1)), 1)
    if not machine.on_cpu():
        return Layout(lanes, lanes, piece * len(machine.devices()), held)
    if traced:  # on a CPU a wide vmap leaves the cache, and every lane waits for the slowest
        return Layout(1, 1, piece, held)
    lanes = min(lanes, max(machine.cores(), len(machine.devices())))
    chunk = min(max(_CHUNK_BYTES // each, 1), _LONGEST_CHUNK)
    return Layout(lanes, chunk, min(piece, max(_PIECE_BYTES // each, lanes)), held)


def over_batch(
    function: programs.OfOne,
    shared: PyTree,
    items: PyTree,
    batch_shape: tuple[int, ...],
    cost: Cost,
    progress: bool = False,
    *,
    max_count: int | None = None,
) -> PyTree:
    """``function(shared, item)`` for each item along the leading axes ``batch_shape``.

    ``function`` must be the same object from call to call, or it compiles again.

    ``max_count`` is the largest count of such items that the caller could pass. It serves one that
    depends on the data. On an accelerator, NumPy items then run in rounds whose length does not
    depend on the count, and the results are NumPy arrays, so that another count compiles nothing.
    """
    count = math.prod(batch_shape)
    traced = is_traced(shared, items)
    if not traced:
        make_room_for_programs()
    shared, items = meshes.unsharded((shared, items))
    home = arrays.home_of(items)
    with meshes.outside_mesh() as mesh, arrays.working_at(home):
        flat = arrays.reshaped(items, len(batch_shape), (count,))
        if traced or machine.on_cpu() or not arrays.is_on_host(items):
            max_count = None
        if max_count is not None and not count:
            results = programs.of_no_items(function, shared, flat)
        elif traced or not count:
            results = programs.in_one_program(
                function, shared, flat, plan(cost, count, traced).lanes
            )
        else:
            with progress_bar(count, progress and count > 1) as bar:
                results = _in_rounds(function, shared, flat, cost, max_count, bar.update)
        return meshes.onto(mesh, arrays.as_results(results, batch_shape, home))


def _in_rounds(
    function: programs.OfOne,
    shared: PyTree,
    items: PyTree,
    cost: Cost,
    max_count: int | None,
    report: Callable[[int], object],
) -> PyTree:
    """A batch of known values, on the threads of one CPU or on all the devices."""
    count = arrays.count_of(items)
    layout = plan(cost, count if max_count is None else max_count)
    devices = machine.devices()[: layout.lanes if machine.on_cpu() else None]
    if meshes.is_mesh_set():  # under a transformation it stays set, and allows no second mesh
        devices = devices[:1]
    shared = arrays.moved_to(shared, devices)
    if machine.on_cpu() and len(devices) == 1:
        with limited_blas(_blas_threads(cost.work, min(count, layout.lanes))):
            return threads.on_threads(function, shared, items, layout.chunk, layout.lanes, report)
    if max_count is None:
        wanted = -(-count // len(devices))
        share = min(power_of_two_above(wanted), power_of_two_below(layout.chunk))
    else:
        filling = _ROUND_BYTES // max(cost.work, 1)
        share = max(min(layout.chunk, filling, -(-max_count // (_ROUNDS * len(devices)))), 1)
    with limited_blas(1):
        return programs.on_devices(
            function, shared, items, share, devices, report, on_host=max_count is not None
        )


def _blas_threads(work: int, systems: int) -> int:
    """The threads of BLAS for each of ``systems`` that run at once, with ``work`` bytes each."""
    share = machine.cores() // systems
    # A BLAS may run threaded calls one after another, so each must gain more than that loses.
    return share if work >= _THREADED_BYTES and share > systems else 1


def over_pieces(
    function: Callable[[PyTree], PyTree],
    items: PyTree,
    batch_shape: tuple[int, ...],
    cost: Cost,
    progress: bool = False,
    shared: PyTree = None,
) -> PyTree:
    """``function`` of ``items``, whose arrays lead with ``batch_shape``, as do those it returns.

    It is handed pieces with one leading axis, all of one size, so that it compiles once. ``shared``
    is whatever else it reads that may be traced.
    """
    count = math.prod(batch_shape)
    traced = is_traced(items, shared)
    items = meshes.unsharded(items)
    batched, rejoin = arrays.split_shared(items)

    def of_piece(piece: PyTree) -> PyTree:
        return function(rejoin(piece))

    home = arrays.home_of(batched)
    with arrays.working_at(home):
        flat = arrays.reshaped(batched, len(batch_shape), (count,))
        number = -(-count // plan(cost, count, traced).piece)
        if number <= 1:
            results = of_piece(flat)
        elif traced:
            results = programs.scan_pieces(of_piece, flat, -(-count // number))
        else:
            results = _piece_by_piece(of_piece, flat, -(-count // number), progress)
        return arrays.as_results(results, batch_shape, home)


def _piece_by_piece(
    function: Callable[[PyTree], PyTree], items: PyTree, size: int, progress: bool
) -> PyTree:
    count = arrays.count_of(items)
    results = arrays.Collector(count)
    with progress_bar(count, progress) as bar:
        for start in range(0, count, size):
            results.add(function(arrays.padded_slice(items, start, size)))
            bar.update(min(size, count - start))
    return results.joined()


def side_by_side(calls: Sequence[Callable[[], T]], inputs: PyTree, cost: Cost) -> list[T]:
    """The values of ``calls``, which read ``inputs`` and have ``cost`` together.

    On a CPU they compile at once, and a small batch leaves no core idle.
    """
    one_cpu = machine.on_cpu() and len(machine.devices()) == 1
    crowded = cost.work > machine.memory() // 64
    workers = min(len(calls), machine.cores())
    if workers < 2 or crowded or not one_cpu or is_traced(inputs):
        return [call() for call in calls]
    blas_threads = _blas_threads(cost.work // len(calls), workers)
    with limited_blas(blas_threads), threads.pool_of(workers) as submit:
        futures = [submit(call) for call in calls]
        return [future.result() for future in futures]
