"""The storage effect: coexistence through good and bad years.

In Chesson and Warner's lottery every vacant patch is filled. In constant years the species with more
seeds per death takes all. If seed crops fluctuate, long-lived adults store a rare species' good
years, and both persist. In the first figure, the equations and all replicates live through the same
years, so what separates them is the chance in individual lives. Elsewhere each replicate has its own.

"Many individuals" means 10,000 patches, and "few" means 36.
"""

import pandas as pd
from matplotlib.axes import Axes

from abm import Declaration
from abm.models import classic_lottery
from analysis import ExtinctionRisk, compare, invasion_rates, simulated_extinction
from scenarios import Finding, Study, run_as_script

PAPER = "Iwata, Kon and Takeuchi: a lottery with a nutrient"
MANY, SOME, FEW = 10_000, 400, 36  # patches
YEARS = 1000  # for which both species must persist
BETA = (1.2, 1.0)  # the two species' mean seed crops
DELTA = 0.2  # an adult's yearly chance of death
VARIATION = 0.7  # of the seed crops from year to year, on the log scale


def loss_of_either(study: Study, size: int, delta: float, variation: float) -> ExtinctionRisk:
    """The risk of losing a species, when each replicate lives through its own years."""
    model = classic_lottery(beta=BETA, delta=delta, beta_sd=variation, years=None)
    replicates = study.choose(100, 10) if size == MANY else study.choose(1000, 100)
    either = model.species
    return study.run(
        simulated_extinction, model, any_of=either, size=size, until=YEARS, replicates=replicates
    )


def persistence(study: Study, size: int, variation: float, coexist: bool) -> Finding:
    kept = 1 - loss_of_either(study, size, DELTA, variation).probability
    most_keep_both = kept > 0.5
    return Finding(most_keep_both == coexist, f"{kept:.0%} keep both for {YEARS:,} years")


def draw_years(study: Study, ax: Axes, model: Declaration, title: str) -> None:
    runs = study.simulate(model, size=900, until=200, replicates=study.choose(400, 40))
    result = compare(runs, explain=False)
    result.plot(ax, populations=["species2"])
    size = study.choose(400, 100)
    agents = study.simulate(model, size=size, until=200, engine="agents")
    label = f"Mesa agents, {size} patches"
    ax.plot(agents.times, agents["species2"][0] / size, color="C2", linewidth=0.7, label=label)
    ax.set(title=title, xlabel="year", ylabel="cover of species 2", ylim=(0, 1))
    study.table(title.lower().replace(" ", "_"), result.to_frame())


def claim_outcome(
    study: Study, text: str, model: Declaration, variation: float, coexist: bool
) -> None:
    invasion = invasion_rates(model)
    rates = invasion.rates
    evidence = f"invasion rates {rates['species1']:+.3f} and {rates['species2']:+.3f}"
    study.claim(
        text,
        equations=Finding(invasion.coexist == coexist, evidence),
        individuals=persistence(study, MANY, variation, coexist),
        few_individuals=persistence(study, FEW, variation, coexist),
    )


def constant_and_fluctuating_years(study: Study) -> None:
    study.section(
        "Constant and fluctuating years",
        f"Species 1 has {BETA[0] / BETA[1] - 1:.0%} more seed on average, "
        f"and adults die at the rate {DELTA}.",
    )
    figure, (top, bottom) = study.panels(2, 1, sharex=True)
    constant = classic_lottery(beta=BETA, delta=DELTA, beta_sd=0, years=study.seed())
    draw_years(study, top, constant, "Constant years")
    text = "In constant years, the classic lottery excludes one species."
    claim_outcome(study, text, constant, variation=0, coexist=False)

    fluctuating = classic_lottery(beta=BETA, delta=DELTA, beta_sd=VARIATION, years=study.seed())
    draw_years(study, bottom, fluctuating, "Fluctuating years")
    text = "Fluctuating years allow coexistence."
    claim_outcome(study, text, fluctuating, variation=VARIATION, coexist=True)
    top.set_xlabel("")
    study.figure("years", figure, "The weaker species, on 900 patches.", legend_columns=3)


def vary_survival(study: Study) -> pd.DataFrame:
    study.section(
        "Storage needs adults that survive",
        "When all adults die each year, nothing is stored, "
        "and fluctuations no longer help the weaker species.",
    )
    deltas = study.choose((0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1), (DELTA, 1))
    rows = []
    for delta in deltas:
        model = classic_lottery(beta=BETA, delta=delta, beta_sd=VARIATION)
        invasion = invasion_rates(model, years=study.choose(100_000, 10_000))
        row = {"adult_survival": 1 - delta, "invasion": invasion.rates["species2"]}
        row["invasion_low"], row["invasion_high"] = invasion.intervals["species2"]
        for size in (MANY, SOME, FEW):
            risk = loss_of_either(study, size, delta, VARIATION)
            lowest_risk, highest_risk = risk.interval
            row[f"both_{size}"] = 1 - risk.probability
            row[f"both_{size}_low"] = 1 - highest_risk
            row[f"both_{size}_high"] = 1 - lowest_risk
        rows.append(row)
    return pd.DataFrame(rows)


def draw_survival(study: Study, table: pd.DataFrame) -> None:
    figure, (left, right) = study.panels(2, 2)
    survival = table["adult_survival"]
    for ax, column, label, style, colour in (
        (left, "invasion", None, "o-", "black"),
        (right, f"both_{MANY}", f"{MANY:,} patches", "o-", "C0"),
        (right, f"both_{SOME}", f"{SOME:,} patches", "s-", "C1"),
        (right, f"both_{FEW}", f"{FEW:,} patches", "^-", "C2"),
    ):
        low, high = table[f"{column}_low"], table[f"{column}_high"]
        ax.plot(survival, table[column], style, color=colour, ms=4, label=label)
        ax.fill_between(survival, low, high, color=colour, alpha=0.2, lw=0)
        ax.set_xlabel("yearly survival of adults")
    left.axhline(0, color="black", linewidth=0.8)
    left.set(title="Equations", ylabel="invasion rate of species 2")
    right.set(title="Individuals", ylabel=f"share that keep both for {YEARS:,} years")
    caption = "With 95% intervals. Each replicate has its own years."
    study.figure("survival", figure, caption, legend_columns=3)
    study.table("survival", table)


def claim_survival_matters(study: Study, table: pd.DataFrame) -> None:
    by_survival = table.set_index("adult_survival")
    annual, perennial = by_survival.loc[0], by_survival.loc[1 - DELTA]

    def more_keep_both(size: int) -> Finding:
        both = f"both_{size}"
        evidence = f"{perennial[both]:.0%} keep both, against {annual[both]:.0%} of annuals"
        return Finding(perennial[f"{both}_low"] > annual[f"{both}_high"], evidence)

    study.claim(
        "That coexistence depends on adults that outlive a year.",
        equations=Finding(
            annual["invasion_high"] < 0 < perennial["invasion_low"],
            f"species 2 invades at {perennial['invasion']:+.3f}, "
            f"against {annual['invasion']:+.3f} as an annual",
        ),
        individuals=more_keep_both(MANY),
        few_individuals=more_keep_both(FEW),
    )


def run(study: Study) -> None:
    constant_and_fluctuating_years(study)
    table = vary_survival(study)
    draw_survival(study, table)
    claim_survival_matters(study, table)


if __name__ == "__main__":
    run_as_script(run)
