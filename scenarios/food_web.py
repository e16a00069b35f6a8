"""The structure, energy budget and stability of food webs.

The 1975 paper measures a web's diversity by who eats whom as well as by numbers, follows the energy
through it, and asks which forms of feeding keep it stable.

"Many individuals" means 300 packets per unit of biomass, and "few" means 10.
"""

from fractions import Fraction

import numpy as np
import pandas as pd

from abm import Model, as_agents
from abm.models import Consumer, Link, Producer, web
from analysis import (
    energy_budget,
    packet_routes,
    simulated_extinction,
    solve,
    stability,
    web_structure,
)
from scenarios import Finding, Study, run_as_script

PAPER = "The structure, stability and efficiency of ecosystems (1975)"
MANY, FEW = 300, 10
# Each web's links, and the shares that the paper's table 1 prints.
TABLE_1 = {
    "three producers": ("", "1/3 1/3 1/3"),
    "a consumer of one": ("AC", "2/5 2/5 1/5"),
    "a consumer of both": ("AC BC", "4/9 4/9 1/9"),
    "two consumers": ("AB AC", "1/2 1/4 1/4"),
    "a chain": ("AB BC", "6/11 3/11 2/11"),
    "an omnivore": ("AB BC AC", "4/7 2/7 1/7"),
}
# All three take in 0.5 at a prey biomass of 1, which is therefore the equilibrium of each.
INTAKES = {"linear": {"k0": 0.5}, "holling": {"k0": 1.5, "c": 2}, "switching": {"k0": 2.5, "c": 2}}


def diversity(study: Study) -> None:
    study.section(
        "The shares that make a web most diverse",
        """A species' food web index counts the links and producers that its energy comes through.
        Diversity D is largest when each species' share is inversely as its index.""",
    )
    figure, axes = study.panels(6, 3)
    rows = []
    for ax, (name, (links, printed)) in zip(axes, TABLE_1.items(), strict=True):
        pairs = [(link[0], link[1]) for link in links.split()]
        best = web_structure(pairs, species="ABC").best_shares
        structure = web_structure(pairs, best, species="ABC")
        structure.plot(ax).set(title=name, ylim=(0.4, 3.4), yticks=[1, 2, 3])
        shares = " ".join(str(Fraction(share).limit_denominator(1000)) for share in best.values())
        rows.append(
            (
                name,
                " ".join(map(str, structure.indices.values())),
                shares,
                printed,
                structure.diversity,
            )
        )
    study.figure(
        "six_webs", figure, "The six webs of three species. Areas show the shares that maximise D."
    )
    table = pd.DataFrame(
        rows, columns=["web", "indices", "best_shares", "in_the_paper", "diversity"]
    )
    study.table("table1", table, "The paper's table 1, for species A, B and C.")
    agree = int((table["best_shares"] == table["in_the_paper"]).sum())
    study.claim(
        "Table 1: the most diverse webs are pyramids of numbers.",
        equations=Finding(agree == 6, f"{agree} of 6 rows agree"),
    )


def budget(study: Study) -> None:
    pond = web()
    budgets = {
        n: energy_budget(
            study.simulate(pond, size=n, until=60, replicates=study.choose(64, 4)), start=20
        )
        for n in (MANY, FEW)
    }
    result = budgets[MANY]
    study.section(
        "The energy budget of a pond",
        f"""From t=20 to 60 at size {MANY}, production is {result.production:.3g} and losses are
        {result.losses:.3g}. They keep up a biomass of {result.biomass:.3g}: a turnover rate of
        {result.turnover:.3f}, or an efficiency of {result.efficiency:.2f}.""",
    )
    figure, (left, right) = study.panels(2, 2)
    biomass = result.to_frame().set_index("population")["biomass"]
    web_structure(pond, biomass.to_dict()).plot(left)
    result.plot(right)
    study.figure(
        "budget",
        figure,
        "The default web, with areas as biomass, and how energy leaves each species.",
    )
    study.table("budget", result.to_frame(), "Flows per unit of time, from the compiled engine.")
    routes = packet_routes(
        study.simulate(pond, until=study.choose(40, 10), engine="agents").replay(0)
    )
    study.table("routes", routes.routes.head(8), "The commonest routes of Mesa agents, at size 50.")
    study.table(
        "residence",
        routes.to_frame(),
        "The same packets by species. The first three columns count them.",
    )

    def balances(size: int) -> Finding:
        ledger = budgets[size].ledger
        errors = ledger["produced"] - ledger.drop(columns="produced").sum(axis=1)
        return Finding(
            not errors.any(),
            f"{errors.abs().sum()} of {ledger['produced'].sum():,} packets unaccounted for",
        )

    study.claim(
        "Biomass changes by production less losses.",
        individuals=balances(MANY),
        few_individuals=balances(FEW),
    )


def pair(intake: str, K: float) -> Model:
    return web(
        [
            Producer("prey", r=1, K=K, theta=0.5),
            Consumer("predator", nu=0.25),
            Link("prey", "predator", intake, **INTAKES[intake]),
        ]
    )


