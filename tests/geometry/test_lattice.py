import itertools

import numpy as np
import pytest

from jaxflow.geometry.boxes import Boxes, with_overlaps
from jaxflow.geometry.lattice import Lattice, padded
from jaxflow.spins.walsh import all_products

LATTICES = [Lattice.of(7), Lattice.of(7, True), Lattice.of((4, 2), True), Lattice.of((3, 4))]


def test_a_diameter_goes_the_short_way_round_a_ring():
    sets = padded([(0, 5), (1, 3), (2,), (0, 2, 5)])
    assert Lattice.of(6).diameters(sets).tolist() == [5, 2, 0, 5]
    assert Lattice.of(6, True).diameters(sets).tolist() == [1, 2, 0, 3]
    assert Lattice.of((3, 4)).diameter((1, 4, 11)) == 5


def test_a_ladder_closes_only_along_its_length():
    ladder = Lattice.of((3, 2), True)
    assert sorted(ladder.bonds) == [
        (0, 1),
        (0, 2),
        (0, 4),
        (1, 3),
        (1, 5),
        (2, 3),
        (2, 4),
        (3, 5),
        (4, 5),
    ]
    with pytest.raises(ValueError, match="at least 3"):
        Lattice.of((3, 2), (True, True))


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_the_distances_of_all_products_are_their_diameters(lattice):
    n = lattice.n_sites
    sets = [tuple(i for i in range(n) if mask >> (n - 1 - i) & 1) for mask in range(1, 2**n)]
    np.testing.assert_array_equal(all_products(lattice)[1], lattice.diameters(padded(sets)))


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_windows_less_overlaps_count_every_term_that_fits_once(lattice):
    sets = padded([x for k in (1, 2, 3) for x in itertools.combinations(range(lattice.n_sites), k)])
    for sides in itertools.product(*(range(1, side + 1) for side in lattice.shape)):
        boxes = Boxes(lattice, sides)
        counts = sum(
            weight * kind.hold(np.full(len(sets), box), sets)
            for kind, weights in with_overlaps(boxes).counts.items()
            for box, weight in enumerate(weights)
        )
        fitting = np.all(lattice.box_around(sets)[1] <= sides, -1)
        np.testing.assert_array_equal(counts, fitting)
        np.testing.assert_array_equal(with_overlaps(boxes).fits(sets), fitting)
        box, place = boxes.central()
        np.testing.assert_array_equal(boxes.sites[box, place], np.arange(lattice.n_sites))
