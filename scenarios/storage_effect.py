"""The storage effect: coexistence through good and bad years.

In Chesson and Warner's lottery every vacant patch is filled. In constant years the species with more
seeds per death takes all. If seed crops fluctuate, long-lived adults store a rare species' good
years, and both persist. In the first figure, the equations and all replicates live through the same
years, so what separates them is the chance in individual lives. Elsewhere each replicate has its own.

"Many individuals" means 10,000 patches, and "few" means 36.
"""

import numpy as np
import pandas as pd

from abm.models import classic_lottery
from analysis import compare, invasion_rates, simulated_extinction
from scenarios import Finding, Study, run_as_script

PAPER = "Iwata, Kon and Takeuchi: a lottery with a nutrient"
MANY, FEW, YEARS = 10_000, 36, 1000
BETA, DELTA, VARIATION = (1.2, 1.0), 0.2, 0.7


def both_persist(study: Study, size: int, **parameters: float) -> tuple[float, float, float]:
    """The share of replicates that keep both species, each through its own years, and its interval."""
    model = classic_lottery(beta=BETA, years=None).with_parameters(parameters)
    replicates = study.choose(100 if size == MANY else 1000, 10 if size == MANY else 100)
    risk = study.run(
        simulated_extinction,
        model,
        any_of=model.species,
        size=size,
        until=YEARS,
        replicates=replicates,
    )
    return 1 - risk.probability, 1 - risk.interval[1], 1 - risk.interval[0]


def years(study: Study) -> None:
    study.section(
        "Constant and fluctuating years",
        f"Species 1 has {BETA[0] / BETA[1] - 1:.0%} more seed on average, "
        f"and adults die at the rate {DELTA}.",
    )
    figure, axes = study.panels(2, 1, sharex=True)
    for ax, variation, title in zip(
        axes, (0, VARIATION), ("Constant years", "Fluctuating years"), strict=True
    ):
        model = classic_lottery(beta=BETA, delta=DELTA, beta_sd=variation, years=study.seed())
        runs = study.simulate(model, size=900, until=200, replicates=study.choose(400, 40))
        result = compare(runs, explain=False)
        result.plot(ax, populations=["species2"])
        agents = study.simulate(model, size=study.choose(400, 100), until=200, engine="agents")
        ax.plot(
            agents.times,
            agents.densities[0, :, 1],
            color="C2",
            linewidth=0.7,
            label=f"Mesa agents, {agents.size:g} patches",
        )
        ax.set(
            title=title,
            xlabel="year" if variation else "",
            ylabel="cover of species 2",
            ylim=(0, 1),
        )
        study.table(title.lower().replace(" ", "_"), result.to_frame())
        invasion = invasion_rates(model)
        many, few = (
            both_persist(study, size, delta=DELTA, beta_sd=variation)[0] for size in (MANY, FEW)
        )
        expected = bool(variation)
        study.claim(
            "Fluctuating years allow coexistence."
            if variation
            else "In constant years, the classic lottery excludes one species.",
            equations=Finding(
                invasion.coexist == expected,
                "invasion rates {:+.3f} and {:+.3f}".format(*invasion.rates.values()),
            ),
            individuals=Finding(
                (many > 0.5) == expected, f"{many:.0%} keep both for {YEARS:,} years"
            ),
            few_individuals=Finding(
                (few > 0.5) == expected, f"{few:.0%} keep both for {YEARS:,} years"
            ),
        )
    study.figure("years", figure, "The weaker species, on 900 patches.", legend_columns=3)


def survival(study: Study) -> None:
    study.section(
        "Storage needs adults that survive",
        "When all adults die each year, nothing is stored, "
        "and fluctuations no longer help the weaker species.",
    )
    rows = []
    for delta in study.choose(
        (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1), (DELTA, 1)
    ):
        invasion = invasion_rates(
            classic_lottery(beta=BETA, delta=delta, beta_sd=VARIATION),
            years=study.choose(100_000, 10_000),
        )
        shares = [
            x
            for size in (MANY, 400, FEW)
            for x in both_persist(study, size, delta=delta, beta_sd=VARIATION)
        ]
        rows.append(
            (1 - delta, invasion.rates["species2"], *invasion.intervals["species2"], *shares)
        )
    names = [
        f"{name}{end}"
        for name in ("invasion", f"both_{MANY}", "both_400", f"both_{FEW}")
        for end in ("", "_low", "_high")
    ]
    table = pd.DataFrame(rows, columns=["adult_survival", *names])
    figure, (left, right) = study.panels(2, 2)
    curves = [
        (left, "invasion", None),
        *((right, f"both_{n}", f"{n:,} patches") for n in (MANY, 400, FEW)),
    ]
    for (ax, name, label), marker in zip(curves, "oos^", strict=True):
        [line] = ax.plot(
            table["adult_survival"],
            table[name],
            marker=marker,
            ms=4,
            label=label,
            color=None if label else "black",
        )
        ax.fill_between(
            table["adult_survival"],
            table[f"{name}_low"],
            table[f"{name}_high"],
            color=line.get_color(),
            alpha=0.2,
            lw=0,
        )
        ax.set_xlabel("yearly survival of adults")
    left.axhline(0, color="black", linewidth=0.8)
    left.set(title="Equations", ylabel="invasion rate of species 2")
    right.set(title="Individuals", ylabel=f"share that keep both for {YEARS:,} years")
    study.figure(
        "survival",
        figure,
        "With 95% intervals. Each replicate has its own years.",
        legend_columns=3,
    )
    study.table("survival", table)
    annual, perennial = (
        table[np.isclose(table["adult_survival"], s)].iloc[0] for s in (0, 1 - DELTA)
    )

    def helps(size: int) -> Finding:
        holds = perennial[f"both_{size}_low"] > annual[f"both_{size}_high"]
        return Finding(
            bool(holds),
            f"{perennial[f'both_{size}']:.0%} keep both, against {annual[f'both_{size}']:.0%} of annuals",
        )

    study.claim(
        "That coexistence depends on adults that outlive a year.",
        equations=Finding(
            bool(annual["invasion_high"] < 0 < perennial["invasion_low"]),
            f"species 2 invades at {perennial['invasion']:+.3f}, "
            f"against {annual['invasion']:+.3f} as an annual",
        ),
        individuals=helps(MANY),
        few_individuals=helps(FEW),
    )


def run(study: Study) -> None:
    years(study)
    survival(study)


if __name__ == "__main__":
    run_as_script(run)
