"""A column of dates, seasons or compact dates. The whole column decides how each cell is read."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import pairwise

from analysis.tables import cells, headers
from analysis.tables.cells import BadCell, normal

Moment = datetime.datetime
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = re.compile(
    rf"(?<![a-z])({'|'.join(_MONTHS)})(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?(?![a-z])",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"([0-9]{1,4})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{1,4})(?![0-9])")
_YEAR_AND_MONTH = re.compile(r"([12][0-9]{3})[-/.Mm]?(0?[1-9]|1[0-2])")
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])[-/]([12][0-9]{3})")
_SEASON = re.compile(r"([12][0-9]{3}) ?[-/–_] ?((?:[12][0-9])?[0-9]{2})")
_SHORT_SEASON = re.compile(r"([0-9]{2})[-/–]([0-9]{2})")
_QUARTER = re.compile(r"([12][0-9]{3})[- ]?Q([1-4])")
_WEEK = re.compile(r"([12][0-9]{3})[- ]?W([0-9]{1,2})")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _plain(text: str) -> str:
    text = re.sub(r"^([0-9]+)年 ?([0-9]+)月 ?([0-9]+)日", r"\1-\2-\3", normal(text))
    return re.sub(r"^([0-9]{4})年 ?([0-9]+)月$", r"\1-\2", text)


@lru_cache(maxsize=2**16)
def is_date(text: str) -> bool:
    """Whether it is written as a date or a season, and not as a plain number."""
    text = _plain(text)
    if re.fullmatch(r"[0-9]*\.?[0-9]*", text):
        return False
    if _MONTH.search(text) and re.search("[0-9]", text):
        return not re.search("[a-z]{4}", _MONTH.sub("", text), re.IGNORECASE)
    short_forms = (_YEAR_AND_MONTH, _MONTH_AND_YEAR, _QUARTER, _WEEK)
    whole = any(form.fullmatch(text) for form in short_forms)
    return bool(_NUMERIC.match(text) or whole or season(text))


def season(text: str) -> int | None:
    """The first year of a winter such as 1999/00 or 1996-1997."""
    if (short := _SHORT_SEASON.fullmatch(text)) and (int(short[1]) + 1) % 100 == int(short[2]):
        return full_year(int(short[1]))
    found = _SEASON.fullmatch(_plain(text))
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else None


def full_year(two_digits: int) -> int:
    """Observations are not from the future."""
    return two_digits + (2000 if two_digits + 2000 <= datetime.date.today().year else 1900)


def month_number(text: str) -> int | None:
    if named := _MONTH.fullmatch(text.rstrip(".")):
        return _MONTHS.index(named[1].lower()) + 1
    return int(text) if re.fullmatch("0?[1-9]|1[0-2]", text) else None


def seasons(texts: Sequence[str], form: str | None) -> dict[str, int] | None:
    """Each cell's first year, if they are winters. Most must be, for 2000/01 is also a month."""
    years = {text: year for text in texts if (year := season(text))}
    if form != "seasons" and (form is not None or 2 * len(years) <= len(set(texts))):
        return None
    for text in texts:
        if text not in years:
            raise BadCell(text, "is not a season such as 1996/97. For months, give --dates ym")
    return years


def moments(
    texts: Sequence[str], form: str | None, header: str
) -> tuple[dict[str, Moment], str] | None:
    """Each cell's date, and how they are written. None if the cells are plain numbers."""
    if form == "numbers" or not texts:
        return None
    if any(map(is_date, texts)):
        return _written_out(texts, form)
    return _compact(texts, form, header)


def _written_out(texts: Sequence[str], form: str | None) -> tuple[dict[str, Moment], str]:
    short = [text for text in texts if (m := _NUMERIC.match(_plain(text))) and len(m[1]) < 4]
    order = form if form in _ORDERS else _order_of(short, _date) if short else "ymd"
    # Spreadsheets write months as Jun-98 and Jun-01, and the second alone would be a day.
    named = [re.fullmatch(r"([A-Za-z]+)[- ]([0-9]{2})", _plain(text)) for text in texts]
    pairs = [(month_number(found[1]), found[2]) for found in named if found]
    if len(pairs) == len(texts) and (form == "ym" or any(not 0 < int(y) < 32 for _, y in pairs)):
        read = {t: _moment(t, y, m or 0, 1) for t, (m, y) in zip(texts, pairs, strict=True)}
        return read, "months"
    way = f"dates with the {_ORDERS[order]}" if short else "dates"
    read = {text: _date(text, order) for text in dict.fromkeys(texts)}
    if short:
        _check_for_swaps(read)
    return read, way


