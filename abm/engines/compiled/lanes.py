"""The kernel for small models: straight-line code that LLVM runs on several replicates at once.

Every row has a fixed offset in one array and the loops have no branches, which is what LLVM needs
in order to vectorise them.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from abm.engines.compiled import layout as rows
from abm.engines.compiled.kernel import ENTRY, HEADER, Kernel
from abm.engines.compiled.layout import LANES, Layout
from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.expressions.source import NUMBA, Writer, indented
from abm.expressions.tree import TIME, ZERO, Expr, combine, symbol, walk

_STEPS_PER_CALL = 256
_SLOW_OPERATIONS = ("exp", "expm1", "tanh", "log", "pow", "sin", "cos")


class _Code(NamedTuple):
    """An expression's text, and the local variables that it reads."""

    text: str
    reads: Sequence[str]


class _Line(NamedTuple):
    code: _Code
    sets: Sequence[str]


def _filled(template: str, *operands: _Code | str) -> _Code:
    """The template with an operand for each {}. One that is a string names a local variable."""
    codes = [_Code(each, [each]) if isinstance(each, str) else each for each in operands]
    text = template.format(*(code.text for code in codes))
    return _Code(text, [name for code in codes for name in code.reads])


def _cell(row: int) -> str:
    return f"state[i + {row * LANES}]"


def lane_kernel(plan: Plan) -> Kernel:
    layout = Layout.of(LANES, len(plan.variables), len(plan.model.populations))
    loads = [f"c{index} = constants[{index}]" for index in range(len(plan.constants))]
    loops, scratch = _short_loops(_Step(plan, layout).stages, layout.rows)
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
    constants = np.array([*plan.constants.values(), plan.experiment.max_count], dtype=float)
    return Kernel(source, layout._replace(scratch=scratch), constants, np.zeros(1, dtype=np.int64))


def _short_loops(stages: Sequence[Sequence[_Line]], first_row: int) -> tuple[list[str], int]:
    """A loop over the lanes for each stage, and how many rows carry floats between them."""
    bodies: list[list[str]] = []
    set_in: dict[str, list[str]] = {}
    carried: dict[str, str] = {}
    for stage in filter(None, stages):
        body = [line.code.text for line in stage]
        for name in dict.fromkeys(name for line in stage for name in line.code.reads):
            if name in set_in:
                if name not in carried:
                    carried[name] = _cell(first_row + len(carried))
                    set_in[name].append(f"{carried[name]} = {name}")
                body.insert(0, f"{name} = {carried[name]}")
        set_in |= {name: body for line in stage for name in line.sets}
        bodies.append(body)
    loops = [line for body in bodies for line in ("for i in range(lanes):", indented(body, 1))]
    return "\n".join(loops).splitlines(), len(carried)


