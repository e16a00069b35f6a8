"""Resting eggs and the paradox of enrichment.

Enriching a plankton community makes it cycle, and deep cycles invite extinction. The paper argues
from three equations that grazers which lay resting eggs when food is scarce damp those cycles. This
study redraws its figures, and asks whether the same holds for whole individuals.

Size is the number of individuals per unit of density. "Many individuals" means size 200 and "few"
means size 20; every population starts at a density of 1. Where a claim sets steady cases against
cycling ones, a replicate that dies out counts with the cycling.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from abm import Declaration, Ensemble, Model
from abm.models import dormancy, rosenzweig_macarthur
from analysis import bifurcations, compare, convergence, extinction_risk, lags
from scenarios import Finding, Study, run_as_script

PAPER = "Predator dormancy and the paradox of enrichment"
MANY, FEW, UNTIL = 200, 20, 100
# Over the second half of a run, a cycling population varies by more than this share of its mean.
CYCLING = 0.5


@dataclass
class Case:
    """One parameter set: in the paper, in the equations, and among many and few individuals."""

    label: str
    expected: str  # what the paper says: "steady" or "cycling"
    regime: str  # what the equations do
    peaks: dict[str, float]  # the highest densities on their cycle
    runs: dict[int, Ensemble]  # by size


def examine(study: Study, label: str, model: Model, expected: str) -> Case:
    replicates = study.choose(192, 12)
    runs = {}
    for size in (MANY, FEW):
        runs[size] = study.simulate(
            model, size=size, until=UNTIL, every=0.25, replicates=replicates
        )
    # Where the paper's start leads, followed until it repeats itself or comes to rest.
    cycle = lags(model, "phytoplankton", "zooplankton").cycle
    if cycle is None:
        return Case(label, expected, regime="steady", peaks={}, runs=runs)
    return Case(label, expected, regime="cycling", peaks=dict(cycle.highest), runs=runs)


def grazers(model: Declaration) -> list[str]:
    return [name for name in model.populations if name != "phytoplankton"]


def fates(runs: Ensemble) -> dict[str, float]:
    """The shares of replicates that end steady, cycling, or without grazers."""
    final_grazers = np.sum([runs[name][:, -1] for name in grazers(runs.model)], axis=0)
    extinct = final_grazers == 0
    late = runs["zooplankton"][:, runs.times >= UNTIL / 2]
    cycling = ~extinct & (late.std(axis=1) > CYCLING * late.mean(axis=1))
    steady = ~extinct & ~cycling
    return {"steady": steady.mean(), "cycling": cycling.mean(), "extinct": extinct.mean()}


def regimes_among(size: int, cases: list[Case]) -> Finding:
    """Whether most replicates end as the paper says, in every case."""
    contrasts_with_steady = any(case.expected == "steady" for case in cases)
    agreeing, notes = [], []
    for case in cases:
        shares = fates(case.runs[size])
        share = shares[case.expected]
        notes.append(f"{case.label}: {share:.0%} {case.expected}, {shares['extinct']:.0%} extinct")
        if contrasts_with_steady and case.expected == "cycling":
            share += shares["extinct"]  # a cycle that ends in extinction is not steady either
        agreeing.append(share)
    return Finding(min(agreeing) > 0.5, "; ".join(notes))


def claim_regimes(study: Study, text: str, cases: list[Case]) -> None:
    holds = all(case.regime == case.expected for case in cases)
    evidence = "; ".join(f"{case.label}: {case.regime}" for case in cases)
    study.claim(
        text,
        equations=Finding(holds, evidence),
        individuals=regimes_among(MANY, cases),
        few_individuals=regimes_among(FEW, cases),
    )


def draw(
    study: Study,
    name: str,
    cases: list[Case],
    populations: list[str],
    caption: str,
    columns: int = 2,
) -> None:
    """A panel for each population and case, with the ensemble over the equations."""
    comparisons = {case.label: compare(case.runs[MANY], explain=False) for case in cases}
    figure, axes = study.panels(len(populations) * len(cases), columns, sharex=True)
    for index, (population, label) in enumerate(product(populations, comparisons)):
        ax = comparisons[label].plot(axes[index], populations=[population])
        ax.set(title=f"({'abcdef'[index]}) {label}", xlabel="", ylabel=f"density of {population}")
    for ax in axes[-columns:]:
        ax.set_xlabel("time")
    study.figure(name, figure, f"{caption} Individuals at size {MANY}.", legend_columns=5)
    frames = [result.to_frame().assign(case=label) for label, result in comparisons.items()]
    study.table(name, pd.concat(frames))


def ordinary_share(food: np.ndarray, threshold: float, width: float) -> np.ndarray:
    """The paper's equation 3: the chance that an egg is an ordinary one."""
    return (np.tanh((food - threshold) / width) + 1) / 2


