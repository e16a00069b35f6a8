"""Switches in the rates that hold the equations on them, as a ceiling does, and the replicates too."""

from collections import defaultdict

import numpy as np

from abm.inner import rate_expressions
from abm.inner.basics import Floats
from abm.inner.formulas import COMPARISONS, walk
from analysis.comparison.linearised import Change, Linearised, Values

_NEAR = 1e-6  # of the densities that a switch compares
_SUDDEN = 1e-3  # of the flow across a switch; a smaller change there is only a kink


def holds(linear: Linearised, values: Values) -> dict[int, list[Floats]]:
    """By step, a projection for each switch that holds the path: it undoes any move off the switch."""
    names, projections = linear.variables, defaultdict(list)
    point = np.transpose([values[name] for name in names])

    def drift_at(states: Floats) -> Floats:
        return linear.drift(values | dict(zip(names, states.T, strict=True)))

    for node in walk(rate_expressions(linear.model)):
        if node.op not in COMPARISONS:
            continue
        gap = Change([node.args[0] - node.args[1]], names)
        normal = gap.slopes_at(values, np.ones((1, 1)))[:, 0]
        width = _NEAR * np.abs(normal * point).sum(axis=1)
        on = np.abs(gap.at(values)[:, 0]) < width / 2
        if not on.any():
            continue
        across = normal * np.nan_to_num(width / np.square(normal).sum(axis=1))[:, None]
        jump = drift_at(point + across) - drift_at(point - across)
        pull = (normal * jump).sum(axis=1)
        flow = (np.abs(linear.rates.at(values)) * np.abs(normal @ linear.steps.T)).sum(axis=1)
        on &= pull < -_SUDDEN * flow
        for step in np.flatnonzero(on[:-1] & on[1:]).tolist():
            undone = np.outer(jump[step], normal[step]) / pull[step]
            projections[step].append(linear.identity - undone)
    return projections