class _Step:
    """The code of one step in lane i. It mirrors `agents.timing`.

    A step is one long chain of operations that wait on each other. A processor can overlap the
    chains of several vectors only if they are short, so each slow function is a stage of its own.
    """

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self.plan, self.layout = plan, layout
        names: dict[Any, str] = {name: f"x{row}" for row, name in enumerate(plan.variables)}
        names |= {name: f"c{index}" for index, name in enumerate(plan.constants)}
        names |= {TIME.value: "later", WINDOW_START.value: "time", WINDOW_END.value: "end"}
        self.writer = Writer(NUMBA, names)
        self.stages: list[list[_Line]] = [[]]
        self.changing = sorted({row for changes in plan.changes for row, _ in changes})
        self.sums = list(accumulate(plan.rates or [ZERO]))
        self._set("uniform, pick", f"draw_pair(state, i + {rows.RANDOM * LANES}, {LANES})")
        self._add(_Line(_filled("wait = -log_positive({})", "uniform"), ["wait"]), slow=True)
        self._carry_out_pending()
        if plan.timed:
            self._thinned_time()
        else:
            self._steady_time()
        self._choose_event()

    def _add(self, line: _Line, slow: bool = False) -> None:
        if slow:
            self.stages += [[line], []]
        else:
            self.stages[-1].append(line)

    def _set(self, names: str, template: str, *operands: _Code | str) -> None:
        self._add(_Line(_filled(f"{names} = {template}", *operands), names.split(", ")))

    def _store(self, row: int, template: str, *operands: _Code | str) -> None:
        self._add(_Line(_filled(f"{_cell(row)} = {template}", *operands), []))

    def _codes(self, expressions: Iterable[Expr]) -> list[_Code]:
        """Add the lines that these need, and return what stands for each."""
        writer, expressions = self.writer, list(expressions)
        first = len(writer.lines)
        texts = writer.write(expressions)
        for text, node in zip(writer.lines[first:], writer.defined[first:], strict=True):
            line = _Line(_Code(text, writer.inputs(node.args)), writer.inputs([node]))
            self._add(line, slow=node.op in _SLOW_OPERATIONS)
        return [_Code(text, writer.inputs([x])) for text, x in zip(texts, expressions, strict=True)]

    def _code(self, expression: Expr) -> _Code:
        # Slow functions come first, so that few other values have to be carried past them.
        self._codes(node for node in walk([expression]) if node.op in _SLOW_OPERATIONS)
        return self._codes([expression])[0]

    def _extreme(self, comparison: str, codes: Sequence[_Code]) -> _Code:
        result, *others = {code.text: code for code in codes}.values()
        for code in others:
            name = f"e{sum(map(len, self.stages))}"
            self._set(name, f"select({{0}} {comparison} {{1}}, {{0}}, {{1}})", code, result)
            result = _filled("{}", name)
        return result

    def _none_negative(self, timed: bool) -> _Code:
        rates = [rate for j, rate in enumerate(self.plan.rates) if (j in self.plan.timed) == timed]
        return _filled("({} >= 0.0)", self._extreme("<", self._codes(rates or [ZERO])))

    def _state_is_sound(self) -> _Code:
        counts = self.plan.variables[: len(self.plan.model.populations)]
        largest = self._extreme(">", self._codes(map(symbol, counts)))
        return _filled("({} <= limit) & {}", largest, self._none_negative(timed=False))

    def _carry_out_pending(self) -> None:
        self._set("time", f"{_cell(rows.NOW_TIME)} = {_cell(rows.NEXT_TIME)}")
        for row in range(len(self.plan.variables)):
            pending = f" = {_cell(self.layout.next + row)}" if row in self.changing else ""
            self._set(f"x{row}", f"{_cell(rows.NOW + row)}{pending}")

    def _steady_time(self) -> None:
        total = self._code(self.sums[-1])
        self._set("fault", "select({} & ({} < inf), 0.0, 1.0)", self._state_is_sound(), total)
        self.stages.append([])
        later = "select({0} != 0.0, {1}, {1} + {2} / abs({3}))"
        self._set("later", later, "fault", "time", "wait", total)
        self._set("target", "{} * {}", "pick", total)

    def _thinned_time(self) -> None:
        plan = self.plan
        self._set("window", _cell(rows.WINDOW))
        self._set("end", "{} + {}", "time", "window")
        ceilings = dict(enumerate(plan.rates)) | dict(zip(plan.timed, plan.ceilings, strict=True))
        ceiling = self._code(combine("add", ceilings.values()))
        floor = self._code(combine("min", plan.floors))
        self._set("sound", "{}", self._state_is_sound())
        limits = _filled("select({}, {}, nan), {}", "sound", ceiling, floor)
        proposal = _filled("thinning.propose({}, {}, {}, {})", "time", "window", limits, "wait")
        self._set("later, candidate, shrink, hopeless", "{}", proposal)
        self._set("target", "select({}, {} * {}, inf)", "candidate", "pick", ceiling)
        self._set("shrinks", "select({}, 1.0, 0.0)", "shrink")
        self._set("stuck", "select({} & (not {}), 0.0, 1.0)", "sound", "hopeless")
        total = self._code(self.sums[-1])
        sound = self._none_negative(timed=True)
        self._set("fault", "select({} & ({} < inf), {}, 1.0)", sound, total, "stuck")
        window = "thinning.next_window({0}, {1}, {2} < inf, {2} < {3}, {4} != 0.0)"
        self._store(rows.WINDOW, window, "time", "window", "target", total, "shrinks")

    def _choose_event(self) -> None:
        alarm = self._code(self.plan.alarm)
        for j, partial_sum in enumerate(self._codes(self.sums)):
            self._set(f"by{j}", "{} < {}", "target", partial_sum)
        for row in self.changing:
            # The first partial sum above the target wins, so go from the last to the first.
            code, following = _Code("0.0", []), 0
            for j, changes in reversed(list(enumerate(self.plan.changes))):
                step = dict(changes).get(row, 0)
                if step != following:
                    self._set("step", f"select({{}}, {float(step)}, {{}})", f"by{j}", code)
                    code, following = _filled("{}", "step"), step
            self._store(self.layout.next + row, "{} + {}", f"x{row}", code)
            if row < len(self.plan.model.populations):
                seen = self.layout.seen + row
                # A maximum, because LLVM would turn a plain choice into a slow masked store.
                self._set("present", "select({} > 0.0, {}, 0.0)", f"x{row}", "later")
                self._store(seen, f"select({{0}} > {_cell(seen)}, {{0}}, {_cell(seen)})", "present")
        self._set(
            "alarm", f"{_cell(rows.ALARM)} = select({{0}} != 0.0, {{0}}, {{1}})", alarm, "fault"
        )
        self._store(rows.NEXT_TIME, "{}", "later")
        attention = f"attention |= ({{}} > {_cell(rows.HORIZON)}) | ({{}} != 0.0)"
        self._add(_Line(_filled(attention, "later", "alarm"), []))
