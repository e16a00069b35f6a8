"""The patches' names, places and links, which do not depend on the model that lives in them."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.basics.arrays import Floats, Integers
from abm.declaration.space.entries import GAP, NAME
from abm.declaration.space.patches import MAX_PATCHES, Patches
from abm.errors import InputError, unknown

OUTSIDE = -1  # where a link across an open edge leads
MAX_LINKS = 10_000_000
PLACES = (("x", "y"), ("easting", "northing"), ("longitude", "latitude"))
EARTH_RADIUS = 6371.0  # km


class Geography(NamedTuple):
    """Links are in the order of their sources. One from a patch to itself is a share that stays."""

    names: list[str]
    columns: dict[str, Floats]  # NaN where a patch has no value
    sources: Integers
    targets: Integers
    weights: Floats
    distances: Floats  # NaN if the places are not known
    sides: tuple[int, ...]  # of a grid or ring
    wraps: bool
    steps: Integers  # on a grid or ring, by link and axis

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns that say where the patches are."""
        pairs = (pair for pair in PLACES if self.columns.keys() >= set(pair))
        return next(pairs, ("x",) * ("x" in self.columns))

    def between(self, first: Integers, second: Integers) -> Floats:
        """The distances, in km if places are given by longitude and latitude."""
        if not self.axes:
            return np.full(np.broadcast_shapes(first.shape, second.shape), np.nan)
        points = _points(self)
        gaps = np.abs(points[first] - points[second])
        if self.wraps:
            gaps = np.minimum(gaps, np.array(self.sides) - gaps)
        straight = np.sqrt(np.square(gaps).sum(axis=-1))
        if self.axes == PLACES[-1]:
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / (2 * EARTH_RADIUS), 1))
        return straight


def _points(geography: Geography) -> Floats:
    """Where straight lines are in the order of the distances."""
    points = np.transpose([geography.columns[axis] for axis in geography.axes])
    if geography.axes != PLACES[-1]:
        return points
    east, north = np.radians(points.T)
    ring = np.cos(north)
    return EARTH_RADIUS * np.c_[ring * np.cos(east), ring * np.sin(east), np.sin(north)]


def geography_of(patches: Patches) -> Geography:
    if "_geography" not in vars(patches):
        vars(patches)["_geography"] = _without(_whole(patches), patches.without)
    return vars(patches)["_geography"]


def _whole(patches: Patches) -> Geography:
    sides = (patches.ring,) if patches.ring else tuple(patches.grid)
    names = _names(patches, sides)
    columns = _columns(patches)
    if sides:
        if taken := columns.keys() & {axis for pair in PLACES for axis in pair}:
            raise InputError(
                f"a grid or ring has its own places, so it takes no column {min(taken)}"
            )
        columns |= dict(zip("xy", np.indices(sides, float).reshape(len(sides), -1), strict=False))
    none, wraps = np.zeros(0, dtype=np.int64), bool(sides) and patches.edges == "wrap"
    bare = Geography(names, columns, none, none, np.zeros(0), np.zeros(0), sides, wraps, none)
    _check_places(bare)
    weights: Floats
    if sides:
        sources, targets, steps = _on_a_grid(sides, patches.reach or 1, patches.edges)
        weights, distances = np.ones(len(sources)), np.sqrt(np.square(steps).sum(axis=1))
        return Geography(names, columns, sources, targets, weights, distances, sides, wraps, steps)
    sources, targets, weights = _listed(patches, names) if patches.links else _pairs(patches, bare)
    distances, kept = bare.between(sources, targets), np.argsort(sources, kind="stable")
    if patches.reach is not None:
        if not bare.axes:
            raise InputError("`reach` is a distance, so the table needs the columns x and y")
        kept = kept[distances[kept] <= _with_slack(patches.reach, bare)]
    links = sources[kept], targets[kept], weights[kept], distances[kept]
    return Geography(names, columns, *links, sides, wraps, np.zeros((len(kept), 0), np.int64))


