"""The 1975 paper's catalogue of growth, loss and intake. {x} is the species, or the prey.

Net growth is split into a production and a loss that are never negative. The split decides the
turnover rate and the strength of the noise, but not the equations.
"""

from typing import NamedTuple

from abm.declaration.parts import Parameter


class Form(NamedTuple):
    parameters: dict[str, Parameter]
    rates: tuple[str, ...]


def _rate(value: float, meaning: str) -> Parameter:
    return Parameter(value, meaning, minimum=0)


def _positive(value: float, meaning: str) -> Parameter:
    return Parameter(value, meaning, above=0)


_LOGISTIC = {"r": _rate(1, "growth rate"), "K": _positive(10, "carrying capacity")}
_EXPONENT = {"g": Parameter(0.5, "exponent", above=0, maximum=1)}
_FIXED = {"mu": _rate(1, "production rate"), "nu": _rate(0, "loss rate")}

# (production, loss) of a producer: equations 21a to 21g, and the form of the succession example.
GROWTH = {
    "constant": Form(_FIXED, ("{mu} * {x}", "{nu} * {x}")),
    "gompertz": Form(
        _LOGISTIC, ("{r} * {x} * max(log({K} / {x}), 0)", "{r} * {x} * max(log({x} / {K}), 0)")
    ),
    "smith": Form(
        _LOGISTIC | {"c": _rate(1, "Smith's constant")},
        ("{r} * {K} * {x} / ({K} + {c} * {x})", "{r} * {x}^2 / ({K} + {c} * {x})"),
    ),
    "verhulst": Form(_LOGISTIC, ("{r} * {x}", "{r} * {x}^2 / {K}")),
    "rosenzweig": Form(_LOGISTIC | _EXPONENT, ("{r} * {x} * ({K} / {x})^{g}", "{r} * {x}")),
    "goel-montroll": Form(_LOGISTIC | _EXPONENT, ("{r} * {x}", "{r} * {x} * ({x} / {K})^{g}")),
    "allee": Form(
        {
            "mu0": _rate(8, "production rate"),
            "a": _rate(0.5, "Allee constant a"),
            "b": _positive(8, "Allee constant b"),
            "r": _rate(1, "loss rate"),
        },
        ("{mu0} * {x} * ({x} + {a}) / ({x}^2 + {b})", "{r} * {x}"),
    ),
    "crowding": Form(
        _FIXED | {"s": _rate(0.1, "crowding loss")}, ("{mu} * {x}", "({nu} + {s} * {x}) * {x}")
    ),
}

# The loss of a consumer: equations 22a and 22c.
LOSS = {
    "constant": Form({"nu": _rate(0.5, "loss rate")}, ("{nu} * {x}",)),
    "allee": Form(
        {
            "nu0": _rate(0.5, "loss rate"),
            "alpha": _rate(1, "Allee constant alpha"),
            "beta": _positive(1, "Allee constant beta"),
        },
        ("{nu0} * {x} * ({x}^2 + {alpha}) / ({x} + {beta})",),
    ),
}

_INTAKE = {"k0": _rate(1, "intake rate")}
_SATURATING = _INTAKE | {"c": _positive(1, "saturation constant")}
_INTERFERING = _SATURATING | {"b": _rate(1, "interference among predators")}

# The intake of one unit of the predator {y}: equations 23a to 23g.
INTAKE = {
    "linear": Form(_INTAKE, ("{k0} * {x}",)),
    "watt": Form(_INTERFERING, ("{k0} * (1 - exp(-{c} * {x} * {y}^(1 - {b})))",)),
    "ivlev": Form(_SATURATING, ("{k0} * (1 - exp(-{c} * {x}))",)),
    "holling": Form(_SATURATING, ("{k0} * {x} / ({x} + {c})",)),
    "rosenzweig": Form(_INTAKE | _EXPONENT, ("{k0} * {x}^{g}",)),
    "watt-sigmoid": Form(_INTERFERING, ("{k0} * (1 - exp(-{c} * {x}^2 * {y}^(1 - {b})))",)),
    "switching": Form(_SATURATING, ("{k0} * {x}^2 / ({x}^2 + {c}^2)",)),
}
