"""What the commands show of a sweep's dynamics: one mean for each size, disorder and time."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.support.errors import TooLargeError
from jaxflow.sweeps.folder import read_manifest
from jaxflow.sweeps.means import with_means
from jaxflow.sweeps.reading import open_sweep

if TYPE_CHECKING:
    from xarray import Dataset

_NEVER_SHOWN = ("energies", "spectrum", "fields", "eigenstate_expectation")


def open_to_show(folder: Path) -> "Dataset":
    """The quantities that a summary shows, without those of each site if they do not fit."""
    shown = [name for name in read_manifest(folder)[0].store if name not in _NEVER_SHOWN]
    try:
        return open_sweep(folder, shown)
    except TooLargeError:
        long = [name for name, kind in OBSERVABLES.items() if kind.axes]
        return open_sweep(folder, [name for name in shown if name not in long])


def means_in_time(dataset: "Dataset") -> list[tuple[str, str, "Dataset"]]:
    """For each observable: words for the one number shown, its variable, and its means."""
    found = []
    for name, kind in OBSERVABLES.items():
        # With no spin along Z there is no imbalance to keep, and its 0 would look like a result.
        if name not in dataset or (name == "imbalance" and dataset.attrs.get("state") == "x"):
            continue
        if kind.axes == ("distance",):
            variable = (name, *kind.further_variables)[-1]
            found.append((f"{variable} at distance 1", variable, dataset.sel(distance=1)))
        elif name == "magnetization":  # its mean over the sites is often conserved
            found.append((f"{name} of site 0", name, dataset.isel(site=0)))
        elif kind.axes:
            stored = dataset[[x for x in (name, f"{name}_error", f"{name}_sums") if x in dataset]]
            means = with_means(stored.mean(kind.axes, keep_attrs=True), [name])
            found.append((f"{name} per {kind.axes[0]}", name, means))
        else:
            found.append((name, name, dataset))
    return found
