"""Two plants on one nutrient.

Iwata, Kon and Takeuchi let the seed crops of a lottery depend on a nutrient, and conjecture that two
species can then coexist on that one resource. This study settles the conjecture in their map, and on
a lattice of individual plants.

"Many individuals" means 10,000 patches, and "few" means 100.
"""

import numpy as np
import pandas as pd

from abm import Declaration
from abm.models import lottery
from analysis import (
    Coexistence,
    Snapshots,
    bifurcations,
    coexistence,
    compare,
    simulated_extinction,
    snapshots,
    solve,
    stability,
)
from scenarios import Finding, Study, run_as_script

PAPER = "Iwata, Kon and Takeuchi: a lottery with a nutrient"
MANY, FEW = 10_000, 100
YEARS = 500  # until the surviving species are counted
THREE_SPECIES = lottery(lambda_=[4, 2, 2.4], a=[8, 1, 3], c=[1, 0.2, 0.5]).with_initial(
    species1=0.2, species2=0.2, species3=0.2
)
POOR_SOIL = lottery(x_in=0.015)
MIXING = {"shared": None, "per patch, mixing 0.5": 0.5, "per patch, mixing 0.05": 0.05}


def ends_with(study: Study, model: Declaration, size: int, species: int) -> Finding:
    """Whether most replicates end with so many species."""
    replicates = study.choose(100, 10)
    runs = study.simulate(model, size=size, until=YEARS, every=YEARS, replicates=replicates)
    final_plants = runs.counts[:, -1, :-1]  # the last population is the nutrient
    share = np.mean(np.count_nonzero(final_plants, axis=1) == species)
    evidence = f"{share:.0%} of replicates have {species} species in year {YEARS}"
    return Finding(share > 0.5, evidence)


def conjecture(study: Study, inflows: Coexistence) -> None:
    [only_range] = inflows.ranges
    low, high = only_range
    study.section(
        "The conjecture holds",
        f"""Species 1 sets more seed when nutrient is plentiful, and uses much of it; species 2 does
        better when it is scarce. Each can invade the other while the inflow x_in lies between
        {low:.4f} and {high:.4f}.""",
    )
    result = compare(study.simulate(lottery(), size=MANY, replicates=study.choose(200, 20)))
    study.figure("coexistence", result.plot(), f"At x_in=1.5. {result.explanation}")
    study.table("coexistence", result.to_frame())
    [point] = [point for point in stability(lottery()).equilibria if point.stable]
    evidence = (
        f"a stable point at {point.state['species1']:.3f} and {point.state['species2']:.3f}, "
        f"for x_in from {low:.3f} to {high:.3f}"
    )
    study.claim(
        "Two species can coexist on one nutrient.",
        equations=Finding(bool(point.densities.all()), evidence),
        individuals=ends_with(study, lottery(), MANY, species=2),
        few_individuals=ends_with(study, lottery(), FEW, species=2),
    )


def draw_inflows(study: Study, inflows: Coexistence) -> None:
    diagram = bifurcations(lottery(), "x_in", 0, 3)
    figure, (left, middle, right) = study.panels(3, 3)
    inflows.plot(left).set_title("Invasion")
    left.lines[0].set_color("C2")  # blue stands for the fixed points here
    left.lines[1].set_color("C3")
    diagram.plot(middle, population="species1").set_title("Fixed points")
    diagram.plot(right, population="species2").set_title("Fixed points")
    study.figure("inflow", figure, "Along the inflow of nutrient.", legend_columns=3)
    study.table("inflow", inflows.to_frame())


def draw_region(study: Study) -> None:
    steps = study.choose(40, 8)
    grid = {"x_in": np.linspace(0.1, 4, steps), "c1": np.linspace(0.25, 1.9, steps)}
    caption = (
        "Where both invade, against the inflow and the nutrient c1 that species 1 uses per seed."
    )
    study.figure("region", coexistence(lottery(), grid).plot(), caption)


