"""The first cells of a replicate's state, which mean the same in every kernel.

The plan's variables follow them, and then whatever else the model needs. The individuals are in a
second piece of memory: a table for each population, and a heap for each delay.
"""

# The first four hold the bits of the SFC64 state.
NOW = 4
CANDIDATE = 5  # the time of the next one, or -1 if it is yet to be drawn
HORIZON = 6  # the kernel hands back before anything later
APPOINTMENT = 7  # when the rules are next due
STATUS = 8
FAULT, CULPRIT, VALUE = 9, 10, 11
STALE = 12  # 1 if a range has changed and 2 if the environment has, so that the ceilings are out of date
WINDOW_START, WINDOW_END, WINDOW = 13, 14, 15  # the time for which the ceilings hold
PATIENCE = 16  # candidates to go until the ranges are narrowed again
REFUSED = 17  # candidates in a row that came to nothing
TIES = 18  # delays in a row that ended at one instant
SOONEST = 19  # the process whose delay ends next
CAPACITY, LIMIT, UNTIL = 20, 21, 22  # rows in a table, individuals in a population, the last time
WASTED = 23  # the share of recent candidates that came to nothing
THOROUGH = 24  # ranges have proved too loose, so the ceilings come from a look at everyone
VARIABLES = 25

# What the kernel is asked to do. From FOLLOW on, it follows that effect of the rules.
FOUND, ADVANCE, MEASURE, FOLLOW = range(4)
# Why it has handed back. RULE and STOP are the plan's alarms.
REACHED, PAUSED, RULE, STOP = 0.0, 1.0, 2.0, 3.0
# Faults. Those of the rules are negative.
TOO_MANY, FULL, BAD_VALUE, NO_CEILING, LOOSE_CEILING, ENDLESS_DELAYS = 1.0, 2.0, 3.0, 4.0, 5.0, 6.0
