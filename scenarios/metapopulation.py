"""Metapopulations: dispersal in space against dispersal in time.

In one enriched pond the grazers swing so widely that they die out, and resting eggs save them. This
study asks how many ponds, and how much movement between them, do as well without eggs. Then it asks
whether recolonisation gives a food chain back the levels that chance has taken from it.
"""

import numpy as np
import pandas as pd

from abm import Model
from abm.models import chain, dormancy, rosenzweig_macarthur
from analysis import extinction_risk, longest_chain, occupancy, solve, stability
from scenarios import Finding, Study, run_as_script

PAPER = "Beyond the papers: metapopulations"
POND, POND_WITH_EGGS = rosenzweig_macarthur(K=15), dormancy(K=15)
SIZE, UNTIL = 20, 100
SLOW, MIDDLING, FAST = 0.001, 0.03, 1.0  # rates of dispersal
PHI, FEW = 7.5, 5
CHAIN, ALLOWED = chain(6, phi=PHI), longest_chain(PHI)


def linked(model: Model, patches: int, dispersal: float) -> Model:
    """Every individual leaves at this rate, for any other patch."""
    return model.with_patches(
        islands=patches, dispersal=dict.fromkeys(model.populations, dispersal)
    )


def vary_ponds(study: Study) -> pd.DataFrame:
    rows = []
    for ponds in study.choose([2, 4, 8, 16], [8]):
        for dispersal in study.choose(
            [SLOW, 0.003, 0.01, MIDDLING, 0.1, 0.3, FAST], [SLOW, MIDDLING, FAST]
        ):
            model = linked(POND, ponds, dispersal)
            runs = study.simulate(
                model, size=SIZE, until=UNTIL, replicates=study.choose(100, 20), by_patch=True
            )
            risk, survey = (
                extinction_risk(runs, "zooplankton"),
                occupancy(runs, "zooplankton", start=10),
            )
            rows.append(
                [ponds, dispersal, risk.probability, *risk.interval, survey.residual_synchrony]
            )
    return pd.DataFrame(rows, columns=["ponds", "dispersal", "risk", "low", "high", "synchrony"])


def draw_risks(study: Study, table: pd.DataFrame, with_eggs: float) -> None:
    figure, (left, right) = study.panels(2, 2)
    for ponds, curve in table.groupby("ponds"):
        [line] = left.plot(curve["dispersal"], curve["risk"], "o-", ms=3.5, label=f"{ponds} ponds")
        colour = line.get_color()
        left.fill_between(
            curve["dispersal"], curve["low"], curve["high"], color=colour, alpha=0.15, lw=0
        )
        right.plot(curve["dispersal"], curve["synchrony"], "o-", ms=3.5, color=colour)
    left.axhline(with_eggs, color="k", ls="--", lw=1, label="one pond with eggs")
    left.set(
        xscale="log", xlabel="rate of dispersal", ylabel=f"risk by t={UNTIL}", ylim=(-0.02, 1.02)
    )
    right.set(xscale="log", xlabel="rate of dispersal", ylabel="correlation between two ponds")
    caption = "The risk that the grazers are lost from all ponds, with 95% intervals, and their synchrony."
    study.figure("risks", figure, caption, legend_columns=5)
    study.table("risks", table)


def ponds_against_eggs(study: Study) -> pd.DataFrame:
    settings = {"size": SIZE, "until": UNTIL, "replicates": study.choose(1000, 100)}
    alone = extinction_risk(study.simulate(POND, **settings), "zooplankton")
    eggs = extinction_risk(study.simulate(POND_WITH_EGGS, **settings), ["zooplankton", "eggs"])
    table = vary_ponds(study)
    as_good = table[table["high"] < eggs.probability]
    enough = as_good[as_good["ponds"] == as_good["ponds"].min()]
    rates = " or ".join(f"{rate:g}" for rate in enough["dispersal"])
    answer = f"{enough['ponds'].min()} ponds, at a dispersal of {rates}" if rates else "none"
    study.section(
        "Ponds against eggs",
        f"""In one pond of size {SIZE}, the grazers are gone by t={UNTIL} in {alone.probability:.0%} of
        runs. With resting eggs that falls to {eggs.probability:.0%}. Here ponds of that size, without
        eggs, exchange algae and grazers. The fewest of those tried that are clearly as safe: {answer}.""",
    )
    draw_risks(study, table, eggs.probability)
    best = table.loc[table["high"].idxmin()]
    study.claim(
        "Dispersal among enough ponds protects the grazers as well as resting eggs do.",
        few_individuals=Finding(
            len(as_good) > 0,
            f"the risk is {best['risk']:.0%} in {best['ponds']:g} ponds at a dispersal of "
            f"{best['dispersal']:g}, and {eggs.probability:.0%} in one with eggs",
        ),
    )
    return table


