"""Labels, blocks, comments and numbers, in files as other programs write them."""

import ast
import re

import numpy as np
import pytest
import scipy.sparse
from oracles import DATA

import jaxflow as jf
from jaxflow.readers.numerals import parse_number

h = [1.5, -0.7, 2.25, 0.3, -1.1]
H = [h, [-x for x in h], [2 * x for x in h]]
TWO = [[1.5, -0.7], [2.5, 0.3]]
HERMITIAN = [[1, 0.5j], [-0.5j, 3]]
pytestmark = pytest.mark.filterwarnings("ignore:.*join its ends")

CHAINS = {
    "frame_with_header.csv": H,
    "frame_default.csv": H,
    "numbered_fields.csv": H,
    "blocks.txt": H,
    "parameters_in_comment.txt": [[*h, 0.9], [*H[1], -0.9]],
    "list.txt": h,
    "remarks.csv": h,
    "other_spellings.txt": [1.5, 2.5e-6, 3.14e-115],
}
ASKED = {
    "series_with_header.csv": {"header=True": h, "header=False": [0, *h]},
    "frame_with_index.csv": {
        'columns="site,realizations"': np.transpose(H).tolist(),
        'columns="realization,sites"': H,
        'columns="sites"': [[k, *row] for k, row in enumerate(H)],
    },
    "site_column_no_header.txt": {
        'columns="site,h,J,Jzz"': h,
        'columns="realization,sites"': [[x, 0.5, 0.25] for x in h[:4]] + [[-1.1, 0, 0]],
        'columns="sites"': [[k, x, 0.5, 0.25] for k, x in enumerate(h[:4])] + [[4, -1.1, 0, 0]],
    },
    "unknown_names_in_comment.txt": {'columns="h,J"': h, 'columns="h,Jzz"': h, "header=False": h},
}
MATRICES = {
    "both_triangles.mtx": [[1, 0.5], [0.5, 3]],
    "fortran_exponent.mtx": [[1, 5e-115], [5e-115, 3]],
    "one_percent_banner.mtx": [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 2]],
    "plus_sign.mtx": [[1, 0.5], [0.5, 3]],
    "complex_pairs.txt": HERMITIAN,
    "complex_julia.txt": HERMITIAN,
}
REFUSED = {
    "fractions_as_integer.mtx": "line 3: '1.5' is not an integer",
    "complex_as_real.mtx": "line 3: 4 numbers",
    "cut_short.mtx": "4 of 6 values",
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.txt").write_text(content)
        return tmp_path / "table.txt"

    return save


def dense(matrix):
    return (matrix.toarray() if scipy.sparse.issparse(matrix) else matrix).tolist()


def readings(path):
    """The fields that each option gives which the refusal of ``path`` names."""
    with pytest.raises(ValueError, match=r"line \d+: ") as caught:
        jf.read_chain(path)
    named = re.findall(r"--[\w-]+(?: \S+)? \((\w+)=([^)]+)\)", str(caught.value))
    return {
        f"{name}={value}": jf.read_chain(path, **{name: ast.literal_eval(value)}).h.tolist()
        for name, value in named
    }


def test_every_sample_has_its_test():
    names = {path.name for path in (DATA / "inputs").iterdir()}
    assert names == {*CHAINS, *ASKED, *MATRICES, *REFUSED}


@pytest.mark.parametrize("name", CHAINS)
def test_sample_chains(name):
    assert jf.read_chain(DATA / "inputs" / name).h.tolist() == CHAINS[name]


@pytest.mark.parametrize("name", ASKED)
def test_samples_with_two_readings_name_an_option_for_each(name):
    assert readings(DATA / "inputs" / name) == ASKED[name]


def test_the_interaction_is_not_taken_for_the_hopping():
    chain = jf.read_chain(DATA / "inputs/unknown_names_in_comment.txt", columns="h,Jzz")
    assert (chain.J.tolist(), chain.Jzz.tolist()) == ([0.5] * 4, [1] * 4)


@pytest.mark.parametrize("name", MATRICES)
def test_sample_matrices(name):
    assert dense(jf.read_matrix(DATA / "inputs" / name)) == MATRICES[name]


@pytest.mark.parametrize("name", REFUSED)
def test_samples_that_contradict_their_banner(name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        jf.read_matrix(DATA / "inputs" / name)


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        (",0\n0,1.5\n1,-0.7\n", None, TWO[0]),
        (",w\n0,1.5\n1,-0.7\n", None, TWO[0]),
        ('"","x"\n"1",1.5\n"2",-0.7\n', None, TWO[0]),
        ('"x"\n"1" 1.5\n"2" -0.7\n', None, TWO[0]),
        ('"V1"\n1.5\n-0.7\n', None, TWO[0]),
        ('"h" "J"\n"1" 1.5 0.5\n"2" -0.7 NA\n', None, TWO[0]),
        ("Unnamed: 0,h\n0,1.5\n1,-0.7\n", None, TWO[0]),
        (",h\nleft,1.5\nright,-0.7\n", None, TWO[0]),
        ("h_1,h_0\n-0.7,1.5\n0.3,2.5\n", None, TWO),
        ("# h[0] h[1]\n1.5 -0.7\n2.5 0.3\n", None, TWO),
        ("realization,0,1\n7,1.5,-0.7\n9,2.5,0.3\n", None, TWO),
        ("site,sample 1,sample 2\n0,1.5,2.5\n1,-0.7,0.3\n", None, TWO),
        ("1.5 2.5\n-0.7 0.3\n", "realizations", TWO),
        ("a 1.5 -0.7\nb 2.5 0.3\n", "-,sites", TWO),
        ("realization,h\na,1.5\na,-0.7\nb,2.5\nb,0.3\n", None, TWO),
        ("# site h\n0 1.5\n1 -0.7\n\n\n0 2.5\n1 0.3\n", None, TWO),
        ("# site h\n0 1.5\n1 -0.7\n\n2 2.5\n3 0.3\n", None, TWO[0] + TWO[1]),
        ("Sample 1\n1.5\n-0.7\nSample 2\n2.5\n0.3\n", None, TWO),
        ("# seed = 4, W = 8\n1.5\n-0.7\n# seed = 5, W = 8\n2.5\n0.3\n", None, TWO),
        ("# realization 0\n1.5 -0.7\n# realization 1\n2.5 0.3\n", None, TWO),
        ("1.5\n\n-0.7\n2.5\n0.3\n", None, TWO[0] + TWO[1]),
        ("# columns: J h\n0.5 1.5\n0 -0.7\n", None, TWO[0]),
        ("# 1:J 2:h\n0.5 1.5\n0 -0.7\n", None, TWO[0]),
        ("# h = 4\n1.5 0.5 0.25\n-0.7 0 0\n", None, TWO[0]),
        ("# h\n1.5 -0.7 2.25 0.3 -1.1\n", None, h),
        ('note,h\n"left, 1",1.5\n"right; 2",-0.7\n', "-,h", TWO[0]),
        ("1.5 left edge\n-0.7 bulk\n", "h,-", TWO[0]),
        ("1,5 edge\n-0,7 bulk\n", "h,-", TWO[0]),
        ("h,date\n1.5,2024-01-02\n-0.7,2024-01-03\n", "h,-", TWO[0]),
        ("# h\n0\n1.5\n", None, [0, 1.5]),
        ("name,h1\na,1.5\nb,-0.7\n", "-,h", TWO[0]),
        (",0.0,1.0,2.0,3.0,4.0\n0.0,1.5,-0.7,2.25,0.3,-1.1\n", None, h),
        ("h = [1.5, -0.7];", None, TWO[0]),
        ("{1.5, -0.7,\n 2.25, 0.3, -1.1}", None, h),
        ("[ 1.5  -0.7   2.25\n  0.3  -1.1 ]", None, h),
        ("[np.float64(1.5), np.float64(-0.7)]", None, TWO[0]),
        ("Array([1.5, -0.7], dtype=float64)", None, TWO[0]),
    ],
)
def test_labels_blocks_comments_and_lists(saved, content, columns, expected):
    assert jf.read_chain(saved(content), columns=columns).h.tolist() == expected


