"""What all generated kernels have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from abm.basics.arrays import Floats, Integers
from abm.engines.compiled.layout import Layout
from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.expressions import arithmetic
from abm.expressions.source import NUMBA, Writer, indented
from abm.expressions.tree import TIME, Expr

HEADER = f"""\
from math import inf, nan

from numba import cfunc

from abm.engines.shared import thinning
from abm.engines.compiled.primitives import OPTIONS, SIGNATURE, draw_pair, inlined
from abm.expressions.arithmetic import {", ".join(f.__name__ for f in arithmetic.CHEAP + arithmetic.COSTLY)}
from abm.expressions.arithmetic import log_positive, select
"""
ENTRY = "@cfunc(SIGNATURE, cache=True, **OPTIONS)"


@dataclass(frozen=True)
class Kernel:
    """The source of a module with a `sweep` entry point, and the data that it is called with."""

    source: str
    layout: Layout
    constants: Floats
    tables: Integers


def formulas_source(plan: Plan, formulas: Sequence[Expr]) -> str:
    """A module whose `formulas` entry point computes these from the variables, then three times."""
    arguments = [*plan.variables, TIME.value, WINDOW_START.value, WINDOW_END.value]
    names: dict[Any, str] = {name: f"values[{row}]" for row, name in enumerate(arguments)}
    names |= {name: f"constants[{index}]" for index, name in enumerate(plan.constants)}
    writer = Writer(NUMBA, names)
    stores = [f"results[{i}] = {code}" for i, code in enumerate(writer.write(formulas))]
    body = indented([*writer.lines, *stores], 1)
    return f"{HEADER}\n{ENTRY}\ndef formulas(values, constants, results, _):\n{body}\n"
