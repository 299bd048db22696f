import os
import stat
from pathlib import Path

import diffrax
import equinox as eqx
import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from oracles import (
    DATA,
    close,
    flux_ladder,
    generic_chain,
    hermitian,
    ising_terms,
    kronecker,
    matrix_of_terms,
)

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.storage.files import FORMAT_VERSION

CHAIN = generic_chain(0, 4)
STAR = jf.Graph([(0, 1), (0, 2), (0, 3)], positions=[(0, 0), (1, 0), (0, 1), (-1, 0)])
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
FIRST_KINDS = tuple(MAKERS)
MAKERS |= {
    "capped": lambda: jf.flow(CHAIN, scheme=jf.Exact(), solver="capped"),
    "spins": lambda: jf.flow(ising((2,)), **SAVED),
    "fermions": lambda: jf.flow(ladder(), scheme=jf.Exact(), n_up=2),
    "boxes": lambda: jf.flow(ladder(3, (True, False)), scheme=jf.Windows((2, 1))),
    "edges": lambda: jf.flow(jf.flow(ladder(), l_max=0.05, off_tol=0).hamiltonian, n_up=2),
    "complex_rotations": lambda: jf.rotate_spins(ladder(), off_tol=1e-5),
}
SECOND_KINDS = tuple(MAKERS)
MAKERS |= {
    "scheduled": lambda: jf.flow(CHAIN, scheme=jf.Windows(3), solver=jf.Scheduled(2)),
    "drive": lambda: jf.flow(
        jf.random_kicked_ising(0, 4, realizations=2, kick=0.05), scheme=jf.Exact()
    ),
}
THIRD_KINDS = tuple(MAKERS)
MAKERS |= {
    "clusters": lambda: jf.flow(CHAIN, scheme=jf.Clusters(3)),
    "graph": lambda: jf.flow(jf.random_fermions(0, STAR, 8.0, 2), scheme=jf.Clusters(3)),
    "graph_drive": lambda: jf.flow(
        jf.random_kicked_ising(0, jf.Graph(STAR.bonds), kick=0.05), scheme=jf.Exact()
    ),
}
FOURTH_KINDS = tuple(MAKERS)
MAKERS |= {
    "generators": lambda: jf.flow(CHAIN, jf.PowerLaw([0.5, 1.0], 0.3), **SAVED),
    "matrix_generators": lambda: jf.flow_matrix(hermitian(0, 3), jf.White([0.1, 0.2]), **SAVED),
}
FIFTH_KINDS = tuple(MAKERS)
MAKERS |= {
    "qudits": lambda: jf.flow(
        jf.transmon_array([[5.0, 5.1, 4.9]] * 2, -0.3, [(2, 0), (0, 1)], 0.01, [3, 2, 3], False),
        scheme=jf.Exact(),
    ),
    "qudit_windows": lambda: jf.flow(own_matrices(), scheme=jf.Windows(2)),
}
SIXTH_KINDS = tuple(MAKERS)
MAKERS |= {
    "blocks": lambda: jf.flow_matrix(hermitian(0, 3) + np.diag([0, 0, 9]), charges=[0, 0, 1]),
    "effective": lambda: jf.effective_model(
        jf.random_hubbard(0, 4, 1.0, 2, interaction=20.0),
        [1, 0, 0, 1],
        groups=np.arange(8).reshape(4, 2),
        scheme=jf.Clusters(3),
        operators={"double": [("nn", [[0, 1]], 1.0)]},
    ).without_small_terms(1e-5),
    "effective_qudits": lambda: jf.effective_model(
        jf.transmon_array([5.0, 7.0, 5.5], -0.3, [(0, 1), (1, 2)], 0.05),
        [(0, 0, 0), (0, 1, 2), (0, 0, 1)],
    ),
}
KEPT = sorted(DATA.glob("format_*/*.h5"))


def ising(batch=()):
    return jf.SpinModel(4, [*ising_terms(0, 4, batch), ("", [[]], 1.5)])


def ladder(length=2, periodic=False):
    return jf.FermionModel((length, 2), flux_ladder(0, length), periodic=periodic)


def own_matrices():
    terms = [("n", [0, 1, 2], [5.0, 7.0, 4.0]), ("qq", [[0, 1], [1, 2]], 0.05)]
    operators = jf.boson_operators(3) | {"q": hermitian(0, 3, complex, batch=(3,))}
    return jf.QuditModel(3, terms, operators, states=[3, 2, 3])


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
    """From 4 on a format keeps only its new kinds, and 5 one of each layout with evaluations."""
    kinds = {1: FIRST_KINDS, 2: SECOND_KINDS, 3: THIRD_KINDS, 4: {*FOURTH_KINDS} - {*THIRD_KINDS}}
    kinds[5] = {*FIFTH_KINDS} - {*FOURTH_KINDS} | {"band", "windows"}
    kinds[6] = {*SIXTH_KINDS} - {*FIFTH_KINDS}
    kinds[7] = {*MAKERS} - {*SIXTH_KINDS}
    versions = range(1, FORMAT_VERSION + 1)
    expected = {(f"format_{version}", kind) for version in versions for kind in kinds[version]}
    assert {(path.parent.name, path.stem) for path in KEPT} == expected


def test_a_graph_comes_back_with_its_positions():
    result = jf.load(DATA / "format_4/graph.h5")
    assert result.model.shape == STAR and result.scheme == jf.Clusters(3)
    close(result.model.shape.positions, STAR.positions, 0)
    assert jf.load(DATA / "format_4/graph_drive.h5").model.models[0].shape.positions is None


