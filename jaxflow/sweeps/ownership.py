"""Which chunks in a folder are the sweep's own. Each records the settings that made it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow.storage import files
from jaxflow.support.errors import warn
from jaxflow.sweeps import folder as on_disk
from jaxflow.sweeps.study import Chunk, Study, point_name

_MOST_NAMED = 20
_DRAWS = ("stream", "terms_digest", "coefficient_sums")
"""The attributes that tell what was drawn. Chunks before format 5 lack them."""


def record_of(study: Study, chunk: Chunk) -> dict[str, Any]:
    """The attributes of a chunk of ``study``: its place, the settings, and what was drawn."""
    record = study.flat() | {"sites": chunk.sites, "disorder": chunk.disorder}
    record |= {"store": ",".join(study.store), "stream": study.stream and study.stream.name}
    if drawn := (study.fingerprints or {}).get(point_name(chunk.sites, chunk.disorder)):
        record |= {"terms_digest": drawn.terms, "coefficient_sums": drawn.numbers}
    return files.as_attributes(record)


def _difference(study: Study, chunk: Chunk, attributes: Mapping[str, Any]) -> str | None:
    """How a chunk with these attributes differs from one of ``study``, if it does."""
    if chunk.sites not in study.sites or chunk.disorder not in study.disorder:
        return f"N = {chunk.sites}, W = {chunk.disorder:g}, which is not in the grid"
    ours = record_of(study, chunk)
    of_file = {*files.header("chunk"), *files.library_versions(), *_DRAWS}
    for name in [*ours, *attributes]:
        own, found = (np.asarray(x.get(name)).tolist() for x in (ours, attributes))
        if name not in of_file and np.ravel(own).tolist() != np.ravel(found).tolist():
            return f"{name} {found!r:.60} in place of {own!r:.60}"
    if "stream" in ours and attributes.get("stream", ours["stream"]) != ours["stream"]:
        return "another stream of random numbers"
    if "terms_digest" in ours and "terms_digest" in attributes:
        drawn = (study.fingerprints or {})[point_name(chunk.sites, chunk.disorder)]
        terms, numbers = attributes["terms_digest"], attributes["coefficient_sums"]
        if not drawn.matches(drawn._replace(terms=terms, numbers=numbers)):
            return "another function as the model"
    return None


def _warn_of_foreign(folder: Path, foreign: dict[str, list[str]]) -> None:
    def listed(names: list[str]) -> str:
        more = len(names) - _MOST_NAMED
        return ", ".join(sorted(names)[:_MOST_NAMED]) + f" and {more} more" * (more > 0)

    kinds = " ".join(f"With {reason}: {listed(names)}." for reason, names in foreign.items())
    warn(
        f"{folder} holds {sum(map(len, foreign.values()))} chunk(s) of another sweep, which do "
        f"not count and are left as they are. {kinds} Stop the job that writes them, and move "
        "them out of the folder.",
        UserWarning,
    )


def own_chunks(
    study: Study,
    found: Iterable[tuple[Chunk, Path]],
    decode: Callable[[bytes, Path], Any] = files.decode,
    mending: bool = False,
) -> Iterator[tuple[Chunk, Any]]:
    """The sound chunks among those ``found`` that belong to ``study``, each as it is decoded.

    Args:
        study: The settings of the folder.
        found: Chunks with their files.
        decode: It reads a file as far as the caller needs it, and at least its ``attrs``.
        mending: Whether the caller computes what is missing. A damaged chunk is then set aside.
            Otherwise one warning names the chunks of other sweeps.
    """
    foreign: dict[str, list[str]] = {}
    for chunk, path in found:
        if (content := on_disk.read_chunk(path, set_aside=mending)) is None:
            continue
        part = decode(content, path)
        if (reason := _difference(study, chunk, part.attrs)) is None:
            yield chunk, part
        else:
            foreign.setdefault(reason, []).append(path.name)
    if foreign and not mending:
        _warn_of_foreign(path.parent, foreign)
