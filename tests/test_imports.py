import ast
import re
from pathlib import Path

import jaxflow

LAYERS = [
    "version support",
    "batches",
    "geometry",
    "spins",
    "models",
    "ensembles converters",
    "hamiltonians",
    "generators",
    "schemes",
    "solver",
    "results",
    "flows",
    "observables",
    "sums",
    "dynamics effective",
    "storage readers plot",
    "sweeps",
    "cli",
    "__init__ __main__",
]


def test_imports_run_one_way():
    rank = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    root = Path(jaxflow.__file__).parent
    for path in root.rglob("*.py"):
        own = rank[path.relative_to(root).parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "jaxflow":
                names = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(rank[name] <= own for name in names), f"{path} imports {node.module}"


def lines_that_match(pattern):
    """The files of the package, once for each of their lines with ``pattern`` in it."""
    root = Path(jaxflow.__file__).parent
    return [
        path.relative_to(root).as_posix()
        for path in sorted(root.rglob("*.py"))
        for line in path.read_text().splitlines()
        if re.search(pattern, line)
    ]


def test_only_the_basis_and_code_for_spins_read_the_bits_of_a_label():
    files = set(lines_that_match(r"\.mask\b|bitwise_count|labels *(&|\^|>>)|\^ *\S*labels"))
    outside = {name for name in files if not name.startswith("spins/")}
    assert outside == {"converters/conventions.py", "flows/spin_rotations.py"}


def test_few_lines_ask_whether_a_model_is_a_drive():
    asking = lines_that_match(r"is_driven|is(instance|subclass)\(.*(Drive|StaticModel)")
    assert 0 < len(asking) <= 15, asking
