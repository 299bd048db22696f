"""Chips in spreadsheets and in IBM's configurations, and the command that reads them."""

import csv
import json

import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from jaxflow.cli import main

F, A, PAIRS, J = [5.0, 5.1, 4.95], [-0.3, -0.31, -0.29], [[0, 1], [1, 2]], [0.003, 0.0025]
QUBITS = "qubit,frequency (GHz),anharmonicity (MHz)\nQ0,5.0,-300\nQ1,5.1,-310\nQ2,4.95,-290\n"
CLEAN = QUBITS + "qubit 1,qubit 2,coupling (MHz)\nQ0,Q1,3\nQ1,Q2,2.5\n"
SPELLINGS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and Windows": "\ufeff" + CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "titles and remarks": "Chip 7, cooled on 3 May\n\n"
    + CLEAN.replace("-310", "-310,a good one").replace("qubit 1", "\nCouplings,,\nqubit 1")
    + "# measured twice\nEnd of file\n",
    "both directions": CLEAN + "Q1,Q0,3\n",
    "one table": "qubit,f_GHz,alpha [MHz],neighbour,J/2pi (kHz)\n"
    "0,5,-300,1,3000\n1,5.1,-310,2,2500\n2,4.95,-290,,\n",
    "numpy": "# i omega/2pi(MHz) delta(GHz)\n0.0 5000 -0.3\n1.0 5100 -0.31\n2.0 4950 -0.29\n"
    "# i j g(GHz)\n0 1 3e-3\n1 2 2.5e-3\n",
    "angular": "qubit,omega (rad/ns),anharmonicity (MHz)\n"
    + "".join(f"Q{k},{2 * np.pi * F[k]!r},{1000 * A[k]}\n" for k in range(3))
    + CLEAN.removeprefix(QUBITS),
}
FAULTS = {
    "line 1: .*names none of the units": CLEAN.replace(" (GHz)", ""),
    "line 1: .*may hold f or 2 pi f": CLEAN.replace("frequency", "omega"),
    "line 5: .*may hold f or 2 pi f": CLEAN.replace("coupling (MHz)", "coupling (2pi MHz)"),
    "line 3: '5.l' is not a number": CLEAN.replace("5.1", "5.l"),
    "line 3: the anharmonicity is missing": CLEAN.replace(",-310", ""),
    "line 3: .*decimal commas": CLEAN.replace("5.1", "5,1"),
    "line 7: the coupling is missing": CLEAN.replace(",2.5", ""),
    "line 7: no row gives .* 'Q9'": CLEAN.replace("Q1,Q2", "Q1,Q9"),
    "line 7: .*to itself": CLEAN.replace("Q1,Q2", "Q1,Q1"),
    "line 8: .*other numbers in line 6": CLEAN + "Q1,Q0,4\n",
    "line 2: the anharmonicity is -300 GHz": CLEAN.replace("anharmonicity (MHz)", "alpha (GHz)"),
    "line 1: no column holds the anharmonicity": CLEAN.replace("anharmonicity", "T1"),
    "has no couplings": QUBITS,
    "has no header": "0,5.0,-0.3\n",
    "no frequencies": '{"backend_name": "tunable", "hamiltonian": null}',
    "line 1 column": '{"hamiltonian": ',
}


def written(tmp_path, text):
    (path := tmp_path / "chip.csv").write_bytes(text.encode())
    return path


def of_ibm(**changed):
    values = {f"wq{k}": x for k, x in enumerate(F)} | {f"delta{k}": x for k, x in enumerate(A)}
    values |= {"jq0q1": J[0], "jq1q2": J[1], "omegad0": 0.2} | changed
    hamiltonian = {"vars": {name: 2 * np.pi * x for name, x in values.items()}}
    return json.dumps({"coupling_map": [[0, 1], [1, 0], [2, 1]], "hamiltonian": hamiltonian})


@pytest.mark.parametrize("name", [*SPELLINGS, "IBM"])
def test_every_spelling_is_the_same_chip(name, tmp_path):
    chip = jf.read_chip(written(tmp_path, SPELLINGS.get(name) or of_ibm()))
    for found, expected in zip(chip[1:5], (F, A, PAIRS, J), strict=True):
        close(found, expected, 1e-14)


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_refused_with_its_line(message, tmp_path):
    with pytest.raises(ValueError, match=message):
        jf.read_chip(written(tmp_path, FAULTS[message]))


@pytest.mark.parametrize(("factor", "unit"), [(2 * np.pi, "GHz"), (1, "rad/ns")])
def test_a_factor_of_two_pi_is_never_mistaken_in_silence(factor, unit, tmp_path):
    rows = [f"{k},{factor * F[k]},{factor * A[k]},{(k + 1) % 3},0.003" for k in range(3)]
    path = written(tmp_path, "\n".join(["qubit,frequency,anharmonicity,neighbour,coupling", *rows]))
    with pytest.warns(UserWarning, match="Check the units"):
        jf.read_chip(path, unit=unit)


def test_the_zeros_of_ibm_are_missing_values(tmp_path):
    with pytest.warns(UserWarning, match="1 of 2 bonds"):
        chip = jf.read_chip(written(tmp_path, of_ibm(delta2=0)))
    assert chip.known.tolist() == [True, False]


def test_the_spread_needs_its_unit(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["chip", str(written(tmp_path, CLEAN)), "--spread", "0.014"])
    assert "such as 14MHz" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_prints_writes_and_draws_the_zz_and_the_yield(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    path = written(tmp_path, QUBITS + "qubit,neighbour,coupling (MHz)\nQ0,Q1,3\n")
    outputs = ["--out", str(tmp_path / "zz.csv"), "--plot", str(tmp_path / "zz.png")]
    assert main(["chip", str(path), "--spread", "30MHz", "--limit", "140kHz", *outputs]) == 0
    printed = capsys.readouterr().out

    def zz(detuning):
        """In kHz, to second order in the coupling."""
        return 2e6 * J[0] ** 2 * (1 / (detuning - A[1]) - 1 / (detuning + A[0]))

    (row,) = csv.DictReader((tmp_path / "zz.csv").read_text().splitlines())
    assert float(row["ZZ (kHz)"]) == pytest.approx(zz(-0.1), rel=2e-3) and "Q0-Q1" in printed
    detunings = np.random.default_rng(0).normal(-0.1, 0.03 * 2**0.5, 10**5)
    share = float(printed.partition("yield ")[2].partition("%")[0]) / 100
    assert share == pytest.approx(np.mean(abs(zz(detunings)) < 140), abs=0.05)
    assert (tmp_path / "zz.png").stat().st_size > 1000


@pytest.mark.slow
def test_the_command_names_a_collision(tmp_path, capsys):
    assert main(["chip", str(written(tmp_path, CLEAN.replace("5.1,", "5.31,")))]) == 0
    assert "collisions   1: Q0-Q1" in capsys.readouterr().out
