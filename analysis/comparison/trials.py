"""Small extra simulations that test a cause, by changing one thing and measuring the gap again."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from abm import Declaration, InputError, SimulationError
from abm.inner import (
    MAX_COUNT,
    Experiment,
    batches_of,
    candidate_rates,
    constant,
    expression,
    needs_agents,
    of_processes,
    on_demand,
    started_at,
    structure,
    yearly_map,
)
from abm.inner.basics import Floats
from abm.inner.formulas import TIME, names_in
from analysis import wording
from analysis.comparison.gap import Measured
from analysis.comparison.linearised import Change
from analysis.comparison.omissions import as_counts
from analysis.comparison.pilots import would_crawl
from analysis.equations.solution import activity_of, course, whole_starts
from analysis.intervals import Moments, student_quantile

# What one trial may spend, in events or in patches times years: a few seconds' worth.
_EFFORT = {"compiled": 2e8, "traits": 4e7, "agents": 3e5, "lattice": 2e8}
_RULE_COST = 20  # events, for an intervention or a step of noise
_FEWEST_REPLICATES, _USUAL_REPLICATES, _MOST_REPLICATES = 8, 32, 20_000
_MOST_CELLS = 20_000_000  # recorded counts


class UntestableError(Exception):
    """Says why a trial could not be made."""


@contextmanager
def quietly() -> Iterator[None]:
    """For work that the user did not ask for, whose warnings and failures are not theirs."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except (InputError, SimulationError) as error:
        raise UntestableError(str(error).split(". ")[0].rstrip(".")) from None


@dataclass(frozen=True)
class Trial:
    """The gap where the mean parted, `before` and `after` the change, with 95% bounds on the latter."""

    before: float
    after: float
    margin: float
    replicates: int

    @property
    def closes(self) -> bool:
        """Whether more than half of the gap is clearly gone."""
        return self.after + self.margin < self.before / 2

    @property
    def stays(self) -> bool:
        return self.after - self.margin > self.before / 2

    def __str__(self) -> str:
        return (
            f"the gap where they part {'falls' if self.closes else 'goes'} from "
            f"{wording.percent(self.before)} to {wording.percent(self.after)} "
            f"(± {wording.percent(self.margin)}, in "
            f"{self.replicates:,} new replicates)"
        )


def rerun(found: Measured, model: Declaration, factor: int = 1, same: bool = True) -> Trial:
    """Run `model` exactly, at `factor` times the size. `same` says that its equations are unchanged."""
    experiment = found.runs.provenance.experiment
    size, start = experiment.size * factor, experiment.start / experiment.units
    with quietly():
        if not model.discrete and not needs_agents(model):
            model = as_counts(of_processes(model))
        model = _started_as(model, experiment)
        equations = found.equations if same else course(model, start, experiment.times)
        affordable = _most_replicates(found, model, size, equations)
        # Enough for a margin of an eighth of the gap, if the spread falls with size as it should.
        spread = found.size_of(np.sqrt(found.summary.variance / factor))
        wanted = np.clip((16 * spread / found.gap) ** 2, _USUAL_REPLICATES, _MOST_REPLICATES)
        replicates = int(min(affordable, wanted, _MOST_CELLS // equations.size))
        if replicates < _FEWEST_REPLICATES or would_crawl(experiment, replicates * factor):
            raise UntestableError("that would take too long")
        # A limit on the counts also bounds the effort, should they leave the course they took.
        highest = max(found.summary.highest.max(), equations.max(), start.max())
        highest *= factor * experiment.units.max()
        runs = on_demand(
            model,
            size=size,
            until=experiment.until,
            every=experiment.every,
            replicates=replicates,
            seed=experiment.seed + 1,
            workers=1,
            max_count=int(min(20 * highest + 1000, MAX_COUNT)),
        )
        moments = Moments()
        try:
            for batch in batches_of(runs):
                moments.add(batch.counts / runs.provenance.experiment.units)
        except Exception as error:  # the methods of a user's agents may raise anything
            raise SimulationError(str(error) or type(error).__name__) from None
    noise = found.size_of(np.sqrt(moments.variance / replicates))
    after = found.size_of(moments.mean - equations)
    return Trial(found.gap, after, student_quantile(replicates) * noise, replicates)


def _started_as(model: Declaration, experiment: Experiment) -> Declaration:
    """From the same densities of whole individuals."""
    if model.patches is None:
        start = (experiment.start / experiment.units).tolist()
        return started_at(model, dict(zip(model.populations, start, strict=True)))
    columns = zip(model.populations, whole_starts(experiment).T.tolist(), strict=True)
    starts = {name: dict(zip(model.patch_names, x, strict=True)) for name, x in columns}
    return of_processes(model).with_patches(local={**model.patches.local, **starts})


def within_reach(found: Measured, model: Declaration, factor: int) -> bool:
    most = _most_replicates(found, model, found.runs.size * factor, found.equations)
    return most >= _FEWEST_REPLICATES


def _most_replicates(found: Measured, model: Declaration, size: float, equations: Floats) -> float:
    if structure(model) or model.patches:
        size *= found.runs.provenance.experiment.units.max() / found.runs.size
        events = size * (activity_of(found.solution)[-1].sum() + equations.sum() / 10)
        return float(_EFFORT["agents" if needs_agents(model) else "traits"] / (events + 1))
    paths = [equations, found.summary.mean]
    return min(_affordable(model, size, found.runs.times, path) for path in paths)


def _affordable(model: Declaration, size: float, times: Floats, path: Floats) -> float:
    """How many replicates fit the effort, if they keep near `path`."""
    until = times[-1]
    if year := yearly_map(model):
        return _EFFORT["lattice"] / (year.room * size * until)
    # Irregular times, so that a short season is neither always met nor always missed.
    moments = np.arange(1, 5001) * (np.sqrt(5) - 1) / 2 % 1 * until
    values = {
        n: np.interp(moments, times, x) for n, x in zip(model.populations, path.T, strict=True)
    }
    settings = [dict(model.parameters)]
    for item in model.interventions:
        for name in item.set.keys() & model.parameters.keys():
            if set(names_in(expression(model, item.set[name]))) <= model.parameters.keys():
                settings.append({**model.parameters, name: constant(model, item.set[name])})
    rates = Change(candidate_rates(model), [])
    events = (
        size
        * until
        * max(
            np.abs(rates.at({**parameters, **values, TIME.value: moments})).sum(axis=1).mean()
            for parameters in settings
        )
    )
    rules = sum(
        until / (constant(model, noise.step or 0) or constant(model, noise.correlation_time) / 10)
        for noise in model.noise
    )
    for item in model.interventions:
        rules += until * constant(model, item.rate or 0)
        rules += until / constant(model, item.every) if item.every is not None else 0
    for pulse in model.pulses:
        count = len(pulse.at) if pulse.every is None else until / constant(model, pulse.every)
        rules += count * len(model.populations)
    if needs_agents(model):
        return float(_EFFORT["agents"] / (events + rules + size * path.sum(axis=1).max() + 1))
    # Events cost more where there are many processes, or rates that depend on time.
    cost = (1 + len(model.processes) / 8) * (
        1 + 3 * (TIME.value in names_in(*candidate_rates(model)))
    )
    return float(_EFFORT["compiled"] / (events * cost + _RULE_COST * rules + 1))
