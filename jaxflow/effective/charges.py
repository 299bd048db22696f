"""The charges of the states of each site, and the states that an effective model keeps."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxflow.geometry.groups import Grouping
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, whole_numbers


@dataclasses.dataclass(frozen=True)
class ChargedSite:
    """One site, which may be a group of sites or modes of the model."""

    member_states: tuple[int, ...]
    """The number of states of each member."""
    charges: tuple[int, ...]
    """The charge of each state of the site, in ``numpy.kron`` order."""
    up_to: int

    @functools.cached_property
    def kept(self) -> tuple[int, ...]:
        """The states that the effective model keeps."""
        return tuple(state for state, charge in enumerate(self.charges) if charge <= self.up_to)

    @property
    def remains(self) -> bool:
        """Whether the effective model has this site, which it does if two states are kept."""
        return len(self.kept) > 1

    @property
    def digits(self) -> Int[np.ndarray, "member state"]:
        """The state of each member in each state of the site."""
        return np.indices(self.member_states).reshape(len(self.member_states), -1)

    def populations(self, most_states: int) -> Float[np.ndarray, "member state"]:
        """The probability of each state of each member, if all neutral states are as likely."""
        neutral = self.digits[:, np.equal(self.charges, 0)]
        return np.mean(neutral[..., None] == np.arange(most_states), 1)


def _table_of_charges(charges: object, n_sites: int, most_states: int) -> list[list[int]]:
    table = whole_numbers("charges", charges)
    if table is None or table.shape not in ((most_states,), (n_sites, most_states)):
        raise ValueError(
            f"charges is {charges!r:.60}; pass a whole number for each of the {most_states} states "
            f"of a site, in the shape ({most_states},) or ({n_sites}, {most_states})."
        )
    return np.broadcast_to(table, (n_sites, most_states)).tolist()


def _check_site(number: int, site: ChargedSite, basis: Space) -> None:
    if min(site.charges) != 0:
        raise ValueError(
            f"The charges of the site {number} are {list(site.charges)}, but the least must be 0; "
            "subtract it from all of them."
        )
    fermions = basis.n_up_of(basis.spins_of(site.digits[:, site.kept]), axis=0)
    if basis.fermionic and np.ptp(fermions % 2):
        raise ValueError(
            f"The states {list(site.kept)} that the site {number} keeps differ by an odd number "
            "of fermions, as in the t-J model, so the result is no spin model. Join modes by "
            "groups, and keep only states of one parity."
        )


def charged_sites(
    charges: object, up_to: object, grouping: Grouping, basis: Space
) -> tuple[ChargedSite, ...]:
    """The user's ``charges`` and ``up_to``, checked, for each group of a model in ``basis``."""
    up_to = integer("up_to", up_to, 0)
    states = list(map(tuple, np.array(basis.states)[grouping.members].tolist()))
    table = _table_of_charges(charges, len(states), max(map(math.prod, states)))
    known: dict[ChargedSite, ChargedSite] = {}
    sites = []
    for number, (of_members, row) in enumerate(zip(states, table, strict=True)):
        site = ChargedSite(of_members, tuple(row[: math.prod(of_members)]), up_to)
        if site not in known:
            _check_site(number, site, basis)
        sites.append(known.setdefault(site, site))
    return tuple(sites)


def neutral_populations(
    sites: Sequence[ChargedSite], grouping: Grouping
) -> Float[np.ndarray, "member state"]:
    """The state in which a cluster sees the sites outside it, for each site of the model."""
    most = max(max(site.member_states) for site in sites)
    of_kind = {site: site.populations(most) for site in set(sites)}
    populations = np.empty((grouping.lattice.n_sites, most))
    populations[grouping.members] = [of_kind[site] for site in sites]
    return populations


def wanted_sectors(sites: Sequence[ChargedSite], basis: Space) -> list[Space]:
    """The sectors of ``basis``, a cluster of these ``sites``, that hold a kept configuration."""
    if len(basis.sectors()) == 1:
        return [basis]
    least_charge = {0: 0}  # by the n_up of the sites so far
    for site in sites:
        n_ups = basis.n_up_of(basis.spins_of(site.digits), axis=0).tolist()
        reached: dict[int, int] = {}
        for n_up, charge in least_charge.items():
            for state in site.kept:
                total, more = charge + site.charges[state], n_up + n_ups[state]
                if total <= site.up_to:
                    reached[more] = min(total, reached.get(more, total))
        least_charge = reached
    numbers = np.unique(basis.sector_number(np.array(list(least_charge))))
    return [basis.numbered_sector(number) for number in numbers.tolist()]


def largest_sector(sites: Sequence[ChargedSite], basis: Space) -> int:
    """The size of the largest of the ``wanted_sectors`` of some ``sites`` of a ``basis``."""
    cluster = basis.of_cluster([count for site in sites for count in site.member_states])
    return max(sector.size for sector in wanted_sectors(sites, cluster))
