"""The model of individuals that one or several projection matrices stand for."""

from collections.abc import Sequence

import numpy as np

from abm import Model, Parameter, Pulse, Years
from abm.inner.basics import Floats
from abm.inner.formulas import quoted

ASSUMED = (
    "Counts are taken at the census for which the matrix was made, and births are the young that "
    "are alive at the next. Each individual bears a Poisson number of them, whether or not it "
    "survives itself, as with a census just before breeding."
)


def as_individuals(
    name: str,
    stages: Sequence[str],
    survival: Floats,
    births: Floats,
    chances: Floats,
    start: Floats,
) -> Model:
    """`survival` and `births` are by year, row and column. Each entry becomes a parameter."""
    parameters: dict[str, Parameter] = {}
    table: dict[str, list[float]] = {}

    def parameter(label: str, values: Floats, meaning: str, maximum: float | None) -> str:
        while label in parameters or label in stages:
            label += "_"
        varies = np.ptp(values) > 0
        value = float(chances @ values if varies else values[0])
        parameters[label] = Parameter(value, meaning, minimum=0, maximum=maximum)
        table.update({label: values.tolist()} if varies else {})
        return quoted(label)

    becomes: dict[str, dict[str, str | float]] = {stage: {} for stage in stages}
    bears: dict[str, dict[str, str | float]] = {}
    for column, source in enumerate(stages):
        for row, target in enumerate(stages):
            if survival[:, row, column].any():
                label = f"{source}_stay" if row == column else f"{source}_to_{target}"
                meaning = "chance of surviving and " + (
                    "staying" if row == column else "moving there"
                )
                becomes[source][target] = parameter(label, survival[:, row, column], meaning, 1)
            if births[:, row, column].any():
                mean = parameter(
                    f"{target}_per_{source}", births[:, row, column], "mean births", None
                )
                bears.setdefault(source, {})[target] = f"poisson({mean})"
    weights = chances.tolist() if np.ptp(chances) > 1e-15 else ()
    return Model(
        name,
        description=f"Individuals from a projection matrix. {ASSUMED}",
        populations=dict(zip(stages, start.tolist(), strict=True)),
        parameters=parameters,
        pulses=[Pulse("year", every=1, becomes=becomes, bears=bears)],
        years=[Years(table=table, weights=weights)] if table else (),
        size=1,
        until=50,
    )
