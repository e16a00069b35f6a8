"""A lottery's years on arrays. It mirrors `meadow`.

Each patch gets 64 random bits a year: the upper half decides its plant's death, and the lower half
who takes it if it is vacant. Sums over neighbourhoods slide along, so the radius costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from abm.basics.arrays import Floats, Numbers, Words
from abm.engines.compiled.primitives import inlined, jitable, sfc64
from abm.engines.contract import Monitor
from abm.expressions.arithmetic import floor
from abm.models.plants.luck import COST, DELTA, HALF_SATURATION, SEEDS, draw_year, scatter
from abm.models.plants.plan import CROP_UNITS, LatticePlan

_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED
jitable(scatter)
jitable(draw_year)


class Field(NamedTuple):
    """Working memory, by row and column. The last three are empty without a store per patch."""

    plants: Numbers
    survivors: Numbers
    following: Numbers
    tickets: Numbers
    stores: Floats
    unmixed: Floats
    crops: Floats


class Block(NamedTuple):
    times: Floats
    events: Words
    places: Words
    years: Words
    recorded: Floats
    absent_since: Floats
    stopped_at: Floats
    snapshots: Numbers  # by time, row and column; empty unless asked for


_F1, _F2, _F3 = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
_CODES, _WORDS = types.int8[:, ::1], types.uint64[:, ::1]
_SCALARS = (types.int64,) * 3 + (types.boolean,) * 4 + (types.float64,) * 5
SIGNATURE = (
    types.NamedTuple((*_SCALARS, _F2, _F1, types.boolean[:, ::1]), LatticePlan),
    types.NamedTuple((_CODES, _CODES, _CODES, types.uint32[:, ::1], _F2, _F2, _F2), Field),
    types.NamedTuple((_F1, _WORDS, _WORDS, _WORDS, _F3, _F2, _F1, types.int8[:, :, ::1]), Block),
    _F1,
)


@jitable
def run(plan: LatticePlan, field: Field, block: Block, signals: Floats) -> None:
    for row in range(len(block.events)):
        _replicate(plan, field, block, row, signals)


@jitable
def _replicate(plan: LatticePlan, field: Field, block: Block, row: int, signals: Floats) -> None:
    counts, kinds = plan.first_counts.copy(), len(plan.first_counts)
    beta, delta = plan.traits[SEEDS].copy(), plan.traits[DELTA].copy()
    plants, following = field.plants, field.following
    scatter(block.places[row], counts, plants.reshape(plants.size))
    nutrient = plan.first_nutrient
    field.stores.fill(nutrient)
    block.absent_since[row].fill(0.0)
    block.stopped_at[row] = math.inf
    year, output, at_rest = 0.0, 0, False
    while not signals[_CANCELLED]:
        if _must_stop(plan, counts):
            block.stopped_at[row] = year
            break
        while output < len(block.times) and (block.times[output] == year or at_rest):
            for species in range(kinds):
                block.recorded[row, output, species] = counts[species]
            if plan.has_nutrient:
                level = _total(field.stores) / plants.size if plan.has_stores else nutrient
                block.recorded[row, output, kinds] = level
            for i in range(plan.rows if len(block.snapshots) else 0):
                for j in range(plan.columns):
                    block.snapshots[output, i, j] = plants[i, j]
            output += 1
        if output == len(block.times):
            break

        year += 1.0
        if plan.fluctuates:
            draw_year(block.years[row], plan.traits, beta, delta)
        settled = _is_settled(plan, counts)
        nutrient, change = _feed(plan, field, plants, counts, nutrient, beta)
        at_rest = settled and change <= 1e-15
        if not settled:
            vacancies = _kill(plants, field, block.events[row], delta)
            if plan.radius >= max(plan.rows, plan.columns) and not plan.has_stores:
                _recruit_anywhere(plan, field, following, beta, counts, vacancies)
            else:
                _recruit_nearby(plan, field, plants, following, beta)
            plants, following = following, plants
            for species in range(kinds):
                if counts[species]:
                    block.absent_since[row, species] = year
                    counts[species] = _count(plants, species + 1)
        signals[_DONE] = row + year / block.times[-1]
    for species in range(block.absent_since.shape[1]):
        level = _total(field.stores) if plan.has_stores else nutrient
        if counts[species] if species < kinds else level:
            block.absent_since[row, species] = math.inf


@inlined
def _must_stop(plan: LatticePlan, counts: Floats) -> bool:
    for group in plan.stop_groups:
        total = 0.0
        for species in range(len(counts)):
            total += counts[species] * group[species]
        if total < plan.stop_level:
            return True
    return False


@inlined
def _is_settled(plan: LatticePlan, counts: Floats) -> bool:
    """Whether no patch can change hands again."""
    plants, present, deaths, barren = 0.0, 0, 0.0, False
    for species in range(len(counts)):
        if counts[species]:
            plants += counts[species]
            present += 1
            deaths += plan.traits[DELTA, species]
            barren |= plan.traits[SEEDS, species] == 0.0
    refills = present == 1 and not plan.has_nutrient and not barren
    return plants == 0.0 or (plants == plan.rows * plan.columns and (deaths == 0.0 or refills))


@jitable
def _total(values: Floats) -> float:
    total = 0.0
    for value in values.flat:
        total += float(value)
    return total


@jitable
def _count(plants: Numbers, code: int) -> float:
    count, flat = np.int32(0), plants.reshape(plants.size)
    for patch in range(len(flat)):
        count = np.int32(count + (flat[patch] == np.int8(code)))
    return float(count)


@jitable
def _feed(
    plan: LatticePlan, field: Field, plants: Numbers, counts: Floats, nutrient: float, beta: Floats
) -> tuple[float, float]:
    """Set seed and use nutrient. Returns the shared pool, and the nutrient's relative change."""
    traits = plan.traits
    if not plan.has_nutrient:
        return 0.0, 0.0
    if not plan.has_stores:
        used = 0.0
        for s in range(len(counts)):
            beta[s] = traits[SEEDS, s] * (nutrient / (traits[HALF_SATURATION, s] + nutrient))
            used += traits[COST, s] * beta[s] * counts[s]
        level = (nutrient - used / plants.size) * plan.q + plan.inflow
        return level, abs(level - nutrient) / (level + 1e-300)
    for s in range(len(counts)):
        beta[s] = traits[SEEDS, s] / CROP_UNITS
    for i in range(plan.rows):
        for j in range(plan.columns):
            store, s = field.stores[i, j], max(plants[i, j] - 1, 0)
            vigour = store / (traits[HALF_SATURATION, s] + store) * (plants[i, j] > 0)
            field.crops[i, j] = floor(vigour * CROP_UNITS + 0.5)
            used = traits[COST, s] * (traits[SEEDS, s] * vigour)
            field.unmixed[i, j] = (store - used) * plan.q + plan.inflow
    change, own = 0.0, field.unmixed
    for i in range(plan.rows):
        up, down = _beside(i, plan.rows, plan.torus)
        for j in range(plan.columns):
            left, right = _beside(j, plan.columns, plan.torus)
            around = 0.25 * ((own[up, j] + own[down, j]) + (own[i, left] + own[i, right]))
            level = own[i, j] + plan.mixing * (around - own[i, j])
            change = max(change, abs(level - field.stores[i, j]) / (level + 1e-300))
            field.stores[i, j] = level
    return nutrient, change


