"""Plots, with the extra ``plot``. Each function takes axes, or makes them, and returns them."""

from jaxflow.plot.curves import curve, imbalance
from jaxflow.plot.flows import i2_off, levels
from jaxflow.plot.lbits import coupling_decay, lbit_profile
from jaxflow.plot.sites import bonds, lattice, site_map

__all__ = [
    "bonds",
    "coupling_decay",
    "curve",
    "i2_off",
    "imbalance",
    "lattice",
    "lbit_profile",
    "levels",
    "site_map",
]
