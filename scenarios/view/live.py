"""The running model behind the page, and the controls that remake it."""

from __future__ import annotations

import math
import warnings
from typing import Any, ClassVar

import numpy as np

from abm import Declaration, InputError, SimulationError, as_agents
from abm.inner import Experiment, absent_since, census_of, experiment_of, members, structure
from abm.inner.basics import warn, whole_number
from analysis import wording
from analysis.comparison.summary import Losses
from analysis.equations.solution import Solution, course_beside
from analysis.individuals import Census

MOST_SLIDERS = 40


class Live:
    """What SolaraViz steps. It resets by calling the class with the controls' values."""

    declaration: ClassVar[Declaration]
    settings: ClassVar[dict[str, Any]]

    def __init__(self, **kwargs: Any) -> None:  # Mesa 3.3 looks for this very name
        self.problem: str | None = None
        try:
            self._start(kwargs)
        except (InputError, SimulationError) as error:
            self.problem = f"{error}. The run shown has the original settings."
            self._start({})

    def _start(self, controls: dict[str, Any]) -> None:
        settings = dict(self.settings)
        if "seed" in controls:
            text = str(controls["seed"]).strip()
            settings["seed"] = whole_number("the seed", int(text) if text.isdecimal() else text)
        settings["size"] = controls.get("size", settings["size"])
        names = _slider_names(self.declaration)
        model = self.declaration.with_parameters(
            {n: controls[f"p{i}"] for i, n in enumerate(names) if f"p{i}" in controls}
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.community = as_agents(model, histories=False, **settings)
            self.solution = _equations(experiment_of(self.community))
        self.notes = [str(warning.message) for warning in caught]
        self._losses = Losses(model)
        # With the time of each, everyone's age and traits at every step so far.
        self.censuses: list[tuple[float, Census]] = []
        self._take_census()

    def _take_census(self) -> None:
        if structure(self.community.declaration):
            self.censuses.append((self.time, census_of(self.community)))

    @property
    def steps(self) -> int:
        return int(self.community.steps)

    @property
    def time(self) -> float:
        return self.community.now

    @property
    def running(self) -> bool:
        return bool(self.community.running)

    def step(self) -> None:
        try:
            self.community.step()
            self._take_census()
        except SimulationError as error:
            self.problem, self.community.running = str(error), False

    def history(self) -> tuple[np.ndarray, np.ndarray]:
        """The times so far, and the densities by time and population."""
        collected = self.community.datacollector.model_vars
        columns = [
            collected["time"],
            *(collected[name] for name in self.community.declaration.populations),
        ]
        # The model may be collecting in another thread.
        rows = np.transpose([column[: min(map(len, columns))] for column in columns])
        return rows[:, 0], rows[:, 1:] / experiment_of(self.community).units

    def extinctions(self) -> str | None:
        community = self.community
        lost = self._losses(np.array([list(community.counts.values())]))[0]
        since = zip(community.counts, absent_since(community), lost, strict=True)
        times = {name: time for name, time, gone in since if gone and time}
        told = [f"{name} at t={times[name]:.4g}" for name in sorted(times, key=times.__getitem__)]
        return f"Extinct: {wording.listing(told)}" if told else None


def _equations(experiment: Experiment) -> Solution:
    """Some models with traits have none, and can be watched all the same."""
    try:
        return course_beside(experiment)
    except (InputError, SimulationError) as error:
        if not structure(experiment.model):
            raise
        warn(str(error))
        nothing = np.full((len(experiment.times), len(experiment.model.populations)), np.nan)
        return Solution(experiment.model, experiment.times, nothing)


def _slider_names(model: Declaration) -> list[str]:
    """Every parameter or, if there are too many, the uniform groups and the first others."""
    if len(model.parameters) <= MOST_SLIDERS:
        return list(model.parameters)
    keys = dict.fromkeys(model.parameter(name).group or name for name in model.parameters)
    return [
        key for key in keys if len({model.parameters[name] for name in members(model, key)}) == 1
    ][:MOST_SLIDERS]


def _slider(label: str, value: float, low: float, high: float) -> dict[str, Any]:
    step = 10.0 ** math.floor(math.log10((high - low) / 50))
    return {
        "type": "SliderFloat",
        "label": label,
        "value": value,
        "min": low,
        "max": high,
        "step": step,
    }


def controls(model: Declaration, size: float, seed: int) -> dict[str, dict[str, Any]]:
    """Mesa's description of the inputs. Each slider reaches three times its starting value."""
    inputs: dict[str, dict[str, Any]] = {}
    inputs["seed"] = {"type": "InputText", "label": "seed", "value": str(seed)}
    inputs["size"] = _slider("size", size, min(size, 1), max(4 * size, 10)) | {"step": 1}
    for index, key in enumerate(_slider_names(model)):
        spec = model.parameter(members(model, key)[0])
        reach = 3 * abs(spec.value) or 1.0
        low, high = (-reach if spec.value < 0 else 0.0), reach
        low = max(low, -math.inf if spec.minimum is None else spec.minimum)
        high = min(
            high, *(limit for limit in (spec.maximum, spec.below, math.inf) if limit is not None)
        )
        slider = _slider(key, spec.value, low, high if high > low else low + 1)
        if spec.above is not None and low <= spec.above:
            slider["min"] = min(spec.above + slider["step"], spec.value)
        if high == spec.below:
            slider["max"] = max(high - slider["step"], spec.value)
        inputs[f"p{index}"] = slider
    return inputs