def exclusion(study: Study) -> None:
    study.section(
        "A third species, and none",
        """At a fixed point all species need the same ratio of seeds to deaths, which one nutrient
        level cannot give three of them except by accident. With too little inflow, no species
        replaces itself.""",
    )
    figure, (left, right) = study.panels(2, 2)
    for ax, model, title in (
        (left, THREE_SPECIES, "Three species"),
        (right, POOR_SOIL, "x_in = 0.015"),
    ):
        runs = study.simulate(model, size=MANY, until=300, replicates=study.choose(100, 10))
        compare(runs, explain=False).plot(ax, populations=model.species)
        ax.set(title=title, xlabel="year")
    study.figure("exclusion", figure, f"On {MANY:,} patches.", legend_columns=4)
    text = "Three species do not coexist: one is excluded."
    claim_survivors(study, text, THREE_SPECIES, species=2)
    text = (
        "If every death rate exceeds the seed crop at S = x_in / (K (1 - q)), the ground goes bare."
    )
    claim_survivors(study, text, POOR_SOIL, species=0)


def claim_survivors(study: Study, text: str, model: Declaration, species: int) -> None:
    stable = [point for point in stability(model).equilibria if point.stable]
    plants, nutrient = stable[0].densities[:-1], stable[0].state["nutrient"]
    survivors = int(np.count_nonzero(plants))
    evidence = f"the stable point has {survivors} species and S={nutrient:.3g}"
    study.claim(
        text,
        equations=Finding(len(stable) == 1 and survivors == species, evidence),
        individuals=ends_with(study, model, MANY, species),
        few_individuals=ends_with(study, model, FEW, species),
    )


def within_bounds(densities: np.ndarray, ceiling: float) -> Finding:
    plants, nutrient = densities[..., :-1], densities[..., -1]
    cover = plants.sum(axis=-1).max()
    holds = densities.min() >= 0 and cover <= 1 + 1e-12 and nutrient.max() <= ceiling
    evidence = f"cover at most {cover:.2f}; nutrient at most {nutrient.max():.1f}, of {ceiling:.0f}"
    return Finding(holds, evidence)


def claim_bounds(study: Study) -> None:
    model = lottery(x_in=2.5, delta=0.9).with_initial(species1=0.5, species2=0.5, nutrient=0)
    ceiling = 2.5 / (1 - 0.9)  # x_in / (1 - q): the nutrient that gathers if plants use none
    many = study.simulate(model, size=MANY, replicates=10)
    few = study.simulate(model, size=FEW, replicates=study.choose(5, 1), engine="agents")
    study.claim(
        "States stay non-negative and bounded, even from a full lattice without nutrient.",
        equations=within_bounds(solve(model).densities, ceiling),
        individuals=within_bounds(many.densities, ceiling),
        few_individuals=within_bounds(few.densities, ceiling),
    )


def years_to_first_loss(study: Study, radius: int | None) -> pd.DataFrame:
    rows = []
    for side in study.choose((3, 5, 7, 9, 11, 13, 15), (3, 5, 7)):
        patches = side**2
        start = round(0.45 * patches) / patches  # a cover of about 45%, in whole plants
        model = lottery(radius=radius).with_initial(species1=start, species2=start)
        risk = study.run(
            simulated_extinction,
            model,
            any_of=model.species,
            size=patches,
            until=50_000,
            replicates=study.choose(200, 30),
        )
        low, high = risk.median_interval
        rows.append([radius or "global", patches, risk.median_time, low, high])
    return pd.DataFrame(rows, columns=["radius", "patches", "median_years", "low", "high"])


