"""``jaxflow chip``: the ZZ, the collisions and the yield of the chip of transmons in a file."""

import argparse
import csv
import functools
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxflow.cli import figures
from jaxflow.cli import options as shared
from jaxflow.ensembles.draws import unit_draws
from jaxflow.readers.chip_files import read_chip
from jaxflow.readers.chips import Chip
from jaxflow.readers.frequency_units import IN_GHZ, frequency_in
from jaxflow.storage.files import write_atomically
from jaxflow.sums.shifts import energy_shifts
from jaxflow.support import tables
from jaxflow.support.arguments import integer
from jaxflow.support.errors import ApproximationWarning, silenced

_KHZ = IN_GHZ["kHz"]
_MOST_NAMED = 12


def _frequency(text: str) -> float:
    try:
        return frequency_in(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "chip",
        help="the ZZ, the collisions and the yield of a chip of transmons",
        description="The ZZ of each bond of a chip of transmons. All results are f = omega / 2 pi.",
    )
    formats = "a spreadsheet of qubits and couplings, or IBM's backend configuration"
    parser.add_argument("file", type=Path, metavar="FILE", help=f"{formats}; - is standard input")
    add = parser.add_argument_group("model").add_argument
    add("--unit", help=f"of the columns that name none: {', '.join(IN_GHZ)}")
    add("--states", type=int, default=3, help="of each transmon (default: 3)")
    add("--no-rotating-wave", action="store_true", help="couple by (b + b+)(b + b+)")
    add("--scheme", default="auto", help="clusters:K or exact (default: auto)")
    add = parser.add_argument_group("yield").add_argument
    add("--limit", type=_frequency, default="100kHz", help="the largest good ZZ (default: 100kHz)")
    add("--spread", type=_frequency, help="the standard deviation of each frequency, as 14MHz")
    add("--copies", type=int, default=1000, help="of the chip for the yield (default: 1000)")
    add("--seed", type=int, default=0, help="of those copies (default: 0)")
    add = parser.add_argument_group("output").add_argument
    add("--worst", type=int, default=10, metavar="N", help="the bonds to list (default: 10)")
    add("--out", type=Path, metavar="FILE.csv", help="write the ZZ of all bonds")
    add("--plot", type=Path, metavar="FILE", help="draw the chip")
    add("--overwrite", action="store_true", help="replace files that exist")
    shared.add_running_options(parser)
    parser.set_defaults(execute=execute)


class _Bonds(NamedTuple):
    """The ZZ in kHz of the bonds whose parameters are known. Leading axes are copies."""

    pairs: np.ndarray
    zz: np.ndarray
    error: np.ndarray
    resolved: np.ndarray
    scheme: str

    @classmethod
    def of(cls, chip: Chip, options: argparse.Namespace) -> "_Bonds":
        pairs = chip.pairs if chip.known is None else chip.pairs[chip.known]
        model = chip.model(options.states, not options.no_rotating_wave)
        zz = energy_shifts(model, pairs, options.scheme, progress=not options.quiet)
        values, error = (np.asarray(x) / _KHZ for x in (zz.values, zz.scheme_error))
        return cls(pairs, values, error, np.asarray(zz.resolved), str(zz.scheme))

    @property
    def collided(self) -> np.ndarray:
        return np.isinf(self.error)

    def verdicts(self) -> np.ndarray:
        return np.select([self.resolved, self.collided], ["yes", "collision"], "NO")

    def names(self, chip: Chip) -> list[str]:
        return ["-".join(chip.names[site] for site in pair) for pair in self.pairs.tolist()]


def _some_of(names: list[str], chosen: np.ndarray) -> str:
    listed = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    more = f" and {len(listed) - _MOST_NAMED} more" * (len(listed) > _MOST_NAMED)
    return f"{len(listed)}: {', '.join(listed[:_MOST_NAMED])}{more}" if listed else "none"


