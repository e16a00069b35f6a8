"""Following a curve of solutions round its bends, and locating where its stability changes."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from abm.arrays import Floats

# The last coordinate is the parameter, scaled so that its range runs from 0 to this.
SPAN = 16.0
_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.25, 1e-5, 1500


class Step(NamedTuple):
    """A solution, the direction of the curve there, and what the problem says of it."""

    position: Floats
    tangent: Floats
    found: Any
    unstable: int


class Problem(Protocol):
    tolerance: float

    def equations(self, position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        """One equation fewer than coordinates, and their slopes."""

    def examine(self, position: Floats, slopes: Floats) -> tuple[Any, int]:
        """The solution there, and its number of unstable directions."""

    def ends(self, steps: list[Step]) -> bool: ...


def correct(problem: Problem, guess: Floats, across: Floats, heading: Floats) -> Step | None:
    """Newton's method within the plane through `guess` that is normal to `across`."""
    position = guess.copy()
    with np.errstate(all="ignore"):
        for _ in range(8):
            miss, slopes = problem.equations(position, guess)
            if not (np.isfinite(slopes).all() and np.isfinite(miss).all()):
                return None
            try:
                change = np.linalg.solve(
                    np.r_[slopes, [across]], np.r_[miss, across @ (position - guess)]
                )
                if np.abs(change).max() < problem.tolerance:
                    tangent = np.linalg.solve(np.r_[slopes, [heading]], np.eye(len(guess))[-1])
                    position = position - change
                    return Step(
                        position,
                        tangent / np.linalg.norm(tangent),
                        *problem.examine(position, slopes),
                    )
            except np.linalg.LinAlgError:
                return None
            position = position - change
            if np.abs(position - guess).max() > 2 * _LONGEST_STEP:
                return None
    return None


def follow(problem: Problem, first: Step) -> tuple[list[Step], bool]:
    """The curve from `first` on, and whether it came to a proper end."""
    steps, length = [first], _LONGEST_STEP / 8
    fixed = np.eye(len(first.position))[-1]
    while length > _SHORTEST_STEP and len(steps) < _MOST_STEPS:
        last = steps[-1]
        guess = last.position + length * last.tangent
        edge = min(max(guess[-1], 0.0), SPAN)
        if edge == guess[-1]:
            step = correct(problem, guess, last.tangent, last.tangent)
        elif abs(edge - last.position[-1]) < 1e-6 * SPAN:
            return steps, True
        else:
            guess = last.position + (edge - last.position[-1]) / last.tangent[-1] * last.tangent
            step = correct(problem, guess, fixed, last.tangent)
        if (
            step is None
            or step.tangent @ last.tangent < 0.97
            or not -1e-9 <= step.position[-1] <= SPAN + 1e-9
        ):
            length /= 2
            continue
        steps.append(step)
        closed = len(steps) > 20 and np.linalg.norm(step.position - first.position) < length * 0.6
        if closed or problem.ends(steps):
            return steps, True
        length = min(1.5 * length, _LONGEST_STEP)
    return steps, False


def changes(problem: Problem, before: Step, after: Step) -> Iterator[tuple[Step, Step]]:
    """Pairs of very close steps between which the number of unstable directions changes."""
    if before.unstable == after.unstable:
        return
    chord = after.position - before.position
    length, middle = float(np.linalg.norm(chord)), None
    if length > 10 * problem.tolerance:
        middle = correct(problem, before.position + chord / 2, chord / length, before.tangent)
    if middle is None or np.linalg.norm(middle.position - before.position) > 0.9 * length:
        yield before, after
    else:
        yield from changes(problem, before, middle)
        yield from changes(problem, middle, after)
