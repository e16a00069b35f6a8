"""Margalef's succession: drifting towards a slower turnover.

Margalef proposed that ecosystems change so as to keep up their biomass with ever less production.
The 1975 paper makes that an equation: biomass settles at once, while parameters drift slowly down
the gradient of the turnover rate, production over biomass. It gives no numbers, so these are ours.

"Many individuals" means 300 packets per unit of biomass, and "few" means 5.
"""

import numpy as np
import pandas as pd

from abm import Ensemble
from abm.models import Consumer, Link, Producer, web
from analysis import Succession, energy_budget, succession
from scenarios import Finding, Study, run_as_script

PAPER = "The structure, stability and efficiency of ecosystems (1975)"
MANY, FEW = 300, 5
SLOWNESS = 10  # packets live through the drift this many times more slowly
NOISE = 0.1  # the strength D of the white noise on the drift
NOISY_RANGE = (0.2, 1.0)  # within which k0 then stays
BATCHES = 20  # the noisy course is cut into stretches, whose means give a standard error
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


def turnover_of_pair(k0: np.ndarray) -> np.ndarray:
    """The pair's turnover rate at its equilibrium, worked out by hand."""
    plants = 0.5 / (0.6 * k0)  # the grazers' nu / ((1 - theta) k0)
    grazers = (1.8 - 0.3 * plants) / k0  # (mu - nu - s plants) / k0
    return 2 * plants / (plants + grazers)  # production is mu plants


def descent(study: Study) -> None:
    study.section(
        "Down the gradient",
        f"""The grazers' intake rate k0 drifts. Packets live through the same drift, {SLOWNESS} times more
        slowly than the time shown, and follow the moving equilibrium.""",
    )
    course = succession(PAIR, {"k0": (0.15, 3)}, until=20, speed=0.05)
    model = course.drifting_model(SLOWNESS)
    whole_packets = {name: round(biomass * FEW) / FEW for name, biomass in model.initial.items()}
    model = model.with_initial(whole_packets)
    replicates = study.choose(64, 8)
    many = study.simulate(model, size=MANY, every=2, replicates=replicates)
    few = study.simulate(model, size=FEW, every=2, replicates=replicates)
    agents = study.simulate(model, size=study.choose(50, 15), every=1, engine="agents")
    draw_descent(study, course, many, agents)
    claim_falling_turnover(study, course, many, few)


def draw_descent(study: Study, course: Succession, many: Ensemble, agents: Ensemble) -> None:
    figure, (left, right) = study.panels(2, 2)
    for name, colour in (("plants", "C0"), ("grazers", "C1")):
        low, high = np.quantile(many[name] / MANY, [0.05, 0.95], axis=0)
        times, label = many.times / SLOWNESS, f"{name}, size {MANY}"
        left.fill_between(times, low, high, color=colour, alpha=0.35, lw=0, label=label)
        left.plot(agents.times / SLOWNESS, agents[name][0] / agents.size, color=colour, lw=0.5)
    left.plot(
        [], [], color="grey", lw=0.5, label=f"Mesa agents, size {agents.size:g}"
    )  # legend only
    left.plot(course.times, course.densities, "k--", linewidth=1, label="stable state")
    left.set(xlabel="time of succession", ylabel="biomass", ylim=(0, None))

    budget = energy_budget(many).course
    counted = budget["production"] / budget["biomass"]
    right.plot(
        budget["time"] / SLOWNESS, counted, "o", ms=3, color="C2", label="counted in packets"
    )
    right.plot(course.times, course.turnover, "k--", linewidth=1)
    right.set(xlabel="time of succession", ylabel="turnover rate")
    study.figure("descent", figure, "Bands hold 90% of replicates.", legend_columns=3)
    study.table("descent", course.to_frame())


def follows(runs: Ensemble, course: Succession) -> Finding:
    """Whether the packets' turnover is within 5% of the equations', over the last fifth."""
    late = energy_budget(runs).course.tail(20)
    turnover = late["production"].sum() / late["biomass"].sum()
    expected = course.turnover[-40:].mean()
    lost = np.mean(runs["grazers"][:, -1] == 0)
    evidence = f"ends at {turnover:.3f} against {expected:.3f}; {lost:.0%} lose the grazers"
    return Finding(abs(turnover / expected - 1) < 0.05, evidence)


