"""The kernel's data: what is fixed, what is sampled, and scratch space.

Locations lie in the unit box. A coordinate that a point ignores is 0 and the others are positive,
so one comparison by coordinate gives the partial order across subspaces. A subspace is the bit mask
of the coordinates it uses. Marks are in the user's units.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.paper.kernel.lanes import LANES

MAX_COVARIATES = 5
MARK = 0  # a point is (mark, coordinates...)
X0, X1, Y0, Y1, LAM, WEIGHT = range(6)  # a tile is a rectangle on which a function is constant
MEMO_BITS = 11


def stored_width(n_covariates: int) -> int:
    """Coordinates kept per point: the loops are written for two, or for five."""
    return 2 if n_covariates <= 2 else MAX_COVARIATES


class Space(NamedTuple):
    """Where points live. Location u stands for `origin + span * u` in the user's units."""

    n_covariates: int
    floor: float
    ceiling: float
    origin: np.ndarray
    span: np.ndarray
    single_precision: bool
    region_capacity: int
    capacity: int


class Links(NamedTuple):
    """Region k's share of ΣD: a weighted integral over a box for each link in `start[k:k + 2]`."""

    start: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: float
    q: float
    nodes: np.ndarray  # (coordinate, node), sorted by coordinate 0; none where D is exact


class Sites(NamedTuple):
    """The distinct (region, x) of the rows, sorted by region and then by coordinate 0."""

    start: np.ndarray
    x: np.ndarray  # (coordinate, site)


class Sketch(NamedTuple):
    """By site, in float32 and padded by a vector: at height h the log-likelihood is about
    `h * (slope - bend * h)`, plus a constant."""

    x: np.ndarray
    y: np.ndarray
    slope: np.ndarray
    bend: np.ndarray
    region_bend: np.ndarray  # its sum, by region
    degree: np.ndarray  # by region: the links' weights times their areas


class Settings(NamedTuple):
    """What tuning may change."""

    omega: np.ndarray  # one element
    intensity: np.ndarray  # by subspace - 1
    birth_share: np.ndarray  # by subspace - 1
    move_share: np.ndarray
    scale: np.ndarray  # (region, move)
    visit_length: np.ndarray  # moves per visit to each region
    screened: np.ndarray  # one element: the share of edits that the sketch may reject


class State(NamedTuple):
    """The points, by descending mark within a region, and what is cached about them."""

    count: np.ndarray  # type: ignore[assignment]
    total: np.ndarray  # one element
    points: np.ndarray  # (region, mark and coordinates, point)
    lam: np.ndarray  # by site
    loglik: np.ndarray  # by site
    tile_count: np.ndarray
    tiles: np.ndarray  # (region, tile field, tile); stale for the region being visited
    node_lam: np.ndarray  # (region, node)
    distances: np.ndarray  # a hash table of (level, level, the integrand of D)
    stream: np.ndarray


class Tally(NamedTuple):
    proposed: np.ndarray  # (region, move)
    accepted: np.ndarray
    refused_births: np.ndarray  # one element: births that found no room
    work: np.ndarray  # one element: numbers read from the first term's table


class Changes(NamedTuple):
    """Sites or nodes whose level an edit changes."""

    index: np.ndarray  # type: ignore[assignment]
    lam: np.ndarray
    loglik: np.ndarray


class Scratch(NamedTuple):
    old: np.ndarray  # the point that an edit removes; mark -inf if none
    new: np.ndarray  # the point that it adds; mark -inf if none
    sites: Changes
    nodes: Changes
    flags: np.ndarray  # a byte for each site or node
    words: np.ndarray  # the same memory, eight flags at a time (little-endian)
    stairs: np.ndarray
    blocks: np.ndarray  # tiles of the area that an edit changes
    near: np.ndarray  # the neighbours' tiles, clipped, weighted and padded to whole vectors
    others: np.ndarray  # a glide's lists, one item a row
    spots: np.ndarray
    narrow_near: np.ndarray  # `near` in single precision, with heights for levels


def empty_sketch(links: Links, sites: Sites) -> Sketch:
    n_regions, n_sites = len(sites.start) - 1, sites.x.shape[1]
    by_site = np.zeros((4, n_sites + LANES), np.float32)
    by_site[:2, :n_sites] = sites.x[:2]
    region = np.repeat(np.arange(n_regions), np.diff(links.start))
    area = (links.high - links.low)[:, :2].clip(0).prod(axis=1)
    degree = np.bincount(region, links.weight * area, n_regions).astype(float)
    x, y, slope, bend = by_site
    return Sketch(x, y, slope, bend, np.zeros(n_regions), degree)


def empty_state(space: Space, links: Links, sites: Sites, stream: np.ndarray) -> State:
    n_regions, n_sites = len(sites.start) - 1, sites.x.shape[1]
    n_tiles = 2 * space.region_capacity + 1 if space.n_covariates <= 2 else 0
    return State(
        count=np.zeros(n_regions, np.int64),
        total=np.zeros(1, np.int64),
        points=np.zeros((n_regions, 1 + stored_width(space.n_covariates), space.region_capacity)),
        lam=np.full(n_sites + LANES, space.floor)[:n_sites],  # a glide reads whole vectors
        loglik=np.zeros(n_sites),
        tile_count=np.zeros(n_regions, np.int64),
        tiles=np.zeros((n_regions, LAM + 1, n_tiles)),
        node_lam=np.full((n_regions, links.nodes.shape[1]), space.floor),
        distances=np.full((2**MEMO_BITS if space.n_covariates > 2 else 0, 3), np.nan),
        stream=stream,
    )


def empty_scratch(space: Space, links: Links, sites: Sites) -> Scratch:
    def changes(n: int) -> Changes:
        return Changes(np.zeros(n + 1, np.int64), np.zeros(n + 1), np.zeros(n + 1))

    n_tiles = 2 * space.region_capacity + 1
    words = np.zeros(max(sites.x.shape[1], links.nodes.shape[1]) // 8 + 2, np.uint64)
    near_shape = WEIGHT + 1, n_tiles * int(np.diff(links.start).max()) + LANES
    return Scratch(
        old=np.zeros(1 + MAX_COVARIATES),
        new=np.zeros(1 + MAX_COVARIATES),
        sites=changes(sites.x.shape[1]),
        nodes=changes(links.nodes.shape[1]),
        flags=words.view(np.uint8),
        words=words,
        stairs=np.zeros((2, space.region_capacity + 3)),
        blocks=np.zeros((LAM + 1, n_tiles)),
        near=np.zeros(near_shape),
        others=np.zeros((space.region_capacity, 3), np.float32),
        spots=np.zeros((5, np.diff(sites.start).max() + LANES), np.float32),
        narrow_near=np.zeros(near_shape, np.float32),
    )
