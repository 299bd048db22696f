"""``--circuit`` and ``--repeats``."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxflow.cli import main

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\n'


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, text, flags=""):
    Path("period.qasm").write_text(text)
    status = main(f"run --circuit period.qasm --quiet {flags}".split())
    return status, *capsys.readouterr()


def last_mean(out):
    return float(re.findall(r"^\s*7\s+(\S+)", out, re.M)[-1])


@pytest.mark.slow
@pytest.mark.parametrize(("version", "repeats"), [("qasm2", 1), ("qasm3", 1), ("qasm2", 100)])
def test_a_file_evolves_from_all_up(capsys, version, repeats):
    qiskit = pytest.importorskip("qiskit")
    pytest.importorskip("qiskit_qasm3_import")
    period = qiskit.QuantumCircuit(3)
    period.rx(0.5, range(3)), period.rzz(0.8, [0, 1], [1, 2]), period.sx(2)
    state = qiskit.quantum_info.Statevector(period.power(7))
    expected = np.mean([state.probabilities([qubit]) @ [1, -1] for qubit in range(3)])
    unrolled = qiskit.QuantumCircuit(3)
    for _ in range(repeats):
        unrolled.compose(period, inplace=True)
    unrolled.measure_all()
    text = pytest.importorskip(f"qiskit.{version}").dumps(unrolled)
    status, out, _ = run(capsys, text, f"--times 7 --repeats {repeats}")
    assert status == 0 and last_mean(out) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_file_may_define_a_gate_that_qiskit_knows(capsys):
    pytest.importorskip("qiskit")
    status, out, _ = run(capsys, HEADER + "gate sx a { x a; }\nsx q;", "--times 7")
    assert status == 0 and last_mean(out) == pytest.approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("// nothing\n", "", "is empty"),
        ("0.1 0.2\n", "", "cannot be read as OpenQASM 3"),
        (HEADER + "wobble q[0];", "", "OpenQASM 2 .*4.*wobble"),
        (HEADER + "reset q[1];", "", "'reset'"),
        (HEADER + "x q[1];", "--repeats 2", "repeats is 2"),
        ("OPENQASM 3;\ninput float a;\nqubit[2] q;\nU(a, 0, 0) q[0];", "", "unbound .* a;"),
    ],
)
def test_bad_files_are_refused(capsys, text, flags, message):
    pytest.importorskip("qiskit_qasm3_import")
    status, _, err = run(capsys, text, flags)
    assert status == 2 and re.search(f"error: period.qasm.*{message}", err)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--sites 4 --kick 1", "leave out --sites, --kick"), ("--repeats 0", "--repeats")],
)
def test_bad_flags_are_refused(capsys, flags, message):
    status, _, err = run(capsys, HEADER, flags)
    assert status == 2 and message in err


def test_repeats_need_a_circuit(capsys):
    assert main(["run", "--repeats", "2"]) == 2 and "--circuit FILE" in capsys.readouterr().err


def test_without_qiskit_the_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit", None)
    status, _, err = run(capsys, HEADER)
    assert status == 2 and "extra 'circuits'" in err
