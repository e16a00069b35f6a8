"""How many trophic levels can production support?

In Matsuoka and Seno's chain, energy is fixed at the rate phi, passes upwards, and is dissipated at
every level. The equations give each level a threshold of production. Here the energy is whole
packets, and nothing recolonises a level that has been lost.

"Many individuals" means 200 packets per unit of energy, and "few" means 5.
"""

import math

import numpy as np
import pandas as pd

from abm import Ensemble
from abm.models import chain
from analysis import chain_theory, chain_threshold, longest_chain, loss_order, packet_routes, solve
from scenarios import Finding, Study, run_as_script

PAPER = "Matsuoka and Seno: the number of trophic levels"
MANY, FEW, LEVELS = 200, 5, 8


def lengths(runs: Ensemble) -> np.ndarray:
    return np.count_nonzero(runs.counts[:, -1], axis=1)


def staircase(study: Study) -> None:
    study.section(
        "Production sets the length of the chain",
        f"""With equal rates, level m needs phi above m²/4, rounded down. Each replicate starts with
        {LEVELS} levels at an energy of 1, and its levels are counted at t=100.""",
    )
    rows = []
    for phi in study.choose(np.arange(0.5, 14.6, 0.5), np.array([1.5, 3, 5, 7.5, 10.5])):
        for size in (FEW, 25, MANY):
            runs = study.simulate(
                chain(LEVELS, phi=phi), size=size, every=100, replicates=study.choose(64, 16)
            )
            kept = lengths(runs)
            rows.append(
                (
                    phi,
                    longest_chain(phi),
                    size,
                    kept.mean(),
                    np.median(kept),
                    *np.quantile(kept, [0.1, 0.9]),
                )
            )
    table = pd.DataFrame(
        rows, columns=["phi", "equations", "size", "mean", "median", "low", "high"]
    )
    _, [ax] = study.panels(1)
    steps = [chain_threshold(m) for m in range(1, LEVELS + 1)]
    ax.step(steps, range(1, LEVELS + 1), "k--", where="post", linewidth=1, label="equations")
    for (size, curve), marker in zip(table.groupby("size"), "os^", strict=True):
        [line] = ax.plot(curve["phi"], curve["mean"], marker=marker, ms=3.5, label=f"size {size}")
        ax.fill_between(
            curve["phi"], curve["low"], curve["high"], color=line.get_color(), alpha=0.15, lw=0
        )
    ax.set(xlabel="production, phi", ylabel="levels that persist", xlim=(0, 15), ylim=(0, 7.5))
    study.figure(
        "staircase", ax, "The mean length, and the range of 80% of replicates.", legend_columns=4
    )
    study.table("staircase", table)

    middles = (1.5, 3, 5, 7.5)  # well inside the steps for 2 to 5 levels
    expected = [longest_chain(phi) for phi in middles]

    def matches(found: list[float]) -> Finding:
        return Finding(
            found == expected,
            "phi = 1.5, 3, 5 and 7.5 keep " + ", ".join(f"{n:g}" for n in found) + " levels",
        )

    medians = table.set_index(["size", "phi"])["median"]
    study.claim(
        "Production sets the number of levels, which with equal rates is finite.",
        equations=matches(
            [
                int((solve(chain(LEVELS, phi=phi), until=300).densities[-1] > 1e-6).sum())
                for phi in middles
            ]
        ),
        individuals=matches([medians[MANY, phi] for phi in middles]),
        few_individuals=matches([medians[FEW, phi] for phi in middles]),
    )


def pyramids(study: Study) -> None:
    study.section(
        "The pyramid, and its break",
        """At phi=5.5 the longest chain has four levels. Without the fourth, the third is released,
        and eats the second down.""",
    )
    models = [chain(4, phi=5.5), chain(3, phi=5.5)]
    figure, axes = study.panels(2, 2, sharey=True)
    for ax, model, title in zip(
        axes, models, ("The longest chain", "Without its top level"), strict=True
    ):
        chain_theory(model).plot(ax).set(title=title, xlim=(-1.7, 2.1), ylim=(-0.6, 3.6))
    study.figure("pyramids", figure, "Energy at each level, at the equilibrium of the equations.")

    def energies(size: int) -> list[np.ndarray]:
        """Each replicate's mean energy by level, after t=20."""
        runs = [
            study.simulate(model, size=size, replicates=study.choose(128, 24)) for model in models
        ]
        return [own.densities[:, own.times >= 20].mean(axis=1) for own in runs]

    def pyramid(energy: np.ndarray) -> np.ndarray:
        return (np.diff(energy) < 0).all(axis=-1) & (energy[..., -1] > 0.1)

    def broken(energy: np.ndarray) -> np.ndarray:
        return (np.diff(energy) > 0).any(axis=-1) & (energy[..., 0] > energy[..., 2])

    observed = {size: energies(size) for size in (MANY, FEW)}
    for index, (text, test) in enumerate(
        (
            ("With equal rates, the longest chain is a pyramid.", pyramid),
            (
                "Without its top level the pyramid breaks, but alternate levels still decrease.",
                broken,
            ),
        )
    ):
        equilibrium = chain_theory(models[index]).equilibrium
        many, few = (float(test(observed[size][index]).mean()) for size in (MANY, FEW))
        study.claim(
            text,
            equations=Finding(
                bool(test(equilibrium)), "energies " + ", ".join(f"{x:.3g}" for x in equilibrium)
            ),
            individuals=Finding(many > 0.5, f"in {many:.0%} of replicates"),
            few_individuals=Finding(few > 0.5, f"in {few:.0%} of replicates"),
        )


