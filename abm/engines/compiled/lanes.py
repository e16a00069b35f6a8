"""The kernel for small models: straight-line code that LLVM runs on several replicates at once.

Every row has a fixed offset in one array and the loops have no branches, which is what LLVM needs
in order to vectorise them.
"""

import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from abm.engines.compiled import layout as rows
from abm.engines.compiled.kernel import ENTRY, HEADER, Kernel
from abm.engines.compiled.layout import LANES, Layout
from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.expressions.source import NUMBA, Writer, indented
from abm.expressions.tree import TIME, ZERO, Expr, combine, walk

_STEPS_PER_CALL = 256
_SLOW_OPERATIONS = ("exp", "expm1", "tanh", "log", "pow", "sin", "cos")
_SLOW_CALL = re.compile(r"\b(exp|expm1|tanh|log|log_positive|power|sin|cos)\(")
_NEW_LOOP = ""


def _cell(row: int) -> str:
    return f"state[i + {row * LANES}]"


def lane_kernel(plan: Plan) -> Kernel:
    layout = Layout.of(LANES, len(plan.variables), len(plan.model.populations))
    loads = [f"c{index} = constants[{index}]" for index in range(len(plan.constants))]
    loops, scratch = _short_loops(_Step(plan, layout).lines, layout.rows)
    source = f"""{HEADER}
{ENTRY}
def sweep(state, constants, tables, lanes):
{indented([*loads, f"limit = constants[{len(loads)}]"], 1)}
    for _ in range({_STEPS_PER_CALL}):
        attention = 0
{indented(loops, 2)}
        if attention:
            break
"""
    constants = np.array([*plan.constants.values(), plan.job.experiment.max_count], dtype=float)
    return Kernel(source, layout._replace(scratch=scratch), constants, np.zeros(1, dtype=np.int64))


def _short_loops(lines: Sequence[str], first_row: int) -> tuple[list[str], int]:
    """The lines as several loops over the lanes, and how many rows carry floats between them.

    A step is one long chain of operations that wait on each other. A processor can overlap the
    chains of several vectors only if they are short, so each slow function gets its own loop.
    """
    stages: list[list[str]] = [[]]
    for line in lines:
        if line == _NEW_LOOP:
            stages.append([])
        elif _SLOW_CALL.search(line):
            stages += [[line], []]
        else:
            stages[-1].append(line)
    makers: dict[str, list[str]] = {}
    carried: dict[str, str] = {}
    for stage in stages:
        text = "\n".join(stage)
        for name in dict.fromkeys(re.findall(r"\w+", text)):
            if name in makers:
                if name not in carried:
                    carried[name] = _cell(first_row + len(carried))
                    makers[name].append(f"{carried[name]} = {name}")
                stage.insert(0, f"{name} = {carried[name]}")
        for targets in re.findall(r"^([\w, ]+) = ", text, flags=re.MULTILINE):
            makers |= dict.fromkeys(targets.split(", "), stage)
    loops = [["for i in range(lanes):", *(f"    {line}" for line in s)] for s in stages if s]
    return [line for loop in loops for line in loop], len(carried)


