"""A column of dates, as days. One spelling must fit the whole column, so no cell is guessed at."""

import re
from collections.abc import Collection
from datetime import date, datetime
from itertools import pairwise

from zeroest_cli.errors import InputError, shown

_TIME = re.compile(
    r"(?i)[T :_](\d\d?):(\d\d)(?::\d\d(?:\.\d+)?)? ?([AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)?$"
)
# Separators, and the joins in 01APR2006, become single spaces before a spelling is tried.
_BREAKS = re.compile(r"(?i)(?<=\d)(st|nd|rd|th)\b,? ?|[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)")
_NUMERIC = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y %m")
_WORDED = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y")
_SPELLINGS = (*_NUMERIC, *_WORDED)
# As in 20060401, 2006-04, 1/4/06 and 1 Apr 2006, but not in a version or a well such as 1.2.3.
_SHAPE = re.compile(
    r"(?i)(19|20)\d\d([01]\d[0-3]\d|[-/][01]\d|[-/.]\d\d?[-/.]\d\d?)"
    r"|\d\d?([-/.]) ?\d\d?\3 ?(19|20)?\d\d"
    r"|(\d{1,4}(st|nd|rd|th)?[-/. ]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
    r"[-/., ]*(\d\d?(st|nd|rd|th)?[-/., ]+\d\d|\d{4}|(?(5)\d\d|(?!)))(\d\d)?"
)
_LATEST_YEAR = 2039
_REMEDY = "Write the dates as YYYY-MM-DD, or if they stand for batches, name it in --as-categories."


def looks_like_date(cell: str) -> bool:
    return bool(_SHAPE.fullmatch(_TIME.sub("", cell)))


def _day(text: str, spelling: str) -> date | None:
    text = f"{text[:4]} {text[4:6]} {text[6:]}" if text.isdecimal() else _BREAKS.sub(" ", text)
    try:
        return datetime.strptime(text.replace("Sept ", "Sep "), spelling).date()
    except ValueError:
        return None


def _with_centuries(days: dict[str, date]) -> dict[str, int]:
    """For years of two digits. They are put as close together as they can be.

    So '55 and '06 are 51 years apart or 49, as the years between them show. Only the differences
    between days count in a covariate, so the century of the last hardly matters.
    """
    years = sorted({day.year % 100 for day in days.values()})
    gaps = {year: (later - year) % 100 for year, later in pairwise([*years, years[0]])}
    last = max(gaps, key=gaps.__getitem__)
    last = _LATEST_YEAR - (_LATEST_YEAR - last) % 100
    return {
        text: date(last - (last - day.year) % 100, day.month, 1).toordinal() + day.day - 1
        for text, day in days.items()
    }


def _time_of_day(cell: str) -> float:
    if not (match := _TIME.search(cell)):
        return 0.0
    hour = int(match[1]) % 12 + 12 * (match[3].upper() == "PM") if match[3] else int(match[1])
    return (hour + int(match[2]) / 60) / 24


def _reading(texts: list[str], spelling: str) -> dict[str, int]:
    """The days, up to the first text that does not fit."""
    days = {}
    for text in texts:
        if (day := _day(text, spelling) or _day(text, spelling.replace("%b", "%B"))) is None:
            break
        days[text] = day
    if days and "%y" in spelling:
        return _with_centuries(days)
    return {text: day.toordinal() for text, day in days.items()}


def parse_dates(cells: Collection[str], where: str) -> dict[str, float]:
    """Each distinct cell's day, as `date.toordinal` counts. `where` names the column."""
    texts = sorted({_TIME.sub("", cell) for cell in cells})
    readings = [_reading(texts, spelling) for spelling in _SPELLINGS]
    best = max(readings, key=len)
    if len(best) < len(texts):
        raise InputError(
            f"{where} holds dates, but {shown(texts[len(best)])} is not one, or is not spelled "
            f"like the others. {_REMEDY}"
        )
    for other in (reading for reading in readings if len(reading) == len(texts)):
        for text in (text for text in texts if other[text] != best[text]):
            first, second = (date.fromordinal(reading[text]) for reading in (best, other))
            raise InputError(
                f"{where} holds dates whose day and month cannot be told apart: {shown(text)} may "
                f"be {first} or {second}. {_REMEDY}"
            )
    return {cell: best[_TIME.sub("", cell)] + _time_of_day(cell) for cell in cells}