def unbounded(study: Study) -> None:
    limit, phi, levels = chain_threshold(math.inf, alpha_ratio=2), 5, 16
    study.section(
        "A chain without end",
        f"""If the transfer rate doubles from each level to the next, the thresholds never pass
        {limit:g}, so phi={phi} supports a chain of any length. But the energy halves again and again
        on the way up, and whole packets soon run out.""",
    )
    model = chain(levels, phi=phi, alpha=2.0 ** np.arange(levels - 1))
    theory = chain_theory(model)
    sizes = study.choose([FEW, 20, 60, MANY, 600, 2000], [FEW, MANY])
    kept = {}
    for size in sizes:
        start = np.ceil(theory.equilibrium * size) / size
        started = model.with_initial(dict(zip(model.populations, start, strict=True)))
        kept[size] = lengths(
            study.simulate(started, size=size, every=100, replicates=study.choose(64, 8))
        )
    figure, (left, right) = study.panels(2, 2)
    numbers = range(1, levels + 1)
    left.plot(
        numbers, [chain_threshold(m) for m in numbers], "s--", ms=3, color="C2", label="equal rates"
    )
    left.plot(
        numbers, theory.thresholds, "o-", ms=3, color="C1", label="transfer doubles at each level"
    )
    left.set(
        xlabel="levels",
        ylabel="production needed",
        ylim=(0, 12),
        xticks=numbers[1::2],
        title="In the equations",
    )
    means = [own.mean() for own in kept.values()]
    right.errorbar(sizes, means, [own.std() for own in kept.values()], fmt="o-", ms=4, color="C1")
    right.set(
        xscale="log",
        xlabel="size",
        ylabel=f"levels kept, of {levels} (mean ± sd)",
        ylim=(0, levels),
        title="Among packets",
    )
    study.figure(
        "unbounded",
        figure,
        "Replicates start at the equilibrium, rounded up, and run to t=100.",
        legend_columns=2,
    )
    many, few = (
        Finding(
            bool(np.median(kept[n]) == levels), f"{np.median(kept[n]):g} of {levels} levels kept"
        )
        for n in (MANY, FEW)
    )
    study.claim(
        "With rates that depend on the level, a finite production supports a chain of any length.",
        equations=Finding(
            theory.length == levels and longest_chain(phi, alpha_ratio=2) == math.inf,
            f"the thresholds approach {limit:g}",
        ),
        individuals=many,
        few_individuals=few,
    )


def losses(study: Study) -> None:
    order = loss_order(
        study.simulate(chain(), size=10, every=100, replicates=study.choose(4000, 200))
    )
    first = max(order.first, key=lambda level: order.first[level])
    study.section(
        "Which level is lost first?",
        f"""In the default chain at size 10, {first} is the first to go in {order.first[first]:.0%} of
        replicates. When a level goes, all above it starve; level 1 is always renewed.""",
    )
    study.figure("first_loss", order.plot(), "The first loss by t=100.")
    study.table("first_loss", order.to_frame())


def packets(study: Study) -> None:
    study.section(
        "The packets' own histories",
        "Each Mesa agent remembers the levels that it has passed through.",
    )
    runs = study.simulate(chain(), size=study.choose(MANY, 30), until=30, engine="agents")
    caption = (
        f"The default chain at size {runs.size:g}, to t=30. The first two columns count packets."
    )
    study.table(
        "routes", packet_routes(runs.replay(0)).to_frame().drop(columns="lost_in_feeding"), caption
    )


def run(study: Study) -> None:
    for part in (staircase, pyramids, unbounded, losses, packets):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
