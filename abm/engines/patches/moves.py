"""Individuals on their way from one patch to another."""

from typing import Any

from abm.engines.patches.keeping import change, enqueue, fail
from abm.engines.patches.parts import (
    BAD_AMOUNT,
    BAD_CHANCE,
    BAD_SURVIVAL,
    CERTAIN,
    FETCHED,
    KIND,
    LENGTH,
    ONE_BY_ONE,
    OTHER,
    PARTNER,
    POPULATION,
    RESULTS,
    ROW,
    TOGETHER,
    Luck,
    Memory,
    Program,
    Tables,
    landing,
    run_code,
    travelling,
)
from abm.engines.shared.sampling import quick_binomial, uniform
from abm.expressions.arithmetic import floor

_SLACK = 1e-9


def search(sums: Any, first: int, end: int, target: float) -> int:
    """The first place whose running sum is above the target, or else the last."""
    count = end - first
    while count > 1:
        half = count >> 1
        first += half * (sums[first + half - 1] <= target)
        count -= half
    return first


def _chance(program: Program, tables: Tables, memory: Memory, errand: int, patch: int) -> float:
    run_code(program.chances, memory.state, tables.constants, memory.clock, patch * tables.width)
    chance = memory.clock[RESULTS + errand]
    if -_SLACK <= chance <= 1.0 + _SLACK:
        return chance
    fail(memory, BAD_CHANCE, patch, errand, chance)
    return 0.0


def _survival(
    program: Program, tables: Tables, memory: Memory, population: int, patch: int, link: int
) -> float:
    if tables.targets[link] < 0:
        return 0.0
    if not tables.mortal[population]:
        return 1.0
    clock = memory.clock
    clock[OTHER], clock[LENGTH] = float(tables.targets[link] * tables.width), tables.lengths[link]
    run_code(program.survivals, memory.state, tables.constants, clock, patch * tables.width)
    chance = clock[RESULTS + population]
    if not -_SLACK <= chance <= 1.0 + _SLACK:
        fail(memory, BAD_SURVIVAL, patch, population, chance)
    return chance


def one_by_one(
    program: Program,
    tables: Tables,
    memory: Memory,
    stream: Any,
    errand: int,
    patch: int,
    number: int,
) -> None:
    """Each of them finds those before it already there."""
    population, chance = tables.errands[errand, POPULATION], 1.0
    offset = tables.kernels[population]
    if tables.errands[errand, KIND] != CERTAIN:
        chance = _chance(program, tables, memory, errand, patch)
    for _ in range(number):
        if chance < 1.0 and uniform(stream) >= chance:
            continue
        first, end = offset + tables.first_links[patch], offset + tables.first_links[patch + 1]
        link = search(tables.shares, first, end, uniform(stream)) - offset
        survival, target = (
            _survival(program, tables, memory, population, patch, link),
            tables.targets[link],
        )
        arrives = survival >= 1.0 or (survival > 0.0 and uniform(stream) < survival)
        travelling(program.follower, errand, patch, target, 1.0, 1.0 * arrives)
        change(tables, memory, patch, population, -1.0)
        if arrives:
            change(tables, memory, target, population, 1.0)
            enqueue(tables, memory, target)
            landing(program.follower)


def run_errands(
    program: Program, tables: Tables, memory: Memory, luck: Luck, _: float, patch: int
) -> None:
    """Those that rules have ordered. Unless they go one by one, nobody lands before all have left."""
    for errand in range(len(tables.errands)):
        kind, cell = (
            tables.errands[errand, KIND],
            patch * tables.width + tables.errands[errand, ROW],
        )
        if tables.errands[errand, ROW] < 0 or not memory.state[cell]:
            continue
        number, memory.state[cell] = memory.state[cell], 0.0
        if kind == ONE_BY_ONE:
            one_by_one(program, tables, memory, luck.casualties, errand, patch, int(number))
        elif kind == TOGETHER:
            chance = _chance(program, tables, memory, errand, patch)
            leavers = quick_binomial(luck.casualties, number, chance)
            _scatter(program, tables, memory, luck.casualties, errand, patch, leavers)
        elif number < -_SLACK:
            fail(memory, BAD_AMOUNT, patch, errand, number)
        else:
            _carry(program, tables, memory, luck.casualties, errand, patch, number)


def _scatter(
    program: Program,
    tables: Tables,
    memory: Memory,
    stream: Any,
    errand: int,
    patch: int,
    left: float,
) -> None:
    """Many are shared out link by link, and the last few each choose their own."""
    population = tables.errands[errand, POPULATION]
    sums, passed = tables.shares[tables.kernels[population] :], 0.0
    first, end = tables.first_links[patch], tables.first_links[patch + 1]
    while left > 0.0:
        if left < end - first:
            link, sent = search(sums, first, end, passed + (1.0 - passed) * uniform(stream)), 1.0
        else:
            link, sent = (
                first,
                quick_binomial(stream, left, (sums[first] - passed) / (1.0 - passed)),
            )
            first, passed = first + 1, sums[first]
        if sent:
            left -= sent
            survival = _survival(program, tables, memory, population, patch, link)
            arrived = quick_binomial(stream, sent, survival)
            _set_off(program, tables, memory, errand, patch, tables.targets[link], sent, arrived)


def _carry(
    program: Program,
    tables: Tables,
    memory: Memory,
    stream: Any,
    errand: int,
    patch: int,
    amount: float,
) -> None:
    """The amount is rounded without bias, and limited by those who are there."""
    population, partner = tables.errands[errand, POPULATION], tables.errands[errand, PARTNER]
    if partner < 0 or partner == patch:
        return
    source, target = (
        (partner, patch) if tables.errands[errand, KIND] == FETCHED else (patch, partner)
    )
    there = memory.state[source * tables.width + population]
    there -= memory.leaving[source * tables.populations + population]
    nearest = floor(amount + 0.5)
    is_whole = abs(amount - nearest) <= 1e-13 * (1.0 + amount)
    sent = min(nearest if is_whole else floor(amount + uniform(stream)), there)
    if sent > 0.0:
        _set_off(program, tables, memory, errand, source, target, sent, sent)


def _set_off(
    program: Program,
    tables: Tables,
    memory: Memory,
    errand: int,
    source: int,
    target: int,
    sent: float,
    arrived: float,
) -> None:
    population = tables.errands[errand, POPULATION]
    travelling(program.follower, errand, source, target, sent, arrived)
    memory.leaving[source * tables.populations + population] += sent
    enqueue(tables, memory, source)
    if arrived:
        memory.arriving[target * tables.populations + population] += arrived
        enqueue(tables, memory, target)


INLINED = (search, _chance, _survival, one_by_one, _set_off)
SHARED = (_scatter, _carry)
