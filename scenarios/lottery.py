"""Two plants on one nutrient.

Iwata, Kon and Takeuchi let the seed crops of a lottery depend on a nutrient, and conjecture that two
species can then coexist on that one resource. This study settles the conjecture in their map, and on
a lattice of individual plants.

"Many individuals" means 10,000 patches, and "few" means 100.
"""

import numpy as np
import pandas as pd

from abm.models import lottery
from analysis import (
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


def ending_with(study: Study, model: object, species: int, until: int) -> list[Finding]:
    """Whether most replicates end with so many species, among many individuals and among few."""
    findings = []
    for size in (MANY, FEW):
        runs = study.simulate(
            model, size=size, until=until, every=until, replicates=study.choose(100, 10)
        )
        share = np.mean(np.count_nonzero(runs.counts[:, -1, :-1], axis=1) == species)
        findings.append(
            Finding(
                bool(share > 0.5),
                f"{share:.0%} of replicates have {species} species in year {until:,}",
            )
        )
    return findings


def conjecture(study: Study) -> None:
    region = coexistence(lottery(), {"x_in": np.linspace(0.05, 3, 60)})
    [(low, high)] = region.ranges
    study.section(
        "The conjecture holds",
        f"""Species 1 sets more seed when nutrient is plentiful, and uses much of it; species 2 does
        better when it is scarce. Each can invade the other while the inflow x_in lies between
        {low:.4f} and {high:.4f}.""",
    )
    result = compare(study.simulate(lottery(), size=MANY, replicates=study.choose(200, 20)))
    study.figure("coexistence", result.plot(), f"At x_in=1.5. {result.explanation}")
    study.table("coexistence", result.to_frame())
    diagram = bifurcations(lottery(), "x_in", 0, 3)
    figure, axes = study.panels(3, 3)
    region.plot(axes[0]).set_title("Invasion")
    for line, colour in zip(axes[0].lines, ("C2", "C3"), strict=False):
        line.set_color(colour)  # blue stands for the fixed points here
    for ax, name in zip(axes[1:], ("species1", "species2"), strict=True):
        diagram.plot(ax, population=name).set_title("Fixed points")
    study.figure("inflow", figure, "Along the inflow of nutrient.", legend_columns=3)
    study.table("inflow", region.to_frame())
    steps = study.choose(40, 8)
    plane = coexistence(
        lottery(), {"x_in": np.linspace(0.1, 4, steps), "c1": np.linspace(0.25, 1.9, steps)}
    )
    study.figure(
        "region",
        plane.plot(),
        "Where both invade, against the inflow and the nutrient c1 that species 1 uses per seed.",
    )
    [point] = [point for point in stability(lottery()).equilibria if point.stable]
    many, few = ending_with(study, lottery(), 2, until=500)
    evidence = (
        f"a stable point at {point.densities[0]:.3f} and {point.densities[1]:.3f}, "
        f"for x_in from {low:.3f} to {high:.3f}"
    )
    study.claim(
        "Two species can coexist on one nutrient.",
        equations=Finding(bool(point.densities.all()), evidence),
        individuals=many,
        few_individuals=few,
    )


def exclusion(study: Study) -> None:
    study.section(
        "A third species, and none",
        """At a fixed point all species need the same ratio of seeds to deaths, which one nutrient
        level cannot give three of them except by accident. With too little inflow, no species
        replaces itself.""",
    )
    three = lottery(lambda_=[4, 2, 2.4], a=[8, 1, 3], c=[1, 0.2, 0.5]).with_initial(
        species1=0.2, species2=0.2, species3=0.2
    )
    poor = lottery(x_in=0.015)
    figure, axes = study.panels(2, 2)
    for ax, model, title in zip(
        axes, (three, poor), ("Three species", "x_in = 0.015"), strict=True
    ):
        runs = study.simulate(model, size=MANY, until=300, replicates=study.choose(100, 10))
        compare(runs, explain=False).plot(ax, populations=model.species).set(
            title=title, xlabel="year"
        )
    study.figure("exclusion", figure, f"On {MANY:,} patches.", legend_columns=4)
    for text, model, left in (
        ("Three species do not coexist: one is excluded.", three, 2),
        (
            "If every death rate exceeds the seed crop at S = x_in / (K (1 - q)), the ground goes bare.",
            poor,
            0,
        ),
    ):
        stable = [point.densities for point in stability(model).equilibria if point.stable]
        found = [int(np.count_nonzero(densities[:-1])) for densities in stable]
        many, few = ending_with(study, model, left, until=500)
        evidence = f"the stable point has {found[0]} species and S={stable[0][-1]:.3g}"
        study.claim(
            text,
            equations=Finding(found == [left], evidence),
            individuals=many,
            few_individuals=few,
        )


def bounds(study: Study) -> None:
    model = lottery(x_in=2.5, delta=0.9).with_initial(species1=0.5, species2=0.5, nutrient=0)
    ceiling = 2.5 / (1 - 0.9)

    def within(densities: np.ndarray) -> Finding:
        cover, nutrient = densities[..., :-1].sum(axis=-1).max(), densities[..., -1].max()
        holds = densities.min() >= 0 and cover <= 1 + 1e-12 and nutrient <= ceiling
        return Finding(
            bool(holds),
            f"cover at most {cover:.2f}; nutrient at most {nutrient:.1f}, of {ceiling:.0f}",
        )

    study.claim(
        "States stay non-negative and bounded, even from a full lattice without nutrient.",
        equations=within(solve(model).densities),
        individuals=within(study.simulate(model, size=MANY, replicates=10).densities),
        few_individuals=within(
            study.simulate(
                model, size=FEW, replicates=study.choose(5, 1), engine="agents"
            ).densities
        ),
    )


def persistence(study: Study) -> None:
    study.section(
        "How long coexistence lasts",
        "On any finite lattice one species is lost in the end, but the wait grows exponentially.",
    )
    rows = []
    for radius in (None, 1):
        for side in study.choose((3, 5, 7, 9, 11, 13, 15), (3, 5, 7)):
            start = round(0.45 * side**2) / side**2
            model = lottery(radius=radius).with_initial(species1=start, species2=start)
            risk = study.run(
                simulated_extinction,
                model,
                any_of=model.species,
                size=side**2,
                until=50_000,
                replicates=study.choose(200, 30),
            )
            rows.append((radius or "global", side**2, risk.median_time, *risk.median_interval))
    table = pd.DataFrame(rows, columns=["radius", "patches", "median_years", "low", "high"])
    _, [ax] = study.panels(1)
    for (radius, curve), marker in zip(table.groupby("radius", sort=False), "os", strict=True):
        errors = [curve["median_years"] - curve["low"], curve["high"] - curve["median_years"]]
        ax.errorbar(
            curve["patches"],
            curve["median_years"],
            errors,
            marker=marker,
            ms=4,
            label="global dispersal" if radius == "global" else "radius 1",
        )
    ax.set(yscale="log", xlabel="patches", ylabel="median years to the first loss")
    ax.legend()
    study.figure("persistence", ax, "With 95% intervals.")
    study.table("persistence", table)


def local_dispersal(study: Study) -> None:
    study.section(
        "Where local dispersal departs from the map",
        """When seeds fall near their parents, the species clump. With one shared pool of nutrient that
        changes little; with a store in each patch, each species shapes its own neighbourhood.""",
    )
    rows, pictures, target = [], {}, solve(lottery(), until=300).final
    for nutrient, mixing in (
        ("shared", None),
        ("per patch, mixing 0.5", 0.5),
        ("per patch, mixing 0.05", 0.05),
    ):
        for radius in study.choose((1, 2, 4, 8, 16, 50), (1, 50)):
            runs = study.simulate(
                lottery(radius=radius, mixing=mixing),
                size=MANY,
                until=300,
                every=5,
                replicates=study.choose(24, 4),
            )
            late = runs.densities[:, runs.times >= 200, 0].mean(axis=1)
            pictures[nutrient, radius] = lattices = snapshots(runs)
            rows.append(
                (
                    nutrient,
                    radius,
                    late.mean(),
                    late.std(ddof=1) / np.sqrt(len(late)),
                    np.nanmean(lattices.clumping[-20:]),
                )
            )
    table = pd.DataFrame(
        rows, columns=["nutrient", "radius", "species1", "standard_error", "clumping"]
    )
    figure, (left, right) = study.panels(2, 2)
    for (nutrient, curve), marker in zip(table.groupby("nutrient", sort=False), "os^", strict=True):
        left.errorbar(
            curve["radius"],
            curve["species1"],
            2 * curve["standard_error"],
            marker=marker,
            ms=4,
            label=f"nutrient {nutrient}",
        )
        right.plot(curve["radius"], curve["clumping"], marker=marker, ms=4)
    left.axhline(target["species1"], color="black", linestyle="--", linewidth=1, label="the map")
    left.set(xscale="log", xlabel="dispersal radius", ylabel="cover of species 1 (± 2 se)")
    right.set(xscale="log", xlabel="dispersal radius", ylabel="clumping")
    study.figure(
        "local_dispersal",
        figure,
        "Years 200 to 300 on a torus of 100 by 100, which radius 50 covers.",
        legend_columns=4,
    )
    study.table("local_dispersal", table)
    figure, axes = study.panels(3, 3)
    for ax, key in zip(
        axes, (("shared", 50), ("shared", 1), ("per patch, mixing 0.5", 1)), strict=True
    ):
        pictures[key].plot(ax).set_title(f"radius {key[1]}, nutrient {key[0].partition(',')[0]}")
    study.figure("lattices", figure, "Three lattices in year 300.", legend_columns=3)
    film = snapshots(
        study.simulate(lottery(radius=1), size=60**2, until=study.choose(120, 10), every=2)
    )
    film.animate(study.folder / "lattice.gif")
    study.image("lattice.gif", "Clumps forming at radius 1.", inches=4.6)


def run(study: Study) -> None:
    for part in (conjecture, exclusion, bounds, persistence, local_dispersal):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
