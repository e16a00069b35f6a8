"""What a declaration says that SBML cannot, kept in an annotation that other programs ignore."""

import json
from typing import Any
from xml.sax.saxutils import escape

from abm.errors import InputError

NAMESPACE = "urn:mesocosm:1"
_SECTIONS = ("model", "populations", "parameters", "processes")


def attach(model: Any, extras: dict[str, Any]) -> None:
    model.setAnnotation(f'<extras xmlns="{NAMESPACE}">{escape(json.dumps(extras))}</extras>')


def decode(text: str) -> dict[str, Any]:
    try:
        found = json.loads(text)
        if all(isinstance(found[section], dict) for section in _SECTIONS):
            return {"compartment": str(found["compartment"])} | {s: found[s] for s in _SECTIONS}
    except (ValueError, TypeError, KeyError):
        pass
    raise InputError("its mesocosm annotation is damaged; remove it")
