"""One patch's formulas as source code, for Python or for Numba."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

from abm.declaration.ownership import OTHER
from abm.declaration.space.movement import LENGTH
from abm.engines.patches import parts
from abm.engines.patches.plan import PatchPlan
from abm.engines.plan import WINDOW_END, WINDOW_START, Alarm
from abm.expressions.source import Writer, indented
from abm.expressions.tree import ONE, TIME, ZERO, Expr, apply, combine, where


def sums_of(plan: PatchPlan) -> int:
    return max(len(plan.rates), 1)


def functions(plan: PatchPlan, dialect: Mapping[str, str]) -> dict[str, str]:
    """By their names in a `Program`. Those that this model has no use for are left out."""
    first, sums = len(plan.variables), list(accumulate(plan.rates or [ZERO]))
    own = {f"state[at + {first + j}]": total for j, total in enumerate(sums)}
    bound, alarm = f"state[at + {first + len(sums)}]", f"clock[{parts.ALARM}]"
    cells: dict[str, dict[str, Expr]] = {}
    if plan.timed:
        ceilings = dict(enumerate(plan.rates)) | dict(zip(plan.timed, plan.ceilings, strict=True))
        steady = [rate for j, rate in enumerate(plan.rates) if j not in plan.timed]
        cells["rates"] = own | {alarm: _fault(plan.rates)}
        cells["ceiling"] = {
            bound: combine("add", ceilings.values()),
            alarm: where(plan.alarm, plan.alarm, _fault(steady)),
            f"clock[{parts.FLOOR}]": combine("min", plan.floors),
        }
    else:
        cells["rates"] = own | {
            bound: sums[-1],
            alarm: where(plan.alarm, plan.alarm, _fault(plan.rates)),
        }
    mortal = any(chance is not ONE for chance in plan.survivals)
    for name, trees in (
        (
            "chances",
            plan.chances * any(x.kind in (parts.ONE_BY_ONE, parts.TOGETHER) for x in plan.errands),
        ),
        ("survivals", plan.survivals * mortal),
        ("reports", plan.reports),
    ):
        if trees:
            cells[name] = {f"clock[{parts.RESULTS + k}]": tree for k, tree in enumerate(trees)}
    return {name: _function(plan, dialect, name, stores) for name, stores in cells.items()}


def _fault(rates: Sequence[Expr]) -> Expr:
    sound = combine("mul", (apply("le", ZERO, rate) for rate in rates), ONE)
    return where(sound, Alarm.NONE, Alarm.FAULT)


def _function(
    plan: PatchPlan, dialect: Mapping[str, str], name: str, stores: Mapping[str, Expr]
) -> str:
    names: dict[Any, str] = {x: f"state[at + {row}]" for row, x in enumerate(plan.variables)}
    names |= {(OTHER, x): f"state[other + {row}]" for row, x in enumerate(plan.variables)}
    names |= {x: f"constants[{index}]" for index, x in enumerate(plan.constants)}
    names |= dict.fromkeys((TIME.value, WINDOW_START.value), f"clock[{parts.NOW}]")
    names |= {
        WINDOW_END.value: f"clock[{parts.WINDOW_END}]",
        LENGTH.value: f"clock[{parts.LENGTH}]",
    }
    writer = Writer(dialect, names)
    results = writer.write(stores.values())
    lines = [f"other = int(clock[{parts.OTHER}])"] * (name == "survivals") + writer.lines
    lines += [f"{cell} = {result}" for cell, result in zip(stores, results, strict=True)]
    return f"def {name}(state, constants, clock, at):\n{indented(lines, 1)}\n"
