"""What happens between events: rules, weather and catastrophes; and a run from start to record."""

import math
from typing import Any

from abm.engines.patches.events import UNKNOWN, rates_now
from abm.engines.patches.keeping import account, change, enqueue, fail, refresh_queue
from abm.engines.patches.moves import search
from abm.engines.patches.parts import (
    APPOINTMENT,
    BAD_RATE,
    EVERYWHERE,
    FAULT,
    IS_NORMAL,
    LOADINGS,
    LOW,
    LOWEST,
    MEAN_WAIT,
    NEXT,
    NOW,
    QUEUED,
    RESULTS,
    SHOCK_ROW,
    SPENT,
    STOPPED_AT,
    STRIKE,
    STRIKE_PATCH,
    STRIKE_ROW,
    TOO_WIDE,
    WASTED,
    WINDOW,
    WINDOW_END,
    Luck,
    Memory,
    Program,
    Tables,
    landing,
    run_code,
    run_part,
    settling,
)
from abm.engines.shared.sampling import exponential, normal, uniform
from abm.engines.shared.settling import ENDLESS, MAX_ROUNDS, settle
from abm.engines.shared.thinning import FIRST_WINDOW
from abm.expressions.arithmetic import sqrt


def begin(tables: Tables, memory: Memory, luck: Luck) -> None:
    for cell in range(len(tables.start)):
        memory.state[cell] = tables.start[cell]
    for numbers in (memory.clock, memory.totals, memory.fired, memory.watched):
        for cell in range(len(numbers)):
            numbers[cell] = 0.0
    for cell in range(len(memory.marks)):
        memory.marks[cell] = 0
    clock, memory.marks[LOW] = memory.clock, 1
    clock[APPOINTMENT] = clock[LOWEST] = clock[STOPPED_AT] = clock[MEAN_WAIT] = math.inf
    clock[WINDOW], clock[WINDOW_END] = FIRST_WINDOW, 0.0 if tables.timed else math.inf
    for patch in range(tables.patches):
        memory.order[patch], memory.places[patch], memory.levels[patch] = patch, patch, 0
        for population in range(tables.populations):
            account(
                tables, memory, patch, population, tables.start[patch * tables.width + population]
            )
        enqueue(tables, memory, patch)
    _renew_shocks(tables, memory, luck.environment)
    _draw_strike(tables, memory, luck.environment)


def advance(
    program: Program, tables: Tables, memory: Memory, luck: Luck, horizon: float, most: int
) -> bool:
    """By at `most` so many candidates. True once the run has reached the horizon, stopped, or failed."""
    clock = memory.clock
    if memory.marks[QUEUED]:
        _settle_queue(program, tables, memory, luck)
    elif clock[WINDOW_END] <= clock[NOW]:
        _open_window(program, tables, memory)
    else:
        pause = min(clock[APPOINTMENT], clock[STRIKE], clock[WINDOW_END])
        run_part(program.run_events, program, tables, memory, luck, min(pause, horizon), most)
        if clock[NEXT] > min(pause, horizon):
            if pause > horizon:
                return True
            clock[NOW] = pause
            _keep_appointments(tables, memory, luck.environment)
    return clock[FAULT] != 0.0 or clock[STOPPED_AT] < math.inf


def _keep_appointments(tables: Tables, memory: Memory, stream: Any) -> None:
    clock, rates = memory.clock, tables.strike_rates
    if clock[APPOINTMENT] <= clock[NOW]:
        clock[APPOINTMENT] = math.inf
        for patch in range(tables.patches):
            enqueue(tables, memory, patch)
    if clock[STRIKE] <= clock[NOW]:
        strike = search(rates, 0, len(rates), uniform(stream) * rates[len(rates) - 1])
        first = tables.strikes[strike, STRIKE_PATCH]
        for patch in range(max(first, 0), tables.patches if first == EVERYWHERE else first + 1):
            memory.state[patch * tables.width + tables.strikes[strike, STRIKE_ROW]] = 1.0
            enqueue(tables, memory, patch)
        _draw_strike(tables, memory, stream)


def _draw_strike(tables: Tables, memory: Memory, stream: Any) -> None:
    count = len(tables.strike_rates)
    rate = tables.strike_rates[count - 1] if count else 0.0
    memory.clock[STRIKE] = memory.clock[NOW] + exponential(stream) / rate if rate else math.inf


def _renew_shocks(tables: Tables, memory: Memory, stream: Any) -> None:
    """Scores are mixed with a common one. A year from a table is everyone's with that chance."""
    for shock in range(len(tables.shocks)):
        row, first = tables.shocks[shock, SHOCK_ROW], tables.shocks[shock, LOADINGS]
        if memory.state[row] != SPENT:
            continue
        is_normal, correlation = tables.shocks[shock, IS_NORMAL], tables.correlations[shock]
        common = normal(stream) if is_normal else exponential(stream)
        is_shared = correlation == 1.0 or (not is_normal and uniform(stream) < correlation)
        for patch in range(tables.patches):
            own = common if is_shared else normal(stream) if is_normal else exponential(stream)
            if first >= 0:
                memory.scores[patch], own = own, 0.0
                for other in range(patch + 1):
                    own += (
                        tables.loadings[first + patch * tables.patches + other]
                        * memory.scores[other]
                    )
            elif is_normal and not is_shared:
                own = sqrt(correlation) * common + sqrt(1.0 - correlation) * own
            memory.state[patch * tables.width + row] = own


