"""The text of cells as numbers. What could be read in two ways is never guessed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from abm import InputError

_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "<na>", "null", "none", "nil", "nd", "n.d."),
    *("missing", "no data", "-", "--", "---", "–", "—", "ー", "?", ".", "..", "...", "*"),
    *("\\n", "欠測", "欠損", "#n/a", "#na", "#num!", "#div/0!", "#value!", "#ref!"),
}
_RAISED = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉①-⑳]")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
        rf"(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}


class BadCell(InputError):
    """A complaint about the cells with this `text`. Whoever holds the table adds the place."""

    def __init__(self, text: str, complaint: str) -> None:
        super().__init__(f"{text[:40]!r} {complaint}")
        self.text = text


def normal(text: str) -> str:
    """Without wide digits, a percent sign, or what spreadsheets put round a number to keep it text."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    return re.sub(r"""^(?:'|="(?=.*"$))|(?<=[0-9])(?:"| ?%)$""", "", text)


@lru_cache(maxsize=2**16)
def is_missing(text: str) -> bool:
    return normal(text).casefold() in _MISSING


@lru_cache(maxsize=2**16)
def readings(text: str) -> dict[str, float]:
    """The number that `text` is, under each decimal mark that gives one."""
    if _RAISED.search(text):  # a power, or the mark of a footnote
        return {}
    text = normal(text)
    return {
        decimal: float(re.sub(rf"[^0-9eE+{decimal}-]", "", text).replace(",", "."))
        for decimal, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def rough_number(text: str) -> float:
    """For judging what a column is, before its decimal mark is known. NaN if it is no number."""
    return next(iter(readings(text).values()), math.nan)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    return {next(iter(found)) for text in texts if len(found := readings(text)) == 1}


def number(text: str, decimal: str | None) -> float:
    """NaN if it is missing. `decimal` is None when the file does not show which mark it uses."""
    if is_missing(text):
        return math.nan
    found = readings(text)
    values = (
        set(found.values()) if decimal is None else {found[decimal]} if decimal in found else set()
    )
    if len(values) > 1:
        raise BadCell(
            text,
            f"may mean {found['.']:g} or {found[',']:g}. Say which the decimal mark is, with "
            "--decimal . or --decimal ,",
        )
    if not values and found:
        raise BadCell(text, f"is not a number with the decimal mark {decimal!r}")
    if not values or math.isinf(value := values.pop()):
        code = f"--code {quoted(f'{text[:40]}=NA')}"
        raise BadCell(text, f"is not a number. Say what it means with {code}, or a number for NA")
    return value


def quoted(argument: str) -> str:
    """As it would be typed on a command line, on any system."""
    return argument if re.fullmatch(r"[\w.=+/-]+", argument) else f'"{argument}"'
