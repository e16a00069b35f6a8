"""Where an event puts those whom it makes or changes: in which cohort, and at which node."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from abm.inner import SELF, Event, Outcome
from abm.inner.basics import Floats, Integers
from abm.inner.formulas import AGE, ZERO, Expr, Owned, all_owned, owned
from analysis.structured.draws import possibilities
from analysis.structured.grids import NEGLIGIBLE
from analysis.structured.rates import Ages
from analysis.structured.stage import NOTABLE, Stage


class Route:
    """Where one outcome of an event goes. `clock` is the delay that begins again, if any."""

    def __init__(
        self, stage: Stage, event: Event, outcome: Outcome, *, born: bool, clock: int | None = None
    ) -> None:
        self._stage, self._event, self.outcome = stage, event, outcome
        self.target, who = stage.cohorts[outcome.population], outcome.source
        self._source = None if born or who is None else stage.cohorts[event.actors[who]]
        stays, self._carried = self._source is self.target, list[str | int]()
        if self._source is not None:
            kinds = [kind for kind in self.target.kinds if kind != clock and (stays or kind == AGE)]
            self._carried = [kind for kind in kinds if kind not in outcome.values]
        self._row_axis = 2 * (who or 0) if self._carried else None
        self._ages = self._age_classes(outcome.values.get(AGE, ZERO))
        if len(self._ages) > 1 and event.actors:
            raise stage.outline.refusal(f"{event.name!r} draws an age")
        self._fixed, self._rule = stage.fixed(event.actors), self._trait_rule()
        self._is_copy = self._rule is not None and self._copies(self._rule)
        read = [] if self._rule is None else all_owned(self._rule)
        self.axes = {2 * x.owner + (x.name != AGE) for x in read if x.owner != SELF}
        self.axes |= set() if self._row_axis is None else {self._row_axis}
        self._matrix, self._cost, self._impossible = None, 0.0, np.zeros(1, dtype=bool)
        if self._rule is not None and not self._is_copy and stage.outline.is_steady(self._rule):
            self._matrix = self._as_matrix(self._rule)
        self._new: list[int] = []
        self.rows: Integers = np.zeros(1, dtype=np.int64)

    def open(self, stamp: int) -> None:
        """Those who come from now on bear this stamp."""
        stamps, self._stamp = self._stage.stamps, stamp
        start, end = stamps.starts[stamp], stamps.ends[stamp]
        self._new = [
            stamps.new(start - age - width / 2, end - age + width / 2) if age else stamp
            for age, width, _ in self._ages
        ]

    def keys(self) -> Integers:
        stamps: dict[str | int, Any] = dict.fromkeys(self.target.kinds, self._stamp)
        stamps[AGE] = np.array(self._new)
        if self._source is not None:
            stamps |= {kind: self._source.stamps(kind) for kind in self._carried}
        return self.target.key_of(stamps)

    def deliver(self, flow: Floats, values: Mapping[Any, Any], ages: Ages, gains: Floats) -> None:
        """`flow` has the route's `axes`."""
        if len(self._ages) > 1:
            flow = flow * np.reshape([share for _, _, share in self._ages], (-1, 1, 1, 1))
        row_axis = 0 if len(self._ages) > 1 else self._row_axis
        if self._rule is None or self._is_copy or self._matrix is not None:
            table = (np.moveaxis(flow, 2, 0) if row_axis else flow).reshape(len(self.rows), -1)
            if self._matrix is not None:
                table, self._stage.work = (
                    table @ self._matrix,
                    self._stage.work + self._cost * len(table),
                )
                self._check(flow)
            if len(self.rows) == 1:
                gains[self.rows[0]] += table[0]
            else:
                np.add.at(gains, self.rows, table)
            return
        known = {**values, **self._fixed}
        known |= {Owned(who, AGE): (low + high) / 2 for who, (low, high) in ages.items()}
        known[Owned(SELF, AGE)] = np.reshape([age for age, _, _ in self._ages], (-1, 1, 1, 1))
        rows = self.rows.reshape([-1 if axis == row_axis else 1 for axis in range(4)])
        for nodes, chances in self._shared(self._rule, known, flow):
            cells, amounts = np.broadcast_arrays(rows * gains.shape[1] + nodes, flow * chances)
            gains += np.bincount(cells.ravel(), amounts.ravel(), gains.size).reshape(gains.shape)
            self._stage.work += 200 + cells.size / 20

    def _trait_rule(self) -> Expr | None:
        name = self._stage.outline.traits.get(self.outcome.population)
        return (
            None
            if name is None
            else self.outcome.values.get(name, owned(self.outcome.source or 0, name))
        )

    def _copies(self, rule: Expr) -> bool:
        name = rule.value
        is_trait = isinstance(name, Owned) and name.name != AGE
        return (
            is_trait
            and self._stage.cohorts[self._event.actors[name.owner]].grid is self.target.grid
        )

    def _shared(
        self, rule: Expr, known: Mapping[Any, Any], flow: Floats | None
    ) -> list[tuple[Integers, Floats]]:
        stage, grid = self._stage, self.target.grid
        assert grid is not None
        # A draw that does not spread out over parents must fill the grid by itself.
        points = stage.points * (1 if any(x.name != AGE for x in all_owned(rule)) else 16)
        values, chances = possibilities(rule, known, points, stage.reach)
        stage.work += values.size / 10
        self._impossible = np.asarray(~np.isfinite(values + chances).all(axis=0))
        chances = np.where(self._impossible, 0, chances)
        if flow is not None:
            self._check(flow)
            values = np.where(
                flow > NEGLIGIBLE * flow.max(initial=0), values, values.clip(*grid.nodes[[0, -1]])
            )
        return grid.shared(values, chances)

    def _check(self, flow: Floats) -> None:
        if self._impossible.any() and (flow * self._impossible).sum() > NOTABLE * flow.sum():
            self._stage.trouble = f"{self._event.name!r} gives a trait a value that is not finite"

    def _as_matrix(self, rule: Expr) -> Any:
        parts = self._shared(rule, self._fixed, None)
        shape, count = parts[0][0].shape, self.target.densities.shape[1]
        sources = np.broadcast_to(np.arange(np.prod(shape[1:])).reshape(shape[1:]), shape).ravel()
        below, above = (
            sparse.csr_array((chances.ravel(), (sources, nodes.ravel())), (sources[-1] + 1, count))
            for nodes, chances in parts
        )
        matrix, cells = below + above, below.shape[0] * count
        self._cost = cells / 5000 if cells < 3e5 else 50 + matrix.nnz / 500
        return matrix.toarray() if cells < 3e5 else matrix

    def _age_classes(self, age: Expr) -> list[tuple[float, float, float]]:
        """The mean, width and share of each."""
        stage = self._stage
        values, chances = (
            x.ravel() for x in possibilities(age, stage.outline.steady, 20_001, stage.reach)
        )
        if not (np.isfinite(values) & (values >= 0))[chances > 1e-9].all():
            raise stage.outline.refusal(
                f"{self._event.name!r} gives an age that is negative or not finite"
            )
        values, chances = np.maximum(values[chances > 0], 0), chances[chances > 0]
        width = max(stage.step, float(np.ptp(values)) / (40 * stage.points))
        classes = np.unique(np.floor(values / width), return_inverse=True)[1]
        shares = np.bincount(classes, chances)
        means = np.bincount(classes, chances * values) / shares
        variances = np.bincount(classes, chances * np.square(values - means[classes])) / shares
        widths = np.where(variances > 1e-20 * means**2, np.sqrt(12 * variances), 0)
        return list(zip(means.tolist(), widths.tolist(), shares.tolist(), strict=True))