def _summary(chip: Chip, bonds: _Bonds, options: argparse.Namespace) -> str:
    names, sizes, limit = bonds.names(chip), np.abs(bonds.zz), options.limit / _KHZ
    lacking = len(chip.pairs) - len(bonds.pairs)
    usual = f"{np.median(sizes[bonds.resolved]):.4g} kHz" if bonds.resolved.any() else "not known"
    fields = {
        "chip": f"{len(chip.names)} qubits, {len(chip.pairs)} bonds"
        + f", of which {lacking} lack parameters and are left out" * (lacking > 0),
        "read as": chip.units,
        "frequencies": f"{tables.span('f', chip.frequencies)} GHz",
        "scheme": bonds.scheme,
        "median |ZZ|": usual,
        "too large": f"{_some_of(names, bonds.resolved & (sizes > limit))} (over {limit:g} kHz)",
        "collisions": _some_of(names, bonds.collided),
        "unresolved": _some_of(names, ~bonds.resolved & ~bonds.collided),
    }
    detunings = np.subtract(*chip.frequencies[bonds.pairs.T]) / IN_GHZ["MHz"]
    verdicts = bonds.verdicts()
    rows = [
        [
            names[k],
            f"{detunings[k]:.1f}",
            f"{bonds.zz[k]:.6g}",
            f"{bonds.error[k]:.2g}",
            verdicts[k],
        ]
        for k in np.lexsort([-sizes, bonds.resolved])[: options.worst]
    ]
    header = ["worst bonds", "detuning (MHz)", "ZZ (kHz)", "error (kHz)", "resolved"]
    return f"{tables.fields(fields)}\n\n{tables.columns(header, rows, most=len(rows))}"


def _copies(chip: Chip, options: argparse.Namespace) -> _Bonds:
    noise, _ = unit_draws(options.seed, options.copies, len(chip.names), 1, "gaussian")
    copies = chip._replace(frequencies=chip.frequencies + options.spread * np.asarray(noise))
    with silenced(ApproximationWarning):  # the copies that are not resolved are counted
        return _Bonds.of(copies, options)


def _yield(chip: Chip, copies: _Bonds, options: argparse.Namespace) -> str:
    limit, sizes = options.limit / _KHZ, np.abs(copies.zz)
    is_good = copies.resolved & (sizes <= limit)
    is_bad = copies.collided | (sizes - copies.error > limit) | (copies.resolved & ~is_good)
    share, count = is_good.all(-1).mean(), options.copies
    undecided = np.mean(~is_good.all(-1) & ~is_bad.any(-1))
    error = max(np.sqrt(share * (1 - share) / count), 1 / count)
    failures, names = 1 - is_good.mean(0), copies.names(chip)
    weakest = [k for k in np.argsort(-failures, kind="stable")[:5] if failures[k]]
    fields = {
        "copies": f"{count}, with a spread of {options.spread / IN_GHZ['MHz']:g} MHz, "
        f"by {copies.scheme}",
        "yield": f"{share:.1%} +- {error:.1%} have every ZZ resolved and within {limit:g} kHz",
        "collisions": f"in {copies.collided.any(-1).mean():.1%} of the copies",
        "undecided": f"{undecided:.1%} fail only by a ZZ that is not resolved",
        "often fail": ", ".join(f"{names[k]} ({failures[k]:.1%})" for k in weakest) or "none",
    }
    return f"{tables.fields(fields)}\nThe yield leaves out the collisions of driven gates."


def _as_csv(chip: Chip, bonds: _Bonds) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["qubit", "neighbour", "ZZ (kHz)", "error (kHz)", "resolved"])
    columns = (x.tolist() for x in (bonds.pairs, bonds.zz, bonds.error, bonds.verdicts()))
    for pair, *rest in zip(*columns, strict=True):
        writer.writerow([*(chip.names[site] for site in pair), *rest])
    return text.getvalue().encode()


def _figure(chip: Chip, bonds: _Bonds, title: str) -> Any:
    from jaxflow import plot

    sizes = np.where(bonds.resolved, np.abs(bonds.zz), np.nan)
    panels: list[figures.Panel] = [
        functools.partial(plot.lattice, chip.frequencies, chip.graph, label="f (GHz)", s=30),
        functools.partial(plot.bonds, sizes, bonds.pairs, chip.graph, label="|ZZ| (kHz)"),
    ]
    return figures.of_panels(panels, title)


def execute(options: argparse.Namespace) -> int:
    integer("copies", options.copies, 1)
    integer("worst", options.worst, 0)
    shared.check_outputs(options)
    shared.start_cache(options)
    chip = read_chip(options.file, unit=options.unit)
    bonds = _Bonds.of(chip, options)
    print(_summary(chip, bonds, options), flush=True)
    if options.out:
        write_atomically(options.out, _as_csv(chip, bonds), options.overwrite)
    if options.plot:
        figures.write(_figure(chip, bonds, options.file.name), options.plot)
    has_failed = np.isnan(bonds.zz).any()
    if options.spread is not None:
        copies = _copies(chip, options)
        print(f"\n{_yield(chip, copies, options)}")
        has_failed |= np.isnan(copies.zz).any()
    return int(has_failed)
