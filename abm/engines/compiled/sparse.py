"""The kernel for large models: after an event, only the rates that it touched are recomputed.

Rates are leaves of a binary tree of partial sums, so choosing a process takes logarithmic time.
Code is generated once per distinct form of rate, and tables say which operands each process gives
its form. A web of a thousand links thus compiles as fast as one of ten.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from abm.engines.compiled import layout as rows
from abm.engines.compiled.kernel import ENTRY, HEADER, Kernel
from abm.engines.compiled.layout import Layout
from abm.engines.compiled.primitives import as_integers, draw_pair, inlined, jitable
from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.engines.shared import thinning
from abm.expressions.arithmetic import log_positive, minimum
from abm.expressions.source import NUMBA, Writer, indented
from abm.expressions.tree import TIME, Expr, names_in, substitute, symbol, walk

_STEPS_PER_CALL = 4096

# The head of the tables: offsets into the state, then into the tables themselves. A list in the
# tables starts with the offset of its end.
(
    _SEEN,
    _POPULATIONS,
    _SCRATCH,  # the end of the window, the pending process, then the constants
    _CONSTANTS,
    _TREE,
    _LEAVES,
    _ALARM,
    _ALL,
    _TIMED,
    _CEILINGS,
    _FLOORS,
    _CHANGES,  # per process, a list of (row, step, the update that follows)
) = range(_HEAD := 12)


def sparse_kernel(plan: Plan) -> Kernel:
    builder = _Tables(plan)
    branches = []
    for index, (form, operands) in enumerate(builder.forms):
        names = {position: f"state[tables[at + {position + 1}]]" for position in range(operands)}
        writer = Writer(NUMBA, names)
        [result] = writer.write([form])
        body = indented([*writer.lines, f"return {result}"], 2)
        branches.append(f"    if form == {index}:\n{body}\n")
    source = f"""{HEADER}from abm.engines.compiled.sparse import sparse_sweep

@inlined
def formula(state, tables, at):
    form = tables[at]
{"".join(branches)}    return nan

{ENTRY}
def sweep(state, constants, tables, lanes):
    sparse_sweep(formula, state, constants, tables)
