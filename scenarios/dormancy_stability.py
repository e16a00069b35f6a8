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
from analysis import bifurcations, equilibrium_noise, extinction_risk, stability
from scenarios import Finding, Study, run_as_script

PAPER = "Predator dormancy and the paradox of enrichment"
MANY, FEW = 1000, 100
CRASH = 1.0  # the large cycle takes the phytoplankton below this density, and small ones do not


def at_rest(model: Model) -> Model:
    """The model started at its equilibrium with all populations."""
    [point] = [point for point in stability(model).equilibria if point.densities.all()]
    return model.with_initial(point.state)


def crashed(runs: Ensemble) -> tuple[float, float, float]:
    risk = extinction_risk(runs, "phytoplankton", below=CRASH * runs.size)
    return risk.probability, *risk.interval


def diagram(study: Study) -> None:
    result = bifurcations(dormancy(), "K", 5, 30)
    [hopf] = [point for point in result.bifurcations if point.kind == "hopf"]
    fold, small_fold = (point for point in result.bifurcations if point.kind == "fold-of-cycles")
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
    result.plot(right, population="zooplankton").set(
        title="Near the Hopf point",
        xlim=(19.48, 19.54),
        ylim=(2.5, 7.5),
        xticks=[19.48, 19.5, 19.52, 19.54],
    )
    study.figure(
        "bifurcations",
        figure,
        "Equilibria, and the highest and lowest densities of cycles.",
        legend_columns=4,
    )
    rows = [(point.value, point.kind, point.detail) for point in result.bifurcations]
    study.table(
        "bifurcations",
        pd.DataFrame(rows, columns=["K", "kind", "detail"]).round(4).astype(str),
        "What was found.",
    )
    study.table("branches", result.to_frame())


def escapes(study: Study) -> None:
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
            runs = study.simulate(
                model, size=size, until=study.choose(100, 40), replicates=study.choose(64, 8)
            )
            rows.append((K, size, *crashed(runs)))
    table = pd.DataFrame(rows, columns=["K", "size", "thrown", "low", "high"])
    example = study.simulate(
        at_rest(dormancy(K=18.5)), size=300, until=200, every=0.25, replicates=8
    )
    times = extinction_risk(example, "phytoplankton", below=CRASH * 300).times
    figure, (left, right) = study.panels(2, 2)
    left.plot(
        example.times,
        example.densities[np.abs(times - 100).argmin(), :, 1],
        color="C1",
        linewidth=0.8,
    )
    left.set(
        title="One replicate at K=18.5, size 300",
        xlabel="time",
        ylabel="density of zooplankton",
        ylim=(0, None),
    )
    for index, (size, curve) in enumerate(table.groupby("size")):
        right.plot(curve["K"], curve["thrown"], "os^"[index] + "-", ms=4, label=f"size {size:,}")
        right.fill_between(curve["K"], curve["low"], curve["high"], alpha=0.2, lw=0)
    right.axvspan(17.86, 19.51, color="0.9", zorder=0, label="two attractors")
    right.set(
        title=f"Thrown by t={runs.times[-1]:g}",
        xlabel="carrying capacity, K",
        ylabel="share of replicates (95% interval)",
    )
    study.figure(
        "escapes",
        figure,
        "Small systems make large excursions even where the equations have no cycle.",
        legend_columns=4,
    )
    study.table("escapes", table)
    thrown = table.set_index(["K", "size"])["thrown"]
    many, few = (
        Finding(bool(thrown[17, size] < 0.5), f"{thrown[17, size]:.0%} are thrown at K=17")
        for size in (MANY, FEW)
    )
    found = stability(dormancy(K=17))
    study.claim(
        "Below K ≈ 17.86, the community stays at its equilibrium.",
        equations=Finding(
            not found.cycles and found.equilibria[0].stable,
            f"at K=17, a {found.equilibria[0].kind} and {len(found.cycles)} cycles",
        ),
        individuals=many,
        few_individuals=few,
    )


def quasi_cycles(study: Study) -> None:
    predicted = equilibrium_noise(dormancy(), size=MANY)
    study.section(
        "Cycles made of noise",
        f"""At K=10 the equations come to rest, but chance keeps ringing them. The linear noise
        approximation predicts a peak at a period of
        {predicted.peak_periods["zooplankton"]:.2f}.""",
    )
    runs = study.simulate(
        at_rest(dormancy()), size=MANY, until=120, every=0.2, replicates=study.choose(128, 8)
    )
    paths = runs.densities[:, 101:, 1]
    frequencies, power = periodogram(paths, fs=5, window="hann")
    _, [ax] = study.panels(1)
    ax.plot(
        frequencies[2:80],
        power.mean(axis=0)[2:80],
        "o",
        ms=3,
        color="C1",
        label=f"replicates, size {MANY:,}",
    )
    ax.plot(
        frequencies[:80],
        predicted.spectrum(frequencies[:80])[:, 1],
        "k--",
        linewidth=1,
        label="predicted",
    )
    ax.set(
        yscale="log", xlabel="frequency (cycles per unit of time)", ylabel="power of zooplankton"
    )
    ax.legend()
    study.figure("spectrum", ax, "The mean spectrum of single replicates.")


def variants(study: Study) -> None:
    study.section(
        "The paper's two variants",
        """In one, eggs hatch in proportion to the food. In the other, each mother's own recent
        meals decide which egg she lays. The equations give every mother the average intake. But a
        mother eats only a few cells in her life, so among Mesa agents her intake is mostly chance,
        at any size.""",
    )
    models = {
        "as published": dormancy(),
        "hatching rises with food": dormancy(hatching="food"),
        "own intake decides": dormancy(switch="intake"),
    }
    figure, axes = study.panels(3, 1, sharex=True, sharey=True)
    rows = []
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        cycling = [
            r.low
            for r in bifurcations(model, "K", 10, 30).regimes
            if any("cycle" in a for a in r.attractors)
        ]
        runs = study.simulate(
            at_rest(model.with_parameters(K=12)),
            size=study.choose(FEW, 30),
            until=40,
            replicates=study.choose(12, 2),
        )
        ax.plot(runs.times, runs.densities[:3, :, 1].T, color="C1", linewidth=0.7)
        ax.set(title=f"{name} ({runs.engine} engine)", ylabel="zooplankton", xlim=(0, 40))
        adults = runs.densities[:, runs.times >= 10, 1]
        rows.append(
            (
                name,
                cycling[0],
                float(np.median(adults.std(axis=1))),
                float(np.median(adults.mean(axis=1))),
            )
        )
    axes[-1].set_xlabel("time")
    study.figure(
        "variants",
        figure,
        f"Replicates at K=12 and size {runs.size:g}, started at the equilibrium.",
    )
    table = pd.DataFrame(
        rows, columns=["variant", "cycles_from_K", "sd_of_zooplankton", "mean_of_zooplankton"]
    )
    study.table(
        "variants", table, "The onset of cycles in the equations, and the median replicate at K=12."
    )
    usual, responsive = table["cycles_from_K"][:2]
    study.claim(
        "The paper expects hatching that rises with food to stabilise further.",
        equations=Finding(
            bool(responsive > usual), f"cycles appear at K={responsive:.2f}, against {usual:.2f}"
        ),
    )


def run(study: Study) -> None:
    for part in (diagram, escapes, quasi_cycles, variants):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
