"""Following a curve of solutions round its bends, and locating where its stability changes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from abm.inner.basics import Floats

# The last coordinate is the parameter, scaled so that its range runs from 0 to this.
SPAN = 16.0
LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.25, 1e-5, 1500


class Step(NamedTuple):
    """A solution, the direction of the curve there, and what the problem says of it."""

    position: Floats
    tangent: Floats
    found: Any
    unstable: int


class Problem(Protocol):
    tolerance: float
    turns_corners: bool

    def equations(self, position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        """Equations that leave one direction free, though some may repeat others, and their slopes."""

    def examine(self, position: Floats, slopes: Floats) -> tuple[Any, int] | None:
        """The solution there and its number of unstable directions, if those can be trusted."""

    def longest_step(self, last: Step) -> float: ...

    def resolution(self, step: Step) -> float:
        """How closely a bifurcation is to be located there."""

    def ends(self, steps: list[Step]) -> bool: ...


def _solved(matrix: Floats, right: Floats) -> Floats:
    """Least squares, with every row at one scale. Raises if the solution is not a single one."""
    scales = np.maximum(np.abs(matrix).max(axis=1), 1e-6)
    solution, _, rank, _ = np.linalg.lstsq(matrix / scales[:, None], right / scales, rcond=1e-14)
    if rank < matrix.shape[1]:
        raise np.linalg.LinAlgError
    return solution


def correct(problem: Problem, guess: Floats, across: Floats, heading: Floats) -> Step | None:
    """Newton's method within the plane through `guess` that is normal to `across`."""
    position = guess.copy()
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(8):
            miss, slopes = problem.equations(position, guess)
            if not (np.isfinite(slopes).all() and np.isfinite(miss).all()):
                return None
            change = _solved(np.r_[slopes, [across]], np.r_[miss, across @ (position - guess)])
            position = position - change
            if np.abs(change).max() < problem.tolerance:
                consistent = np.abs(miss - slopes @ change).max() < 10 * problem.tolerance
                tangent = _solved(np.r_[slopes, [heading]], np.r_[0 * miss, 1.0])
                found = problem.examine(position, slopes) if consistent else None
                return found and Step(position, tangent / np.linalg.norm(tangent), *found)
            if np.abs(position - guess).max() > 2 * LONGEST_STEP:
                return None
    return None


def at_an_edge(step: Step) -> bool:
    return min(step.position[-1], SPAN - step.position[-1]) < 1e-9 * SPAN


def follow(problem: Problem, first: Step) -> tuple[list[Step], bool]:
    """The curve from `first` on, and whether it came to a proper end."""
    steps, length = [first], LONGEST_STEP / 8
    fixed = np.eye(len(first.position))[-1]
    while len(steps) < _MOST_STEPS:
        last = steps[-1]
        length = min(length, problem.longest_step(last))
        guess = last.position + length * last.tangent
        edge = min(max(guess[-1], 0.0), SPAN)
        if edge == guess[-1]:
            step = correct(problem, guess, last.tangent, last.tangent)
        elif at_an_edge(last) and abs(edge - last.position[-1]) < 1:
            return steps, True
        else:
            guess = last.position + (edge - last.position[-1]) / last.tangent[-1] * last.tangent
            step = correct(problem, guess, fixed, last.tangent)
        straight = 0.97 if length > LONGEST_STEP / 25 else 0.7
        if step is None or step.tangent @ last.tangent < straight or not _inside(step):
            length /= 2
            if length > _SHORTEST_STEP * (1 if problem.turns_corners else 4):
                continue
            if (step := _round_a_corner(problem, last)) is None:
                break
            length = LONGEST_STEP / 8
        steps.append(step)
        closed = len(steps) > 20 and np.linalg.norm(step.position - first.position) < length * 0.6
        if closed or problem.ends(steps):
            return steps, True
        length *= 1.5
    return steps, False


def _inside(step: Step) -> bool:
    return bool(-1e-9 <= step.position[-1] <= SPAN + 1e-9)


def _round_a_corner(problem: Problem, last: Step) -> Step | None:
    """The curve just past a kink, such as min and max put in it."""
    if not problem.turns_corners:
        return None
    onwards = np.eye(len(last.position))[-1] * np.sign(last.tangent[-1])
    step = correct(problem, last.position + 10 * _SHORTEST_STEP * onwards, onwards, onwards)
    near = step is not None and np.abs(step.position - last.position).max() < 1e-2
    return step if step is not None and near and _inside(step) else None


def changes(problem: Problem, before: Step, after: Step) -> Iterator[tuple[Step, Step]]:
    """Pairs of very close steps between which the number of unstable directions changes."""
    if before.unstable == after.unstable:
        return
    chord = after.position - before.position
    length = float(np.linalg.norm(chord))
    # Exactly where two curves cross, neither can be told from the other, so try beside it too.
    for share in (0.5, 0.3) if length > problem.resolution(before) else ():
        middle = correct(problem, before.position + share * chord, chord / length, before.tangent)
        if middle is not None and np.linalg.norm(middle.position - before.position) < 0.9 * length:
            yield from changes(problem, before, middle)
            yield from changes(problem, middle, after)
            return
    yield before, after
