"""How far do rotifers lag behind their algae?

Rotifers trail a single algal clone by about a quarter of a cycle, but are in antiphase with a mixture
of clones. Sato and Yamazaki ask whether one clone could ever give antiphase, and whether the lag at
the equilibrium, which is easy to compute, says anything about the lag on the cycle.

Size is the number of cells that the inflowing nutrient could make. "Many individuals" means a size
of a million, run by the approximate leap engine, and "few" means 2,000.
"""

import math

import numpy as np
import pandas as pd

from abm import Model, as_agents
from abm.models import chemostat, evolving_chemostat
from analysis import lags, replicate_cycles, simulated_extinction, stability
from scenarios import Finding, Study, run_as_script

PAPER = "Sato and Yamazaki: predator and prey in a chemostat"
MANY, FEW = 10**6, 2000
FIGURE_2 = chemostat(g=2.58, kb=0.03, mu=1)
TURNS = ([0, math.pi / 2, math.pi, 3 * math.pi / 2], ["0", "π/2", "π", "3π/2"])


def measured(model: Model) -> dict[str, float]:
    return dict(lags(model, model.populations[1:-1], "rotifers").to_frame().iloc[0])


def lag_among(study: Study, model: Model, size: int, expected: float) -> Finding:
    engine = "leap" if size == MANY else "compiled"
    runs = study.simulate(
        model, size=size, until=80, every=0.25, replicates=study.choose(24, 6), engine=engine
    )
    found = replicate_cycles(runs, model.populations[1:-1], "rotifers")
    if found.cycling <= len(runs) / 2:
        return Finding(False, f"{found.cycling} of {len(runs)} replicates survive and cycle")
    return Finding(
        abs(found.lag - expected) < math.pi / 4,
        "lag {:.2f} ({:.2f} to {:.2f})".format(found.lag, *found.lag_interval),
    )


def one_clone(study: Study) -> None:
    study.section(
        "The linear lag and the true lag",
        """The linear lag is read from the leading eigenvector at the equilibrium; it is the paper's
        figure 1. The peak lag and the Fourier lag are measured on the limit cycle, where there is
        one.""",
    )
    steps, rows = study.choose(24, 3), []
    scans = {
        "m": (np.linspace(1.6, 10, steps), {}),
        "k": (np.linspace(0.005, 1.2, steps), {}),
        "g": (np.linspace(1.95, 8, steps), {}),
        "kb": (np.linspace(0.02, 0.05, steps), {"m": 1.98, "g": 1.2}),
    }
    figure, axes = study.panels(4, 2, sharey=True)
    for index, (ax, (name, (values, others))) in enumerate(zip(axes, scans.items(), strict=True)):
        curve = pd.DataFrame(
            {
                "parameter": name,
                "value": x,
                **measured(chemostat().with_parameters({**others, name: x})),
            }
            for x in values
        )
        cycling = curve.dropna()
        for kind, style in (("linear", "k--"), ("peak", "C2o-"), ("fourier", "C1s-")):
            ax.plot(
                cycling["value"],
                cycling[kind],
                style,
                ms=2.5,
                lw=1,
                label=f"{kind.replace('f', 'F')} lag",
            )
        ax.set(
            title=f"({'abcd'[index]})" + " m=1.98, g=1.2" * bool(others),
            xlabel=name,
            ylabel="lag (radians)" * (index % 2 == 0),
        )
        ax.set_yticks(*TURNS)
        rows.append(curve)
    study.figure(
        "figure1_lags", figure, "Each parameter is varied about the defaults.", legend_columns=3
    )
    study.table("figure1_lags", pd.concat(rows))
    usual = measured(chemostat())
    study.claim(
        "With one clone, the rotifers lag by about a quarter of a cycle.",
        equations=Finding(
            abs(usual["fourier"] - math.pi / 2) < math.pi / 4,
            "linear {linear:.2f}, peak {peak:.2f}, Fourier {fourier:.2f}".format(**usual),
        ),
        individuals=lag_among(study, chemostat(), MANY, math.pi / 2),
        few_individuals=lag_among(study, chemostat(), FEW, math.pi / 2),
    )

    far = lags(FIGURE_2, "algae", "rotifers")
    figure, (left, right) = study.panels(2, 2)
    far.plot(left).set_title("(a) The cycle and its peaks")
    stability(far.model).plot(right).set_title("(b) The phase plane")
    caption = (
        f"The paper's figure 2. The eigenvalues are real, so the linear lag is {far.linear:g}; "
        f"the peak lag is {far.peak:.2f}."
    )
    study.figure("figure2_cycle", figure, caption, legend_columns=5)
    study.claim(
        "The linear lag can be about 0 while the peak lag is fairly near π.",
        equations=Finding(
            far.linear < 0.1 and abs(far.peak - math.pi) < 1,
            f"linear {far.linear:.2f}, peak {far.peak:.2f}, Fourier {far.fourier:.2f}",
        ),
        individuals=lag_among(study, FIGURE_2, MANY, far.fourier),
        few_individuals=lag_among(study, FIGURE_2, FEW, far.fourier),
    )


