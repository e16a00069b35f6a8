"""Individuals' lives as tables."""

from collections.abc import Iterable
from operator import itemgetter

import pandas as pd

# A stay in one population: its name, when it began, and the process that began it.
Stage = tuple[str, float, str]
# Its id, its parent's id, its route and, if it has died, when and of what.
Life = tuple[int, int | None, tuple[Stage, ...], float | None, str | None]

_LIFE_COLUMNS = {
    "individual": "int64",
    "parent": "Int64",
    "born_as": "string",
    "birth_time": "float64",
    "birth_cause": "string",
    "population": "string",
    "change_time": "float64",
    "change_cause": "string",
    "death_time": "float64",
    "death_cause": "string",
}
_STAGE_COLUMNS = {
    "individual": "int64",
    "population": "string",
    "entry_time": "float64",
    "entry_cause": "string",
    "exit_time": "float64",
    "exit_cause": "string",
}


def life_histories(lives: Iterable[Life]) -> pd.DataFrame:
    rows = []
    for individual, parent, route, *death in sorted(lives, key=itemgetter(0)):
        change = route[-1][1:] if len(route) > 1 else (None, None)
        rows.append((individual, parent, *route[0], route[-1][0], *change, *death))
    return pd.DataFrame(rows, columns=list(_LIFE_COLUMNS)).astype(_LIFE_COLUMNS)


def stages(lives: Iterable[Life]) -> pd.DataFrame:
    rows = []
    for individual, _, route, death_time, fate in sorted(lives, key=itemgetter(0)):
        exits = [*(stage[1:] for stage in route[1:]), (death_time, fate)]
        rows += [(individual, *stage, *end) for stage, end in zip(route, exits, strict=True)]
    return pd.DataFrame(rows, columns=list(_STAGE_COLUMNS)).astype(_STAGE_COLUMNS)
