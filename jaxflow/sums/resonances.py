"""A second witness of the error of energy shifts: resonances that are longer than the clusters.

An excitation may be in resonance with a site that lies in none of its clusters. All the sizes of
cluster are then blind, and agree. So each excitation is followed outwards along the shortest paths,
in perturbation theory, to find its coupling to the far sites and its detuning from them.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import add_at, namespace, numpy_or_compiled
from jaxflow.geometry.covers import Cover, Rows
from jaxflow.models.static import OneParticle, StaticModel
from jaxflow.spins.edges import expand_ranges

_MARGIN = 2.0
_MOST_PARTNERS = 200
"""No further shell is listed once a site has about this many partners."""


class _Shell(NamedTuple):
    """The pairs of a site and a partner at one distance, and the hops that lead to them."""

    site: Int[np.ndarray, " pair"]
    partner: Int[np.ndarray, " pair"]
    inner: Int[np.ndarray, " step"]
    """The pair of the shell before, from whose partner a step starts."""
    hop: Int[np.ndarray, " step"]
    outer: Int[np.ndarray, " step"]
    """The pair of this shell at which it ends."""


@functools.lru_cache(maxsize=16)
def _shells(hops: bytes, n_sites: int, reach: int) -> list[_Shell]:
    """The shells from the distance 1 to ``reach``. Each hop is listed in both directions."""
    starts, ends = np.frombuffer(hops, np.int64).reshape(2, -1)
    order = np.argsort(starts, kind="stable")
    first = np.searchsorted(starts[order], np.arange(n_sites + 1))
    site = partner = np.arange(n_sites)
    seen, shells = site * (n_sites + 1), []
    while len(shells) < reach and len(site) and len(seen) < _MOST_PARTNERS * n_sites:
        inner, place = expand_ranges(first[partner], first[partner + 1])
        keys = site[inner] * n_sites + ends[order[place]]
        is_new = ~np.isin(keys, seen)
        pairs, outer = np.unique(keys[is_new], return_inverse=True)
        site, partner = np.divmod(pairs, n_sites)
        shells.append(_Shell(site, partner, inner[is_new], order[place[is_new]], outer))
        seen = np.concatenate([seen, pairs])
    return shells


class _Far(NamedTuple):
    """The partners of the sites of each row that share no cluster with that row."""

    shells: list[_Shell]
    row: Int[np.ndarray, " entry"]
    pair: Int[np.ndarray, " entry"]
    """The site with its partner, counted through all the shells."""


@functools.lru_cache(maxsize=16)
def _far_partners(hops: bytes, cover: Cover, rows_as_bytes: bytes, width: int) -> _Far:
    rows = np.frombuffer(rows_as_bytes, np.int32).reshape(-1, width)
    shells = _shells(hops, cover.largest.lattice.n_sites, cover.largest.size + 1)
    site, partner = (np.concatenate(x) for x in zip(*(x[:2] for x in shells), strict=True))
    order = np.argsort(site, kind="stable")
    row, member = np.nonzero(rows >= 0)
    ends = (np.searchsorted(site[order], rows[row, member], side) for side in ("left", "right"))
    entry, place = expand_ranges(*ends)
    row, pair = row[entry], order[place]
    is_far = ~cover.fits(np.column_stack([rows[row], partner[pair]]))
    return _Far(shells, row[is_far], pair[is_far])


@numpy_or_compiled
def _couplings_and_detunings(
    particle: OneParticle, shells: list[_Shell], n_sites: int
) -> tuple[Float[Array, "realization pair"], Float[Array, "realization pair"]]:
    """For each site with each partner, their coupling and the least that their detuning can be."""
    xp = namespace(particle.energies)
    tiny = np.finfo(particle.energies.dtype).tiny ** 0.5
    hoppings = abs(xp.concatenate([particle.hoppings, particle.hoppings], -1))
    bare, nearest = add_at(n_sites, particle.sites, particle.energies), shells[0]

    # Each neighbour repels a level as if the two were alone. What that misses is the blur.
    coupling = add_at(len(nearest.site), nearest.outer, hoppings[:, nearest.hop])
    gap = bare[:, nearest.site] - bare[:, nearest.partner]
    angle = 2 * coupling / (abs(gap) + xp.hypot(gap, 2 * coupling) + tiny)
    dressed = bare + add_at(n_sites, nearest.site, xp.sign(gap) * angle * coupling)
    mixing = add_at(n_sites, nearest.site, angle**2)
    crowding = mixing[:, nearest.site] + mixing[:, nearest.partner] - 2 * angle**2
    blur = add_at(n_sites, nearest.site, angle * coupling * crowding)

    amplitude, couplings, detunings = xp.ones_like(bare), [], []
    for site, partner, inner, hop, outer in shells:
        couplings.append(add_at(len(site), outer, amplitude[:, inner] * hoppings[:, hop]))
        gap = abs(dressed[:, site] - dressed[:, partner])
        detunings.append(xp.maximum(gap - blur[:, site] - blur[:, partner], 0))
        amplitude = couplings[-1] / (xp.hypot(gap, couplings[-1]) + tiny)
    return xp.concatenate(couplings, -1), xp.concatenate(detunings, -1)


@numpy_or_compiled
def _by_far_partners(
    couplings: Float[Array, "realization pair"],
    detunings: Float[Array, "realization pair"],
    shifts: Float[Array, "realization row"],
    lengths: Int[Array, " row"],
    far: _Far,
) -> Float[Array, "realization row"]:
    """A partner at the detuning d repels a level by g^2 / d, and a shift changes that d."""
    xp, tiny = namespace(shifts), np.finfo(shifts.dtype).tiny
    g, detuning = couplings[:, far.pair], detunings[:, far.pair]
    shift = abs(shifts)[:, far.row]
    repulsion = g * g / (detuning + g + tiny)
    changed = repulsion * shift / (xp.maximum(detuning - shift, 0) + g + tiny)
    each = xp.where(lengths[far.row] == 1, repulsion, changed)
    return _MARGIN * add_at(shifts.shape[-1], far.row, each)


def missed_by_resonances(
    model: StaticModel, cover: Cover, rows: Rows, shifts: Float[Array, "realization row"]
) -> Float[Array, "realization row"]:
    """About how much the sites beyond the clusters of ``cover`` change the ``shifts`` of rows."""
    if cover.is_whole or not model.has_hopping():
        return 0 * shifts
    particle = model.one_particle()
    hops = np.array([[*particle.rows, *particle.columns], [*particle.columns, *particle.rows]])
    listed = rows.astype(np.int32).tobytes(), rows.shape[1]
    far = _far_partners(hops.astype(np.int64).tobytes(), cover, *listed)
    couplings, detunings = _couplings_and_detunings(particle, far.shells, model.n_sites)
    return _by_far_partners(couplings, detunings, shifts, np.sum(rows >= 0, -1), far)
