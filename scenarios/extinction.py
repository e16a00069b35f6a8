"""Extinction: how long, how likely, and what helps.

The equations of a persistent population never reach zero, so this study is about individuals alone.
It measures how the time to extinction grows with size, checks the three methods against each other,
and asks what resting eggs are worth.
"""

import numpy as np
import pandas as pd

from abm import Intervention, Model, Noise, Process
from abm.models import dormancy, rosenzweig_macarthur
from analysis import (
    exact_extinction,
    minimum_viable_size,
    quasi_stationary,
    rare_extinction,
    risk_difference,
    risk_sensitivity,
    simulated_extinction,
)
from scenarios import Finding, Study, run_as_script

PAPER = "Beyond the papers: extinction"
GRAZERS = ["zooplankton", "eggs"]
LOGISTIC = Model(
    "logistic",
    populations={"voles": 1},
    parameters={"b": 2},
    processes=[
        Process("birth", "voles -> 2 voles", "b * voles"),
        Process("death", "voles ->", "voles + voles^2"),
    ],
    size=20,
)
NOISY = LOGISTIC.with_environment(Noise("b", sd=0.6, correlation_time=2))


def mean_times(study: Study) -> pd.DataFrame:
    study.section(
        "Time to extinction against size",
        """A logistic population has births at 2x and deaths at x + x². With chance in individual
        lives alone, each added individual multiplies its lifetime. If the birth rate also
        fluctuates, a run of bad years can end a population of any size, and its lifetime grows only
        as a power.""",
    )
    replicates = study.choose(500, 100)
    rows = []
    for size in study.choose([5, 10, 15, 20, 30, 40, 60, 80], [5, 10, 20, 40]):
        exact = exact_extinction(LOGISTIC, size=size, until=1)
        noisy = study.run(simulated_extinction, NOISY, size=size, until=1e6, replicates=replicates)
        low, high = noisy.restricted_mean_interval
        rows.append([size, exact.mean_time, noisy.restricted_mean_time, low, high])
    return pd.DataFrame(rows, columns=["size", "exact", "noisy", "low", "high"])


def draw_times(study: Study, times: pd.DataFrame) -> None:
    figure, (left, right) = study.panels(2, 2, sharey=True)
    errors = [times["noisy"] - times["low"], times["high"] - times["noisy"]]
    for ax in (left, right):
        label = "constant environment (exact)"
        ax.plot(times["size"], times["exact"], "o-", ms=4, color="C1", label=label)
        label = "fluctuating births (replicates)"
        ax.errorbar(times["size"], times["noisy"], errors, fmt="s--", ms=4, color="C2", label=label)
    left.set(yscale="log", xlabel="size", ylabel="mean time to extinction")
    right.set(xscale="log", xlabel="size (logarithmic)")
    caption = "An exponential is straight on the left, and a power on the right."
    study.figure("time_against_size", figure, caption, legend_columns=2)
    study.table("time_against_size", times)


def claim_exponential_growth(study: Study, times: pd.DataFrame) -> None:
    slopes = np.diff(np.log(times["exact"])) / np.diff(times["size"])
    slope, theory = slopes[-1], 1 - np.log(2)
    evidence = f"its logarithm gains {slope:.3f} per individual; theory gives 1 - ln 2 = 0.307"
    study.claim(
        "Under demographic noise, the time to extinction grows exponentially with size.",
        individuals=Finding(abs(slope / theory - 1) < 0.1, evidence),
    )


def claim_slower_growth(study: Study, times: pd.DataFrame) -> None:
    smallest, largest = times.iloc[0], times.iloc[-1]
    constant_gain = largest["exact"] / smallest["exact"]
    noisy_gain_at_most = largest["high"] / smallest["low"]
    powers = np.diff(np.log(times["noisy"])) / np.diff(np.log(times["size"]))
    evidence = (
        f"as size^{powers[-1]:.1f}: {largest['noisy']:.3g} against {largest['exact']:.3g} "
        f"at size {largest['size']:g}"
    )
    finding = Finding(noisy_gain_at_most < 0.1 * constant_gain, evidence)
    study.claim("Under environmental noise it grows far more slowly.", individuals=finding)


