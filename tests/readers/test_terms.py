import re
from pathlib import Path

import numpy as np
import pytest
from oracles import close, matrix_of_terms

import jaxflow as jf


@pytest.fixture
def read(tmp_path):
    def model_of(text):
        (tmp_path / "h.txt").write_text(text)
        return jf.read_model(tmp_path / "h.txt")

    return model_of


def test_the_manuals_example(read):
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text()
    model = read(re.search(r"```text\n(# three.*?)```", page, re.S)[1])
    hop = matrix_of_terms(3, [("+-", [[0, 1], [1, 2], [2, 0]], [-0.5, -0.5, -0.4 + 0.3j])], True)
    rest = [("n", [[0], [1]], [1.5, -4]), ("nn", [[0, 1]], 1), ("", [[]], 2)]
    assert isinstance(model, jf.FermionModel) and model.periodic
    close(
        matrix_of_terms(3, model.terms, True),
        hop + hop.conj().T + matrix_of_terms(3, rest, True),
        0,
    )


def test_spins_on_a_cylinder(read):
    model = read("Spins 3 x 2\r\nperiodic yes no\nZ 0 1/2 # a field\nz 0 1d0\nx+ 1 5 (0, 2) h.c.\n")
    assert model.shape == (3, 2) and model.basis.lattice.closed == (True, False)
    expected = [("z", [[0]], 1.5), ("x+", [[1, 5]], 2j), ("x-", [[1, 5]], -2j)]
    close(matrix_of_terms(6, model.terms), matrix_of_terms(6, expected), 0)
    assert read("spins 2\nxx 0 1 1 + 0j\nyy 0 1 1").dtype == np.float64


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "is empty"),
        ("spins 4", "has no terms"),
        ("\nz 0 1", "line 2: .*'spins 12'"),
        ("spins 4 4", "line 1: .*'spins 12'"),
        ("spins 1", "line 1: .*2 sites"),
        ("spins 2\nperiodic", "line 2: .*3 sites"),
        ("spins 4\nperiodic yes no", "line 2: .*each of the 1 axes"),
        ("spins 4\nz 0 1\nperiodic", "line 3: .*out of place"),
        ("spins 4\nq 0 1", "line 2: 'q' is no term of a SpinModel"),
        ("spins 2\nz 0 1,250\nz 1 0.5", "line 3: .*another decimal mark"),
        ("spins,2\nz,0,1,5", "line 2: 'z' needs 1 site"),
        ("spins 2\nz 0 1\nrealization 2\nz 0 2", "line 3: 'realization' is no term"),
        ("BosonOperator:\n1 [0^ 0]", "line 1: a BosonOperator"),
        ("1 [Z0] +\n2 [Z1] +", "line 2: .*terms are missing"),
        ("1 [Z0] +\n2 [1^ 1]", "line 2: .*does not fit a SpinModel"),
        ("l.5 [Z0 +\n2 [Z1]", "line 1: .*does not say what the system is"),
        ("J [Z0] +\n2 [Z1]", "line 1: .*'0 J'"),
        ("fermions 4\n+ 0 1", "line 2: .*odd number"),
        ("spins 4\nz 4 1", "line 2: '4' is no site.*0 to 3"),
        ("spins 4\nzz 0 -1 1", "line 2: '-1' is no site"),
        ("spins 4\nzz 0 0.5", "line 2: 'zz' needs 2 site"),
        ("spins 4\nz 0 1 -0.5", "line 2: 'z' needs 1 site"),
        ("spins 4\nz 0 nan", "line 2: .*finite"),
        (
            "spins 4\n+- 0 1 1 h.c.\n\n+- 1 2 1",
            r"line 4: .*not Hermitian: '\+-' on the sites \[1, 2\]",
        ),
    ],
)
def test_errors_name_the_line(read, text, message):
    with pytest.raises(ValueError, match=rf"h\.txt,? {message}"):
        read(text)


ISING = [("z", [[0]], 1.5), ("zz", [[0, 1]], 0.25), ("x", [[1]], -0.3)]
ROWS = [["spins", "2"], ["z", "0", "1.5"], ["zz", "0", "1", "0.25"], ["x", "1", "-0.3"]]


