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


def grazers(model: Model) -> list[str]:
    return [name for name in model.populations if name != "phytoplankton"]


def time_against_size(study: Study) -> None:
    study.section(
        "Time to extinction against size",
        """A logistic population has births at 2x and deaths at x + x². With chance in individual
        lives alone, each added individual multiplies its lifetime. If the birth rate also
        fluctuates, a run of bad years can end a population of any size, and its lifetime grows only
        as a power.""",
    )
    sizes = np.array(study.choose([5, 10, 15, 20, 30, 40, 60, 80], [5, 10, 20, 40]))
    exact = np.array([exact_extinction(LOGISTIC, size=size, until=1).mean_time for size in sizes])
    noisy = LOGISTIC.with_environment(Noise("b", sd=0.6, correlation_time=2))
    risks = [
        study.run(
            simulated_extinction, noisy, size=size, until=1e6, replicates=study.choose(500, 100)
        )
        for size in sizes
    ]
    means = np.array([risk.restricted_mean_time for risk in risks])
    low, high = np.transpose([risk.restricted_mean_interval for risk in risks])
    figure, axes = study.panels(2, 2, sharey=True)
    for ax, scale in zip(axes, ("linear", "log"), strict=True):
        ax.plot(sizes, exact, "o-", ms=4, color="C1", label="constant environment (exact)")
        ax.errorbar(
            sizes,
            means,
            [means - low, high - means],
            fmt="s--",
            ms=4,
            color="C2",
            label="fluctuating births (replicates)",
        )
        ax.set(xscale=scale, yscale="log", xlabel="size" + " (logarithmic)" * (scale == "log"))
    axes[0].set_ylabel("mean time to extinction")
    study.figure(
        "time_against_size",
        figure,
        "An exponential is straight on the left, and a power on the right.",
        legend_columns=2,
    )
    study.table(
        "time_against_size",
        pd.DataFrame({"size": sizes, "exact": exact, "noisy": means, "low": low, "high": high}),
    )
    slopes = np.diff(np.log(exact)) / np.diff(sizes)
    steady = Finding(
        bool(abs(slopes[-1] / (1 - np.log(2)) - 1) < 0.1),
        f"its logarithm gains {slopes[-1]:.3f} per individual; theory gives 1 - ln 2 = 0.307",
    )
    study.claim(
        "Under demographic noise, the time to extinction grows exponentially with size.",
        individuals=steady,
    )
    power = np.log(means[-1] / means[-2]) / np.log(sizes[-1] / sizes[-2])
    slower = Finding(
        bool(high[-1] / low[0] < 0.1 * exact[-1] / exact[0]),
        f"as size^{power:.1f}: {means[-1]:.3g} against {exact[-1]:.3g} at size {sizes[-1]}",
    )
    study.claim("Under environmental noise it grows far more slowly.", individuals=slower)


def three_methods(study: Study) -> None:
    study.section(
        "Three methods, one answer",
        "Replicates give only an upper bound once the risk is small. "
        "The weighted ensemble goes on where they stop.",
    )
    rows = []
    for size in study.choose((20, 30, 40, 60, 100), (20, 40)):
        plain = study.run(
            simulated_extinction, LOGISTIC, size=size, replicates=study.choose(5000, 1000)
        )
        rare = study.run(rare_extinction, LOGISTIC, size=size, walkers=study.choose(24, 6))
        rows.append(
            (
                size,
                exact_extinction(LOGISTIC, size=size).probability,
                rare.probability,
                *rare.interval,
                plain.probability,
                *plain.interval,
            )
        )
    table = pd.DataFrame(
        rows,
        columns=["size", "exact", "rare", "rare_low", "rare_high", "replicates", "low", "high"],
    )
    figure, (left, right) = study.panels(2, 2)
    seen, unseen = table[table["replicates"] > 0], table[table["replicates"] == 0]
    left.plot(table["size"], table["exact"], "k--", linewidth=1, label="exact")
    left.plot(table["size"], table["rare"], "o", color="C1", mfc="none", ms=8, label="rare")
    left.errorbar(
        seen["size"],
        seen["replicates"],
        [seen["replicates"] - seen["low"], seen["high"] - seen["replicates"]],
        fmt="s",
        ms=3,
        color="C2",
        label="replicates",
    )
    left.plot(unseen["size"], unseen["high"], "v", color="C2", label="replicates: upper bound")
    left.set(yscale="log", xlabel="size", ylabel="risk by t=100")
    left.legend(loc="lower left")
    runs = study.simulate(LOGISTIC, until=40, replicates=study.choose(100, 20), engine="agents")
    survivors, theory = (
        quasi_stationary(runs, start=10),
        exact_extinction(LOGISTIC).quasi_stationary,
    )
    assert theory is not None
    survivors.plot(right).plot(theory["voles"], theory["probability"], "k--", linewidth=1)
    right.set(xlim=(0, 45), title="Mesa agents at size 20, and the exact curve")
    study.figure(
        "three_methods", figure, "The risk by each method, and the quasi-stationary distribution."
    )
    study.table("three_methods", table, "The risk by t=100, with 95% intervals.")
    worst = float(np.abs(table["rare"] / table["exact"] - 1).max())
    errors = np.abs(table["replicates"] - table["exact"]) / np.sqrt(
        table["exact"] * (1 - table["exact"]) / plain.replicates
    )
    evidence = (
        f"rare is within {worst:.0%} of exact, "
        f"and replicates within {errors.max():.1f} standard errors"
    )
    study.claim(
        "The three methods agree where they overlap.",
        individuals=Finding(bool(worst < 0.3 and errors.max() < 4), evidence),
    )