class _Step:
    """The code of one step in lane i. It mirrors `agents.timing`."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self.plan, self.layout = plan, layout
        names: dict[Any, str] = {name: f"x{row}" for row, name in enumerate(plan.variables)}
        names |= {name: f"c{index}" for index, name in enumerate(plan.constants)}
        names |= {TIME.value: "later", WINDOW_START.value: "time", WINDOW_END.value: "end"}
        self.writer = Writer(NUMBA, names)
        self.lines = self.writer.lines
        self.changing = sorted({row for changes in plan.changes for row, _ in changes})
        self.sums = list(accumulate(plan.rates or [ZERO]))
        self.lines += [
            f"uniform, pick = draw_pair(state, i + {rows.RANDOM * LANES}, {LANES})",
            "wait = -log_positive(uniform)",
        ]
        self._carry_out_pending()
        if plan.timed:
            self._thinned_time()
        else:
            self._steady_time()
        self._choose_event()

    def _code(self, expression: Expr) -> str:
        # Slow functions come first, so that few other values have to be carried past them.
        self.writer.write(node for node in walk([expression]) if node.op in _SLOW_OPERATIONS)
        return self.writer.write([expression])[0]

    def _extreme(self, comparison: str, codes: Sequence[str]) -> str:
        result, *others = dict.fromkeys(codes)
        for code in others:
            name = f"e{len(self.lines)}"
            self.lines.append(f"{name} = select({code} {comparison} {result}, {code}, {result})")
            result = name
        return result

    def _none_negative(self, timed: bool) -> str:
        rates = [rate for j, rate in enumerate(self.plan.rates) if (j in self.plan.timed) == timed]
        return f"({self._extreme('<', self.writer.write(rates or [ZERO]))} >= 0.0)"

    def _state_is_sound(self) -> str:
        largest = self._extreme(">", [f"x{row}" for row in range(len(self.plan.model.populations))])
        return f"({largest} <= limit) & {self._none_negative(timed=False)}"

    def _carry_out_pending(self) -> None:
        self.lines.append(f"time = {_cell(rows.NOW_TIME)} = {_cell(rows.NEXT_TIME)}")
        for row in range(len(self.plan.variables)):
            pending = f" = {_cell(self.layout.next + row)}" if row in self.changing else ""
            self.lines.append(f"x{row} = {_cell(rows.NOW + row)}{pending}")

    def _steady_time(self) -> None:
        total = self._code(self.sums[-1])
        sound = self._state_is_sound()
        self.lines += [
            f"fault = select({sound} & ({total} < inf), 0.0, 1.0)",
            _NEW_LOOP,
            f"later = select(fault != 0.0, time, time + wait / abs({total}))",
            f"target = pick * {total}",
        ]

    def _thinned_time(self) -> None:
        plan = self.plan
        self.lines += [f"window = {_cell(rows.WINDOW)}", "end = time + window"]
        ceilings = dict(enumerate(plan.rates)) | dict(zip(plan.timed, plan.ceilings, strict=True))
        ceiling = self._code(combine("add", ceilings.values()))
        floor = self._code(combine("min", plan.floors))
        sound = self._state_is_sound()
        self.lines += [
            f"sound = {sound}",
            "later, candidate, shrink, hopeless = thinning.propose("
            f"time, window, select(sound, {ceiling}, nan), {floor}, wait)",
            f"target = select(candidate, pick * {ceiling}, inf)",
            "shrinks = select(shrink, 1.0, 0.0)",
            "stuck = select(sound & (not hopeless), 0.0, 1.0)",
        ]
        total = self._code(self.sums[-1])
        sound = self._none_negative(timed=True)
        self.lines += [
            f"fault = select({sound} & ({total} < inf), stuck, 1.0)",
            f"{_cell(rows.WINDOW)} = thinning.next_window("
            f"time, window, target < inf, target < {total}, shrinks != 0.0)",
        ]

    def _choose_event(self) -> None:
        alarm = self._code(self.plan.alarm)
        sums = self.writer.write(self.sums)
        self.lines += [f"by{j} = target < {partial}" for j, partial in enumerate(sums)]
        for row in self.changing:
            # The first partial sum above the target wins, so go from the last to the first.
            code, following = "0.0", 0
            for j, changes in reversed(list(enumerate(self.plan.changes))):
                step = dict(changes).get(row, 0)
                if step != following:
                    self.lines.append(f"step = select(by{j}, {float(step)}, {code})")
                    code, following = "step", step
            self.lines.append(f"{_cell(self.layout.next + row)} = x{row} + {code}")
            if row < len(self.plan.model.populations):
                seen = _cell(self.layout.seen + row)
                # A maximum, because LLVM would turn a plain choice into a slow masked store.
                self.lines.append(f"present = select(x{row} > 0.0, later, 0.0)")
                self.lines.append(f"{seen} = select(present > {seen}, present, {seen})")
        self.lines += [
            f"alarm = {_cell(rows.ALARM)} = select({alarm} != 0.0, {alarm}, fault)",
            f"{_cell(rows.NEXT_TIME)} = later",
            f"attention |= (later > {_cell(rows.HORIZON)}) | (alarm != 0.0)",
        ]
