"""The two benchmark models typed in counts, in the form that suits other simulators best."""

from typing import NamedTuple

SIZE, UNTIL, INTERVALS = 200, 100, 100


class Reaction(NamedTuple):
    """`rate` is a mass-action constant, or the whole rate as a formula."""

    rate: float | str
    left: list[str]
    right: list[str]

    @property
    def formula(self) -> str:
        if isinstance(self.rate, str):
            return self.rate
        return " * ".join([str(self.rate), *self.left])


class Network(NamedTuple):
    start: dict[str, int]
    reactions: list[Reaction]


_GRAZING = f"0.4 * P * Z / ({SIZE} + 0.3 * P)"
_LEVELS = ["A", "B", "C", "D"]

NETWORKS = {
    "dormancy": Network(
        {"P": SIZE, "Z": SIZE, "R": SIZE},
        [
            Reaction(1.0, ["P"], ["P", "P"]),
            Reaction(f"P * P / {10 * SIZE}", ["P"], []),
            Reaction(_GRAZING, ["Z", "P"], ["Z"]),
            Reaction(1.0, ["Z"], []),
            Reaction(f"2 * {_GRAZING} / (1 + exp(10 - P / {SIZE / 2}))", ["Z"], ["Z", "Z"]),
            Reaction(f"2 * {_GRAZING} / (1 + exp(P / {SIZE / 2} - 10))", ["Z"], ["Z", "R"]),
            Reaction(0.1, ["R"], ["Z"]),
            Reaction(0.5, ["R"], []),
        ],
    ),
    "chain": Network(
        dict(zip(_LEVELS, [2 * SIZE, 2 * SIZE, SIZE, SIZE], strict=True)),
        [
            Reaction(6.0 * SIZE, [], ["A"]),
            *(Reaction(1.0, [level], []) for level in _LEVELS),
            *(Reaction(1 / SIZE, [a, b], [b, b]) for a, b in ("AB", "BC", "CD")),
        ],
    ),
}
