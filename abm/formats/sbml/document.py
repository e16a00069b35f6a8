"""A file's text as a libSBML document, without the parts that say nothing about the dynamics."""

import re
from typing import Any, NamedTuple
from xml.parsers import expat

import libsbml

from abm.errors import InputError, warn
from abm.formats.sbml import extras

# Packages that only say how to draw or arrange a model.
HARMLESS_PACKAGES = ("layout", "render", "groups")
_MOST_DEPTH = 1000
_DRAWING = re.compile(rf"http://www\.sbml\.org/sbml/level3/.*/({'|'.join(HARMLESS_PACKAGES)})/")
_DISTRIBUTIONS = "http://sbml.org/annotations/distribution"
_HARMLESS_ERRORS = (
    libsbml.DuplicateMetaId,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidSBOTermSyntax,
    # Packages are refused by name later.
    libsbml.RequiredPackagePresent,
    libsbml.UnrequiredPackagePresent,
)


def parse(text: str) -> tuple[Any, dict[str, Any]]:
    """The document, and the extras if mesocosm wrote it."""
    # The text is decoded already, so its own declaration no longer holds. Lines keep their numbers.
    body = re.sub(r"\A\s*<\?xml[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
    scan = _Scan(body.encode())
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{scan.kept()}')
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if (
            error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
            and error.getErrorId() not in _HARMLESS_ERRORS
            and error.getPackage() in ("", "core")
        ):
            cause = " ".join(error.getMessage().split())[-300:]
            raise InputError(f"not valid SBML, at line {error.getLine()}: {cause}")
    if document.getModel() is None:
        raise InputError("the file holds no SBML model")
    return document, extras.decode(scan.extras) if scan.extras else {}


class _Element(NamedTuple):
    start: int
    uri: str
    namespaces: dict[str, str]
    ignored: bool


class _Scan:
    """Finds notes, annotations and drawings, so that libSBML never sees the errors in them."""

    def __init__(self, data: bytes) -> None:
        self.extras = ""
        self._data = data
        self._open = [_Element(0, "", {}, False)]
        self._ignored: list[tuple[int, int]] = []
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._characters, self._entity
        try:
            parser.Parse(data, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"not valid SBML, at line {error.lineno}: {cause}") from None

    def kept(self) -> str:
        parts, position = [], 0
        for start, end in self._ignored:
            parts += [self._data[position:start], b"\n" * self._data.count(b"\n", start, end)]
            position = end
        return b"".join([*parts, self._data[position:]]).decode()

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        parent = self._open[-1]
        prefix, _, name = tag.rpartition(":")
        if len(self._open) > _MOST_DEPTH:
            raise InputError(f"the XML is nested past the limit of {_MOST_DEPTH:,} levels")
        if len(self._open) == 1 and name != "sbml":
            raise InputError(f"this is XML, but not SBML: it begins with <{tag[:40]}>, not <sbml>")
        namespaces = parent.namespaces | {
            key.partition(":")[2]: uri for key, uri in attributes.items() if key.startswith("xmlns")
        }
        uri = namespaces.get(prefix, "")
        if uri == _DISTRIBUTIONS:
            warn("a function is annotated as a random draw, but only its fixed formula is read")
        ignored = parent.ignored or name in ("notes", "annotation") or bool(_DRAWING.match(uri))
        self._open.append(_Element(self._parser.CurrentByteIndex, uri, namespaces, ignored))

    def _leave(self, tag: str) -> None:
        element, end = self._open.pop(), self._parser.CurrentByteIndex
        if element.ignored and not self._open[-1].ignored:
            # Expat stands after an empty element, but before a closing tag.
            closing = re.compile(rb"</%s\s*>" % re.escape(tag.encode())).match(self._data, end)
            self._ignored.append((element.start, closing.end() if closing else end))

    def _characters(self, text: str) -> None:
        if self._open[-1].uri == extras.NAMESPACE:
            self.extras += text

    def _entity(self, *_: object) -> None:
        raise InputError("XML entities are not allowed")