def _settle_queue(program: Program, tables: Tables, memory: Memory, luck: Luck) -> None:
    clock, kinds = memory.clock, tables.populations
    for population in range(kinds):
        absent = memory.totals[population] == 0.0
        memory.earlier[kinds + population] = memory.since[population] if absent else -1.0
    rounds = 0
    while tables.rules and _settle_each(program, tables, memory, luck):
        _move_everyone(program, tables, memory, luck)
        rounds += 1
        if rounds > MAX_ROUNDS + tables.rules:
            fail(memory, ENDLESS, memory.queue[0], 0, 0.0)
    for population in range(kinds):
        # Those who came and went within this instant were never there.
        if memory.earlier[kinds + population] >= 0.0 and memory.totals[population] == 0.0:
            memory.since[population] = memory.earlier[kinds + population]
    clock[NEXT] = UNKNOWN
    if not clock[FAULT]:
        _renew_shocks(tables, memory, luck.environment)
        _refresh(program, tables, memory)


def _settle_each(program: Program, tables: Tables, memory: Memory, luck: Luck) -> bool:
    """True if any of them then waits for individuals to move."""
    clock, waiting = memory.clock, False
    for place in range(memory.marks[QUEUED]):
        if clock[FAULT]:
            return False
        patch = memory.queue[place]
        run_part(program.settle_patch, program, tables, memory, luck, clock[NOW], patch)
        waiting |= memory.state[patch * tables.width + tables.waiting] != 0.0
    return waiting and not clock[FAULT]


def settle_patch(
    program: Program, tables: Tables, memory: Memory, luck: Luck, time: float, patch: int
) -> None:
    values = memory.state[patch * tables.width : patch * tables.width + tables.variables]
    for population in range(tables.populations):
        memory.earlier[population] = values[population]
    settling(program.follower, patch)
    due = settle(
        program.rules,
        time,
        values,
        memory.results,
        tables.effects,
        tables.rules,
        tables.data,
        luck.environment,
        luck.casualties,
    )
    if due < 0.0:
        fail(memory, due, patch, 0, 0.0)
    memory.clock[APPOINTMENT] = min(memory.clock[APPOINTMENT], due)
    for population in range(tables.populations):
        step = values[population] - memory.earlier[population]
        if step != 0.0:
            account(tables, memory, patch, population, step)


def _move_everyone(program: Program, tables: Tables, memory: Memory, luck: Luck) -> None:
    for place in range(memory.marks[QUEUED]):
        run_part(program.run_errands, program, tables, memory, luck, 0.0, memory.queue[place])
    for moving, sign in ((memory.leaving, -1.0), (memory.arriving, 1.0)):
        for place in range(memory.marks[QUEUED]):
            patch = memory.queue[place]
            memory.state[patch * tables.width + tables.waiting] = 0.0
            for population in range(tables.populations):
                cell = patch * tables.populations + population
                if moving[cell]:
                    change(tables, memory, patch, population, sign * moving[cell])
                    moving[cell] = 0.0
    landing(program.follower)


def _refresh(program: Program, tables: Tables, memory: Memory) -> None:
    """Compiled once, since `refresh_queue` is copied into each place that calls it."""
    refresh_queue(program, tables, memory)


def _open_window(program: Program, tables: Tables, memory: Memory) -> None:
    """Rates that depend on time are bounded over a window, which adapts to the run's own history."""
    clock, marks = memory.clock, memory.marks
    shortest = 1e-15 * clock[NOW] + 1e-300
    if marks[TOO_WIDE] and clock[WINDOW] <= shortest:
        fail(memory, BAD_RATE, marks[TOO_WIDE] - 1, 0, math.inf)
    factor = 0.5 if marks[TOO_WIDE] else 2.0 if marks[WASTED] <= tables.patches else 1.0
    clock[WINDOW] = min(max(clock[WINDOW] * factor, shortest), 1e300)
    clock[WINDOW_END], clock[NEXT] = clock[NOW] + clock[WINDOW], UNKNOWN
    marks[TOO_WIDE] = marks[WASTED] = 0
    for patch in range(tables.patches):
        rates_now(program, tables, memory, patch)
        enqueue(tables, memory, patch)
    _refresh(program, tables, memory)


def record(program: Program, tables: Tables, memory: Memory, time: float, row: Any) -> None:
    """The totals, any tallies, the lowest count, means of what is reported, and any more by patch."""
    kinds, clock = tables.populations, memory.clock
    for population in range(kinds):
        row[population] = memory.totals[population]
    for process in range(tables.tallies):
        row[kinds + process] = memory.fired[process]
    row[kinds + tables.tallies] = clock[LOWEST]
    first, now, clock[NOW] = kinds + tables.tallies + 1, clock[NOW], time
    for report in range(tables.reports):
        row[first + report] = 0.0
    for patch in range(tables.patches if tables.reports else 0):
        run_code(program.reports, memory.state, tables.constants, clock, patch * tables.width)
        for report in range(tables.reports):
            row[first + report] += tables.weights[patch] * clock[RESULTS + report]
    first, clock[NOW] = first + tables.reports, now
    for population in range(kinds if len(row) > first else 0):
        for patch in range(tables.patches):
            row[first + population * tables.patches + patch] = memory.state[
                patch * tables.width + population
            ]


INLINED = (
    advance,
    _keep_appointments,
    _draw_strike,
    _settle_queue,
    _settle_each,
    _move_everyone,
    _open_window,
)
SHARED = (begin, _renew_shocks, _refresh, record)
