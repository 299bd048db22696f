"""Spreadsheets with columns of remarks, and with their columns in any order."""

import csv
import itertools

import pytest

import jaxflow as jf

CHAIN = {"h": [2, -2.25, 0.75], "J": [1, 0.4, ""], "Jzz": [3, 0.125, ""]}
TERMS = {
    "letters": ["z", "xz", "x"],
    "i": [0, 0, 1],
    "j": ["", 1, ""],
    "coefficient": [1, 0.25, -0.3],
}
LISTED = [("z", [[0]], [1]), ("xz", [[0, 1]], [0.25]), ("x", [[1]], [-0.3])]
REMARKS = [
    ["left edge", "", "seen twice"],
    ["", "a large value, of 2; see above", ""],
    ["the first site", "field", "h"],
    ["pinned", "2nd try", "ok"],
    ["2026-01-02", "2026-01-03", "2026-01-03"],
    ["", "", ""],
]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return save


def spreadsheets(path, columns, separator, heading=()):
    """Write the columns in every order, with each kind of remarks in turn."""
    orders = itertools.permutations([*columns, "remarks"])
    for names, remarks in zip(orders, itertools.cycle(REMARKS)):
        cells = columns | {"remarks": remarks}
        rows = zip(*(cells[name] for name in names), strict=True)
        with path.open("w", newline="") as file:
            csv.writer(file, delimiter=separator).writerows([heading, names, *rows])
        yield path


def listed(model):
    return [(x, sites.tolist(), values.tolist()) for x, sites, values in model.terms]


@pytest.mark.parametrize("separator", ",;\t")
def test_a_chain_with_remarks_in_any_column(tmp_path, separator):
    for path in spreadsheets(tmp_path / "chain.csv", CHAIN, separator):
        chain = jf.read_chain(path)
        found = chain.h.tolist(), chain.J.tolist(), chain.Jzz.tolist()
        assert found == ([2, -2.25, 0.75], [1, 0.4], [3, 0.125]), path.read_text()


@pytest.mark.parametrize("separator", ",;\t")
def test_terms_with_remarks_in_any_order_of_columns(tmp_path, separator):
    for path in spreadsheets(tmp_path / "terms.csv", TERMS, separator, ["spins", 2, "", "", ""]):
        assert listed(jf.read_model(path)) == LISTED, path.read_text()


@pytest.mark.parametrize(
    ("text", "h"),
    [
        ("name,h,note\nleft,2,\nright,3,\n", [2, 3]),
        ("h,J,Jzz,note\n2,1,1,the first site\n3,0,0,\n", [2, 3]),
        ("Field table\n2 sites\nh\n2\n3\n", [2, 3]),
        ("h J note\n2 1 at the left edge\n3 0\n", [2, 3]),
        ("site h note\n0 2 left edge\n1 3\n", [2, 3]),
        ("h_0,h_1,note\n1.5,-0.7,checked\n2.5,0.3,\n", [[1.5, -0.7], [2.5, 0.3]]),
        ("name,h_0,note,h_1\na,1.5,,-0.7\nb,2.5,ok,0.3\n", [[1.5, -0.7], [2.5, 0.3]]),
        ("site,sample1,sample2,note\n0,1.5,2.5,edge\n1,-0.7,0.3,\n", [[1.5, -0.7], [2.5, 0.3]]),
    ],
)
def test_remarks_in_other_layouts_of_chains(saved, text, h):
    assert jf.read_chain(saved(text)).h.tolist() == h


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("h,Jxy,note\n1.5,0.4,edge\n2.5,,\n", "Jxy"),
        ("h,Jxy\n1.5,unknown\n2.5,0.4\n3.5,\n", "Jxy"),
        ("h,Jxy\n1.5,0.4 meV\n2.5,0.4 meV\n3.5,open\n", "Jxy"),
        ("name,w\nleft,1.5\nright,2.5\n", "w"),
        ("h,h\n1.5,left\n2.5,right\n", "h"),
    ],
)
def test_a_column_that_may_hold_couplings_is_not_skipped(saved, text, name):
    with pytest.raises(ValueError, match=f"line 1: the column '{name}' is unknown or repeated"):
        jf.read_chain(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "spins;2\nValue (meV);Operator;Site 1;Site 2\n1;z;0;NA\n0,25;xz;0;1\n-0,3;x;1;NA",
        "weight,term,sites\nspins,2\n1,z,0\n0.25,xz,0 1\n-0.3,x,1",
        "spins 2\ncoefficient letters sites\n1 z 0\n0.25 xz 0 1\n-0.3 x 1",
        "spins,2\n,term,i,j,value\n0,z,0,,1\n1,xz,0,1,0.25\n2,x,1,,-0.3",
        "spins,2\nwhat,i,other,value\nz,0,,1\nxz,0,1,0.25\nx,1,,-0.3",
        "spins 2\nThe value of each term\nz 0 1\nxz 0 1 0.25\nx 1 -0.3",
        "Terms, values in meV\nspins,2\nterm,value,i,j\nz,1,0\nxz,0.25,0,1\nx,-0.3,1",
        "note,weight,pauli\nfield,1,ZI\n,0.25,XZ\nfitted,-0.3,IX",
    ],
)
def test_other_headers_of_terms(saved, text):
    assert listed(jf.read_model(saved(text), zero_at="left")) == LISTED


def test_a_remark_adds_the_adjoint_only_if_it_says_nothing_else(saved):
    text = "spins,2\nvalue,term,i,j,note\n2,+-,0,1,+ h.c.\n3,zz,0,1,needs no h.c."
    expected = [("+-", [[0, 1], [1, 0]], [2, 2]), ("zz", [[0, 1]], [3])]
    assert listed(jf.read_model(saved(text))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,i,value,error\nz,0,1.5,0.1", "line 2: the column 'error' is unknown"),
        ("term,i,real value,imag value\nz,0,1,0", "line 2: the column 'imag value' is unknown or"),
        ("term,i,value,note\nz,0,1,5,edge", "line 2: the column 'note'"),
        ("value,term,i,j\n1,zz,0,", "line 3: 'zz' needs 2 site"),
        ("value,term,i,j\n,z,0,1", "line 3: the coefficient is missing"),
        ("note,term,i,value\n,z,0,1\nrealization 2\n,z,0,2", "line 4: 'realization' is no term"),
    ],
)
def test_faulty_tables_of_terms(saved, text, message):
    with pytest.raises(ValueError, match=message):
        jf.read_model(saved(f"spins,2\n{text}"))