def _check_for_swaps(read: dict[str, Moment]) -> None:
    """A spreadsheet that expects the other order turns 4/1 into April, and leaves 18/1 as text."""
    converted = {text: day for text, day in read.items() if re.match("[0-9]{4}-", text)}
    others = [day for text, day in read.items() if text not in converted]
    if any(day.day > 12 for day in converted.values()):
        return
    swapped = {text: day.replace(month=day.day, day=day.month) for text, day in converted.items()}
    changing = [text for text in converted if swapped[text] != read[text]]
    disordered = _descents(list((read | swapped).values())) < _descents(list(read.values()))
    if changing and (disordered or all(day.day > 12 for day in others)):
        raise BadCell(
            changing[0],
            "may have its day and month swapped, as by a spreadsheet that left the other dates as "
            "text. Import the dates again, or write them all one way",
        )


def _order_of(texts: Sequence[str], read: Callable[[str, str], Moment]) -> str:
    """The one order of day, month and year that fits all these dates."""
    fitting: dict[str, list[Moment]] = {}
    for order in _ORDERS:
        with suppress(BadCell):
            fitting[order] = [read(text, order) for text in texts]
    # Two digits seldom stand for a year at the front, unless that is what puts the rows in order.
    others = [dates for order, dates in fitting.items() if order != "ymd"]
    if "ymd" in fitting and others and _descents(fitting["ymd"]) >= min(map(_descents, others)):
        years = [{date.year for date in dates} for dates in (fitting["ymd"], *others)]
        if len(years[0]) >= min(map(len, years[1:])):
            del fitting["ymd"]
    if not fitting:
        # The first cell that decides the order is believed, and the first against it is named.
        return next((_order_of([text], read) for text in texts if _fits(text, read) == 1), "dmy")
    for text, *readings in zip(texts, *fitting.values(), strict=True):
        if len(set(readings)) > 1:
            parts = [_ORDERS[order].split()[0] for order in fitting]
            options = " or ".join(f"--dates {order}" for order in fitting)
            raise BadCell(
                text, f"may have its {' or its '.join(parts)} first. Say which, with {options}"
            )
    return next(iter(fitting))


def _fits(text: str, read: Callable[[str, str], Moment]) -> int:
    count = 0
    for order in ("dmy", "mdy"):
        with suppress(BadCell):
            count += bool(read(text, order))
    return count


def _descents(dates: Sequence[Moment]) -> int:
    rises = sum(before < after for before, after in pairwise(dates))
    return min(rises, sum(before > after for before, after in pairwise(dates)))


def _moment(text: str, year: str, month: int | str, day: int | str) -> Moment:
    full = full_year(int(year)) if len(year) < 3 else int(year)
    with suppress(ValueError):
        if len(year) in (2, 4) and len(str(day)) < 3:
            return Moment(full, int(month), int(day))
    raise BadCell(text, "is not a date in the column's order")


def _date(text: str, order: str) -> Moment:
    plain = _plain(text)
    if found := _NUMERIC.match(plain):
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.groups(), strict=True))
        day = _moment(text, parts["y"], parts["m"], parts["d"])
        rest = plain[found.end() :].lstrip(".,")
        return _by_library(text, day.date().isoformat() + rest) if rest else day
    if is_date(text) and (found := _YEAR_AND_MONTH.fullmatch(plain)):
        return _moment(text, found[1], found[2], 1)
    if found := _MONTH_AND_YEAR.fullmatch(plain):
        return _moment(text, found[2], found[1], 1)
    if found := _QUARTER.fullmatch(plain):
        return _moment(text, found[1], 3 * int(found[2]) - 2, 1)
    if found := _WEEK.fullmatch(plain):
        with suppress(ValueError):
            return Moment.fromisocalendar(int(found[1]), int(found[2]), 1)
    if not _MONTH.search(plain):
        raise BadCell(text, "is not a date, as others in the column are")
    moment = _by_library(text, plain)
    future = moment.year > datetime.date.today().year and str(moment.year) not in plain
    return moment.replace(year=moment.year - 100) if future else moment


