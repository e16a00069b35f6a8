"""Viability: from a projection matrix to a decision.

An invented island bird has a matrix that says it will grow. This study adds what the matrix leaves
out, one thing at a time, and then compares three ways to help. Last, it takes the dormancy model
through winters that kill every adult, and asks when a grazer should start to lay resting eggs.
"""

import numpy as np
import pandas as pd

from abm import Intervention, Model, Pulse, Years
from abm.models import dormancy
from analysis import (
    exact_extinction,
    expected_minimum,
    minimum_viable_size,
    projection_matrix,
    risk_difference,
    simulated_extinction,
    solve,
    sweep,
)
from scenarios import Finding, Study, run_as_script

PAPER = "Beyond the papers: viability"
STAGES = ["yearlings", "subadults", "adults"]
# Females, counted just before they breed. Each column says what one of that stage leaves next year.
MATRIX = [
    [0.00, 0.00, 0.50],
    [0.60, 0.00, 0.00],
    [0.00, 0.70, 0.82],
]
START = [6, 4, 10]
BIRTHS, ADULT_SURVIVAL = "yearlings_per_adults", "adults_stay"
GRAZERS = ["zooplankton", "eggs"]
WINTER = Pulse("winter", every=20, becomes={"zooplankton": {}, "eggs": {"eggs": 0.5}})


def the_matrix(study: Study) -> Model:
    rail = projection_matrix(MATRIX, stages=STAGES, start=START)
    growth = rail.growth_rate
    study.section(
        "What the matrix says",
        f"""The island rail is invented. Its {sum(START)} females are counted each spring, in three
        stages. By their matrix they grow by {growth - 1:.1%} a year, and number
        {solve(rail.model).densities[-1].sum():.0f} after 50 years.""",
    )
    study.figure("life_cycle", rail.plot(), "The life cycle.")
    study.table("stages", rail.to_frame(), "The stable stages, and what growth is owed to.")
    risk = exact_extinction(rail.model).probability
    study.claim(
        "A population whose matrix says that it grows is safe.",
        equations=Finding(growth > 1, f"the growth rate is {growth:.3f}"),
        few_individuals=Finding(
            risk < 0.01, f"chance in their own lives alone ends {risk:.1%} of runs"
        ),
    )
    return rail.model


def with_bad_years(birds: Model) -> Model:
    """Births and the survival of adults vary together, about the matrix's own values."""
    years = Years(
        sd={BIRTHS: 0.3, ADULT_SURVIVAL: 0.1},
        distribution={BIRTHS: "lognormal", ADULT_SURVIVAL: "beta"},
        correlation=0.5,
    )
    return birds.with_environment(years)


def on_a_small_island(birds: Model) -> Model:
    """There are territories for 15 adults, and the rest are lost."""
    room = Pulse("territories", every=1, becomes={"adults": {"adults": "min(1, 15 / adults)"}})
    return birds.with_processes(room)


def what_it_misses(study: Study, birds: Model) -> Model:
    study.section(
        "What the matrix misses",
        """Each bird lives or dies by chance. Years are good or bad for all at once. And the island has
        room for only 15 adults, so good years cannot be saved up. The vital rates keep their means
        throughout.""",
    )
    realistic = on_a_small_island(with_bad_years(birds))
    versions = {
        "chance among birds": birds,
        "and good and bad years": with_bad_years(birds),
        "and limited room": realistic,
    }
    figure, (left, right) = study.panels(2, 2)
    runs = study.simulate(realistic, replicates=12, engine="agents")
    left.plot(runs.times, runs.counts.sum(axis=2).T, ".-", color="C1", lw=0.4, ms=2, alpha=0.7)
    left.plot(runs.times, solve(birds).densities.sum(axis=1), "kx", ms=3, label="the matrix")
    left.plot([], [], ".-", color="C1", lw=0.4, label="12 runs of Mesa agents")
    left.set(xlabel="year", ylabel="females", ylim=(0, 70))
    left.legend(loc="upper left")
    rows = []
    for name, model in versions.items():
        risk = study.run(
            simulated_extinction, model, "all", replicates=study.choose(40_000, 10_000)
        )
        risk.plot(right, label=name)
        rows.append([name, risk.probability, *risk.interval])
    right.set(xlabel="year", ylim=(0.8, 1.005))
    right.legend(loc="lower left")
    study.figure("risk", figure, "Left: runs with everything in. Right: each addition's toll.")
    risks = pd.DataFrame(rows, columns=["model", "risk", "low", "high"])
    study.table("risk", risks, "The risk of losing every female within 50 years.")
    plain, varying, full = (risks.iloc[row] for row in range(3))
    evidence = (
        f"the risk rises from {plain['risk']:.1%} to {varying['risk']:.1%} and {full['risk']:.1%}"
    )
    study.claim(
        "Bad years and limited room each raise the risk, although no vital rate's mean changes.",
        few_individuals=Finding(
            plain["high"] < varying["low"] and varying["high"] < full["low"], evidence
        ),
    )
    return realistic