def claim_falling_turnover(study: Study, course: Succession, many: Ensemble, few: Ensemble) -> None:
    never_rises = np.diff(course.turnover).max() <= 0
    error = np.abs(course.turnover - turnover_of_pair(course.values[:, 0])).max()
    evidence = f"from {course.turnover[0]:.3f} to {course.turnover[-1]:.3f}"
    evidence += ", never rising" if never_rises else ", but it rises on the way"
    study.claim(
        "Without noise, succession lowers the turnover rate.",
        equations=Finding(never_rises and error < 1e-9, evidence),
        individuals=follows(many, course),
        few_individuals=follows(few, course),
    )


def with_noise(study: Study) -> None:
    study.section(
        "In a fluctuating environment",
        "With white noise on the drift, k0 no longer settles. It spends most time where turnover is low.",
    )
    until = study.choose(400, 40)
    course = succession(
        PAIR, {"k0": NOISY_RANGE}, until=until, every=0.05, noise=NOISE, seed=study.seed()
    )
    k0 = course.values[1:, 0]  # without its starting value
    grid = np.linspace(NOISY_RANGE[0], NOISY_RANGE[1], 400)
    density = np.exp(-turnover_of_pair(grid) / NOISE)
    density /= np.trapezoid(density, grid)
    figure, [ax] = study.panels(1)
    ax.hist(k0, bins=16, range=NOISY_RANGE, density=True, color="C5", label="the drift")
    ax.plot(grid, density, "k--", linewidth=1, label="exp(-turnover / D)")
    ax.set(xlabel="intake rate, k0", ylabel="probability density")
    ax.legend()
    study.figure("noise", figure, f"The long-run distribution at D={NOISE}.")
    claim_density(study, k0, expected_mean=np.trapezoid(grid * density, grid))


def claim_density(study: Study, k0: np.ndarray, expected_mean: float) -> None:
    means = k0.reshape(BATCHES, -1).mean(axis=1)
    error = means.std(ddof=1) / np.sqrt(BATCHES)
    evidence = f"mean {means.mean():.3f} ± {error:.3f} against {expected_mean:.3f}"
    study.claim(
        "With noise, the drifting parameter's density is proportional to exp(-A turnover / D).",
        equations=Finding(abs(means.mean() - expected_mean) < 4 * error, evidence),
    )


def turning_points(study: Study) -> pd.DataFrame:
    study.section(
        "Losses and catastrophes",
        """On the left, the plants' own production drifts down until it cannot feed the grazers. On the
        right, the urchins' losses drift down; they multiply until the kelp suddenly collapses.""",
    )
    dwindling = succession(PAIR.with_parameters(k0=1), {"mu_plants": (0.25, 3)}, until=18)
    collapse = succession(REEF, {"nu_urchins": (0.3, 2)}, until=3)
    courses = {"A species dwindles away": dwindling, "The stable state vanishes": collapse}
    figure, axes = study.panels(2, 2)
    rows = []
    for ax, title in zip(axes, courses, strict=True):
        courses[title].plot(ax).set_title(title)
        for turn in courses[title].turns:
            rows.append([title, turn.time, turn.kind, ", ".join(turn.lost)])
    turns = pd.DataFrame(rows, columns=["case", "time", "kind", "lost"])
    study.figure("turning_points", figure, "The stable state along two successions.")
    study.table("turning_points", turns, "What was reported.")
    return turns


def claim_losses_and_jumps(study: Study, turns: pd.DataFrame) -> None:
    kinds = list(turns["kind"])
    notes = []
    for turn in turns.itertuples():
        verb = "that loses" if turn.kind == "jump" else "of"
        notes.append(f"a {turn.kind} {verb} {turn.lost}")
    study.claim(
        "Species can be lost on the way, and the stable state can vanish in a catastrophe.",
        equations=Finding("loss" in kinds and "jump" in kinds, "; ".join(notes)),
    )


def run(study: Study) -> None:
    descent(study)
    with_noise(study)
    turns = turning_points(study)
    claim_losses_and_jumps(study, turns)


if __name__ == "__main__":
    run_as_script(run)
