"""The heavy-hex graph of IBM's processors."""

from jaxflow.geometry.graph import Graph
from jaxflow.support.arguments import integer
from jaxflow.support.machine import at_most, require_memory

_BYTES_PER_HEXAGON = 4000


def heavy_hex(rows: int, columns: int) -> Graph:
    """A honeycomb with a further site on each bond, numbered as IBM numbers its qubits.

    The sites lie on ``rows + 1`` horizontal lines, and on the bridges that join each line to the
    next at every fourth site. They are numbered from the top left, a line and then the bridges
    below it. ``heavy_hex(6, 3)`` is the processor Eagle, with 127 qubits.

    Args:
        rows: The number of rows of hexagons.
        columns: The number of hexagons in each row.

    Returns:
        A ``Graph``, with the positions at which ``plot.lattice`` draws its sites.

    Examples:
        >>> eagle = jf.heavy_hex(6, 3)
        >>> eagle, eagle.bonds[:3]
        (Graph(127 sites, 144 bonds), ((0, 1), (0, 14), (1, 2)))
    """
    rows, columns = integer("rows", rows, 1), integer("columns", columns, 1)
    what = f"A graph of {rows} x {columns} hexagons"
    require_memory(_BYTES_PER_HEXAGON * rows * columns, what, at_most(rows * columns, "hexagons"))
    width = 4 * columns + 3
    places = []
    for y in range(2 * rows + 1):
        is_bridge = y % 2
        across = range((y - 1) % 4, width, 4) if is_bridge else range(width)
        places += [(x, y) for x in across]
    # The first and the last line each stop short of the corner that has no bridge.
    places.remove((width - 1, 0))
    places.remove((width - 1 if rows % 2 else 0, 2 * rows))

    site_at = {place: site for site, place in enumerate(places)}
    edges = [
        (site, site_at[beside])
        for (x, y), site in site_at.items()
        for beside in ((x + 1, y), (x, y + 1))
        if beside in site_at
    ]
    return Graph(sorted(edges), positions=[(x, -y) for x, y in places])
