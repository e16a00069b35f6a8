"""Observations on the clock of a run, which starts at zero."""

import pandas as pd

from abm import InputError
from analysis import wording

_EARLIEST_YEAR = 1000


def lined_up(observed: pd.DataFrame, end: float) -> tuple[pd.DataFrame, str]:
    """The observations with calendar years counted from the first, and a sentence on where they lie."""
    first, shift = observed["time"].min(), ""
    if first > end and _EARLIEST_YEAR < first <= observed["time"].max() < 3 * _EARLIEST_YEAR:
        observed = observed.assign(time=observed["time"] - first)
        shift = f"The times are taken as calendar years, with {first:g} at t=0. "
    within = int(observed["time"].between(0, end).sum())
    if not within:
        raise InputError(
            f"the observations run from {first:g} to {observed['time'].max():g}, and the run from 0 "
            f"to {end:g}, so none can be drawn. Run for longer, or count their times from the start."
        )
    beyond = f" The run ends at t={end:g}, so the others are not." * (within < len(observed))
    return (
        observed,
        f"{shift}Of {wording.counted(len(observed), 'time')}, {within:,} are drawn.{beyond}",
    )
