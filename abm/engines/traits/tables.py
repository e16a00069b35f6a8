"""A kernel's functions for one population's table: rows come, change and go.

The last row takes the place of one that goes, as in the list of a population's Mesa agents.
"""

import math

from abm.declaration.instants import SAME, tidy
from abm.engines.traits import cells
from abm.engines.traits.code import Code, Table
from abm.engines.traits.plan import Scan, range_of
from abm.expressions.owners import AGE, free_in
from abm.expressions.tree import TIME, symbol

_STALE = f"s[{cells.STALE}]"
_OF_DELAYS = (
    "Keep it from being negative, as with max(..., 0), and write 1e300 for never. It is fixed on "
    "joining, so for development that speeds up and slows down, let events add to a trait"
)


def write_table(code: Code, table: Table) -> None:
    """Its functions are named by its region: enter0, leave0, alter0, and wait and its process."""
    k, size, about = table.region, code.cell(table.size), f"in {table.population}"
    given = ", ".join(f"c{column}" for column in range(len(table.columns)))
    stores = [f"{table.cell('slot', name)} = c{i}" for i, name in enumerate(table.columns)]
    for j in table.clocks:
        _write_wait(code, table, j)
    code.about = about
    with code.function(f"enter{k}", f"s, m, t, {given}"):
        code.line(f"slot = int({size})")
        code.demand(f"{size} < s[{cells.CAPACITY}]", cells.FULL, 0)
        for region in range(k, k + 1 + len(table.clocks)) if code.for_agents else ():
            width = code.widths[region]
            code.line(f"if len(m{region}) == slot * {width}: m{region} += [0.0] * {width}")
        code.line(*stores, f"{size} += 1.0")
        for term, origin in code.plan.environment.origins.items():
            if free_in(term)[0].owner == table.population:
                with code.block("if not slot"):
                    code.load(table.population, table.population, "slot", [code.plan.ready[term]])
                    code.line(f"{code.cell(origin.value)} = {code.value(code.plan.ready[term])}")
        _count(code, table, "")
        _widen(code, table)
        code.line(*(f"wait{j}(s, m, t, slot, slot)" for j in table.clocks))
    with code.function(f"alter{k}", f"s, m, t, slot, {given}"):
        _count(code, table, "-")
        code.line(*stores)
        _count(code, table, "")
        _widen(code, table)
    with code.function(f"leave{k}", "s, m, t, slot"):
        _count(code, table, "-")
        code.line(f"{size} -= 1.0", f"last = int({size})")
        for column, heap in table.clocks.values():
            code.line(f"unhook(m{heap}, m{k}, {table.stride}, {column}, last, slot)")
        for column in range(table.stride):
            code.line(
                f"m{k}[slot * {table.stride} + {column}] = m{k}[last * {table.stride} + {column}]"
            )


def write_narrowing(code: Code) -> None:
    with code.function("narrow", "s, m"):
        for trait in code.plan.ranged:
            table, (low, high) = code.tables[trait.owner], range_of(trait)
            code.line("low, high = inf, -inf")
            with code.block(f"for slot in range(int({code.cell(table.size)}))"):
                code.line(f"one = {table.cell('slot', trait.name)}")
                code.line("low, high = min(low, one), max(high, one)")
            code.line(f"{code.cell(low.value)}, {code.cell(high.value)} = low, high")


def write_scanning(code: Code) -> None:
    with code.function("scan", "s, m, t"):
        for scan in code.plan.scans:
            with code.block(f"if s[{cells.THOROUGH}]"):
                code.line(f"{code.cell(scan.highest, math.inf)} = 0.0")
                size = code.cell(code.tables[scan.population].size)
                with code.block(f"for slot in range(int({size}))"):
                    _raise_highest(code, scan)