def _with_slack(reach: float, geography: Geography) -> float:
    """A patch just at the reach is within it, whatever rounding did to large coordinates."""
    return reach * (1 + 1e-9) + 1e-14 * float(np.abs(_points(geography)).max())


def _names(patches: Patches, sides: tuple[int, ...]) -> list[str]:
    rows = len(next(iter(patches.table.values()), ()))
    count = math.prod(sides) if sides else patches.islands or rows
    if count > MAX_PATCHES:
        raise InputError(f"{count:,} patches are past the limit of {MAX_PATCHES:,}")
    if rows and rows != count:
        raise InputError(
            f"the table has {rows:,} rows for {count:,} patches. Give values for some in `local`."
        )
    if len(sides) == 2:
        names = [f"{x},{y}" for x, y in itertools.product(*map(range, sides))]
        if patches.table.get(NAME, names) != names:
            raise InputError("a grid's patches are named by their places, in order: 0,0 then 0,1")
        return names
    if NAME in patches.table:
        names = list(patches.table[NAME])
        if sides and all(map(str.isdecimal, names)) and names != sorted(names, key=int):
            raise InputError(
                "along a ring or line, patches follow the table's rows, but their numbers are out of "
                "order. Sort the rows by number, or give `links`."
            )
        return names
    if count:
        return list(map(str, range(count)))
    names = list(dict.fromkeys(name for link in patches.links for name in link[:2]))
    # Numbered patches are in the order of their numbers, so that a list of values fits them.
    return sorted(names, key=int) if all(name.isdecimal() for name in names) else names


def _columns(patches: Patches) -> dict[str, Floats]:
    return {
        key: np.array([np.nan if x == GAP else x for x in values], dtype=float)
        for key, values in patches.table.items()
        if key != NAME
    }


def _check_places(geography: Geography) -> None:
    pairs = [" and ".join(pair) for pair in PLACES if geography.columns.keys() >= set(pair)]
    if len(pairs) > 1:
        raise InputError(
            f"the places are given both by {pairs[0]} and by {pairs[1]}. Leave out the columns that "
            "should not give the distances."
        )
    for axis in geography.axes:
        values = geography.columns[axis]
        limit = {"longitude": 360, "latitude": 90}.get(axis, math.inf)
        for patch in np.flatnonzero(~(np.abs(values) <= limit))[:1]:
            told = (
                "missing" if np.isnan(values[patch]) else f"{values[patch]:g}, past {limit} degrees"
            )
            raise InputError(f"the {axis} of patch {geography.names[patch]} is {told}")


def _check_count(links: float, advice: str) -> None:
    if links > MAX_LINKS:
        raise InputError(f"{links:,.0f} links are past the limit of {MAX_LINKS:,}. {advice}")


