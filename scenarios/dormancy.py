"""Resting eggs and the paradox of enrichment.

Enriching a plankton community makes it cycle, and deep cycles invite extinction. The paper argues
from three equations that grazers which lay resting eggs when food is scarce damp those cycles. This
study redraws its figures, and asks whether the same holds for whole individuals.

Size is the number of individuals per unit of density. "Many individuals" means size 200 and "few"
means size 20; every population starts at a density of 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm import Declaration, Ensemble, Model
from abm.models import dormancy, rosenzweig_macarthur
from analysis import Comparison, bifurcations, compare, convergence, extinction_risk, lags
from scenarios import Finding, Study, run_as_script

PAPER = "Predator dormancy and the paradox of enrichment"
MANY, FEW, UNTIL = 200, 20, 100
# Over the second half of a run, a cycling population varies by more than this share of its mean.
CYCLING = 0.5


def grazers(model: Declaration) -> list[str]:
    return [name for name in model.populations if name != "phytoplankton"]


@dataclass(frozen=True)
class Case:
    """One parameter set: in the equations, and among many and few individuals."""

    label: str
    cycles: bool
    peaks: Mapping[str, float]
    runs: dict[int, Ensemble]
    comparison: Comparison

    def fates(self, size: int) -> dict[str, float]:
        """The shares of replicates that end steady, cycling, or without grazers."""
        runs = self.runs[size]
        extinct = np.sum([runs[name][:, -1] for name in grazers(runs.model)], axis=0) == 0
        late = runs["zooplankton"][:, runs.times >= UNTIL / 2]
        cycling = ~extinct & (late.std(axis=1) > CYCLING * late.mean(axis=1))
        shares = {"steady": ~extinct & ~cycling, "cycling": cycling, "extinct": extinct}
        return {fate: float(members.mean()) for fate, members in shares.items()}


def examine(study: Study, label: str, model: Model, explain: bool = False) -> Case:
    # Where the paper's start leads, followed until it repeats itself or comes to rest.
    cycle = lags(model, "phytoplankton", "zooplankton").cycle
    settings = {"until": UNTIL, "every": 0.25, "replicates": study.choose(192, 12)}
    runs = {size: study.simulate(model, size=size, **settings) for size in (MANY, FEW)}
    comparison = compare(runs[MANY], explain=explain)
    return Case(label, cycle is not None, cycle.highest if cycle else {}, runs, comparison)


def claim_regimes(study: Study, text: str, steady: list[Case], cycling: list[Case]) -> None:
    """Individuals bear a claim out if most replicates end as it says, in every case.

    Where it contrasts steady with cycling cases, cycles that end in extinction bear it out too.
    """
    expected = [(case, "steady") for case in steady] + [(case, "cycling") for case in cycling]

    def among(size: int) -> Finding:
        fates = [(case.label, case.fates(size), fate) for case, fate in expected]
        notes = [
            f"{label}: {f[fate]:.0%} {fate}, {f['extinct']:.0%} extinct" for label, f, fate in fates
        ]
        crashes = {"steady": 0, "cycling": bool(steady)}
        borne_out = (f[fate] + crashes[fate] * f["extinct"] > 0.5 for _, f, fate in fates)
        return Finding(all(borne_out), "; ".join(notes))

    found = [(case.label, "cycling" if case.cycles else "steady") for case, _ in expected]
    equations = Finding(
        [fate for _, fate in found] == [fate for _, fate in expected],
        "; ".join(f"{label}: {fate}" for label, fate in found),
    )
    study.claim(text, equations=equations, individuals=among(MANY), few_individuals=among(FEW))


def draw(
    study: Study, name: str, cells: list[tuple[Case, str]], columns: int, caption: str
) -> None:
    """A panel for each case and population, with the ensemble over the equations."""
    figure, axes = study.panels(len(cells), columns, sharex=True)
    for index, (ax, (case, population)) in enumerate(zip(axes, cells, strict=True)):
        case.comparison.plot(ax, populations=[population])
        ax.set(title=f"({'abcdef'[index]}) {case.label}", ylabel=f"density of {population}")
        ax.set_xlabel("time" if index >= len(cells) - columns else "")
    study.figure(name, figure, f"{caption} Individuals at size {MANY}.", legend_columns=5)
    cases = {case.label: case for case, _ in cells}
    frames = [case.comparison.to_frame().assign(case=label) for label, case in cases.items()]
    study.table(name, pd.concat(frames))


def the_switch(study: Study) -> None:
    study.section(
        "The switch between two kinds of egg",
        """A mother lays an ordinary egg with probability μ, which rises with the food P, and
        otherwise a resting egg. The points count what Mesa agents really laid.""",
    )
    runs = study.simulate(
        dormancy(K=20), size=study.choose(MANY, 50), until=30, every=0.01, engine="agents"
    )
    lives = runs.replay(0).life_histories().query("birth_cause in ['birth', 'laying']")
    food = np.interp(lives["birth_time"], runs.times, runs["phytoplankton"][0] / runs.size)
    laid = (lives["birth_cause"] == "birth").groupby(np.round(food * 2) / 2).agg(["mean", "size"])
    laid = laid[(laid["size"] >= 30) & (laid.index <= 10)]
    _, [ax] = study.panels(1)
    grid = np.linspace(0, 10, 200)
    ax.plot(grid, (np.tanh(grid - 5) + 1) / 2, "k--", linewidth=1, label="equation 3")
    ax.plot(laid.index, laid["mean"], "o", color="C1", label="Mesa agents")
    ax.set(xlabel="phytoplankton density, P", ylabel="share of ordinary eggs, μ")
    ax.legend()
    study.figure("figure1_switch", ax, "The paper's figure 1, with P̂ = 5 and σ = 1.")


def enrichment(study: Study) -> list[Case]:
    study.section(
        "Enrichment without and with resting eggs",
        "Raising the carrying capacity K from 10 to 20 enriches the water.",
    )
    plain = [
        examine(study, f"no eggs, K={K}", rosenzweig_macarthur(K=K), explain=True) for K in (10, 20)
    ]
    eggs = [examine(study, f"eggs, K={K}", dormancy(K=K), explain=True) for K in (10, 20)]
    for name, cases, caption in (
        ("figure2_no_dormancy", plain, "The paper's figure 2: without dormancy."),
        ("figure3_dormancy", eggs, "The paper's figure 3: with dormancy."),
    ):
        populations = cases[0].comparison.model.populations
        draw(study, name, [(case, p) for p in populations for case in cases], 2, caption)
        for case in cases:
            study.say(f"With {case.label}: {case.comparison.explanation}")
    claim_regimes(study, "Without dormancy, the community cycles at K=10.", [], plain[:1])
    claim_regimes(study, "Without dormancy, it cycles at K=20.", [], plain[1:])
    peaks = [(case.peaks["phytoplankton"], case.peaks["zooplankton"]) for case in [*plain, eggs[1]]]
    study.claim(
        "Without dormancy, the cycles grow with K: P < 8 and Z1 < 10, then P < 20 and Z1 < 25.",
        equations=Finding(
            bool(
                np.all(np.less(peaks[:2], [(8, 10), (20, 25)]))
                and np.all(np.less(peaks[0], peaks[1]))
            ),
            "peaks of {:.2f} and {:.2f}, then {:.2f} and {:.2f}".format(*peaks[0], *peaks[1]),
        ),
    )
    claim_regimes(study, "With dormancy, the community is steady at K=10.", eggs[:1], [])
    claim_regimes(study, "With dormancy, it cycles at K=20.", [], eggs[1:])
    onset = bifurcations(dormancy(), "K", 15, 20).bifurcations[0]
    found = Finding(
        round(onset.value, 2) == 17.86, f"a {onset.kind.replace('-', ' ')} at K={onset.value:.4f}"
    )
    study.claim("With dormancy, cycles appear at K ≈ 17.86.", equations=found)
    study.claim(
        "At K=20, dormancy makes the cycle smaller.",
        equations=Finding(
            bool(np.all(np.less(peaks[2], peaks[1]))),
            "peaks of {:.2f} and {:.2f}, against {:.2f} and {:.2f}".format(*peaks[2], *peaks[1]),
        ),
    )
    return plain + eggs


def the_shape_of_the_switch(study: Study, usual: list[Case]) -> list[Case]:
    study.section(
        "The threshold and the width of the switch",
        """With a higher threshold P̂, mothers turn to resting eggs sooner. With a larger σ, they
        turn more gradually.""",
    )
    higher = [
        examine(study, f"P̂={P_hat}, K={K}", dormancy(P_hat=P_hat, K=K))
        for P_hat, K in ((10, 20), (10, 30), (20, 40), (20, 50))
    ]
    cells = [(case, "zooplankton") for case in usual + higher]
    draw(study, "figure4_threshold", cells, 2, "The paper's figure 4: P̂ is 5, 10 and 20 by row.")
    text = "A higher threshold P̂ delays the cycles to a higher K."
    claim_regimes(study, text, higher[0::2], higher[1::2])

    widths = [examine(study, f"σ={s}", dormancy(P_hat=10, K=20, sigma=s)) for s in (1, 10, 100)]
    cells = [(case, "zooplankton") for case in widths]
    draw(study, "figure5_width", cells, 1, "The paper's figure 5: P̂=10 and K=20.")
    _, [ax] = study.panels(1)
    food = np.linspace(0, 20, 200)
    for sigma, style in ((1, "-"), (10, "--"), (100, ":")):
        ax.plot(food, (np.tanh((food - 10) / sigma) + 1) / 2, style, label=f"σ={sigma}")
    ax.set(xlabel="phytoplankton density, P", ylabel="share of ordinary eggs, μ")
    ax.legend()
    study.figure("figure5_switches", ax, "The three switches of figure 5.")
    claim_regimes(study, "At P̂=10 and K=20, a sharper switch stabilises.", widths[:2], widths[2:])
    return higher + widths


def extinction(study: Study) -> None:
    study.section(
        "Extinction",
        """The equations never reach zero, but individuals do. The grazers are extinct only when
        both adults and eggs are gone.""",
    )
    rows = []
    for size, replicates in ((FEW, study.choose(1000, 100)), (MANY, study.choose(96, 16))):
        for make in (rosenzweig_macarthur, dormancy):
            for K in study.choose((5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 24), (7, 10, 14, 20)):
                runs = study.simulate(make(K=K), size=size, every=UNTIL, replicates=replicates)
                risk = extinction_risk(runs, of=grazers(runs.model))
                rows.append((size, make is dormancy, K, risk.probability, *risk.interval))
    risks = pd.DataFrame(rows, columns=["size", "eggs", "K", "risk", "low", "high"])
    figure, axes = study.panels(2, 2, sharey=True)
    for (size, eggs), curve in risks.groupby(["size", "eggs"]):
        ax, style = axes[int(size == MANY)], ("o-C1" if eggs else "s--C2")
        ax.plot(
            curve["K"], curve["risk"], style, ms=4, label="resting eggs" if eggs else "no dormancy"
        )
        ax.fill_between(curve["K"], curve["low"], curve["high"], color=style[-2:], alpha=0.2, lw=0)
        ax.set(title=f"size {size}", xlabel="carrying capacity, K")
    axes[0].set(ylabel=f"risk that the grazers\nare extinct by t={UNTIL}", ylim=(-0.02, 1.02))
    caption = "Extinction risk against enrichment, with 95% intervals."
    study.figure("extinction_risk", figure, caption, legend_columns=2)
    study.table("extinction_risk", risks)
    small = risks[risks["size"] == FEW].set_index(["eggs", "K"])
    harmful = small.loc[True].index[small.loc[True, "low"] > small.loc[False, "high"]]
    if len(harmful):
        study.say(
            f"""Dormancy has a price. At size {FEW} and K up to {harmful.max()}, it raises the risk:
            food seldom passes the threshold, so mothers lay mostly resting eggs, and few hatch."""
        )

    def lower(first: tuple[int, bool, int], second: tuple[int, bool, int]) -> Finding:
        a, b = (risks.set_index(["size", "eggs", "K"]).loc[key] for key in (first, second))
        return Finding(bool(a["high"] < b["low"]), f"risk {a['risk']:.3f} against {b['risk']:.3f}")

    study.claim(
        "Without dormancy, extinction is less likely at K=7 than at K=20.",
        individuals=lower((MANY, False, 7), (MANY, False, 20)),
        few_individuals=lower((FEW, False, 7), (FEW, False, 20)),
    )
    study.claim(
        "At K=14, resting eggs lower the risk of extinction.",
        individuals=lower((MANY, True, 14), (MANY, False, 14)),
        few_individuals=lower((FEW, True, 14), (FEW, False, 14)),
    )


def one_extinction(study: Study) -> None:
    runs = study.simulate(dormancy(K=15), size=FEW, replicates=200)
    risk = extinction_risk(runs, of=grazers(runs.model))
    replicate = int(risk.extinct[np.argmax(risk.times[risk.extinct])])
    community = runs.replay(replicate)
    lives = community.life_histories()
    last = lives.query("population != 'phytoplankton'").nlargest(5, "death_time").iloc[::-1]
    study.section(
        "One extinction, agent by agent",
        f"""At K=15 and size {FEW}, the grazers died out in {len(risk.extinct)} of {len(runs)}
        compiled replicates. Replicate {replicate} was the last to lose them, at
        t={risk.times[replicate]:.2f}. Replayed as Mesa agents it gives the same counts, and the
        lives of {len(lives):,} individuals.""",
    )
    _, [ax] = study.panels(1)
    community.datacollector.get_model_vars_dataframe().plot(x="time", ax=ax, xlim=(0, UNTIL))
    ax.set(ylabel="individuals", ylim=(0, None))
    study.figure(
        "replay", ax, f"Replicate {replicate}, from Mesa's DataCollector.", legend_columns=3
    )
    columns = [
        "individual",
        "parent",
        "born_as",
        "birth_time",
        "change_time",
        "death_time",
        "death_cause",
    ]
    last = last[columns].rename(columns={"change_time": "hatching_time"})
    study.table("last_grazers", last, "The last five grazers.")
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
    cases = enrichment(study)
    cases += the_shape_of_the_switch(study, cases[2:])
    study.table(
        "fates",
        pd.DataFrame(
            {"case": case.label, "equations": "cycling" if case.cycles else "steady"}
            | {
                f"{fate} at size {n}": round(share, 3)
                for n in (MANY, FEW)
                for fate, share in case.fates(n).items()
            }
            for case in cases
        ),
        f"""How replicates end, as shares. One counts as cycling if, after t={UNTIL // 2}, the
        standard deviation of its adult grazers is over {CYCLING:.0%} of their mean.""",
    )
    extinction(study)
    one_extinction(study)
    large_systems(study)


if __name__ == "__main__":
    run_as_script(run)