def test_numbered_couplings(saved):
    chain = jf.read_chain(saved("h1,h2,h3,J1,J2\n1,2,3,4,5\n6,7,8,9,10\n"))
    assert (chain.h.tolist(), chain.J.tolist()) == ([[1, 2, 3], [6, 7, 8]], [[4, 5], [9, 10]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5\n-0.7\n\n2.5\n0.3\n", [TWO, TWO[0] + TWO[1]]),
        ("h\n1.5\n-0.7\nh\n2.5\n0.3\n", [TWO, TWO[0] + TWO[1]]),
        ("1.5\n\n-0.7\n\n\n2.5\n\n0.3\n", [TWO, TWO[0] + TWO[1]]),
        ("2\n1.5\n-0.7\n", [TWO[0], [2, *TWO[0]]]),
        ("0,1\n1.5,0.5\n-0.7,0\n", [TWO[0], [0, *TWO[0]]]),
        ("1 2 3 4 5\n1.5 -0.7 2.25 0.3 -1.1\n", [h, [[1, 2, 3, 4, 5], h]]),
        ("0 0 1.5\n0 1 -0.7\n1 0 2.5\n1 1 0.3\n", [TWO, [0, 0, 1, 1]]),
        ("[1.5 -0.7\n 2.5 0.3]", [TWO[0] + TWO[1], [1.5, 2.5]]),
        ("0. 1. 2. 3. 4.\n1.5 -0.7 2.25 0.3 -1.1\n", [h, [[0, 1, 2, 3, 4], h]]),
        ("h,run\n1.5,7\n-0.7,7\n", [TWO[0], TWO[0], TWO[0]]),
        ("1,5\n2,5\n", [[1.5, 2.5], [1, 2]]),
    ],
)
def test_each_named_option_selects_its_reading(saved, content, expected):
    assert list(readings(saved(content)).values()) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# realization 0\n1.5\n2.5\n# realization 1\n1.5\n", "line 5.*1 sites.*first has 2"),
        ("# run 1\n1 2.5 3 4\n5 6 7 8\n# run 2\n1 2 3 4\n5 6 7 8\n", "line 3.*--no-blocks"),
        ("h_0,h_2\n1.5,2.5\n", "line 1.*numbered"),
        ("h_0,h_1\n1.5,2.5,3.5\n", "line 2: 3 numbers under 2 names"),
        ("1.5 left edge\n2.5\n3.5\n", "line 1: 'left' is not a number"),
        ("a,1.5\nb,2.5\n", "line 1.*--columns -,h"),
        ("realization,h\n0,1.5\n,2.5\n", "line 3: realization is missing"),
        ("[1.5, 2.5, ..., 3.5]", "line 1.*not a number"),
        (",1,2,3\n1.5,2.5,3.5,4.5\n", "line 1.*fill every cell"),
        ("[1.5,, 2.5]", "line 1.*out of place"),
        ("[[1.5, 2.5],\n [3.5, 4", "line 2.*not closed"),
    ],
)
def test_faulty_tables(saved, content, message):
    with pytest.raises(ValueError, match=message):
        jf.read_chain(saved(content))