def three_methods(study: Study, replicates: int) -> pd.DataFrame:
    study.section(
        "Three methods, one answer",
        "Replicates give only an upper bound once the risk is small. "
        "The weighted ensemble goes on where they stop.",
    )
    rows = []
    for size in study.choose((20, 30, 40, 60, 100), (20, 40)):
        plain = study.run(simulated_extinction, LOGISTIC, size=size, replicates=replicates)
        rare = study.run(rare_extinction, LOGISTIC, size=size, walkers=study.choose(24, 6))
        row = {"size": size, "exact": exact_extinction(LOGISTIC, size=size).probability}
        row["rare"] = rare.probability
        row["rare_low"], row["rare_high"] = rare.interval
        row["replicates"] = plain.probability
        row["low"], row["high"] = plain.interval
        rows.append(row)
    return pd.DataFrame(rows)


def draw_methods(study: Study, risks: pd.DataFrame) -> None:
    figure, (left, right) = study.panels(2, 2)
    seen, unseen = risks[risks["replicates"] > 0], risks[risks["replicates"] == 0]
    errors = [seen["replicates"] - seen["low"], seen["high"] - seen["replicates"]]
    left.plot(risks["size"], risks["exact"], "k--", linewidth=1, label="exact")
    left.plot(risks["size"], risks["rare"], "o", color="C1", mfc="none", ms=8, label="rare")
    left.errorbar(seen["size"], seen["replicates"], errors, fmt="sC2", ms=3, label="replicates")
    left.plot(unseen["size"], unseen["high"], "v", color="C2", label="replicates: upper bound")
    left.set(yscale="log", xlabel="size", ylabel="risk by t=100")
    left.legend(loc="lower left")

    runs = study.simulate(LOGISTIC, until=40, replicates=study.choose(100, 20), engine="agents")
    quasi_stationary(runs, start=10).plot(right)
    theory = exact_extinction(LOGISTIC).quasi_stationary
    assert theory is not None
    right.plot(theory["voles"], theory["probability"], "k--", linewidth=1)
    right.set(xlim=(0, 45), title="Mesa agents at size 20, and the exact curve")
    caption = "The risk by each method, and the quasi-stationary distribution."
    study.figure("three_methods", figure, caption)
    study.table("three_methods", risks, "The risk by t=100, with 95% intervals.")


def claim_methods_agree(study: Study, risks: pd.DataFrame, replicates: int) -> None:
    exact = risks["exact"]
    standard_error = np.sqrt(exact * (1 - exact) / replicates)
    rare_error = abs(risks["rare"] / exact - 1).max()
    plain_error = (abs(risks["replicates"] - exact) / standard_error).max()
    evidence = (
        f"rare is within {rare_error:.0%} of exact, "
        f"and replicates within {plain_error:.1f} standard errors"
    )
    finding = Finding(rare_error < 0.3 and plain_error < 4, evidence)
    study.claim("The three methods agree where they overlap.", individuals=finding)


def catastrophes(study: Study) -> pd.DataFrame:
    study.section(
        "The egg bank as insurance",
        """At K=7 and size 100, both kinds of grazer are fairly safe. Catastrophes then strike once
        in 20 units of time, on average, and kill adults but not eggs. Both models meet the same
        catastrophes.""",
    )
    replicates = study.choose(400, 60)
    rows = []
    for killed in study.choose((0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 1), (0, 0.99)):
        storm = Intervention("catastrophe", rate=0.05, kill={"zooplankton": killed})
        # At so low a threshold nobody lays resting eggs, so the same question can be put to both.
        no_eggs = dormancy(K=7, P_hat=-100).with_initial(eggs=0).with_environment(storm)
        eggs = dormancy(K=7).with_environment(storm)
        result = study.run(risk_difference, no_eggs, eggs, GRAZERS, size=100, replicates=replicates)
        row = {"killed": killed}
        for name, risk in (("no_dormancy", result.first), ("resting_eggs", result.second)):
            row[name] = risk.probability
            row[f"{name}_low"], row[f"{name}_high"] = risk.interval
        row["difference"] = result.difference
        row["difference_low"], row["difference_high"] = result.interval
        rows.append(row)
    return pd.DataFrame(rows)


