"""``--model``, ``--terms`` and ``--times``."""

import re

import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from jaxflow.cli import main, model_flags
from jaxflow.cli.options import times_of
from jaxflow.ensembles import registry

slow = pytest.mark.slow


def run(capsys, command):
    status = main(command.split())
    return status, *capsys.readouterr()


def test_every_parameter_has_a_flag():
    parameters = {x for name in registry.MODELS for x in registry.parameters_of(name)}
    assert parameters == set(model_flags._DESTINATIONS)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--sites 3x2 --tilt 1", lambda: jf.random_heisenberg_lattice(0, (3, 2), 8, 1, tilt=1)),
        ("--model ising --transverse 0.5", lambda: jf.random_ising(0, 12, 8, 1, 0.5)),
        ("--model power_law --exponent 2", lambda: jf.random_power_law(0, 12, 8, 1, 2)),
        ("--model hubbard --spin-blind", lambda: jf.random_hubbard(0, 12, 8, 1, spin_blind=True)),
    ],
)
def test_flags_reach_the_model(monkeypatch, options, expected):
    seen = []

    def stop(model, *_, n_up, **__):
        seen.extend([model, n_up])
        raise OSError

    monkeypatch.setattr("jaxflow.cli.run.flow", stop)
    main(f"run {options} --n-up half".split())
    assert seen[0].basis == expected().basis and seen[1] == expected().n_sites // 2
    for ours, theirs in zip(seen[0].terms, expected().terms, strict=True):
        close(ours.coefficients, theirs.coefficients, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model potts", "--model must be one of"),
        ("--model ising --anisotropy 1", "ising has no --anisotropy"),
        ("--flux 0", "xxz has no --flux, which belongs to fermions"),
        ("--model ising --n-up half", "does not conserve"),
        ("--model hubbard --sites 4x2", "is a chain"),
        ("--model ising --fields h.txt", "use --terms"),
        ("--terms h.txt --sites 4 --periodic", "leave out --sites, --periodic"),
        ("--times 1 --n-up 2", "needs --n-up = 6"),
    ],
)
def test_bad_input_is_one_line(capsys, options, message):
    status, out, err = run(capsys, f"run {options}")
    assert status == 2 and not out and message in err and err.count("\n") == 1


def test_the_forms_of_times(monkeypatch, capsys):
    monkeypatch.setattr("jaxflow.cli.run.execute", lambda options: options)
    options = main(["run", "--times", "0,0.1:100:4,inf"])
    assert times_of(options, jf.SpinModel) == [0, 0.1, 1, 10, 100, np.inf]
    options = main(["run", "--times", "0,1:4:7,2.5,inf"])
    assert times_of(options, jf.Drive) == [0, 1, 2, 3, 4, 2.5, np.inf]
    for bad in "nan", "-inf", "0:1:3", "1:10", "1:10:2.5", "10:1:3", "1,,2":
        with pytest.raises(SystemExit):
            main(["run", "--times", bad])
        assert "FIRST:LAST:COUNT with" in capsys.readouterr().err


@slow
def test_a_file_of_terms_is_checked_and_drawn(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.txt").write_text("fermions 2\nn 0 3\nnn 0 1 2\n+- 0 1 0.5j h.c.\n")
    status, out, err = run(capsys, "run --terms h.txt --check --plot a.svg --quiet")
    assert status == 0 and not err and "axes_3" in (tmp_path / "a.svg").read_text()
    assert re.search(r"\n +1 +5.00e-01", out) and float(re.search(r"largest (\S+)", out)[1]) < 1e-6


@slow
def test_the_imbalance_with_both_errors(capsys, tmp_path):
    command = "run --sites 6 --disorder 3 --realizations 2 --scheme windows:3 --times 0.01,30,inf"
    status, out, err = run(capsys, f"{command} --quiet --plot {tmp_path / 'a.svg'}")
    rows = np.array(re.findall(r"^ +(\S+) +(\S+) +(\S+) +(\S+) +(yes|NO)$", out, re.M))
    chains, times = jf.random_chain(0, 6, 3.0, 2), [0.01, 30, np.inf]
    values = jf.imbalance(chains, times, scheme="windows:3")
    curve = jf.imbalance(chains, times, scheme="windows:3", average=True)
    assert status == 0 and not err and rows[:2, 4].tolist() == ["yes", "NO"]
    close(rows[:, 1].astype(float), values.mean(0), 1e-5)
    errors = np.transpose([abs(values[0] - values[1]) / 2, curve.scheme_error])
    np.testing.assert_allclose(rows[:, 2:4].astype(float), errors, rtol=0.05)
    assert "error of the scheme" in (tmp_path / "a.svg").read_text()


@slow
def test_float32_gives_the_same_chains_in_single_precision(capsys, tmp_path):
    flags = "--sites 4 --disorder 8 --realizations 2 --quiet"
    assert run(capsys, f"run {flags} --float32 --out {tmp_path / 'a.h5'}")[0] == 0
    single, double = jf.load(tmp_path / "a.h5"), jf.flow(jf.random_chain(0, 4, 8.0, 2))
    assert single.energies.dtype == np.float32 and double.energies.dtype == np.float64
    close(single.energies, double.energies, 1e-4)
    assert run(capsys, f"sweep {flags} --float32 --out {tmp_path / 's'}")[0] == 0
    assert jf.open_sweep(tmp_path / "s").precision == 32
    assert (
        "precision is 32 there and 64 here"
        in run(capsys, f"sweep {flags} --out {tmp_path / 's'}")[2]
    )


def test_a_drive_has_its_own_default_disorder(capsys):
    command = "run --model kicked-ising --sites 4 --scheme exact --times 1"
    out, same = (run(capsys, command + more)[1] for more in ("", f" --disorder {np.pi / 2}"))
    assert re.search("^model .*", out, re.M)[0] == re.search("^model .*", same, re.M)[0]
