"""The random models of the literature, other than the XXZ chain."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from jaxflow.ensembles.flux import peierls_factors
from jaxflow.ensembles.neighbours import pairs_of
from jaxflow.ensembles.potentials import Key, Parameter, Values, WaveNumber, landscape
from jaxflow.geometry.graph import Graph, Periodic, Shape, is_graph, lattice_of
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.support.arguments import integer, is_traced
from jaxflow.support.docstrings import arguments_as_in
from jaxflow.support.machine import at_most, require_memory

Pairs = Int[np.ndarray, "bond 2"]
Terms = list[tuple[str, Int[np.ndarray, "..."], Values]]

_BYTES_PER_PAIR = 4000
# A type checker takes these subclasses for plain dataclasses, and misses the inherited constructor.
spin_model: Callable[..., SpinModel] = SpinModel
_fermions: Callable[..., FermionModel] = FermionModel


def _exchange(pairs: Pairs, w: Values, b: Values, anisotropy: Values) -> Terms:
    """XXZ terms. Unlike "xx" with "yy", "+-" is known to conserve n_up even if b is traced."""
    fields = "z", np.arange(w.shape[-1]), w / 2
    return [fields, ("zz", pairs, anisotropy * b / 4), ("+-", pairs, b / 2), ("-+", pairs, b / 2)]


def _hopping(pairs: Pairs, amplitudes: Values) -> Terms:
    """From the first site of each pair to the second with ``amplitudes``, and back."""
    return [("+-", pairs[:, ::-1], amplitudes), ("+-", pairs, amplitudes.conj())]


def random_heisenberg_lattice(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    anisotropy: Parameter = 1.0,
    periodic: Periodic = False,
    *,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> SpinModel:
    """H = sum_<ij> b_ij (Sx_i Sx_j + Sy_i Sy_j + anisotropy Sz_i Sz_j) + sum_i w_i Sz_i.

    S = Pauli / 2, and on a chain this is ``random_chain``. Realization k depends on ``key`` and k
    alone. Every number may be traced, or an array that broadcasts against the realizations' axis.

    Args:
        key: A ``jax.random.key`` or an integer seed.
        shape: N, (L, 2) for a ladder, or any other tuple, whose sites are numbered row by row. Or a
            ``Graph``, which has no axes for ``periodic``, ``tilt`` and quasiperiodic fields.
        disorder: W.
        realizations: A count, or a ``range`` of indices k. None gives k = 0 with no leading axis.
        anisotropy: 1 for Heisenberg, 0 for XX.
        periodic: Whether the axes of 3 sites or more are rings, or one such flag for each axis.
        fields: w_i is ``"uniform"`` in [-W, W], ``"gaussian"`` with standard deviation W, or
            ``"quasiperiodic"``: the plane wave W cos(2 pi k . r_i + a random phase), where k has
            the components (sqrt(5) - 1) / 2, sqrt(2) - 1 and sqrt(3) - 1 along the axes in turn.
        wave_number: The first components of k, in place of those.
        tilt: Adds tilt (x - (L - 1) / 2) to w_i, where x runs over the L rows of the first axis.
        bond_disorder: b_ij is uniform in [1 - bond_disorder, 1 + bond_disorder].

    Returns:
        A ``SpinModel``, with the realizations along its leading axis.

    Examples:
        >>> ladders = jf.random_heisenberg_lattice(0, (2, 2), disorder=8.0, realizations=2)
        >>> ladders.batch_shape, ladders.n_sites
        ((2,), 4)
    """
    pairs = pairs_of(lattice := lattice_of(shape, periodic))
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"anisotropy": anisotropy}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    return spin_model(lattice, _exchange(pairs, w, b, p["anisotropy"]))


def random_ising(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    transverse: Parameter = 0.3,
    periodic: Periodic = False,
    *,
    interaction: Parameter = 1.0,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.2,
) -> SpinModel:
    """H = sum_<ij> interaction b_ij Z_i Z_j + sum_i (w_i Z_i + transverse X_i).

    These are Pauli matrices, and by default the bonds are uniform in [0.8, 1.2]. It does not
    conserve ``n_up``. At ``disorder=0`` flipping all spins is a symmetry, which can stall Wegner's
    generator.

    Args:
        key: A ``jax.random.key`` or an integer seed.
        shape: N, a tuple of sides, or a ``Graph``.
        disorder: The strength W of the random fields w_i.
        realizations: A count R, a ``range`` of indices, or None for one with no leading axis.
        transverse: The field along X.
        periodic: Whether the axes of 3 sites or more are rings, or one such flag for each axis.
        interaction: The mean coefficient of Z_i Z_j.
        fields: ``"uniform"`` in [-W, W], ``"gaussian"`` or ``"quasiperiodic"``.
        wave_number: That of quasiperiodic fields, in turns for each site along each axis.
        tilt: The slope that is added to w_i along the first axis.
        bond_disorder: Each b is uniform in [1 - bond_disorder, 1 + bond_disorder].

    Returns:
        A ``SpinModel``, with the realizations along its leading axis.

    Examples:
        >>> model = jf.random_ising(0, 4, disorder=4.0)
        >>> [term.letters for term in model.terms]
        ['z', 'zz', 'x']
    """
    pairs = pairs_of(lattice := lattice_of(shape, periodic))
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"transverse": transverse, "interaction": interaction}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    sites = np.arange(lattice.n_sites)
    terms = [("z", sites, w), ("zz", pairs, p["interaction"] * b), ("x", sites, p["transverse"])]
    return spin_model(lattice, terms)


@arguments_as_in(random_ising)
def random_xyz(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    anisotropy: Parameter = 1.0,
    periodic: Periodic = False,
    *,
    xy_anisotropy: Parameter = 0.5,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> SpinModel:
    """H = sum_<ij> b_ij ((1 + g) Sx Sx + (1 - g) Sy Sy + anisotropy Sz Sz) + sum_i w_i Sz_i.

    g is ``xy_anisotropy``. Unless it is 0, spins also flip up and down in pairs, and ``n_up`` is
    not conserved.

    Args:
        anisotropy: The weight of Sz Sz: 1 for Heisenberg, 0 for XX.
        xy_anisotropy: g.

    Returns:
        A ``SpinModel``, with the realizations along its leading axis.

    Examples:
        >>> model = jf.random_xyz(0, 4, disorder=8.0)
        >>> [term.letters for term in model.terms]
        ['z', 'zz', '+-', '-+', '++', '--']
    """
    pairs = pairs_of(lattice := lattice_of(shape, periodic))
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"anisotropy": anisotropy, "xy_anisotropy": xy_anisotropy}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    terms, g = _exchange(pairs, w, b, p["anisotropy"]), p["xy_anisotropy"]
    if is_traced(g) or np.any(g):
        terms += [(letters, pairs, g * b / 2) for letters in ("++", "--")]
    return spin_model(lattice, terms)


@arguments_as_in(random_ising)
def random_second_neighbours(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    second: Parameter = 0.5,
    periodic: Periodic = False,
    *,
    anisotropy: Parameter = 1.0,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> SpinModel:
    """H = sum_ij J_ij b_ij (Sx Sx + Sy Sy + anisotropy Sz Sz) + sum_i w_i Sz_i, the J1-J2 model.

    J_ij is 1 for first neighbours and ``second`` for second ones. Those are two bonds apart on a
    chain or a graph, and across a plaquette on a lattice. Each pair counts once, even on a ring of
    4, and has its own b_ij.

    Args:
        second: The exchange of second neighbours over that of first ones.
        anisotropy: The weight of Sz Sz: 1 for Heisenberg, 0 for XX.

    Returns:
        A ``SpinModel``, with the realizations along its leading axis.

    Examples:
        >>> zz = jf.random_second_neighbours(0, 4, disorder=8.0).terms[1]
        >>> zz.sites[-1].tolist(), zz.coefficients.tolist()
        ([1, 3], [0.25, 0.25, 0.25, 0.125, 0.125])
    """
    near = pairs_of(lattice := lattice_of(shape, periodic))
    pairs = np.concatenate([near, pairs_of(lattice, 2)])
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"second": second, "anisotropy": anisotropy}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    is_far = (np.arange(len(pairs)) >= len(near)).astype(b.dtype)
    strengths = b * (1 - is_far + p["second"] * is_far)
    return spin_model(lattice, _exchange(pairs, w, strengths, p["anisotropy"]))


@arguments_as_in(random_ising)
def random_power_law(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    exponent: Parameter = 3.0,
    periodic: Periodic = False,
    *,
    anisotropy: Parameter = 1.0,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> SpinModel:
    """H = sum_(i<j) b_ij (Sx Sx + Sy Sy + anisotropy Sz Sz) / r_ij^exponent + sum_i w_i Sz_i.

    r is the straight-line distance, and on a ring the short way round. On a graph it is the
    length of the shortest path. The sum is not rescaled with the size. ``Windows`` drops the
    exchange between sites that share no window, and warns of it.

    Args:
        exponent: That of the distance r.
        anisotropy: The weight of Sz Sz: 1 for Heisenberg, 0 for XX.

    Returns:
        A ``SpinModel``, with the realizations along its leading axis.

    Examples:
        >>> zz = jf.random_power_law(0, 4, disorder=8.0, exponent=2).terms[1]
        >>> zz.sites[:2].tolist(), zz.coefficients[:2].tolist()
        ([[0, 1], [0, 2]], [0.25, 0.0625])
    """
    n = (lattice := lattice_of(shape, periodic)).n_sites
    require_memory(
        _BYTES_PER_PAIR * n * n // 2, f"Coupling all pairs of {n} sites", at_most(n, "sites", 2)
    )
    # In this order a further site leaves the b_ij of the others as they were.
    pairs = np.transpose(np.tril_indices(n, -1))[:, ::-1]
    if lattice.has_axes:
        r = np.linalg.norm(lattice.offsets()[*pairs.T], axis=-1)
    else:
        pairs = pairs[lattice.distances()[*pairs.T] < n]  # those that a path joins
        r = lattice.distances()[*pairs.T]
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"exponent": exponent, "anisotropy": anisotropy}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    terms = _exchange(pairs, w, b * r.astype(b.dtype) ** -p["exponent"], p["anisotropy"])
    return spin_model(lattice, terms)


@arguments_as_in(random_ising)
def random_fermions(
    key: Key,
    shape: Shape,
    disorder: Parameter,
    realizations: int | range | None = None,
    interaction: Parameter = 1.0,
    periodic: Periodic = False,
    *,
    hopping: Parameter = 0.5,
    flux: Parameter = 0.0,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> FermionModel:
    """H = sum_<ij> b_ij (-t exp(i a_ij) c+_j c_i + h.c. + V n_i n_j) + sum_i w_i n_i.

    t is ``hopping`` and V is ``interaction``. The defaults are those of the Heisenberg chain, so
    that W means the same here.

    ``flux`` is the sum of the phases a_ij, in radians, round each plaquette (x, y), (x + 1, y),
    (x + 1, y + 1), (x, y + 1). On a torus the total must be a multiple of 2 pi. On a ring, which
    has no plaquettes, it is the sum round the ring.

    Args:
        interaction: V.
        hopping: t.
        flux: The phase round a plaquette or a ring, in radians.

    Returns:
        A ``FermionModel``, with the realizations along its leading axis.

    Examples:
        >>> ring = jf.random_fermions(0, 4, disorder=8.0, periodic=True, flux=0.5)
        >>> ring.n_sites, ring.dtype.name
        (4, 'complex128')
    """
    pairs = pairs_of(lattice := lattice_of(shape, periodic))
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"interaction": interaction, "hopping": hopping, "flux": flux}
    w, b, p = landscape(key, realizations, lattice, len(pairs), fields, wave_number, given)
    hops = _hopping(pairs, -p["hopping"] * b * peierls_factors(lattice, pairs, p["flux"]))
    terms = [("n", np.arange(lattice.n_sites), w), ("nn", pairs, p["interaction"] * b), *hops]
    return _fermions(lattice, terms)


@arguments_as_in(random_ising)
def random_hubbard(
    key: Key,
    n_sites: int | Graph,
    disorder: Parameter,
    realizations: int | range | None = None,
    interaction: Parameter = 4.0,
    periodic: bool = False,
    *,
    hopping: Parameter = 1.0,
    spin_blind: bool = False,
    fields: str = "uniform",
    wave_number: WaveNumber = None,
    tilt: Parameter = 0.0,
    bond_disorder: Parameter = 0.0,
) -> FermionModel:
    """H = sum_is (-t b_i (c+_is c_(i+1)s + h.c.) + w_is n_is) + U sum_i n_i,up n_i,down.

    t is ``hopping`` and U is ``interaction``. The model has the shape (n_sites, 2): mode 2 i is the
    spin up of site i, and 2 i + 1 its spin down. ``n_up`` counts the particles of both spins, and
    the checkerboard is the Neel state. ``n_sites`` may also be a ``Graph``, whose bonds the
    fermions hop along.

    Each spin has its own w; quasiperiodic ones differ by the phase 2 pi (sqrt(2) - 1). With
    ``spin_blind=True`` both spins see the same. Exchanging two spins then costs no energy, and that
    symmetry stalls Wegner's generator unless round-off happens to break it. ``generator="toda"``
    with ``Exact()`` does not depend on that.

    Args:
        n_sites: The length of the chain, or a ``Graph``.
        interaction: U.
        periodic: Whether the chain is a ring.
        hopping: t.
        spin_blind: Whether both spins see the same w.

    Returns:
        A ``FermionModel``, with the realizations along its leading axis.

    Examples:
        >>> jf.random_hubbard(0, 2, disorder=8.0).shape
        (2, 2)
    """
    if not isinstance(spin_blind, bool | np.bool_):
        raise ValueError(f"spin_blind must be True or False, got {spin_blind!r}.")
    sites = lattice_of(n_sites if is_graph(n_sites) else integer("n_sites", n_sites, 2), periodic)
    pairs, each = pairs_of(sites), np.arange(2 * sites.n_sites)
    legs = np.concatenate([2 * pairs, 2 * pairs + 1])
    if sites.has_axes:
        modes = Lattice((*sites.shape, 2), (*sites.closed, False))
    else:
        modes = lattice_of(Graph(np.concatenate([legs, each.reshape(-1, 2)])))
    given = {"disorder": disorder, "tilt": tilt, "bond_disorder": bond_disorder}
    given |= {"interaction": interaction, "hopping": hopping}
    w, b, p = landscape(key, realizations, modes, len(pairs), fields, wave_number, given)
    t = -p["hopping"] * b[..., np.arange(len(legs)) % len(pairs)]
    terms = [
        ("n", each, w[..., each // 2 * 2] if spin_blind else w),
        ("nn", each.reshape(-1, 2), p["interaction"]),
        *_hopping(legs, t),
    ]
    return _fermions(modes, terms)
