"""The terms of a continuous-time model's equations, and what their shapes tell."""

from collections.abc import Collection, Sequence

import numpy as np

from abm import Declaration, InputError, Model
from abm.inner import expression, rate_expressions, structure
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import TIME, Expr, names_in, never_negative, order_at_zero, symbol
from analysis.equations.moments import without_litters
from analysis.equations.remainders import with_remainders_named
from analysis.equations.shares import with_shares_normalised


def refuse_structure(model: Declaration) -> None:
    if own := structure(model):
        raise InputError(
            f"this analysis does not cover {own[0]}, which {model.name} has. Its equations can be "
            "followed with `solve` and `compare`."
        )
    if model.patches is not None:
        raise InputError(
            f"this analysis does not cover patches, which {model.name} has. For a few of them, give "
            "it model.written_out()."
        )


def mean_processes(model: Model) -> tuple[list[str], list[Expr], Floats]:
    """Names, rates and changes (by process and population) of all that acts continuously.

    Random catastrophes are among them, as their average effect per unit of time.
    """
    refuse_structure(model)
    model = without_litters(model)
    names, rates = [process.name for process in model.processes], list(rate_expressions(model))
    changes = model.stoichiometry.astype(float).tolist()
    for intervention in model.interventions:
        for effect, name, text in intervention.effects if intervention.rate is not None else ():
            if name not in model.populations:
                continue
            frequency = expression(model, intervention.rate or 0)
            amount = expression(model, text)
            flows = {
                "kill": [(-1, amount * symbol(name))],
                "remove": [(-1, amount)],
                "add": [(1, amount)],
                "set": [(1, amount), (-1, symbol(name))],
            }
            for sign, flow in flows[effect]:
                names.append(intervention.name)
                rates.append(frequency * flow)
                changes.append([sign * (other == name) for other in model.populations])
    return names, rates, np.array(changes, dtype=float).reshape(-1, len(model.populations))


def declared_start(model: Model) -> list[Expr]:
    return [expression(model, model.population(name).initial) for name in model.populations]


class Flow:
    """Each process's change and rate, whatever values the `adjustable` parameters take.

    A negative rate runs its process backwards, as in the one-term logistic. Arrays of flags are by
    process and population: while that population is absent, the process cannot run forwards where
    `stops_forward`, nor backwards where `stops_backward`. Given a `start`, the rates are meant only
    for states that have its conserved totals.
    """

    def __init__(
        self, model: Model, adjustable: Collection[str] = (), start: Sequence[Expr] | None = None
    ) -> None:
        model = without_litters(model)
        self.names, self.rates, self.changes = mean_processes(model)
        read = np.isin(model.populations, [str(name) for name in names_in(*self.rates)])
        if start is not None and not model.pulses:
            self.rates = with_shares_normalised(model, self.rates, self.changes, start, adjustable)
            self.rates = with_remainders_named(model, self.rates, self.changes, start, adjustable)
        known = {name: x for name, x in model.parameters.items() if name not in adjustable}
        assigned = {name for intervention in model.interventions for name in intervention.set}
        positive = {name for name, x in model.parameters.items() if x >= 0} - assigned
        positive |= {TIME.value, *model.populations}
        self.reversible: Flags = ~np.array(never_negative(self.rates, positive), dtype=bool)
        self.timed = TIME.value in names_in(*self.rates)

        self.stops_forward: Flags = self.changes < 0
        self.stops_backward: Flags = self.changes > 0
        for row, process in enumerate(model.processes):
            self.stops_forward[row, [model.index(name) for name in process.needs]] = True
            self.stops_backward[row, [model.index(name) for name in process.leaves]] = True
        self.stops_backward[~self.reversible] = False

        proportional = np.ones(self.changes.shape, dtype=bool)
        for column, name in enumerate(model.populations):
            rows = np.flatnonzero(self.changes[:, column])
            orders = order_at_zero([self.rates[row] for row in rows], name, known)
            proportional[rows, column] = np.array(orders) >= 1 - 1e-12
        # Processes that may go on taking from a population however few are left.
        self.insistent: Flags = (self.changes < 0) & ~proportional
        draining = (self.changes > 0) & ~proportional & self.reversible[:, None]
        self.exhaustible: Flags = np.asarray((self.insistent | draining).any(axis=0))
        # Populations whose whole rate of change is proportional to themselves.
        self.multiplicative: Flags = np.asarray(proportional.all(axis=0) & self.changes.any(axis=0))

        # Populations that only gain, and that no process needs or responds to.
        needed = self.stops_forward.any(axis=0)
        self.collecting: Flags = np.asarray(self.changes.any(axis=0) & ~read & ~needed)
