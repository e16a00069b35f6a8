"""The text of cells as numbers and dates. What could be read in two ways is never guessed."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from abm.errors import InputError

_MISSING = {
    *(
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "<na>",
        "null",
        "none",
        "nil",
        "nd",
        "n.d.",
        "missing",
    ),
    *(
        "no data",
        "-",
        "--",
        "---",
        "–",
        "—",
        "ー",
        "?",
        ".",
        "..",
        "...",
        "*",
        "\\n",
        "欠測",
        "欠損",
    ),
    *("#n/a", "#na", "#num!", "#div/0!", "#value!", "#ref!"),
}
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
        rf"(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}
_NUMERIC_DATE = re.compile(r"([0-9]{1,4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,4})(?![0-9])")
_MONTH = re.compile(
    r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.IGNORECASE
)


def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    return re.sub(r"""^(?:'|="(?=.*"$))|(?<=[0-9])"$""", "", text)


def is_missing(text: str) -> bool:
    return _normal(text).casefold() in _MISSING


def readings(text: str) -> dict[str, float]:
    """The number that `text` is, under each decimal mark that gives one."""
    text = _normal(text)
    return {
        decimal: float(re.sub(rf"[^0-9eE+{decimal}-]", "", text).replace(",", "."))
        for decimal, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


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
        raise InputError(
            f"{text!r} may mean {found['.']:g} or {found[',']:g}. Say which the decimal mark is, with "
            "--decimal . or --decimal ,"
        )
    if not values or math.isinf(value := values.pop()):
        raise InputError(
            f"{text[:40]!r} is not a number" + f" with the decimal mark {decimal!r}" * bool(found)
        )
    return value


def _date_text(text: str) -> str:
    return re.sub(r"^([0-9]+)年 ?([0-9]+)月 ?([0-9]+)日", r"\1-\2-\3", _normal(text))


def is_date(text: str) -> bool:
    text = _date_text(text)
    named = (
        _MONTH.search(text)
        and re.search("[0-9]", text)
        and not re.search("[a-z]{4}", _MONTH.sub("", text), re.I)
    )
    return bool(
        _NUMERIC_DATE.match(text) or re.fullmatch(r"[0-9]{4}[-/](0?[1-9]|1[0-2])", text) or named
    )


def day_comes_first(texts: Sequence[str], order: str | None) -> bool:
    """For dates like 01/02/2024: as stated in `order`, or as some date in the column proves."""
    if order is not None:
        return order == "dmy"
    matches = [
        m for text in texts if (m := _NUMERIC_DATE.match(_date_text(text))) and len(m[1]) < 4
    ]
    pairs = [(int(match[1]), int(match[2])) for match in matches]
    if any(first > 12 for first, _ in pairs):
        return True
    if any(second > 12 for _, second in pairs) or all(first == second for first, second in pairs):
        return False
    example = next(match[0] for match in matches if int(match[1]) != int(match[2]))
    raise InputError(
        f"the date {example} may have its day or its month first. Say which, "
        "with --dates dmy or --dates mdy"
    )


def date(text: str, day_first: bool) -> datetime.datetime:
    from dateutil import parser

    text = _date_text(text)
    match = _NUMERIC_DATE.match(text)
    short = match is not None and len(match[1]) < 4
    try:
        moment = parser.parse(
            text, default=datetime.datetime(1, 1, 1), dayfirst=day_first and short
        )
        # dateutil would quietly swap a day and a month that do not fit the order.
        if moment.year == 1 or (
            match and moment.month != int(match[1 if short and not day_first else 2])
        ):
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(
            f"{text[:40]!r} is not a date" + " in the column's order" * short
        ) from None
    return moment if moment.tzinfo is None else moment.astimezone(datetime.UTC).replace(tzinfo=None)
