"""How many trophic levels can production support?

In Matsuoka and Seno's chain, energy is fixed at the rate phi, passes upwards, and is dissipated at
every level. The equations give each level a threshold of production. Here the energy is whole
packets, and nothing recolonises a level that has been lost.

"Many individuals" means 200 packets per unit of energy, and "few" means 5.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from abm import Ensemble, Model
from abm.models import chain
from analysis import chain_theory, chain_threshold, longest_chain, loss_order, packet_routes, solve
from scenarios import Finding, Study, run_as_script

PAPER = "Matsuoka and Seno: the number of trophic levels"
MANY, FEW = 200, 5
LEVELS = 8  # at the start of each replicate of the staircase
MID_STEPS = (1.5, 3, 5, 7.5)  # values of phi well inside the steps for 2 to 5 levels
LONGEST, TOPLESS = chain(4, phi=5.5), chain(3, phi=5.5)
# A long chain, in which the transfer rate doubles from each level to the next.
LONG_LEVELS, LONG_PHI = 16, 5
LONG_CHAIN = chain(LONG_LEVELS, phi=LONG_PHI, alpha=2.0 ** np.arange(LONG_LEVELS - 1))


def lengths(runs: Ensemble) -> np.ndarray:
    """The number of levels left at the end of each replicate."""
    return np.count_nonzero(runs.counts[:, -1], axis=1)


def vary_production(study: Study) -> pd.DataFrame:
    study.section(
        "Production sets the length of the chain",
        f"""With equal rates, level m needs phi above m²/4, rounded down. Each replicate starts with
        {LEVELS} levels at an energy of 1, and its levels are counted at t=100.""",
    )
    rows = []
    for phi in study.choose(np.arange(0.5, 14.6, 0.5), np.array([1.5, 3, 5, 7.5, 10.5])):
        model = chain(LEVELS, phi=phi)
        for size in (FEW, 25, MANY):
            runs = study.simulate(model, size=size, every=100, replicates=study.choose(64, 16))
            kept = lengths(runs)
            low, high = np.quantile(kept, [0.1, 0.9])
            rows.append([phi, longest_chain(phi), size, kept.mean(), np.median(kept), low, high])
    return pd.DataFrame(rows, columns=["phi", "equations", "size", "mean", "median", "low", "high"])


def draw_staircase(study: Study, table: pd.DataFrame) -> None:
    figure, [ax] = study.panels(1)
    levels = range(1, LEVELS + 1)
    thresholds = [chain_threshold(level) for level in levels]
    ax.step(thresholds, levels, "k--", where="post", linewidth=1, label="equations")
    for size, style, colour in ((FEW, "o-", "C0"), (25, "s-", "C1"), (MANY, "^-", "C2")):
        curve = table[table["size"] == size]
        ax.plot(curve["phi"], curve["mean"], style, color=colour, ms=3.5, label=f"size {size}")
        ax.fill_between(curve["phi"], curve["low"], curve["high"], color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="production, phi", ylabel="levels that persist", xlim=(0, 15), ylim=(0, 7.5))
    caption = "The mean length, and the range of 80% of replicates."
    study.figure("staircase", figure, caption, legend_columns=4)
    study.table("staircase", table)


def matches_theory(found: list[float]) -> Finding:
    expected = [longest_chain(phi) for phi in MID_STEPS]
    listed = ", ".join(f"{length:g}" for length in found)
    return Finding(found == expected, f"phi = 1.5, 3, 5 and 7.5 keep {listed} levels")


def length_in_equations(phi: float) -> int:
    final_energies = solve(chain(LEVELS, phi=phi), until=300).densities[-1]
    return int(np.count_nonzero(final_energies > 1e-6))  # a lost level only tends to zero


def claim_production_sets_length(study: Study, table: pd.DataFrame) -> None:
    medians = table.set_index(["size", "phi"])["median"]
    study.claim(
        "Production sets the number of levels, which with equal rates is finite.",
        equations=matches_theory([length_in_equations(phi) for phi in MID_STEPS]),
        individuals=matches_theory([medians[MANY, phi] for phi in MID_STEPS]),
        few_individuals=matches_theory([medians[FEW, phi] for phi in MID_STEPS]),
    )


def draw_pyramids(study: Study) -> None:
    study.section(
        "The pyramid, and its break",
        """At phi=5.5 the longest chain has four levels. Without the fourth, the third is released,
        and eats the second down.""",
    )
    figure, (left, right) = study.panels(2, 2, sharey=True)
    chain_theory(LONGEST).plot(left).set_title("The longest chain")
    chain_theory(TOPLESS).plot(right).set_title("Without its top level")
    for ax in (left, right):
        ax.set(xlim=(-1.7, 2.1), ylim=(-0.6, 3.6))
    study.figure("pyramids", figure, "Energy at each level, at the equilibrium of the equations.")


def is_pyramid(energies: np.ndarray) -> bool:
    """Each level holds less than the one below, and the top is not all but lost."""
    return all(np.diff(energies) < 0) and energies[-1] > 0.1


def is_broken(energies: np.ndarray) -> bool:
    """Some level holds more than the one below, but the third holds less than the first."""
    return any(np.diff(energies) > 0) and energies[2] < energies[0]


def shape_in_equations(model: Model, has_shape: Callable) -> Finding:
    energies = chain_theory(model).equilibrium
    listed = ", ".join(f"{energy:.3g}" for energy in energies)
    return Finding(has_shape(energies), f"energies {listed}")


def shape_among(study: Study, size: int, model: Model, has_shape: Callable) -> Finding:
    """Whether most replicates have the shape, in their mean energies after t=20."""
    runs = study.simulate(model, size=size, replicates=study.choose(128, 24))
    replicates = runs.densities[:, runs.times >= 20].mean(axis=1)
    share = float(np.mean([has_shape(energies) for energies in replicates]))
    return Finding(share > 0.5, f"in {share:.0%} of replicates")


def claim_shapes(study: Study) -> None:
    pyramid, broken = {}, {}
    for size in (MANY, FEW):
        pyramid[size] = shape_among(study, size, LONGEST, is_pyramid)
        broken[size] = shape_among(study, size, TOPLESS, is_broken)
    study.claim(
        "With equal rates, the longest chain is a pyramid.",
        equations=shape_in_equations(LONGEST, is_pyramid),
        individuals=pyramid[MANY],
        few_individuals=pyramid[FEW],
    )
    study.claim(
        "Without its top level the pyramid breaks, but alternate levels still decrease.",
        equations=shape_in_equations(TOPLESS, is_broken),
        individuals=broken[MANY],
        few_individuals=broken[FEW],
    )


def chain_without_end(study: Study) -> dict[int, np.ndarray]:
    """For each size, the number of levels that each replicate keeps."""
    limit = chain_threshold(np.inf, alpha_ratio=2)
    study.section(
        "A chain without end",
        f"""If the transfer rate doubles from each level to the next, the thresholds never pass
        {limit:g}, so phi={LONG_PHI} supports a chain of any length. But the energy halves again and
        again on the way up, and whole packets soon run out.""",
    )
    equilibrium = chain_theory(LONG_CHAIN).equilibrium
    kept = {}
    for size in study.choose([FEW, 20, 60, MANY, 600, 2000], [FEW, MANY]):
        start = np.ceil(equilibrium * size) / size
        model = LONG_CHAIN.with_initial(dict(zip(LONG_CHAIN.populations, start, strict=True)))
        runs = study.simulate(model, size=size, every=100, replicates=study.choose(64, 8))
        kept[size] = lengths(runs)
    return kept


def draw_long_chain(study: Study, kept: dict[int, np.ndarray]) -> None:
    figure, (left, right) = study.panels(2, 2)
    levels = range(1, LONG_LEVELS + 1)
    equal = [chain_threshold(level) for level in levels]
    doubling = chain_theory(LONG_CHAIN).thresholds
    left.plot(levels, equal, "s--", ms=3, color="C2", label="equal rates")
    left.plot(levels, doubling, "o-", ms=3, color="C1", label="transfer doubles at each level")
    left.set(title="In the equations", xlabel="levels", xticks=range(2, LONG_LEVELS + 1, 2))
    left.set(ylabel="production needed", ylim=(0, 12))

    sizes = list(kept)
    means = [kept[size].mean() for size in sizes]
    deviations = [kept[size].std() for size in sizes]
    right.errorbar(sizes, means, deviations, fmt="o-", ms=4, color="C1")
    right.set(title="Among packets", xscale="log", xlabel="size")
    right.set(ylabel=f"levels kept, of {LONG_LEVELS} (mean ± sd)", ylim=(0, LONG_LEVELS))
    caption = "Replicates start at the equilibrium, rounded up, and run to t=100."
    study.figure("unbounded", figure, caption, legend_columns=2)


def claim_any_length(study: Study, kept: dict[int, np.ndarray]) -> None:
    all_persist = chain_theory(LONG_CHAIN).length == LONG_LEVELS
    endless = longest_chain(LONG_PHI, alpha_ratio=2) == np.inf
    limit = chain_threshold(np.inf, alpha_ratio=2)
    many, few = float(np.median(kept[MANY])), float(np.median(kept[FEW]))
    study.claim(
        "With rates that depend on the level, a finite production supports a chain of any length.",
        equations=Finding(all_persist and endless, f"the thresholds approach {limit:g}"),
        individuals=Finding(many == LONG_LEVELS, f"{many:g} of {LONG_LEVELS} levels kept"),
        few_individuals=Finding(few == LONG_LEVELS, f"{few:g} of {LONG_LEVELS} levels kept"),
    )


def first_losses(study: Study) -> None:
    runs = study.simulate(chain(), size=10, every=100, replicates=study.choose(4000, 200))
    order = loss_order(runs)
    first = max(order.first, key=lambda level: order.first[level])
    study.section(
        "Which level is lost first?",
        f"""In the default chain at size 10, {first} is the first to go in {order.first[first]:.0%} of
        replicates. When a level goes, all above it starve; level 1 is always renewed.""",
    )
    study.figure("first_loss", order.plot(), "The first loss by t=100.")
    study.table("first_loss", order.to_frame())


def routes_of_packets(study: Study) -> None:
    study.section(
        "The packets' own histories",
        "Each Mesa agent remembers the levels that it has passed through.",
    )
    size = study.choose(MANY, 30)
    runs = study.simulate(chain(), size=size, until=30, engine="agents")
    routes = packet_routes(runs.replay(0)).to_frame().drop(columns="lost_in_feeding")
    caption = f"The default chain at size {size}, to t=30. The first two columns count packets."
    study.table("routes", routes, caption)


def run(study: Study) -> None:
    table = vary_production(study)
    draw_staircase(study, table)
    claim_production_sets_length(study, table)

    draw_pyramids(study)
    claim_shapes(study)

    kept = chain_without_end(study)
    draw_long_chain(study, kept)
    claim_any_length(study, kept)

    first_losses(study)
    routes_of_packets(study)


if __name__ == "__main__":
    run_as_script(run)
