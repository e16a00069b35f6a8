"""Evolution: does selection keep a community safe?

The dormancy paper takes the threshold P_hat, below which grazers lay resting eggs, as given. Here
each grazer inherits its own, and it sometimes mutates. The study asks where selection takes it in an
enriched pond, and what a resting period for the eggs changes. Then it turns to a population that
evolution can save.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from abm import Ensemble, Model, Process, Trait
from abm.models import dormancy, textbook
from analysis import bifurcations, chance_of_reaching, extinction_risk, solve
from scenarios import Finding, Study, run_as_script

PAPER = "Beyond the papers: evolution"
POND = dormancy(K=15, P_hat=7)
GRAZERS = ["zooplankton", "eggs"]
SIZE, UNTIL = 50, 300
THRESHOLD = "mean(zooplankton.P_hat)"


def evolving(pond: Model) -> Model:
    """One newborn in twenty has a threshold that differs from its mother's."""
    threshold = Trait(
        pond.parameters["P_hat"],
        offspring="where(uniform(0, 1) < 0.05, normal(P_hat, 0.3), P_hat)",
        minimum=0,
        maximum=10,
    )
    return pond.with_traits(GRAZERS, P_hat=threshold)


def with_rest(pond: Model, period: float) -> Model:
    """An egg first rests for the period, and then hatches at the usual rate."""
    hatching = Process("hatching", "eggs -> zooplankton", after="rest + gamma(1, 1 / alpha)")
    return pond.with_processes(hatching, parameters={"rest": period})


def last_threshold(runs: Ensemble) -> float:
    """The median over replicates of the last mean threshold that each had."""
    return float(pd.DataFrame(runs[THRESHOLD]).ffill(axis=1).iloc[:, -1].median())


def selection(study: Study) -> None:
    edge = max(point.value for point in bifurcations(POND, "P_hat", 3, 7).bifurcations)
    study.section(
        "Where selection leads",
        f"""At K=15 the community is steady if the threshold is above {edge:.2f}, and cycles below that.
        All founders have a threshold of 7. Most resting eggs die before they hatch, so a mother who
        lays fewer of them leaves more offspring, whatever that does to the pond.""",
    )
    settings = {"size": SIZE, "until": UNTIL, "replicates": study.choose(200, 12)}
    fixed, changing = study.simulate(POND, **settings), study.simulate(evolving(POND), **settings)
    equations = solve(evolving(POND), until=60)
    figure, (left, right) = study.panels(2, 2)
    left.plot(changing.times, changing[THRESHOLD][:30].T, color="C1", lw=0.5, alpha=0.6)
    left.plot([], [], color="C1", lw=0.5, label="replicates, while they last")
    left.plot(equations.times, equations[THRESHOLD], "k--", label="equations")
    left.axhline(edge, color="C2", lw=1, label="cycles begin")
    left.set(xlabel="time", ylabel="mean threshold", xlim=(0, UNTIL), ylim=(0, 8))
    left.legend()
    safe, doomed = extinction_risk(fixed, GRAZERS), extinction_risk(changing, GRAZERS)
    safe.plot(right, label="fixed threshold")
    doomed.plot(right, label="evolving threshold")
    right.legend(loc="lower left")
    study.figure(
        "selection", figure, f"The grazers' threshold, and their survival, at size {SIZE}."
    )
    final = equations[THRESHOLD][-1]
    study.claim(
        "Selection takes the threshold to a value that endangers the enriched community.",
        equations=Finding(
            final < edge, f"by t=60 it is {final:.2f}, and cycles begin at {edge:.2f}"
        ),
        individuals=Finding(
            doomed.interval[0] > safe.interval[1],
            f"the grazers die out in {doomed.probability:.1%} of runs, against {safe.probability:.1%}",
        ),
    )


