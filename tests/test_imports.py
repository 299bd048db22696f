import ast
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
    "dynamics",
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
