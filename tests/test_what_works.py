"""The manual's table of which observable works with which scheme and kind of model."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxflow as jf

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")]

PAGE = (Path(__file__).parent.parent / "docs" / "observables.md").read_text()
ROWS = re.findall(r"^\| (`.*`) \|((?: (?:XXZ|static|all|none) \|){5})$", PAGE, re.M)
SCHEMES = "closed", "span:2", "truncated:2,2", "exact", "windows:2"
MODELS = {
    "XXZ": lambda: jf.random_heisenberg(0, 3, 8.0),
    "spins": lambda: jf.random_ising(0, 3, 4.0),
    "fermions": lambda: jf.random_fermions(0, 3, 8.0),
    "drive": lambda: jf.random_kicked_ising(0, 3, kick=0.05),
}
COVERED = {"none": 0, "XXZ": 1, "static": 3, "all": 4}
SPINS, TIMES, PAIR = np.array([1, -1, 1]), [1.0], [0, 1]
OF_RESULTS = {
    "couplings": (),
    "coupling_decay": (),
    "gap_ratio": (),
    "lbits": (),
    "eigenstate_expectation": (("z", [0]), SPINS),
    "eigenstate_entanglement": (SPINS,),
    "rotate_states": (np.ones(8),),
    "flow_operator": (np.eye(8),),
    "eigenstates": (SPINS,),
}
OF_MODELS = {
    "magnetization": (SPINS, TIMES),
    "imbalance": (TIMES,),
    "correlation": (SPINS, TIMES, PAIR),
    "expectation": (("+-", [PAIR]), SPINS, TIMES),
    "entanglement_growth": (SPINS, TIMES),
    "autocorrelation": (TIMES,),
    "otoc": (TIMES, PAIR),
}


def runs(name, scheme, kind):
    """It traces the call and compiles nothing. Other tests check the numbers."""

    def call(model):
        if name in OF_MODELS:
            return getattr(jf, name)(model, *OF_MODELS[name], scheme=scheme)
        return getattr(jf, name)(jf.flow(model, scheme=scheme), *OF_RESULTS[name])

    try:
        jax.eval_shape(call, MODELS[kind]())
    except ValueError as error:
        assert re.search("Exact|Windows", str(error))
        return False
    return True


def test_the_table_is_true():
    names = [re.findall(r"\w+", row[0]) for row in ROWS]
    assert {name for row in names for name in row} == {*OF_RESULTS, *OF_MODELS}
    for (first, *others), (_, cells) in zip(names, ROWS, strict=True):
        for scheme, cell in zip(SCHEMES, re.findall(r"\w+", cells), strict=True):
            count = COVERED[cell]
            for k, kind in enumerate(MODELS):
                # The others share the first one's path, so they are tried at the edge of the cell.
                for name in [first, *others * (k in (count - 1, count))]:
                    assert runs(name, scheme, kind) == (k < count), (name, scheme, kind)
