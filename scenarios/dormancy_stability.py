"""Resting eggs and stability: what happens at K = 17.86.

The dormancy paper reports that cycles appear when the carrying capacity K reaches 17.86, and proposes
two variants that it does not study. This study follows the equilibria and cycles along K, lets noise
choose between them, and tries both variants.

"Many individuals" means size 1,000, and "few" means size 100.
"""

import numpy as np
import pandas as pd
from scipy.signal import periodogram

from abm import Ensemble, Model
from abm.models import dormancy
from analysis import ExtinctionRisk, bifurcations, equilibrium_noise, extinction_risk, stability
from scenarios import Finding, Study, run_as_script

PAPER = "Predator dormancy and the paradox of enrichment"
MANY, FEW = 1000, 100
CRASH = 1.0  # the large cycle takes the phytoplankton below this density, and small ones do not
FOLD, HOPF = 17.86, 19.51  # between these values of K, an equilibrium and a cycle are both stable
VARIANTS = {
    "as published": dormancy(),
    "hatching rises with food": dormancy(hatching="food"),
    "own intake decides": dormancy(switch="intake"),
}


def at_rest(model: Model) -> Model:
    """The model started at its equilibrium with all populations."""
    [point] = [point for point in stability(model).equilibria if point.densities.all()]
    return model.with_initial(point.state)


def crashes(runs: Ensemble) -> ExtinctionRisk:
    return extinction_risk(runs, "phytoplankton", below=CRASH * runs.size)


def diagram(study: Study) -> None:
    result = bifurcations(dormancy(), "K", 5, 30)
    [hopf] = [point for point in result.bifurcations if point.kind == "hopf"]
    fold, small_fold = [point for point in result.bifurcations if point.kind == "fold-of-cycles"]
    study.section(
        "A fold of cycles, below a Hopf point",
        f"""The paper's threshold is not where the equilibrium loses its stability. At
        K={fold.value:.4f} a large stable cycle and an unstable one appear together, far from the
        equilibrium, which stays stable up to the Hopf point at K={hopf.value:.4f}. In between, the
        community can do either. The Hopf point acts as a subcritical one: past it, the community
        jumps to the large cycle. Strictly it is supercritical, for a small stable cycle exists
        until a second fold at K={small_fold.value:.4f}.""",
    )
    figure, (left, right) = study.panels(2, 2)
    result.plot(left, population="zooplankton").set_title("The whole range")
    result.plot(right, population="zooplankton").set_title("Near the Hopf point")
    right.set(xlim=(19.48, 19.54), ylim=(2.5, 7.5), xticks=[19.48, 19.5, 19.52, 19.54])
    caption = "Equilibria, and the highest and lowest densities of cycles."
    study.figure("bifurcations", figure, caption, legend_columns=4)
    rows = [[point.value, point.kind, point.detail] for point in result.bifurcations]
    table = pd.DataFrame(rows, columns=["K", "kind", "detail"])
    study.table("bifurcations", table.round(4).astype(str), "What was found.")
    study.table("branches", result.to_frame())


def count_escapes(study: Study, until: int) -> pd.DataFrame:
    study.section(
        "Noise throws populations onto the cycle",
        f"""Each replicate starts at the stable equilibrium. It counts as thrown once its
        phytoplankton falls below a density of {CRASH:g}, as only the large cycle does in the
        equations.""",
    )
    rows = []
    for K in study.choose((12, 14, 15, 16, 17, 17.5, 18, 18.5, 19), (17, 18.5)):
        model = at_rest(dormancy(K=K))
        for size in study.choose((FEW, 300, MANY), (FEW, MANY)):
            runs = study.simulate(model, size=size, until=until, replicates=study.choose(64, 8))
            thrown = crashes(runs)
            low, high = thrown.interval
            rows.append([K, size, thrown.probability, low, high])
    return pd.DataFrame(rows, columns=["K", "size", "thrown", "low", "high"])


def draw_escapes(study: Study, escapes: pd.DataFrame, until: int) -> None:
    runs = study.simulate(at_rest(dormancy(K=18.5)), size=300, until=200, every=0.25, replicates=8)
    example = np.abs(crashes(runs).times - 100).argmin()  # thrown nearest to halfway
    figure, (left, right) = study.panels(2, 2)
    left.plot(runs.times, runs["zooplankton"][example] / runs.size, color="C1", linewidth=0.8)
    left.set_title("One replicate at K=18.5, size 300")
    left.set(xlabel="time", ylabel="density of zooplankton", ylim=(0, None))
    for size, style in zip(escapes["size"].unique(), ("o-", "s-", "^-"), strict=False):
        curve = escapes[escapes["size"] == size]
        right.plot(curve["K"], curve["thrown"], style, ms=4, label=f"size {size:,}")
        right.fill_between(curve["K"], curve["low"], curve["high"], alpha=0.2, lw=0)
    right.axvspan(FOLD, HOPF, color="0.9", zorder=0, label="two attractors")
    right.set_title(f"Thrown by t={until}")
    right.set(xlabel="carrying capacity, K", ylabel="share of replicates (95% interval)")
    caption = "Small systems make large excursions even where the equations have no cycle."
    study.figure("escapes", figure, caption, legend_columns=4)
    study.table("escapes", escapes)


