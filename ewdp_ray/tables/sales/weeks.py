"""The spellings of weeks and dates, to weeks that can be put in order."""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMBER = re.compile(r"(?:week|wk|kw|cw|w)?[ _.-]?(-?\d{1,9})(?:\.0*)?")
_YEAR_WEEK = re.compile(r"(\d{4})[ _./-]?(?:week|wk|kw|cw|w)?[ _.-]?(\d{1,2})")
_WEEK_YEAR = re.compile(r"(?:week|wk|kw|cw|w)?[ _.-]?(\d{1,2})[ ,_./-]+(\d{4})")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:/\d{4}-\d\d-\d\d)?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([a-z]{3})[a-z]*[-/., ]*(\d{4}|\d\d)")
_NAME_DAY = re.compile(r"([a-z]{3})[a-z]*[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)")
# Spreadsheets count days from here. These are the years 1954 to 2119.
_SERIAL_START, _SERIALS = date(1899, 12, 30), range(20_000, 80_000)
_FIX = "Write dates as 2024-03-28, or weeks as 2024-W13 or as plain numbers."


class Weeks(NamedTuple):
    """For each text, its week's number, or None in a week that the data cover only in part."""

    numbers: list[int | None]
    label: Callable[[int], str]
    spelling: str


def read_weeks(texts: Sequence[str], role: str, place: Callable[[int], str]) -> Weeks:
    """`texts` are a column's distinct cells, and `place` says where the one at a position first stands."""
    cells = [_WEEKDAY.sub("", " ".join(text.lower().split())) for text in texts]
    pairs = [_year_and_week(cell) for cell in cells]
    if all(pairs):
        return _of_years([pair for pair in pairs if pair], role, texts, place)
    numbers = [int(found[1]) for cell in cells if (found := _NUMBER.fullmatch(cell))]
    if len(numbers) == len(cells) and not all(map(_unambiguous_date, cells)):
        if all(number in _SERIALS for number in numbers):
            days = [_SERIAL_START + timedelta(number) for number in numbers]
            return _of_days(days, "a spreadsheet's day numbers")
        if role == "date":
            raise InputError(
                f"{place(0)}: {quote(texts[0])} is not a date. If these numbers count weeks, "
                f"name the column with --sales-column week=NAME. {_FIX}"
            )
        return Weeks(list(numbers), str, "week numbers")
    days, order = _dates(cells, texts, place)
    return _of_days(days, f"dates{order}")


def _year_and_week(cell: str) -> tuple[int, int] | None:
    if (found := _YEAR_WEEK.fullmatch(cell)) and not (cell.isdecimal() and len(cell) < 6):
        year, week = int(found[1]), int(found[2])
    elif found := _WEEK_YEAR.fullmatch(cell):
        year, week = int(found[2]), int(found[1])
    else:
        return None
    return (year, week) if 1900 <= year <= 2200 and week <= 53 else None


def _of_years(
    pairs: list[tuple[int, int]], role: str, texts: Sequence[str], place: Callable[[int], str]
) -> Weeks:
    """Retailers' calendars differ from ISO's in which years have a week 53, so the data decide that."""
    if role == "date" and max(week for _, week in pairs) <= 12 and "w" not in texts[0].lower():
        raise InputError(
            f"{place(0)}: {quote(texts[0])} is a month, and weekly or daily sales are needed. {_FIX}"
        )
    years = range(min(pairs)[0], max(pairs)[0] + 1)
    calendar = sorted({(year, week) for year in years for week in range(1, 53)} | set(pairs))
    positions = {pair: position for position, pair in enumerate(calendar)}
    return Weeks(
        [positions[pair] for pair in pairs], lambda at: "{}-W{:02}".format(*calendar[at]), "years and weeks"
    )


def _date(year: str, month: str | int, day: str) -> date | None:
    full_year = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
    try:
        return date(full_year, int(month), int(day))
    except ValueError:
        return None


def _unambiguous_date(cell: str) -> date | None:
    if found := _YEAR_FIRST.fullmatch(cell):
        return _date(*filter(None, found.groups()))
    if (found := _DAY_NAME.fullmatch(cell)) and found[2] in _MONTHS:
        return _date(found[3], _MONTHS.index(found[2]) + 1, found[1])
    if (found := _NAME_DAY.fullmatch(cell)) and found[1] in _MONTHS:
        return _date(found[3], _MONTHS.index(found[1]) + 1, found[2])
    return None


def _dates(cells: list[str], texts: Sequence[str], place: Callable[[int], str]) -> tuple[list[date], str]:
    """One order of day and month must fit the whole column."""
    readings: dict[str, list[date | None]] = {"day": [], "month": []}
    for at, cell in enumerate(cells):
        if found := _YEAR_LAST.fullmatch(cell):
            both = _date(found[4], found[3], found[1]), _date(found[4], found[1], found[3])
        else:
            both = (_unambiguous_date(cell),) * 2
        if not any(both):
            raise InputError(
                f"{place(at)}: {quote(texts[at])} is not a week or a date like the others. {_FIX}"
            )
        readings["day"].append(both[0])
        readings["month"].append(both[1])
    valid = {first: list(filter(None, days)) for first, days in readings.items() if all(days)}
    if not valid:
        one, other = (days.index(None) for days in readings.values())
        raise InputError(
            f"{place(one)} has {quote(texts[one])} with the month first, and {place(other)} has "
            f"{quote(texts[other])} with the day first. {_FIX}"
        )
    if len(valid) == 2:
        if valid["day"] == valid["month"]:
            return valid["day"], ""
        valid = {first: days for first, days in valid.items() if _is_regular(days)}
    if len(valid) != 1:
        at = next(at for at, both in enumerate(zip(*readings.values(), strict=True)) if both[0] != both[1])
        raise InputError(
            f"{place(at)}: {quote(texts[at])} could have the day or the month first, "
            f"and no other date settles it. {_FIX}"
        )
    [(first, days)] = valid.items()
    return days, f", {first} first"


def _is_regular(days: list[date]) -> bool:
    """Whether there are several, all on one weekday or on consecutive days."""
    distinct = set(days)
    consecutive = (max(days) - min(days)).days == len(distinct) - 1
    return len(distinct) > 2 and (consecutive or len({day.weekday() for day in days}) == 1)


def _of_days(days: list[date], spelling: str) -> Weeks:
    """Weeks run from Monday. A week of weekly data is called by the date that it was given."""
    weeks = [(day.toordinal() - 1) // 7 for day in days]
    if len(set(days)) < 2 * len(set(weeks)):
        # Such weeks are centred on the usual weekday, so that a date moved by a holiday keeps its own.
        usual = max(range(7), key=[day.weekday() for day in days].count)
        numbers = [(day.toordinal() - 1 - usual + 3) // 7 for day in days]
        return Weeks(list(numbers), lambda week: str(date.fromordinal(7 * week + 1 + usual)), spelling)
    open_days = {day.weekday() for day in days}
    partial = {
        week
        for week, day, edge in ((min(weeks), min(days), min), (max(weeks), max(days), max))
        if day.weekday() != edge(open_days)
    }
    return Weeks(
        [None if week in partial else week for week in weeks],
        lambda week: str(date.fromordinal(7 * week + 1)),
        f"{spelling}, added up in weeks from Monday",
    )
