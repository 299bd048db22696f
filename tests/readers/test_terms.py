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
        ("spins 4\nn 0 1", "line 2: 'n' is no term of a SpinModel"),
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