"""
    constants = np.array([*builder.constants, plan.experiment.max_count], dtype=float)
    return Kernel(source, builder.layout, constants, np.array(builder.tables, dtype=np.int64))


class _Tables:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        populations = len(plan.model.populations)
        base = Layout.of(1, len(plan.variables), populations)
        everything = [*plan.rates, *plan.ceilings, *plan.floors, plan.alarm]
        numbers = [node for node in walk(everything) if node.op == "number"]
        self.constants = [*plan.constants.values(), *(node.value for node in numbers)]
        self.cells = {symbol(name): rows.NOW + row for row, name in enumerate(plan.variables)}
        self.cells |= {WINDOW_START: rows.NOW_TIME, TIME: rows.NEXT_TIME, WINDOW_END: base.rows}
        fixed = [*map(symbol, plan.constants), *numbers]
        self.cells |= {node: base.rows + 2 + index for index, node in enumerate(fixed)}
        self.leaves = 1 << (len(plan.rates) - 1).bit_length()
        tree = base.rows + 2 + len(fixed)
        self.layout = base._replace(scratch=tree + 2 * self.leaves - base.rows)
        self.forms: dict[tuple[Expr, int], int] = {}
        self.tables = [base.seen, populations, base.rows, len(fixed), tree, self.leaves]
        self.tables += [0] * (_HEAD - len(self.tables))

        rates = {j: self._formula(rate) for j, rate in enumerate(plan.rates)}
        steady = {j: at for j, at in rates.items() if j not in plan.timed}
        users: dict[Any, dict[int, int]] = {name: {} for name in plan.variables}
        for j, at in steady.items():
            for name in users.keys() & names_in(plan.rates[j]):
                users[name][j] = at
        updates = [self._update(formulas) for formulas in users.values()]
        changes = [
            self._list(x for row, step in change for x in (row, step, updates[row]))
            for change in plan.changes
        ]
        ceilings = dict(zip(plan.timed, map(self._formula, plan.ceilings), strict=True))
        self.tables[_ALARM:_HEAD] = [
            self._formula(plan.alarm),
            self._update(steady),
            self._update({j: rates[j] for j in plan.timed}),
            self._update(ceilings),
            self._list([self._formula(floor) for floor in plan.floors]),
            self._list(changes) + 1,
        ]

    def _list(self, items: Iterable[int]) -> int:
        at, items = len(self.tables), list(items)
        self.tables += [at + 1 + len(items), *items]
        return at

    def _formula(self, expression: Expr) -> int:
        operands = [node for node in walk([expression]) if not node.args]
        [form] = substitute([expression], {node: symbol(i) for i, node in enumerate(operands)})
        at = len(self.tables)
        self.tables.append(self.forms.setdefault((form, len(operands)), len(self.forms)))
        self.tables += [self.cells[node] for node in operands]
        return at

    def _update(self, formulas: dict[int, int]) -> int:
        """A list of (leaf, formula), followed by a list of the nodes above them, lowest first."""
        by_form = sorted(formulas.items(), key=lambda item: self.tables[item[1]])
        at = self._list(x for j, formula in by_form for x in (self.leaves + j, formula))
        depths = range(1, self.leaves.bit_length())
        self._list(
            sorted({(self.leaves + j) >> up for j in formulas for up in depths}, reverse=True)
        )
        return at


@inlined
def _refresh(formula: Any, state: Any, tables: Any, update: int) -> bool:
    """Recompute some leaves and the sums above them. False if one of the rates is negative."""
    tree, nodes = tables[_TREE], tables[update]
    sound = True
    for at in range(update + 1, nodes, 2):
        rate = formula(state, tables, tables[at + 1])
        state[tree + tables[at]] = rate
        sound &= rate >= 0.0
    for at in range(nodes + 1, tables[nodes]):
        node = tables[at]
        state[tree + node] = state[tree + 2 * node] + state[tree + 2 * node + 1]
    return sound


@inlined
def _choose(state: Any, tables: Any, target: float) -> int:
    tree, node = tables[_TREE], 1
    while node < tables[_LEAVES]:
        left = state[tree + 2 * node]
        right = (target >= left) & (state[tree + 2 * node + 1] > 0.0)
        target -= left * right
        node = 2 * node + right
    return node - tables[_LEAVES]


@jitable
def _update(formula: Any, state: Any, tables: Any, update: int) -> bool:
    return _refresh(formula, state, tables, update)


@jitable
def _thinned(formula: Any, state: Any, tables: Any, sound: bool, wait: float, pick: float) -> Any:
    """(the target among the rates at the proposed time, whether all is still sound)."""
    time, window, root = state[rows.NOW_TIME], state[rows.WINDOW], tables[_TREE] + 1
    state[tables[_SCRATCH]] = time + window
    _update(formula, state, tables, tables[_CEILINGS])
    ceiling = state[root] if sound else math.nan
    lowest = math.inf
    for at in range(tables[_FLOORS] + 1, tables[tables[_FLOORS]]):
        lowest = minimum(lowest, formula(state, tables, tables[at]))
    later, candidate, shrink, hopeless = thinning.propose(time, window, ceiling, lowest, wait)
    state[rows.NEXT_TIME] = later
    sound &= _update(formula, state, tables, tables[_TIMED]) & (not hopeless)
    target = pick * ceiling if candidate else math.inf
    kept = target < state[root]
    state[rows.WINDOW] = thinning.next_window(time, window, candidate, kept, shrink)
    return target, sound & (state[root] < math.inf)


@inlined
def sparse_sweep(formula: Any, state: Any, constants: Any, table_memory: Any) -> None:
    tables = as_integers(table_memory)
    pending, root = tables[_SCRATCH] + 1, tables[_TREE] + 1
    limit = constants[tables[_CONSTANTS]]
    timed = tables[tables[_FLOORS]] > tables[_FLOORS] + 1
    sound = True
    if state[rows.STALE]:
        for index in range(tables[_CONSTANTS]):
            state[pending + 1 + index] = constants[index]
        state[rows.STALE], state[pending] = 0.0, -1.0
        sound = _update(formula, state, tables, tables[_ALL])
        for row in range(tables[_POPULATIONS]):
            sound &= state[rows.NOW + row] <= limit
    process = int(state[pending])
    for _ in range(_STEPS_PER_CALL):
        time = state[rows.NOW_TIME] = state[rows.NEXT_TIME]
        if process >= 0:
            changes = tables[tables[_CHANGES] + process]
            for at in range(changes + 1, tables[changes], 3):
                row = tables[at]
                state[rows.NOW + row] += tables[at + 1]
                if row < tables[_POPULATIONS]:
                    state[tables[_SEEN] + row] = time
                    sound &= state[rows.NOW + row] <= limit
            for at in range(changes + 1, tables[changes], 3):
                sound &= _refresh(formula, state, tables, tables[at + 2])
        first, pick = draw_pair(state, rows.RANDOM, 1)
        wait = -log_positive(first)
        if timed:
            target, sound = _thinned(formula, state, tables, sound, wait, pick)
        else:
            target = pick * state[root]
            sound &= state[root] < math.inf
            state[rows.NEXT_TIME] = time + wait / abs(state[root]) if sound else time
        process = _choose(state, tables, target) if target < state[root] else -1
        alarm = formula(state, tables, tables[_ALARM])
        state[rows.ALARM] = alarm if alarm != 0.0 or sound else 1.0
        if state[rows.ALARM] != 0.0 or state[rows.NEXT_TIME] > state[rows.HORIZON]:
            break
    state[pending] = process
