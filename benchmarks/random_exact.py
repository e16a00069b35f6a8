"""The exact method against independent answers, on random models."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from random import Random

from abm import InputError, MesocosmWarning
from analysis import ExactRisk, exact_extinction
from benchmarks.extinction_cases import Case, one_population, two_populations

TOLERANCE = 1e-6
_VERDICTS = ("exact", "bounded", "refused", "wrong")


def solve(case: Case) -> ExactRisk:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MesocosmWarning)
        return exact_extinction(case.model, **case.settings)


def faults(case: Case, result: ExactRisk) -> list[str]:
    """Each claim of the result that the reference contradicts."""
    mean_time = float(case.mean_time)
    claims = {
        "risk": (result.interval, case.risk, 3 * case.risk_error),
        "eventual risk": (result.eventual_risk_bounds, case.ever, 0.0),
        "bounds on the mean time": (result.mean_time_bounds, mean_time, 0.0),
    }
    if result.mean_time_status != "bounded":
        claims["mean time"] = (result.mean_time, result.mean_time), mean_time, 0.0
    if case.survivors and result.quasi_stationary_mean:
        for name, mean in result.quasi_stationary_mean.items():
            if not math.isnan(mean):
                claims[f"survivors of {name}"] = (mean, mean), case.survivors[name], TOLERANCE
    found = [
        f"{name}: {low} to {high}, but it is {true}"
        for name, ((low, high), true, error) in claims.items()
        if true < low * (1 - TOLERANCE) - error - 1e-290
        or true > high * (1 + TOLERANCE) + error + 1e-290
    ]
    if result.mean_time_status == "infinite" and case.mean_time.is_finite():
        found.append(f"mean time: infinite, but it is {case.mean_time:.6g}")
    return found


def is_sharp(case: Case, result: ExactRisk) -> bool:
    """Whether the risk, the mean time and any survivors are all given as single numbers."""
    return (
        result.truncation_bound <= TOLERANCE * result.probability + 1e-290
        and result.mean_time_status != "bounded"
        and (case.survivors is None or result.quasi_stationary is not None)
    )


def draw(seed: int) -> Case:
    return (two_populations if seed % 10 == 9 else one_population)(Random(seed))


def verdict(case: Case) -> str:
    try:
        result = solve(case)
    except InputError:
        return "refused"
    return "wrong" if faults(case, result) else "exact" if is_sharp(case, result) else "bounded"


def report(models: int = 1500) -> Iterator[str]:
    tally = Counter((case.kind, verdict(case)) for case in map(draw, range(models)))
    yield f"| of {models:,} random models | {' | '.join(_VERDICTS)} |\n|---|---|---|---|---|"
    for kind in sorted({kind for kind, _ in tally}, key=str.casefold):
        yield f"| {kind} | {' | '.join(str(tally[kind, word]) for word in _VERDICTS)} |"
