import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import xarray

import jaxflow as jf
from jaxflow.sweeps import chunks
from jaxflow.sweeps.chunks import Room, first_size, next_size
from jaxflow.sweeps.study import plan_study


def study_of(sites, store, scheme="closed", times=None):
    return plan_study(sites, 8, 0, "wegner", scheme, None, store, times, {})


@pytest.mark.parametrize("lanes", [1, 2, 24])
@pytest.mark.parametrize("flow", [1e-3, 0.3, 7, 200])
@pytest.mark.parametrize("measure", [0, 0.01, 4, 300])
def test_a_chunk_takes_under_a_minute_or_about_one_realization(lanes, flow, measure):
    room, size = Room(lanes, 512 * lanes), 1
    for _ in range(8):
        flowing, measuring = flow * -(-size // lanes), measure * size
        assert flowing + measuring <= max(60, 1.25 * flow + measure)
        size = next_size(size, flowing, measuring, room)
    assert flowing + measuring > 7 or size == room.chunk
    assert size >= lanes or measure * lanes > 20


def test_what_is_stored_counts_in_the_first_chunk(monkeypatch):
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "8")
    monkeypatch.setenv("JAXFLOW_THREADS", "2")
    plain, heavy = study_of(10, "couplings"), study_of(10, "lbits")
    assert first_size(heavy, 10) == 1 and first_size(plain, 10) >= 64
    few, many = (study_of(10, "imbalance", times=np.arange(count)) for count in (2, 2000))
    assert first_size(many, 10) < first_size(few, 10)


@pytest.mark.slow
def test_the_sweep_adapts_to_the_clock_and_keeps_its_numbers(tmp_path, monkeypatch):
    study = {"sites": 4, "disorder": 8, "realizations": 40, "store": ["couplings", "spectrum"]}
    whole = jf.sweep(tmp_path / "whole", chunk_size=40, **study)
    monkeypatch.setenv("JAXFLOW_THREADS", "1")
    monkeypatch.setattr(chunks, "first_size", lambda *_: 2)
    seconds = [1, 100, 100, 1, 1, 1]  # of each chunk's flows; nothing else takes time
    clock = itertools.accumulate(x for taken in seconds for x in (0, taken, 0))
    monkeypatch.setattr(chunks, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    xarray.testing.assert_identical(jf.sweep(tmp_path / "paced", **study), whole)
    written = [chunk for chunk, _ in jf.sweeps.folder.chunk_files(tmp_path / "paced")]
    assert [chunk.stop - chunk.start for chunk in written] == [2, 16, 4, 1, 8, 9]


@pytest.mark.slow
def test_a_chunk_whose_lbits_would_not_fit_at_once(tmp_path, monkeypatch):
    study = {"sites": 6, "disorder": 8, "realizations": 48, "times": [1, 10], "chunk_size": 48}
    study["store"] = ["lbits", "imbalance", "spectrum_error"]
    whole = jf.sweep(tmp_path / "whole", **study)
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "0.01")  # the l-bits of 48 chains ask for 0.0126
    pieces = jf.sweep(tmp_path / "pieces", **study)
    assert pieces.converged.all()
    xarray.testing.assert_allclose(pieces, whole, rtol=1e-10, atol=1e-12)
