import itertools

import numpy as np
import pytest
from oracles import MINUS, PLUS, Z, close, generic_chain, hermitian, kronecker, operator, sector

import jaxflow as jf

PAULI = [np.eye(2), PLUS + MINUS, -1j * (PLUS - MINUS), Z]


def test_expansions_are_the_traces_of_the_paper():
    H = hermitian(0, 8, complex, batch=(2,))
    pauli, ladder = jf.to_pauli(H), jf.to_ladder(H)
    for k, digits in enumerate(itertools.product(range(4), repeat=3)):
        string = operator(3, {i: PAULI[a] for i, a in enumerate(digits)})
        close(pauli[1, k], np.trace(string @ H[1]) / 8, 1e-14)  # Eq. hail
        X = operator(3, {i: [np.eye(2), MINUS, PLUS, Z][a] for i, a in enumerate(digits)})
        q = sum(a in (1, 2) for a in digits)
        close(ladder[1, k], 2.0 ** (q - 3) * np.trace(X @ H[1]), 1e-14)  # Eq. joff
    close(jf.from_pauli(pauli), H, 1e-14)
    close(jf.from_ladder(ladder), H, 1e-14)


def test_wrong_sizes_are_refused():
    with pytest.raises(ValueError, match=r"2\^N"):
        jf.to_pauli(np.eye(6))
    with pytest.raises(ValueError, match=r"4\^N"):
        jf.from_ladder(np.ones(8))


@pytest.mark.parametrize(("periodic", "n_up"), [(False, 2), (True, 2), (True, 3)])
def test_jordan_wigner_against_explicit_fermions(periodic, n_up):
    chain = generic_chain(0, 5, periodic)
    e, t, V, constant = map(np.asarray, jf.to_fermions(chain, n_up))
    create = [operator(5, {j: -Z for j in range(i)} | {i: PLUS}) for i in range(5)]
    n = [c @ c.T for c in create]
    H = constant * np.eye(32) + sum(e[i] * n[i] for i in range(5))
    for i in range(len(t)):
        hop = create[i] @ create[(i + 1) % 5].T
        H += t[i] * (hop + hop.T) + V[i] * n[i] @ n[(i + 1) % 5]
    block = np.ix_(sector(5, n_up), sector(5, n_up))
    close(H[block], kronecker(chain)[block], 1e-13)
    back, shift = jf.from_fermions(e, t, V, periodic, n_up)
    close(kronecker(back), kronecker(chain), 1e-13)
    close(shift, -constant, 1e-13)


def test_a_ring_of_fermions_needs_their_number():
    with pytest.raises(ValueError, match="n_up is needed"):
        jf.to_fermions(generic_chain(0, 4, True))
