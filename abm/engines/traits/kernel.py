"""The source of a whole kernel, from a plan. `loop.py` says what each of its functions does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from abm.declaration.instants import SAME
from abm.declaration.own_code import own_code
from abm.engines.traits import cells, keeping, variates
from abm.engines.traits.code import Code, Table
from abm.engines.traits.happenings import (
    load_actors,
    pick_actors,
    ready,
    write_event,
    write_matching,
    write_round,
)
from abm.engines.traits.plan import TraitPlan
from abm.engines.traits.tables import write_measuring, write_narrowing, write_scanning, write_table
from abm.expressions import arithmetic
from abm.expressions.owners import free_in
from abm.expressions.tree import TIME, Expr, fold, names_in, symbol


def _imports(module: Any, functions: Sequence[Any]) -> str:
    names = [function.__name__ for function in functions if function.__name__[0] != "_"]
    return f"from {module.__name__} import {', '.join(names)}"


_HEADER = f"""\
from math import copysign, inf, nan

from abm.engines.shared.sampling import uniform
from abm.engines.traits import loop
{_imports(keeping, keeping.INLINED + keeping.SHARED)}
{_imports(variates, variates.SHARED)}
{_imports(arithmetic, (*arithmetic.CHEAP, *arithmetic.COSTLY, arithmetic.select))}
"""
_FOR_AGENTS = """
STEPS = 10_000

def stream_of(s):
    return agents.stream

loop.bind(globals())
"""
_COMPILED = """
from numba import cfunc

from abm.engines.compiled.primitives import OPTIONS, SIGNATURE, inlined, jitable
from abm.engines.traits.machine import as_words, offset

STEPS = 1_000_000

def stream_of(s):
    return as_words(s)

for function in (stream_of, perform, {functions}, *loop.bind(globals())):
    (inlined if function.__name__ in {hot} else jitable)(function)

@cfunc(SIGNATURE, cache=True, **OPTIONS)
def entry(s, m, _, task):
    perform(s, m, task)
