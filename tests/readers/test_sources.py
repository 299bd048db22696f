"""Pipes, compressed files and binary formats."""

import bz2
import gzip
import io
import lzma
import os
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracles import hermitian

import jaxflow as jf
from jaxflow.readers.sources import read_source

FIELDS = np.random.default_rng(0).normal(size=(128, 6))
A = np.asarray(hermitian(0, 3, complex))
SPARSE = scipy.sparse.csc_array(A)


def written(write, *args, **options):
    write(file := io.BytesIO(), *args, **options)
    return file.getvalue()


def matlab_hdf5(matrix, **options):
    def pairs(x):
        return np.rec.fromarrays([x.real, x.imag], names="real,imag")

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        if scipy.sparse.issparse(matrix):
            group = root.create_group("A")
            group.update(data=pairs(matrix.data), ir=matrix.indices, jc=matrix.indptr)
            group.attrs["MATLAB_sparse"] = matrix.shape[0]
        else:
            root.create_dataset("A", data=pairs(matrix.T), **options)
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "input").write_bytes(content)
        return tmp_path / "input"

    return save


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("write", [np.savetxt, np.save, np.savez])
def test_a_pipe_and_standard_input_keep_their_first_bytes(monkeypatch, write, pack):
    content = pack(written(write, FIELDS))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert jf.read_chain("-").h.tolist() == FIELDS.tolist()
    out, into = os.pipe()
    with open(out, "rb"):
        with open(into, "wb") as file:
            file.write(content)
        assert jf.read_chain(f"/dev/fd/{out}").h.tolist() == FIELDS.tolist()


def test_text_is_unpacked_and_decoded(saved):
    path = saved(gzip.compress("\N{MINUS SIGN}1\r\n2".encode("utf-16")))
    assert read_source(path).text() == "-1\n2"


MATRICES = {
    "big-endian": written(np.save, A.astype(">c16")),
    "npz": written(np.savez_compressed, H=A, levels=np.arange(3), seed=1, note="text"),
    "sparse npz": written(scipy.sparse.save_npz, SPARSE),
    "mat": written(scipy.io.savemat, {"H": A, "N": 3, "note": "text"}),
    "sparse mat": written(scipy.io.savemat, {"H": SPARSE}, do_compression=True),
    "mat 7.3": matlab_hdf5(A),
    "sparse mat 7.3": matlab_hdf5(SPARSE),
    "mtx.gz": gzip.compress(written(scipy.io.mmwrite, A)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_binary_matrices_whole_and_cut_short(saved, name):
    found = jf.read_matrix(saved(MATRICES[name]))
    assert scipy.sparse.issparse(found) == ("sparse" in name) and found.dtype.isnative
    assert scipy.sparse.coo_array(found).toarray().tolist() == A.tolist()
    with pytest.raises(ValueError, match=r"cut short|not a whole array"):
        jf.read_matrix(saved(MATRICES[name][:-20]))


def test_one_of_several_matrices_is_chosen_by_name(saved):
    path = saved(written(np.savez, H=A, S=2 * A))
    with pytest.raises(ValueError, match=r"--variable H .* or --variable S"):
        jf.read_matrix(path)
    with pytest.raises(ValueError, match=r"variable 'T'.*'H', 'S'"):
        jf.read_matrix(path, variable="T")
    assert jf.read_matrix(path, variable="S").tolist() == (2 * A).tolist()


@pytest.mark.parametrize("write", [lambda file, x: np.savez(file, **x), scipy.io.savemat])
def test_chains_from_named_arrays(saved, write):
    chain = jf.read_chain(saved(written(write, {"h": FIELDS[0], "J": FIELDS[1, :5], "Jzz": 2})))
    assert (chain.h.tolist(), chain.J.tolist()) == (FIELDS[0].tolist(), FIELDS[1, :5].tolist())
    assert chain.Jzz.tolist() == [2] * 5
    narrow = FIELDS[:4, :3]
    assert jf.read_chain(saved(written(write, {"h": narrow}))).h.tolist() == narrow.tolist()
    path = saved(written(write, {"h": FIELDS, "Jz": 1.0}))
    with pytest.raises(ValueError, match=r"'Jz' is unknown.*--columns h "):
        jf.read_chain(path)
    assert jf.read_chain(path, columns="h").h.tolist() == FIELDS.tolist()


def test_a_sparse_index_out_of_range_is_refused(saved):
    parts = {"format": "csr", "shape": (2, 2), "data": [1.0], "indices": [7], "indptr": [0, 1, 1]}
    with pytest.raises(ValueError, match="not a whole array"):
        jf.read_matrix(saved(written(np.savez, **parts)))


def test_a_workbook_is_refused_by_its_kind(saved):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(ValueError, match=r"spreadsheet.*CSV"):
        jf.read_chain(saved(file.getvalue()))


def test_the_limit_holds_for_compressed_input_only(saved, monkeypatch):
    monkeypatch.setattr("jaxflow.readers.sources.MAX_UNPACKED", 50_000)
    zeros = np.zeros((100, 100))
    plain = written(np.save, zeros)
    for content in (
        *(packer.compress(plain) for packer in (gzip, bz2, lzma)),
        written(np.savez_compressed, zeros),
        written(scipy.io.savemat, {"A": zeros}, do_compression=True),
        matlab_hdf5(zeros, compression="gzip"),
    ):
        with pytest.raises(jf.TooLargeError, match=r"more than 0\.05 MB"):
            jf.read_matrix(saved(content))
    for content in plain, written(np.savez, zeros), written(scipy.io.savemat, {"A": zeros}):
        assert jf.read_matrix(saved(content)).shape == (100, 100)


def test_unpacking_stops_at_the_limit(saved, monkeypatch):
    monkeypatch.setattr("jaxflow.readers.sources.MAX_UNPACKED", 50_000)
    damaged_at_the_end = gzip.compress(b"1\n" * 2_000_000)[:-8]
    with pytest.raises(jf.TooLargeError):
        jf.read_chain(saved(damaged_at_the_end))
