"""Making sure that no code of the user's is passed over without a word."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import mesa
import numpy as np

from abm.agents.community import Community
from abm.agents.mesa_versions import release
from abm.agents.well_mixed import BrokenEvent, WellMixed
from abm.basics.arrays import Floats
from abm.declaration.base import Declaration, behaviour, features, structure
from abm.declaration.features import Feature
from abm.declaration.own_code import own_code, words_in
from abm.engines.plan import Plan
from abm.errors import InputError, MesocosmWarning, SimulationError, warn
from abm.experiment import Experiment

# A trial is meant to take a fraction of a second.
_AGENTS, _EVENTS, _REPLICATES, _MOST_AGENTS = 500, 30_000, 20, 100_000
_OF_A_SIMULATOR = {
    f"schedule_event_{when}" for when in ("relative", "absolute", "now", "next_tick")
}
_CALLED_BY_US = ("die", "remove", "give_birth", "become")


def mention_uncalled_methods(community: Community) -> None:
    """Methods that a Mesa user would expect to be called in a run, and which nothing calls."""
    code = behaviour(community.declaration)
    if not own_code(code):
        return
    kinds = dict.fromkeys([*filter(_is_agent_class, code), *community.agent_types])
    called, model = words_in([*code, *kinds]), community.declaration
    steps = [p for p in model.processes if getattr(p.action, "__name__", "") == "step"]
    stepped = tuple(model.population(n).agent or mesa.Agent for p in steps for n in p.needs)
    if called & _OF_A_SIMULATOR and not hasattr(mesa.Model, "schedule_event"):
        raise InputError(
            "before Mesa 3.5, the events of its simulators never run here; use model.schedule_event"
        )
    for kind in kinds:
        if "step" not in called and not issubclass(kind, stepped) and own_code([kind.step]):
            warn(
                f"{kind.__name__}.step is never called, since time moves from event to event. Name "
                "it as the action of a process, or schedule it with model.schedule_event."
            )
        for mixin in kind.__mro__[kind.__mro__.index(mesa.Agent) + 1 :]:
            for name in vars(mixin).keys() & set(_CALLED_BY_US):
                warn(
                    f"{mixin.__name__}.{name} is hidden by Individual's own. Name the mixin first, "
                    f"as in class {kind.__name__}({mixin.__name__}, Individual)."
                )


def _is_agent_class(code: Any) -> bool:
    return isinstance(code, type) and issubclass(code, mesa.Agent)


def check_against_events(experiment: Experiment) -> None:
    """Before an engine without agents runs a model, try whether their code keeps to the events."""
    model, doubts = experiment.model, []
    if Feature.SCHEDULES in features(model):
        doubts.append("the events that it schedules")
    try:
        triable = (model.processes or model.pulses) and not (structure(model) or model.patches)
        doubts += _untried(experiment) if triable else ["its methods"]
    except BrokenEvent as error:
        raise SimulationError(
            f"in a trial on Mesa agents, {error} The {experiment.engine} engine would have "
            "followed the events alone."
        ) from None
    except MesocosmWarning:  # where warnings are made errors
        raise
    except Exception as error:  # the user's code may raise anything
        doubts.append(f"its methods, which failed with {type(error).__name__}: {error}")
    if doubts:
        warn(
            f"the {experiment.engine} engine runs none of your code in {model.name}, and a short "
            f'trial could not check {" or ".join(doubts[:5])}. To run it, use engine="agents".'
        )


def agents_among(model: Declaration, counts: Floats) -> float:
    return float(counts[[not model.population(name).pool for name in model.populations]].sum())


class _Enough(BaseException):
    """No `except Exception` in an agent can swallow this."""


class _Trial(WellMixed):
    def __init__(self, plan: Plan, replicate: int, events: Iterator[int], fired: Floats) -> None:
        self._events, self._all_fired = events, fired
        super().__init__(plan, replicate, keep_histories=False)

    def _expect(self, counts: list[int], culprit: str) -> None:
        super()._expect(counts, culprit)
        if next(self._events, None) is None:
            raise _Enough

    def _run_scheduled(self) -> None:
        before = self.counts
        super()._run_scheduled()
        if self.counts != before:
            raise BrokenEvent(f"a scheduled event changed the counts at time {self.now:.6g}.")
        self._expect(list(map(int, before.values())), "")

    def run(self) -> None:
        if self.replicate == 0:
            mention_uncalled_methods(self)
        try:
            self._move_to(self._experiment.until)
        except SimulationError as error:
            if isinstance(error, BrokenEvent):
                raise  # any other, such as a limit that was passed, just ends this replicate
        finally:
            self._all_fired += self._fired
            release(self)


def _untried(experiment: Experiment) -> list[str]:
    """The user's actions that a small run of the model did not come to."""
    model = experiment.model
    share = min(1, _AGENTS / max(agents_among(model, experiment.start), 1))
    small = replace(experiment, size=experiment.size * share, engine="agents", stop=None)
    plan = Plan(replace(small, max_count=int(_MOST_AGENTS + 10 * small.start.sum())))
    events, fired = iter(range(_EVENTS)), np.zeros(len(model.processes))
    with suppress(_Enough):
        for replicate in range(_REPLICATES):
            _Trial(plan, replicate, events, fired).run()
    return [
        f"the action of process {process.name!r}"
        for process, count in zip(model.processes, fired, strict=True)
        if not count and own_code([process.action])
    ]