@pytest.mark.parametrize(
    "options", [{"columns": "h,w"}, {"columns": "h,sites"}, {"columns": 3}, {"header": 0}]
)
def test_faulty_options_are_named(saved, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} "):
        jf.read_chain(saved("1.5\n2.5\n"), **options)


@pytest.mark.parametrize(
    ("value", "spellings"),
    [
        (-1.5e-3, ["-1.5D-3", "-1.5q-03", "-1.5f-3", "-1.5*^-3", "-1.5`20.*^-3", "-1.5*10^-3"]),
        (1.5, ["3/2", "3//2", "1,5", "+1.5", "1.5`", "0x1.8p+0", "np.float64(1.5)"]),
        (3.14e115, ["0.314+116", "3.14+115"]),
        (
            1 - 0.5j,
            ["(1,-0.5)", "( 1.0D0 , -.5 )", "1.0 - 0.5im", "1. - 0.5*I", "1 - I/2", "1-.5i"],
        ),
        (1.5j, ["1.5 I", "(3*I)/2", "1.5e0j", "(0+1.5j)"]),
        (0.5 - 114j, ["0.5-114j"]),
        (None, ["(2)", "1_0", "1/0", "1/2/2024", "1-100", "1.5-2", "1 234", "J", "3*0.5", "--1j"]),
    ],
)
def test_spellings_of_numbers(value, spellings):
    assert [parse_number(text) for text in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    "matrix", [[[0, 1], [1, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]], [[1, 2], [2, 1]], [[1]]]
)
def test_a_square_of_integers_has_no_labels(saved, matrix):
    text = "\n".join(",".join(map(str, row)) for row in matrix)
    assert jf.read_matrix(saved(text)).tolist() == matrix


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 2", "line 4.*not symmetric"),
        ("coordinate complex hermitian\n2 2 2\n2 1 0 1\n1 2 0 1", "line 4.*not hermitian"),
        ("coordinate real general\n2 2 2\n1 1 1\n1 1 2", "line 4.*given again"),
        ("coordinate real general\n2 2 1\n0 1 1", "line 3: the row.*1 to 2, got '0'"),
        ("coordinate real general\n2 2 1\n1 1.5 1", "line 3: the column"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1", "line 4.*2 values"),
        ("coordinate real general\n2 2 2\n1 1 1", "1 of 2 values"),
        ("coordinate real general\n2 2 1\n1 1 nan", "line 3.*finite"),
        ("coordinate real general\n2 2 1\n1 1 1.5x", "line 3: '1.5x'"),
        ("coordinate complex general\n2 2 1\n1 1 1", "line 3: 3 numbers"),
        ("coordinate pattern general\n2 2 1\n1 1 5", "line 3: 3 numbers"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 5", "line 3.*no diagonal"),
        ("coordinate real general\n2 2", "line 2.*entries"),
        ("array real symmetric\n2 2\n1\n2\n2\n3", "line 6.*4 values"),
        ("array real symmetric\n2 3", "line 2.*square"),
        ("array real symmetric\n1000000000 1000000000\n1", "1 of 500000000500000000 values"),
        ("array real general symmetric\n1 1\n1", "line 1.*banner"),
        ("array real\n1 1\n1", "line 1.*banner"),
    ],
)
def test_matrix_market_is_held_to_its_banner(saved, content, message):
    with pytest.raises(ValueError, match=message):
        jf.read_matrix(saved(f"%%MatrixMarket matrix {content}\n"))


@pytest.mark.parametrize("corner", ["", "n/a", "about 1.5"])
def test_a_symmetric_matrix_without_its_first_element_is_not_labelled(saved, corner):
    with pytest.raises(ValueError, match="line 1"):
        jf.read_matrix(saved(f"{corner},0.5,0\n0.5,2,1\n0,1,3\n"))


@pytest.mark.parametrize("labels", [("ud", "du"), ("01", "10"), ("1", "2")])
def test_a_matrix_labelled_by_states(saved, labels):
    text = ",{0},{1}\n{0},1,0.5\n{1},0.5,3\n".format(*labels)
    assert jf.read_matrix(saved(text)).tolist() == [[1, 0.5], [0.5, 3]]