def typed(separator, mark=".", quote="", width=0, end="\n"):
    rows = ([*row, *[""] * (width - len(row))] for row in ROWS)
    cells = ([f"{quote}{x.replace('.', mark)}{quote}" for x in row] for row in rows)
    return end.join(separator.join(row) for row in cells)


@pytest.mark.parametrize(
    "text",
    [
        *(typed(x, width=w) for x in (" ", "\t", ",", ", ", ";", " | ") for w in (0, 5)),
        *(typed(x, mark=",") for x in (" ", "\t", ";", "|")),
        *(typed(x, mark=m, quote='"', width=4) for x in (",", ";", " ") for m in ".,"),
        typed(",", end="\r\n,,,\r\n"),
        "sep=;\nA small model\nterm;i;j;value\n" + typed(";"),
        "spins,2.0,,\nterm,i,j,value\nz,0,,1.5\n'zz',0.0,1E+00,0.25\nx,1,,-0.3",
        "% Ising\nspins 2 # two\n// fields\nz 0 1.5 ! strong\nzz 0 1 1/4\nx 1 -3D-1",
        "QubitOperator:\n(1.5+0j) [Z0] +\n0.25 [Z0 Z1] +\n-0.3 [X1]",
        "spins 2\n1.5 [Z0] + 0.25 [Z0 Z1] + -0.3 [X1]",
    ],
)
def test_every_form_gives_the_same_model(read, text):
    close(read(text).to_matrix(), matrix_of_terms(2, ISING), 1e-15)


def test_printed_fermions_and_constants(read):
    model = read("FermionOperator:\n2 [] +\n1.5 [0^ 0] +\n-0.5j [0^ 2] +\n0.5j [2^ 0]")
    terms = [("", [[]], 2), ("n", [[0]], 1.5), ("+-", [[0, 2], [2, 0]], [-0.5j, 0.5j])]
    close(model.to_matrix(), matrix_of_terms(3, terms, fermions=True), 1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "ZI 1.5\nZZ 0.25\nIX -0.3",
        "string,weight\nZI,1.5\nZZ,0.25\nIX,-0.3",
        "1,5;ZI\n0,25;ZZ\n-0,3;IX",
        "  1.5 * ZI\n+ 0.25 * ZZ\n- 0.3 * IX",
        "[('ZI', (1.5+0j)), ('ZZ', (0.25+0j)),\n ('IX', (-0.3+0j))]",
    ],
)
def test_pauli_strings_ask_for_their_order(text, tmp_path):
    (path := tmp_path / "h.txt").write_text(text)
    with pytest.raises(ValueError, match=r"which end of 'ZI' is site 0.*--zero-at left"):
        jf.read_model(path)
    mirrored = [(letters, 1 - np.array(sites), x) for letters, sites, x in ISING]
    close(jf.read_model(path, zero_at="left").to_matrix(), matrix_of_terms(2, ISING), 1e-15)
    close(jf.read_model(path, zero_at="right").to_matrix(), matrix_of_terms(2, mirrored), 1e-15)


@pytest.mark.parametrize("symbol", ["-J", "J/2", "2*J", "0.5J", "-j", "1 + J", "t"])
def test_a_symbol_is_no_number_in_any_reader(read, symbol, tmp_path):
    with pytest.raises(ValueError, match=rf"line 2: .*{symbol[-1]}"):
        read(f"fermions 2\n+- 0 1 {symbol} + h.c.")
    (path := tmp_path / "table.txt").write_text(f"1.5;2.5\n{symbol};3.5")
    for reader in jf.read_matrix, jf.read_chain:
        with pytest.raises(ValueError, match=r"line 2: .*not a number"):
            reader(path)


def test_pythons_capital_unit_is_still_read(read):
    assert read("spins 2\n+- 0 1 1+2J h.c.").terms[0].coefficients[0] == 1 + 2j


@pytest.mark.parametrize("first", ["ZI,", "Z1,1.5", "ZI,about 1.5", "ZI,#DIV/0!"])
def test_a_damaged_first_string_is_no_title(first, tmp_path):
    (path := tmp_path / "h.csv").write_text(f"pauli,weight\n{first}\nZZ,0.25")
    with pytest.raises(ValueError, match="line 2"):
        jf.read_model(path, zero_at="left")