def resting_periods(study: Study) -> None:
    study.section(
        "A resting period",
        """Real resting eggs cannot hatch at once. They go on dying while they rest, so a resting
        period makes each one worth less to its mother, but it also bridges a longer famine.""",
    )
    settings = {"size": SIZE, "until": UNTIL, "replicates": study.choose(100, 12)}
    rows = []
    for period in study.choose([0, 1, 3], [0, 3]):
        pond = with_rest(POND, period)
        fixed, changing = (
            study.simulate(pond, **settings),
            study.simulate(evolving(pond), **settings),
        )
        risk = extinction_risk(changing, GRAZERS)
        rows.append(
            {
                "resting_period": period,
                "risk_if_fixed": extinction_risk(fixed, GRAZERS).probability,
                "risk_if_evolving": risk.probability,
                "low": risk.interval[0],
                "high": risk.interval[1],
                "mean_time_alive": risk.restricted_mean_time,
                "last_threshold": last_threshold(changing),
            }
        )
    table = pd.DataFrame(rows)
    study.table(
        "resting", table, f"The grazers' risk by t={UNTIL}, with the evolving one's 95% interval."
    )
    none, longest = table.iloc[0], table.iloc[-1]
    study.claim(
        f"A long resting period lowers the evolving grazers' risk by t={UNTIL}.",
        individuals=Finding(
            longest["high"] < none["low"],
            f"the risk is {longest['risk_if_evolving']:.0%} with a rest of {longest['resting_period']:g}, "
            f"and {none['risk_if_evolving']:.0%} without",
        ),
    )


def chance_of_rescue(model: Model, founders: int) -> float:
    """Lines are lost independently. The chance for one follows from its first birth or death."""
    b, d, s, u = (model.parameters[name] for name in "bdsu")
    mutant_lost = d / (b + s)

    def imbalance(lost: float) -> float:
        return d + b * lost * ((1 - u) * lost + u * mutant_lost) - (b + d) * lost

    return float(1 - brentq(imbalance, 0, 1) ** founders)


def rescue(study: Study) -> None:
    study.section(
        "Evolutionary rescue",
        """A population declines by a fifth in each unit of time. One birth in two hundred is a mutant
        that can grow. The equations always hold a trace of mutants, and so always recover. Among
        individuals it depends on whether one arises, and takes hold, in time.""",
    )
    model = textbook("rescue")
    figure, (left, right) = study.panels(2, 2)
    runs = study.simulate(model, replicates=study.choose(20, 5), engine="agents")
    equations = solve(model)
    left.plot(runs.times, runs["animals"].T, color="C1", lw=0.6)
    left.plot([], [], color="C1", lw=0.6, label="Mesa agents")
    left.plot(equations.times, equations["animals"] * runs.size, "k--", label="equations")
    left.set(xlabel="time", ylabel="individuals", ylim=(0, 400), xlim=(0, model.until))
    left.legend(loc="upper left")
    rows = []
    for founders in (25, 50, 100, 200, 400, 800):
        # Those that grow this far are safe, and no founder's own line ever does.
        settings = {"size": founders, "until": 500, "replicates": study.choose(4000, 300)}
        found = study.run(chance_of_reaching, model, 2 * founders + 200, **settings)
        rows.append(
            [founders, found.probability, *found.interval, chance_of_rescue(model, founders)]
        )
    table = pd.DataFrame(rows, columns=["founders", "rescued", "low", "high", "formula"])
    numbers = np.geomspace(20, 1000, 100).round().astype(int)
    right.plot(numbers, [chance_of_rescue(model, n) for n in numbers], "k-", lw=1, label="formula")
    errors = [table["rescued"] - table["low"], table["high"] - table["rescued"]]
    right.errorbar(table["founders"], table["rescued"], errors, fmt="o", ms=4, label="individuals")
    right.set(xscale="log", xlabel="founders", ylabel="chance of rescue", ylim=(0, 1))
    right.legend(loc="upper left")
    study.figure("rescue", figure, "Left: runs from 200 founders. Right: with 95% intervals.")
    study.table("rescue", table, "The chance of rescue, and the formula for branching lines.")
    misses = (table["rescued"] - table["formula"]).abs()
    study.claim(
        "The chance of rescue is that of the formula for branching lines.",
        # Twice the 95% margin, since there are six of them.
        few_individuals=Finding(
            (misses < table["high"] - table["low"]).all(),
            f"they differ by at most {misses.max():.3f}",
        ),
    )


def run(study: Study) -> None:
    selection(study)
    resting_periods(study)
    rescue(study)


if __name__ == "__main__":
    run_as_script(run)
