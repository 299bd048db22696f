"""Run the benchmarks on the device that JAX finds, print their tables, and write JSON."""

import argparse
import datetime
import importlib
import json
import platform
import re
import warnings
from importlib.metadata import version
from pathlib import Path

import jax

import jaxflow as jf
from benchmarks.harness import save_figure
from jaxflow.support import machine

SUITES = (
    "closed",
    "matrices",
    "dense",
    "trust",
    "schemes",
    "dynamics",
    "gradients",
    "sweeps",
    "inputs",
)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"SUITE or SUITE.table, of {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that all runs")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results.json"))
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
    done = []
    for measure in chosen:
        table = measure(options.quick)
        if table.draw is not None:
            save_figure(table, options.out.with_name(f"{measure.__name__}.png"))
        print(table, flush=True)
        done.append({"name": measure.__name__, "title": table.title, "rows": table.rows})
        options.out.write_text(json.dumps(record | {"tables": done}, indent=1))


if __name__ == "__main__":
    main()