def the_switch(study: Study) -> None:
    study.section(
        "The switch between two kinds of egg",
        """A mother lays an ordinary egg with probability μ, which rises with the food P, and
        otherwise a resting egg. The points count what Mesa agents really laid.""",
    )
    size = study.choose(MANY, 50)
    runs = study.simulate(dormancy(K=20), size=size, until=30, every=0.01, engine="agents")
    eggs = runs.replay(0).life_histories().query("birth_cause in ['birth', 'laying']")
    food = np.interp(eggs["birth_time"], runs.times, runs["phytoplankton"][0] / size)
    food_class = np.round(food * 2) / 2  # to the nearest half
    is_ordinary = eggs["birth_cause"] == "birth"
    laid = is_ordinary.groupby(food_class).agg(share="mean", eggs="size")
    laid = laid[(laid["eggs"] >= 30) & (laid.index <= 10)]
    figure, [ax] = study.panels(1)
    grid = np.linspace(0, 10, 200)
    ax.plot(grid, ordinary_share(grid, threshold=5, width=1), "k--", lw=1, label="equation 3")
    ax.plot(laid.index, laid["share"], "o", color="C1", label="Mesa agents")
    ax.set(xlabel="phytoplankton density, P", ylabel="share of ordinary eggs, μ")
    ax.legend()
    study.figure("figure1_switch", figure, "The paper's figure 1, with P̂ = 5 and σ = 1.")


def without_dormancy(study: Study) -> list[Case]:
    study.section(
        "Enrichment without and with resting eggs",
        "Raising the carrying capacity K from 10 to 20 enriches the water.",
    )
    poor = examine(study, "no eggs, K=10", rosenzweig_macarthur(K=10), expected="cycling")
    rich = examine(study, "no eggs, K=20", rosenzweig_macarthur(K=20), expected="cycling")
    caption = "The paper's figure 2: without dormancy."
    draw(study, "figure2_no_dormancy", [poor, rich], ["phytoplankton", "zooplankton"], caption)
    for case in (poor, rich):
        study.say(f"With {case.label}: {compare(case.runs[MANY]).explanation}")
    claim_regimes(study, "Without dormancy, the community cycles at K=10.", [poor])
    claim_regimes(study, "Without dormancy, it cycles at K=20.", [rich])
    holds = (
        peaks_below(poor, {"phytoplankton": 8, "zooplankton": 10})
        and peaks_below(rich, {"phytoplankton": 20, "zooplankton": 25})
        and peaks_below(poor, rich.peaks)
    )
    study.claim(
        "Without dormancy, the cycles grow with K: P < 8 and Z1 < 10, then P < 20 and Z1 < 25.",
        equations=Finding(holds, f"peaks of {peaks_in_words(poor)}, then {peaks_in_words(rich)}"),
    )
    return [poor, rich]


def peaks_below(case: Case, limits: dict[str, float]) -> bool:
    return all(case.peaks[name] < limits[name] for name in limits)


def peaks_in_words(case: Case) -> str:
    return f"{case.peaks['phytoplankton']:.2f} and {case.peaks['zooplankton']:.2f}"


def with_dormancy(study: Study, rich_without_eggs: Case) -> list[Case]:
    poor = examine(study, "eggs, K=10", dormancy(K=10), expected="steady")
    rich = examine(study, "eggs, K=20", dormancy(K=20), expected="cycling")
    caption = "The paper's figure 3: with dormancy."
    draw(study, "figure3_dormancy", [poor, rich], ["phytoplankton", "zooplankton", "eggs"], caption)
    for case in (poor, rich):
        study.say(f"With {case.label}: {compare(case.runs[MANY]).explanation}")
    claim_regimes(study, "With dormancy, the community is steady at K=10.", [poor])
    claim_regimes(study, "With dormancy, it cycles at K=20.", [rich])
    onset = bifurcations(dormancy(), "K", 15, 20).bifurcations[0]
    evidence = f"a {onset.kind.replace('-', ' ')} at K={onset.value:.4f}"
    finding = Finding(round(onset.value, 2) == 17.86, evidence)
    study.claim("With dormancy, cycles appear at K ≈ 17.86.", equations=finding)
    evidence = f"peaks of {peaks_in_words(rich)}, against {peaks_in_words(rich_without_eggs)}"
    finding = Finding(peaks_below(rich, rich_without_eggs.peaks), evidence)
    study.claim("At K=20, dormancy makes the cycle smaller.", equations=finding)
    return [poor, rich]


