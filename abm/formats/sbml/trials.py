"""Tries kinetic laws on many states, to learn which way they can run."""

import numpy as np

from abm.basics.arrays import Floats
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import COMPARISONS, TIME, Expr, names_in, substitute, symbol, walk
from abm.formats.sbml.events import Event
from abm.formats.sbml.symbols import Symbols

_STATES = 1000


class Trials:
    """Amounts range over twelve powers of ten. All else has its start, or what an event gives it.

    A sign that is found can occur, though perhaps in no run. One that is not found is unlikely.
    """

    def __init__(self, symbols: Symbols, events: list[Event]) -> None:
        self._symbols = symbols
        self._random = np.random.default_rng(0)  # a file must always be read the same way
        self._values: dict[object, Floats | float] = {TIME.value: self._spread(1.0)}
        reacting = [
            symbols.names[key]
            for key in symbols.species
            if not symbols.is_fixed(key) and key not in symbols.rules
        ]
        starts = {name: symbols.number_at_start(symbol(name)) for name in reacting}
        # A law for individuals, such as x * (x - 1), may be negative between whole numbers.
        whole = all(map(symbols.is_whole, starts.values()))
        for name, start in starts.items():
            amounts = self._spread(start if start > 0 else 1.0)
            self._values[name] = (
                np.ceil(amounts * symbols.size) / symbols.size if whole else amounts
            )
        for event in events:
            happened = self._random.random(_STATES) < 0.5
            for key, value in event.values.items():
                if symbols.is_fixed(key):
                    name = symbols.names[key]
                    self._values[name] = np.where(happened, self.of(value), self.of(symbol(name)))

    def of(self, tree: Expr, absent: str | None = None) -> Floats:
        """The tree's value in each state, with one species `absent` from all of them."""
        tree = self._symbols.without_rules(tree)
        # A short span of time would be missed, so each test of the time is tried both ways.
        tests = [node for node in walk([tree]) if node.op in COMPARISONS and TIME in node.args]
        [tree] = substitute([tree], {test: symbol(test) for test in tests})
        values = {name: 0.0 if name == absent else self._value(name) for name in names_in(tree)}
        return np.broadcast_to(evaluate([tree], values)[0], _STATES)

    def _value(self, name: object) -> Floats | float:
        if name not in self._values:
            self._values[name] = (
                self._random.integers(2, size=_STATES).astype(float)
                if isinstance(name, Expr)
                else self._symbols.number_at_start(symbol(name))
            )
        return self._values[name]

    def _spread(self, typical: float) -> Floats:
        reach = self._random.choice([0.0, 1.0, 3.0, 6.0], _STATES)
        spread = typical * 10 ** (reach * self._random.uniform(-1, 1, _STATES))
        return np.where(self._random.random(_STATES) < 0.1, 0.0, spread)