def open_question(study: Study) -> None:
    ranges = {"m": (1.5, 10), "k": (0.005, 0.5), "kb": (0.01, 0.4), "excess": (0.05, 3)}
    random, rows = np.random.default_rng(study.seed()), []
    for draw in range(study.choose(300, 12)):
        values = {
            name: float(np.exp(random.uniform(*np.log(span)))) for name, span in ranges.items()
        }
        values["mu"] = random.uniform(0, 2) * (draw % 2)
        values["g"] = (1 + values["mu"]) * (1 + values.pop("excess"))
        found = lags(chemostat().with_parameters(values), "algae", "rotifers")
        if found.cycle is not None:
            rows.append(
                {**values, **found.to_frame().iloc[0], "lowest_algae": found.cycle.lowest["algae"]}
            )
    scan = pd.DataFrame(rows)
    near = {kind: int((np.abs(scan[kind] - math.pi) < 0.3).sum()) for kind in ("peak", "fourier")}
    study.section(
        "Can one clone give antiphase?",
        f"""Of {draw + 1} random parameter sets, half of them with rotifer deaths, {len(scan)}
        cycle. By the paper's peak lag, {near["peak"]} are within 0.3 of antiphase. By the Fourier
        lag, which weighs the whole cycle, {near["fourier"]} are, and the largest is
        {scan["fourier"].max():.2f}. The peak lag is large where the algae sit on a long plateau, so
        that the place of their peak says little.""",
    )
    _, [ax] = study.panels(1)
    dots = ax.scatter(
        scan["fourier"],
        scan["peak"],
        14,
        np.log10(scan["lowest_algae"].clip(lower=1e-12)),
        cmap="viridis",
    )
    ax.figure.colorbar(dots, ax=ax, label="lowest algal density, log₁₀ (at least -12)")
    for line in (ax.axhline, ax.axvline):
        line(math.pi, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel="Fourier lag", ylabel="peak lag", xlim=(0, 3.5), ylim=(0, 2 * math.pi))
    ax.set_xticks(TURNS[0][:3], TURNS[1][:3])
    ax.set_yticks(*TURNS)
    study.figure("scan", ax, "Each point is one cycle. Dashed lines mark antiphase.")
    study.table("scan", scan)