def draw_insurance(study: Study, risks: pd.DataFrame) -> None:
    figure, [ax] = study.panels(1)
    for name, style, colour in (("no_dormancy", "s--", "C2"), ("resting_eggs", "o-", "C1")):
        low, high = risks[f"{name}_low"], risks[f"{name}_high"]
        label = name.replace("_", " ")
        ax.plot(risks["killed"], risks[name], style, color=colour, ms=4, label=label)
        ax.fill_between(risks["killed"], low, high, color=colour, alpha=0.2, lw=0)
    ax.set_xlabel("share of adults that a catastrophe kills")
    ax.set_ylabel("risk of losing the grazers by t=100")
    ax.legend()
    study.figure("insurance", figure, "With 95% intervals.")
    study.table("insurance", risks)


def claim_insurance(study: Study, risks: pd.DataFrame) -> None:
    severe = risks.set_index("killed").loc[0.99]
    change, low, high = severe["difference"], severe["difference_low"], severe["difference_high"]
    evidence = f"when 99% die, eggs change the risk by {change:+.2f} ({low:+.2f} to {high:+.2f})"
    finding = Finding(high < 0, evidence)
    study.claim("An egg bank insures against catastrophes.", individuals=finding)


def viable_size(study: Study) -> None:
    study.section(
        "The minimum viable size",
        "The smallest size at which the grazers' risk by t=100 is at most 5%, at K=10.",
    )
    replicates = study.choose(1500, 400)
    eggs = study.run(minimum_viable_size, dormancy(), GRAZERS, replicates=replicates)
    no_eggs = study.run(
        minimum_viable_size, rosenzweig_macarthur(), "zooplankton", replicates=replicates
    )
    figure, [ax] = study.panels(1)
    rows = []
    for name, result in (("resting eggs", eggs), ("no dormancy", no_eggs)):
        result.plot(ax, label=name)
        low, high = result.interval
        rows.append({"model": name, "minimum_size": result.minimum, "low": low, "high": high})
    caption = "Shaded bands are the 95% intervals of the two minimum sizes."
    study.figure("viable_size", figure, caption)
    study.table("viable_size", pd.DataFrame(rows), "The minimum viable size.")
    evidence = f"{eggs.minimum:.0f} against {no_eggs.minimum:.0f}"
    finding = Finding(eggs.interval[1] < no_eggs.interval[0], evidence)  # the intervals are apart
    study.claim("Resting eggs lower the minimum viable size.", individuals=finding)


def sensitivity(study: Study) -> None:
    effects = study.run(risk_sensitivity, dormancy(), GRAZERS, replicates=study.choose(2000, 100))
    caption = f"What the risk of {effects.risk.probability:.2f} at size 20 depends on."
    study.figure("sensitivity", effects.plot(), caption)
    study.table("sensitivity", effects.to_frame())


def run(study: Study) -> None:
    times = mean_times(study)
    draw_times(study, times)
    claim_exponential_growth(study, times)
    claim_slower_growth(study, times)

    replicates = study.choose(5000, 1000)
    risks = three_methods(study, replicates)
    draw_methods(study, risks)
    claim_methods_agree(study, risks, replicates)

    risks = catastrophes(study)
    draw_insurance(study, risks)
    claim_insurance(study, risks)

    viable_size(study)
    sensitivity(study)


if __name__ == "__main__":
    run_as_script(run)