def write_measuring(code: Code) -> None:
    """In two passes, so that a variance keeps its digits."""
    plan = code.plan
    with code.function("measure", "s, m, t"):
        for summary, term in plan.measured_terms.items():
            table = code.tables[free_in(summary.args[0])[0].owner]
            size, result = (
                code.cell(table.size),
                code.cell(plan.environment.measured[summary].value),
            )
            for squared in (False, True)[: 1 + (summary.op == "variance")]:
                code.line("total = 0.0")
                with code.block(f"for slot in range(int({size}))"):
                    code.load(table.population, table.population, "slot", [term])
                    one = code.value(term)
                    code.line(
                        f"total += ({one} - mean) * ({one} - mean)"
                        if squared
                        else f"total += {one}"
                    )
                code.line(f"mean = total / {size} if {size} else nan")
            per_size = code.values([plan.per_size])[0]
            code.line(f"{result} = " + (f"total * {per_size}" if summary.op == "sum" else "mean"))


def _write_wait(code: Code, table: Table, process: int) -> None:
    """Begin a row's wait, and put it at a `hole` in the heap."""
    event, (column, heap) = code.plan.lives.events[process], table.clocks[process]
    code.about, tree = f"process {event.name!r}", code.plan.ready[event.pace]
    where = (
        f"m{heap}, m{table.region}, {table.stride}, {column}, int({code.cell(table.size)}), hole"
    )
    name = f"wait{process}"
    if process in table.deferred:
        with code.function(name, "s, m, t, slot, hole"):
            code.line(f"m{table.region}[slot * {table.stride} + {table.deferred[process]}] = t")
            code.line(f"place({where}, t * {SAME**3} + 1e-300, float(slot))")
        name = f"deferred{process}"
    with code.function(name, "s, m, t, slot, hole"):
        code.load(0, table.population, "slot", [tree])
        delay = code.locals["delay",] = code.value(tree)
        code.check(f"0.0 <= {delay} < inf", delay, f"{code.about} has the delay {{}}. {_OF_DELAYS}")
        code.line(f"place({where}, {code.value(tidy(TIME + symbol(('delay',))))}, float(slot))")


def _count(code: Code, table: Table, sign: str) -> None:
    """A row's terms in the running sums."""
    for term, total in code.plan.environment.sums.items():
        if free_in(term)[0].owner == table.population:
            before = dict(code.locals)
            code.load(table.population, table.population, "slot", [code.plan.ready[term]])
            value, code.locals = code.value(code.plan.ready[term]), before
            code.check(
                f"abs({value}) < inf", value, f"{code.about}, a term of a mean or sum is {{}}"
            )
            places = code.place(total.value), code.place(("remainder", total.value))
            code.line(f"accumulate(s, {places[0]}, {places[1]}, {sign}{value})")


def _widen(code: Code, table: Table) -> None:
    for trait in (trait for trait in code.plan.ranged if trait.owner == table.population):
        value = f"c{table.columns.index(trait.name)}"
        low, high = (code.cell(end.value) for end in range_of(trait))
        # A newborn stands for all who are born within the window.
        top = f"s[{cells.WINDOW_END}] if {value} >= t else {value}" if trait.name == AGE else value
        code.line(f"if {value} < {low}: {low}, {_STALE} = {value}, max({_STALE}, 1.0)")
        code.line(
            f"if {value} > {high}: {high}, {_STALE} = max({value}, {top}), max({_STALE}, 1.0)"
        )
    for scan in (scan for scan in code.plan.scans if scan.population == table.population):
        with code.block(f"if s[{cells.THOROUGH}]"):
            _raise_highest(code, scan)


def _raise_highest(code: Code, scan: Scan) -> None:
    code.load(scan.actor, scan.population, "slot", [scan.of_one])
    own, highest = code.value(scan.of_one), code.cell(scan.highest, math.inf)
    with code.block(f"if not {own} <= {highest}"):
        code.line(f"{highest} = {own} if {own} == {own} else inf", f"{_STALE} = max({_STALE}, 1.0)")
