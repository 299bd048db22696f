"""``read_chip``: a chip of transmons from a spreadsheet, or from a configuration of IBM."""

import json
import math
import re
from typing import Any

import numpy as np

from jaxflow.readers.chip_tables import chip_in_table
from jaxflow.readers.chips import Chip
from jaxflow.readers.frequency_units import IN_GHZ, checked_unit
from jaxflow.readers.sources import Source, errors_in, read_source
from jaxflow.storage.files import PathLike
from jaxflow.support.errors import warn

_USUAL_GHZ = 2.0, 12.0
"""Transmons lie in this range. A factor of 2 pi takes a usual one out of it, either way."""


def _variables_in(configuration: Any) -> dict[str, float]:
    """The parameters of the Hamiltonian in GHz. IBM gives them as 2 pi f, in rad/ns."""
    hamiltonian = configuration.get("hamiltonian")
    given = hamiltonian.get("vars") if isinstance(hamiltonian, dict) else None
    if not (isinstance(given, dict) and "wq0" in given):
        raise ValueError(
            "there are no frequencies under 'hamiltonian' and 'vars', where IBM's configurations "
            "of chips with fixed couplings have them; write the parameters in a spreadsheet."
        )
    for name, value in given.items():
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"the variable {name!r} is {value!r:.40}, and no finite number.")
    return {name: value * IN_GHZ["rad/ns"] for name, value in given.items()}


def _bonds_in(configuration: Any, variables: dict[str, float]) -> dict[tuple[int, ...], float]:
    """The coupling of each bond. One that only the coupling map has gets 0."""
    listed = configuration.get("coupling_map") or []
    if not (isinstance(listed, list) and all(isinstance(x, list) and len(x) == 2 for x in listed)):
        raise ValueError("'coupling_map' is no list of pairs of qubits.")
    bonds = {tuple(sorted(map(int, map(str, pair)))): 0.0 for pair in listed}
    for name, value in variables.items():
        if found := re.fullmatch(r"jq(\d+)q(\d+)", name):
            bonds[tuple(sorted(map(int, found.groups())))] = value
    return dict(sorted(bonds.items()))


def _positions_in(configuration: Any, n_sites: int) -> np.ndarray | None:
    """The places of the qubits, which are only drawn, and so are left out if they are faulty."""
    try:
        places = np.array(configuration.get("coords"), float)
    except (TypeError, ValueError):
        return None
    return places * [1, -1] if places.shape == (n_sites, 2) and np.isfinite(places).all() else None


def _chip_of_ibm(configuration: Any) -> Chip:
    variables = _variables_in(configuration)
    sites = range(sum(bool(re.fullmatch(r"wq\d+", name)) for name in variables))
    bonds = _bonds_in(configuration, variables)
    for site in [*sites, *(site for pair in bonds for site in pair)]:
        if variables.get(f"wq{site}", 0) <= 0 or site not in sites:
            raise ValueError(f"the qubit {site} has no positive frequency 'wq{site}'.")
    frequencies = np.array([variables[f"wq{site}"] for site in sites])
    anharmonicities = np.array([variables.get(f"delta{site}", 0.0) for site in sites])
    pairs, couplings = np.array(list(bonds), int).reshape(-1, 2), np.array(list(bonds.values()))
    # IBM writes 0 for a value that it has not measured.
    known = (couplings != 0) & np.all(anharmonicities[pairs] != 0, -1)
    if not known.any():
        raise ValueError("no bond has its coupling and both anharmonicities; they are absent or 0.")
    return Chip(
        tuple(map(str, sites)),
        frequencies,
        anharmonicities,
        pairs,
        couplings,
        _positions_in(configuration, len(sites)),
        known=None if known.all() else known,
        units="IBM's angular frequencies in rad/ns",
    )


def _chip_in_json(source: Source, unit: str | None) -> Chip:
    with errors_in(source.name):
        if unit not in (None, "rad/ns"):
            raise ValueError(
                f"IBM's configurations are in rad/ns, and not in {unit}; give no unit."
            )
        return _chip_of_ibm(json.loads(source.text()))


def _warn_of_doubts(name: str, chip: Chip) -> None:
    if not _USUAL_GHZ[0] <= (usual := np.median(chip.frequencies)) <= _USUAL_GHZ[1]:
        warn(
            f"{name}: with {chip.units}, a typical qubit has f = {usual:.4g} GHz, which is unusual "
            "for a transmon. Check the units: GHz is for f, and rad/ns for 2 pi f.",
            UserWarning,
        )
    if np.median(chip.anharmonicities) > 0:
        warn(
            f"{name}: most anharmonicities are positive. That of a transmon, f12 - f01, is "
            "negative; check their sign.",
            UserWarning,
        )
    if chip.known is not None:
        warn(
            f"{name}: {np.sum(~chip.known)} of {len(chip.known)} bonds, such as "
            f"{chip.pairs[~chip.known][0].tolist()}, lack their coupling or an anharmonicity, for "
            "which the file has 0. Their ZZ is not known, and that of the bonds beside them is "
            "less certain than its error says.",
            UserWarning,
        )


def read_chip(path: PathLike, *, unit: str | None = None) -> Chip:
    """Read the qubits and the couplings of a chip of transmons.

    A spreadsheet has the columns qubit, frequency and anharmonicity, and the columns qubit,
    neighbour and coupling, in one table or in two. Each name is followed by its unit in brackets.
    The other kind of file is the backend configuration that IBM publishes, in JSON.

    Args:
        path: The file, which may be compressed, or ``-`` for standard input.
        unit: The unit of the columns that name none: ``GHz``, ``MHz``, ``kHz`` or ``Hz`` for f, or
            ``rad/ns``, ``rad/us`` or ``rad/s`` for 2 pi f.

    Returns:
        A ``Chip``, whose numbers are f in GHz. Its method ``model`` gives the ``QuditModel``.

    Examples:
        >>> rows = ["qubit,frequency (GHz),anharmonicity (MHz),neighbour,coupling (MHz)"]
        >>> rows += ["A,5.0,-300,B,3", "B,5.1,-310"]
        >>> with open("chip.csv", "w") as file:
        ...     print(*rows, sep="\\n", file=file)
        >>> chip = jf.read_chip("chip.csv")
        >>> chip.names, chip.couplings.tolist()
        (('A', 'B'), [0.003])
    """
    source, unit = read_source(path), None if unit is None else checked_unit(unit)
    is_json = source.text().lstrip().startswith("{")
    chip = (_chip_in_json if is_json else chip_in_table)(source, unit)
    _warn_of_doubts(source.name, chip)
    return chip