def _by_library(text: str, plain: str) -> Moment:
    from dateutil import parser

    try:
        try:
            moment = Moment.fromisoformat(plain)
        except ValueError:
            moment = parser.parse(plain, default=Moment(4, 1, 1))
        if moment.tzinfo is not None:
            moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise BadCell(text, "is not a date") from None
    if moment.year == 4:
        raise BadCell(text, "is not a date, for it has no year. If it is a month, give --dates ym")
    return moment


def _compact(
    texts: Sequence[str], form: str | None, header: str
) -> tuple[dict[str, Moment], str] | None:
    """Dates that look like numbers: 20000615, 200006, 2000.06, or a spreadsheet's count of days."""

    def every(pattern: str) -> bool:
        return all(re.fullmatch(pattern, normal(text)) for text in texts)

    def all_as(read: Callable[[str], Moment], way: str) -> tuple[dict[str, Moment], str]:
        return {text: read(text) for text in texts}, way

    if form == "excel":
        return all_as(_serial, "a spreadsheet's dates")
    if form == "ym":
        return all_as(_month, "months")
    if form in _ORDERS and every(r"[0-9]{5,8}"):
        return all_as(partial(_digits, order=form), f"dates with the {_ORDERS[form]}")
    year, month = "(1[6-9]|20)[0-9]{2}", "(0[1-9]|1[0-2])"
    if every(f"{year}{month}[0-3][0-9]"):
        return all_as(partial(_digits, order="ymd"), "dates as yyyymmdd")
    if every(year + month) and (headers.has(header, "month ym yyyymm") or not _are_days(texts)):
        return all_as(_month, "months as yyyymm")
    dated = headers.has(header, "date datum fecha")
    dotted = every(rf"{year}\.({month}|1)") and len({text[4:] for text in texts}) > 2
    if dotted or every(f"{year}[0-9]{{2,4}}") or (dated and every("[0-9]{5,8}")):
        raise BadCell(
            texts[0],
            "may be a number or a date. Say which, with --dates numbers, ymd, dmy, mdy, "
            "ym (months) or excel (a spreadsheet's count of days)",
        )
    return None


def _are_days(texts: Sequence[str]) -> bool:
    """Whether yyyymm could as well be yymmdd. A run of months seldom leaves that open for long."""
    with suppress(BadCell):
        return len({_digits(text, "ymd") for text in texts}) < 12
    return False


def _digits(text: str, order: str) -> Moment:
    digits = normal(text)
    digits = digits.zfill(len(digits) + len(digits) % 2)  # a spreadsheet drops the leading zero
    if order == "ymd":
        return _moment(text, digits[:-4], digits[-4:-2], digits[-2:])
    parts = dict(zip(order, (digits[:2], digits[2:4], digits[4:]), strict=True))
    return _moment(text, parts["y"], parts["m"], parts["d"])


def _month(text: str) -> Moment:
    plain = normal(text)
    # As a number, October loses its zero.
    found = _YEAR_AND_MONTH.fullmatch(plain + "0" * plain.endswith(".1"))
    if not found:
        raise BadCell(text, "is not a year and month")
    return _moment(text, found[1], found[2], 1)


def _serial(text: str) -> Moment:
    if not re.fullmatch(r"[0-9]{1,5}([.,][0-9]*)?", normal(text)):
        raise BadCell(text, "is not a spreadsheet's count of days")
    return Moment(1899, 12, 30) + datetime.timedelta(float(normal(text).replace(",", ".")))


def elapsed(moment: Moment, unit: str) -> float:
    """In "days" from 1970, or as calendar "years"."""
    day = datetime.timedelta(days=1)
    if unit == "days":
        return (moment - Moment(1970, 1, 1)) / day
    # Counted by months, so that the same date in each year is exactly a year on.
    into_month = (moment - Moment(moment.year, moment.month, 1)) / day
    return moment.year + (moment.month - 1) / 12 + into_month / 365.25


def is_value(text: str) -> bool:
    """A number or a date, as against a label."""
    return bool(cells.readings(text)) or is_date(text)
