import os

import diffrax
import equinox as eqx
import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from oracles import DATA, close, generic_chain, hermitian, kronecker

import jaxflow as jf
from jaxflow.storage.files import FORMAT_VERSION

CHAIN = generic_chain(0, 4)
SAVED = {"save_at": [0.0, 0.5]}
MAKERS = {
    "closed": lambda: jf.flow(generic_chain(0, 4, True, (2, 3)), jf.White(0.1), n_up=2, **SAVED),
    "running": lambda: jf.flow(
        jf.RunningHamiltonian.from_chain(CHAIN), l_max=0.5, off_tol=0, solver=diffrax.Tsit5()
    ),
    "span": lambda: jf.flow(CHAIN, scheme=jf.Span(3)),
    "exact": lambda: jf.flow(CHAIN, scheme=jf.Exact(), **SAVED),
    "truncated": lambda: jf.flow(CHAIN, scheme=jf.Truncated(2, 3), **SAVED),
    "windows": lambda: jf.flow(CHAIN, scheme=jf.Windows(3, jf.Closed())),
    "matrix": lambda: jf.flow_matrix(hermitian(0, 3, complex), **SAVED),
    "band": lambda: jf.flow_band([[1.0, 2.0, 4.0], [0.5, 0.5, 0.0]], **SAVED),
    "jacobi": lambda: jf.jacobi(hermitian(0, 3).astype(np.float32)),
    "rotations": lambda: jf.rotate_spins(CHAIN, off_tol=1e-4),
}
KEPT = sorted(DATA.glob("format_*/*.h5"))


def same(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for a, b in zip(*map(jax.tree.leaves, (first, second)), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.fixture(scope="module")
def result():
    return MAKERS["closed"]()


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=() if k == "closed" else pytest.mark.slow) for k in MAKERS]
)
def test_a_result_comes_back_whole(kind, tmp_path):
    result = MAKERS[kind]()
    jf.save(tmp_path / "result.h5", result)
    same(jf.load(tmp_path / "result.h5"), result)


def test_there_are_files_of_every_kind_and_format_version():
    versions = range(1, FORMAT_VERSION + 1)
    expected = {(f"format_{version}", kind) for version in versions for kind in MAKERS}
    assert {(path.parent.name, path.stem) for path in KEPT} == expected


@pytest.mark.parametrize("path", KEPT, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_released_files_open_and_lose_nothing(path, tmp_path):
    result = jf.load(path)
    jf.save(tmp_path / "again.h5", result)
    old, new = (xarray.load_dataset(file) for file in (path, tmp_path / "again.h5"))
    xarray.testing.assert_allclose(old, new, atol=1e-12)
    assert all(new.attrs[k] == v for k, v in old.attrs.items() if not k.endswith("_version"))
    if path.stem in ("exact", "rotations"):
        close(result.spectrum, np.linalg.eigvalsh(kronecker(CHAIN)), 1e-6)


def test_other_programs_read_the_file(result, tmp_path):
    jf.save(tmp_path / "a.h5", result, seed=2**62, remark="Néel", widths=[1, 2.5])
    with h5py.File(tmp_path / "a.h5") as file:
        close(file["energies"][...], result.energies, 0)
        assert file.attrs["seed"] == 2**62 and file.attrs["format_version"] == FORMAT_VERSION
    dataset = xarray.load_dataset(tmp_path / "a.h5")
    assert dataset.h.dims == ("batch_0", "realization", "site") and dataset.converged.all()
    assert (dataset.generator, dataset.rtol, dataset.remark) == ("white:0.1", 1e-8, "Néel")
    assert dataset.jax_version == jax.__version__


def test_the_users_generator_keeps_its_arrays_and_no_code(result, tmp_path):
    class Scaled(jf.Generator):
        factor: jax.Array

        def __call__(self, d, weight):
            return self.factor * d

    own = Scaled(jnp.array(1.5))
    jf.save(tmp_path / "a.h5", eqx.tree_at(lambda r: r.generator, result, own))
    loaded = jf.load(tmp_path / "a.h5")
    assert loaded.generator.parameters == [1.5] and "Scaled" in loaded.generator.description
    with pytest.raises(ValueError, match="generator="):
        jf.flow(CHAIN, loaded.generator)
    assert jf.load(tmp_path / "a.h5", own).generator is own


def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch):
    path = tmp_path / "a.h5"
    jf.save(path, result)
    with pytest.raises(FileExistsError, match="overwrite"):
        jf.save(path, result[0])

    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        jf.save(path, result[0], overwrite=True)
    assert os.listdir(tmp_path) == ["a.h5"]
    same(jf.load(path), result)
    jf.save(path, result[0], overwrite=True)
    same(jf.load(path), result[0])


def test_bad_files_are_refused(result, tmp_path):
    path = tmp_path / "a.h5"
    jf.save(path, result)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="newer jaxflow"):
        jf.load(path)
    place = whole.index(np.asarray(result.model.h).tobytes())
    for content in whole[: len(whole) // 2], b"", whole[:place] + b"oops" + whole[place + 4 :]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            jf.load(path)
    with h5py.File(path, "w") as file:
        file["x"] = [1, 2]
    with pytest.raises(ValueError, match="not written by jaxflow"):
        jf.load(path)
