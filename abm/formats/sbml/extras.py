"""What a declaration says that SBML cannot, kept in an annotation that other programs ignore."""

import json
from typing import Any
from xml.sax.saxutils import escape

from abm.errors import InputError

_NAMESPACE = "urn:mesocosm:1"


def attach(model: Any, extras: dict[str, Any]) -> None:
    model.setAnnotation(f'<extras xmlns="{_NAMESPACE}">{escape(json.dumps(extras))}</extras>')


def find(model: Any) -> dict[str, Any] | None:
    annotation = model.getAnnotation()
    for index in range(annotation.getNumChildren() if annotation else 0):
        if (child := annotation.getChild(index)).getURI() == _NAMESPACE:
            try:
                return dict(json.loads(child.getChild(0).getCharacters()))
            except (ValueError, TypeError):
                raise InputError("its mesocosm annotation is damaged; remove it") from None
    return None