@inlined
def _beside(index: int, length: int, torus: bool) -> tuple[int, int]:
    before = index - 1 if index > 0 else length - 1 if torus else 0
    return before, index + 1 if index < length - 1 else 0 if torus else index


@jitable
def _kill(plants: Numbers, field: Field, stream: Words, delta: Floats) -> float:
    """Fill in the survivors and this year's tickets, and return the number of vacancies."""
    limits = np.zeros(len(delta) + 1, np.uint64)
    for species in range(len(delta)):
        limits[species + 1] = math.ceil(delta[species] * 2.0**32 - 0.5)
    before, after = plants.reshape(plants.size), field.survivors.reshape(plants.size)
    tickets = field.tickets.reshape(plants.size)
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for patch in range(len(before)):
        word, a, b, c, counter = sfc64(a, b, c, counter)
        code = before[patch]
        after[patch] = code * ((word >> np.uint64(32)) >= limits[np.uint8(code)])
        tickets[patch] = np.uint32(word)
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter
    return _count(field.survivors, 0)


@inlined
def _winning(ticket: int, tickets: float) -> float:
    return (ticket + 0.5) * 2.0**-32 * tickets


@jitable
def _recruit_anywhere(
    plan: LatticePlan,
    field: Field,
    following: Numbers,
    beta: Floats,
    counts: Floats,
    vacancies: float,
) -> None:
    """With global dispersal each species owns one range of tickets, the same for every patch."""
    seeds = 0.0
    for species in range(len(beta)):
        seeds += beta[species] * counts[species]
    everything = seeds + vacancies * plan.has_nutrient
    size = following.size
    after, tickets = field.survivors.reshape(size), field.tickets.reshape(size)
    result, seeds, first = following.reshape(size), 0.0, 0
    for patch in range(size):
        result[patch] = after[patch]
    for species in range(len(beta)):
        seeds += beta[species] * counts[species]
        low, end = first, 2**32
        while low < end:
            middle = (low + end) // 2
            low, end = (middle + 1, end) if _winning(middle, everything) < seeds else (low, middle)
        code, start, last = np.int8(species + 1), np.uint32(first), np.uint32(end - 1)
        for patch in range(size if end > first else 0):
            wins = (after[patch] == 0) & (tickets[patch] >= start) & (tickets[patch] <= last)
            result[patch] |= code * wins
        first = end


