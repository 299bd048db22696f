"""A second witness of the error of energy shifts: resonances that are longer than the clusters.

An excitation may be in resonance with a site that lies in none of its clusters. All the sizes of
cluster are then blind, and agree. So each excitation is followed outwards along the shortest paths,
in perturbation theory, to find its coupling to the far sites and its detuning from them.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.sparse import csr_array, eye_array, vstack

from jaxflow.batches.arrays import add_at, namespace, numpy_or_compiled
from jaxflow.geometry.covers import Cover, Rows, incidence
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
    seen = site * (n_sites + 1)
    shells: list[_Shell] = []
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
    """The partners of the sites of each row that its clusters miss, with some path or with all."""

    shells: list[_Shell]
    row: Int[np.ndarray, " entry"]
    site: Int[np.ndarray, " entry"]
    pair: Int[np.ndarray, " entry"]
    """The site with its partner, counted through all the shells."""
    others: Int[np.ndarray, " entry"]
    """The other excitations of the row that act only by shifting the detuning of that pair."""


def _sites_on_paths(shells: list[_Shell], n_sites: int) -> list[csr_array]:
    """For each shell, which sites lie on the shortest paths of each of its pairs."""
    found, inner = [], eye_array(n_sites, dtype=bool, format="csr")
    for shell in shells:
        steps = np.ones(len(shell.inner), bool), (shell.outer, shell.inner)
        inner = csr_array(steps, (len(shell.site), inner.shape[0])) @ inner
        inner = inner + incidence(shell.partner[:, None], n_sites).astype(bool)
        found.append(inner)
    return found


@functools.lru_cache(maxsize=16)
def _far_partners(hops: bytes, cover: Cover, rows_as_bytes: bytes, width: int) -> _Far:
    rows = np.frombuffer(rows_as_bytes, np.int32).reshape(-1, width)
    n_sites, size = cover.largest.lattice.n_sites, cover.largest.size
    shells = _shells(hops, n_sites, size + 1)
    site, partner = (np.concatenate(x) for x in zip(*(x[:2] for x in shells), strict=True))
    order = np.argsort(site, kind="stable")
    row, member = np.nonzero(rows >= 0)
    ends = (np.searchsorted(site[order], rows[row, member], side) for side in ("left", "right"))
    entry, place = expand_ranges(*ends)
    row, pair = row[entry], order[place]

    paths = vstack(_sites_on_paths(shells, n_sites), format="csr")[pair]
    members = incidence(rows, n_sites)[row]
    is_far = (paths + members.astype(bool)).sum(1) > size
    is_far |= ~cover.fits(np.column_stack([rows[row], partner[pair]]))
    others = np.sum(rows[row] >= 0, -1) - paths.multiply(members).sum(1)
    return _Far(shells, *(x[is_far] for x in (row, site[pair], pair, others)))


class _Partners(NamedTuple):
    coupling: Float[Array, "realization pair"]
    detuning: Float[Array, "realization pair"]
    """The least that it can be."""
    is_resonant: Bool[Array, "realization pair"]
    """Whether the two are most likely in a collision."""
    repulsion: Float[Array, "realization site"]
    """The sum of the sizes of the shifts by the nearest neighbours."""


@numpy_or_compiled
def _partners_of(particle: OneParticle, shells: list[_Shell], n_sites: int) -> _Partners:
    xp = namespace(particle.energies)
    tiny = np.finfo(particle.energies.dtype).tiny ** 0.5
    hoppings = abs(xp.concatenate([particle.hoppings, particle.hoppings], -1))
    bare, nearest = add_at(n_sites, particle.sites, particle.energies), shells[0]
    dressed = bare + particle.repulsions(n_sites)

    # What the repulsions miss at the next order blurs the levels.
    coupling = add_at(len(nearest.site), nearest.outer, hoppings[:, nearest.hop])
    gap = bare[:, nearest.site] - bare[:, nearest.partner]
    angle = coupling / (xp.hypot(gap, coupling) + tiny)
    mixing = add_at(n_sites, nearest.site, angle**2)
    crowding = mixing[:, nearest.site] + mixing[:, nearest.partner]
    blur = add_at(n_sites, nearest.site, angle * coupling * crowding)
    repulsion = add_at(n_sites, nearest.site, angle * coupling)

    amplitude, shell_by_shell = xp.ones_like(bare), []
    for site, partner, inner, hop, outer in shells:
        coupling = add_at(len(site), outer, amplitude[:, inner] * hoppings[:, hop])
        gap = abs(dressed[:, site] - dressed[:, partner])
        least = xp.maximum(gap - blur[:, site] - blur[:, partner], 0)
        shell_by_shell.append((coupling, least, gap < coupling))
        amplitude = coupling / (xp.hypot(gap, coupling) + tiny)
    coupling, least, is_resonant = (
        xp.concatenate(x, -1) for x in zip(*shell_by_shell, strict=True)
    )
    return _Partners(coupling, least, is_resonant, repulsion)


@numpy_or_compiled
def _by_far_partners(
    partners: _Partners, shifts: Float[Array, "realization row"], is_long: Array, far: _Far
) -> Float[Array, "realization row"]:
    """A partner with the coupling g and the detuning d repels a level by g^2 / d.

    An excitation on the way there changes g itself. Any other moves d by its ZZ, which for a long
    row is not its own shift, and is taken to be as large as the repulsion by the neighbours.
    """
    xp, tiny = namespace(shifts), np.finfo(shifts.dtype).tiny
    g, detuning = partners.coupling[:, far.pair], partners.detuning[:, far.pair]
    own = abs(shifts)[:, far.row]
    zz = xp.where(is_long[far.row], partners.repulsion[:, far.site], own)
    nearest = xp.maximum(detuning - zz, 0) + g + tiny
    change = xp.minimum(zz / nearest, 1)
    share = xp.where(far.others == 0, 1, change)
    share = xp.where(far.others > 1, xp.minimum(change**2 + own / nearest, 1), share)
    each = xp.where(partners.is_resonant[:, far.pair], np.inf, g * g / nearest * share)
    return _MARGIN * add_at(shifts.shape[-1], far.row, each)


def missed_by_resonances(
    model: StaticModel, cover: Cover, rows: Rows, shifts: Float[Array, "realization row"]
) -> Float[Array, "realization row"]:
    """About how much the sites beyond the clusters of ``cover`` change the ``shifts`` of rows.

    It is inf for a row of which a site is in a collision with one of those.
    """
    if cover.is_whole or not model.has_hopping():
        return 0 * shifts
    particle = model.one_particle()
    hops = np.array([[*particle.rows, *particle.columns], [*particle.columns, *particle.rows]])
    listed = rows.astype(np.int32).tobytes(), rows.shape[1]
    far = _far_partners(hops.astype(np.int64).tobytes(), cover, *listed)
    lengths = np.sum(rows >= 0, -1)
    # A dressed frequency does not move the detuning of its own site.
    moving = shifts * (lengths > 1)
    return _by_far_partners(
        _partners_of(particle, far.shells, model.n_sites), moving, lengths > 2, far
    )
