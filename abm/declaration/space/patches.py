"""What a user says about patches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from abm.basics.arguments import checked_call
from abm.declaration.space import entries
from abm.errors import InputError, real_number, unknown, whole_number

EDGES = ("wrap", "closed", "open")
SHAPES = ("links", "grid", "ring", "islands")
MAX_PATCHES = 1_000_000


@checked_call
@dataclass(frozen=True, repr=False)
class Patches:
    """Places that each hold the whole model: `Patches(ring=10, dispersal={"voles": 0.5})`.

    They are joined by `links` (pairs, perhaps with a weight, or a networkx graph), on a `grid` or a
    `ring`, all to all as `islands`, or by the places in a `table` and a `kernel` of the `distance`,
    up to `reach`. The `edges` of a grid "wrap" round, are "closed", or are "open" and lose those who
    cross. Links run both ways unless `directed`. The patches in `without` are left out.

    A patch's `area` multiplies the model's size. That, a parameter or a population's start may be
    a column of the `table`, or be `local`: a list, values by patch, or an expression in the columns.

    `dispersal` is the rate at which each individual leaves, `natal` the chance that a newborn does,
    and `survival` the chance of living through the move. Those who leave are `split` among the links
    by weight; if not, the rate is that along each link of weight 1. `correlation` is that between
    the patches' noise, years and catastrophes, from 0 to 1, for all of them or by name.
    """

    _: KW_ONLY
    links: Any = ()
    grid: Sequence[int] = ()
    ring: int | None = None
    islands: int | None = None
    table: Any = field(default_factory=dict)
    kernel: str | float | Mapping[str, str | float] | None = None
    reach: float | None = None
    edges: str = "wrap"
    directed: bool = False
    without: Sequence[Any] = ()
    local: Mapping[str, Any] = field(default_factory=dict)
    dispersal: Mapping[str, str | float] = field(default_factory=dict)
    natal: Mapping[str, str | float] = field(default_factory=dict)
    survival: Mapping[str, str | float] = field(default_factory=dict)
    split: bool = True
    correlation: str | float | Mapping[str, str | float] | None = None

    def __post_init__(self) -> None:
        self._keep("table", entries.as_table(self.table))
        if hasattr(self.links, "is_directed"):
            graph = entries.of_graph(self.links)
            self._keep("table", self.table or entries.as_table(graph["table"]))
            self._keep("directed", graph["directed"])
            self._keep("links", graph["links"])
        self._keep("links", entries.as_links(self.links))
        self._keep("without", entries.patch_names(self.without))
        self._check_shape()
        for key in ("local", "dispersal", "natal", "survival"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} is given by name, as in {{ voles = 0.5 }}")
        self._keep("local", {name: entries.as_local(name, x) for name, x in self.local.items()})
        for key in ("dispersal", "natal", "survival", "kernel", "correlation"):
            if isinstance(given := getattr(self, key), Mapping):
                pairs = given.items()
                self._keep(key, {n: entries.as_formula(f"the {key} of {n}", x) for n, x in pairs})
            elif given is not None:
                self._keep(key, entries.as_formula(f"the {key}", given))

    def __repr__(self) -> str:
        return f"<Patches: {shape_of(self)}>"

    def _keep(self, key: str, value: Any) -> None:
        object.__setattr__(self, key, value)

    def _check_shape(self) -> None:
        if isinstance(self.grid, str) or not hasattr(self.grid, "__len__") or len(self.grid) > 2:
            raise InputError("a grid is its two sides, as in [20, 20], or [100] for a line")
        self._keep("grid", tuple(whole_number("a grid's side", x, minimum=1) for x in self.grid))
        for key in ("ring", "islands"):
            if getattr(self, key) is not None:
                self._keep(key, whole_number(key, getattr(self, key), minimum=1))
        if len(shapes := [key for key in SHAPES if getattr(self, key)]) > 1:
            raise InputError(f"give the patches as {shapes[0]} or as {shapes[1]}, not both")
        if not shapes and not any(self.table.values()):
            raise InputError(f"patches need one of: {', '.join(SHAPES)}, table")
        if self.edges not in EDGES:
            raise unknown("kind of edges", self.edges, EDGES)
        if self.edges != "wrap" and not self.grid:
            raise InputError("only a grid has edges. A line of 100 patches is grid = [100].")
        for key in ("directed", "split"):
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"{key} must be true or false, not {getattr(self, key)!r:.60}")
        if self.directed and shapes not in ([], ["links"]):
            raise InputError(
                "only links can be directed. For a drift, let a kernel read other.x - x."
            )
        if self.reach is not None:
            self._keep("reach", real_number("reach", self.reach, above=0))
        elif self.kernel is not None and (self.grid or self.ring):
            raise InputError("a kernel on a grid or ring needs a `reach`, the longest move")


def as_patches(given: Any) -> Patches:
    if isinstance(given, Patches):
        return given
    if isinstance(given, Mapping):
        return Patches(**given)
    if hasattr(given, "is_directed"):
        return Patches(links=given)
    if hasattr(given, "columns"):
        return Patches(table=given)
    raise InputError(f"expected Patches, a networkx graph or a table of patches, not {given!r:.60}")


def with_changes(patches: Patches | None, changes: Mapping[str, Any]) -> Patches:
    """A new shape takes the place of the old one."""
    if patches is None or not changes:
        return patches or Patches(**changes)
    kept = {key.name: getattr(patches, key.name) for key in fields(patches)}
    if changes.keys() & set(SHAPES) and any(kept[key] for key in SHAPES):
        gone = {
            *SHAPES,
            *["edges"] * ("grid" not in changes),
            *["directed"] * ("links" not in changes),
        }
        gone |= {"table"} if hasattr(changes.get("links"), "is_directed") else set()
        kept = {key: value for key, value in kept.items() if key not in gone}
    return Patches(**kept | dict(changes))


def shape_of(patches: Patches) -> str:
    if patches.grid:
        return f"a grid of {' by '.join(map(str, patches.grid))}, edges {patches.edges}"
    if patches.ring:
        return f"a ring of {patches.ring:,}"
    if patches.islands:
        return f"{patches.islands:,} islands, each linked to every other"
    if patches.links:
        ways = "one way" if patches.directed else "both ways"
        return f"{len(patches.links):,} link{'s' * (len(patches.links) > 1)}, running {ways}"
    return f"a table of {len(next(iter(patches.table.values()))):,} places"
