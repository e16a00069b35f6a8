"""Finding equilibria, on the boundary too, and telling their kind."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, combinations, islice

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import root

from abm.arrays import Flags, Floats
from abm.declaration.model import Model, idle_without
from analysis.equations.dynamics import Dynamics

# Eigenvalues nearer to neutral than this share of the largest count as neutral.
NEUTRAL = 1e-9
MOST_FACES = 128
_SUBSETS_TRIED = 2048
_RANDOM_STARTS = 10


@dataclass(frozen=True)
class Equilibrium:
    """A steady state. `kind` is a stable or unstable node or focus, a saddle, or neutral."""

    state: Mapping[str, float]
    stable: bool
    kind: str
    eigenvalues: tuple[complex, ...]

    @property
    def densities(self) -> Floats:
        """The state as an array."""
        return np.array(list(self.state.values()))


def growth_signs(dynamics: Dynamics, eigenvalues: np.ndarray) -> Floats:
    moderate = np.abs(eigenvalues)[np.abs(eigenvalues) < 1e20]
    growth = dynamics.growth(eigenvalues)
    return np.sign(growth) * (np.abs(growth) > NEUTRAL * moderate.max(initial=0))


def classify(dynamics: Dynamics, point: Floats) -> Equilibrium:
    eigenvalues = dynamics.eigenvalues(point)
    signs = growth_signs(dynamics, eigenvalues)
    turning = bool(len(eigenvalues)) and abs(eigenvalues[0].imag) > 1e-7 * abs(eigenvalues[0])
    if (signs < 0).all():
        kind = "stable focus" if turning else "stable node"
    elif not (signs > 0).any():
        kind = "neutral"
    else:
        kind = "unstable focus" if turning else "saddle" if (signs < 0).any() else "unstable node"
    state = dict(zip(dynamics.model.populations, point.tolist(), strict=False))
    return Equilibrium(state, kind.startswith("stable"), kind, tuple(eigenvalues.tolist()))


def faces(dynamics: Dynamics) -> tuple[list[Flags], bool]:
    """The sets of populations that could be present at an equilibrium, and whether that is all."""
    model, names = dynamics.model, dynamics.model.populations
    optional = [name for name in names if name not in model.attainable(())]

    def subsets() -> Iterator[set[str]]:
        for missing in range(len(optional) + 1):
            for absent in combinations(optional, missing):
                yield set(names) - set(absent)

    def possible(present: set[str]) -> bool:
        if model.attainable(present) != present:
            return False
        if not isinstance(model, Model):
            return True
        idle = idle_without(model, set(names) - present, dynamics.free_names)
        acting = np.delete(dynamics.changes, np.flatnonzero(idle), axis=0)
        columns = acting[:, [name in present for name in names]]
        return bool(((columns > 0).any(axis=0) == (columns < 0).any(axis=0)).all())

    tried = _SUBSETS_TRIED if len(names) <= 12 else 2 * len(names)
    found = list(islice(filter(possible, islice(subsets(), tried)), MOST_FACES + 1))
    complete = len(found) <= MOST_FACES and 2 ** len(optional) <= tried
    if not complete:
        # The food chain's equilibria, which lose their top levels first, are cheap to add.
        nested = (set(names) - set(optional[kept:]) for kept in range(len(optional)))
        found = found[:MOST_FACES] + [
            face for face in nested if face not in found and possible(face)
        ]
    return [np.array([name in face for name in names]) for face in found], complete


def logarithmic(
    dynamics: Dynamics, present: Flags, logs: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Change per head, and its slopes in the logarithms of the densities and in the free values."""
    point, rows = np.concatenate([np.zeros(dynamics.size), values]), np.flatnonzero(present)
    point[rows] = densities = np.exp(logs.clip(-200, 200))
    change, slopes = dynamics.pulled(point)
    per_head, slopes = change[rows] / densities, slopes[rows] / densities[:, None]
    in_logs = slopes[:, rows] * densities - np.diag(per_head)
    return per_head, np.concatenate([in_logs, slopes[:, dynamics.size :]], axis=1)


