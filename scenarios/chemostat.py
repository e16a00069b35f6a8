"""How far do rotifers lag behind their algae?

Rotifers trail a single algal clone by about a quarter of a cycle, but are in antiphase with a mixture
of clones. Sato and Yamazaki ask whether one clone could ever give antiphase, and whether the lag at
the equilibrium, which is easy to compute, says anything about the lag on the cycle.

Size is the number of cells that the inflowing nutrient could make. "Many individuals" means a size
of a million, run by the approximate leap engine, and "few" means 2,000.
"""

import numpy as np
import pandas as pd

from abm import Declaration, Ensemble, Model
from abm.models import chemostat, evolving_chemostat
from analysis import Lags, lags, replicate_cycles, simulated_extinction, stability
from scenarios import Finding, Study, run_as_script

PAPER = "Sato and Yamazaki: predator and prey in a chemostat"
MANY, FEW = 10**6, 2000
QUARTER_CYCLE, ANTIPHASE = np.pi / 2, np.pi  # lags are in radians
NEAR, ROUGHLY = 0.3, np.pi / 4  # how far a lag may be from the one claimed
TICKS, TICK_LABELS = [0, np.pi / 2, np.pi, 3 * np.pi / 2], ["0", "π/2", "π", "3π/2"]
FIGURE_2 = chemostat(g=2.58, kb=0.03, mu=1)
TWO_CLONES = chemostat(2).with_initial(nutrient=0.06, algae1=0.75, algae2=0.06, rotifers=0.13)
EVOLVING = evolving_chemostat(traits=True, defended=0.92).with_initial(
    nutrient=0.06, algae=0.81, rotifers=0.13
)


def algae(model: Declaration) -> list[str]:
    return [name for name in model.populations if name.startswith("algae")]


def in_words(found: Lags) -> str:
    return f"linear {found.linear:.2f}, peak {found.peak:.2f}, Fourier {found.fourier:.2f}"


def lag_among(study: Study, model: Model, size: int, expected: float) -> Finding:
    """Whether most replicates cycle, with roughly the expected lag."""
    engine = "leap" if size == MANY else "compiled"
    runs = study.simulate(
        model, size=size, until=80, every=0.25, replicates=study.choose(24, 6), engine=engine
    )
    found = replicate_cycles(runs, algae(model), "rotifers")
    if found.cycling <= len(runs) / 2:
        return Finding(False, f"{found.cycling} of {len(runs)} replicates survive and cycle")
    low, high = found.lag_interval
    evidence = f"lag {found.lag:.2f} ({low:.2f} to {high:.2f})"
    return Finding(abs(found.lag - expected) < ROUGHLY, evidence)


def lags_along(model: Model, parameter: str, values: np.ndarray) -> pd.DataFrame:
    rows = []
    for value in values:
        found = lags(model.with_parameters({parameter: value}), "algae", "rotifers")
        rows.append([parameter, value, found.period, found.linear, found.peak, found.fourier])
    return pd.DataFrame(rows, columns=["parameter", "value", "period", "linear", "peak", "fourier"])


def linear_and_true_lags(study: Study) -> None:
    study.section(
        "The linear lag and the true lag",
        """The linear lag is read from the leading eigenvector at the equilibrium; it is the paper's
        figure 1. The peak lag and the Fourier lag are measured on the limit cycle, where there is
        one.""",
    )
    steps = study.choose(24, 3)
    curves = {
        "(a)": lags_along(chemostat(), "m", np.linspace(1.6, 10, steps)),
        "(b)": lags_along(chemostat(), "k", np.linspace(0.005, 1.2, steps)),
        "(c)": lags_along(chemostat(), "g", np.linspace(1.95, 8, steps)),
        "(d) m=1.98, g=1.2": lags_along(
            chemostat(m=1.98, g=1.2), "kb", np.linspace(0.02, 0.05, steps)
        ),
    }
    figure, axes = study.panels(4, 2, sharey=True)
    for ax, title in zip(axes, curves, strict=True):
        cycling = curves[title].dropna()
        for kind, style in (("linear", "k--"), ("peak", "C2o-"), ("Fourier", "C1s-")):
            ax.plot(
                cycling["value"], cycling[kind.lower()], style, ms=2.5, lw=1, label=f"{kind} lag"
            )
        ax.set(title=title, xlabel=curves[title]["parameter"][0])
        ax.set_yticks(TICKS, TICK_LABELS)
    for ax in (axes[0], axes[2]):
        ax.set_ylabel("lag (radians)")
    caption = "Each parameter is varied about the defaults; the last panel has m=1.98 and g=1.2."
    study.figure("figure1_lags", figure, caption, legend_columns=3)
    study.table("figure1_lags", pd.concat(curves.values()))


