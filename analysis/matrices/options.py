"""What a user says about their matrices: the stages, which entries are births, weights and a start."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abm import InputError
from abm.inner.basics import Floats, as_list, real_number, unknown, warn, whole_number
from analysis.matrices.reading import Read
from analysis.tables.headers import folded

USUAL_START = 100
_TURNED = "A matrix runs from columns to rows, with births in its first row. Is this its transpose?"


def listed(given: tuple[Any, ...]) -> list[Any]:
    """Several may also come as one list."""
    if not given:
        raise InputError("give a matrix: a file's name, or rows of numbers")
    if len(given) == 1 and isinstance(given[0], list | tuple | np.ndarray) and len(given[0]):
        inner = given[0][0]
        if isinstance(inner, str | Path) or np.array(inner, dtype=object).ndim == 2:
            return list(given[0])
    return list(given)


def lined_up(found: list[Read], stages: Sequence[str] | None) -> tuple[list[str], Floats]:
    """The stages' names, and all the matrices in that order."""
    size, names = len(found[0].values), next((x.stages for x in found if x.stages), None)
    arrays = []
    for matrix in found:
        if len(matrix.values) != size:
            raise InputError(
                f"{matrix.name} has {len(matrix.values)} stages, but {found[0].name} has {size}"
            )
        order = list(range(size))
        if matrix.stages and names and matrix.stages != names:
            own = list(map(folded, matrix.stages))
            if sorted(own) != sorted(map(folded, names)):
                raise InputError(
                    f"{matrix.name} has the stages {', '.join(matrix.stages)}, not {', '.join(names)}"
                )
            order = [own.index(folded(name)) for name in names]
        arrays.append(matrix.values[np.ix_(order, order)])
    if stages is not None:
        names = [str(name) for name in as_list("stages", stages, "['young', 'adults']")]
    names = names or [f"stage{i + 1}" for i in range(size)]
    if len(set(names)) != size or len(names) != size:
        raise InputError(f"the {size} stages each need a name of their own, not {', '.join(names)}")
    return names, np.array(arrays)


def births_among(names: list[str], whole: Floats, offspring: Any, stays: Any) -> Floats:
    """1 for each entry that is births."""
    rows, staying = [0, *_rows(names, offspring, "offspring")], _rows(names, stays, "stays")
    mask = np.zeros(whole.shape[1:])
    mask[rows] = 1
    mask[:, staying] = 0
    for column in (row for row in dict.fromkeys(rows) if row not in staying):
        entries = [
            f"{whole[:, row, column].mean():.4g} to {names[row]}"
            for row in dict.fromkeys(rows)
            if whole[:, row, column].any()
        ]
        if entries and (whole[:, :, column].sum(axis=1) <= 1 + 1e-9).all():
            warn(
                f"from {names[column]}, {' and '.join(entries)} is taken as births. If that stage does "
                f"not breed, but stays or moves on, say so with `stays` (--stays {column + 1}): the "
                "growth rate is the same, but the generation time and the risk are not."
            )
        elif 0 < whole[:, column, column].max() < 1:
            warn(
                f"from {names[column]}, {' and '.join(entries)} is taken as births. If any of that "
                "is survival, put the newborns' stage first, or give `births`: the growth rate is the "
                "same, but the generation time and the risk are not."
            )
    return mask


def _rows(names: list[str], given: Any, option: str) -> list[int]:
    rows = []
    for item in map(str, [given] if isinstance(given, str | int | np.integer) else given):
        for text in [item] if item in names else map(str.strip, item.replace("+", ",").split(",")):
            if text in names:
                rows.append(names.index(text))
            elif text.isdecimal():
                limits = {"minimum": 1, "maximum": len(names)}
                rows.append(whole_number(f"a row of {option}", int(text), **limits) - 1)
            else:
                raise unknown("stage", text, names, option)
    return rows


def check_chances(found: list[Read], names: list[str], survival: Floats, whole: Floats) -> None:
    mean = whole.mean(axis=0)
    # In a life cycle that runs forwards, the chances of growing lie below the diagonal.
    backwards = mean[2:, 0].any() and not mean[0, 2:].any() and np.diag(mean, 1).all()
    for year, column in np.argwhere(survival.sum(axis=1) > 1 + 1e-9):
        total = survival[year, :, column].sum()
        advice = (
            "If some are births, name their rows with `offspring` (--offspring), or give `births`."
        )
        if total < 1.011:
            advice = "If that is only rounding, lower one of them."
        raise InputError(
            f"{found[year].name}: the chances of surviving from {names[column]} add up to "
            f"{total:.6g}, which is past 1. {advice}"
            + f" {_TURNED}"
            * bool(backwards or not column)
        )
    if backwards:
        warn(_TURNED)


def chances_of(weights: Sequence[float] | None, count: int) -> Floats:
    given = [1.0] * count if weights is None else as_list("weights", weights, "[3, 1]")
    values = np.array([real_number("a weight", weight, minimum=0) for weight in given])
    if len(values) != count or not values.any():
        raise InputError(f"give a weight for each of the {count} matrices, and not 0 for all")
    return np.asarray(values / values.sum())


def starting_counts(names: list[str], start: Any, stable: Floats) -> Floats:
    if start is None:
        shares = stable if np.isfinite(stable).all() else np.full(len(names), 1 / len(names))
        counts = np.floor(USUAL_START * shares)
        by_remainder = np.argsort(counts - USUAL_START * shares, kind="stable")
        counts[by_remainder[: round(USUAL_START - counts.sum())]] += 1
        return counts
    if isinstance(start, Mapping):
        for name in start.keys() - set(names):
            raise unknown("stage", name, names, "start")
        start = [start.get(name, 0) for name in names]
    given = as_list("start", start, "[10, 5, 0]")
    if len(given) != len(names):
        raise InputError(
            f"the start needs a count for each of {len(names)} stages, not {len(given)}"
        )
    pairs = zip(names, given, strict=True)
    return np.array([whole_number(f"the start of {name}", x) for name, x in pairs], dtype=float)
