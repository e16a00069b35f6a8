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
    EnergyBudget,
    ExtinctionRisk,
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
# Each web's links from prey to consumer, and the shares that the paper's table 1 prints.
TABLE_1 = {
    "three producers": ([], "1/3 1/3 1/3"),
    "a consumer of one": ([("A", "C")], "2/5 2/5 1/5"),
    "a consumer of both": ([("A", "C"), ("B", "C")], "4/9 4/9 1/9"),
    "two consumers": ([("A", "B"), ("A", "C")], "1/2 1/4 1/4"),
    "a chain": ([("A", "B"), ("B", "C")], "6/11 3/11 2/11"),
    "an omnivore": ([("A", "B"), ("B", "C"), ("A", "C")], "4/7 2/7 1/7"),
}
# All three take in 0.5 at a prey biomass of 1, which is therefore the equilibrium of each.
INTAKES = {
    "linear": Link("prey", "predator", "linear", k0=0.5),
    "holling": Link("prey", "predator", "holling", k0=1.5, c=2),
    "switching": Link("prey", "predator", "switching", k0=2.5, c=2),
}
LOTKA_VOLTERRA = web(
    [
        Producer("prey", "constant", mu=1, initial=1.3),
        Consumer("predator", nu=1),
        Link("prey", "predator", k0=1),
    ]
)


def diversity(study: Study) -> None:
    study.section(
        "The shares that make a web most diverse",
        """A species' food web index counts the links and producers that its energy comes through.
        Diversity D is largest when each species' share is inversely as its index.""",
    )
    figure, axes = study.panels(6, 3)
    rows = []
    for ax, name in zip(axes, TABLE_1, strict=True):
        links, printed = TABLE_1[name]
        best = web_structure(links, species="ABC").best_shares
        structure = web_structure(links, best, species="ABC")
        structure.plot(ax).set(title=name, ylim=(0.4, 3.4), yticks=[1, 2, 3])
        indices = " ".join(str(index) for index in structure.indices.values())
        shares = " ".join(str(Fraction(share).limit_denominator(1000)) for share in best.values())
        rows.append([name, indices, shares, printed, structure.diversity])
    table = pd.DataFrame(
        rows, columns=["web", "indices", "best_shares", "in_the_paper", "diversity"]
    )
    caption = "The six webs of three species. Areas show the shares that maximise D."
    study.figure("six_webs", figure, caption)
    study.table("table1", table, "The paper's table 1, for species A, B and C.")
    agree = (table["best_shares"] == table["in_the_paper"]).sum()
    finding = Finding(agree == len(table), f"{agree} of {len(table)} rows agree")
    study.claim("Table 1: the most diverse webs are pyramids of numbers.", equations=finding)


def pond_budget(study: Study, size: int) -> EnergyBudget:
    runs = study.simulate(web(), size=size, until=60, replicates=study.choose(64, 4))
    return energy_budget(runs, start=20)


def balances(budget: EnergyBudget) -> Finding:
    produced = budget.ledger["produced"]
    accounted_for = budget.ledger.drop(columns="produced").sum(axis=1)
    missing = abs(produced - accounted_for).sum()
    return Finding(missing == 0, f"{missing} of {produced.sum():,} packets unaccounted for")


def energy(study: Study) -> None:
    budget = pond_budget(study, MANY)
    study.claim(
        "Biomass changes by production less losses.",
        individuals=balances(budget),
        few_individuals=balances(pond_budget(study, FEW)),
    )
    study.section(
        "The energy budget of a pond",
        f"""From t=20 to 60 at size {MANY}, production is {budget.production:.3g} and losses are
        {budget.losses:.3g}. They keep up a biomass of {budget.biomass:.3g}: a turnover rate of
        {budget.turnover:.3f}, or an efficiency of {budget.efficiency:.2f}.""",
    )
    figure, (left, right) = study.panels(2, 2)
    biomass = budget.to_frame().set_index("population")["biomass"]
    web_structure(web(), biomass.to_dict()).plot(left)
    budget.plot(right)
    caption = "The default web, with areas as biomass, and how energy leaves each species."
    study.figure("budget", figure, caption)
    study.table("budget", budget.to_frame(), "Flows per unit of time, from the compiled engine.")