def claim_quarter_cycle(study: Study) -> None:
    found = lags(chemostat(), "algae", "rotifers")
    study.claim(
        "With one clone, the rotifers lag by about a quarter of a cycle.",
        equations=Finding(abs(found.fourier - QUARTER_CYCLE) < ROUGHLY, in_words(found)),
        individuals=lag_among(study, chemostat(), MANY, QUARTER_CYCLE),
        few_individuals=lag_among(study, chemostat(), FEW, QUARTER_CYCLE),
    )


def misleading_linear_lag(study: Study) -> None:
    found = lags(FIGURE_2, "algae", "rotifers")
    figure, (left, right) = study.panels(2, 2)
    found.plot(left).set_title("(a) The cycle and its peaks")
    stability(FIGURE_2).plot(right).set_title("(b) The phase plane")
    caption = f"""The paper's figure 2. The eigenvalues are real, so the linear lag is
        {found.linear:g}; the peak lag is {found.peak:.2f}."""
    study.figure("figure2_cycle", figure, caption, legend_columns=5)
    study.claim(
        "The linear lag can be about 0 while the peak lag is fairly near π.",
        equations=Finding(found.linear < 0.1 and abs(found.peak - ANTIPHASE) < 1, in_words(found)),
        individuals=lag_among(study, FIGURE_2, MANY, found.fourier),
        few_individuals=lag_among(study, FIGURE_2, FEW, found.fourier),
    )


def random_cycles(draws: int, seed: int) -> pd.DataFrame:
    """The lags of those random parameter sets that cycle."""
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rows = []
    for draw in range(draws):
        values = {
            "m": log_uniform(1.5, 10),
            "k": log_uniform(0.005, 0.5),
            "kb": log_uniform(0.01, 0.4),
        }
        excess = log_uniform(0.05, 3)  # of the rotifers' greatest growth over their losses
        deaths = random.uniform(0, 2)
        values["mu"] = deaths if draw % 2 == 1 else 0.0
        values["g"] = (1 + values["mu"]) * (1 + excess)
        found = lags(chemostat().with_parameters(values), "algae", "rotifers")
        if found.cycle is not None:
            measures = found.to_frame().iloc[0].to_dict()
            rows.append(values | measures | {"lowest_algae": found.cycle.lowest["algae"]})
    return pd.DataFrame(rows)


def search_for_antiphase(study: Study) -> None:
    draws = study.choose(300, 12)
    scan = random_cycles(draws, study.seed())
    by_peak = (abs(scan["peak"] - ANTIPHASE) < NEAR).sum()
    by_fourier = (abs(scan["fourier"] - ANTIPHASE) < NEAR).sum()
    study.section(
        "Can one clone give antiphase?",
        f"""Of {draws} random parameter sets, half of them with rotifer deaths, {len(scan)}
        cycle. By the paper's peak lag, {by_peak} are within {NEAR} of antiphase. By the Fourier
        lag, which weighs the whole cycle, {by_fourier} are, and the largest is
        {scan["fourier"].max():.2f}. The peak lag is large where the algae sit on a long plateau, so
        that the place of their peak says little.""",
    )
    figure, [ax] = study.panels(1)
    lowest = np.log10(scan["lowest_algae"].clip(lower=1e-12))
    dots = ax.scatter(scan["fourier"], scan["peak"], s=14, c=lowest, cmap="viridis")
    figure.colorbar(dots, ax=ax, label="lowest algal density, log₁₀ (at least -12)")
    ax.axhline(ANTIPHASE, color="black", linestyle="--", linewidth=0.8)
    ax.axvline(ANTIPHASE, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel="Fourier lag", ylabel="peak lag", xlim=(0, 3.5), ylim=(0, 2 * np.pi))
    ax.set_xticks(TICKS[:3], TICK_LABELS[:3])
    ax.set_yticks(TICKS, TICK_LABELS)
    study.figure("scan", figure, "Each point is one cycle. Dashed lines mark antiphase.")
    study.table("scan", scan)