def higher_thresholds(study: Study, usual: list[Case]) -> list[Case]:
    study.section(
        "The threshold and the width of the switch",
        """With a higher threshold P̂, mothers turn to resting eggs sooner. With a larger σ, they
        turn more gradually.""",
    )
    cases = [
        examine(study, "P̂=10, K=20", dormancy(P_hat=10, K=20), expected="steady"),
        examine(study, "P̂=10, K=30", dormancy(P_hat=10, K=30), expected="cycling"),
        examine(study, "P̂=20, K=40", dormancy(P_hat=20, K=40), expected="steady"),
        examine(study, "P̂=20, K=50", dormancy(P_hat=20, K=50), expected="cycling"),
    ]
    caption = "The paper's figure 4: P̂ is 5, 10 and 20 by row."
    draw(study, "figure4_threshold", usual + cases, ["zooplankton"], caption)
    steady = [case for case in cases if case.expected == "steady"]
    cycling = [case for case in cases if case.expected == "cycling"]
    claim_regimes(study, "A higher threshold P̂ delays the cycles to a higher K.", steady + cycling)
    return cases


def wider_switches(study: Study) -> list[Case]:
    cases = [
        examine(study, "σ=1", dormancy(P_hat=10, K=20, sigma=1), expected="steady"),
        examine(study, "σ=10", dormancy(P_hat=10, K=20, sigma=10), expected="steady"),
        examine(study, "σ=100", dormancy(P_hat=10, K=20, sigma=100), expected="cycling"),
    ]
    caption = "The paper's figure 5: P̂=10 and K=20."
    draw(study, "figure5_width", cases, ["zooplankton"], caption, columns=1)
    figure, [ax] = study.panels(1)
    food = np.linspace(0, 20, 200)
    for sigma, style in ((1, "-"), (10, "--"), (100, ":")):
        ax.plot(food, ordinary_share(food, threshold=10, width=sigma), style, label=f"σ={sigma}")
    ax.set(xlabel="phytoplankton density, P", ylabel="share of ordinary eggs, μ")
    ax.legend()
    study.figure("figure5_switches", figure, "The three switches of figure 5.")
    claim_regimes(study, "At P̂=10 and K=20, a sharper switch stabilises.", cases)
    return cases


def table_of_fates(study: Study, cases: list[Case]) -> None:
    rows = []
    for case in cases:
        row: dict[str, str | float] = {"case": case.label, "equations": case.regime}
        for size in (MANY, FEW):
            for fate, share in fates(case.runs[size]).items():
                row[f"{fate} at size {size}"] = round(float(share), 3)
        rows.append(row)
    caption = f"""How replicates end, as shares. One counts as cycling if, after t={UNTIL // 2}, the
        standard deviation of its adult grazers is over {CYCLING:.0%} of their mean."""
    study.table("fates", pd.DataFrame(rows), caption)


def extinction_risks(study: Study) -> pd.DataFrame:
    study.section(
        "Extinction",
        """The equations never reach zero, but individuals do. The grazers are extinct only when
        both adults and eggs are gone.""",
    )
    rows = []
    for size, replicates in ((FEW, study.choose(1000, 100)), (MANY, study.choose(96, 16))):
        for model in (rosenzweig_macarthur, dormancy):
            for K in study.choose((5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 24), (7, 10, 14, 20)):
                runs = study.simulate(model(K=K), size=size, every=UNTIL, replicates=replicates)
                risk = extinction_risk(runs, of=grazers(runs.model))
                low, high = risk.interval
                rows.append([size, "eggs" in runs.populations, K, risk.probability, low, high])
    return pd.DataFrame(rows, columns=["size", "eggs", "K", "risk", "low", "high"])


def draw_risks(study: Study, risks: pd.DataFrame) -> None:
    figure, axes = study.panels(2, 2, sharey=True)
    for ax, size in zip(axes, (FEW, MANY), strict=True):
        for eggs, label, style, colour in (
            (False, "no dormancy", "s--", "C2"),
            (True, "resting eggs", "o-", "C1"),
        ):
            curve = risks[(risks["size"] == size) & (risks["eggs"] == eggs)]
            ax.plot(curve["K"], curve["risk"], style, color=colour, ms=4, label=label)
            ax.fill_between(curve["K"], curve["low"], curve["high"], color=colour, alpha=0.2, lw=0)
        ax.set(title=f"size {size}", xlabel="carrying capacity, K")
    axes[0].set(ylabel=f"risk that the grazers\nare extinct by t={UNTIL}", ylim=(-0.02, 1.02))
    caption = "Extinction risk against enrichment, with 95% intervals."
    study.figure("extinction_risk", figure, caption, legend_columns=2)
    study.table("extinction_risk", risks)


