"""Draw the figures of a file of results beside it: python -m benchmarks.figures FILE."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow.support.extras import require

Rows = list[dict[str, Any]]


def _distinct(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _columns(rows: Rows, *keys: str, **where: Any) -> np.ndarray:
    chosen = [row for row in rows if where.items() <= row.items()]
    return np.array([[row[key] for row in chosen] for key in keys], float)


def error_against_time(figure: Any, rows: Rows) -> None:
    ax, (*schemes, lapack) = figure.subplots(), rows
    for family in dict.fromkeys(row["method"].partition(":")[0] for row in schemes):
        members = [row for row in schemes if row["method"].startswith(family)]
        (line,) = ax.plot(*_columns(members, "s each", "error"), "o-", label=family)
        for row in members:
            place = row["s each"], row["error"]
            offset = (-20, -12) if family == "truncated" else (5, 4)
            text = row["method"].partition(":")[2]
            ax.annotate(text, place, offset, textcoords="offset points", color=line.get_color())
    ax.margins(0.08)
    ax.axvline(lapack["s each"], color="k", linestyle=":", label="eigvalsh, exact")
    ax.set(xlabel="seconds for one chain", ylabel="spectrum error", xscale="log", yscale="log")
    ax.legend(frameon=False, loc="lower left")


def method_map(figure: Any, rows: Rows) -> None:
    figure.set_size_inches(11, 7.5)
    schemes, anisotropies = _distinct(rows, "scheme")[1:], _distinct(rows, "anisotropy")[::-1]
    grid = figure.subplots(3, len(schemes), sharex=True, sharey=True, squeeze=False)
    for axes, anisotropy in zip(grid, anisotropies, strict=True):
        axes[0].set_ylabel(f"error at anisotropy {anisotropy:g}")
        for ax, scheme in zip(axes, schemes, strict=True):
            bare = _columns(rows, "W", "median", anisotropy=anisotropy, scheme="none")
            ax.loglog(*bare, ":", color="grey", label="no flow")
            for k, generator in enumerate(_distinct(rows, "generator")[1:]):
                where = {"anisotropy": anisotropy, "scheme": scheme, "generator": generator}
                W, error, failed = _columns(rows, "W", "median", "failed", **where)
                ax.plot(W, error, color=f"C{k}", label=generator, zorder=9 - k)
                ax.plot(W[failed > 0], error[failed > 0], "x", color=f"C{k}")
            ax.set_xticks(bare[0], [f"{W:g}" for W in bare[0]])
            ax.set(ylim=(1e-6, 2), title=scheme if axes[0] is grid[0, 0] else "")
    for ax in grid[-1]:
        ax.set_xlabel("disorder $W$")
    grid[0, 0].plot([], [], "kx", label="some flows failed")
    grid[0, 0].legend(frameon=False, fontsize="small")


def decay(figure: Any, rows: Rows) -> None:
    ax = figure.subplots()
    for k, scheme in enumerate(_distinct(rows, "scheme")):
        distance, size, good = _columns(rows, "distance", "typical", "resolved", scheme=scheme)
        colour = "k" if scheme == "exact" else f"C{k}"
        ax.semilogy(distance, size, "o:", color=colour, markerfacecolor="white")
        ax.plot(distance[good > 0], size[good > 0], "o-", color=colour, label=scheme)
    ax.plot([], [], "o:", color="grey", markerfacecolor="white", label="marked as not resolved")
    ax.set(xlabel="distance", ylabel="typical l-bit coupling")
    ax.legend(frameon=False)


def reach(figure: Any, rows: Rows) -> None:
    figure.set_size_inches(10, 3.5)
    keys, disorders = [key for key in rows[0] if key.startswith("t = ")], _distinct(rows, "W")
    axes = figure.subplots(1, len(disorders), sharey=True, squeeze=False)[0]
    for ax, W in zip(axes, disorders, strict=True):
        for scheme in _distinct(rows, "scheme"):
            errors = _columns(rows, *keys, W=W, scheme=scheme)
            ax.loglog([float(key[4:]) for key in keys], errors, "o-", label=scheme)
        ax.set(xlabel="$t$", title=f"$W$ = {W:g}", ylim=(1e-8, 0.5))
    axes[0].set_ylabel("error of one chain's imbalance")
    axes[0].legend(frameon=False)


def scaling(figure: Any, rows: Rows) -> None:
    figure.set_size_inches(10, 3)
    keys = {"s each": "log", "ns per edge and evaluation": "linear", "peak GB": "log"}
    for ax, (key, scale) in zip(figure.subplots(1, 3), keys.items(), strict=True):
        ax.plot(*_columns(rows, "N", key), "o-")
        label = key.replace("s each", "seconds for one chain")
        ax.set(xlabel="sites", ylabel=label, yscale=scale, xticks=_distinct(rows, "N"))
    figure.axes[1].set_ylim(0)


FIGURES: dict[str, Callable[[Any, Rows], None]] = {
    draw.__name__: draw for draw in (error_against_time, method_map, decay, reach, scaling)
}


def draw_all(path: Path) -> None:
    for table in json.loads(path.read_text())["tables"]:
        if (name := table["name"].partition(".")[2]) in FIGURES:
            figure = require("matplotlib.figure", "plot").Figure((6.4, 4), layout="constrained")
            FIGURES[name](figure, table["rows"])
            figure.savefig(path.with_name(f"{name}.png"), dpi=110)


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]))
