import subprocess
import sys

import numpy as np
import pytest
from oracles import chain_of, close, dense_flow, generic_chain, kronecker, reference

import jaxflow as jf


@pytest.mark.parametrize("case", reference("spectra"), ids=lambda case: len(case["spectrum"]))
def test_spectra_match_quspin(case):
    result = jf.flow(chain_of(case), scheme=jf.Exact(), n_up=case["n_up"])
    close(result.spectrum, case["spectrum"], 1e-9)


def test_all_sectors_keep_their_labels():
    chain = generic_chain(0, 5, periodic=True)
    paused = jf.flow(chain, scheme=jf.Exact(), l_max=0.5, off_tol=0)
    close(paused.hamiltonian.to_matrix(), dense_flow(kronecker(chain), "wegner", 0.5), 1e-7)
    close(jf.invariant(paused.hamiltonian, 3), jf.invariant(chain, 3), 1e-6)
    final = jf.flow(chain, scheme=jf.Exact())
    close(final.spectrum, np.linalg.eigvalsh(kronecker(chain)), 1e-12)
    close(final.energies, jf.flow(chain, scheme=jf.Exact(), l_max=1e12).energies, 1e-7)


def test_free_fermions_have_fields_and_no_couplings():
    chain = generic_chain(1, 5, periodic=False, interacting=False)
    result = jf.flow(chain, scheme=jf.Exact())
    modes = np.diag(2 * chain.h) + np.diag(chain.J, 1) + np.diag(chain.J, -1)
    close(np.sort([2 * result.coupling(i) for i in range(5)]), np.linalg.eigvalsh(modes), 1e-12)
    close([result.coupling(sites) for sites in [(0, 1), (1, 4), (0, 2, 3)]], 0, 1e-12)


@pytest.mark.slow
def test_large_blocks_on_several_threads_do_not_deadlock():
    code = "import jaxflow as jf; jf.flow(jf.random_heisenberg(0, 8, 8.0, 8), scheme=jf.Exact())"
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0
