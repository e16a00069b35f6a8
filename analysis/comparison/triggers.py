"""Interventions that counts set off: when the equations meet them, and what they do to a spread."""

from dataclasses import replace

import numpy as np

from abm import Model
from abm.inner import changed, expression
from abm.inner.basics import Floats
from abm.inner.formulas import COMPARISONS, TIME, walk
from analysis.comparison.linearised import Change, Linearised, Values, watches_counts
from analysis.equations.field import Field
from analysis.equations.integration import Integration
from analysis.equations.state import State

INSTANT = 1e-9  # of the length of the run: the step within which an intervention acts


def firings(model: Model, start: Floats, until: float) -> dict[str, Floats]:
    """By intervention that watches counts, the times just after it acts in the equations."""
    # Each notes the time in a parameter of its own, with a name longer than any of the model's.
    prefix = "x" * max(map(len, [*model.parameters, *model.populations, *model.definitions]))
    stamps = {
        item.name: f"{prefix}_{index}"
        for index, item in enumerate(model.interventions)
        if watches_counts(model, item)
    }
    if not stamps:
        return {}
    noting = [
        replace(item, set={**item.set, stamps[item.name]: "t"}) if item.name in stamps else item
        for item in model.interventions
    ]
    bare = changed(model, interventions=())
    stamped = bare.with_environment(*noting, parameters=dict.fromkeys(stamps.values(), -1))
    seen: dict[str, set[float]] = {name: set() for name in stamps}

    def note(state: State) -> None:
        for name, stamp in stamps.items():
            seen[name].add(state.parameters[stamp])

    Integration(Field(stamped), start, observer=note).advance(np.array([until]))
    found = {}
    for name, noted in seen.items():
        times = np.array(sorted(noted - {-1}))
        found[name] = np.where(times > 0, np.minimum(times + 0.5 * INSTANT * until, until), 0)
    return found


class Timing:
    """A replicate that is ahead of the equations meets a condition sooner, and changes course sooner."""

    def __init__(self, linear: Linearised, values: Values) -> None:
        model = linear.model
        watching = [item for item in model.interventions if watches_counts(model, item)]
        self._times, self._drift = values[TIME.value], linear.drift(values)
        self._gaps: dict[str, list[tuple[Floats, Floats]]] = {}
        for item in watching:
            nodes = walk([expression(model, item.when or 0)])
            gaps = [node.args[0] - node.args[1] for node in nodes if node.op in COMPARISONS]
            changes = [Change([gap], [*linear.variables, TIME.value]) for gap in gaps]
            self._gaps[item.name] = [
                (change.at(values)[:, 0], change.slopes_at(values, np.ones((1, 1)))[:, 0])
                for change in changes
            ]

    def correction(self, names: list[str], step: int, through: Floats) -> Floats:
        """What to add to `through`, the slopes of the interventions that end this step."""
        before, after = self._drift[step], self._drift[step + 1]
        for name in names:
            for gaps, slopes in self._gaps.get(name, ()):
                normal = slopes[step, :-1]
                speed = normal @ before + slopes[step, -1]
                # No gap is about to close if it was another intervention that met the condition.
                if abs(gaps[step]) < abs(speed) * 2 * INSTANT * self._times[-1]:
                    return np.outer(after - through @ before, normal / speed)
        return np.zeros(through.shape)