def synchrony(study: Study, table: pd.DataFrame) -> None:
    study.section(
        "Where synchrony undoes it",
        """An empty pond is refilled only if another is full at that time. The equations keep ponds in
        step at any rate of dispersal, and so know nothing of this rescue. Among individuals, chance
        pushes the ponds apart, and only fast dispersal pulls them back together.""",
    )
    figure, axes = study.panels(2, 2, sharey=True)
    for ax, dispersal in zip(axes, (MIDDLING, FAST), strict=True):
        model = linked(POND, 8, dispersal)
        run = study.simulate(
            model, size=SIZE, until=study.choose(50, 5), every=0.5, engine="agents"
        )
        ax.plot(run.times, run.by_patch("zooplankton")[0], lw=0.8)
        ax.set(xlabel="time", xlim=(0, run.times[-1]), title=f"dispersal {dispersal:g}")
    axes[0].set_ylabel("grazers in each pond")
    study.figure("courses", figure, "One run of eight ponds as Mesa agents, at each of two rates.")
    ponds = table[table["ponds"] == 8].set_index("dispersal")
    middling, fast = ponds.loc[MIDDLING], ponds.loc[FAST]
    [in_step] = stability(linked(POND, 8, FAST)).between_patches
    study.claim(
        "Fast dispersal holds the ponds in step.",
        equations=Finding(
            in_step.verdict == "shrink", f"differences change at the rate {in_step.growth:.2f}"
        ),
        few_individuals=Finding(
            fast["synchrony"] > 0.9, f"two ponds have a correlation of {fast['synchrony']:.2f}"
        ),
    )
    study.claim(
        "The risk is lowest at a middling rate of dispersal.",
        few_individuals=Finding(
            middling["high"] < min(ponds.loc[SLOW, "low"], fast["low"]),
            f"in eight ponds it is {ponds.loc[SLOW, 'risk']:.0%}, {middling['risk']:.0%} and "
            f"{fast['risk']:.0%} at the rates {SLOW:g}, {MIDDLING:g} and {FAST:g}",
        ),
    )


def food_chain(study: Study) -> None:
    study.section(
        "The food chain with recolonisation",
        f"""At phi={PHI:g} the equations allow {ALLOWED} levels. With {FEW} packets per unit of energy, one
        patch soon loses most of them. Here each patch starts with six, and packets move between patches.
        A level that is lost from all of them is lost for good.""",
    )
    rows = []
    for patches in study.choose([4, 16, 64], [64]):
        for dispersal in study.choose([0.01, 0.1, 1, 3], [0.01, 3]):
            model = linked(CHAIN, patches, dispersal)
            runs = study.simulate(
                model, size=FEW, every=UNTIL, replicates=study.choose(24, 6), by_patch=True
            )
            anywhere = np.count_nonzero(runs.counts[:, -1], axis=1)
            locally = np.sum(
                [runs.by_patch(level)[:, -1] > 0 for level in CHAIN.populations], axis=0
            )
            rows.append([patches, dispersal, anywhere.mean(), np.median(anywhere), locally.mean()])
    table = pd.DataFrame(rows, columns=["patches", "dispersal", "mean", "median", "in_a_patch"])
    figure, axes = study.panels(2, 2, sharey=True)
    for ax, column, title in zip(
        axes, ("mean", "in_a_patch"), ("In any patch", "In each"), strict=True
    ):
        for patches, curve in table.groupby("patches"):
            ax.plot(curve["dispersal"], curve[column], "o-", ms=3.5, label=f"{patches} patches")
        ax.axhline(ALLOWED, color="k", ls="--", lw=1, label="equations")
        ax.set(xscale="log", xlabel="rate of dispersal", title=title, ylim=(0, 6))
    axes[0].set_ylabel(f"mean levels at t={UNTIL}")
    study.figure("chain", figure, "The length of the chain.", legend_columns=5)
    study.table("chain", table)
    largest = table[table["patches"] == table["patches"].max()]
    slowest, fastest = largest.iloc[0], largest.iloc[-1]
    kept = np.count_nonzero(solve(linked(CHAIN, 64, 3), until=300).densities[-1] > 1e-6)
    study.claim(
        "With many patches and fast dispersal, the chain regains the length that production allows.",
        equations=Finding(kept == ALLOWED, f"they keep {kept} levels"),
        few_individuals=Finding(
            fastest["median"] == ALLOWED,
            f"{fastest['patches']:g} patches keep {fastest['median']:g} levels at a dispersal of "
            f"{fastest['dispersal']:g}, and {slowest['median']:g} at {slowest['dispersal']:g}",
        ),
    )


def run(study: Study) -> None:
    synchrony(study, ponds_against_eggs(study))
    food_chain(study)


if __name__ == "__main__":
    run_as_script(run)
