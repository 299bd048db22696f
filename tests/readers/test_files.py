import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracles import close, hermitian

import jaxflow as jf

CLEAN = "h,J,Jzz\n1.5,0.5,0.25\n-0.001,0.75,0.125\n2.25,,\n"
H, J, JZZ = [1.5, -0.001, 2.25], [0.5, 0.75], [0.25, 0.125]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Chaîne de 3 spins, 2026\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "  ").replace(".", ","),
        CLEAN.replace(",", ", "),
        CLEAN.replace("-0.001", "-1.0D-3"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace("h,J,Jzz", '"H (meV)", j ,JZZ'),
        CLEAN.replace("h,J,Jzz\n", ""),
        CLEAN.replace("h,J,Jzz", "Sample 12 from the second run"),
        CLEAN.replace("0.25\n", "0.25 # edge, left\n% more\n! and more\n"),
        "# Jzz h J\n0.25 1.5 0.5\n0.125 -0.001 0.75\n0 2.25 0\n",
        ",h,J,Jzz\n0,1.5,0.5,0.25\n1,-0.001,0.75,0.125\n2,2.25,,\n",
        'h,J,Jzz\n"1,5","0,5","0,25"\n"-0,001","0,75","0,125"\n"2,25"\n',
    ],
)
def test_tables_as_people_save_them(saved, content):
    chain = jf.read_chain(saved(content))
    assert (chain.h.tolist(), chain.J.tolist(), chain.Jzz.tolist()) == (H, J, JZZ)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("1.5\n-0.001\n2.25\n", None),
        ("# h values\nRandom fields for W = 8\n1.5\n-0.001\n2.25\n", None),
        ("1.5 -0.001 2.25", None),
        ("h\n1,5\n-0,001\n2,25\n", None),
        ("1,5\n-0,001\n2,25\n", "h"),
        ("1 1.5 7\n2 -0.001 7\n3 2.25 7\n", "site,h,-"),
    ],
)
def test_fields_alone_get_the_heisenberg_couplings(saved, content, columns):
    chain = jf.read_chain(saved(content), columns=columns)
    assert (chain.h.tolist(), chain.J.tolist(), chain.Jzz.tolist()) == (H, [0.5] * 2, [0.25] * 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n-0,001\n2,25\n", "line 1.*decimal comma"),
        ("1,5\n2\n2,25\n", "line 1.*decimal comma"),
        ("h;J\n1,5;1.234\n2;\n", "line 2.*decimal mark"),
        ("h,J\n1,5,0,5\n2,5\n", "line 2.*semicolons"),
        ("0 1.5\n1 2.5\n2 0.1\n", "count the sites"),
        ("O.5\n1.5\n2.5\n", "line 1.*not a number"),
        ("1.5\n(2.5)\n", "line 2.*not a number"),
        ('1.5\n""\n2.5\n', "line 2.*not a number"),
        ("about 1.5,0.5\n2.5,0.5\n1,0\n", "line 1.*not a number"),
        ("about 1.5\n2.5\n1\n", "line 1.*not a number"),
        ("NA\n1.5\n2.5\n", "line 1.*not a number"),
        ("1.5\n#N/A\n2.5\n", "line 2.*not a number"),
        ("h\n1.5\nnan\n", "line 3.*not finite"),
        ("h,J\n1.5,\n2.5,0.5\n3,\n", "line 2: J is missing"),
        ("h,J,weight\n1.5,1,1\n2.5,,\n", "'weight' is unknown"),
        ("w,Jxy\n1.5,1\n2.5,\n", "line 1.*'w'"),
        ("site,h\n0,1.5\n2,2.5\n", "line 3.*count up"),
        ("# nothing\n", "no numbers"),
        (b"PK\3\4\0\0", "not text"),
    ],
)
def test_ambiguous_tables_name_the_line_and_the_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        jf.read_chain(saved(content))


def test_rings_and_batches(saved, tmp_path):
    np.save(tmp_path / "ring.npy", np.transpose([H, [*J, 2]]))
    close(jf.read_chain(tmp_path / "ring.npy", True, anisotropy=0.5).Jzz, [0.125, 0.1875, 0.5], 0)
    with pytest.warns(UserWarning, match="--periodic"):
        assert jf.read_chain(tmp_path / "ring.npy").J.tolist() == J
    fields = np.random.default_rng(0).normal(size=(3, 5))
    np.savetxt(tmp_path / "rows.txt", fields)
    close(jf.read_chain(tmp_path / "rows.txt").h, fields, 0)
    long = saved("realization,h\n7,1\n7,2\n8,3\n8,4\n")
    assert jf.read_chain(long).h.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("dtype", [float, complex])
def test_matrices(tmp_path, dtype):
    A = hermitian(0, 3, dtype)
    np.save(tmp_path / "a.npy", A)
    np.savetxt(tmp_path / "a.txt", A)
    np.savetxt(tmp_path / "a.csv", A, delimiter=",")
    scipy.io.mmwrite(tmp_path / "a.mtx", A)
    scipy.io.mmwrite(tmp_path / "b.mtx", scipy.sparse.coo_array(A))
    (tmp_path / "c.mtx").write_text((tmp_path / "b.mtx").read_text(), "utf-16", newline="\r\n")
    for path in tmp_path.iterdir():
        close(scipy.sparse.coo_array(jf.read_matrix(path)).toarray(), A, 1e-15)


def test_bad_matrices(saved, tmp_path):
    with pytest.raises(ValueError, match="line 2: 1 numbers"):
        jf.read_matrix(saved("1 2\n2\n"))
    with pytest.raises(ValueError, match="line 3"):
        jf.read_matrix(saved("%%MatrixMarket matrix array real general\n1 1\n1,5\n"))
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(ValueError, match="array of numbers"):
        jf.read_matrix(tmp_path / "objects.npy")
