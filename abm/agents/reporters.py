"""Mesa's model reporters: checking them, and reading one without disturbing the run."""

import copy
import inspect
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from abm.basics.arguments import as_dict
from abm.declaration.base import Declaration
from abm.declaration.names import check_name
from abm.errors import InputError, SimulationError


def checked_reporters(model: Declaration, given: Any) -> dict[str, Any]:
    reporters = as_dict("model_reporters", given, "{'oldest': lambda m: m.agents.agg('age', max)}")
    for name, reporter in reporters.items():
        check_name("reporter", name)
        if name in (*model.populations, *model.report):
            raise InputError(f"{name} is recorded already, so a reporter needs another name")
        listed = isinstance(reporter, list) and len(reporter) == 2 and callable(reporter[0])
        if not (listed or callable(reporter) or isinstance(reporter, str)):
            raise InputError(
                f"reporter {name!r} must be a function of the model, the name of one of its "
                f"attributes, or [function, [arguments]], not {reporter!r:.60}"
            )
    return reporters


def read(name: str, reporter: Any, model: Any) -> Any:
    """Its present value. Random numbers that it draws are put back."""
    random, rng = model.random.getstate(), model.rng.bit_generator.state
    try:
        value = _value(reporter, model)
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        return (
            value[()] if isinstance(value, np.ndarray) and not value.ndim else copy.deepcopy(value)
        )
    except Exception as error:
        advice = " It may return None where there is no one." * (not all(model.counts.values()))
        raise SimulationError(
            f"reporter {name!r} failed at time {model.now:.6g} in replicate {model.replicate}, with "
            f"counts {model.counts} ({type(error).__name__}: {error}).{advice}"
        ) from error
    finally:
        model.random.setstate(random)
        model.rng.bit_generator.state = rng


def _value(reporter: Any, model: Any) -> Any:
    if isinstance(reporter, str):
        return getattr(model, reporter)
    if isinstance(reporter, list):
        return reporter[0](*reporter[1])
    if not isinstance(reporter, FunctionType | partial):
        # Mesa calls a method without the model.
        with suppress(ValueError):  # Python does not know its signature
            if not inspect.signature(reporter).parameters:
                return reporter()
    return reporter(model)
