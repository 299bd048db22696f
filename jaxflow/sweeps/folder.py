"""A sweep on disk: ``sweep.json``, and one file for each chunk.

A chunk's name holds its place and a digest of its content. So no index has to be kept in step, and
any number of jobs can share the folder without a lock.
"""

import contextlib
import hashlib
import json
import math
import re
import time
from pathlib import Path

from jaxflow.geometry.graph import Graph
from jaxflow.storage import files
from jaxflow.support.errors import warn
from jaxflow.sweeps.fingerprints import Fingerprint
from jaxflow.sweeps.sampling import by_size
from jaxflow.sweeps.stream import Stream
from jaxflow.sweeps.study import Chunk, Study, point_name

MANIFEST = "sweep.json"
_LABEL = r"\d+(?:x\d+)*|graph\d+-[0-9a-f]+"
_NAME = re.compile(rf"N({_LABEL})_W([-+.\de]+)_(\d+)-(\d+)_([0-9a-f]{{16}})\.h5")
_ABANDONED_SECONDS = 3600


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def read_manifest(folder: Path) -> tuple[Study, int]:
    """The study, and the number of realizations asked for."""
    path = folder / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{folder} is not a sweep: it has no {MANIFEST}.")
    try:
        manifest = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        manifest = None
    if manifest is not None:
        files.check_header(manifest, path)
        with contextlib.suppress(KeyError, TypeError, ValueError):
            stream = Stream(**manifest["stream"]) if "stream" in manifest else None
            prints = {
                k: Fingerprint(**x) for k, x in dict(manifest.get("fingerprints", {})).items()
            }
            settings = dict(manifest["study"])
            settings.update(stream=stream, fingerprints=prints or None, rows=manifest.get("rows"))
            settings["graphs"] = {
                k: Graph(**x) for k, x in dict(manifest.get("graphs", {})).items()
            }
            settings["times"] = settings["times"] and list(map(float, settings["times"]))
            return Study(**settings), int(manifest["realizations"])
    raise ValueError(f"{path} is damaged. Restore it; each chunk's attributes list the settings.")


def _graph_record(graph: Graph) -> dict[str, object]:
    """The arguments of ``Graph``, as JSON holds them."""
    positions = None if graph.positions is None else graph.positions.tolist()
    return {"edges": graph.edges, "n_sites": graph.n_sites, "positions": positions}


def _write_manifest(folder: Path, study: Study, realizations: int, overwrite: bool) -> None:
    manifest, settings = files.header("sweep") | files.library_versions(), study.settings()
    manifest |= {"realizations": realizations, "study": settings}
    if study.times:  # JSON has no infinity
        settings["times"] = ["inf" if t == math.inf else t for t in study.times]
    if study.fingerprints:
        manifest["fingerprints"] = {k: x._asdict() for k, x in study.fingerprints.items()}
    if study.rows:
        manifest["rows"] = study.rows
    if study.graphs:
        manifest["graphs"] = {label: _graph_record(x) for label, x in study.graphs.items()}
    if study.stream:
        manifest["stream"] = study.stream._asdict()
    files.write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1).encode(), overwrite)


def check_same(folder: Path, study: Study) -> None:
    """Refuse a folder that holds something other than this sweep."""
    if not (folder / MANIFEST).exists():
        # Look again after listing: a job that started meanwhile writes its manifest first.
        if chunk_files(folder) and not (folder / MANIFEST).exists():
            raise ValueError(f"{folder} holds chunks but no {MANIFEST}; choose another folder.")
        return
    earlier = read_manifest(folder)[0]
    old, new = earlier.flat(), study.flat()
    if earlier.model_name != study.model_name:  # their parameters differ as a matter of course
        old, new = {"model": earlier.model_name}, {"model": study.model_name}
    changed = [
        f"{k} is {old.get(k)!r} there and {v!r} here" for k, v in new.items() if old.get(k) != v
    ]
    if changed:
        raise ValueError(
            f"{folder} holds a sweep with other settings: {'; '.join(changed)}. "
            "Repeat its settings to resume it, or choose another folder."
        )
    for point, ours in (study.fingerprints or {}).items():
        if (theirs := (earlier.fingerprints or {}).get(point)) is None or not theirs.matches(ours):
            raise ValueError(
                f"{folder} holds a sweep of other models: at {point}, model now gives other terms "
                "or coefficients for the same keys. Pass the function that the sweep began with, "
                "under the versions in its sweep.json, or choose another folder."
            )


def check_still_ours(folder: Path, study: Study) -> None:
    """Stop a job whose sweep has been removed from the folder, or replaced, while it ran."""
    if not (folder / MANIFEST).exists():
        raise ValueError(
            f"The {MANIFEST} of {folder} was removed while this job ran, so it writes no more."
        )
    check_same(folder, study)


def prepare(folder: Path, study: Study, realizations: int) -> None:
    """Start the sweep, or join it and extend it."""
    check_same(folder, study)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise type(error)(f"The folder {folder} cannot be made: {error.strerror}.") from None
    files.check_writable(folder / MANIFEST, overwrite=True)
    with contextlib.suppress(FileExistsError):
        _write_manifest(folder, study, realizations, overwrite=False)
    check_same(folder, study)  # another job may have written it first
    written, asked = read_manifest(folder)
    if asked < realizations or written.stream is None or written.rows != study.rows:
        _write_manifest(folder, study, max(asked, realizations), overwrite=True)
    for draft in folder.glob(f".*{files.UNFINISHED}"):
        with contextlib.suppress(FileNotFoundError):  # another job's, just finished
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()


def chunk_files(folder: Path) -> list[tuple[Chunk, Path]]:
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.glob("N*.h5"))
    found = [
        (Chunk(int(m[1]) if m[1].isdigit() else m[1], float(m[2]), int(m[3]), int(m[4])), path)
        for m, path in matches
        if m
    ]
    return sorted(found, key=lambda x: (by_size(x[0].sites), x[0][1:], x[1]))


def write_chunk(folder: Path, chunk: Chunk, content: bytes) -> None:
    place = f"{point_name(chunk.sites, chunk.disorder)}_{chunk.start:07d}-{chunk.stop:07d}"
    try:
        files.write_atomically(folder / f"{place}_{_digest(content)}.h5", content, overwrite=True)
    except OSError as error:
        raise type(error)(
            f"A chunk cannot be written to {folder}: {error.strerror}. The finished chunks are "
            "kept; mend that and run the same command again."
        ) from None


def read_chunk(path: Path, set_aside: bool = False) -> bytes | None:
    """The content, or None with a warning if it is damaged."""
    try:
        content = path.read_bytes()
        if path.stem.endswith(_digest(content)):
            return content
        if set_aside:
            path.replace(path.with_suffix(".damaged"))
    except FileNotFoundError:  # another job has set it aside
        return None
    remedy = "it is computed again" if set_aside else "run the sweep again to replace it"
    warn(f"The chunk {path} is damaged; {remedy}.", UserWarning)
    return None