@jitable
def _slide(
    plan: LatticePlan, field: Field, plants: Numbers, sums: Floats, row: int, sign: float
) -> None:
    """Add one row's vacancies and seed crops to the sums of each column, or take them away."""
    if plan.torus:
        row %= plan.rows
    elif not 0 <= row < plan.rows:
        return
    for j in range(plan.columns):
        sums[0, j] += sign * (field.survivors[row, j] == 0)
    for code in range(1, len(sums)):
        if plan.has_stores:
            for j in range(plan.columns):
                sums[code, j] += sign * field.crops[row, j] * (plants[row, j] == code)
        else:
            for j in range(plan.columns):
                sums[code, j] += sign * (plants[row, j] == code)


@jitable
def _recruit_nearby(
    plan: LatticePlan, field: Field, plants: Numbers, following: Numbers, beta: Floats
) -> None:
    radius, columns, kinds = plan.radius, plan.columns, len(beta)
    sums, running = np.zeros((kinds + 1, columns)), np.zeros(columns + 1)
    near = np.zeros((kinds + 1, columns))
    # Each column's neighbourhood is running[end] - running[start], plus the whole row if it wraps.
    start, end, wraps = (
        np.zeros(columns, np.uint32),
        np.zeros(columns, np.uint32),
        np.zeros(columns),
    )
    for j in range(columns):
        if plan.torus and 2 * radius + 1 < columns:
            start[j], end[j] = (j - radius) % columns, (j + radius) % columns + 1
            wraps[j] = start[j] >= end[j]
        else:
            start[j] = 0 if plan.torus else max(j - radius, 0)
            end[j] = columns if plan.torus else min(j + radius + 1, columns)
    all_rows = plan.torus and 2 * radius + 1 >= plan.rows
    for row in range(0 if all_rows else -radius, plan.rows if all_rows else radius):
        _slide(plan, field, plants, sums, row, 1.0)
    for i in range(plan.rows):
        if not all_rows:
            _slide(plan, field, plants, sums, i + radius, 1.0)
        for code in range(kinds + 1):
            total = 0.0
            for j in range(columns):
                total += sums[code, j]
                running[j + 1] = total
            for j in range(columns):
                near[code, j] = running[end[j]] - running[start[j]] + wraps[j] * total
        for j in range(columns):
            near[1, j] *= beta[0]
        for code in range(2, kinds + 1):
            for j in range(columns):
                near[code, j] = near[code - 1, j] + beta[code - 1] * near[code, j]
        for j in range(columns):
            everything = near[kinds, j] + near[0, j] * plan.has_nutrient
            near[0, j] = _winning(field.tickets[i, j], everything)
            following[i, j] = field.survivors[i, j]
        for code in range(1, kinds + 1):
            for j in range(columns):
                following[i, j] |= code * ((following[i, j] == 0) & (near[0, j] < near[code, j]))
        if not all_rows:
            _slide(plan, field, plants, sums, i - radius, -1.0)
