"""Events that are scheduled for a time, the same on every version of Mesa.

Mesa's own list, which 3.5 brought, silently forgets a function that nothing else refers to, and
takes longer to show its next event the more it holds.
"""

import heapq
import math
import weakref
from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any

import mesa
import numpy as np

from abm.basics.arguments import ArgumentError
from abm.experiment import tidy_times

_ROUNDING = 1e-13  # the most, as a share of a time, that adding up delays is taken to cause


class Appointment:
    """What `schedule_event` returns. It has the names of Mesa's `Event`."""

    def __init__(self, function: Callable[[], object], time: float, priority: int) -> None:
        if not callable(function):
            raise ArgumentError(
                f"schedule a function, such as self.die without brackets, not {function!r:.60}"
            )
        self.time, self.priority, self._cancelled = time, priority, False
        self._function: Callable[..., object] = function
        self._agent: weakref.ref[mesa.Agent] | None = None
        call = function if isinstance(function, partial) else partial(function)
        method = call.func
        if isinstance(method, MethodType) and _is_living(method.__self__):
            # Held weakly, since Mesa 3.3's `do` passes over the dead only once they are freed.
            self._agent = weakref.ref(method.__self__)
            name = getattr(method, "__name__", "")
            name = name if getattr(method.__self__, name, None) == method else ""
            self._function = partial(_on_agent, method.__func__, name, call.args, call.keywords)

    @property
    def CANCELED(self) -> bool:
        """Whether it was cancelled, or is a method of an agent that has died since."""
        return self._cancelled or not (self._agent is None or _is_living(self._agent()))

    def cancel(self) -> None:
        """Do not call it."""
        self._cancelled = True

    def execute(self) -> None:
        if self._agent is None:
            self._function()
        else:
            self._function(self._agent())


def _is_living(agent: object) -> bool:
    return isinstance(agent, mesa.Agent) and agent in agent.model.agents


def _on_agent(function: Any, name: str, arguments: Any, keywords: Any, agent: Any) -> None:
    """By name if possible, since the agent may have become a kind that overrides the method."""
    getattr(agent, name, MethodType(function, agent))(*arguments, **keywords)


class Recurrence:
    """The function that Mesa's `EventGenerator` is given. It stops that once its agent has died."""

    generator: Any

    def __init__(self, function: Callable[[], object]) -> None:
        self._appointment = Appointment(function, 0, 0)

    def __call__(self) -> None:
        if self._appointment.CANCELED:
            self.generator.stop()
        else:
            self._appointment.execute()


class Agenda:
    """Events by time, then priority, then the order of scheduling.

    The community's processes may run up to `horizon`, which a new and earlier event brings forward.
    """

    def __init__(self, output_interval: float) -> None:
        self.horizon, self._output_interval = 0.0, output_interval
        self.cause = ""  # what life histories will say of the events that are added now
        self._queue: list[tuple[float, int, int, Any, str, Any]] = []
        self._added = 0

    def add_event(self, event: Any) -> None:
        """Mesa's generators and simulators call this too, with events of its own."""
        self._added += 1
        # Those hold their function weakly, which is right only for an agent's method.
        function = event.fn() if hasattr(event, "fn") else None
        kept = None if isinstance(getattr(function, "__self__", None), mesa.Agent) else function
        entry = (
            self._tidied(float(event.time)),
            event.priority,
            self._added,
            event,
            self.cause,
            kept,
        )
        heapq.heappush(self._queue, entry)
        self.horizon = min(self.horizon, entry[0])

    def _tidied(self, time: float) -> float:
        """Twenty steps of 0.1 add up to a hair more than 2, and would come after the output there."""
        if not time < math.inf:
            return time
        output = round(time / self._output_interval) * self._output_interval
        if abs(output - time) < _ROUNDING * time:
            return float(tidy_times(np.array(output)))
        return round(time, 9) if abs(round(time, 9) - time) < _ROUNDING * time else time

    def next_time(self) -> float:
        while self._queue and self._queue[0][3].CANCELED:
            heapq.heappop(self._queue)
        return self._queue[0][0] if self._queue else math.inf

    def pop(self) -> tuple[Callable[[], object], str]:
        """What to call next, and its cause."""
        *_, event, cause, kept = heapq.heappop(self._queue)
        return partial(_executed, event, kept), cause

    def clear(self) -> None:
        self._queue.clear()

    def remove(self, event: Any) -> None:
        event.cancel()


def _executed(event: Any, kept_alive: object) -> None:
    event.execute()
