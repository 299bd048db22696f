"""Run the benchmarks on the device that JAX finds, print their tables, and write JSON."""

import argparse
import datetime
import importlib.util
import json
import platform
import re
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

import jaxflow as jf
from benchmarks.figures import draw_all
from jaxflow.support import machine

SUITES = (
    "closed",
    "matrices",
    "dense",
    "generators",
    "scales",
    "trust",
    "schemes",
    "clusters",
    "models",
    "dynamics",
    "errors",
    "search",
    "eigenstates",
    "drives",
    "circuits",
    "chips",
    "effective",
    "gradients",
    "waiting",
    "summaries",
    "sweeps",
    "inputs",
)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.processor()


def _as_json(record: dict[str, Any], tables: list[dict[str, Any]]) -> str:
    """With four digits, and a line for each row."""
    plain = json.dumps(record | {"tables": tables}, default=float)
    short = json.loads(plain, parse_float=lambda number: float(f"{float(number):.4g}"))
    return re.sub(r"(?<=\[)(?={)|(?<=},) (?={)", "\n", json.dumps(short)) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"SUITE or SUITE.table, of {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that all runs")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/benchmarks.json"))
    parser.add_argument("--update", action="store_true", help="keep the other tables of --out")
    options = parser.parse_args()

    chosen = []
    for name in options.names or SUITES:
        suite, _, table = name.partition(".")
        tables = importlib.import_module(f"benchmarks.{suite}").TABLES if suite in SUITES else []
        found = [measure for measure in tables if table in ("", measure.__name__)]
        if not found:
            parser.error(f"there is no benchmark {name!r}")
        chosen += found

    packages = ("jaxflow-mbl", "jax", "jaxlib", "diffrax", "equinox", "numpy", "scipy")
    record = {
        "date": datetime.date.today().isoformat(),
        "quick": options.quick,
        "hardware": {
            "processor": processor(),
            "cores": machine.cores(),
            "devices": [device.device_kind for device in jax.devices()],
            "memory_gb": machine.memory() / 1e9,
        },
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
    }
    print(json.dumps(record), end="\n\n")
    warnings.simplefilter("ignore", jf.ApproximationWarning)
    earlier = json.loads(options.out.read_text()) if options.update else {"tables": []}
    # Each table names its processor, since --update may mix those of several machines.
    done = {
        table["name"]: {"processor": earlier["hardware"]["processor"]} | table
        for table in earlier["tables"]
    }
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for measure in chosen:
        name = f"{measure.__module__.partition('.')[2]}.{measure.__name__}"
        table = measure(options.quick)
        print(table, flush=True)
        done[name] = {
            "processor": processor(),
            "date": record["date"],
            "name": name,
            "title": table.title,
            "rows": table.rows,
        }
        options.out.write_text(_as_json(record, list(done.values())))
    if importlib.util.find_spec("matplotlib"):
        draw_all(options.out)


if __name__ == "__main__":
    main()