def routes_of_packets(study: Study) -> None:
    runs = study.simulate(web(), until=study.choose(40, 10), engine="agents")
    found = packet_routes(runs.replay(0))
    study.table("routes", found.routes.head(8), "The commonest routes of Mesa agents, at size 50.")
    caption = "The same packets by species. The first three columns count them."
    study.table("residence", found.to_frame(), caption)


def loss_of_either(
    study: Study, model: Model, size: int, replicates: int, until: float
) -> ExtinctionRisk:
    either = model.populations
    return study.run(
        simulated_extinction, model, any_of=either, size=size, until=until, replicates=replicates
    )


def compare_intakes(study: Study) -> pd.DataFrame:
    study.section(
        "Linear, saturating and switching intake",
        "One predator eats one prey, with three forms of intake that agree at the equilibrium.",
    )
    rows = []
    for intake, link in INTAKES.items():
        for K in study.choose((2, 3, 4, 5, 6, 8, 10), (3, 8)):
            model = web(
                [Producer("prey", r=1, K=K, theta=0.5), Consumer("predator", nu=0.25), link]
            )
            [point] = [point for point in stability(model).equilibria if point.densities.all()]
            growth = point.eigenvalues[0].real  # of a small disturbance
            for size, replicates in ((FEW, study.choose(1000, 200)), (MANY, study.choose(100, 20))):
                risk = loss_of_either(study, model, size, replicates, until=100)
                low, high = risk.interval
                rows.append([intake, K, growth, size, risk.probability, low, high])
    return pd.DataFrame(rows, columns=["intake", "K", "growth", "size", "risk", "low", "high"])


def draw_intakes(study: Study, table: pd.DataFrame) -> None:
    figure, (left, middle, right) = study.panels(3, 3)
    for intake, label, style, colour in (
        ("linear", "linear", "o-", "C0"),
        ("holling", "saturating (Holling)", "s-", "C1"),
        ("switching", "switching", "^-", "C2"),
    ):
        for ax, size in ((middle, MANY), (right, FEW)):
            curve = table[(table["intake"] == intake) & (table["size"] == size)]
            ax.plot(curve["K"], curve["risk"], style, ms=4, color=colour)
            ax.fill_between(curve["K"], curve["low"], curve["high"], color=colour, alpha=0.2, lw=0)
            ax.set(title=f"Size {size}", xlabel="carrying capacity, K")
            ax.set(ylabel="risk of losing either by t=100", ylim=(-0.03, 1.03))
        left.plot(curve["K"], curve["growth"], style, ms=4, color=colour, label=label)
    left.axhline(0, color="black", linewidth=0.8)
    left.set(
        title="Equations", xlabel="carrying capacity, K", ylabel="growth rate of a disturbance"
    )
    caption = "Stability and extinction, with 95% intervals."
    study.figure("intake", figure, caption, legend_columns=3)
    study.table("intake", table)


def lower_risk(first: pd.Series, second: pd.Series) -> Finding:
    evidence = f"risk {first['risk']:.2f} against {second['risk']:.2f}"
    return Finding(first["high"] < second["low"], evidence)


def claim_switching_stabilises(study: Study, table: pd.DataFrame) -> None:
    rich = table[table["K"] == 8].set_index(["size", "intake"])
    growth = rich.loc[FEW, "growth"]  # from the equations, so the same at either size
    evidence = f"disturbances grow at {growth['switching']:.3f} against {growth['holling']:.3f}"
    study.claim(
        "Switching intake stabilises, where saturating intake does not (K=8).",
        equations=Finding(growth["switching"] < 0 < growth["holling"], evidence),
        individuals=lower_risk(rich.loc[MANY, "switching"], rich.loc[MANY, "holling"]),
        few_individuals=lower_risk(rich.loc[FEW, "switching"], rich.loc[FEW, "holling"]),
    )


