"""The memory that the driver and a kernel share: one row per quantity, one column per lane.

A lane holds one replicate: its state now, and the state after its pending event. A kernel's sweep
carries out that event and proposes the next. The driver can thus record the present state, or
cancel the event for an intervention, without touching the random stream.
"""

from typing import NamedTuple

LANES = 64

NOW_TIME = 0
NEXT_TIME = 1
HORIZON = 2  # the kernel hands back once NEXT_TIME passes this
ALARM = 3
WINDOW = 4
STALE = 5  # the driver has changed the state, so any kept rates are out of date
RANDOM = 6  # four rows, holding the bits of the SFC64 state
NOW = 10  # the first row of the variables


class Layout(NamedTuple):
    lanes: int
    next: int  # the first row of the variables after the pending event
    seen: int  # the first row of the times until which each population is known to be present
    rows: int
    scratch: int = 0  # further rows, for the kernel's own use

    @classmethod
    def of(cls, lanes: int, variables: int, populations: int) -> "Layout":
        return cls(lanes, NOW + variables, NOW + 2 * variables, NOW + 2 * variables + populations)