def claim_steady_below_the_fold(study: Study, escapes: pd.DataFrame) -> None:
    thrown = escapes[escapes["K"] == 17].set_index("size")["thrown"]
    found = stability(dormancy(K=17))
    point = found.equilibria[0]
    evidence = f"at K=17, a {point.kind} and {len(found.cycles)} cycles"
    study.claim(
        f"Below K ≈ {FOLD}, the community stays at its equilibrium.",
        equations=Finding(point.stable and not found.cycles, evidence),
        individuals=Finding(thrown[MANY] < 0.5, f"{thrown[MANY]:.0%} are thrown at K=17"),
        few_individuals=Finding(thrown[FEW] < 0.5, f"{thrown[FEW]:.0%} are thrown at K=17"),
    )


def quasi_cycles(study: Study) -> None:
    predicted = equilibrium_noise(dormancy(), size=MANY)
    study.section(
        "Cycles made of noise",
        f"""At K=10 the equations come to rest, but chance keeps ringing them. The linear noise
        approximation predicts a peak at a period of
        {predicted.peak_periods["zooplankton"]:.2f}.""",
    )
    model, every = at_rest(dormancy()), 0.2
    runs = study.simulate(model, size=MANY, until=120, every=every, replicates=study.choose(128, 8))
    settled = runs["zooplankton"][:, runs.times > 20] / MANY
    frequencies, power = periodogram(settled, fs=1 / every, window="hann")
    frequencies, power = frequencies[:80], power.mean(axis=0)[:80]  # the slow end of the spectrum
    theory = predicted.spectrum(frequencies)[:, model.index("zooplankton")]
    figure, [ax] = study.panels(1)
    # Removing the mean distorts the two lowest frequencies.
    ax.plot(frequencies[2:], power[2:], "o", ms=3, color="C1", label=f"replicates, size {MANY:,}")
    ax.plot(frequencies, theory, "k--", linewidth=1, label="predicted")
    ax.set_yscale("log")
    ax.set(xlabel="frequency (cycles per unit of time)", ylabel="power of zooplankton")
    ax.legend()
    study.figure("spectrum", figure, "The mean spectrum of single replicates.")


def onset_of_cycles(model: Model) -> float:
    """The lowest K from 10 to 30 at which the equations have a stable cycle."""
    for regime in bifurcations(model, "K", 10, 30).regimes:
        if any("cycle" in attractor for attractor in regime.attractors):
            return regime.low
    raise ValueError(f"{model.name} has no cycles for K from 10 to 30")


def variants(study: Study) -> pd.DataFrame:
    study.section(
        "The paper's two variants",
        """In one, eggs hatch in proportion to the food. In the other, each mother's own recent
        meals decide which egg she lays. The equations give every mother the average intake. But a
        mother eats only a few cells in her life, so among individuals her intake is mostly chance,
        at any size.""",
    )
    size = study.choose(FEW, 30)
    figure, axes = study.panels(3, 1, sharex=True, sharey=True)
    rows = []
    for ax, name in zip(axes, VARIANTS, strict=True):
        model = at_rest(VARIANTS[name].with_parameters(K=12))
        if model.individuals_differ:  # the same model with traits, which runs compiled
            model = dormancy(switch="intake", traits=True, K=12).with_initial(model.initial)
        one = study.simulate(model, size=size, until=40, engine="agents")
        ax.plot(one.times, one["zooplankton"][0] / size, color="C1", linewidth=0.9)
        ax.set(title=name, ylabel="zooplankton", xlim=(0, 40))
        runs = study.simulate(model, size=size, until=40, replicates=study.choose(300, 20))
        adults = runs["zooplankton"] / size
        late = adults[:, runs.times >= 10]
        rows.append(
            {
                "variant": name,
                "cycles_from_K": onset_of_cycles(VARIANTS[name]),
                "sd_of_zooplankton": np.median(late.std(axis=1)),
                "mean_of_zooplankton": np.median(late.mean(axis=1)),
            }
        )
    axes[-1].set_xlabel("time")
    caption = f"One run of Mesa agents at K=12 and size {size}, started at the equilibrium."
    study.figure("variants", figure, caption)
    table = pd.DataFrame(rows)
    caption = "The onset of cycles in the equations, and the median replicate at K=12."
    study.table("variants", table, caption)
    return table


def claim_hatching_stabilises(study: Study, table: pd.DataFrame) -> None:
    onsets = table.set_index("variant")["cycles_from_K"]
    usual, responsive = onsets["as published"], onsets["hatching rises with food"]
    evidence = f"cycles appear at K={responsive:.2f}, against {usual:.2f}"
    study.claim(
        "The paper expects hatching that rises with food to stabilise further.",
        equations=Finding(responsive > usual, evidence),
    )


def run(study: Study) -> None:
    diagram(study)
    until = study.choose(100, 40)
    escapes = count_escapes(study, until)
    draw_escapes(study, escapes, until)
    claim_steady_below_the_fold(study, escapes)
    quasi_cycles(study)
    table = variants(study)
    claim_hatching_stabilises(study, table)


if __name__ == "__main__":
    run_as_script(run)
