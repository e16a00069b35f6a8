"""From the words on a command line to a model."""

from typing import Any

from abm.declaration.base import Declaration
from abm.errors import InputError, unknown
from abm.models.catalogue import BUILT_IN
from scenarios.cli.options import ModelChoice


def model_from(choice: ModelChoice) -> Declaration:
    parameters = assignments("--set", choice.set)
    name = choice.model.lower().replace("_", "-")
    if name not in BUILT_IN:
        raise unknown("model", choice.model, BUILT_IN)
    return BUILT_IN[name](**parameters).with_initial(assignments("--initial", choice.initial))


def assignments(option: str, texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. Values are numbers where they can be, and commas make lists."""
    values: dict[str, Any] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, as in K=15, not {text!r}")
        if name in values:
            raise InputError(f"{option} gives {name} twice")
        items = [_number_or_word(item.strip()) for item in value.split(",")]
        values[name] = items if len(items) > 1 else items[0]
    return values


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between, not {text!r}") from None


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
