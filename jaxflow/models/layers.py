"""The cheapest form of each step of a drive: phases, rotations of spins, gates, or a matrix."""

import functools

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import add_at, library
from jaxflow.models import operators
from jaxflow.models.products import ProductModel
from jaxflow.spins.catalogue import Ladder
from jaxflow.spins.site_pairs import SitePairs
from jaxflow.spins.space import Space

Pairs = Int[np.ndarray, "*batch pair 2"]
"""All N sites, two by two and ascending in each pair. If N is odd, the last is paired with N."""

_LARGEST_TABLE = 4096
"""For more configurations, a table of the signs of all the terms takes too much memory."""
_LETTERS = np.array([[[1, 0], [0, -1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]]], np.int8)
"""Z, s+ and s-, in the order of the fields of a ``Ladder``."""


def pairs_of(model: ProductModel, sites: Int[np.ndarray, "*batch place"]) -> Pairs | None:
    """The pairs of places that the terms join among ``sites``; None unless the pairs are apart."""
    links = np.array(model.listed_terms().links, int).reshape(-1, 2)
    if model.basis.fermionic or len(np.unique(links)) < links.size:
        return None
    leader = np.arange(model.n_sites)
    leader[links[:, 1]] = links[:, 0]
    leaders, size = leader[sites], sites.shape[-1]
    is_alone = np.sum(leaders[..., None] == leaders[..., None, :], -1) == 1
    # Sites without a partner come last, and share their gates with each other.
    order = np.argsort(np.where(is_alone, model.n_sites, leaders), -1, kind="stable")
    order = np.concatenate([order, np.full((*sites.shape[:-1], size % 2), size)], -1)
    return order.reshape(*sites.shape[:-1], -1, 2)


def kind_of(model: ProductModel, pairs: Pairs | None = None) -> type[operators.Step]:
    """The form that ``step_of`` gives."""
    catalogue = model.listed_terms()
    if not catalogue.ladders:
        return operators.DiagonalStep
    if not catalogue.links:
        return operators.SingleSiteStep
    return operators.DenseStep if pairs is None else operators.PairStep


def on_single_sites(model: ProductModel, t: Float[Array, "*batch"]) -> operators.SingleSiteStep:
    """exp(-i H t) of a model whose terms each act on one site."""
    catalogue, coefficients, amplitudes = model.products()
    fields = np.array([sites[0] for sites in catalogue.products[1:]], int)
    flips = np.array([ladder.sites[0] for ladder in catalogue.ladders])
    xp = library(model, t)
    angles, turns = (xp.asarray(x) * t[..., None] for x in (coefficients, amplitudes))
    n = model.n_sites
    return operators.SingleSiteStep(
        angles[..., 0], add_at(n, fields, angles[..., 1:]), add_at(n, flips, turns)
    )


@functools.lru_cache(maxsize=64)
def _on_every_pair(terms: tuple[Ladder, ...], n_sites: int) -> Int[np.ndarray, "term element"]:
    """The 4 x 4 matrix of each term on each pair i < j <= N that holds it, at i (N + 1) + j."""
    table = np.zeros((len(terms), n_sites, n_sites + 1, 4, 4), np.int8)
    identity = np.eye(2, dtype=np.int8)
    for k, term in enumerate(terms):
        factors = {i: x for x, sites in zip(_LETTERS, term, strict=True) for i in sites}
        first, *others = term.sites
        if others:
            table[k, first, others[0]] = np.kron(factors[first], factors[others[0]])
        else:
            table[k, first, first + 1 :] = np.kron(factors[first], identity)
            table[k, :first, first] = np.kron(identity, factors[first])
    return table.reshape(len(terms), 16 * n_sites * (n_sites + 1))


def _on_pairs(
    model: ProductModel, t: Float[Array, "*batch"], pairs: Pairs, basis: Space
) -> operators.PairStep:
    catalogue, coefficients, amplitudes = model.products()
    xp, n, batch = library(model, t, pairs), basis.n_sites, model.batch_shape
    products = tuple(Ladder(z, (), ()) for z in catalogue.products[1:])
    # The adjoint is added below, which doubles the diagonal.
    half = coefficients[..., 1:] @ _on_every_pair(products, n) / 2
    half = half + amplitudes @ _on_every_pair(catalogue.ladders, n)
    pairs = xp.broadcast_to(pairs, (*batch, *pairs.shape[-2:]))
    chosen = pairs[..., :1] * (n + 1) + pairs[..., 1:]
    half = xp.take_along_axis(half.reshape(*batch, n * (n + 1), 16), chosen, -2)
    half = (half * t[..., None, None]).reshape(*chosen.shape[:-1], 4, 4)
    H = half + half.conj().swapaxes(-1, -2)
    return operators.PairStep(coefficients[..., 0] * t, H, SitePairs.of(basis, pairs))


def step_of(
    model: ProductModel, t: Float[Array, "*batch"], pairs: Pairs | None, basis: Space
) -> operators.Step:
    """exp(-i H t) in ``basis``. ``pairs`` are those of ``pairs_of``."""
    kind = kind_of(model, pairs)
    if kind is operators.SingleSiteStep:
        return on_single_sites(model, t)
    if kind is operators.PairStep and pairs is not None:
        return _on_pairs(model, t, pairs, basis)
    if kind is operators.DiagonalStep and basis.size > _LARGEST_TABLE:
        return operators.DiagonalStep(model.energies_of(basis, basis.spins()) * t[..., None])
    energies, hoppings = (x * t[..., None] for x in model.elements(basis))
    if kind is operators.DiagonalStep:
        return operators.DiagonalStep(energies)
    return operators.DenseStep(operators.Elements(energies, hoppings))