def _on_a_grid(
    sides: tuple[int, ...], reach: float, edges: str
) -> tuple[Integers, Integers, Integers]:
    """Round a short side, each patch is reached only once."""
    ranges = []
    for side in sides:
        furthest = int(reach)
        low, high = ((side - 1) // 2, side // 2) if edges == "wrap" else (furthest, furthest)
        ranges.append(range(-min(low, furthest), min(high, furthest) + 1))
    count = math.prod(sides)
    _check_count(count * math.prod(map(len, ranges)) / 3, "Use a shorter `reach`.")
    steps = np.array([x for x in itertools.product(*ranges) if 0 < math.hypot(*x) <= reach])
    steps = steps.reshape(-1, len(sides)).astype(np.int64)
    _check_count(count * len(steps), "Use a shorter `reach`.")
    sources = np.repeat(np.arange(count), len(steps))
    places = (np.indices(sides).reshape(len(sides), -1, 1) + steps.T[:, None]).reshape(
        len(sides), -1
    )
    targets = np.asarray(np.ravel_multi_index(tuple(places), sides, mode="wrap"))
    if edges != "wrap":
        inside = ((places >= 0) & (places < np.c_[list(sides)])).all(axis=0)
        targets = np.where(inside, targets, sources if edges == "closed" else OUTSIDE)
    return sources, targets, np.tile(steps, (count, 1))


def _listed(patches: Patches, names: list[str]) -> tuple[Integers, Integers, Floats]:
    _check_count(2 * len(patches.links), "")
    index = {name: number for number, name in enumerate(names)}
    weights: dict[tuple[int, int], Any] = {}
    for first, second, *given in patches.links:
        for name in (name for name in (first, second) if name not in index):
            raise unknown("patch", name, names, f"the link from {first} to {second}")
        ends, weight = (index[first], index[second]), given[0] if given else 1.0
        for pair in {ends} if patches.directed else (ends, ends[::-1]):
            if weights.setdefault(pair, weight) != weight:
                raise InputError(
                    f"the link between {first} and {second} has two weights, {weights[pair]:g} and "
                    f"{weight:g}"
                    + ". For one each way, say directed = true."
                    * (not patches.directed)
                )
    sources, targets = np.array(list(weights), dtype=np.int64).T
    return sources, targets, np.array(list(weights.values()), dtype=float)


def _pairs(patches: Patches, geography: Geography) -> tuple[Integers, Integers, Floats]:
    count, advice = len(geography.names), "Give a `reach`, beyond which nobody moves."
    if patches.reach is not None and geography.axes:
        from scipy.spatial import KDTree

        tree, reach = KDTree(_points(geography)), _with_slack(patches.reach, geography)
        _check_count(tree.count_neighbors(tree, reach) - count, "Use a shorter `reach`.")
        near = tree.query_pairs(reach, output_type="ndarray").astype(np.int64)
        both = np.r_[near, near[:, ::-1]]
        sources, targets = both[np.lexsort(both.T[::-1])].T
    else:
        count *= bool(patches.islands or patches.kernel is not None)
        _check_count(count * (count - 1), advice)
        sources, targets = np.nonzero(~np.eye(count, dtype=bool))
    return sources, targets, np.ones(len(sources))


def _without(whole: Geography, left_out: Any) -> Geography:
    if not left_out:
        return whole
    for name in set(left_out).difference(whole.names):
        raise unknown("patch", name, whole.names, "without")
    kept = ~np.isin(whole.names, left_out)
    if not kept.any():
        raise InputError("`without` leaves no patch")
    renumbered = np.r_[np.cumsum(kept) - 1, OUTSIDE]
    links = kept[whole.sources] & np.r_[kept, True][whole.targets]
    return whole._replace(
        names=list(itertools.compress(whole.names, kept)),
        columns={key: values[kept] for key, values in whole.columns.items()},
        sources=renumbered[whole.sources[links]],
        targets=renumbered[whole.targets[links]],
        weights=whole.weights[links],
        distances=whole.distances[links],
        steps=whole.steps[links],
    )


def all_names(patches: Patches) -> list[str]:
    """Those that are left out too."""
    return _names(patches, (patches.ring,) if patches.ring else tuple(patches.grid))


class Landscape(NamedTuple):
    """A model's patches in numbers. Arrays are by patch, but the `shares` by link."""

    geography: Geography
    areas: Floats
    parameters: dict[str, Floats]  # those of which patches have their own values
    starts: Floats  # densities, by patch and population
    shares: dict[str, Floats]  # for each population that moves: what multiplies its rate of leaving

    def counts(self, size: float) -> Floats:
        """The start in whole individuals."""
        return np.floor(self.starts * (size * self.areas[:, None]) + 0.5)

    def much_rounded(self, size: float, populations: Sequence[str]) -> list[str]:
        """The first few starts that are off by over a tenth, though the totals may be right."""
        wanted, counts = self.starts * (size * self.areas[:, None]), self.counts(size)
        return [
            f"{populations[kind]}[{self.geography.names[patch]}] from {wanted[patch, kind]:.3g} "
            f"to {counts[patch, kind]:.0f}"
            for patch, kind in np.argwhere(np.abs(counts - wanted) > 0.1 * wanted)[:9]
        ]

    def outflow(self, population: str) -> Floats:
        """The sum of each patch's shares. What rounding took from 1 is given back."""
        sums = np.bincount(self.geography.sources, self.shares[population], len(self.areas))
        return np.where(np.abs(sums - 1) < 1e-12, 1.0, sums)