def find(dynamics: Dynamics, values: Floats, all_faces: list[Flags]) -> list[Floats]:
    """Equilibria as points, from Newton's method at several starts on each face."""
    hints = [dynamics.start, *_visited(dynamics, values)]
    typical = np.max(hints, axis=0)
    typical = np.where(typical > 0, typical, typical.max() or 1.0)
    random, points = np.random.default_rng(0), []
    for present in all_faces:
        scatter = random.normal(
            -0.5, 2, (_RANDOM_STARTS if dynamics.size <= 12 else 1, present.sum())
        )
        guesses = [np.log(np.maximum(hint, 1e-3 * typical))[present] for hint in hints[::-1]]
        on_face: list[Floats] = []
        for guess in [*guesses, *(np.log(typical[present]) + scatter)]:
            point = _solve(dynamics, present, guess, values, typical)
            if point is None or any(np.allclose(point, other, 1e-5, 0) for other in on_face):
                continue
            # One point stands for a whole line of equilibria.
            if not (on_face and _on_a_line(dynamics, point) and _on_a_line(dynamics, on_face[-1])):
                on_face.append(point)
        points += sorted(on_face, key=tuple)
    return points


def _visited(dynamics: Dynamics, values: Floats) -> list[Floats]:
    """Roughly where the equations end up, and their late average; nothing if they blow up."""

    def change(densities: Floats, _: float = 0.0) -> Floats:
        return dynamics.change(np.concatenate([np.maximum(densities, 0), values]))

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if dynamics.discrete:
            path = np.array(
                list(accumulate(range(200), lambda x, _: x + change(x), initial=dynamics.start))
            )
        else:
            times, floor = (
                np.linspace(0, dynamics.model.until, 41),
                1e-9 * (dynamics.start.max() or 1),
            )
            path, notes = odeint(
                change, dynamics.start, times, rtol=1e-4, atol=floor, full_output=True
            )
            path = path if "success" in notes["message"] else path * np.nan
    return (
        [np.abs(path[-1]), np.abs(path[len(path) // 2 :]).mean(axis=0)]
        if (np.abs(path) < 1e50).all()
        else []
    )


def _on_a_line(dynamics: Dynamics, point: Floats) -> bool:
    present = point[: dynamics.size] > 0
    slopes = logarithmic(
        dynamics, present, np.log(point[: dynamics.size][present]), point[dynamics.size :]
    )[1]
    singular = np.linalg.svd(slopes[:, : present.sum()], compute_uv=False)
    return bool(singular[-1] <= 1e-9 * singular[0])


def _solve(
    dynamics: Dynamics, present: Flags, guess: Floats, values: Floats, typical: Floats
) -> Floats | None:
    def equations(logs: Floats) -> tuple[Floats, Floats]:
        per_head, slopes = logarithmic(dynamics, present, logs, values)
        if np.isfinite(per_head.sum() + slopes.sum()):
            return per_head, slopes[:, : len(logs)]
        return np.full(len(logs), 1e50), np.eye(len(logs))

    point = np.r_[np.zeros(dynamics.size), values]
    with np.errstate(all="ignore"):
        if present.any():
            logs = root(equations, guess, jac=True, options={"xtol": 1e-13, "maxfev": 150}).x
            # A search that runs off to zero or infinity has found nothing on this face.
            low = min(typical[present].min(), dynamics.start.max() or 1)
            if not (np.log(low) - 20 < logs.min() and logs.max() < np.log(typical.max()) + 20):
                return None
            point[: dynamics.size][present] = np.exp(logs)
        change, slopes = dynamics.pulled(point)
        sensitivity = np.abs(np.nan_to_num(slopes[:, : dynamics.size])) @ point[: dynamics.size]
        turnover = np.abs(dynamics.rates(point)) @ np.abs(dynamics.changes) + sensitivity
        return (
            point
            if (np.abs(change) <= 1e-10 * turnover + 1e-13 * typical * ~present).all()
            else None
        )