def the_decision(study: Study, birds: Model) -> None:
    study.section(
        "Three ways to help",
        """Guarding nests raises births by a tenth. Trapping cats raises the survival of adults from
        0.82 to 0.85. A release adds ten yearlings once, which the growth rate cannot see. All options
        meet the same years.""",
    )
    release = Intervention("release", at=[1], add={"yearlings": 10})
    options = {
        "guard nests": birds.with_parameters({BIRTHS: 0.55}),
        "trap cats": birds.with_parameters({ADULT_SURVIVAL: 0.85}),
        "release ten": birds.with_environment(release),
    }
    replicates = study.choose(40_000, 4000)
    figure, [ax] = study.panels(1)
    study.run(expected_minimum, birds, "all", replicates=replicates).plot(ax, label="do nothing")
    rows = []
    for name, model in options.items():
        change = study.run(risk_difference, birds, model, "all", replicates=replicates)
        lowest = study.run(expected_minimum, model, "all", replicates=replicates)
        lowest.plot(ax, label=name)
        rows.append(
            [name, change.second.probability, change.difference, *change.interval, lowest.mean]
        )
    ax.legend(loc="lower right")
    study.figure("minimum", figure, "How low the number of females gets under each option.")
    columns = ["option", "risk", "change in risk", "low", "high", "expected minimum"]
    table = pd.DataFrame(rows, columns=columns).set_index("option")
    study.table("options", table.reset_index(), "Each option against doing nothing.")
    cats, nests = table.loc["trap cats"], table.loc["guard nests"]
    elasticities = projection_matrix(MATRIX).elasticities
    gains = elasticities[2, 2] * 0.03 / 0.82, elasticities[0, 2] * 0.1
    study.claim(
        "Trapping cats helps more than guarding nests.",
        equations=Finding(
            gains[0] > gains[1], f"growth gains {gains[0]:.1%} against {gains[1]:.1%}"
        ),
        few_individuals=Finding(
            cats["high"] < nests["low"],
            f"the risk is {cats['risk']:.1%} against {nests['risk']:.1%}",
        ),
    )
    empty = options["trap cats"].with_initial(yearlings=0, subadults=0)
    fewest = study.run(minimum_viable_size, empty, "all", founders="adults", target=0.1)
    low, high = fewest.interval
    study.say(
        f"""A second island, with its cats trapped, needs {fewest.minimum:.0f} adult females ({low:.0f}
        to {high:.0f}) for a risk of at most 10%."""
    )


def winters(study: Study) -> None:
    study.section(
        "Resting eggs through the winter",
        """Every 20 units of time, a winter kills all active grazers and half of the resting eggs.
        Grazers lay resting eggs when the algae are below the threshold P_hat. If that is too low, the
        egg bank is empty when winter comes. If it is too high, they lay resting eggs in spring too,
        and never multiply.""",
    )
    thresholds = np.arange(0, 15.1, study.choose(1, 3))
    figure, (left, right) = study.panels(2, 2)
    rows = []
    for capacity, colour in ((10, "C1"), (15, "C2")):
        pond = dormancy(K=capacity).with_environment(WINTER)
        settings = {"of": GRAZERS, "size": 40, "until": 200, "replicates": study.choose(1000, 60)}
        risks = study.run(sweep, pond, {"P_hat": thresholds}, **settings).to_frame()
        ponds = [pond.with_parameters(P_hat=threshold) for threshold in thresholds]
        risks["eggs"] = [solve(one, times=[200]).final["eggs"] for one in ponds]
        left.plot(thresholds, risks["eggs"], "o-", ms=3, color=colour, label=f"K = {capacity}")
        right.plot(thresholds, risks["estimate"], "o-", ms=3, color=colour)
        right.fill_between(thresholds, risks["low"], risks["high"], color=colour, alpha=0.25, lw=0)
        rows.append(risks.drop(columns="quantity").assign(K=capacity))
    left.set(xlabel="threshold P_hat", ylabel="eggs after the tenth winter", title="The equations")
    right.set(xlabel="threshold P_hat", ylabel="risk within ten winters", title="Size 40")
    study.figure("winters", figure, "Bands are 95% intervals.", legend_columns=2)
    table = pd.concat(rows, ignore_index=True).rename(columns={"estimate": "risk"})
    study.table("winters", table)
    claim_best_threshold(study, table[table["K"] == 10], table[table["K"] == 15])


def claim_best_threshold(study: Study, poor: pd.DataFrame, rich: pd.DataFrame) -> None:
    safest = [pond.loc[pond["risk"].idxmin()] for pond in (poor, rich)]
    fullest = [pond.loc[pond["eggs"].idxmax(), "P_hat"] for pond in (poor, rich)]
    ends = min(pond["low"].iloc[end] for pond in (poor, rich) for end in (0, -1))
    study.claim(
        "A middling threshold best survives the winters, and it is higher in a richer pond.",
        equations=Finding(
            0 < fullest[0] < fullest[1] < poor["P_hat"].max(),
            f"the egg bank is largest at P_hat = {fullest[0]:g} for K = 10, and {fullest[1]:g} for K = 15",
        ),
        individuals=Finding(
            safest[0]["P_hat"] < safest[1]["P_hat"] and max(x["high"] for x in safest) < ends,
            f"the risk is least at {safest[0]['P_hat']:g} ({safest[0]['risk']:.0%}) "
            f"and {safest[1]['P_hat']:g} ({safest[1]['risk']:.0%})",
        ),
    )


def run(study: Study) -> None:
    birds = the_matrix(study)
    realistic = what_it_misses(study, birds)
    the_decision(study, realistic)
    winters(study)


if __name__ == "__main__":
    run_as_script(run)