def mixtures(study: Study) -> Ensemble:
    study.section(
        "Two clones, and algae that evolve",
        """A defended clone that grows more slowly hides the edible one's cycle. The same happens
        when each cell inherits its own palatability, which sometimes mutates.""",
    )
    size, until = study.choose(FEW, 500), study.choose(80, 40)
    settings = {"size": size, "until": until, "every": 0.25}
    evolving = study.simulate(EVOLVING, replicates=study.choose(200, 10), **settings)
    agents = study.simulate(EVOLVING, engine="agents", **settings)
    clones = study.simulate(TWO_CLONES, size=20_000, until=until, every=0.25)
    figure, (top, middle, bottom) = study.panels(3, 1, sharex=True)
    for ax, runs, title in ((top, clones, "Two clones"), (middle, agents, "Evolving Mesa agents")):
        all_algae = sum(runs[name][0] / runs.size for name in algae(runs.model))
        ax.plot(runs.times, all_algae, label="all algae")
        ax.plot(runs.times, runs["rotifers"][0] / runs.size, "--", label="rotifers")
        ax.set(title=f"{title}, size {runs.size:,g}", ylabel="density", ylim=(0, 1.05))
    bottom.plot(agents.times, agents["mean(algae.p)"][0], color="C2")
    bottom.set(
        title="Their mean palatability", xlabel="time", ylabel="palatability", xlim=(0, until)
    )
    study.figure("mixtures", figure, "One replicate of each.", legend_columns=2)
    return evolving


def claim_two_clones(study: Study) -> None:
    found = lags(TWO_CLONES, algae(TWO_CLONES), "rotifers")
    evidence = f"period {found.period:.2f}; {in_words(found)}"
    study.claim(
        "With two clones, total algae and rotifers are in antiphase.",
        equations=Finding(abs(found.fourier - ANTIPHASE) < NEAR, evidence),
        individuals=lag_among(study, TWO_CLONES, MANY, ANTIPHASE),
        few_individuals=lag_among(study, TWO_CLONES, FEW, ANTIPHASE),
    )


def claim_evolution(study: Study, evolving: Ensemble) -> None:
    found = replicate_cycles(evolving, "algae", "rotifers")
    study.table("evolving", found.to_frame())
    evidence = "no clear cycle"
    if found.cycling > 0:
        evidence = f"lag {found.lag:.2f} in {found.cycling} of {len(evolving)} replicates"
    finding = Finding(abs(found.lag - ANTIPHASE) < ROUGHLY, evidence)
    study.claim("Algae that evolve give antiphase too.", few_individuals=finding)


def troughs(study: Study) -> None:
    study.section(
        "The size that outlives the troughs",
        "A culture needs some tens of cells at the bottom of its cycle.",
    )
    steps, replicates = study.choose(8, 2), study.choose(100, 6)
    figure, [ax] = study.panels(1)
    curves = []
    for case, model, sizes, style in (
        ("defaults", chemostat(), np.logspace(4, 6.5, steps), "o-"),
        ("figure 2", FIGURE_2, np.logspace(6, 8.5, steps), "s-"),
    ):
        cycle = lags(model, "algae", "rotifers").cycle
        assert cycle is not None
        trough = cycle.lowest["algae"]
        rows = []
        for size in sizes.round(-2):
            risk = study.run(
                simulated_extinction,
                model,
                "rotifers",
                size=size,
                until=50,
                engine="leap",
                replicates=replicates,
            )
            low, high = risk.interval
            rows.append([case, size, size * trough, risk.probability, low, high])
        curve = pd.DataFrame(
            rows, columns=["case", "size", "cells_in_the_trough", "risk", "low", "high"]
        )
        label = f"{case}: the algae fall to {trough:.1e}"
        ax.plot(curve["size"], curve["risk"], style, ms=4, label=label)
        ax.fill_between(curve["size"], curve["low"], curve["high"], alpha=0.2, lw=0)
        curves.append(curve)
    ax.set(xscale="log", xlabel="size", ylabel="risk of losing the rotifers by t=50")
    caption = "By the approximate leap engine, with 95% intervals."
    study.figure("troughs", figure, caption, legend_columns=2)
    study.table("troughs", pd.concat(curves))


def run(study: Study) -> None:
    linear_and_true_lags(study)
    claim_quarter_cycle(study)
    misleading_linear_lag(study)
    search_for_antiphase(study)
    evolving = mixtures(study)
    claim_two_clones(study)
    claim_evolution(study, evolving)
    troughs(study)


if __name__ == "__main__":
    run_as_script(run)