def kept(path):
    """Saving again compiles, so of later formats the quick set takes only one file of terms."""
    quick = path.parent.name == "format_1" or path.stem == "fermions"
    marks = () if quick else pytest.mark.slow
    return pytest.param(path, id=f"{path.parent.name}-{path.stem}", marks=marks)


@pytest.mark.parametrize("path", [kept(path) for path in KEPT])
def test_released_files_open_and_lose_nothing(path, tmp_path):
    result = jf.load(path)
    jf.save(tmp_path / "again.h5", result)
    old, new = (xarray.load_dataset(file) for file in (path, tmp_path / "again.h5"))
    uncounted = [name for name in new if name.endswith("evaluations") and name not in old]
    assert all((new[name] == -1).all() for name in uncounted)
    xarray.testing.assert_allclose(old, new.drop_vars(uncounted), atol=1e-12)
    assert all(new.attrs[k] == v for k, v in old.attrs.items() if not k.endswith("_version"))
    assert f"format_{old.attrs['format_version']}" == path.parent.name
    if path.stem in ("exact", "rotations", "capped"):
        close(result.spectrum, np.linalg.eigvalsh(kronecker(CHAIN)), 1e-6)
    if path.stem == "capped":
        assert result.settings.solver == jf.Capped()
    if path.stem == "complex_rotations":
        H = matrix_of_terms(4, flux_ladder(0, 2), fermions=True)
        close(result.spectrum, np.linalg.eigvalsh(H), 1e-6)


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


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o666])
def test_overwriting_keeps_a_link_and_the_mode(result, tmp_path, mode):
    (tmp_path / "store").mkdir()
    link, target = tmp_path / "link.h5", tmp_path / "store" / "a.h5"
    link.symlink_to("store/a.h5")
    jf.save(link, result, remark="old")
    target.chmod(mode)
    with pytest.raises(FileExistsError):
        jf.save(link, result)
    jf.save(link, result, overwrite=True, remark="new")
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == mode
    with h5py.File(target) as file:
        assert file.attrs["remark"] == "new"
    assert os.listdir(target.parent) == ["a.h5"]


def test_a_pipe_and_a_loop_of_links_are_not_replaced(result, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    for name in "pipe", "loop":
        with pytest.raises(OSError, match=f"is a .*{name}"):
            jf.save(tmp_path / name, result, overwrite=True)
    assert (tmp_path / "pipe").is_fifo() and (tmp_path / "loop").is_symlink()


def test_notes_with_a_meaning_in_netcdf_are_renamed(result, tmp_path):
    names = "coordinates _FillValue _NCProperties _Netcdf4Dimid _nc3_strict CLASS NAME"
    notes = dict.fromkeys([*names.split(), "DIMENSION_LIST", "REFERENCE_LIST", ""], "energies")
    plain = dict.fromkeys(["units", "scale_factor", "bounds", "dtype", "_mine", "a/b"], "energies")
    with pytest.warns(UserWarning, match="saved as note_"):
        jf.save(tmp_path / "a.h5", result, **notes, **plain, note_NAME="mine")
    same(jf.load(tmp_path / "a.h5"), result)
    dataset = xarray.load_dataset(tmp_path / "a.h5")
    assert "energies" in dataset.data_vars and dataset.attrs["note_NAME"] == "mine"
    assert list(dataset.attrs.values()).count("energies") == len(notes | plain)
    assert dataset.attrs["note_coordinates"] == dataset.attrs["_mine"] == "energies"


def test_a_file_that_has_the_note_coordinates_loads(result, tmp_path):
    jf.save(tmp_path / "a.h5", result)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["coordinates"] = "h status"
    same(jf.load(tmp_path / "a.h5"), result)


def test_awkward_notes_do_not_lose_the_result(result, tmp_path):
    texts = {
        "latin": (os.fsdecode(b"n\xe9el.csv"), r"n\xe9el.csv"),
        "raw": (b"n\xe9el", r"n\xe9el"),
        "nul": ("a\0b", r"a\x00b"),
        "surrogate": ("\ud800", r"\ud800"),
        "file": (Path("Néel.csv"), "Néel.csv"),
        "numpy": (np.str_("text"), "text"),
        "long": ("x" * 100_000, "x" * 100_000),
    }
    numbers = {"half": np.float16(0.5), "wide": np.longdouble(2), "many": range(20_000), "none": []}
    path = tmp_path / os.fsdecode(b"\xff.h5")
    jf.save(path, result, **{name: given for name, (given, _) in texts.items()}, **numbers)
    same(jf.load(path), result)
    with h5py.File(path) as file:
        assert all(file.attrs[name] == saved for name, (_, saved) in texts.items())
        assert file.attrs["half"] == 0.5 and file.attrs["many"][-1] == 19_999


def test_the_command_saves_fields_whose_name_is_not_utf8(tmp_path):
    table, out = tmp_path / os.fsdecode(b"n\xe9el.csv"), tmp_path / "a.h5"
    table.write_text("h\n0.3\n-1.1\n2.0\n0.9\n")
    assert main(["run", "--fields", str(table), "--out", str(out), "--quiet"]) == 0
    close(jf.load(out).model.h, [0.3, -1.1, 2.0, 0.9], 0)
    assert xarray.load_dataset(out).source == r"n\xe9el.csv"
