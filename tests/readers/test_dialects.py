"""Random data, written in each dialect and read back exactly."""

import io
import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import jaxflow as jf

SEEDS = range(8)


def fortran(x):
    digits, exponent = f"{x:.16E}".split("E")
    return digits + ("D" if len(exponent) == 3 else "") + exponent


def mathematica(x):
    return repr(x).replace("e", "*^")


REALS = [repr, "{:+.17e}".format, fortran, mathematica, float.hex, lambda x: str(Fraction(x))]
COMPLEX = [
    repr,
    lambda z: f"({z.real!r},{z.imag!r})",
    lambda z: f"( {fortran(z.real)} , {fortran(z.imag)} )",
    lambda z: f"{z.real!r} {'-+'[z.imag >= 0]} {abs(z.imag)!r}im",
    lambda z: f"{mathematica(z.real)} {'-+'[z.imag >= 0]} {mathematica(abs(z.imag))}*I",
    lambda z: f"{z.real!r}{z.imag:+}i",
]


def joined(rows, spell=repr, separator=" ", end="\n"):
    return end.join(separator.join(map(spell, row)) for row in np.asarray(rows).tolist())


def r_frame(x):
    names = [f"V{k + 1}" for k in range(x.shape[1])]
    return pd.DataFrame(x, [str(k + 1) for k in range(len(x))], names)


def printed(x):
    return np.array2string(x, floatmode="unique")


LAYOUTS = {
    "plain": joined,
    "pandas": lambda x: pd.DataFrame(x).to_csv(),
    "pandas without index": lambda x: pd.DataFrame(x).to_csv(index=False),
    "pandas with tabs": lambda x: pd.DataFrame(x).to_csv(sep="\t"),
    "pandas printed": lambda x: pd.DataFrame(x).to_string(float_format=str),
    "named rows": lambda x: pd.DataFrame(x, [f"row{k}" for k in range(len(x))]).to_csv(),
    "R write.csv": lambda x: r_frame(x).to_csv(quoting=2),
    "R write.csv2": lambda x: r_frame(x).to_csv(sep=";", decimal=","),
    "R write.table": lambda x: r_frame(x).to_csv(sep=" ", quoting=2, index_label=False),
    "spreadsheet": lambda x: pd.DataFrame(x, columns=[*"ABCDEFG"][: x.shape[1]]).to_csv(
        index=False
    ),
    "Python": lambda x: repr(x.tolist()),
    "NumPy printed": printed,
    "Julia": lambda x: f"[{joined(x, end='; ')}]",
    "Mathematica": lambda x: "{{" + joined(x, mathematica, ", ", "},\n {") + "}}",
}
CHAIN_LAYOUTS = LAYOUTS | {
    "numbered": lambda x: pd.DataFrame(x).add_prefix("h_").to_csv(),
    "by columns": lambda x: pd.DataFrame(x.T).add_prefix("sample").to_csv(index_label="site"),
    "long": lambda x: (
        pd.DataFrame(x).stack().rename_axis(["realization", "site"]).to_csv(header=["h"])
    ),
    "blocks": lambda x: "".join(f"# sample {k}\n{joined(r[:, None])}\n" for k, r in enumerate(x)),
}


def draw(rng, *shape, wide=False):
    return rng.normal(size=shape) * 10.0 ** (rng.integers(-130, 130, shape) if wide else 0)


@pytest.fixture
def saved(tmp_path):
    def save(text, rng):
        """In a random encoding, with a random line ending and remark."""
        remark = rng.choice(["", "# N 6 h 4.0 seed 1\n", "% written on 2026-01-02, run 3\n\n"])
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        path = tmp_path / "table"
        path.write_text(remark + text, encoding, newline=str(rng.choice(["\n", "\r\n", "\r"])))
        return path

    return save


@pytest.mark.parametrize("layout", CHAIN_LAYOUTS)
def test_layouts_of_fields(saved, layout):
    for rng in map(np.random.default_rng, SEEDS):
        h = draw(rng, rng.integers(2, 4), rng.integers(4, 6))
        assert jf.read_chain(saved(CHAIN_LAYOUTS[layout](h), rng)).h.tolist() == h.tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_matrices(saved, layout):
    for rng in map(np.random.default_rng, SEEDS):
        A = draw(rng, *[rng.integers(2, 8)] * 2)
        assert jf.read_matrix(saved(LAYOUTS[layout](A), rng)).tolist() == A.tolist()


@pytest.mark.parametrize("separator", [" ", "\t", ",", ", ", ";"])
def test_spellings_in_chains_and_matrices(saved, separator):
    for rng, spell in itertools.product(map(np.random.default_rng, SEEDS), REALS):
        table, names = draw(rng, 4, 3, wide=True), rng.permutation(["h", "J", "Jzz"])
        text = rng.choice(["", "# "]) + separator.join(names) + "\n"
        chain = jf.read_chain(saved(text + joined(table, spell, separator), rng), periodic=True)
        assert [getattr(chain, name).tolist() for name in names] == table.T.tolist()
    for rng, spell in itertools.product(map(np.random.default_rng, SEEDS), COMPLEX):
        A = draw(rng, 3, 3, wide=True) + 1j * draw(rng, 3, 3, wide=True)
        assert jf.read_matrix(saved(joined(A, spell, separator), rng)).tolist() == A.tolist()


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_matrix_market_as_scipy_writes_it(saved, symmetry, form):
    for rng, kind in itertools.product(map(np.random.default_rng, SEEDS), (int, float, complex)):
        n = rng.integers(2, 6)
        A = (9 * draw(rng, n, n + (symmetry == "general"))).astype(kind)
        A = (A + 1j * draw(rng, *A.shape) if kind is complex else A) * (rng.random(A.shape) < 0.7)
        if symmetry != "general":
            A = A + {"symmetric": A.T, "hermitian": A.conj().T, "skew-symmetric": -A.T}[symmetry]
        scipy.io.mmwrite(file := io.BytesIO(), form(A), symmetry=symmetry)
        found = jf.read_matrix(saved(file.getvalue().decode(), rng))
        assert scipy.sparse.issparse(found) == (form is not np.asarray)
        assert scipy.sparse.coo_array(found).toarray().tolist() == A.tolist()
        assert found.dtype == A.dtype or not A.any()