def lower_risk(first: pd.Series, second: pd.Series) -> Finding:
    evidence = f"risk {first['risk']:.3f} against {second['risk']:.3f}"
    return Finding(first["high"] < second["low"], evidence)


def claim_risks(study: Study, risks: pd.DataFrame) -> None:
    eggs = risks[risks["eggs"]].set_index(["size", "K"])
    no_eggs = risks[~risks["eggs"]].set_index(["size", "K"])
    excess_risk = eggs.loc[FEW, "low"] - no_eggs.loc[FEW, "high"]  # the least it can be, by K
    harmful_Ks = [K for K, excess in excess_risk.items() if excess > 0]
    if harmful_Ks:
        study.say(
            f"""Dormancy has a price. At size {FEW} and K up to {max(harmful_Ks)}, it
            raises the risk: food seldom passes the threshold, so mothers lay mostly resting eggs,
            and few hatch."""
        )
    study.claim(
        "Without dormancy, extinction is less likely at K=7 than at K=20.",
        individuals=lower_risk(no_eggs.loc[MANY, 7], no_eggs.loc[MANY, 20]),
        few_individuals=lower_risk(no_eggs.loc[FEW, 7], no_eggs.loc[FEW, 20]),
    )
    study.claim(
        "At K=14, resting eggs lower the risk of extinction.",
        individuals=lower_risk(eggs.loc[MANY, 14], no_eggs.loc[MANY, 14]),
        few_individuals=lower_risk(eggs.loc[FEW, 14], no_eggs.loc[FEW, 14]),
    )


def one_extinction(study: Study) -> None:
    runs = study.simulate(dormancy(K=15), size=FEW, replicates=200)
    risk = extinction_risk(runs, of=grazers(runs.model))
    replicate = int(max(risk.extinct, key=lambda number: risk.times[number]))
    community = runs.replay(replicate)
    lives = community.life_histories()
    study.section(
        "One extinction, agent by agent",
        f"""At K=15 and size {FEW}, the grazers died out in {len(risk.extinct)} of {len(runs)}
        compiled replicates. Replicate {replicate} was the last to lose them, at
        t={risk.times[replicate]:.2f}. Replayed as Mesa agents it gives the same counts, and the
        lives of {len(lives):,} individuals.""",
    )
    figure, [ax] = study.panels(1)
    community.datacollector.get_model_vars_dataframe().plot(x="time", ax=ax, xlim=(0, UNTIL))
    ax.set(ylabel="individuals", ylim=(0, None))
    caption = f"Replicate {replicate}, from Mesa's DataCollector."
    study.figure("replay", figure, caption, legend_columns=3)
    last = lives.query("population != 'phytoplankton'").nlargest(5, "death_time").iloc[::-1]
    last = last.rename(columns={"change_time": "hatching_time"})
    origin = ["individual", "parent", "born_as", "birth_time"]
    fate = ["hatching_time", "death_time", "death_cause"]
    study.table("last_grazers", last[origin + fate], "The last five grazers.")
    study.table("life_histories", lives)


def large_systems(study: Study) -> None:
    sizes = study.choose([100, 400, 1600, 6400], [100, 400, 1600])
    result = study.run(convergence, dormancy(), sizes, until=30, replicates=study.choose(128, 24))
    low, high = result.slope_interval
    study.section(
        "The equations as the limit of many individuals",
        f"""At K=10, the distance of a single run from the equations falls as size to the power
        {result.slope:.2f} (95% interval {low:.2f} to {high:.2f}). Theory gives -1/2.""",
    )
    study.figure("convergence", result.plot(), "The error of single runs up to t=30.")
    study.table("convergence", result.to_frame())


def run(study: Study) -> None:
    the_switch(study)
    poor, rich = without_dormancy(study)
    eggs = with_dormancy(study, rich_without_eggs=rich)
    thresholds = higher_thresholds(study, usual=eggs)
    widths = wider_switches(study)
    table_of_fates(study, [poor, rich, *eggs, *thresholds, *widths])
    risks = extinction_risks(study)
    draw_risks(study, risks)
    claim_risks(study, risks)
    one_extinction(study)
    large_systems(study)


if __name__ == "__main__":
    run_as_script(run)