def mixtures(study: Study) -> None:
    study.section(
        "Two clones, and algae that evolve",
        """A defended clone that grows more slowly hides the edible one's cycle. The same happens
        when each cell inherits its own palatability, which sometimes mutates: that model exists
        only as Mesa agents.""",
    )
    two = chemostat(2).with_initial(nutrient=0.06, algae1=0.75, algae2=0.06, rotifers=0.13)
    evolving = evolving_chemostat(defended=0.92).with_initial(
        nutrient=0.06, algae=0.81, rotifers=0.13
    )
    until = study.choose(80, 40)
    agents = study.simulate(
        evolving,
        size=study.choose(FEW, 500),
        until=until,
        every=0.25,
        replicates=study.choose(6, 1),
        engine="agents",
    )
    community, traits = (
        as_agents(
            evolving, size=agents.size, until=until, every=0.25, seed=agents.seed, histories=False
        ),
        [],
    )
    while community.running:
        community.step()
        traits.append(community.totals["palatability"] / max(community.count("algae"), 1))
    clones = study.simulate(two, size=20_000, until=until, every=0.25)
    figure, axes = study.panels(3, 1, sharex=True)
    for ax, runs, title in ((axes[0], clones, "Two clones"), (axes[1], agents, "Evolving algae")):
        ax.plot(runs.times, runs.densities[0, :, 1:-1].sum(axis=1), label="all algae")
        ax.plot(runs.times, runs.densities[0, :, -1], "--", label="rotifers")
        ax.set(title=f"{title}, size {runs.size:,g}", ylabel="density", ylim=(0, 1.05))
    axes[2].plot(agents.times[1 : len(traits) + 1], traits, color="C2")
    axes[2].set(
        title="Their mean palatability", xlabel="time", ylabel="palatability", xlim=(0, until)
    )
    study.figure("mixtures", figure, "One replicate of each.", legend_columns=2)
    found = replicate_cycles(agents, "algae", "rotifers")
    study.table("evolving", found.to_frame(), "Each evolving replicate's cycle.")
    mixed = measured(two)
    study.claim(
        "With two clones, total algae and rotifers are in antiphase.",
        equations=Finding(
            abs(mixed["fourier"] - math.pi) < 0.3,
            "period {period:.2f}; linear {linear:.2f}, peak {peak:.2f}, Fourier {fourier:.2f}".format(
                **mixed
            ),
        ),
        individuals=lag_among(study, two, MANY, math.pi),
        few_individuals=lag_among(study, two, FEW, math.pi),
    )
    evidence = (
        f"lag {found.lag:.2f} in {found.cycling} of {len(agents)} replicates"
        if found.cycling
        else "no clear cycle"
    )
    study.claim(
        "Algae that evolve give antiphase too.",
        few_individuals=Finding(abs(found.lag - math.pi) < math.pi / 4, evidence),
    )


def troughs(study: Study) -> None:
    study.section(
        "The size that outlives the troughs",
        "A culture needs some tens of cells at the bottom of its cycle.",
    )
    cases = {"defaults": (chemostat(), 4, 6.5), "figure 2": (FIGURE_2, 6, 8.5)}
    _, [ax] = study.panels(1)
    rows = []
    for index, (name, (model, first, last)) in enumerate(cases.items()):
        cycle = lags(model, "algae", "rotifers").cycle
        assert cycle is not None
        for size in np.logspace(first, last, study.choose(8, 2)).round(-2):
            risk = study.run(
                simulated_extinction,
                model,
                "rotifers",
                size=size,
                until=50,
                engine="leap",
                replicates=study.choose(100, 6),
            )
            rows.append(
                (name, size, size * cycle.lowest["algae"], risk.probability, *risk.interval)
            )
        curve = np.array([row[1:] for row in rows if row[0] == name])
        ax.plot(
            curve[:, 0],
            curve[:, 2],
            "os"[index] + "-",
            ms=4,
            label=f"{name}: the algae fall to {cycle.lowest['algae']:.1e}",
        )
        ax.fill_between(curve[:, 0], curve[:, 3], curve[:, 4], alpha=0.2, lw=0)
    ax.set(xscale="log", xlabel="size", ylabel="risk of losing the rotifers by t=50")
    study.figure(
        "troughs", ax, "By the approximate leap engine, with 95% intervals.", legend_columns=2
    )
    study.table(
        "troughs",
        pd.DataFrame(rows, columns=["case", "size", "cells_in_the_trough", "risk", "low", "high"]),
    )


def run(study: Study) -> None:
    for part in (one_clone, open_question, mixtures, troughs):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