"""
_HOT = ("stream_of", "crowd", "ceilings", "finite_ceilings", "alarm", "soonest", "attempt")


@dataclass(frozen=True)
class Kernel:
    """`start` is the first state, and `places` says where in it each named value is."""

    source: str
    start: list[float]
    places: dict[Any, int]
    tables: dict[str, Table]
    widths: list[int]
    complaints: list[str]


def kernel_of(plan: TraitPlan, *, for_agents: bool) -> Kernel:
    code = Code(plan, for_agents)
    for table in code.tables.values():
        write_table(code, table)
    for population in plan.model.populations:
        write_matching(code, population)
    write_narrowing(code)
    write_scanning(code)
    write_measuring(code)
    _write_ceilings(code)
    _write_attempt(code)
    _write_delays(code)
    with code.function("crowd", "s"):
        code.line(f"return {' + '.join(code.cell(t.size) for t in code.tables.values()) or 0.0}")
    with code.function("alarm", "s"):
        code.line(f"return {code.values([plan.alarm])[0]}")
    rounds = _write_rounds(code)
    functions = ", ".join(code.functions)
    _write_entry(code, rounds)
    hot = [
        *_HOT,
        *(name for name in code.functions if name.startswith(("enter", "leave", "alter"))),
    ]
    ending = _FOR_AGENTS if for_agents else _COMPILED.format(functions=functions, hot=hot)
    source = "\n".join([_HEADER, f"TIMED = {plan.is_timed}", *code.lines, ending])
    return Kernel(
        source, _first_state(code), code.places, code.tables, code.widths, code.complaints
    )


def _first_state(code: Code) -> list[float]:
    start, plan = code.start, code.plan
    start[cells.CANDIDATE], start[cells.STALE], start[cells.WINDOW] = -1.0, 1.0, 1.0
    start[cells.WINDOW_END] = 0.0 if plan.is_timed else float("inf")
    start[cells.APPOINTMENT] = float("inf")
    start[cells.LIMIT] = start[cells.CAPACITY] = float(plan.experiment.max_count)
    start[cells.UNTIL] = plan.experiment.until
    return start


def _write_ceilings(code: Code) -> None:
    """Their parts that no event changes are kept in cells, until a range or the window changes."""
    plan, kept = code.plan, dict[Expr, Expr]()
    changing = {variable.value for variable in plan.environment.changed_by_events}

    def keep(node: Expr, steady: bool) -> Expr:
        if not steady or not node.args:
            return node
        return kept.setdefault(node, symbol(("kept", len(kept))))

    def visit(node: Expr, args: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        if all(steady for _, steady in args):
            return node, node.op != "name" or node.value not in changing
        return Expr(node.op, tuple(keep(*arg) for arg in args)), False

    ceilings = [keep(*pair) for pair in fold(plan.ceilings, visit)]
    with code.function("refresh", "s"):
        values = zip(kept.values(), code.values(kept), strict=True)
        code.line(*(f"{code.cell(name.value)} = {value}" for name, value in values))
        code.line(f"s[{cells.STALE}] = 0.0")
    with code.function("ceilings", "s"):
        code.line("total = 0.0")
        for j, ceiling in enumerate(code.values(ceilings)):
            code.line(f"{code.cell(('up to', j))} = total = total + {ceiling}")
        code.line("return total")


def _write_attempt(code: Code) -> None:
    """What is left of the `target` within its process decides whether the candidate goes ahead."""
    plan = code.plan
    with code.function("attempt", "s, m, t, target", "return False"):
        for j, (event, rate) in enumerate(zip(plan.lives.events, plan.rates, strict=True)):
            if plan.lives.delayed[j]:
                continue
            code.about = f"process {event.name!r}"
            with code.block(f"if target < {code.cell(('up to', j))}"):
                slots = pick_actors(code, event)
                if free_in(rate) or TIME.value in names_in(rate):
                    load_actors(code, event, slots, [rate])
                    value = code.value(rate)
                    complaint = f"{code.about} has a rate that is negative or undefined for someone"
                    code.check(f"0.0 <= {value} < inf", value, complaint)
                    below = code.cell(("up to", j - 1)) if j else "0.0"
                    code.line(f"if not target - {below} < {value}: return False")
                _write_process(code, j, slots)
                code.line("return True")
        code.line("return False")


def _write_process(code: Code, j: int, slots: Sequence[str]) -> None:
    plan = code.plan
    code.tell(f"begin({j}, t)")
    if own_code([plan.model.processes[j].action]):
        code.tell(f"act({', '.join([str(j), *slots])})")
    write_event(code, plan.lives.events[j], slots)
    if plan.tallies:
        code.line(f"s[{cells.VARIABLES + plan.tallies[j]}] += 1.0")


def _write_delays(code: Code) -> None:
    clocks = [(j, table) for table in code.tables.values() for j in table.clocks]
    with code.function("soonest", "s, m"):
        code.line("due = inf")
        for j, table in sorted(clocks, key=lambda clock: clock[0]):
            first = f"m{table.clocks[j][1]}[0]"
            with code.block(f"if {code.cell(table.size)} and {first} * {SAME} < due"):
                code.line(f"due, s[{cells.SOONEST}] = {first}, {j}.0")
        code.line("return due")
    with code.function("end_delay", "s, m, t"):
        code.freeze_at_an_instant(ready(code, *(code.plan.lives.events[j] for j, _ in clocks)))
        for j, table in clocks:
            with code.block(f"if s[{cells.SOONEST}] == {j}.0"):
                _write_end_of_delay(code, j, table)


def _write_end_of_delay(code: Code, j: int, table: Table) -> None:
    event, (column, heap) = code.plan.lives.events[j], table.clocks[j]
    row = f"m{table.region}[i0 * {table.stride} + {{}}]"
    code.about = f"process {event.name!r}"
    code.line(f"i0 = int(m{heap}[1])")
    if j in table.deferred:
        joined = row.format(table.deferred[j])
        with code.block(f"if {joined} >= 0.0"):
            code.line(f"deferred{j}(s, m, {joined}, i0, 0)", f"{joined} = -1.0", "return")
    _write_process(code, j, ["i0"])
    if event.fates[0] and event.fates[0].population == table.population:
        code.line(f"wait{j}(s, m, t, i0, int({row.format(column)}))")


def _write_rounds(code: Code) -> dict[int, str]:
    """By the row of its marker, the function of each."""
    plan, functions = code.plan, {}
    for index, (marker, name) in enumerate(plan.environment.markers.items()):
        is_pulse = any(pulse.name == name for pulse in plan.model.pulses)
        code.about = f"{'pulse' if is_pulse else 'intervention'} {name!r}"
        if name in plan.lives.rounds:
            write_round(code, f"round{index}", plan.lives.rounds[name])
            functions[plan.variables.index(marker.value)] = f"round{index}"
    return functions


def _write_entry(code: Code, rounds: dict[int, str]) -> None:
    populations = range(len(code.plan.model.populations))
    followers = {index: f"match{index}" for index in populations} | rounds
    with code.function("perform", "s, m, task"):
        code.line(f"t = s[{cells.NOW}]")
        code.line(f"if task == {cells.ADVANCE}: advance(s, m)")
        code.line(f"if task == {cells.MEASURE}: measure(s, m, s[{cells.HORIZON}])")
        with code.block(f"if task == {cells.FOUND}"):
            code.line("narrow(s, m)", *(f"match{index}(s, m, t)" for index in populations))
        for effect, row in enumerate(code.plan.effects[:, 2].tolist()):
            if row in followers:
                asked = f"task == {cells.FOLLOW + effect} and not s[{cells.FAULT}]"
                code.line(f"if {asked}: {followers[row]}(s, m, t)")
