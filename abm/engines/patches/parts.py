"""What the engine works with: a program, fixed tables, its memory, and random streams."""

from typing import Annotated, Any, NamedTuple

from abm.basics.arrays import Floats, Integers, Words

IntegerRows = Annotated[Integers, "two axes"]
FloatRows = Annotated[Floats, "two axes"]

# The cells of `Memory.clock`. Generated code reads the first four, and writes the next two.
NOW, WINDOW_END, LENGTH, OTHER, ALARM, FLOOR = range(6)
NEXT, TOTAL, MEAN_WAIT, APPOINTMENT, STRIKE, WINDOW = range(6, 12)
LOWEST, STOPPED_AT, FAULT, BAD_VALUE = range(12, 16)
RESULTS = 16  # where chances, survivals and reported values are put

# The cells of `Memory.marks`.
LOW, HIGH, QUEUED, WASTED, TOO_WIDE, CULPRIT, WHERE, DRAWS_LEFT, UPCOMING = range(MARKS := 9)
DRAWS = 64  # candidates, whose random numbers are made together because that is far quicker

# Faults. Those of `settle` are negative.
BAD_RATE, TOO_MANY, BAD_CHANCE, BAD_SURVIVAL, BAD_AMOUNT = 1.0, 2.0, 3.0, 4.0, 5.0

# The columns of an errand, which is one way in which individuals leave a patch, and its kinds.
POPULATION, KIND, ROW, PARTNER = range(4)
CERTAIN, ONE_BY_ONE, TOGETHER, SENT, FETCHED = range(5)

# The columns of a shock, which is one draw of the weather, and of a strike by a catastrophe.
SHOCK_ROW, IS_NORMAL, LOADINGS = range(3)
STRIKE_ROW, STRIKE_PATCH = range(2)
EVERYWHERE, SPENT = -1, 1e300

# A patch's level says which power of two lies just above its total rate. Level 0 is for no rate.
MIDDLE_LEVEL, LEVELS, FASTEST = 1000, 2001, 1e250


class Program(NamedTuple):
    """Generated code: Python functions, or the addresses of compiled ones."""

    rates: Any
    ceiling: Any
    chances: Any
    survivals: Any
    reports: Any
    # The engine's own larger parts. Apart, they compile sooner, and only if they are needed.
    run_events: Any
    settle_patch: Any
    run_errands: Any
    rules: Any  # a host for `settle`
    follower: Any  # the Mesa model, if there is one


class Tables(NamedTuple):
    """A patch's row in the state has its variables, its running sums of rates, and three more cells."""

    patches: int
    populations: int
    variables: int
    sums: int
    width: int
    timed: int
    rules: int
    waiting: int  # the variable that holds back the rules until individuals have moved
    reports: int
    tallies: int
    limit: float
    level: float
    goal: float
    constants: Floats
    start: Floats
    weights: Floats  # each patch's share of the area
    powers: Floats  # by level
    first_changes: Integers  # by process, into `changes`
    changes: IntegerRows  # a variable and its step
    first_trips: Integers  # by process, into `trips`
    trips: IntegerRows  # an errand, and how many it is for
    errands: IntegerRows
    first_links: Integers  # by patch
    targets: Integers
    lengths: Floats
    kernels: Integers  # by population, where its `shares` begin
    shares: Floats  # by link, as running sums that end at 1 in each patch
    mortal: Integers  # by population, whether moves can kill
    groups: FloatRows  # 1 for each patch and population that a watched group counts
    effects: IntegerRows
    data: Floats
    shocks: IntegerRows
    correlations: Floats  # by shock
    loadings: Floats  # matrices, for correlations that depend on the distance
    strikes: IntegerRows
    strike_rates: Floats  # running sums


class Memory(NamedTuple):
    state: Floats
    clock: Floats
    marks: Integers
    totals: Floats
    since: Floats  # by population, when its total last changed
    earlier: Floats  # the same, before this instant, for those that were absent
    fired: Floats
    watched: Floats  # by group
    order: Integers  # the patches by level
    places: Integers  # of each patch in the order
    levels: Integers
    firsts: Integers  # of each level in the order
    below: Floats  # by level, the sum of the ceilings at lower ones
    draws: Floats  # waits, then choices of a patch, then of a process
    queue: Integers  # patches whose rates are out of date
    leaving: Floats
    arriving: Floats
    scores: Floats
    results: Floats


class Luck(NamedTuple):
    events: Words
    environment: Words
    casualties: Words


def run_code(code: Any, state: Any, constants: Any, clock: Any, at: int) -> None:
    """For the patch whose row begins `at`."""
    code(state, constants, clock, at)


def run_part(
    part: Any,
    program: Program,
    tables: Tables,
    memory: Memory,
    luck: Luck,
    time: float,
    number: int,
) -> None:
    part(program, tables, memory, luck, time, number)


def happening(follower: Any, patch: int, process: int) -> None:
    follower.happen(patch, process)


def settling(follower: Any, patch: int) -> None:
    follower.attend(patch)


def travelling(
    follower: Any, errand: int, source: int, target: int, sent: float, arrived: float
) -> None:
    follower.send(errand, source, target, int(sent), int(arrived))


def landing(follower: Any) -> None:
    follower.land()