def insurance(study: Study) -> None:
    study.section(
        "The egg bank as insurance",
        """At K=7 and size 100, both kinds of grazer are fairly safe. Catastrophes then strike once
        in 20 units of time, on average, and kill adults but not eggs. Both models meet the same
        catastrophes.""",
    )
    rows = []
    for share in study.choose((0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 1), (0, 0.99)):
        storm = Intervention("catastrophe", rate=0.05, kill={"zooplankton": share})
        # Without dormancy nobody lays eggs, so the same question can be put to both.
        without = dormancy(K=7, P_hat=-100).with_initial(eggs=0).with_environment(storm)
        result = study.run(
            risk_difference,
            without,
            dormancy(K=7).with_environment(storm),
            "zooplankton+eggs",
            size=100,
            replicates=study.choose(400, 60),
        )
        rows.append(
            (
                share,
                *(x for r in (result.first, result.second) for x in (r.probability, *r.interval)),
                result.difference,
                *result.interval,
            )
        )
    names = [
        f"{name}{end}"
        for name in ("no_dormancy", "resting_eggs", "difference")
        for end in ("", "_low", "_high")
    ]
    table = pd.DataFrame(rows, columns=["killed", *names])
    _, [ax] = study.panels(1)
    for name, style in (("no_dormancy", "s--C2"), ("resting_eggs", "o-C1")):
        ax.plot(table["killed"], table[name], style, ms=4, label=name.replace("_", " "))
        ax.fill_between(
            table["killed"],
            table[f"{name}_low"],
            table[f"{name}_high"],
            color=style[-2:],
            alpha=0.2,
            lw=0,
        )
    ax.set(
        xlabel="share of adults that a catastrophe kills",
        ylabel="risk of losing the grazers by t=100",
    )
    ax.legend()
    study.figure("insurance", ax, "With 95% intervals.")
    study.table("insurance", table)
    severe = table.set_index("killed").loc[0.99]
    evidence = (
        "when 99% die, eggs change the risk by {difference:+.2f} "
        "({difference_low:+.2f} to {difference_high:+.2f})"
    ).format(**severe)
    study.claim(
        "An egg bank insures against catastrophes.",
        individuals=Finding(bool(severe["difference_high"] < 0), evidence),
    )


def viable_size(study: Study) -> None:
    study.section(
        "The minimum viable size",
        "The smallest size at which the grazers' risk by t=100 is at most 5%, at K=10.",
    )
    _, [ax] = study.panels(1)
    results = {}
    for name, model in (("resting eggs", dormancy()), ("no dormancy", rosenzweig_macarthur())):
        results[name] = study.run(
            minimum_viable_size, model, grazers(model), replicates=study.choose(1500, 400)
        )
        results[name].plot(ax, label=name)
    study.figure("viable_size", ax, "Shaded bands are the 95% intervals of the two minimum sizes.")
    table = pd.DataFrame(
        [(name, r.minimum, *r.interval) for name, r in results.items()],
        columns=["model", "minimum_size", "low", "high"],
    )
    study.table("viable_size", table, "The minimum viable size.")
    ours, theirs = results.values()
    study.claim(
        "Resting eggs lower the minimum viable size.",
        individuals=Finding(
            ours.interval[1] < theirs.interval[0],
            f"{ours.minimum:.0f} against {theirs.minimum:.0f}",
        ),
    )
    effects = study.run(
        risk_sensitivity, dormancy(), grazers(dormancy()), replicates=study.choose(2000, 100)
    )
    study.figure(
        "sensitivity",
        effects.plot(),
        f"What the risk of {effects.risk.probability:.2f} at size 20 depends on.",
    )
    study.table("sensitivity", effects.to_frame())


def run(study: Study) -> None:
    for part in (time_against_size, three_methods, insurance, viable_size):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
