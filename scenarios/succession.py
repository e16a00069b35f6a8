"""Margalef's succession: drifting towards a slower turnover.

Margalef proposed that ecosystems change so as to keep up their biomass with ever less production.
The 1975 paper makes that an equation: biomass settles at once, while parameters drift slowly down
the gradient of the turnover rate, production over biomass. It gives no numbers, so these are ours.

"Many individuals" means 300 packets per unit of biomass, and "few" means 5.
"""

import numpy as np
import pandas as pd

from abm.models import Consumer, Link, Producer, web
from analysis import energy_budget, succession
from scenarios import Finding, Study, run_as_script

PAPER = "The structure, stability and efficiency of ecosystems (1975)"
MANY, FEW, SLOWNESS = 300, 5, 10
PAIR = web(
    [
        Producer("plants", "crowding", mu=2, nu=0.2, s=0.3, theta=0.4),
        Consumer("grazers", nu=0.5),
        Link("plants", "grazers", k0=0.2),
    ]
)
# Kelp grows poorly when sparse, so heavy grazing can tip it over.
REEF = web(
    [
        Producer("kelp", "allee", initial=5, theta=0.5),
        Producer("turf", r=3, K=10, theta=0.5, initial=5),
        Consumer("urchins", nu=1.8),
        Link("kelp", "urchins", k0=0.1),
        Link("turf", "urchins", k0=0.35),
    ]
)


def turnover_of_pair(k: np.ndarray) -> np.ndarray:
    """The pair's turnover rate, worked out by hand."""
    plants = 0.5 / (0.6 * k)
    return 2 * plants / (plants + (1.8 - 0.3 * plants) / k)


def descent(study: Study) -> None:
    study.section(
        "Down the gradient",
        f"""The grazers' intake rate k0 drifts. Packets live through the same drift, {SLOWNESS} times more
        slowly than the time shown, and follow the moving equilibrium.""",
    )
    course = succession(PAIR, {"k0": (0.15, 3)}, until=20, speed=0.05)
    model = course.drifting_model(SLOWNESS)
    model = model.with_initial({name: round(x * FEW) / FEW for name, x in model.initial.items()})
    runs = {
        size: study.simulate(model, size=size, every=2, replicates=study.choose(64, 8))
        for size in (MANY, FEW)
    }
    agents = study.simulate(model, size=study.choose(50, 15), every=1, engine="agents")
    budgets = {size: energy_budget(own).course for size, own in runs.items()}
    figure, (left, right) = study.panels(2, 2)
    for index, name in enumerate(PAIR.populations):
        low, high = np.quantile(runs[MANY].densities[..., index], [0.05, 0.95], axis=0)
        left.fill_between(
            runs[MANY].times / SLOWNESS,
            low,
            high,
            color=f"C{index}",
            alpha=0.35,
            lw=0,
            label=f"{name}, size {MANY}",
        )
        left.plot(
            agents.times / SLOWNESS, agents.densities[0, :, index], color=f"C{index}", linewidth=0.5
        )
    left.plot([], [], color="grey", linewidth=0.5, label=f"Mesa agents, size {agents.size:g}")
    left.plot(course.times, course.densities, "k--", linewidth=1, label="stable state")
    left.set(xlabel="time of succession", ylabel="biomass", ylim=(0, None))
    measured = budgets[MANY]
    right.plot(
        measured["time"] / SLOWNESS,
        measured["production"] / measured["biomass"],
        "o",
        ms=3,
        color="C2",
        label="counted in packets",
    )
    right.plot(course.times, course.turnover, "k--", linewidth=1)
    right.set(xlabel="time of succession", ylabel="turnover rate")
    study.figure("descent", figure, "Bands hold 90% of replicates.", legend_columns=3)
    study.table("descent", course.to_frame())

    def follows(size: int) -> Finding:
        late = budgets[size].tail(20)
        turnover, expected = (
            late["production"].sum() / late["biomass"].sum(),
            course.turnover[-40:].mean(),
        )
        lost = np.mean(runs[size]["grazers"][:, -1] == 0)
        return Finding(
            bool(abs(turnover / expected - 1) < 0.05),
            f"ends at {turnover:.3f} against {expected:.3f}; {lost:.0%} lose the grazers",
        )

    error = np.abs(course.turnover - turnover_of_pair(course.values[:, 0])).max()
    study.claim(
        "Without noise, succession lowers the turnover rate.",
        equations=Finding(
            bool((np.diff(course.turnover) <= 0).all() and error < 1e-9),
            f"from {course.turnover[0]:.3f} to {course.turnover[-1]:.3f}, never rising",
        ),
        individuals=follows(MANY),
        few_individuals=follows(FEW),
    )


def with_noise(study: Study) -> None:
    noise, bounds, batches = 0.1, (0.2, 1.0), 20
    study.section(
        "In a fluctuating environment",
        "With white noise on the drift, k0 no longer settles. It spends most time where turnover is low.",
    )
    course = succession(
        PAIR,
        {"k0": bounds},
        until=study.choose(400, 40),
        every=0.05,
        noise=noise,
        seed=study.seed(),
    )
    values, grid = course.values[1:, 0], np.linspace(*bounds, 400)
    density = np.exp(-turnover_of_pair(grid) / noise)
    density /= np.trapezoid(density, grid)
    _, [ax] = study.panels(1)
    ax.hist(values, 16, range=bounds, density=True, color="C5", label="the drift")
    ax.plot(grid, density, "k--", linewidth=1, label="exp(-turnover / D)")
    ax.set(xlabel="intake rate, k0", ylabel="probability density")
    ax.legend()
    study.figure("noise", ax, f"The long-run distribution at D={noise}.")
    means, expected = values.reshape(batches, -1).mean(axis=1), np.trapezoid(grid * density, grid)
    error = means.std(ddof=1) / np.sqrt(batches)
    study.claim(
        "With noise, the drifting parameter's density is proportional to exp(-A turnover / D).",
        equations=Finding(
            bool(abs(means.mean() - expected) < 4 * error),
            f"mean {means.mean():.3f} ± {error:.3f} against {expected:.3f}",
        ),
    )


def turning_points(study: Study) -> None:
    study.section(
        "Losses and catastrophes",
        """On the left, the plants' own production drifts down until it cannot feed the grazers. On the
        right, the urchins' losses drift down; they multiply until the kelp suddenly collapses.""",
    )
    courses = {
        "A species dwindles away": succession(
            PAIR.with_parameters(k0=1), {"mu_plants": (0.25, 3)}, until=18
        ),
        "The stable state vanishes": succession(REEF, {"nu_urchins": (0.3, 2)}, until=3),
    }
    figure, axes = study.panels(2, 2)
    for ax, (title, course) in zip(axes, courses.items(), strict=True):
        course.plot(ax).set_title(title)
    study.figure("turning_points", figure, "The stable state along two successions.")
    turns = pd.DataFrame(
        (title, t.time, t.kind, ", ".join(t.lost)) for title, c in courses.items() for t in c.turns
    )
    study.table(
        "turning_points",
        turns.set_axis(["case", "time", "kind", "lost"], axis=1),
        "What was reported.",
    )
    study.claim(
        "Species can be lost on the way, and the stable state can vanish in a catastrophe.",
        equations=Finding(
            {"loss", "jump"} <= set(turns[2]),
            "; ".join(f"a {kind} of {lost}" for kind, lost in turns[[2, 3]].to_numpy()).replace(
                "jump of", "jump that loses"
            ),
        ),
    )


def run(study: Study) -> None:
    for part in (descent, with_noise, turning_points):
        part(study)


if __name__ == "__main__":
    run_as_script(run)