def persistence(study: Study) -> None:
    study.section(
        "How long coexistence lasts",
        "On any finite lattice one species is lost in the end, but the wait grows exponentially.",
    )
    everywhere = years_to_first_loss(study, radius=None)
    nearby = years_to_first_loss(study, radius=1)
    figure, [ax] = study.panels(1)
    for curve, label, marker in ((everywhere, "global dispersal", "o"), (nearby, "radius 1", "s")):
        median = curve["median_years"]
        errors = [median - curve["low"], curve["high"] - median]
        ax.errorbar(curve["patches"], median, errors, marker=marker, ms=4, label=label)
    ax.set(yscale="log", xlabel="patches", ylabel="median years to the first loss")
    ax.legend()
    study.figure("persistence", figure, "With 95% intervals.")
    study.table("persistence", pd.concat([everywhere, nearby]))


def local_dispersal(study: Study) -> None:
    study.section(
        "Where local dispersal departs from the map",
        """When seeds fall near their parents, the species clump. With one shared pool of nutrient that
        changes little; with a store in each patch, each species shapes its own neighbourhood.""",
    )
    replicates = study.choose(24, 4)
    rows, lattices = [], {}
    for nutrient, mixing in MIXING.items():
        for radius in study.choose((1, 2, 4, 8, 16, 50), (1, 50)):
            model = lottery(radius=radius, mixing=mixing)
            runs = study.simulate(model, size=MANY, until=300, every=5, replicates=replicates)
            cover = (runs["species1"] / MANY)[:, runs.times >= 200].mean(axis=1)  # by replicate
            error = cover.std(ddof=1) / np.sqrt(replicates)
            lattices[nutrient, radius] = snapshots(runs)
            clumping = np.nanmean(lattices[nutrient, radius].clumping[runs.times > 200])
            rows.append([nutrient, radius, cover.mean(), error, clumping])
    columns = ["nutrient", "radius", "species1", "standard_error", "clumping"]
    draw_dispersal(study, pd.DataFrame(rows, columns=columns))
    draw_lattices(study, lattices)


def draw_dispersal(study: Study, table: pd.DataFrame) -> None:
    figure, (left, right) = study.panels(2, 2)
    for nutrient, marker in zip(MIXING, ("o", "s", "^"), strict=True):
        curve = table[table["nutrient"] == nutrient]
        errors, label = 2 * curve["standard_error"], f"nutrient {nutrient}"
        left.errorbar(curve["radius"], curve["species1"], errors, marker=marker, ms=4, label=label)
        right.plot(curve["radius"], curve["clumping"], marker=marker, ms=4)
    in_the_map = solve(lottery(), until=300).final["species1"]
    left.axhline(in_the_map, color="black", linestyle="--", linewidth=1, label="the map")
    left.set(xscale="log", xlabel="dispersal radius", ylabel="cover of species 1 (± 2 se)")
    right.set(xscale="log", xlabel="dispersal radius", ylabel="clumping")
    caption = "Years 200 to 300 on a torus of 100 by 100, which radius 50 covers."
    study.figure("local_dispersal", figure, caption, legend_columns=4)
    study.table("local_dispersal", table)


def draw_lattices(study: Study, lattices: dict[tuple[str, int], Snapshots]) -> None:
    figure, (left, middle, right) = study.panels(3, 3)
    lattices["shared", 50].plot(left).set_title("radius 50, nutrient shared")
    lattices["shared", 1].plot(middle).set_title("radius 1, nutrient shared")
    lattices["per patch, mixing 0.5", 1].plot(right).set_title("radius 1, nutrient per patch")
    study.figure("lattices", figure, "Three lattices in year 300.", legend_columns=3)


def film_of_clumps(study: Study) -> None:
    runs = study.simulate(lottery(radius=1), size=60**2, until=study.choose(120, 10), every=2)
    snapshots(runs).animate(study.folder / "lattice.gif")
    study.image("lattice.gif", "Clumps forming at radius 1.", inches=4.6)


def run(study: Study) -> None:
    inflows = coexistence(lottery(), {"x_in": np.linspace(0.05, 3, 60)})
    conjecture(study, inflows)
    draw_inflows(study, inflows)
    draw_region(study)
    exclusion(study)
    claim_bounds(study)
    persistence(study)
    local_dispersal(study)
    film_of_clumps(study)


if __name__ == "__main__":
    run_as_script(run)
