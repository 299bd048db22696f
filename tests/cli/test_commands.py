import os
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray
from oracles import DATA, close, hermitian

import jaxflow as jf
from jaxflow.cli import main

pytestmark = pytest.mark.filterwarnings("default::jaxflow.ConvergenceWarning")


def run(capsys, command):
    status = main(command.split())
    return status, *capsys.readouterr()


def test_run_summarizes_and_checks(capsys):
    status, out, _ = run(capsys, "run --sites 6 --disorder 12 --realizations 5 --check")
    assert status == 0 and "5 converged of 5" in out
    assert 0.1 < float(re.search(r"\n +1 +(\S+)", out)[1]) < 0.3
    assert 0 < float(re.search(r"5 realizations\): median (\S+),", out)[1]) < 0.02


def test_failure_shows_in_the_exit_status(capsys):
    status, out, err = run(capsys, "run --sites 6 --disorder 0 --check")
    assert status == 1 and "1 stalled" in out and "jaxflow: warning:" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [("--sites 1", "n_sites"), ("--n-up 20", "n_up"), ("--sites 44", "GB"), ("--tilt nan", "tilt")],
)
def test_bad_input_is_one_line(capsys, options, message):
    status, out, err = run(capsys, f"run {options}")
    assert status == 2 and not out and message in err and err.count("\n") == 1


def test_own_fields_are_saved_and_shown(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain = jf.random_heisenberg(0, 6, 12.0)
    np.savetxt("h.txt", chain.h)
    assert run(capsys, "run --fields h.txt --out a.h5 --check")[0] == 0
    close(jf.load("a.h5").energies, jf.flow(chain).energies, 0)
    status, out, _ = run(capsys, "show a.h5")
    assert status == 0 and "1 converged of 1" in out and "J = 0.5, Jzz = 0.25" in out
    assert run(capsys, "run --sites 6 --seed 5 --out a.h5 --overwrite")[0] == 0
    assert xarray.load_dataset("a.h5").seed == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out taken.h5", "--overwrite"),
        ("--out absent/a.h5", "cannot be written"),
        ("--out .", "is a folder"),
        ("--plot absent/a.png", "cannot be written"),
        ("--plot a.docx", ".png"),
        ("--fields absent.csv", "absent.csv: No such file"),
        ("--fields taken.h5 --sites 4", "leave out --sites"),
    ],
)
def test_files_are_checked_before_computing(capsys, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxflow.cli.run.flow", None)
    (tmp_path / "taken.h5").write_text("precious")
    status, _, err = run(capsys, f"run {options}")
    assert status == 2 and message in err and (tmp_path / "taken.h5").read_text() == "precious"


def test_matrix(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.txt", A := hermitian(0, 3))
    status, out, _ = run(capsys, "matrix a.txt --method jacobi --out a.h5")
    assert status == 0
    close(np.array(out.split()[-3:], float), np.linalg.eigvalsh(A), 1e-10)
    assert run(capsys, "show a.h5")[1] == out
    np.savetxt("b.txt", np.triu(A))
    status, _, err = run(capsys, "matrix b.txt")
    assert status == 2 and "Hermitian" in err


@pytest.mark.parametrize(
    "name",
    [
        "closed.h5",
        "sweep",
        *(pytest.param(f"{name}.h5", marks=pytest.mark.slow) for name in ("matrix", "rotations")),
    ],
)
def test_show_draws(capsys, tmp_path, name):
    assert main(["show", str(DATA / "format_1" / name), "--plot", str(tmp_path / "a.svg")]) == 0
    assert "axes_1" in (tmp_path / "a.svg").read_text()
    assert re.search("converged|l_max", capsys.readouterr().out)


@pytest.mark.slow
def test_help_starts_no_backend():
    env = os.environ | {"JAX_PLATFORMS": "nowhere"}
    assert b"sweep" in subprocess.check_output([sys.executable, "-m", "jaxflow", "--help"], env=env)


def test_a_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, _, err = run(capsys, "run --plot a.png")
    assert status == 2 and "[plot]" in err


@pytest.mark.slow
def test_a_second_job_finds_its_programs_in_the_cache(tmp_path):
    command = [sys.executable, "-m", "jaxflow", "run", "--sites", "4"]
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    logs = [subprocess.run(command, env=env, capture_output=True, text=True).stderr for _ in "12"]
    assert ["cache hit for 'jit_first_of_chunk'" in log for log in logs] == [False, True]
