"""Totals that never change: because no process changes them, or because the rates balance."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg import null_space, qr

from abm.inner.basics import Floats
from abm.inner.formulas import Expr, evaluate, symbol
from analysis.equations.switches import Switches


def conserved_totals(
    rates: Sequence[Expr],
    changes: Floats,
    typical: Mapping[Any, float],
    constants: Mapping[str, float],
) -> Floats:
    """The weights of each total, by population, whatever values the `typical` names take.

    The rates are tried at random states, and on both sides of every switch.
    """
    random, samples = np.random.default_rng(0), 60 + 3 * changes.shape[1]
    switches = Switches()
    smooth = switches.take_from(rates, set(map(symbol, typical)))
    values: dict[Any, Any] = dict(constants)
    values |= {name: x * np.exp(random.normal(0, 2, samples)) for name, x in typical.items()}
    values |= {mode.value: random.integers(2, size=samples) for mode in switches.modes.values()}
    table = np.zeros((samples, len(rates)))
    for column, rate in enumerate(evaluate(smooth, values)):
        table[:, column] = rate
    table = table[np.isfinite(table).all(axis=1)]
    by_events = kept_by_events(changes)
    if len(table) < 2 * changes.shape[1] + 10:
        return by_events

    gross = np.abs(table) @ np.abs(changes)
    scales = np.where(gross.any(axis=0), gross.mean(axis=0), 1.0)
    net = table @ changes / scales / np.maximum((gross / scales).max(axis=1), 1e-300)[:, None]
    _, singular, directions = np.linalg.svd(net, full_matrices=False)
    candidates = _plain(directions[singular < 1e-10] / scales)
    # A slow leak beside a fast exchange looks like a balance, until the exchange is left out.
    steps = changes @ candidates.T
    steps[np.abs(steps) < 1e-12 * (np.abs(changes) @ np.abs(candidates.T))] = 0.0
    balanced = (np.abs(table @ steps) <= 1e-11 * (np.abs(table) @ np.abs(steps))).all(axis=0)
    return candidates[balanced] if balanced.sum() > len(by_events) else by_events


def kept_by_events(changes: Floats) -> Floats:
    """The weights of the totals that no process changes."""
    return _plain(null_space(changes).T if len(changes) else np.eye(changes.shape[1]))


def _plain(weights: Floats) -> Floats:
    """The same totals, each with a population of its own, and in simple fractions if they are."""
    if not len(weights):
        return weights
    own = qr(weights, mode="r", pivoting=True)[1][: len(weights)]
    reduced = np.linalg.lstsq(weights[:, own], weights, rcond=0)[0]
    simple = np.vectorize(lambda x: float(Fraction(x).limit_denominator(1000)))(reduced)
    return np.where(np.abs(simple - reduced) < 1e-8, simple, reduced)