def neutral_pair(study: Study) -> dict[int, ExtinctionRisk]:
    study.section(
        "The Lotka-Volterra pair",
        """Without any self-limitation, the equations keep to whichever closed orbit they start on.
        Individuals wander from orbit to orbit until one touches an axis.""",
    )
    replicates = study.choose(256, 16)
    risks = {}
    for size in study.choose([FEW, 30, 100, MANY], [FEW, 100, MANY]):
        risks[size] = loss_of_either(study, LOTKA_VOLTERRA, size, replicates, until=20 * size)
    return risks


def early_loss(risk: ExtinctionRisk) -> tuple[pd.DataFrame, float]:
    """The counts and end of the replicate that outlasted a quarter of the rest, as Mesa agents."""
    replicate = int(np.argsort(risk.times)[len(risk.times) // 4])
    end = float(risk.times[replicate])
    community = as_agents(
        LOTKA_VOLTERRA,
        size=risk.size,
        until=end,
        every=0.05,
        seed=risk.seed,
        replicate=replicate,
        histories=False,
    )
    community.run_model()
    return community.datacollector.get_model_vars_dataframe(), end


def draw_neutral_pair(study: Study, risks: dict[int, ExtinctionRisk]) -> None:
    size = 100
    counts, end = early_loss(risks[size])
    orbit = solve(LOTKA_VOLTERRA, until=50)
    figure, (left, right) = study.panels(2, 2)
    label = f"Mesa agents, size {size}"
    left.plot(counts["prey"] / size, counts["predator"] / size, color="C1", lw=0.6, label=label)
    left.plot(orbit["prey"], orbit["predator"], "k--", linewidth=1, label="equations")
    left.set_title(f"One run, lost at t={end:.0f}")
    left.set(xlabel="prey", ylabel="predator", xlim=(0, None), ylim=(0, None))
    left.legend()

    medians = np.array([risk.median_time for risk in risks.values()])
    low, high = np.transpose([risk.median_interval for risk in risks.values()])
    right.errorbar(list(risks), medians, [medians - low, high - medians], fmt="o-", color="C1")
    right.set_title("Time to the first loss")
    right.set(xscale="log", yscale="log", xlabel="size", ylabel="median time (95% interval)")
    caption = "A larger system lasts longer only in proportion to its size."
    study.figure("neutral_pair", figure, caption)


def nearly_all_lost(risk: ExtinctionRisk) -> Finding:
    evidence = f"{risk.probability:.0%} lose a species; median time {risk.median_time:.3g}"
    return Finding(risk.probability > 0.95, evidence)


def claim_nothing_restores(study: Study, risks: dict[int, ExtinctionRisk]) -> None:
    orbit = solve(LOTKA_VOLTERRA, until=50).densities
    conserved = (orbit - np.log(orbit)).sum(axis=1)
    variation = conserved.max() - conserved.min()
    [centre] = [point for point in stability(LOTKA_VOLTERRA).equilibria if point.densities.all()]
    evidence = f"it varies by {variation:.0e}; the equilibrium is {centre.kind}"
    study.claim(
        "The Lotka-Volterra pair has a conserved quantity, so nothing restores it once disturbed.",
        equations=Finding(variation < 1e-6 and centre.kind == "neutral", evidence),
        individuals=nearly_all_lost(risks[MANY]),
        few_individuals=nearly_all_lost(risks[FEW]),
    )


def run(study: Study) -> None:
    diversity(study)
    energy(study)
    routes_of_packets(study)

    intakes = compare_intakes(study)
    draw_intakes(study, intakes)
    claim_switching_stabilises(study, intakes)

    risks = neutral_pair(study)
    draw_neutral_pair(study, risks)
    claim_nothing_restores(study, risks)


if __name__ == "__main__":
    run_as_script(run)
