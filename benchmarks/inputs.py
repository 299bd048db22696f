"""How the time to read a file grows with its rows, and how soon a huge one is refused."""

import bz2
import gzip
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, once


def _lines(rows: np.ndarray, separator: str = " ") -> list[str]:
    return [separator.join(map(repr, row)) for row in rows.tolist()]


def _files(count: int) -> dict[str, tuple[Any, list[str]]]:
    """The reader and the lines of each kind of file, with ``count`` rows of numbers."""
    values = np.random.default_rng(0).normal(size=(count, 12))
    ring = partial(jf.read_chain, periodic=True)
    fields = _lines(values[:, :1])
    titled = [f"# realization {k}\n" + "\n".join(fields[k : k + 10]) for k in range(0, count, 10)]
    frame = [f"{k},{line}" for k, line in enumerate(_lines(values, ","))]
    banner = f"%%MatrixMarket matrix coordinate real symmetric\n{count} {count} {count}"
    return {
        "h, J, Jzz": (ring, ["h,J,Jzz", *_lines(values[:, :3], ",")]),
        "blocks of 10 sites": (ring, titled),
        "pandas, 12 sites a row": (ring, ["," + ",".join(map(str, range(12))), *frame]),
        "Matrix Market": (
            jf.read_matrix,
            [banner, *(f"{k} 1 {x}" for k, x in enumerate(fields, 1))],
        ),
    }


def rows(quick: bool) -> Table:
    few, found = 100 if quick else 10_000, []
    long_files = _files(10 * few)
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "short"), Path(folder, "long")
        for kind, (read, lines) in _files(few).items():
            paths[0].write_text("\n".join(lines))
            paths[1].write_text("\n".join(long_files[kind][1]))
            # In turns, so that a drift of the machine meets both sizes.
            turns = [[once(partial(read, path))[1] for path in paths] for _ in range(3)]
            short, long = np.min(turns, axis=0).tolist()
            times = {f"s for {few:,} rows": short, f"s for {10 * few:,} rows": long}
            found.append({"file": kind} | times | {"ratio": long / short})
    return Table("Reading ten times more rows, the best of three", found)


def _refuse(path: Path) -> None:
    try:
        jf.read_chain(path)
    except jf.TooLargeError:
        return
    raise AssertionError(f"{path} was not refused")


def refusal(quick: bool) -> Table:
    pieces, found = 300 if quick else 10_000, []
    with tempfile.TemporaryDirectory() as folder:
        for packer in (gzip,) if quick else (gzip, bz2):
            path = Path(folder, packer.__name__)
            path.write_bytes(packer.compress(b"1.5\n" * 250_000) * pieces)
            seconds = once(partial(_refuse, path))[1]
            found.append({"format": packer.__name__, "unpacked GB": pieces / 1e3, "s": seconds})
    return Table("Refusing a compressed file that is too large", found)


TABLES = [rows, refusal]