def intake(study: Study) -> None:
    study.section(
        "Linear, saturating and switching intake",
        "One predator eats one prey, with three forms of intake that agree at the equilibrium.",
    )
    rows = []
    for form in INTAKES:
        for K in study.choose((2, 3, 4, 5, 6, 8, 10), (3, 8)):
            model = pair(form, K)
            [inner] = [point for point in stability(model).equilibria if point.densities.all()]
            for size, replicates in ((FEW, study.choose(1000, 200)), (MANY, study.choose(100, 20))):
                risk = study.run(
                    simulated_extinction,
                    model,
                    any_of=model.populations,
                    size=size,
                    replicates=replicates,
                )
                rows.append(
                    (form, K, inner.eigenvalues[0].real, size, risk.probability, *risk.interval)
                )
    table = pd.DataFrame(rows, columns=["intake", "K", "growth", "size", "risk", "low", "high"])
    figure, axes = study.panels(3, 3)
    for index, (form, marker) in enumerate(zip(INTAKES, "os^", strict=True)):
        for ax, size in zip(axes[1:], (MANY, FEW), strict=True):
            curve = table[(table["intake"] == form) & (table["size"] == size)]
            ax.plot(curve["K"], curve["risk"], marker=marker, ms=4, color=f"C{index}")
            ax.fill_between(
                curve["K"], curve["low"], curve["high"], color=f"C{index}", alpha=0.2, lw=0
            )
            ax.set(
                title=f"Size {size}",
                xlabel="carrying capacity, K",
                ylabel="risk of losing either by t=100",
                ylim=(-0.03, 1.03),
            )
        axes[0].plot(
            curve["K"],
            curve["growth"],
            marker=marker,
            ms=4,
            label=form.replace("holling", "saturating (Holling)"),
        )
    axes[0].axhline(0, color="black", linewidth=0.8)
    axes[0].set(
        title="Equations", xlabel="carrying capacity, K", ylabel="growth rate of a disturbance"
    )
    study.figure(
        "intake", figure, "Stability and extinction, with 95% intervals.", legend_columns=3
    )
    study.table("intake", table)
    rich = table[table["K"] == 8].set_index(["size", "intake"])

    def safer(size: int) -> Finding:
        ours, theirs = rich.loc[size, "switching"], rich.loc[size, "holling"]
        return Finding(
            bool(ours["high"] < theirs["low"]),
            f"risk {ours['risk']:.2f} against {theirs['risk']:.2f}",
        )

    growth = rich.loc[FEW, "growth"]
    study.claim(
        "Switching intake stabilises, where saturating intake does not (K=8).",
        equations=Finding(
            bool(growth["switching"] < 0 < growth["holling"]),
            f"disturbances grow at {growth['switching']:.3f} against {growth['holling']:.3f}",
        ),
        individuals=safer(MANY),
        few_individuals=safer(FEW),
    )


def neutral_pair(study: Study) -> None:
    study.section(
        "The Lotka-Volterra pair",
        """Without any self-limitation, the equations keep to whichever closed orbit they start on.
        Individuals wander from orbit to orbit until one touches an axis.""",
    )
    model = web(
        [
            Producer("prey", "constant", mu=1, initial=1.3),
            Consumer("predator", nu=1),
            Link("prey", "predator", k0=1),
        ]
    )
    sizes = study.choose([FEW, 30, 100, MANY], [FEW, 100, MANY])
    risks = {
        size: study.run(
            simulated_extinction,
            model,
            any_of=model.populations,
            size=size,
            until=20 * size,
            replicates=study.choose(256, 16),
        )
        for size in sizes
    }
    typical = int(np.argsort(risks[100].times)[len(risks[100].times) // 4])
    end = float(risks[100].times[typical])
    community = as_agents(
        model,
        size=100,
        until=end,
        every=0.05,
        seed=risks[100].seed,
        replicate=typical,
        histories=False,
    )
    community.run_model()
    path, orbit = community.datacollector.get_model_vars_dataframe(), solve(model, until=50)
    figure, (left, right) = study.panels(2, 2)
    left.plot(
        path["prey"] / 100,
        path["predator"] / 100,
        color="C1",
        linewidth=0.6,
        label="Mesa agents, size 100",
    )
    left.plot(orbit["prey"], orbit["predator"], "k--", linewidth=1, label="equations")
    left.set(
        xlabel="prey",
        ylabel="predator",
        xlim=(0, None),
        ylim=(0, None),
        title=f"One run, lost at t={end:.0f}",
    )
    left.legend()
    medians = np.array([risk.median_time for risk in risks.values()])
    errors = np.abs(np.transpose([risk.median_interval for risk in risks.values()]) - medians)
    right.errorbar(sizes, medians, errors, fmt="o-", color="C1")
    right.set(
        xscale="log",
        yscale="log",
        xlabel="size",
        ylabel="median time (95% interval)",
        title="Time to the first loss",
    )
    study.figure(
        "neutral_pair", figure, "A larger system lasts longer only in proportion to its size."
    )
    conserved = (orbit.densities - np.log(orbit.densities)).sum(axis=1)
    [centre] = [point for point in stability(model).equilibria if point.densities.all()]
    many, few = (
        Finding(
            risks[n].probability > 0.95,
            f"{risks[n].probability:.0%} lose a species; median time {risks[n].median_time:.3g}",
        )
        for n in (MANY, FEW)
    )
    study.claim(
        "The Lotka-Volterra pair has a conserved quantity, so nothing restores it once disturbed.",
        equations=Finding(
            bool(np.ptp(conserved) < 1e-6) and centre.kind == "neutral",
            f"it varies by {np.ptp(conserved):.0e}; the equilibrium is {centre.kind}",
        ),
        individuals=many,
        few_individuals=few,
    )


def run(study: Study) -> None:
    for part in (diversity, budget, intake, neutral_pair):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
